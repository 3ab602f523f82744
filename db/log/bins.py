"""A run's cycles, summed by the database in bins of time, so that a season is quick to read."""

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import BigInteger, Engine, case, func, literal, null, select

from db.log.queries import Columns
from db.schema import cycles, device_hours, device_states

_HOUR_MS = 3_600_000
_IN_CONTROL = ("tracking", "handing-back")
STRAGGLERS = 0.05
"""A fleet is left alone although this share of it waits, offline or switched off, for its
put-back. That may take days."""


def logged_span_ms(engine: Engine, run_id: int) -> tuple[int, int] | None:
    """From the first cycle to just past the last."""
    in_run, time_ms = cycles.c.run_id == run_id, cycles.c.time_ms
    with engine.connect() as connection:
        first_ms, last_ms = (
            connection.scalar(select(end(time_ms)).where(in_run)) for end in (func.min, func.max)
        )
    return None if first_ms is None or last_ms is None else (first_ms, last_ms + 1)


def cycle_bins(engine: Engine, run_id: int, start_ms: int, end_ms: int, count: int) -> Columns:
    """For each of `count` equal bins that has cycles, its number as `bin`. Standby is left out.

    `cycles` counts them, and `metered` those with a power and a baseline, over which the powers
    are summed. `controlled` counts those in which the fleet was not left alone, and `capped`
    those with a target.
    """
    c = cycles.c
    number = (c.time_ms - start_ms) * literal(count, BigInteger) // (end_ms - start_ms)
    metered = c.power_kw.is_not(None) & c.baseline_kw.is_not(None)
    controlled = c.state.in_(_IN_CONTROL) | (c.shifted > STRAGGLERS * c.known)
    figures = {
        "cycles": func.count(),
        "metered": func.count(case((metered, 1))),
        "controlled": func.count(case((controlled, 1))),
        "capped": func.count(case((c.state == "tracking", 1))),
        **{
            name: func.sum(case((metered, c[name]), else_=0.0))
            for name in ("power_kw", "baseline_kw", "control_group_kw")
        },
        **{name: func.sum(c[name]) for name in ("writes", "starts", "short_cycles")},
        **{name: func.avg(c[name]) for name in ("outdoor_c", "mean_c", "target_kw")},
        "most_extra_kw": func.max(c.power_kw - c.baseline_kw),
        "coolest_c": func.min(c.coolest_c),
        "warmest_c": func.max(c.warmest_c),
    }
    query = (
        select(number.label("bin"), *figures.values())
        .where(c.run_id == run_id, c.time_ms.between(start_ms, end_ms - 1), c.state != "standby")
        .group_by("bin")
    )
    with engine.connect() as connection:
        result = connection.execute(query)
        parts = [np.array(list(map(tuple, p)), dtype=float) for p in result.partitions(10_000)]
    values = np.concatenate(parts) if parts else np.empty((0, 1 + len(figures)))
    return dict(zip(["bin", *figures], values.T, strict=True))


def device_bins(
    engine: Engine, run_id: int, device: int, span_ms: tuple[int, int], step_ms: int
) -> NDArray[np.float64]:
    """A row for each step that has states: their mean time, room, both set-points and running."""
    c = device_states.c
    columns = c.time_ms, c.temperature_c, c.setpoint_c, c.occupant_c
    query = (
        select(*map(func.avg, (*columns, case((c.running, 1.0), (~c.running, 0.0)))))
        .where(c.run_id == run_id, c.time_ms.between(*span_ms), c.device == device)
        .group_by(c.time_ms // step_ms)
    )
    with engine.connect() as connection:
        return np.array([*map(tuple, connection.execute(query))], dtype=float).reshape(-1, 5)


def device_hour_bins(
    engine: Engine, run_id: int, device: int, span_ms: tuple[int, int]
) -> NDArray[np.float64]:
    """The same columns, of the hours whose states have been rolled up. Each is at its middle."""
    c = device_hours.c
    query = select(c.time_ms + _HOUR_MS // 2, c.mean_c, null(), c.occupant_c, null()).where(
        c.run_id == run_id, c.time_ms.between(span_ms[0] - _HOUR_MS, span_ms[1]), c.device == device
    )
    with engine.connect() as connection:
        return np.array([*map(tuple, connection.execute(query))], dtype=float).reshape(-1, 5)
