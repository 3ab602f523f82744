"""Outdoor temperature: typical years (EPW, TMY3) and dated tables (NOAA, Open-Meteo, plain)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, timedelta, timezone
from functools import cached_property
from pathlib import Path

import numpy as np

from controller.errors import InputError
from controller.inputs.forecasts import is_forecast, read_forecast
from controller.inputs.history import one_entity
from controller.inputs.series import Series, first_known, note_repeats, one_node, value_column
from controller.inputs.tables.cells import is_number, parse_numbers
from controller.inputs.tables.rows import Row, Rows
from controller.inputs.tables.table import Table, read_rows, table_from
from controller.inputs.temperatures import OUTDOOR_NAMES, celsius_column
from controller.inputs.times.stamps import DAY_S, parse_stamps, wall_seconds
from controller.inputs.times.timeline import ReadOptions, read_timeline, standard_time, time_columns
from device_drivers.types import Floats

_YEAR_S = 365 * DAY_S
_LONGEST_GAP_S = 6 * 3600
_LONGEST_HOLD_S = 3600
_STATION_NAMES = (
    r"^station( id| name)?$|^sensor (id|name)$|^entity( id)?$",
    r"^(location( id| name)?|city( name)?)$",
)
_DRY_BULB, _ZONE = 6, 8


@dataclass(frozen=True)
class TypicalYear:
    """Temperatures by the second of a 365-day year, in the station's standard time."""

    seconds: Floats
    outdoor_c: Floats
    utc_offset_s: float

    @cached_property
    def _three_years(self) -> "DatedWeather":
        seconds = np.concatenate([self.seconds + shift for shift in (-_YEAR_S, 0, _YEAR_S)])
        return DatedWeather(Series(seconds, np.tile(self.outdoor_c, 3)))

    def at(self, epoch_s: float) -> float:
        """Interpolated; NaN in a gap of the file."""
        local = datetime.fromtimestamp(epoch_s + self.utc_offset_s, UTC)
        second = _day_of_year(local.month, local.day) * DAY_S + local.timestamp() % DAY_S
        return self._three_years.at(second)


def _day_of_year(month: int, day: int) -> int:
    return (date(2001, month, 28 if (month, day) == (2, 29) else day) - date(2001, 1, 1)).days


@dataclass(frozen=True)
class DatedWeather:
    """`series` is as read, with NaN for the rows that hold nothing."""

    series: Series

    @cached_property
    def _known(self) -> Series:
        series, values = self.series, self.series.values
        if series.on_change:  # A value is known up to the moment at which it goes missing.
            values = np.where(np.isnan(values), np.append(np.nan, values[:-1]), values)
        return Series(series.times_s[~np.isnan(values)], values[~np.isnan(values)])

    def at(self, epoch_s: float) -> float:
        """Interpolated; NaN outside the file and in long gaps, but for a step after a reading."""
        if self.series.on_change and not np.isnan(held := self.series.held(np.array([epoch_s]))[0]):
            return float(held)
        times_s, values = self._known.times_s, self._known.values
        at = int(np.searchsorted(times_s, epoch_s, side="right")) - 1
        if at < 0:
            return np.nan
        if at + 1 < times_s.size and times_s[at + 1] - times_s[at] <= _LONGEST_GAP_S:
            return float(np.interp(epoch_s, times_s[at : at + 2], values[at : at + 2]))
        step_s = self.series.step_s
        hold_s = step_s if step_s <= _LONGEST_GAP_S else _LONGEST_HOLD_S
        return float(values[at]) if epoch_s < times_s[at] + hold_s else np.nan


Weather = TypicalYear | DatedWeather


def read_weather(path: Path, options: ReadOptions) -> Weather:
    if is_forecast(path):
        return DatedWeather(read_forecast(path))
    return weather_from(path, read_rows(path), options)


def is_epw(rows: Sequence[Row]) -> bool:
    return any(row.cells[0].upper() == "LOCATION" and len(row.cells) > _ZONE for row in rows[:10])


