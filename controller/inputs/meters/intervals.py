"""One meter's readings, as mean kW on a regular grid."""

import itertools
import math
import re
from collections import Counter
from dataclasses import replace
from datetime import UTC, datetime, timedelta, tzinfo
from typing import NamedTuple

import numpy as np

from controller.errors import InputError
from controller.inputs.meters.channels import Channel
from controller.inputs.meters.layouts import BEGINS, ENDS, is_clock
from controller.inputs.meters.units import unit_of
from controller.inputs.power_units import UNITS
from controller.inputs.series import Series, in_order
from controller.inputs.tables.cells import parse_numbers
from controller.inputs.tables.table import Table
from controller.inputs.times.spacing import LONGEST_INTERVAL_S
from controller.inputs.times.stamps import DAY_S, parse_stamp
from controller.inputs.times.timeline import ReadOptions, Timeline, read_timeline
from device_drivers.types import Floats

_NO_READING = (-999.0, -9999.0, -99999.0)
_MOST_INTERVALS = 5_000_000


class _Reading(NamedTuple):
    """`how` it was read. `ending` is the guess that its times are ends, if one was needed."""

    power: Series
    how: str
    ending: bool | None


def powers_of(
    channels: list[Channel], clock: list[int], options: ReadOptions, notes: list[str]
) -> list[Series]:
    """Channels that are read alike share one note.

    Where the file does not say whether its times are starts or ends, most of its meters decide:
    one that lacks its first reading would else be read an interval apart from the others.
    """
    read = [_power_of(channel, clock, options, notes) for channel in channels]
    if guesses := Counter(reading.ending for reading in read if reading.ending is not None):
        ending = guesses[True] >= guesses[False]
        for at, channel in enumerate(channels):
            if read[at].ending not in (None, ending):
                read[at] = _power_of(channel, clock, options, notes, ending)
        notes.append(
            f"The times are read as the {'ends' if ending else 'starts'} of the intervals. "
            f"If they are not, name their column {'start' if ending else 'end'!r}."
        )
    hows = [reading.how for reading in read]
    for how, count in Counter(hows).items():
        label = channels[hows.index(how)].label
        notes.append(f"{f'Each of {count} meters' if count > 1 else repr(label)} {how}.")
    return [reading.power for reading in read]


def _power_of(
    channel: Channel,
    clock: list[int],
    options: ReadOptions,
    notes: list[str],
    guess: bool | None = None,
) -> _Reading:
    table, values = channel.table, _readings(channel)
    ending = table.named(clock[-1], f"{ENDS}|^he$") and not table.named(clock[-1], BEGINS)
    by_hour = len(clock) == 2 and not table.mostly(clock[1], is_clock)
    if len(clock) == 2 and not by_hour:
        table = _midnights(table, clock) if ending else table
        table = _renamed(table, clock[1], f"time {table.names[clock[1]]}")
    ending &= not by_hour  # The timeline gives the start of a numbered hour.
    timeline = read_timeline(table, clock, options)
    if not timeline.dated:
        raise InputError(f"{table.path}: its readings need dates, and it has none.")
    times_s, zone = timeline.times_s, options.zone or options.usual_zone or UTC
    step_s, unit = _step_s(table, times_s), unit_of(table, channel.index, options.unit, notes)
    counting = unit.endswith("h") and _is_register(times_s, values)
    if counting:
        how = f"only rises, so it is read as a register of {unit}"
    else:
        if not (ending or by_hour or table.named(clock[-1], BEGINS)):
            if guess is None:
                guess = _ends_days(table, clock, times_s, step_s, zone)
            ending = guess
        how = f"is read as {unit} in intervals of {step_s / 60:g} min"
    times_s = _by_the_old_clock(times_s, zone) - (step_s if ending and not counting else 0.0)
    series = _on_grid(table, times_s, values, step_s)
    values = np.diff(series.values, append=np.nan) if counting else series.values
    per_hour = 3600 / step_s if unit.endswith("h") else 1
    return _Reading(replace(series, values=values * UNITS[unit] * per_hour), how, guess)


def _readings(channel: Channel) -> Floats:
    table, index = channel.table, channel.index
    cells = ["" if cell == "?" else cell for cell in table.column(index)]
    values = parse_numbers(cells, table.lines, table.where(index))
    return np.where(np.isin(values, _NO_READING), np.nan, values)


def _renamed(table: Table, index: int, name: str) -> Table:
    """The timeline takes a column named "hour" for whole hours, whatever it holds."""
    return replace(table, names=[name if i == index else old for i, old in enumerate(table.names)])


