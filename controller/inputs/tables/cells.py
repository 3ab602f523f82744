"""Numbers as people write them. The decimal mark is decided for a whole column."""

import math
import re
from collections.abc import Sequence

import numpy as np

from controller.errors import InputError
from device_drivers.types import Floats

MISSING = {"", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none", "m", "*"}
MISSING |= {"unavailable", "unknown"}

_SHAPE = re.compile(r"[-+]?(\d[\d.,]*|[.,]\d+)([eE][-+]?\d{1,3})?", re.ASCII)
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{group}\d{{3}})+(\{mark}\d*)?")
    for mark, group in (".,", ",.")
}
_DECORATION = str.maketrans("−–", "--", "$€£'’ \u00a0\u202f")


def _bare(cell: str) -> str:
    if _SHAPE.fullmatch(cell):
        return cell
    text = cell.translate(_DECORATION)
    return f"-{text[1:-1]}" if text.startswith("(") and text.endswith(")") else text


def _value(text: str, mark: str) -> float | None:
    group = "," if mark == "." else "."
    if not _SHAPE.fullmatch(text) or (group in text and not _GROUPED[mark].fullmatch(text)):
        return None
    try:
        number = float(text.replace(group, "").replace(mark, "."))
    except ValueError:
        return None
    return number if math.isfinite(number) else None


def _values(texts: Sequence[str], mark: str) -> Floats:
    """NaN for an empty text, and infinity for one that is no number."""
    values = (_value(text, mark) if text else math.nan for text in texts)
    return np.fromiter(
        (math.inf if value is None else value for value in values), float, len(texts)
    )


def is_number(cell: str) -> bool:
    text = _bare(cell)
    return _value(text, ".") is not None or _value(text, ",") is not None


def parse_numbers(
    cells: Sequence[str], lines: Sequence[int], where: str, small: bool = False
) -> Floats:
    """NaN for cells that say missing. Raises InputError for any other that is no number.

    `small` says that the quantity is never in the thousands, so that 1,234 is not in doubt.
    """
    texts = ["" if cell.lower() in MISSING else _bare(cell) for cell in cells]
    marks = [mark for mark in ".," if mark == "." or any("," in text for text in texts)]
    readings = {mark: _values(texts, mark) for mark in marks}
    whole = [mark for mark in marks if not np.isinf(readings[mark]).any()]
    if not whole:
        at = int(min(map(np.isinf, readings.values()), key=np.count_nonzero).argmax())
        cause = (
            "has another decimal mark than the rest" if is_number(cells[at]) else "is not a number"
        )
        raise InputError(f"{where}, line {lines[at]}: {cells[at][:40]!r} {cause}.")
    if len(whole) == 2 and not small:
        at = next(i for i, text in enumerate(texts) if "," in text)
        raise InputError(
            f"{where}, line {lines[at]}: the comma in {cells[at]!r} could mark decimals or "
            "thousands. Save the file with decimal points and no thousands separator."
        )
    return readings[whole[-1]]
