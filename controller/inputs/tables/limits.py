"""How large a table may be. A file past a limit is refused before it is parsed."""

from collections.abc import Iterator
from pathlib import Path

from controller.errors import InputError

MAX_TABLE_BYTES = 64 * 2**20
MAX_LINE_BYTES = 2**20
MAX_ROWS = 2_000_000
"""A month of values two seconds apart fits."""
MAX_COLUMNS = 2000
MAX_CELLS = 30_000_000
"""For workbooks and JSON lines, whose empty cells take no room in the file."""


def check_size(
    where: Path | str, rows: int = 1, columns: int = 1, most_rows: int = MAX_ROWS
) -> None:
    for count, most, what, remedy in (
        (rows, most_rows, "rows", "Keep only the rows that are needed."),
        (columns, MAX_COLUMNS, "columns", "Delete those that are not needed."),
        (rows * columns, MAX_CELLS, "cells", "Delete the columns that are not needed."),
    ):
        if count > most:
            raise InputError(f"{where}: more than the limit of {most:,} {what}. {remedy}")


def check_lines(path: Path, data: bytes, most_rows: int) -> None:
    """The number, length and width of a text file's lines, in any encoding."""
    count, end = max((data.count(end), end) for end in (b"\n", b"\r"))
    if end not in data[-5:]:  # The last line has no line break.
        count += 1
    check_size(path, count, most_rows=most_rows)
    for start, stop in _long_lines(data, end):
        too_long = stop - start > MAX_LINE_BYTES
        line = data[start : min(stop, start + MAX_LINE_BYTES)]
        columns = 1 + max(map(line.count, b"\t;,|"))
        columns = columns if columns > 1 else len(line.split())
        if too_long or columns > MAX_COLUMNS:
            where = f"{path}, line {data.count(end, 0, start) + 1}"
            check_size(where, columns=columns)
            raise line_too_long(where)


def line_too_long(where: str) -> InputError:
    return InputError(
        f"{where}: longer than the limit of {MAX_LINE_BYTES >> 20} MiB for a row. "
        "Put each row on a line of its own."
    )


def _long_lines(data: bytes, end: bytes) -> Iterator[tuple[int, int]]:
    """Where the lines start and stop that could hold too many columns. The rest are leapt over."""
    start = 0
    while start + MAX_COLUMNS <= len(data):
        if (stop := data.rfind(end, start, start + MAX_COLUMNS)) < 0:
            stop = data.find(end, start) % (len(data) + 1)
            yield start, stop
        start = stop + 1
