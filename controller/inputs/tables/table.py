"""Split a file into rows of text cells, and find its header among title rows."""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from controller.errors import InputError
from controller.inputs.tables.cells import MISSING, is_number, parse_numbers
from controller.inputs.tables.delimited import delimited_rows
from controller.inputs.tables.json_lines import json_rows
from controller.inputs.tables.limits import MAX_ROWS, MAX_TABLE_BYTES, check_lines
from controller.inputs.tables.rows import Row, Rows
from controller.inputs.tables.workbooks import workbook_rows
from controller.inputs.text_files import decode_text, read_bytes
from device_drivers.schema import nearest
from device_drivers.types import Floats

__all__ = ["Row", "Table", "read_rows", "read_table", "table_from"]

_SAMPLE_LINES = 400
_UNIT = re.compile(
    r"|-|[\[(].*[\])]|[km]?wh?|(°|deg ?)[cf]|[%s$€£]|utc|local( time)?|(yyyy|hh:).*|units?"
    r"|(.*(/|per) ?|\w{1,5}[ _])[km]whr?",
    re.IGNORECASE,
)
_RUN = 3
_HISTORY = {"entity_id", "state", "last_changed"}


@dataclass(frozen=True)
class Table:
    """`names` has one entry for each column, empty where the file names none.

    `notes` is the text of the titles and comments above the rows.
    """

    path: Path
    preamble: list[Row]
    names: list[str]
    rows: Sequence[Row]
    notes: str = ""

    @cached_property
    def packed(self) -> Rows:
        return _packed(self.rows)

    @cached_property
    def _head(self) -> list[Row]:
        return list(self.rows[:_SAMPLE_LINES])

    @property
    def lines(self) -> Sequence[int]:
        return self.packed.lines

    def column(self, index: int) -> list[str]:
        return self.packed.column(index)

    def numbers(self, index: int, *, small: bool = False) -> Floats:
        return parse_numbers(self.column(index), self.lines, self.where(index), small)

    def sample(self, index: int) -> list[str]:
        """The first cells of a column that hold something."""
        cells = (row.cells[index] for row in self._head if index < len(row.cells))
        return [cell for cell in cells if cell.lower() not in MISSING][:60]

    def mostly(self, index: int, test: Callable[[str], object]) -> bool:
        sample = self.sample(index)
        return 2 * sum(bool(test(cell)) for cell in sample) > len(sample)

    def counts_up(self, index: int) -> bool:
        sample = self.sample(index)
        if len(sample) < 2 or not all(cell.replace(".", "", 1).isdecimal() for cell in sample):
            return False
        return all(float(b) - float(a) >= 1 for a, b in itertools.pairwise(sample))

    def is_row_number(self, index: int) -> bool:
        sample = self.sample(index)
        counts = sample[:1] in (["0"], ["1"]) and self.counts_up(index)
        steps = [float(b) - float(a) for a, b in itertools.pairwise(sample)] if counts else []
        return counts and 2 * steps.count(1) >= len(steps)

    def named(self, index: int, pattern: str) -> bool:
        """Searches a column's name, in lower case and with spaces for underscores."""
        return bool(
            re.search(pattern, " ".join(self.names[index].lower().replace("_", " ").split()))
        )

    def matching(self, pattern: str) -> list[int]:
        return [index for index in range(len(self.names)) if self.named(index, pattern)]

    def first(self, *patterns: str) -> list[int]:
        """The columns that match the first of `patterns` that any matches."""
        return next(filter(None, map(self.matching, patterns)), [])

    def only(self, columns: list[int], what: str) -> int:
        if not columns:
            raise InputError(
                f"{self.path}: it has no column of {what}. Name one with column (--column)."
            )
        if len(columns) > 1:
            labels = ", ".join(repr(self.label(i)) for i in columns[:20])
            raise InputError(
                f"{self.path}: several columns hold {what}: {labels}. "
                "Choose one with column (--column)."
            )
        return columns[0]

    def keeping(self, index: int, test: Callable[[str], object]) -> "Table":
        kept = (at for at, cell in enumerate(self.column(index)) if test(cell))
        rows = Rows(self.rows[at] for at in kept)
        if not rows:
            raise InputError(f"{self.where(index)}: no row is left that can be used.")
        return replace(self, rows=rows)

    def label(self, index: int) -> str:
        return self.names[index] or str(index + 1)

    def where(self, index: int) -> str:
        return f"{self.path}, column {self.label(index)!r}" if self.names[1:] else str(self.path)

    def find(self, name: str) -> int:
        """A column by its name in any case, by its name's beginning, or by its number."""
        wanted, names = name.strip().casefold(), [heading.casefold() for heading in self.names]
        starting = [index for index, heading in enumerate(names) if heading.startswith(wanted)]
        if wanted in names or (len(starting) == 1 and not name.isdecimal()):
            return names.index(wanted) if wanted in names else starting[0]
        if name.isdecimal() and 1 <= int(name) <= len(self.names):
            return int(name) - 1
        labels = [self.label(index) for index in range(len(self.names))]
        raise InputError(f"{self.path}: no column {name!r}. {nearest(name, labels)}")


