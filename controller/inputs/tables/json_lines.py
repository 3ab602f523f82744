"""Rows of text from a file with one JSON object on each line."""

import csv
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from controller.errors import InputError
from controller.inputs.tables.limits import check_size
from controller.inputs.tables.rows import Rows
from controller.inputs.text_files import lines_of


def json_rows(path: Path, text: str) -> Iterator[tuple[int, list[str]]]:
    """The keys of all the objects are the header, as any object may leave some out."""
    keys: dict[str, Any] = {}
    rows, count = Rows(), text.count("\n")
    for line, content in enumerate(lines_of(text), 1):
        if content.strip():
            record = _record(content, f"{path}, line {line}")
            if not record.keys() <= keys.keys():
                keys |= record
                check_size(path, count, len(keys))
            rows.add(line, [_text(record.get(key)) for key in keys])
    yield rows[0].line, list(map(_text, keys))
    yield from ((row.line, row.cells) for row in rows)


def _record(content: str, where: str) -> dict[str, Any]:
    """Perhaps wrapped in CSV quotes, as in Nest's export."""
    try:
        record = json.loads(next(csv.reader([content]))[0] if content[0] == '"' else content)
    except (ValueError, RecursionError, csv.Error):
        record = None
    if not isinstance(record, dict):
        raise InputError(f"{where}: not one JSON object. Put each on a line of its own.")
    return record


def _text(value: Any) -> str:
    return "" if value is None else str(value).replace("\0", "")
