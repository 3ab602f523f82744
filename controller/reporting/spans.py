"""The time that `--from` and `--to` name."""

import math
from zoneinfo import ZoneInfo

from controller.errors import InputError
from controller.inputs.times.stamps import timestamp_in, written_moment


def span_between(start: str | None, end: str | None, zone: ZoneInfo) -> tuple[float, float]:
    """`--from` and `--to` in UTC seconds. An end without a time includes its whole day."""
    from_s = _limit_s("start (--from)", start, "00:00", zone) if start else -math.inf
    to_s = _limit_s("end (--to)", end, "24:00", zone) if end else math.inf
    if to_s <= from_s:
        raise InputError(f"the period from {start} to {end} ends before it starts.")
    return from_s, to_s


def _limit_s(name: str, text: str, usual_time: str, zone: ZoneInfo) -> float:
    try:
        written_moment(text)
        return timestamp_in(written_moment(text if ":" in text else f"{text} {usual_time}"), zone)
    except (ValueError, OverflowError) as error:
        raise InputError(f"{name}: {error}.") from None
