"""Write to the terminal: one JSON object, or lines and tables for people."""

import json
import sys
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, redirect_stdout
from typing import Any


def prints_aside() -> AbstractContextManager[object]:
    """What a user's strategy prints goes to standard error, and not into the result."""
    return redirect_stdout(sys.stderr)


def printable(value: Any) -> str:
    """Text for a terminal. A device's name or payload cannot smuggle in control characters."""
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, dict):
        return "; ".join(f"{key} {printable(item)}" for key, item in value.items())
    if isinstance(value, list):
        return ", ".join(map(printable, value)) or "-"
    text = f"{value:z.6g}" if isinstance(value, float) else str(value)
    text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def show_json(result: Mapping[str, Any]) -> None:
    print(json.dumps(result, allow_nan=False))


def say(*lines: str) -> None:
    for line in lines:
        print(printable(line))


def show_table(rows: Iterable[Sequence[Any]]) -> None:
    cells = [[printable(value) for value in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print("  ".join(map(str.ljust, row, widths)).rstrip())
