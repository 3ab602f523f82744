"""Each device's figures over a span of a run, summed by the database."""

from typing import Any

import numpy as np
from sqlalchemy import ColumnElement, Engine, Select, Table, case, func, select

from db.log.queries import Columns
from db.schema import alarms, commands, device_hours, device_states, device_tallies, devices

SUMS = [
    "span_s",
    "heard_s",
    "shifted_s",
    "outside_s",
    "energy_kwh",
    "baseline_kwh",
    "writes",
    "starts",
]
Span = tuple[int, int]


def _within(table: Table, run_id: int, span_ms: Span) -> ColumnElement[bool]:
    return (table.c.run_id == run_id) & table.c.time_ms.between(span_ms[0], span_ms[1] - 1)


def _read(engine: Engine, query: Select[*tuple[Any, ...]]) -> Columns:
    with engine.connect() as connection:
        rows = [tuple(row) for row in connection.execute(query)]
    names = list(query.selected_columns.keys())
    return dict(zip(names, np.array(rows, dtype=float).reshape(-1, len(names)).T, strict=True))


def has_tallies(engine: Engine, run_id: int) -> bool:
    query = select(device_tallies.c.device).where(device_tallies.c.run_id == run_id).limit(1)
    return bool(_read(engine, query)["device"].size)


def tallied(engine: Engine, run_id: int, span_ms: Span) -> Columns:
    """A row for each `device`, of the tallies that begin in the span."""
    c = device_tallies.c
    query = select(
        c.device,
        *(func.sum(c[name]).label(name) for name in SUMS),
        func.sum(c.mean_c * c.heard_s).label("offset_c_s"),
        func.min(c.coolest_c).label("coolest_c"),
        func.max(c.warmest_c).label("warmest_c"),
    )
    return _read(engine, query.where(_within(device_tallies, run_id, span_ms)).group_by(c.device))


def from_details(engine: Engine, run_id: int, span_ms: Span) -> list[Columns]:
    """What a run from before the tallies can still tell of the same figures."""
    s, h = device_states.c, device_hours.c
    states = _within(device_states, run_id, span_ms)
    before = func.lag(s.running).over(partition_by=s.device, order_by=s.time_ms)
    runs = select(s.device, s.running, before.label("before")).where(states).subquery().c
    queries = (
        select(commands.c.device, func.count().label("writes")).where(
            _within(commands, run_id, span_ms)
        ),
        select(runs.device, func.count(case((runs.running & ~runs.before, 1))).label("starts")),
        select(
            s.device,
            func.min(s.temperature_c - s.occupant_c).label("coolest_c"),
            func.max(s.temperature_c - s.occupant_c).label("warmest_c"),
        ).where(states),
        select(
            h.device,
            func.min(h.least_c - h.occupant_c).label("coolest_c"),
            func.max(h.most_c - h.occupant_c).label("warmest_c"),
        ).where(_within(device_hours, run_id, span_ms)),
    )
    return [_read(engine, query.group_by(query.selected_columns.device)) for query in queries]


def overrides(engine: Engine, run_id: int, span_ms: Span) -> Columns:
    named = (devices.c.run_id == alarms.c.run_id) & (devices.c.name == alarms.c.subject)
    query = select(devices.c.device, func.count().label("overrides"))
    query = query.select_from(alarms.join(devices, named)).group_by(devices.c.device)
    return _read(engine, query.where(_within(alarms, run_id, span_ms), alarms.c.kind == "override"))