def _midnights(table: Table, clock: list[int]) -> Table:
    """A day's last interval may end at 00:00 under that same day's date."""
    if len(clock) < 2:
        return table
    rows, dates, times = list(table.rows), table.column(clock[0]), table.column(clock[1])
    seconds = [stamp.seconds if stamp else math.nan for stamp in map(parse_stamp, times)]
    for at in np.flatnonzero(np.array(seconds) == 0).tolist():
        beside = [n for n in (at - 1, at + 1) if 0 <= n < len(rows) and dates[n] == dates[at]]
        if beside and all(seconds[n] > DAY_S / 2 for n in beside):
            cells = ["24:00" if i == clock[1] else cell for i, cell in enumerate(rows[at].cells)]
            rows[at] = replace(rows[at], cells=cells)
    return replace(table, rows=rows)


def _by_the_old_clock(times_s: Floats, zone: tzinfo) -> Floats:
    """The moment at which summer time ends may be written as 02:00, which then stands twice."""
    times_s = times_s.copy()
    distinct_s, first, counts = np.unique(times_s, return_index=True, return_counts=True)
    for time_s, row in zip(distinct_s[counts == 2], first[counts == 2], strict=True):
        before, then = (datetime.fromtimestamp(at_s, zone) for at_s in (time_s - 1, time_s))
        if before.fold > then.fold and time_s - 3600 not in distinct_s:
            earlier = row if times_s[0] < times_s[-1] else np.flatnonzero(times_s == time_s)[-1]
            times_s[earlier] -= 3600
    return times_s


def _ends_days(
    table: Table, clock: list[int], times_s: Floats, step_s: float, zone: tzinfo
) -> bool:
    """Times that reach 24:00, or run from one step after midnight to midnight, are ends."""
    if any(re.search(r"(^|[ T])24:00", cell) for cell in table.column(clock[-1])):
        return True
    limits = (datetime.fromtimestamp(s, zone) for s in (times_s.min() - step_s, times_s.max()))
    return all((limit.hour, limit.minute) == (0, 0) for limit in limits)


def _is_register(times_s: Floats, values: Floats) -> bool:
    """No load rises for more than a day on end."""
    ordered = values[np.argsort(times_s)]
    rises = np.diff(ordered[~np.isnan(ordered)])
    return bool(
        np.ptp(times_s) > DAY_S and (rises >= 0).all() and 2 * (rises > 0).sum() > rises.size
    )


def _step_s(table: Table, times_s: Floats) -> float:
    """The usual spacing. A long run of another one is a change of interval, and not gaps."""
    distinct_s, rows = np.unique(times_s, return_index=True)
    spans_s = np.diff(distinct_s).round(3)
    spans_s = np.where(spans_s > 55, 60 * (spans_s / 60).round(), spans_s)
    if not spans_s.size:
        raise InputError(f"{table.path}: it has readings for one time only.")
    step_s = float(Counter(spans_s.tolist()).most_common(1)[0][0])
    if not 1 <= step_s <= LONGEST_INTERVAL_S:
        raise InputError(
            f"{table.path}: its times are {timedelta(seconds=step_s)} apart. Baselines need "
            "intervals of a second to an hour, each with its date and its time of day."
        )
    at = 0
    for span_s, run in itertools.groupby(spans_s.tolist()):
        length = len(list(run))
        if span_s != step_s and span_s <= LONGEST_INTERVAL_S and length >= 12:
            raise InputError(
                f"{table.path}, line {table.lines[int(rows[at])]}: the intervals last "
                f"{span_s / 60:g} min from here, and {step_s / 60:g} min elsewhere. Export them at "
                "one length."
            )
        at += length
    return step_s


def _on_grid(table: Table, times_s: Floats, values: Floats, step_s: float) -> Series:
    """Times a little off, as 00:14:59 is, are moved to the grid. NaN fills what is missing."""
    slack_s, round_s = min(60.0, step_s / 5), math.gcd(round(step_s), 900)
    origin_s = float(Counter((times_s % step_s).round(3).tolist()).most_common(1)[0][0])
    if abs(origin_s - (rounded_s := round_s * round(origin_s / round_s))) <= slack_s:
        origin_s = rounded_s
    grid_s = origin_s + step_s * ((times_s - origin_s) / step_s).round()
    if (off := np.flatnonzero(np.abs(times_s - grid_s) > slack_s)).size:
        raise InputError(
            f"{table.path}, line {table.lines[off[0]]}: its time lies between the intervals of "
            f"{step_s / 60:g} min that the other rows have. Export readings at regular intervals."
        )
    if np.ptp(grid_s) / step_s > _MOST_INTERVALS:
        raise InputError(
            f"{table.path}: its times span over {_MOST_INTERVALS:,} intervals. Check the dates on "
            f"lines {table.lines[int(grid_s.argmin())]} and {table.lines[int(grid_s.argmax())]}."
        )
    read = in_order(table, Timeline(grid_s, True), values)
    slots = ((read.times_s - read.times_s[0]) / step_s).round().astype(int)
    whole = np.full(slots[-1] + 1, np.nan)
    whole[slots] = read.values
    return Series(read.times_s[0] + step_s * np.arange(whole.size), whole, dated=True)
