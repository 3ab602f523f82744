"""Outdoor temperature from an EnergyPlus weather (EPW) file."""

from dataclasses import dataclass
from datetime import UTC, date, datetime
from pathlib import Path

import numpy as np

from controller.inputs.cells import parse_numbers
from controller.inputs.stamps import DAY_S
from controller.inputs.table import Row, read_rows
from device_drivers.text_files import InputError
from device_drivers.types import Floats

_YEAR_S = 365 * DAY_S
_LONGEST_GAP_S = 6 * 3600
_DRY_BULB, _ZONE = 6, 8


@dataclass(frozen=True)
class TypicalYear:
    """Temperatures by the second of a 365-day year, in the station's standard time."""

    seconds: Floats
    outdoor_c: Floats
    utc_offset_s: float

    def at(self, epoch_s: float) -> float:
        """Interpolated; NaN in a gap of the file."""
        local = datetime.fromtimestamp(epoch_s + self.utc_offset_s, UTC)
        second = _day_of_year(local.month, local.day) * DAY_S + local.timestamp() % DAY_S
        after = int(np.searchsorted(self.seconds, second))
        start_s, end_s = self.seconds[after - 1], self.seconds[after % self.seconds.size]
        span_s = (end_s - start_s) % _YEAR_S
        if not 0 < span_s <= _LONGEST_GAP_S:
            return np.nan
        start_c, end_c = self.outdoor_c[after - 1], self.outdoor_c[after % self.seconds.size]
        return float(start_c + (end_c - start_c) * ((second - start_s) % _YEAR_S) / span_s)


def _day_of_year(month: int, day: int) -> int:
    return (date(2001, month, 28 if (month, day) == (2, 29) else day) - date(2001, 1, 1)).days


def read_epw(path: Path) -> TypicalYear:
    rows = read_rows(path)
    location = next((row for row in rows[:10] if row.cells[0].upper() == "LOCATION"), None)
    if location is None or len(location.cells) <= _ZONE:
        raise InputError(f"{path}: not an EPW file, which begins with a LOCATION line.")
    zone_h = parse_numbers([location.cells[_ZONE]], [location.line], str(path), small=True)[0]
    if not -12 <= zone_h <= 14:
        raise InputError(f"{path}, line {location.line}: the time zone must be -12 to 14 hours.")
    body = [row for row in rows if row.cells[0].isdecimal() and row.cells[1:3] != ["2", "29"]]
    seconds = np.array([_second_of(path, row) for row in body], dtype=float)
    cells = [row.cells[_DRY_BULB] for row in body]
    outdoor_c = parse_numbers(cells, [row.line for row in body], str(path), small=True)
    known = np.abs(outdoor_c) < 70  # The format writes 99.9 for missing.
    if known.sum() < 2:
        raise InputError(f"{path}: it holds no dry-bulb temperatures.")
    seconds, first = np.unique(seconds[known], return_index=True)
    return TypicalYear(seconds, outdoor_c[known][first], 3600 * float(zone_h))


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
