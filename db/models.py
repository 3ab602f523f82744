"""The latest fit of each device."""

from collections.abc import Mapping, Sequence
from typing import Any

from sqlalchemy import Engine, select

from db.engine import upsert
from db.schema import device_models


def store_models(engine: Engine, site: str, records: Sequence[Mapping[str, Any]]) -> None:
    upsert(engine, device_models, [{"site": site, **record} for record in records])


def load_models(engine: Engine, site: str, *, simulated: bool) -> dict[str, dict[str, Any]]:
    """By device name."""
    columns = device_models.c
    query = select(device_models).where(columns.site == site, columns.simulated == simulated)
    with engine.connect() as connection:
        return {row["device"]: dict(row) for row in connection.execute(query).mappings()}
