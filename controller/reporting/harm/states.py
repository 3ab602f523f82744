"""The devices' logged states over a span, device by device."""

from collections.abc import Collection

import numpy as np
from sqlalchemy import Engine

from db.log.queries import Columns, numbers
from db.log.tallies import Span
from db.schema import commands, device_states
from device_drivers.types import Floats

LEAST_SHIFT_C = 0.05
"""A set-point that is nearer than this to the occupant's is the occupant's."""
_COLUMNS = ("device", "temperature_c", "setpoint_c", "occupant_c", "running")
_MOST_LISTED = 500
"""Beyond this many devices it is cheaper to read all than to name each in the query."""
_LONGEST_SHIFT_MS = 86_400_000
_ROUNDING_C = 0.3


def states_by_device(
    engine: Engine, run_id: int, span_ms: Span, devices: Collection[int] | None = None
) -> dict[int, Columns]:
    """In order of time. A device is absent if the log has no state of it, as after pruning."""
    conditions = [device_states.c.time_ms.between(span_ms[0], span_ms[1] - 1)]
    if devices is not None and len(devices) <= _MOST_LISTED:
        conditions.append(device_states.c.device.in_(list(devices)))
    return split_by_device(numbers(engine, device_states, run_id, _COLUMNS, *conditions))


def states_with_shifts(
    engine: Engine, run_id: int, span_ms: Span, devices: Collection[int] | None = None
) -> dict[int, Columns]:
    """With a column `shift_c`, which is 0 unless the set-point is one that we wrote."""
    conditions = [commands.c.time_ms.between(span_ms[0] - _LONGEST_SHIFT_MS, span_ms[1] - 1)]
    if devices is not None and len(devices) <= _MOST_LISTED:
        conditions.append(commands.c.device.in_(list(devices)))
    names = ("device", "setting", "restores")
    sent = split_by_device(numbers(engine, commands, run_id, names, *conditions))
    return {
        device: states | {"shift_c": our_shift_c(states, sent.get(device))}
        for device, states in states_by_device(engine, run_id, span_ms, devices).items()
    }


def our_shift_c(states: Columns, sent: Columns | None) -> Floats:
    """When an occupant dials 30 °C, the log shows it as the set-point a cycle or two before it
    shows it as the occupant's. So a difference is ours only if one of our last two commands asked
    for it; the very last may still be on its way."""
    shift_c = np.nan_to_num(states["setpoint_c"] - states["occupant_c"])
    if sent is None:
        return np.zeros_like(shift_c)
    written_c = np.append([np.nan, np.nan], np.where(sent["restores"] > 0, np.nan, sent["setting"]))
    so_far = np.searchsorted(sent["time_ms"], states["time_ms"], side="right")
    last_two_c = np.array([written_c[so_far], written_c[so_far + 1]])
    is_ours = (np.abs(last_two_c - states["setpoint_c"]) < _ROUNDING_C).any(axis=0)
    return np.where(is_ours & (np.abs(shift_c) > LEAST_SHIFT_C), shift_c, 0.0)


def split_by_device(columns: Columns) -> dict[int, Columns]:
    """Each device's rows keep their order."""
    order = np.argsort(columns["device"], kind="stable")
    devices, firsts = np.unique(columns["device"][order], return_index=True)
    return {
        int(device): {name: values[rows] for name, values in columns.items()}
        for device, rows in zip(devices, np.split(order, firsts[1:]), strict=False)
    }
