"""Read a plan, and say on which line a key of it stands."""

import bisect
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from controller.errors import InputError
from controller.experiments.plan import Plan
from controller.inputs.text_files import read_text, read_toml
from controller.inputs.toml_limits import MAX_TOML_BYTES
from device_drivers.schema import explain

Key = Sequence[str | int]


@dataclass(frozen=True)
class PlanFile:
    path: Path
    text: str
    plan: Plan

    def fault(self, key: Key, cause: str) -> InputError:
        """A key is like ("trials", 0, "off")."""
        name = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in key).lstrip(".")
        return InputError(f"{self.path}, line {line_of(self.text, key)}: {name}: {cause}")


def read_plan(path: Path) -> PlanFile:
    data, text = read_toml(path), read_text(path, MAX_TOML_BYTES)
    try:
        return PlanFile(path, text, Plan.model_validate(data))
    except ValidationError as error:
        messages = explain(error, "").splitlines()
        keys = [_blamed_key(fault["loc"], fault["input"], fault["msg"]) for fault in error.errors()]
        lines = (
            f"{path}, line {line_of(text, key)}: {message}"
            for key, message in zip(keys, messages, strict=False)
        )
        raise InputError("\n".join(lines)) from None


def _blamed_key(key: Key, given: object, message: str) -> Key:
    """A table is blamed for an unknown key, but the line of that key is the one to mend."""
    names = given if isinstance(given, dict) else ()
    return [*key, *[name for name in names if f"unknown key {name!r}" in message][:1]]


def line_of(text: str, key: Key) -> int:
    """Where the key's statement begins, or else that of the nearest table around it. The parser
    keeps no positions, so this looks for the shortest start of the text that has the key."""
    lines = text.split("\n")

    def parsed(count: int) -> tuple[int, dict[str, Any]]:
        """The longest start of at most `count` lines that ends no statement midway."""
        while True:
            try:
                return count, tomllib.loads("\n".join(lines[:count]))
            except tomllib.TOMLDecodeError:
                count -= 1

    depth = _depth_in(parsed(len(lines))[1], key)
    counts = range(len(lines) + 1)
    enough = bisect.bisect_left(counts, depth, key=lambda count: _depth_in(parsed(count)[1], key))
    return parsed(enough - 1)[0] + 1 if enough else 1


def _depth_in(data: Any, key: Key) -> int:
    """How many of the key's parts lead somewhere."""
    for depth, part in enumerate(key):
        if isinstance(data, list) and isinstance(part, int):
            is_there = part < len(data)
        else:
            is_there = isinstance(data, dict) and part in data
        if not is_there:
            return depth
        data = data[part]
    return len(key)
