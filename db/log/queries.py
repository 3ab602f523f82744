"""Read the log back, as arrays with NaN for unknown."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import BigInteger, ColumnElement, Engine, Table, case, cast, func, literal, select

from db.log.runs import Run
from db.schema import alarms, command_outcomes, commands, cycles, device_states, devices, runs

Columns = dict[str, NDArray[np.float64]]


def numbers(
    engine: Engine,
    table: Table,
    run_id: int,
    names: Sequence[str],
    *conditions: ColumnElement[bool],
) -> Columns:
    """`time_ms` and the named numeric columns of one run, in time order."""
    names = ["time_ms", *names]
    query = select(*(table.c[name] for name in names)).where(table.c.run_id == run_id, *conditions)
    with engine.connect() as connection:
        result = connection.execute(query.order_by(table.c.time_ms))
        parts = [np.array(list(map(tuple, p)), dtype=float) for p in result.partitions(50_000)]
    values = np.concatenate(parts) if parts else np.empty((0, len(names)))
    return dict(zip(names, values.T, strict=True))


def arrays(engine: Engine, table: Table, run_id: int) -> dict[str, NDArray[Any]]:
    """Every column of one run. Numbers and flags that may be unknown are floats."""
    columns = [column for column in table.c if column.name != "run_id"]
    kinds = [float if column.nullable else column.type.python_type for column in columns]
    query = select(*columns).where(table.c.run_id == run_id).order_by(columns[0])
    parts: list[list[NDArray[Any]]] = [[np.array([], kind)] for kind in kinds]
    with engine.connect() as connection:
        for rows in connection.execution_options(yield_per=50_000).execute(query).partitions():
            for part, kind, values in zip(parts, kinds, zip(*rows, strict=True), strict=True):
                part.append(np.array(values, kind))
    return {column.name: np.concatenate(part) for column, part in zip(columns, parts, strict=True)}


def switches_logged(engine: Engine, run_id: int, from_ms: int, to_ms: int) -> Columns:
    """Each device's first state in the span, and each in which `running` has changed, in order."""
    c = device_states.c
    state = case((c.running, 1), (~c.running, 0), else_=-1)
    before = func.lag(state, 1, -2).over(partition_by=c.device, order_by=c.time_ms)
    states = select(c.time_ms, c.device, c.running, state.label("state"), before.label("before"))
    logged = states.where(c.run_id == run_id, c.time_ms.between(from_ms, to_ms - 1)).subquery().c
    names = ["time_ms", "device", "running"]
    query = select(*(logged[name] for name in names)).where(logged.state != logged.before)
    with engine.connect() as connection:
        rows = [tuple(row) for row in connection.execute(query.order_by(logged.time_ms))]
    return dict(zip(names, np.array(rows, dtype=float).reshape(-1, len(names)).T, strict=True))


def run_devices(engine: Engine, run_id: int) -> list[dict[str, Any]]:
    query = select(devices).where(devices.c.run_id == run_id).order_by(devices.c.device)
    with engine.connect() as connection:
        return [dict(row) for row in connection.execute(query).mappings()]


def run_alarms(engine: Engine, run_id: int, most: int) -> tuple[list[dict[str, Any]], int]:
    """The first `most` alarms of a run, and how many there are."""
    in_run = alarms.c.run_id == run_id
    with engine.connect() as connection:
        rows = connection.execute(
            select(alarms).where(in_run).order_by(alarms.c.time_ms).limit(most)
        )
        found = [dict(row) for row in rows.mappings()]
        return found, connection.execute(select(func.count()).where(in_run)).scalar_one()


def outcome_counts(engine: Engine, run_id: int) -> dict[str, int]:
    outcome = command_outcomes.c.outcome
    query = select(outcome, func.count()).where(command_outcomes.c.run_id == run_id)
    with engine.connect() as connection:
        return {row[0]: row[1] for row in connection.execute(query.group_by(outcome))}


def _wall_ms(table: Table) -> ColumnElement[Any]:
    """A row's time by the wall clock, from which a bench's log may differ."""
    began_ms = func.coalesce(runs.c.wall_ms, runs.c.started_ms)
    return began_ms + (table.c.time_ms - runs.c.started_ms) / runs.c.speed


