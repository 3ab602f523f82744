"""Read one series of values in time, such as a regulation signal or a power schedule."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import zip_longest
from pathlib import Path

import numpy as np

from controller.errors import InputError
from controller.inputs.history import one_entity
from controller.inputs.power_units import UNITS, unit_in
from controller.inputs.tables.cells import is_number
from controller.inputs.tables.limits import check_size
from controller.inputs.tables.rows import Rows
from controller.inputs.tables.table import Table, read_table
from controller.inputs.times.stamps import DAY_S, elapsed_seconds, parse_stamp, parse_stamps
from controller.inputs.times.timeline import ReadOptions, Timeline, read_timeline, time_columns
from device_drivers.schema import nearest
from device_drivers.types import Floats

_log = logging.getLogger(__name__)

REGULATION_BOUND = 1.05


@dataclass(frozen=True)
class Series:
    """Values at increasing times: seconds since 1970 if `dated`, else since the first row.

    With `on_change` a row was written only when the value changed, so no value grows old.
    """

    times_s: Floats
    values: Floats
    dated: bool = False
    on_change: bool = False

    @cached_property
    def step_s(self) -> float:
        spans_s = np.diff(self.times_s)
        return float(np.quantile(spans_s, 0.5, method="lower")) if spans_s.size else np.inf

    @property
    def end_s(self) -> float:
        """The last value lasts for one step."""
        return float(self.times_s[-1]) + self.step_s

    def held(self, times_s: Floats, max_age_s: float = np.inf) -> Floats:
        """The latest value at each time, never a later one; NaN where there is none."""
        at = np.searchsorted(self.times_s, times_s + 1e-6, side="right") - 1
        fresh = self.on_change | (times_s - self.times_s[at] <= max_age_s)
        valid = (at >= 0) & (times_s < self.end_s) & fresh
        return np.where(valid, self.values[at], np.nan)

    def with_missing(self, times_s: Floats) -> "Series":
        """With NaN at some more times, which are in order."""
        at = np.searchsorted(self.times_s, times_s)
        values = np.insert(self.values, at, np.nan)
        return replace(self, times_s=np.insert(self.times_s, at, times_s), values=values)


def read_series(path: Path, options: ReadOptions, bounds: float | None = None) -> Series:
    """Raises InputError, also for a value beyond ± `bounds`."""
    return series_from(read_table(path), options, bounds)


def read_power(path: Path, options: ReadOptions) -> Series:
    """In kW, also if the column's name says W or MW."""
    return series_from(read_table(path), options, in_kw=True)


def series_from(
    table: Table, options: ReadOptions, bounds: float | None = None, *, in_kw: bool = False
) -> Series:
    table, options = one_entity(table, options)
    if not options.column and len(table.names) > 1 and all(map(parse_stamp, table.names[1:])):
        table = _days_stacked(table)
    clock = time_columns(table)
    index = table.find(options.column) if options.column else value_column(table, clock)
    values = table.numbers(index, small=bounds is not None)
    if in_kw and (unit := unit_in(table.names[index])):
        if unit.endswith("h"):
            raise InputError(f"{table.where(index)}: it holds energy. Give the power, in kW.")
        values = values * UNITS[unit]
    if bounds is not None and (beyond := np.flatnonzero(np.abs(values) > bounds)).size:
        raise InputError(
            f"{table.path}, line {table.lines[beyond[0]]}: {values[beyond[0]]:g} is outside "
            '-1 to 1. Normalise the signal, or use kind = "power" for a target in kW.'
        )
    return in_order(table, read_timeline(table, clock, options), values)


def value_column(table: Table, clock: list[int]) -> int:
    """The only column of numbers that is not a time or a row number."""
    columns = [i for i in range(len(table.names)) if i not in clock]
    numeric = [i for i in columns if table.mostly(i, is_number)]
    if len(numeric) > 1 and table.is_row_number(numeric[0]):
        numeric = numeric[1:]
    return table.only(numeric, "numbers")


def one_node(table: Table, patterns: Sequence[str], node: str | None, what: str) -> Table:
    """The rows of one of the series that a column named by `patterns` tells apart."""
    for index in table.first(*patterns)[:1]:
        names = sorted(set(table.column(index)) - {""})
        if node and node.casefold() not in {name.casefold() for name in names}:
            raise InputError(f"{table.where(index)}: no {node!r}. {nearest(node, names)}")
        if node:
            return table.keeping(index, lambda cell: cell.casefold() == node.casefold())
        if len(names) > 1:
            raise InputError(
                f"{table.path}: it has several {what}: {', '.join(names[:30])}. "
                "Choose one with node (--node)."
            )
    return table


def _days_stacked(table: Table) -> Table:
    """PJM's wide layout has a column for each day, and its last row may be the next midnight."""
    check_size(f"{table.path}, day after day", len(table.rows) * (len(table.names) - 1))
    seconds = elapsed_seconds(parse_stamps(table.column(0), table.lines, table.where(0)))
    clocks = [f"{s // 3600:.0f}:{s // 60 % 60:02.0f}:{s % 60:02.0f}" for s in seconds.tolist()]
    whole_days = seconds[0] == 0 and seconds[-1] == DAY_S
    clocks = clocks[:-1] if whole_days else clocks
    rows, columns = Rows(), zip_longest(*(row.cells[1:] for row in table.rows), fillvalue="")
    for name, values in zip_longest(table.names[1:], columns, fillvalue=[""] * len(clocks)):
        day = str(name).removesuffix("T00:00:00")
        for line, clock, value in zip(table.lines, clocks, values, strict=False):
            rows.add(line, [day, clock, value])
    return Table(table.path, table.preamble, ["date", "time", "signal"], rows)


def in_order(table: Table, timeline: Timeline, values: Floats) -> Series:
    """Sort by time. A repeated row is dropped, an empty one first; a contradiction is refused."""
    order = np.lexsort((np.isnan(values), timeline.times_s))
    times_s, values = timeline.times_s[order], values[order]
    repeated = np.diff(times_s) == 0
    if (clash := np.flatnonzero(repeated & (np.abs(np.diff(values)) > 0))).size:
        first, second = (table.lines[order[i]] for i in (clash[0], clash[0] + 1))
        raise InputError(
            f"{table.path}, lines {first} and {second}: two values for one time. "
            "Check the timezone, that the times keep their seconds, "
            "and that the file holds one series."
        )
    keep = np.concatenate([[True], ~repeated])
    if np.isnan(values).all():
        raise InputError(f"{table.path}: the column holds no values.")
    on_change = timeline.on_change and times_s[0] < times_s[-1]
    series = Series(times_s[keep], values[keep], timeline.dated, bool(on_change))
    return series.with_missing(timeline.empty_s)


def note_repeats(table: Table, times_s: Floats, *columns: Floats) -> None:
    """Say so if `first_known` will leave out a value that differs from the one that it keeps."""
    for values in columns:
        known = np.flatnonzero(~np.isnan(values))
        rows = known[np.argsort(times_s[known], kind="stable")]
        clash = np.flatnonzero((np.diff(times_s[rows]) == 0) & (np.diff(values[rows]) != 0))
        if clash.size:
            _log.warning(
                "%s, lines %d and %d: two values for one time; the first is used (%d in all). "
                "If the clocks changed, set timezone (--timezone).",
                *(table.path, *(table.lines[row] for row in rows[clash[0] :][:2]), clash.size),
            )
            return


def first_known(times_s: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Each time once and in order, with the first of its values that is not missing."""
    order = np.lexsort((np.isnan(values), times_s))
    distinct_s, first = np.unique(times_s[order], return_index=True)
    return distinct_s, values[order][first]
