"""The randomized estimate as tables for a spreadsheet."""

from collections.abc import Mapping
from datetime import tzinfo
from pathlib import Path
from typing import Any

from controller.errors import InputError
from controller.reporting.settlement.as_csv import write_settlement_csv


def table_files(folder: Path | None) -> list[Path]:
    if folder and folder.is_file():
        raise InputError(f"{folder}: is a file. Give tables (--tables) the name of a folder.")
    return [folder / name for name in ("hours.csv", "homes.csv", "ratings.csv")] if folder else []


def write_tables(folder: Path, figures: Mapping[str, Any], zone: tzinfo) -> None:
    """The ratings are what a site's `ratings_file` takes."""
    folder.mkdir(parents=True, exist_ok=True)
    hours, homes, ratings = table_files(folder)
    spans = [({"event": "season", "start_ms": None}, figures)]
    spans += [({"event": e["ids"], "start_ms": e["start_ms"]}, e) for e in figures["events"]]
    rows = [
        which | {"part": row["part"], "hour": row.get("hour", "all")} | row
        for which, span in spans
        for row in (*span["hours"], *span["parts"])
    ]
    write_settlement_csv(hours, rows, zone)
    write_settlement_csv(homes, figures["homes"], zone)
    write_settlement_csv(ratings, figures["ratings"], zone)
