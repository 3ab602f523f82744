"""Bound the log: roll old device states up by the hour, and drop what is older still.

The journal, the fits and the events are never touched. Nor are dry runs, whose times are fiction,
or experiments, whose detail is their result.
"""

from sqlalchemy import Engine, Table, func, literal, select

from db import schema
from db.engine import limit_locks

_HOUR_MS = 3_600_000
_HOURS_AT_ONCE = 48
_DETAIL = (
    schema.meter_readings,
    schema.estimates,
    schema.plans,
    schema.commands,
    schema.command_outcomes,
)
_SUMMARY = (
    schema.cycles,
    schema.capacities,
    schema.alarms,
    schema.device_hours,
    schema.device_tallies,
    schema.group_loads,
)


def prune(engine: Engine, site: str, detail_before_ms: int, all_before_ms: int) -> None:
    """An hour at a time, so that the journal never waits long. A backlog takes several calls."""
    runs = schema.runs.c
    old = (
        (runs.site == site)
        & runs.speed.is_not(None)
        & (runs.command != "experiment")
        & (runs.started_ms < max(detail_before_ms, all_before_ms))
    )
    with engine.connect() as connection:
        run_ids = list(connection.scalars(select(runs.id).where(old)))
    for run_id in run_ids:
        for table in (schema.device_states, *_DETAIL, *_SUMMARY):
            before_ms = all_before_ms if table in _SUMMARY else max(detail_before_ms, all_before_ms)
            for _ in range(_HOURS_AT_ONCE):
                if not _drop_oldest_hour(engine, table, run_id, before_ms):
                    break


def _drop_oldest_hour(engine: Engine, table: Table, run_id: int, before_ms: int) -> bool:
    columns = table.c
    with engine.connect() as connection:
        oldest_ms = connection.scalar(
            select(func.min(columns.time_ms)).where(columns.run_id == run_id)
        )
    if oldest_ms is None or (start_ms := oldest_ms // _HOUR_MS * _HOUR_MS) + _HOUR_MS > before_ms:
        return False
    hour = (columns.run_id == run_id) & (columns.time_ms < start_ms + _HOUR_MS)
    with engine.begin() as connection:
        limit_locks(connection)
        if table is schema.device_states:
            rooms = [
                aggregate(columns.temperature_c) for aggregate in (func.min, func.avg, func.max)
            ]
            figures = [*rooms, func.avg(columns.occupant_c), func.count()]
            rolled = select(literal(run_id), literal(start_ms), columns.device, *figures)
            names = [column.name for column in schema.device_hours.c]
            connection.execute(
                schema.device_hours.insert().from_select(
                    names, rolled.where(hour).group_by(columns.device)
                )
            )
        connection.execute(table.delete().where(hour))
    return True
