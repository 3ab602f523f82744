"""Read `ratings_file`: each unit's power, as `settle` measured it on the utility's meters."""

import math
import unicodedata
from pathlib import Path

from controller.config.keys.devices import MOST_RATED_KW, Device
from controller.errors import InputError
from controller.inputs.tables.cells import parse_numbers
from controller.inputs.tables.rows import Row
from controller.inputs.tables.table import read_rows

_COLUMNS = ("name", "rated_kw")


def with_ratings(devices: list[Device], path: Path) -> tuple[list[Device], tuple[str, ...]]:
    """A device without a figure keeps its own. Also returns the names that are no device's."""
    ratings = _read_ratings(path)
    powers_kw = [ratings.get(_plainly(device.name)) for device in devices]
    if all(kw is None for kw in powers_kw):
        raise InputError(f"{path}: it names no device of the site. Give this site's ratings.csv.")
    rated = [
        device if kw is None or math.isnan(kw) else device.model_copy(update={"rated_kw": kw})
        for device, kw in zip(devices, powers_kw, strict=True)
    ]
    names = {_plainly(device.name) for device in devices}
    return rated, tuple(name for name in ratings if name and name not in names)


def _read_ratings(path: Path) -> dict[str, float]:
    """By name, with NaN for an empty cell."""
    rows = read_rows(path, names_matter=True)
    start = next((at for at, row in enumerate(rows) if set(_COLUMNS) <= set(_keys(row))), None)
    if start is None:
        raise InputError(f"{path}: no header row. It needs the columns name and rated_kw.")
    header = _keys(rows[start])
    body = list(rows[start + 1 :].without(rows[start].cells))
    records = [dict(zip(header, row.cells, strict=False)) for row in body]
    cells = [record.get("rated_kw", "") for record in records]
    powers_kw = parse_numbers(cells, [row.line for row in body], str(path), small=True).tolist()
    ratings: dict[str, float] = {}
    for row, record, kw in zip(body, records, powers_kw, strict=True):
        name, where = _plainly(record.get("name", "")), f"{path}, line {row.line}"
        if any(row.cells[len(header) :]):
            raise InputError(f"{where}: it has more cells than the header. Use a decimal point.")
        if kw <= 0 or kw > MOST_RATED_KW:
            raise InputError(f"{where}: rated_kw must be over 0, and {MOST_RATED_KW} at most.")
        if name in ratings:
            raise InputError(f"{where}: {name!r} appears twice. Keep one.")
        ratings[name] = kw
    return ratings


def _plainly(name: str) -> str:
    """Our CSV has an apostrophe before a name that a spreadsheet would run."""
    return unicodedata.normalize("NFC", name).removeprefix("'")


def _keys(row: Row) -> list[str]:
    return [cell.lower().replace(" ", "_") for cell in row.cells]
