"""Dates and times as people write them. The order of day and month is decided for a column."""

import functools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo

import numpy as np
from dateutil import parser

from controller.errors import InputError
from controller.inputs.times.clock_changes import offsets_at, to_utc
from device_drivers.types import Floats

DAY_S = 86400
_CLOCK = re.compile(
    r"(?:^|[ T_,]+)(\d{1,4}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))? *(?:([ap])\.?m\.?)?"
    r" *(z|utc|gmt|(?:utc|gmt)?[-+]\d\d(?::?\d\d)?|[a-z]{3,4})?$",
    re.IGNORECASE,
)
_NUMERIC_DATE = re.compile(r"(\d{1,4})([-/.]) ?(\d{1,2})\2 ?(\d{1,4})\.?")
_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2, "est": -5, "edt": -4, "cdt": -5}
_ZONE_HOURS |= {"mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "cst": -6}
_EPOCH = date(1970, 1, 1)


@dataclass(frozen=True, slots=True)
class Stamp:
    """`days` counts from 1970, read month first and day first; None where that is no date."""

    days: tuple[int | None, int | None] | None
    seconds: float
    offset_s: int | None


def parse_stamp(cell: str) -> Stamp | None:
    """A date, a time of day or elapsed time, or both. None if it is none of them."""
    cell = cell.replace("\u202f", " ").replace("\u00a0", " ")
    clock = _CLOCK.search(cell) if len(cell) < 60 else None
    if clock is None:
        days = _parse_date(cell)
        return Stamp(days, 0.0, None) if days else None
    hours, minutes, seconds, half, zone = clock.groups()
    hour = int(hours) % 12 + (12 if half.lower() == "p" else 0) if half else int(hours)
    total_s = 3600 * hour + 60 * int(minutes) + float((seconds or "0").replace(",", "."))
    days = _parse_date(cell[: clock.start()]) if clock.start() else None
    offset_s = _parse_offset(zone.lower()) if zone else None
    if (clock.start() and (days is None or total_s > DAY_S)) or (zone and offset_s is None):
        return None
    return Stamp(days, total_s, offset_s)


def _parse_offset(zone: str) -> int | None:
    if zone in _ZONE_HOURS:
        return 3600 * _ZONE_HOURS[zone]
    digits = re.sub(r"\D", "", zone)
    if not digits:
        return None
    return (-1 if "-" in zone else 1) * (3600 * int(digits[:2]) + 60 * int(digits[2:] or 0))


def _day(year: int, month: int, day: int) -> int | None:
    try:
        return (date(year + 2000 if year < 100 else year, month, day) - _EPOCH).days
    except ValueError:
        return None


@functools.lru_cache(maxsize=4096)
def _parse_date(text: str) -> tuple[int | None, int | None] | None:
    if match := _NUMERIC_DATE.fullmatch(text):
        first, second, third = int(match[1]), int(match[3]), int(match[4])
        if len(match[1]) == 4:
            days = (_day(first, second, third),) * 2
        elif match[2] == ".":
            days = (_day(third, second, first),) * 2
        else:
            days = (_day(third, first, second), _day(third, second, first))
        return None if days == (None, None) else days
    if len(text) > 40 or not re.search(r"[A-Za-z]{3}", text) or len(re.findall(r"\d+", text)) != 2:
        return None
    try:
        named = (parser.parse(text, dayfirst=not text[:4].isdecimal()).date() - _EPOCH).days
    except (ValueError, OverflowError):
        return None
    return named, named


def parse_stamps(cells: Sequence[str], lines: Sequence[int], where: str) -> list[Stamp]:
    stamps: list[Stamp] = []
    for cell, line in zip(cells, lines, strict=True):
        stamp = parse_stamp(cell)
        if stamp is None or (stamps and (stamp.days is None) != (stamps[0].days is None)):
            raise InputError(
                f"{where}, line {line}: {cell[:40]!r} is not a date or time like the others. "
                "Write it like 2026-07-15 14:00:00."
            )
        stamps.append(stamp)
    return stamps


def elapsed_seconds(stamps: Sequence[Stamp]) -> Floats:
    """Times without a date, counted on across midnight in whichever direction they run."""
    seconds = np.array([stamp.seconds for stamp in stamps])
    steps_s = np.diff(seconds)
    one_day = (steps_s >= 0).all() or (steps_s.size > 1 and (steps_s <= 0).all())
    return seconds if one_day or seconds.max() > DAY_S else np.unwrap(seconds, period=DAY_S)


def wall_seconds(stamps: Sequence[Stamp], where: str, day_first: bool | None) -> Floats:
    """What the clock on the wall showed, in seconds since 1970."""
    readings = [[s.days[order] if s.days else None for s in stamps] for order in (0, 1)]
    possible = [np.array(days, dtype=float) for days in readings if None not in days]
    if not possible:
        raise InputError(f"{where}: some dates have the day first and others the month.")
    days: Floats = possible[0]
    if len(possible) == 2 and not np.array_equal(possible[0], possible[1]):
        spans = [float(np.ptp(reading)) for reading in possible]
        if day_first is not None:
            days = possible[day_first]
        elif max(spans) > 10 * min(spans) > 0:
            days = possible[spans[1] < spans[0]]
        else:
            raise InputError(
                f"{where}: its dates could have the day or the month first. "
                "Set day_first = true or false (--day-first, --month-first)."
            )
    return days * DAY_S + np.array([stamp.seconds for stamp in stamps], dtype=np.float64)


def epoch_seconds(
    stamps: Sequence[Stamp],
    where: str,
    zone: tzinfo | None,
    day_first: bool | None,
    lines: Sequence[int] = (),
    marked: Sequence[bool] = (),
) -> Floats:
    """Dated stamps in UTC. `zone` is needed only if they carry no offset of their own.

    `marked` is true for each row that the file marks as the second pass of a repeated hour.
    """
    wall_s = wall_seconds(stamps, where, day_first)
    offsets_s: Floats = np.array([np.nan if s.offset_s is None else s.offset_s for s in stamps])
    times_s = wall_s - offsets_s
    if local := np.flatnonzero(np.isnan(offsets_s)).tolist():
        if zone is None:
            raise InputError(f"{where}: its times name no zone. Set timezone (--timezone).")
        own_lines = [lines[row] if lines else row + 1 for row in local]
        own_marks = [marked[row] for row in local if marked]
        times_s[local] = to_utc(wall_s[local], zone, own_lines, where, own_marks)
    return times_s


def written_moment(text: str) -> datetime:
    """One date and time as a person typed it. Raises ValueError unless it has one meaning."""
    stamp = parse_stamp(text)
    if not (stamp and stamp.days and (re.search(r"\d{4}", text) or _NUMERIC_DATE.match(text))):
        raise ValueError(f'{text!r} is not a time; write it like "2026-07-15T14:00"')
    zone = None if stamp.offset_s is None else timezone(timedelta(seconds=stamp.offset_s))
    moments = [
        datetime(1970, 1, 1, tzinfo=zone) + timedelta(days, stamp.seconds)
        for days in dict.fromkeys(stamp.days)
        if days is not None
    ]
    if len(moments) > 1:
        raise ValueError(
            f"{text!r} could have the month or the day first; write {_either(moments)}"
        )
    return moments[0]


def _either(moments: Sequence[datetime]) -> str:
    return " or ".join(
        f'"{m.isoformat(timespec="auto" if m.second else "minutes")}"' for m in moments
    )


def timestamp_in(moment: datetime, zone: tzinfo) -> float:
    """UTC seconds. A time that names no zone is in `zone`, where it must occur exactly once."""
    before_s, after_s = offsets_at(moment, zone)
    if moment.tzinfo is None and before_s != after_s:
        fault = "occurs twice" if before_s > after_s else "does not exist"
        meant = [moment.replace(tzinfo=timezone(timedelta(seconds=s))) for s in (before_s, after_s)]
        raise InputError(
            f"{moment:%Y-%m-%d %H:%M} {fault} in {zone}, as the clocks change. "
            f"Add the UTC offset: {_either(meant)}."
        )
    return timestamp_as_stored(moment, zone)


def timestamp_as_stored(moment: datetime, zone: tzinfo) -> float:
    """For a past run's config: at a clock change, the offset before the change applies."""
    return moment.replace(tzinfo=moment.tzinfo or zone).timestamp()


def local_time(epoch_s: float, zone: tzinfo) -> str:
    """For people."""
    return f"{datetime.fromtimestamp(epoch_s, zone):%Y-%m-%d %H:%M %Z}"


def iso(epoch_s: float) -> str:
    return datetime.fromtimestamp(round(epoch_s), UTC).isoformat().replace("+00:00", "Z")
