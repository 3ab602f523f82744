"""A utility's files of many homes, with each meter kept apart."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from controller.errors import InputError
from controller.inputs.meters.channels import Channel, by_meter
from controller.inputs.meters.green_button import green_button_table, is_xml
from controller.inputs.meters.intervals import powers_of
from controller.inputs.meters.layouts import clock_columns, interval_table, tidied
from controller.inputs.meters.units import unit_named
from controller.inputs.series import Series
from controller.inputs.tables.cells import MISSING
from controller.inputs.tables.table import Table, read_rows
from controller.inputs.times.stamps import parse_stamp
from controller.inputs.times.timeline import ReadOptions
from device_drivers.types import Floats

_MOST_READINGS = 100_000_000
_TITLE_ROWS = 40


@dataclass(frozen=True)
class ReadMeters:
    """Each meter's mean kW by its id, as a series from each file that has it."""

    meters: dict[str, list[Series]]
    notes: list[str]


@dataclass(frozen=True)
class HomeLoads:
    """Mean kW of each home (rows) in each step from `start_s`, with NaN for unknown. `coarsest` is
    the series of a meter with the longest intervals."""

    start_s: float
    step_s: float
    kw: Floats
    coarsest: Series

    @property
    def size(self) -> int:
        return len(self.kw)

    @property
    def end_s(self) -> float:
        return self.start_s + self.step_s * int(self.kw.shape[1])

    def interval_start_s(self, time_s: float) -> float:
        """Of the longest interval that holds this time."""
        return time_s - (time_s - float(self.coarsest.times_s[0])) % self.coarsest.step_s

    def mean_kw(self, start_s: float, end_s: float) -> Floats:
        """NaN for a home with a gap anywhere in the span."""
        if not self.start_s <= start_s < end_s <= self.end_s:
            return np.full(self.size, np.nan)
        first, last = ((time_s - self.start_s) / self.step_s for time_s in (start_s, end_s))
        edges = np.arange(math.floor(first), math.ceil(last) + 1)
        weights = np.diff(edges.clip(first, last)) / (last - first)
        return np.asarray(self.kw[:, edges[0] : edges[-1]] @ weights)


def read_each_meter(paths: Sequence[Path], options: ReadOptions) -> ReadMeters:
    """`options.column` chooses among a meter's columns or channels. Raises InputError."""
    meters: dict[str, list[Series]] = {}
    notes: list[str] = []
    options = replace(options, unit=unit_named(options.unit))
    for path in paths:
        table = _table(path, options, notes)
        clock = clock_columns(table)
        channels = by_meter(table, clock, options.column)
        if empty := [name for name, channel in channels.items() if not _has_readings(channel)]:
            notes.append(f"{path.name} has no readings of {', '.join(empty)}.")
        names = [name for name in channels if name not in empty]
        if not names:
            raise InputError(f"{path}: it has no meter with two readings or more.")
        powers = powers_of([channels[name] for name in names], clock, options, notes)
        for name, power in zip(names, powers, strict=True):
            meters.setdefault(name, []).append(power)
    return ReadMeters(meters, list(dict.fromkeys(notes)))


def on_one_grid(homes: Sequence[Sequence[Series]], path: Path) -> HomeLoads:
    """Where two of a home's series have a reading, the later counts, as a correction would."""
    every = [series for home in homes for series in home]
    start_s = min(float(series.times_s[0]) for series in every)
    step_s = math.gcd(
        *(round(series.step_s) for series in every),
        *(round(series.times_s[0] - start_s) for series in every),
    )
    steps = round((max(series.end_s for series in every) - start_s) / step_s)
    if steps * len(homes) > _MOST_READINGS:
        raise InputError(
            f"{path}: {len(homes)} meters over {steps:,} steps of {step_s} s are too many "
            "readings. Check its dates, or export a shorter time or longer intervals."
        )
    kw, times_s = (
        np.full((len(homes), steps), np.nan),
        start_s + step_s * np.arange(steps, dtype=float),
    )
    for row, home in enumerate(homes):
        for series in home:
            read_kw = series.held(times_s)
            kw[row] = np.where(np.isnan(read_kw), kw[row], read_kw)
    return HomeLoads(start_s, float(step_s), kw, max(every, key=lambda series: series.step_s))


def _table(path: Path, options: ReadOptions, notes: list[str]) -> Table:
    if is_xml(path):
        return green_button_table(path, notes)
    rows = read_rows(path, names_matter=True)
    # Meters' numbers as the columns' names would look like a row of readings.
    for at, row in enumerate(rows[:_TITLE_ROWS]):
        is_header = re.search(r"(?i)date|time|start|end", row.cells[0]) and row.cells[2:]
        if is_header and all(re.fullmatch(r"\d{4,}", cell) for cell in row.cells[2:]):
            body = rows[at + 1 :].without(row.cells)
            if body and parse_stamp(body[0].cells[0]):
                titles = " ".join(cell for title in rows[:at] for cell in title.cells)
                return tidied(Table(path, list(rows[:at]), row.cells, body, titles))
    return tidied(interval_table(path, rows, options, notes))


def _has_readings(channel: Channel) -> bool:
    """A damaged cell counts, so that it is reported with its line."""
    cells = channel.table.column(channel.index)
    return len(cells) > 1 and any(
        cell.lower() not in MISSING and not re.fullmatch(r"\?|-9{3,5}(\.0*)?", cell)
        for cell in cells
    )