def read_rows(path: Path, *, names_matter: bool = False, most_rows: int = MAX_ROWS) -> Rows:
    """The rows that are not empty or comments, with their cells trimmed."""
    rows = Rows()
    above: list[str] = []
    for line, cells in _source(path, names_matter, most_rows):
        trimmed = [cell.strip().strip("\ufeff\u200b") for cell in cells]
        while trimmed and not trimmed[-1]:
            trimmed.pop()
        if trimmed and not _is_comment(trimmed):
            rows.add(line, trimmed, tuple(above))
            above.clear()
        else:
            above.append(" ".join(trimmed))
    if not rows:
        raise InputError(f"{path}: the file is empty.")
    return rows


def _source(path: Path, names_matter: bool, most_rows: int) -> Iterator[tuple[int, list[str]]]:
    data = read_bytes(path, MAX_TABLE_BYTES)
    if data.startswith(b"PK\x03\x04"):
        return workbook_rows(path, data, most_rows)
    check_lines(path, data, most_rows)
    text = decode_text(path, data, names_matter=names_matter)
    return json_rows(path, text) if re.match(r'\s*"?\{', text) else delimited_rows(path, text)


def _packed(rows: Sequence[Row]) -> Rows:
    return rows if isinstance(rows, Rows) else Rows(rows)


def read_table(path: Path) -> Table:
    """A table of numbers and times, with or without a header and title rows."""
    return table_from(path, read_rows(path))


def table_from(path: Path, rows: Sequence[Row]) -> Table:
    for i, row in enumerate(rows[:11][:-1]):
        if {cell.lower().replace(" ", "_") for cell in row.cells} >= _HISTORY:
            return _table(path, rows, i, i + 1, row.cells)  # Its rows differ in width and kind.
    numeric = [any(map(is_number, row.cells)) for row in rows[:_SAMPLE_LINES]]
    widths = [len(row.cells) for row, has in zip(rows, numeric, strict=False) if has]
    if not widths:
        shown = ", ".join(rows[min(1, len(rows) - 1)].cells)[:60]
        raise InputError(f"{path}: no numbers found; it has rows such as {shown!r}.")
    width = Counter(widths).most_common(1)[0][0]
    is_data = [has and len(row.cells) >= width for row, has in zip(rows, numeric, strict=False)]
    run = next((i for i in range(len(is_data)) if all(is_data[i : i + _RUN])), is_data.index(True))
    # Anything shaped like data belongs to it, so that a damaged row is reported and not skipped.
    first = next(
        i for i in range(run + 1) if (is_data[i] and len(rows[i].cells) == width) or i == run
    )
    while first and _is_damaged_data(rows[first - 1].cells, rows[run].cells):
        first -= 1
    headers = [i for i in range(first) if not numeric[i] and 2 * len(rows[i].cells) > width]
    at = max(headers, key=lambda i: (min(len(rows[i].cells), width), i), default=None)
    header = [] if at is None else rows[at].cells
    start = first if at is None else at + 1
    if at is not None and at - 1 in headers and all(_UNIT.fullmatch(cell) for cell in header):
        header = _with_units(rows[at - 1].cells, header)
    while start < first and not any(c.isdigit() for c in "".join(rows[start].cells)):
        if all(_UNIT.fullmatch(cell) for cell in rows[start].cells):
            header = _with_units(header, rows[start].cells)
        start += 1
    return _table(path, rows, first if at is None else at, start, header)


def _with_units(names: list[str], units: list[str]) -> list[str]:
    pairs = itertools.zip_longest(names, units, fillvalue="")
    return [f"{name} ({unit.strip('[]()')})" if unit.strip("-") else name for name, unit in pairs]


def _table(path: Path, rows: Sequence[Row], at: int, start: int, header: list[str]) -> Table:
    """The header is row `at`, and the body begins at row `start`."""
    body = _packed(rows[start:]).without(header)
    if not body:
        raise InputError(f"{path}: it has no rows under its header.")
    names = header + [""] * (body.width - len(header))
    notes = [cell for row in (*rows[:at], *rows[at + 1 : start]) for cell in row.cells]
    notes += [comment for row in rows[: start + 1] for comment in row.above]
    return Table(path, list(rows[:at]), names, body, " ".join(filter(None, notes)))


def _is_damaged_data(cells: list[str], sound: list[str]) -> bool:
    """A row with no number is still data if it has a time where the data has, or says missing."""
    shapes = ([re.sub(r"\d+", "0", cell) for cell in row_cells] for row_cells in (cells, sound))
    if any(a == b and "0" in a and a != "0" for a, b in zip(*shapes, strict=False)):
        return True
    if len(cells) == 1 < len(sound) and cells[0].isdecimal() and sound[0].isdecimal():
        return float(cells[0]) < float(sound[0])
    return len(cells) == 1 == len(sound) and (
        cells[0].lower() in MISSING - {"-", "--", "m"} or cells[0][0] == "#"
    )


def _is_comment(cells: list[str]) -> bool:
    """A spreadsheet's error values, such as #N/A, are data."""
    return cells[0].startswith("#") and not re.match(r"#[A-Z/0]+[!?A]$|#\d", cells[0])
