"""Read the groups' loads from the log."""

import numpy as np
from sqlalchemy import Engine, func, select

from db.log.queries import Columns
from db.schema import group_loads, runs

LONGEST_ROW_MS = 300_000
_DAY_MS = 86_400_000
_FIGURES = ("time_ms", "span_s", "load_kw", "fleet_kw", "baseline_kw", "shifted")


def group_rows(engine: Engine, run_id: int, name: str, start_ms: int, end_ms: int) -> Columns:
    """Those that begin in this span, in order of time."""
    c = group_loads.c
    query = (
        select(*(c[figure] for figure in _FIGURES))
        .where(c.run_id == run_id, c.group_name == name, c.time_ms.between(start_ms, end_ms - 1))
        .order_by(c.time_ms)
    )
    with engine.connect() as connection:
        values = np.array([*map(tuple, connection.execute(query))], dtype=float)
    return dict(zip(_FIGURES, values.reshape(-1, len(_FIGURES)).T, strict=True))


def highest_quarter_hours_kw(engine: Engine, run_id: int, since_ms: int) -> dict[str, float]:
    c = group_loads.c
    query = (
        select(c.group_name, func.max(c.quarter_hour_kw))
        .where(c.run_id == run_id, c.time_ms >= since_ms)
        .group_by(c.group_name)
    )
    with engine.connect() as connection:
        return {name: kw for name, kw in connection.execute(query) if kw is not None}


def latest_other_kw(engine: Engine, site: str) -> dict[str, float]:
    """Each group's mean other loads, in the last day of the site's last run on real time."""
    c = group_loads.c
    last_run = select(func.max(runs.c.id)).where(
        runs.c.site == site, runs.c.speed.is_not(None), runs.c.command == "run"
    )
    of_run = c.run_id == last_run.scalar_subquery()
    with engine.connect() as connection:
        last_ms = connection.scalar(select(func.max(c.time_ms)).where(of_run)) or 0
        query = (
            select(c.group_name, func.avg(c.load_kw - c.fleet_kw))
            .where(of_run, c.time_ms > last_ms - _DAY_MS)
            .group_by(c.group_name)
        )
        return {name: kw for name, kw in connection.execute(query) if kw is not None}
