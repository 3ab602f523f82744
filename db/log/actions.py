"""Read what was done: a home's writes, and the alarms and changes of a home or a span of time."""

from collections.abc import Collection, Sequence
from typing import Any

from sqlalchemy import ColumnElement, Engine, Select, func, select

from db.schema import alarms, command_outcomes, commands, device_states, devices

Rows = list[dict[str, Any]]
_SAMPLED_WITHIN_MS = 600_000


def _read(engine: Engine, query: Select[*tuple[Any, ...]]) -> Rows:
    with engine.connect() as connection:
        return [dict(row) for row in connection.execute(query).mappings()]


def device_number(engine: Engine, run_id: int, name: str) -> int | None:
    """None if the run had no such home."""
    query = select(devices.c.device).where(devices.c.run_id == run_id, devices.c.name == name)
    with engine.connect() as connection:
        number: int | None = connection.scalar(query)
    return number


def latest_writes(engine: Engine, run_id: int, device: int, before_ms: int, most: int) -> Rows:
    """Newest first. Each has its `outcome`, if any, and the `occupant_c` of that time."""
    c, states = commands.c, device_states.c
    # "confirmed" comes first in the alphabet, so it outweighs any other word on the same write.
    outcome = select(func.min(command_outcomes.c.outcome)).where(
        command_outcomes.c.run_id == run_id, command_outcomes.c.command == c.command
    )
    occupant = select(states.occupant_c).where(
        states.run_id == run_id,
        states.time_ms.between(c.time_ms - _SAMPLED_WITHIN_MS, c.time_ms),
        states.device == device,
    )
    last_occupant = occupant.order_by(states.time_ms.desc()).limit(1)
    query = (
        select(c.time_ms, c.setting, c.restores, c.reason)
        .add_columns(outcome.label("outcome"), last_occupant.label("occupant_c"))
        .where(c.run_id == run_id, c.device == device, c.time_ms < before_ms)
    )
    return _read(engine, query.order_by(c.time_ms.desc()).limit(most))


def latest_alarms(
    engine: Engine,
    run_ids: Sequence[int],
    span_ms: tuple[int, int],
    most: int,
    subjects: Collection[str] | None = None,
    kind: str | None = None,
) -> Rows:
    """Newest first. Changes by an operator, a resident or the grid are among them."""
    c = alarms.c
    conditions: list[ColumnElement[bool]] = [
        c.run_id.in_(run_ids),
        c.time_ms.between(span_ms[0], span_ms[1] - 1),
    ]
    if subjects is not None:
        conditions.append(c.subject.in_(subjects))
    if kind is not None:
        conditions.append(c.kind == kind)
    query = select(c.time_ms, c.kind, c.subject, c.message, c.active).where(*conditions)
    return _read(engine, query.order_by(c.time_ms.desc()).limit(most))
