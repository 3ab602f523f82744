"""The devices' logged states over a span, device by device."""

from collections.abc import Collection

import numpy as np
from sqlalchemy import Engine

from db.log.queries import Columns, numbers
from db.log.tallies import Span
from db.schema import device_states

LEAST_SHIFT_C = 0.05
"""A set-point that is nearer than this to the occupant's is the occupant's."""
_COLUMNS = ("device", "temperature_c", "setpoint_c", "occupant_c", "running")
_MOST_LISTED = 500
"""Beyond this many devices it is cheaper to read all than to name each in the query."""


def states_by_device(
    engine: Engine, run_id: int, span_ms: Span, devices: Collection[int] | None = None
) -> dict[int, Columns]:
    """In order of time. A device is absent if the log has no state of it, as after pruning."""
    conditions = [device_states.c.time_ms.between(span_ms[0], span_ms[1] - 1)]
    if devices is not None and len(devices) <= _MOST_LISTED:
        conditions.append(device_states.c.device.in_(list(devices)))
    return split_by_device(numbers(engine, device_states, run_id, _COLUMNS, *conditions))


def split_by_device(columns: Columns) -> dict[int, Columns]:
    """Each device's rows keep their order."""
    order = np.argsort(columns["device"], kind="stable")
    devices, firsts = np.unique(columns["device"][order], return_index=True)
    return {
        int(device): {name: values[rows] for name, values in columns.items()}
        for device, rows in zip(devices, np.split(order, firsts[1:]), strict=False)
    }
