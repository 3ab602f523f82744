"""Split delimited text into cells, by whichever separator it uses."""

import csv
import itertools
import re
import sys
from collections.abc import Iterator
from pathlib import Path

from controller.errors import InputError
from controller.inputs.tables.cells import is_number
from controller.inputs.tables.limits import MAX_COLUMNS, MAX_LINE_BYTES, check_size, line_too_long
from controller.inputs.text_files import lines_of

_SEPARATORS = ("\t", ";", ",", "|")
_SAMPLE_LINES = 400
_SAMPLE_WIDTH = 10_000
_DECIMAL_COMMA = re.compile(r"[-+−]?\d+(,\d+([eE][-+]?\d+)?)?")


def delimited_rows(path: Path, text: str) -> Iterator[tuple[int, list[str]]]:
    """Each row with the number of its last line."""
    declared = re.match(r'"?sep=(.)"?[^\n]*', text, re.IGNORECASE)
    if declared:
        text = text[declared.end() :]
    separator = declared[1] if declared else _separator_of(text)
    if separator != " " and '"' not in text:
        check_size(path, text.count(separator), most_rows=sys.maxsize)
    length = 0

    def lines() -> Iterator[str]:
        nonlocal length
        for line in lines_of(text):
            if (length := length + len(line)) > MAX_LINE_BYTES + 1:  # Quotes can join lines.
                raise line_too_long(f"{path}, line {reader.line_num}")
            yield re.sub(r"[^\S\n]+", " ", line) if separator == " " else line

    reader = csv.reader(lines(), delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            if len(cells) > MAX_COLUMNS:
                check_size(f"{path}, line {reader.line_num}", columns=len(cells))
            length = 0
            yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(
            f"{path}, line {reader.line_num}: not a table: {error}. "
            "Look for a quote that is not closed."
        ) from None


def _separator_of(text: str) -> str:
    lines = (line[:_SAMPLE_WIDTH].strip("\n ") for line in lines_of(text))
    sample = list(itertools.islice((s for s in lines if s and s[0] != "#"), _SAMPLE_LINES))
    body = sample[len(sample) // 3 :]
    for separator in _SEPARATORS:
        split = sum(separator in re.sub(r'"[^"]*"', "", line) for line in body)
        if 2 * split > len(body) and not (separator == "," and _is_one_column(sample, body)):
            return separator
    return " " if _is_spaced(body) else ";"


def _is_spaced(body: list[str]) -> bool:
    """Most lines end in a number of their own, and the rest lack it. 1 234 among 999s is one."""
    spaced = [line.split() for line in body]
    whole = sum(len(cells) > 1 and is_number(cells[-1]) for cells in spaced)
    grouped = all(re.fullmatch(r"[-+]?\d{1,3}(\s\d{3})*([.,]\d+)?", line) for line in body)
    return 0 < whole == len(body) or (2 * whole > len(body) and not grouped)


def _is_one_column(sample: list[str], body: list[str]) -> bool:
    """Lines such as -0,25 are one number each, unless the header or a counting column says two."""
    if not all(_DECIMAL_COMMA.fullmatch(line) for line in body):
        return False
    above = [line for line in sample if any(c.isalpha() and c not in "eE" for c in line)]
    if above:
        return "," not in above[-1]
    counts = [int(line.partition(",")[0].replace("−", "-")) for line in body]
    return not all(a < b for a, b in itertools.pairwise(counts))
