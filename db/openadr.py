"""What an OpenADR 3 client keeps through a restart, and the logged power that it reports."""

from typing import Any

import numpy as np
from sqlalchemy import Engine, select

from db.engine import upsert
from db.log.queries import Columns
from db.log.runs import Run
from db.schema import cycles, group_loads, openadr_states, runs

_LONGEST_ROW_MS = 600_000
_FIGURES = ("time_ms", "span_s", "load_kw", "baseline_kw")


def store_state(engine: Engine, site: str, state: dict[str, Any]) -> None:
    upsert(engine, openadr_states, [{"site": site, "state": state}])


def load_state(engine: Engine, site: str) -> Any:
    """None if there is none."""
    with engine.connect() as connection:
        query = select(openadr_states.c.state).where(openadr_states.c.site == site)
        return connection.scalar(query)


def logged_power(
    engine: Engine, run: Run, group: str | None, start_ms: int, end_ms: int
) -> Columns:
    """The rows that may reach into this span, of this run and the site's others at its speed.

    They are a group's, or with None the site's. `baseline_kw` includes the other loads.
    """
    if group is None:
        table, c = cycles, cycles.c
        query = select(c.time_ms, runs.c.period_s, c.power_kw, c.baseline_kw)
        query = query.where(c.state != "standby")
    else:
        table, c = group_loads, group_loads.c
        query = select(c.time_ms, c.span_s, c.load_kw, c.baseline_kw + c.load_kw - c.fleet_kw)
        query = query.where(c.group_name == group)
    alike = select(runs.c.id).where(
        runs.c.site == run.site,
        runs.c.command == run.command,
        runs.c.speed.is_not_distinct_from(run.speed),
    )
    query = query.select_from(runs.join(table)).where(
        c.run_id.in_(alike.correlate(None)), c.time_ms.between(start_ms - _LONGEST_ROW_MS, end_ms)
    )
    with engine.connect() as connection:
        values = np.array([*map(tuple, connection.execute(query))], dtype=float)
    return dict(zip(_FIGURES, values.reshape(-1, len(_FIGURES)).T, strict=True))
