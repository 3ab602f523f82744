"""Each home's part in each event, as a run has recorded it.

A run's turns are never pruned, since the limits on events and the sharing of discomfort rest on
them. An event that several runs served has a row from each.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from sqlalchemy import ColumnElement, Engine, func, select

from db.engine import upsert
from db.schema import devices, runs, turns


class Role(StrEnum):
    """The control group is drawn from those that are not `OUT`, and stands for all of them."""

    CALLED = "called"
    RESTED = "rested"
    """Not needed this time."""
    CONTROL = "control"
    OUT = "out"
    """Opted out, only observed, or at its limit of events."""


@dataclass(frozen=True)
class StoredTurn:
    """A called home `took_part` until it is known that it was never shifted. The control group
    was drawn from `seed`, within each `stratum`; both are None if it is always the same."""

    name: str
    simulated: bool
    event: str
    start_ms: int
    end_ms: int
    role: Role
    seed: int | None
    stratum: int | None
    took_part: bool
    overrode: bool
    degree_hours: float


def store_turns(engine: Engine, rows: Sequence[Mapping[str, Any]]) -> None:
    upsert(engine, turns, rows)


def load_turns(
    engine: Engine, site: str, from_ms: float, to_ms: float, run_ids: Iterable[int] | None = None
) -> list[StoredTurn]:
    """One for each home and each event that overlaps this span, in order of time. They are of
    these runs, or else of all that ran on real time."""
    c = turns.c
    of_event = c.event, c.start_ms, c.end_ms, c.role, c.seed, c.stratum
    query = (
        select(devices.c.name, devices.c.simulated, *of_event)
        .add_columns(c.took_part, c.overrode, c.degree_hours)
        .where(_of_runs(site, run_ids), c.end_ms > from_ms, c.start_ms < to_ms)
        .order_by(c.start_ms, c.run_id, c.device)
    )
    found: dict[tuple[str, bool, int], StoredTurn] = {}
    with engine.connect() as connection:
        for row in connection.execute(query):
            key, values = (row.name, row.simulated, row.start_ms), row._asdict()
            if earlier := found.get(key):
                values["took_part"] |= earlier.took_part
                values["overrode"] |= earlier.overrode
                values["degree_hours"] += earlier.degree_hours
            values["role"] = Role(row.role)
            found[key] = StoredTurn(**values)
    return list(found.values())


def season_degree_hours(
    engine: Engine, site: str, from_ms: float, run_ids: Iterable[int] | None = None
) -> dict[tuple[str, bool], float]:
    """Since then, by each home's name and whether it is simulated."""
    query = select(devices.c.name, devices.c.simulated, func.sum(turns.c.degree_hours))
    query = query.where(_of_runs(site, run_ids), turns.c.start_ms >= from_ms)
    with engine.connect() as connection:
        rows = connection.execute(query.group_by(devices.c.name, devices.c.simulated))
        return {(name, simulated): total for name, simulated, total in rows}


def _of_runs(site: str, run_ids: Iterable[int] | None) -> ColumnElement[bool]:
    chosen = runs.c.speed.is_not(None) if run_ids is None else runs.c.id.in_(list(run_ids))
    same_device = (devices.c.run_id == turns.c.run_id) & (devices.c.device == turns.c.device)
    return same_device & (runs.c.id == turns.c.run_id) & (runs.c.site == site) & chosen
