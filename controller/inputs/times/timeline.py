"""Find a table's time columns by their content and names, and give each row its time."""

import contextlib
import itertools
import logging
import operator
import re
from dataclasses import dataclass, field
from datetime import UTC, datetime, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from controller.errors import InputError
from controller.inputs.tables.cells import parse_numbers
from controller.inputs.tables.table import Table
from controller.inputs.times.spacing import interval_lengths, missing_times
from controller.inputs.times.stamps import elapsed_seconds, epoch_seconds, parse_stamp, parse_stamps
from device_drivers.types import Floats

_log = logging.getLogger(__name__)

_COUNTER = r"^(t|time|timestamp|elapsed|seconds?|secs?|minutes?|epoch|unix)\b"
_HOUR = r"^(hour ?ending|hr ?end(ing)?|he|delivery ?hour|opr hr|hour)$"
_SCALES = ((r"ms|millis\w*", 0.001), (r"min\w*", 60.0), ("h|hours?|hrs?", 3600.0))
_ENDING = r"end(ing)?\b|endtime|intervalend|\bbis\b|settlementdate"
_NAMED_ZONES = (
    (r"utc|gmt", "UTC"),
    (r"\bept\b", "America/New_York"),
    (r"\bcpt\b", "America/Chicago"),
    (r"\bce(s)?t\b", "Europe/Brussels"),
)
_SINCE_1970 = 1e9
NOMINAL_YEAR = 2001
"""For dates that have no year."""


@dataclass(frozen=True)
class ReadOptions:
    """What settles a file that is ambiguous.

    `zone` was named for this file; `usual_zone` applies if neither it nor the file names one.
    `step_s` is used when there are no times, and `node` picks one of several series in the rows.
    """

    column: str | None = None
    step_s: float | None = None
    zone: tzinfo | None = None
    day_first: bool | None = None
    usual_zone: tzinfo | None = None
    node: str | None = None
    unit: str | None = None


@dataclass(frozen=True)
class Timeline:
    """Seconds since 1970 if `dated`, else since the first row. An interval has its start's time.

    `empty_s` has the times that empty rows stand for. `on_change` is as in `Series`.
    """

    times_s: Floats
    dated: bool
    empty_s: Floats = field(default_factory=lambda: np.empty(0))
    on_change: bool = False


def time_columns(table: Table) -> list[int]:
    """None; one; or a date column and a column with the time or the hour."""
    columns = range(len(table.names))
    stamped = [i for i in columns if table.mostly(i, lambda cell: parse_stamp(_start_of(cell)))]
    firsts = {
        i: next(filter(None, map(parse_stamp, map(_start_of, table.sample(i))))) for i in stamped
    }
    clocks = [i for i in stamped if firsts[i].days is None]
    dates = [i for i in stamped if i not in clocks and not any(":" in c for c in table.sample(i))]
    full = [i for i in stamped if i not in clocks + dates]
    if full:
        return [min(full, key=lambda i: (not _is_utc(table, i), table.named(i, _ENDING)))]
    if dates:
        return [dates[0], *(clocks or table.matching(_HOUR))[:1]]
    if clocks or len(columns) == 1:
        return clocks[:1]
    counts = table.counts_up(0) and not table.is_row_number(0)
    return table.matching(_COUNTER)[:1] or ([0] if counts else [])


def read_timeline(
    table: Table, clock: list[int], options: ReadOptions, *, intervals: bool = False
) -> Timeline:
    """With `intervals`, stamps that mark the end of an interval are moved to its start."""
    if not clock:
        return _stepped(table, options.step_s)
    if not table.mostly(clock[0], lambda cell: parse_stamp(_start_of(cell))):
        return _counted(table, clock[0])
    where, by_hour = table.where(clock[0]), len(clock) == 2 and table.named(clock[1], _HOUR)
    parts = [list(map(_start_of, table.column(clock[0]))), *map(table.column, clock[1:])]
    if by_hour:
        parts[1] = _hours_beginning(table, clock[1])
    stamps = parse_stamps(
        [" ".join(cells) for cells in zip(*parts, strict=True)], table.lines, where
    )
    if stamps[0].days is None:
        seconds = elapsed_seconds(stamps)
        return Timeline(seconds - seconds.min(), False)
    zone = _named_zone(table, clock) or options.zone or options.usual_zone
    marked = _marked_repeated(table, clock[1] if by_hour else None)
    times_s = epoch_seconds(stamps, where, zone, options.day_first, table.lines, marked)
    if intervals and not by_hour and table.named(clock[-1], _ENDING) and np.ptp(times_s) > 0:
        ends_s, back = np.unique(times_s, return_inverse=True)
        lengths_s = interval_lengths(ends_s)
        times_s = times_s - lengths_s[np.maximum(back - 1, 0)]
    return Timeline(times_s, True, on_change=table.named(clock[0], "^last changed$"))


def _named_zone(table: Table, clock: list[int]) -> ZoneInfo | None:
    """By the time columns' names, as in "Time (America/New_York)"."""
    for name in re.findall(r"[A-Z]\w+(?:/[A-Z][\w+-]+)+", " ".join(table.names[i] for i in clock)):
        with contextlib.suppress(ZoneInfoNotFoundError, OSError):
            return ZoneInfo(name)
    for pattern, name in _NAMED_ZONES:
        if any(table.named(index, pattern) for index in clock):
            return ZoneInfo(name)
    return None


