"""The two times of day between which no shift is in force."""

import re
import unicodedata
from datetime import time
from typing import Annotated, Any

from pydantic import BeforeValidator

_EXAMPLE = '["22:00", "07:00"] or "10pm-7am"'
_BETWEEN = re.compile(r"[-–—−]|\bto\b|\buntil\b")
_CLOCK = re.compile(r"(\d{1,2})(?::([0-5]\d)(?::([0-5]\d))?)? ?(?:([ap])\.? ?m\.?)?")
_ZONED = re.compile(r".*[\dm] ?(z|utc|gmt|[a-z]{1,3}[sde]t|[-+]\d\d(:?\d\d)?)")
_NAMED = {"midnight": time(0), "noon": time(12), "24:00": time(0), "24:00:00": time(0)}
_LONGEST_TEXT = 60


def _plain(value: Any) -> str:
    return " ".join(unicodedata.normalize("NFKC", str(value)[:_LONGEST_TEXT]).lower().split())


def _time_of_day(value: Any) -> time:
    text = _plain(value.replace(microsecond=0) if isinstance(value, time) else value)
    if text in _NAMED:
        return _NAMED[text]
    if _ZONED.fullmatch(text):
        raise ValueError(f"{str(value)!r:.60} names a zone; leave it out, as site.timezone applies")
    if found := _CLOCK.fullmatch(text):
        hour, minute, second = (int(part or 0) for part in found.groups()[:3])
        half = found[4]
        if half and 1 <= hour <= 12:
            return time(hour % 12 + (12 if half == "p" else 0), minute, second)
        if not half and found[2] is None:
            raise ValueError(f"{text} is a bare number; write times like {_EXAMPLE}")
        if not half and hour < 24:
            return time(hour, minute, second)
    raise ValueError(f"{str(value)!r:.60} is no time of day; write times like {_EXAMPLE}")


def _quiet_hours(value: Any) -> list[time]:
    ends = _BETWEEN.split(_plain(value)) if isinstance(value, str) else value
    if not isinstance(ends, list | tuple) or len(ends) != 2:
        raise ValueError(f"give the start and the end, with no zone, like {_EXAMPLE}")
    start, end = map(_time_of_day, ends)
    if start == end:
        raise ValueError(
            f"both times are {start:%H:%M}, which could mean never or always. Give two different "
            "times; to leave a home alone, opt it out"
        )
    return [start, end]


QuietHours = Annotated[list[time], BeforeValidator(_quiet_hours)]
