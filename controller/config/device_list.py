"""Read `devices_file`: a spreadsheet with one device on each row."""

import math
import re
from pathlib import Path

from pydantic import ValidationError

from controller.config.keys.degrees import split_unit
from controller.config.keys.devices import Device
from controller.errors import InputError
from controller.inputs.tables.cells import parse_numbers
from controller.inputs.tables.rows import Row
from controller.inputs.tables.table import read_rows
from device_drivers.schema import explain, nearest

MAX_LIST_ROWS = 250_000

_REQUIRED = ("name", "link", "profile", "address")
_DEGREES = (
    *("hysteresis", "step", "setpoint_c", "min_setpoint", "max_setpoint", "comfort_band"),
    *("max_offset", "max_precool", "never_above", "never_below", "backup_gap"),
)
_NUMBERS = ("rated_kw", "max_humidity", *_DEGREES)
_OPTIONS = ("options", "sensor_options", "humidity_options", "plug_options")
_COMMENT = re.compile(
    r"([a-z]+_)*(notes?|comments?|remarks?|descriptions?|desc|memos?|info|information|details"
    r"|annotations?|observations?|(be|an)merkung(en)?|kommentare?|notiz(en)?|beschreibung"
    r"|remarques?|commentaires?|notas?|comentarios?|observaciones|opmerking(en)?)(_[a-z]+)*_?\d*"
)


def read_device_list(path: Path) -> dict[str, Device]:
    """The devices, each under the file and line that it came from."""
    rows = read_rows(path, names_matter=True, most_rows=MAX_LIST_ROWS)
    start = next((i for i, row in enumerate(rows) if _is_header(row)), None)
    if start is None:
        found = f" Its first row is: {', '.join(rows[0].cells)[:200]}." if len(rows) else ""
        raise InputError(
            f"{path}: no header row has all of the columns {', '.join(_REQUIRED)}. "
            f"Rename or add them.{found}"
        )
    keys = _keys(path, rows[start])
    body = list(rows[start + 1 :].without(rows[start].cells))
    for row in body:
        if row.cells[0].startswith("#"):
            raise InputError(
                f'{path}, line {row.line}: is {row.cells[0]!r} a name or a comment? Write "# " '
                "with a space to leave the row out."
            )
    records: list[dict[str, object]] = [_record(path, keys, row) for row in body]
    lines = [row.line for row in body]
    for key, title in zip(keys, rows[start].cells, strict=True):
        if key in _NUMBERS:
            _read_numbers(records, key, _title(title)[1], lines, f"{path}, column {key!r}")
    devices = {}
    for row, record in zip(body, records, strict=True):
        where = f"{path}, line {row.line}"
        try:
            devices[where] = Device.model_validate(record)
        except ValidationError as error:
            raise InputError(explain(error, where)) from None
    return devices


def _read_numbers(
    records: list[dict[str, object]], key: str, column_unit: str, lines: list[int], where: str
) -> None:
    """In place. The decimal mark is the whole column's, and a cell's unit outranks the title's."""
    cells = [_number_and_unit(key, str(record.get(key, ""))) for record in records]
    numbers = parse_numbers([text for text, _ in cells], lines, where, small=True).tolist()
    for record, (text, unit), number, line in zip(records, cells, numbers, lines, strict=True):
        if text and math.isnan(number):
            raise InputError(
                f"{where}, line {line}: {text!r} is not a number. For the default, leave it empty."
            )
        if text:
            # A spreadsheet shows 60 % and stores 0.6.
            is_share = column_unit == "%" and number <= 1
            unit = unit or ("" if is_share else column_unit)
            record[key] = f"{number!r}{unit}" if unit else number


def _number_and_unit(key: str, cell: str) -> tuple[str, str | None]:
    if key == "max_humidity" and cell.endswith("%"):
        return cell.removesuffix("%").strip(), "%"
    return split_unit(cell) if key in _DEGREES else (cell, None)


def _title(cell: str) -> tuple[str, str]:
    """A column's key, and its unit if it names one, as "Max offset (°F)" does."""
    key = re.sub(r"[^a-z0-9.]+", "_", cell.lower()).strip("_")
    stem, _, unit = key.rpartition("_")
    if stem in _DEGREES and unit in ("c", "f"):
        return stem, unit.upper()
    return key, "%" if key == "max_humidity" and "%" in cell else ""


def _key(cell: str) -> str:
    return _title(cell)[0]


def _is_header(row: Row) -> bool:
    return len({_key(cell) for cell in row.cells} & set(_REQUIRED)) >= 2


def _keys(path: Path, header: Row) -> list[str]:
    keys = [_key(cell) for cell in header.cells]
    where = f"{path}, line {header.line}"
    known = [*(set(Device.model_fields) - set(_OPTIONS)), "notes"]
    for key in (key for key in keys if key and not _COMMENT.fullmatch(key)):
        if key not in known and not key.startswith(tuple(f"{column}." for column in _OPTIONS)):
            raise InputError(f"{where}: unknown column {key!r}. {nearest(key, known)}")
        if keys.count(key) > 1:
            raise InputError(f"{where}: the column {key!r} appears twice.")
    if missing := [key for key in _REQUIRED if key not in keys]:
        raise InputError(f"{where}: the column {missing[0]!r} is missing.")
    return keys


def _record(path: Path, keys: list[str], row: Row) -> dict[str, object]:
    record: dict[str, object] = {}
    options: dict[str, dict[str, str]] = {}
    for key, cell in zip([*keys, *[""] * len(row.cells)], row.cells, strict=False):
        if cell and not key:
            raise InputError(
                f"{path}, line {row.line}: {cell!r} stands under no column name. "
                "Put quotes around a value that holds the separator."
            )
        table, _, option = key.partition(".")
        is_comment = _COMMENT.fullmatch(key)
        if cell and table in _OPTIONS:
            options.setdefault(table, {})[option] = cell
        elif is_comment and cell.isdecimal() and str(record.get("rated_kw")).isdecimal():
            raise InputError(
                f"{path}, line {row.line}: the note {cell!r} may be the decimals of rated_kw. "
                "Write that with a decimal point."
            )
        elif cell and not is_comment:
            record[key] = cell
    return record | options