def names_intervals(table: Table, clock: list[int]) -> bool:
    """Whether the time columns say that each row is one interval of a market or a meter."""
    return any(table.named(index, f"{_HOUR}|{_ENDING}|interval") for index in clock)


def standard_time(zone: tzinfo) -> tzinfo:
    """The zone without its summer time."""
    offsets = [datetime(2025, month, 15, tzinfo=zone).utcoffset() for month in (1, 7)]
    return timezone(min(offset for offset in offsets if offset is not None)) if offsets else UTC


def _stepped(table: Table, step_s: float | None) -> Timeline:
    """Rows without times are placed by their numbers, or else by counting them, empty or not."""
    numbered = len(table.names) > 1 and table.is_row_number(0)
    cells = table.column(0) if numbered else []
    places = np.array([float(cell) if cell.isdecimal() else np.nan for cell in cells])
    if not (numbered and (np.diff(places) > 0).all()):
        places = _places(table)
    elif step_s is None and (np.diff(places) > 1).any():
        step_s = 1.0  # Row numbers that skip may as well be seconds.
    if step_s is None:
        raise InputError(f'{table.path}: it has no times. Give their spacing, as step = "2s".')
    times_s = step_s * (places - places[0])
    return Timeline(times_s, False, missing_times(times_s, np.full(times_s.size - 1, step_s)))


def _places(table: Table) -> Floats:
    """Empty rows that follow every row are only the file's spacing."""
    empty = np.fromiter(map(_empty_rows, table.packed.above), int)
    spacing = 1 + (empty[1:].min() if empty.size > 1 else 0)
    steps = np.ceil((1 + empty[1:]) / spacing)
    if (gaps := np.flatnonzero(steps > 1)).size:
        _log.warning(
            "%s, line %d: the file has no times, so each empty row counts as a missing value "
            "(%d in all). Delete those that are not.",
            *(table.path, table.lines[gaps[0] + 1] - 1, (steps - 1).sum()),
        )
    if any(table.names) and empty[0] >= spacing:
        _log.warning(
            "%s, line %d: the empty row under the header is left out. "
            "Write NaN there if the first value is missing.",
            *(table.path, table.rows[0].line - 1),
        )
    return np.concatenate([[0.0], np.cumsum(steps)])


def _empty_rows(above: tuple[str, ...]) -> int:
    """Those since the last comment."""
    return sum(1 for _ in itertools.takewhile(operator.not_, reversed(above))) if above else 0


def _marked_repeated(table: Table, hours: int | None) -> list[bool]:
    """For each row, whether it is flagged as the repeated hour; empty if the file flags none."""
    for index in table.matching("^repeated ?hour|^dstflag$"):
        return [cell.lower() in ("y", "yes", "true", "1") for cell in table.column(index)]
    marked = (
        [] if hours is None else [cell.endswith(("X", "x", "*")) for cell in table.column(hours)]
    )
    return marked if any(marked) else []


def _is_utc(table: Table, index: int) -> bool:
    return table.named(index, _NAMED_ZONES[0][0])


def _start_of(cell: str) -> str:
    """The first of a range of times, with a year if it had none."""
    start = cell.partition(" - ")[0]
    return re.sub(r"^(\d\d)/(\d\d) +(?=\d\d?:)", rf"{NOMINAL_YEAR}-\1-\2 ", start)


def _hours_beginning(table: Table, index: int) -> list[str]:
    """Hours counted from 1 are hours ending. A repeated hour may be marked, as in 02X."""
    matches = [
        re.fullmatch(r"(\d{1,2})(?::00(?::00)?)?[Xx*]?", cell) for cell in table.column(index)
    ]
    for match, line in zip(matches, table.lines, strict=True):
        if match is None or int(match[1]) > 24:
            raise InputError(f"{table.where(index)}, line {line}: not an hour from 1 to 24.")
    hours = [int(match[1]) for match in matches if match]
    ending = min(hours) > 0 and (max(hours) == 24 or not table.named(index, "^hour$"))
    if min(hours) > 0 and not ending:
        _log.warning(
            "%s: with neither an hour 0 nor an hour 24, each hour is taken to begin at its number. "
            "Name the column 'hour ending' if it ends there.",
            table.where(index),
        )
    quarters = ["1"] * len(hours)
    for column in table.matching(r"^delivery ?interval$"):
        quarters = table.column(column)
    minutes = [{"2": 15, "3": 30, "4": 45}.get(quarter, 0) for quarter in quarters]
    return [f"{hour - ending}:{minute:02}" for hour, minute in zip(hours, minutes, strict=True)]


def _counted(table: Table, index: int) -> Timeline:
    numbers = parse_numbers(table.column(index), table.lines, table.where(index))
    if (blank := np.flatnonzero(np.isnan(numbers))).size:
        raise InputError(f"{table.path}, line {table.lines[blank[0]]}: the time is missing.")
    if numbers.min() > _SINCE_1970:
        return Timeline(numbers / (1000 if numbers.min() > 1000 * _SINCE_1970 else 1), True)
    if 30_000 < numbers.min() < 80_000 and np.abs(numbers - numbers.round(3)).max() > 1e-5:
        raise InputError(
            f"{table.where(index)}: these look like a spreadsheet's day numbers. "
            "Format the column as dates and save it again, or give the xlsx file."
        )
    scale = next((s for unit, s in _SCALES if table.named(index, rf"\b({unit})\b")), 1.0)
    return Timeline(scale * (numbers - numbers.min()), False)
