"""Read one series of values in time, such as a regulation signal or a power schedule."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, tzinfo
from functools import cached_property
from pathlib import Path

import numpy as np

from controller.inputs.cells import MISSING, is_number, parse_numbers
from controller.inputs.stamps import elapsed_seconds, epoch_seconds, parse_stamp, parse_stamps
from controller.inputs.table import Table, read_table
from device_drivers.text_files import InputError
from device_drivers.types import Floats

_TIME_NAME = re.compile(r"(t|time|timestamp|elapsed|seconds?|secs?|minutes?|epoch|unix)(\b|_)")
_SCALES = (("ms|millis\\w*", 0.001), ("min\\w*", 60.0), ("h|hours?|hrs?", 3600.0))
_SINCE_1970 = 1e9


@dataclass(frozen=True)
class Series:
    """Values at increasing times: seconds since 1970 if `dated`, else since the first row."""

    times_s: Floats
    values: Floats
    dated: bool = False

    @cached_property
    def step_s(self) -> float:
        return float(np.median(np.diff(self.times_s))) if self.times_s.size > 1 else np.inf

    @property
    def end_s(self) -> float:
        """The last value lasts for one step."""
        return float(self.times_s[-1]) + self.step_s

    def held(self, times_s: Floats, max_age_s: float = np.inf) -> Floats:
        """The latest value at each time, never a later one; NaN where there is none."""
        at = np.searchsorted(self.times_s, times_s + 1e-6, side="right") - 1
        valid = (at >= 0) & (times_s < self.end_s) & (times_s - self.times_s[at] <= max_age_s)
        return np.where(valid, self.values[at], np.nan)


@dataclass(frozen=True)
class ReadOptions:
    """What settles a file that is ambiguous. `step_s` is used when it has no times."""

    column: str | None = None
    step_s: float | None = None
    zone: tzinfo | None = None
    day_first: bool | None = None


def read_series(path: Path, options: ReadOptions, bounds: float | None = None) -> Series:
    """Raises InputError, also for a value beyond ± `bounds`."""
    table = read_table(path)
    clock = _time_columns(table, options)
    index = table.find(options.column) if options.column else _value_column(table, clock)
    values = parse_numbers(table.column(index), table.lines, table.where(index), bounds is not None)
    if bounds is not None and (beyond := np.flatnonzero(np.abs(values) > bounds)).size:
        raise InputError(
            f"{path}, line {table.lines[beyond[0]]}: {values[beyond[0]]:g} is outside -1 to 1. "
            'Normalise the signal, or use kind = "power" for a target in kW.'
        )
    times_s, dated = _times(table, clock, options)
    return _in_order(table, times_s, values, dated)


def _sample(table: Table, index: int) -> list[str]:
    cells = (row.cells[index] for row in table.rows[:200] if index < len(row.cells))
    return [cell for cell in cells if cell.lower() not in MISSING]


def _mostly(table: Table, index: int, test: Callable[[str], object]) -> bool:
    sample = _sample(table, index)
    return 2 * sum(bool(test(cell)) for cell in sample) > len(sample)


def _time_columns(table: Table, options: ReadOptions) -> list[int]:
    """None, one, or a date column and a time column."""
    columns = range(len(table.names))
    stamped = [i for i in columns if _mostly(table, i, parse_stamp)]
    dates = [i for i in stamped if ":" not in _sample(table, i)[0]]
    clocks = [i for i in stamped if i not in dates]
    if dates and clocks and _is_undated(_sample(table, clocks[0])[0]):
        return [dates[0], clocks[0]]
    if stamped:
        return [min(clocks or dates, key=lambda i: not re.search("(?i)utc|gmt", table.names[i]))]
    if len(columns) == 1:
        return []
    return [i for i in columns if _TIME_NAME.match(table.names[i].lower())][:1] or (
        [0] if _counts_up(table, 0) and not _is_row_number(table, 0) else []
    )


def _is_undated(cell: str) -> bool:
    stamp = parse_stamp(cell)
    return stamp is not None and stamp.days is None


def _counts_up(table: Table, index: int) -> bool:
    sample = _sample(table, index)
    if len(sample) < 2 or not all(cell.replace(".", "", 1).isdecimal() for cell in sample):
        return False
    steps = np.diff(np.array(sample, dtype=float))
    return bool(steps.min() >= 1)


def _is_row_number(table: Table, index: int) -> bool:
    sample = _sample(table, index)
    return (
        sample[:1] in (["0"], ["1"])
        and _counts_up(table, index)
        and float(sample[-1]) <= len(sample)
    )


def _value_column(table: Table, clock: list[int]) -> int:
    columns = [i for i in range(len(table.names)) if i not in clock]
    numeric = [i for i in columns if _mostly(table, i, is_number)]
    if len(numeric) > 1 and _is_row_number(table, numeric[0]):
        numeric = numeric[1:]
    if not numeric:
        raise InputError(f"{table.path}: it has no column of numbers.")
    if len(numeric) > 1:
        labels = ", ".join(repr(table.label(i)) for i in numeric[:12])
        raise InputError(
            f"{table.path}: several columns hold numbers: {labels}. Choose one with column."
        )
    return numeric[0]


def _times(table: Table, clock: list[int], options: ReadOptions) -> tuple[Floats, bool]:
    if not clock:
        if options.step_s is None:
            raise InputError(f'{table.path}: it has no times. Give their spacing, as step = "2s".')
        return options.step_s * np.arange(len(table.rows), dtype=float), False
    where = table.where(clock[0])
    if not _mostly(table, clock[0], parse_stamp):
        return _counted_times(table, clock[0])
    cells = [" ".join(parts) for parts in zip(*map(table.column, clock), strict=True)]
    stamps = parse_stamps(cells, table.lines, where)
    if stamps[0].days is None:
        seconds = elapsed_seconds(stamps)
        return seconds - seconds.min(), False
    zone = UTC if re.search("(?i)utc|gmt", table.names[clock[-1]]) else options.zone
    return epoch_seconds(stamps, where, zone, options.day_first), True


def _counted_times(table: Table, index: int) -> tuple[Floats, bool]:
    numbers = parse_numbers(table.column(index), table.lines, table.where(index))
    if (blank := np.flatnonzero(np.isnan(numbers))).size:
        raise InputError(f"{table.path}, line {table.lines[blank[0]]}: the time is missing.")
    if numbers.min() > _SINCE_1970:
        return numbers / (1000 if numbers.min() > 1000 * _SINCE_1970 else 1), True
    name = table.names[index].lower().replace("_", " ")
    scale = next((s for unit, s in _SCALES if re.search(rf"\b({unit})\b", name)), 1.0)
    return scale * (numbers - numbers.min()), False


def _in_order(table: Table, times_s: Floats, values: Floats, dated: bool) -> Series:
    """Sort by time. A repeated row is dropped; one that contradicts another is refused."""
    order = np.argsort(times_s, kind="stable")
    times_s, values = times_s[order], values[order]
    repeated = np.diff(times_s) == 0
    if (clash := np.flatnonzero(repeated & (np.abs(np.diff(values)) > 0))).size:
        first, second = (table.lines[order[i]] for i in (clash[0], clash[0] + 1))
        raise InputError(
            f"{table.path}, lines {first} and {second}: two values for one time. "
            "Check that the times keep their seconds, and that the file holds one series."
        )
    keep = np.concatenate([[True], ~repeated])
    if np.isnan(values).all():
        raise InputError(f"{table.path}: the column holds no values.")
    return Series(times_s[keep], values[keep], dated)
