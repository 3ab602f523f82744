"""Find a user's own strategy."""

from collections.abc import Callable
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from controller.config.user_code import blamed_on, class_in_file, names_class_in_file
from controller.errors import InputError
from device_drivers.schema import nearest
from planner.registry import STRATEGIES
from planner.strategy import Strategy

_GROUP = "thermofleet.strategies"

StrategyClass = Callable[..., Strategy]


def is_built_in(name: str) -> bool:
    return name == "none" or name in STRATEGIES


def check_strategy(name: str) -> str:
    """Runs none of the user's code, so that a broken file cannot keep a site from being read."""
    if is_built_in(name) or names_class_in_file(name):
        return name
    if name not in (installed := entry_points(group=_GROUP).names):
        hint = nearest(name, ["none", *STRATEGIES, *installed])
        hint = "" if ":" in name or name.lower().endswith(".py") else f"{hint} "
        raise ValueError(f'unknown strategy {name!r}. {hint}Your own is named like "mine.py:Mine".')
    return name


def load_strategy(name: str, *folders: Path) -> StrategyClass:
    """From an entry point, or from a file in the first of `folders` that has it."""
    file, _, attribute = name.rpartition(":")
    if not file.lower().endswith(".py"):
        point = entry_points(group=_GROUP)[name]
        with blamed_on(None, f"strategy {name!r} ({point.value})"):
            return usable(point.load(), point.value)
    paths = [folder / file for folder in folders]
    path = next((candidate for candidate in paths if candidate.is_file()), paths[0])
    return class_in_file(path, attribute, "decide")


def usable(found: Any, where: str) -> StrategyClass:
    if not callable(found):
        raise InputError(f"{where} is not a class, nor a strategy's name.")
    return found  # type: ignore[no-any-return]
