"""Limits that the grid has set for a while, which outlive a run."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass

from sqlalchemy import Engine, select

from db.engine import limit_locks
from db.schema import grid_limits


@dataclass(frozen=True)
class GridLimit:
    """The quarter-hour means of a group, or with no `group_name` of the site, stay within
    `limit_kw` for this time. `source` says who asked."""

    source: str
    group_name: str | None
    start_ms: int
    end_ms: int
    limit_kw: float


def store_grid_limits(engine: Engine, site: str, limits: Sequence[GridLimit]) -> None:
    """In place of all that the site had."""
    with engine.begin() as connection:
        limit_locks(connection)
        connection.execute(grid_limits.delete().where(grid_limits.c.site == site))
        if limits:
            rows = [asdict(limit) | {"site": site} for limit in limits]
            connection.execute(grid_limits.insert(), rows)


def load_grid_limits(engine: Engine, site: str) -> list[GridLimit]:
    columns = [column for column in grid_limits.c if column.name != "site"]
    query = select(*columns).where(grid_limits.c.site == site).order_by(grid_limits.c.start_ms)
    with engine.connect() as connection:
        return [GridLimit(**row) for row in connection.execute(query).mappings()]
