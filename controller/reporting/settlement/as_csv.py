"""A settlement as CSV, with one line for each event."""

from collections.abc import Mapping, Sequence
from datetime import datetime, tzinfo
from pathlib import Path
from typing import Any

from controller.reporting.export import write_csv

_BY_METHOD = ("delivered_kwh", "uncertainty_kwh")


def write_settlement_csv(path: Path, rows: Sequence[Mapping[str, Any]], zone: tzinfo) -> None:
    """A time such as `start_ms` becomes `start`, in local time with its offset."""
    lines = [_flat(row, zone) for row in rows]
    names = list(dict.fromkeys(name for line in lines for name in line)) or ["id", "start", "end"]
    write_csv(path, names, ([line.get(name) for name in names] for line in lines))


def _flat(row: Mapping[str, Any], zone: tzinfo) -> dict[str, Any]:
    line: dict[str, Any] = {}
    for key, value in row.items():
        if key.endswith("_ms"):
            line[key.removesuffix("_ms")] = None if value is None else _local(value, zone)
        elif isinstance(value, list):
            line[key] = "; ".join(map(str, value))
        elif not isinstance(value, Mapping):
            line[key] = value
    for method, figures in (row.get("baselines") or {}).items():
        line |= {f"{method}_{key}": figures.get(key) for key in _BY_METHOD}
    return line


def _local(time_ms: int, zone: tzinfo) -> str:
    return datetime.fromtimestamp(time_ms / 1000, zone).isoformat(timespec="seconds")
