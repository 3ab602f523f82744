"""Begin, end and find runs."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from sqlalchemy import Engine, select

from db.engine import limit_locks
from db.schema import devices, runs


@dataclass(frozen=True)
class Run:
    """A row of `runs`. A dry run has no `speed`; a run that crashed has no `ended_ms`.

    `wall_ms` is the wall clock at its start, which a bench's log may be ahead of.
    """

    site: str
    command: str
    version: str
    config: dict[str, Any]
    seed: int | None
    speed: float | None
    period_s: float
    started_ms: int
    scored_from_ms: int
    scored_to_ms: int | None = None
    ended_ms: int | None = None
    summary: dict[str, Any] | None = None
    id: int = 0
    wall_ms: int | None = None


def begin_run(engine: Engine, run: Run, device_rows: Sequence[Mapping[str, Any]]) -> int:
    """Store a run with its devices, and return its id."""
    values = {name: value for name, value in asdict(run).items() if value is not None}
    del values["id"]
    with engine.begin() as connection:
        run_id: int = connection.execute(runs.insert().returning(runs.c.id), values).scalar_one()
        rows = [{"run_id": run_id, "device": i, **row} for i, row in enumerate(device_rows)]
        if rows:
            connection.execute(devices.insert(), rows)
    return run_id


def end_run(engine: Engine, run: Run) -> None:
    values = {"scored_to_ms": run.scored_to_ms, "ended_ms": run.ended_ms, "summary": run.summary}
    with engine.begin() as connection:
        connection.execute(runs.update().where(runs.c.id == run.id), values)


def latest_real_runs(engine: Engine, site: str, most: int) -> list[Run]:
    """Newest first, without those that only restored."""
    real = (runs.c.site == site) & runs.c.speed.is_not(None) & (runs.c.command != "release")
    with engine.connect() as connection:
        rows = connection.execute(select(runs).where(real).order_by(-runs.c.id).limit(most))
        return [Run(**row) for row in rows.mappings()]


def list_runs(engine: Engine, site: str | None = None) -> list[Run]:
    """Oldest first."""
    query = select(runs).order_by(runs.c.id)
    with engine.connect() as connection:
        rows = connection.execute(query if site is None else query.where(runs.c.site == site))
        return [Run(**row) for row in rows.mappings()]


def try_writing(engine: Engine, run: Run) -> None:
    """Raise SQLAlchemyError unless a row like this run's can be committed. Nothing is left."""
    values = {name: value for name, value in asdict(run).items() if value is not None}
    with engine.begin() as connection:
        limit_locks(connection)
        connection.execute(runs.insert(), values | {"id": -run.id})
        connection.execute(runs.delete().where(runs.c.id == -run.id))
