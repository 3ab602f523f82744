"""A list of the utility's meter for each home."""

import re
from pathlib import Path

from controller.errors import InputError
from controller.inputs.meters.channels import METER_COLUMNS
from controller.inputs.tables.rows import Row
from controller.inputs.tables.table import read_rows

_HOME = re.compile(r"name|(home|device|thermostat)( name)?")
_ROUNDED = re.compile(r"\d[.,]\d+e\+\d+", re.IGNORECASE)


def read_meter_ids(path: Path) -> dict[str, str]:
    """By the home's name. Other columns are ignored, and so are homes with an empty cell."""
    rows = read_rows(path, names_matter=True)
    start = next((at for at, row in enumerate(rows) if _columns(row)), None)
    if start is None:
        raise InputError(f"{path}: no header row. It needs the columns name and meter, once each.")
    header, meters = rows[start], dict[str, str]()
    columns = _columns(header)
    for row in rows[start + 1 :].without(header.cells):
        name, meter = (row.cells[at] if at < len(row.cells) else "" for at in columns)
        where = f"{path}, line {row.line}"
        if meter and not name:
            raise InputError(f"{where}: the meter {meter!r} has no home. Give its name.")
        if _ROUNDED.fullmatch(meter):
            raise InputError(
                f"{where}: a spreadsheet has rounded the meter's number to {meter}. Format the "
                "column as text, and enter the numbers again."
            )
        if meter and meters.setdefault(name, meter) != meter:
            raise InputError(f"{where}: {name!r} already has the meter {meters[name]!r}. Keep one.")
    if not meters:
        raise InputError(f"{path}: it lists no meter under its header.")
    return meters


def _columns(row: Row) -> list[int]:
    """Of the home and the meter, if this is the header."""
    names = [" ".join(cell.lower().replace("_", " ").split()) for cell in row.cells]
    homes = [at for at, name in enumerate(names) if _HOME.fullmatch(name)]
    for pattern in METER_COLUMNS:
        meters = [
            at for at, name in enumerate(names) if re.match(pattern, name) and at not in homes
        ]
        if meters:
            return homes + meters if len(homes) == len(meters) == 1 else []
    return []