def weather_from(path: Path, rows: Sequence[Row], options: ReadOptions) -> Weather:
    if is_epw(rows):
        return _epw(path, rows)
    table, options = one_entity(table_from(path, rows), options)
    table = one_node(table, _STATION_NAMES, options.node, "stations")
    found = table.first(*OUTDOOR_NAMES, "temp")
    clock = time_columns(table)
    if options.column:
        index = table.find(options.column)
    else:
        index = table.only(found, "temperatures") if found else value_column(table, clock)
    if table.matching(r"^etr \(w") and table.preamble:
        return _tmy3(table, index)
    if table.named(index, "^hourlydrybulb"):
        table = _noaa_readings(table, index)  # Its times are standard time all year.
        zone = options.zone or options.usual_zone
        unit = options.unit or (
            "C"
            if table.matching("^elevation$") and "." in "".join(table.sample(index)[:1])
            else "F"
        )
        options = replace(options, zone=zone and standard_time(zone), unit=unit)
    if len(table.preamble) == 2 and "timezone" in table.preamble[0].cells:
        station = dict(zip(*(row.cells for row in table.preamble), strict=False))
        offset_s = parse_numbers([station.get("utc_offset_seconds", "0")], [2], str(path))[0]
        options = replace(options, zone=timezone(timedelta(seconds=float(np.nan_to_num(offset_s)))))
    timeline = read_timeline(table, clock, options)
    outdoor_c = celsius_column(table, index, options.unit)
    note_repeats(table, timeline.times_s, outdoor_c)
    times_s, outdoor_c = first_known(timeline.times_s, outdoor_c)
    if not timeline.dated or np.isfinite(outdoor_c).sum() < 2:
        raise InputError(f"{path}: weather needs at least two temperatures with dates.")
    return DatedWeather(Series(times_s, outdoor_c, dated=True, on_change=timeline.on_change))


def _noaa_readings(table: Table, index: int) -> Table:
    """Without the summaries of days and months. A value marked as suspect is missing."""
    for kind in table.matching("^report type$")[:1]:
        table = table.keeping(kind, lambda cell: cell not in ("SOD", "SOM"))
    rows = Rows()
    for row, cell in zip(table.rows, table.column(index), strict=True):
        rest = row.cells[index + 1 :]
        rows.add(row.line, row.cells if is_number(cell) else [*row.cells[:index], "", *rest])
    return replace(table, rows=rows)


def _tmy3(table: Table, index: int) -> TypicalYear:
    """Its months come from different years, and its zone stands on the station's line."""
    station = table.preamble[-1]
    stamps = parse_stamps(
        [f"{row.cells[0]} {row.cells[1]}" for row in table.rows], table.lines, str(table.path)
    )
    wall_s = wall_seconds(stamps, str(table.path), None) - 1
    days = [datetime.fromtimestamp(second, UTC) for second in wall_s.tolist()]
    seconds = np.array([_day_of_year(d.month, d.day) for d in days]) * DAY_S + wall_s % DAY_S + 1
    zone_h = parse_numbers([*station.cells, "", "", "", "x"][3:4], [station.line], str(table.path))[
        0
    ]
    return _typical(table.path, seconds, celsius_column(table, index, "C"), zone_h)


def _epw(path: Path, rows: Sequence[Row]) -> TypicalYear:
    location = next(row for row in rows if row.cells[0].upper() == "LOCATION")
    zone_h = parse_numbers([location.cells[_ZONE]], [location.line], str(path), small=True)[0]
    body = [row for row in rows if row.cells[0].isdecimal() and row.cells[1:3] != ["2", "29"]]
    seconds = np.array([_second_of(path, row) for row in body], dtype=float)
    cells = [row.cells[_DRY_BULB] for row in body]
    outdoor_c = parse_numbers(cells, [row.line for row in body], str(path), small=True)
    return _typical(path, seconds, outdoor_c, zone_h)


def _typical(path: Path, seconds: Floats, outdoor_c: Floats, zone_h: float) -> TypicalYear:
    if not -12 <= zone_h <= 14:
        raise InputError(f"{path}: the station's time zone must be -12 to 14 hours.")
    known = np.abs(outdoor_c) < 70  # EPW writes 99.9 for missing.
    if known.sum() < 2:
        raise InputError(f"{path}: it holds no dry-bulb temperatures.")
    seconds, outdoor_c = first_known(seconds, np.where(known, outdoor_c, np.nan))
    return TypicalYear(seconds, outdoor_c, 3600 * float(zone_h))


def _second_of(path: Path, row: Row) -> int:
    """Hour 1 with minute 60, or minute 0, is 01:00."""
    try:
        month, day, hour, minute = map(int, row.cells[1:5])
        if len(row.cells) <= _DRY_BULB or not 1 <= hour <= 24:
            raise ValueError
        return _day_of_year(month, day) * DAY_S + 3600 * (hour - 1) + 60 * (minute or 60)
    except ValueError:
        raise InputError(
            f"{path}, line {row.line}: not an EPW row of year, month, day, hour, minute, "
            "flags and temperature."
        ) from None
