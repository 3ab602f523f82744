"""The rows of a table, kept compactly, as a file may have millions."""

from array import array
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import overload

_BETWEEN = "\0"
"""No text file or workbook may hold it."""


@dataclass(frozen=True, slots=True)
class Row:
    """`above` holds what was left out just before it: comments, and "" for each empty row."""

    line: int
    cells: list[str]
    above: tuple[str, ...] = ()


class Rows(Sequence[Row]):
    """Each row is one string, and becomes a `Row` only when it is asked for."""

    def __init__(self, rows: Iterable[Row] = ()) -> None:
        self.lines = array("i")
        self.above: list[tuple[str, ...]] = []
        self._texts: list[str] = []
        for row in rows:
            self.add(row.line, row.cells, row.above)

    def add(self, line: int, cells: Sequence[str], above: tuple[str, ...] = ()) -> None:
        self.lines.append(line)
        self.above.append(above)
        self._texts.append(_BETWEEN.join(cells))

    def __len__(self) -> int:
        return len(self._texts)

    @overload
    def __getitem__(self, at: int) -> Row: ...
    @overload
    def __getitem__(self, at: slice) -> "Rows": ...
    def __getitem__(self, at: int | slice) -> "Row | Rows":
        if isinstance(at, slice):
            part = Rows()
            part.lines, part.above, part._texts = self.lines[at], self.above[at], self._texts[at]
            return part
        return Row(self.lines[at], self._texts[at].split(_BETWEEN), self.above[at])

    def __iter__(self) -> Iterator[Row]:
        return map(Row, self.lines, (text.split(_BETWEEN) for text in self._texts), self.above)

    @property
    def width(self) -> int:
        return 1 + max((text.count(_BETWEEN) for text in self._texts), default=-1)

    def column(self, index: int) -> list[str]:
        """Empty for the rows that end before it."""
        split = (text.split(_BETWEEN, index + 1) for text in self._texts)
        return [cells[index] if index < len(cells) else "" for cells in split]

    def without(self, cells: Sequence[str]) -> "Rows":
        """Less the rows that hold just these cells."""
        if _BETWEEN.join(cells) not in self._texts:
            return self
        return Rows(row for row in self if row.cells != cells)
