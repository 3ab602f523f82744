"""Tidy CSV, in which users' text stays text, and Parquet beside it."""

import contextlib
import csv
import itertools
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from sqlalchemy import Engine, select

from controller.reporting.parquet import ParquetFile, require_parquet
from db import schema
from db.log.queries import run_devices
from db.log.runs import Run

TABLES = [name for name, table in schema.metadata.tables.items() if "run_id" in table.c]
EXPERIMENT_TABLES = ("trial_marks", "bench_cycles", "unit_readings")
_TIMES = {
    f"{name}_ms": name
    for name in ("time", "start", "end", "sent", "confirmed", "on_plug", "on_meter")
}
_UNITS = {
    "kw": "kW",
    "kwh": "kWh",
    "c": "°C",
    "s": "s",
    "ms": "ms",
    "percent": "%",
    "hours": "°C h",
}
_ROWS_AT_ONCE = 50_000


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


@dataclass(frozen=True)
class Sheet:
    """A table to export. `columns` has each one's type, and times are in milliseconds."""

    name: str
    columns: dict[str, type]
    rows: Iterator[list[Any]]

    def batches(self, size: int) -> Iterator[list[list[Any]]]:
        while batch := list(itertools.islice(self.rows, size)):
            yield batch


def unit_of(column: str) -> str:
    """Empty for counts, shares and text."""
    if column in _TIMES:
        return "UTC"
    return (
        "°C, or a relay's 1 or 0" if column == "setting" else _UNITS.get(column.split("_")[-1], "")
    )


def logged_sheet(engine: Engine, run_id: int, name: str) -> Sheet:
    """With devices by name."""
    table = schema.metadata.tables[name]
    columns = [column for column in table.c if column.name != "run_id"]
    kinds = {
        column.name: str if column.name == "device" else column.type.python_type
        for column in columns
    }

    def rows() -> Iterator[list[Any]]:
        names = [device["name"] for device in run_devices(engine, run_id)]
        place = list(kinds).index("device") if "device" in kinds else None
        query = select(*columns).where(table.c.run_id == run_id).order_by(columns[0])
        with engine.connect() as connection:
            for row in map(list, connection.execution_options(yield_per=10_000).execute(query)):
                if place is not None:
                    row[place] = names[row[place]]
                yield row

    return Sheet(name, kinds, rows())


def write_sheets(folder: Path, sheets: Iterable[Sheet], parquet: bool) -> dict[str, int]:
    """A CSV file for each, with times in ISO 8601. With `parquet`, each gets such a file too.
    `units.csv` has every column's unit. Returns the numbers of rows."""
    if parquet:
        require_parquet()
    folder.mkdir(parents=True, exist_ok=True)
    counts, units = {}, []
    for sheet in sheets:
        columns = [(_TIMES.get(n, n), kind, unit_of(n)) for n, kind in sheet.columns.items()]
        units += [(sheet.name, name, unit) for name, _, unit in columns]
        with contextlib.ExitStack() as stack:
            beside = None
            if parquet:
                beside = ParquetFile(folder / f"{sheet.name}.parquet", columns)
                stack.callback(beside.close)
            header = [name for name, _, _ in columns]
            rows = _spelled(sheet, beside)
            counts[sheet.name] = write_csv(folder / f"{sheet.name}.csv", header, rows)
    write_csv(folder / "units.csv", ("table", "column", "unit"), units)
    return counts


def _spelled(sheet: Sheet, beside: ParquetFile | None) -> Iterator[list[Any]]:
    """The rows for CSV. Each is written `beside` it first."""
    places = [place for place, name in enumerate(sheet.columns) if name in _TIMES]
    for batch in sheet.batches(_ROWS_AT_ONCE):
        if beside:
            beside.write(batch)
        for row in batch:
            for place in places:
                row[place] = None if row[place] is None else _iso(row[place])
            yield row


def export_run(
    engine: Engine, run: Run, folder: Path, tables: Sequence[str], parquet: bool = False
) -> dict[str, int]:
    return write_sheets(folder, (logged_sheet(engine, run.id, name) for name in tables), parquet)
