"""Rows of text from an Excel workbook."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from datetime import date, time, timedelta
from pathlib import Path
from typing import IO, Any

from controller.errors import InputError
from controller.inputs.tables.limits import check_size

MAX_UNPACKED_BYTES = 256 * 2**20
_PART_LIMITS = (  # These parts are loaded whole.
    ("texts", r"sharedStrings", 64 * 2**20),
    ("styles and names", r"styles|workbook\.xml|Content_Types|\.rels$|^docProps.*xml", 4 * 2**20),
)
_SHEET = re.compile(r"xl/worksheets/[^/]+\.xml")
_FAR_CELL = re.compile(rb'<c r="([A-Z]{2,3})\d[^>]*+(?<!/)><(?!/)')
_LAST_ROW = re.compile(rb'.*<row r="(\d{1,15})', re.DOTALL)
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError)
_BAD_CONTENT = (LookupError, ValueError, TypeError, SyntaxError)


def workbook_rows(path: Path, data: bytes, most_rows: int) -> Iterator[tuple[int, list[str]]]:
    """The first sheet that holds anything."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            _check_archive(path, archive, most_rows)
        yield from _first_sheet(path, data, most_rows)
    except InputError:
        raise
    except _DAMAGE + _BAD_CONTENT as error:
        raise InputError(
            f"{path}: not a readable .xlsx workbook ({error}). Save it as CSV."
        ) from None


def _first_sheet(path: Path, data: bytes, most_rows: int) -> Iterator[tuple[int, list[str]]]:
    import openpyxl

    book = openpyxl.load_workbook(
        io.BytesIO(data), read_only=True, data_only=True, keep_links=False
    )
    for sheet in book.worksheets:
        sheet.reset_dimensions()
        width = 0
        for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
            cells = _filled(values)
            width = max(width, len(cells))
            check_size(path, line, width, most_rows)
            if width:
                yield line, cells
        if width:
            return


def _filled(values: Sequence[Any]) -> list[str]:
    """Up to the last value. Cells that are only formatted may follow by the thousand."""
    cells: list[str] = []
    left = len(values) - values.count(None)
    while left:
        value = values[len(cells)]
        if value is not None:
            left -= 1
        cells.append(_text(value))
    return cells if any(cells) else []


def _check_archive(path: Path, archive: zipfile.ZipFile, most_rows: int) -> None:
    sizes = {member.filename: member.file_size for member in archive.infolist()}
    for what, pattern, most in (("contents", "", MAX_UNPACKED_BYTES), *_PART_LIMITS):
        if sum(size for name, size in sizes.items() if re.search(pattern, name)) > most:
            raise InputError(
                f"{path}: its {what} unpack past the limit of {most >> 20} MiB. "
                "Save the sheet as CSV."
            )
    for name in sorted(filter(_SHEET.fullmatch, sizes), key=lambda name: (len(name), name)):
        with archive.open(name) as sheet:
            if _skim(path, sheet, most_rows):
                return


def _skim(path: Path, sheet: IO[bytes], most_rows: int) -> bool:
    """Whether a sheet holds anything. One that is too large is refused without being parsed."""
    rows, columns, filled = 1, 1, False
    while chunk := sheet.read(2**20):
        filled = filled or b"</v>" in chunk or b"</is>" in chunk
        if last := _LAST_ROW.match(chunk):
            rows = max(rows, int(last[1]))
        columns = max([columns, *map(_column_number, set(_FAR_CELL.findall(chunk)))])
        check_size(path, rows, columns, most_rows)
    return filled


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("@")) * 26**place for place, letter in enumerate(reversed(letters)))


def _text(value: Any) -> str:
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, date | time):
        return value.isoformat()
    return "" if value is None else str(value)
