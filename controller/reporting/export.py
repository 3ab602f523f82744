"""Tidy CSV, in which users' text stays text."""

import csv
import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from sqlalchemy import Engine, select

from db import schema
from db.queries import run_devices
from db.runs import Run

TABLES = [name for name, table in schema.metadata.tables.items() if "run_id" in table.c]
_TIMES = {"time_ms": "time", "start_ms": "start", "end_ms": "end"}


def _iso(time_ms: int) -> str:
    return datetime.fromtimestamp(time_ms / 1000, UTC).isoformat(timespec="milliseconds")


def _cell(value: Any) -> Any:
    """A spreadsheet would run text that begins like a formula."""
    value = json.dumps(value) if isinstance(value, dict | list) else value
    risky = isinstance(value, str) and value.lstrip(" ").startswith(
        ("=", "+", "-", "@", "\t", "\r")
    )
    return f"'{value}" if risky else value


def write_csv(path: Path, names: Sequence[str], rows: Iterable[Iterable[Any]]) -> int:
    """Returns the number of rows."""
    count = 0
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(names)
        for count, row in enumerate(rows, 1):  # noqa: B007
            writer.writerow(map(_cell, row))
    return count


def write_columns(path: Path, columns: Mapping[str, Sequence[Any]]) -> None:
    write_csv(path, list(columns), zip(*columns.values(), strict=True))


def export_run(engine: Engine, run: Run, folder: Path, tables: Sequence[str]) -> dict[str, int]:
    """One file for each table, with times in ISO 8601 and devices by name."""
    folder.mkdir(parents=True, exist_ok=True)
    names = [device["name"] for device in run_devices(engine, run.id)]
    spell: dict[str, Callable[[int], str]] = dict.fromkeys(_TIMES, _iso)
    spell["device"] = names.__getitem__
    counts = {}
    with engine.connect() as connection:
        for name in tables:
            table = schema.metadata.tables[name]
            columns = [column for column in table.c if column.name != "run_id"]
            query = select(*columns).where(table.c.run_id == run.id).order_by(columns[0])
            ways = [spell.get(column.name) for column in columns]
            rows = connection.execution_options(yield_per=10_000).execute(query)
            spelled = (
                [way(v) if way else v for way, v in zip(ways, row, strict=True)] for row in rows
            )
            header = [_TIMES.get(column.name, column.name) for column in columns]
            counts[name] = write_csv(folder / f"{name}.csv", header, spelled)
    return counts