def _is_since(table: Table, wall_ms: int) -> ColumnElement[bool]:
    """As `_wall_ms(table) >= wall_ms`, in a form that can use the index on time."""
    began_ms = func.coalesce(runs.c.wall_ms, runs.c.started_ms)
    logged_ms = runs.c.started_ms + (literal(wall_ms, BigInteger) - began_ms) * runs.c.speed
    return table.c.time_ms >= cast(logged_ms, BigInteger)


def followed_baseline_kw(engine: Engine, run: Run, since_ms: int) -> float | None:
    """The baseline with which another service of the site last controlled, since `since_ms`."""
    wall_ms = _wall_ms(cycles)
    query = (
        select(cycles.c.baseline_kw)
        .select_from(runs.join(cycles))
        .where(runs.c.site == run.site, runs.c.command == "run", runs.c.id != run.id)
        .where(_is_since(cycles, since_ms))
        .where(cycles.c.state.in_(("tracking", "handing-back")))
    )
    with engine.connect() as connection:
        baseline_kw: float | None = connection.scalar(query.order_by(wall_ms.desc()).limit(1))
    return baseline_kw


def real_writes_since(engine: Engine, site: str, since_ms: int) -> list[tuple[str, float]]:
    """The device and wall-clock time of every write to a real device since `since_ms`."""
    wall_ms = _wall_ms(commands)
    same_device = (devices.c.run_id == commands.c.run_id) & (devices.c.device == commands.c.device)
    query = (
        select(devices.c.name, wall_ms)
        .select_from(runs.join(commands).join(devices, same_device))
        .where(runs.c.site == site, runs.c.speed.is_not(None), ~devices.c.simulated)
        .where(_is_since(commands, since_ms))
    )
    with engine.connect() as connection:
        return [(name, float(time_ms)) for name, time_ms in connection.execute(query)]


def latest_states(engine: Engine, site: str) -> dict[str, tuple[float, float | None, float | None]]:
    """Time, room and occupant's set-point of each real device, as its last run logged them.

    A standby knows no occupant's set-point, so its run is passed over.
    """
    real = (runs.c.site == site) & (runs.c.command == "run")
    states = device_states.c
    with engine.connect() as connection:
        run_id = last_ms = None
        for run_id in connection.scalars(select(runs.c.id).where(real).order_by(-runs.c.id)).all():
            times = select(states.time_ms).where(
                states.run_id == run_id, states.occupant_c.is_not(None)
            )
            if last_ms := connection.scalar(times.order_by(states.time_ms.desc()).limit(1)):
                break
        same_device = (devices.c.run_id == states.run_id) & (devices.c.device == states.device)
        query = (
            select(devices.c.name, states.time_ms, states.temperature_c, states.occupant_c)
            .select_from(device_states.join(devices, same_device))
            .where(
                states.run_id == run_id,
                states.time_ms > (last_ms or 0) - 600_000,
                states.time_ms <= (last_ms or 0),
                ~devices.c.simulated,
            )
        )
        return {
            row[0]: tuple(row[1:]) for row in connection.execute(query.order_by(states.time_ms))
        }


def standby_runs(engine: Engine) -> set[int]:
    """The runs that have stood by and never led."""
    query = select(alarms.c.run_id, alarms.c.active).where(alarms.c.kind == "standby").distinct()
    with engine.connect() as connection:
        rows = connection.execute(query).all()
    return {run_id for run_id, _ in rows} - {run_id for run_id, waits in rows if not waits}


def alarm_subjects(engine: Engine, run_id: int, kind: str) -> set[str]:
    query = select(alarms.c.subject).where(alarms.c.run_id == run_id, alarms.c.kind == kind)
    with engine.connect() as connection:
        return set(connection.scalars(query.distinct()))


def alarm_count(engine: Engine, run_id: int, kind: str) -> int:
    of_kind = (alarms.c.run_id == run_id) & (alarms.c.kind == kind)
    with engine.connect() as connection:
        return connection.execute(select(func.count()).where(of_kind)).scalar_one()
