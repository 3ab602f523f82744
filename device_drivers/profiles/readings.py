"""Turn a raw value into a number or a word, by a profile's point, and back."""

import math
from dataclasses import dataclass

from device_drivers.profiles.points import Point

Raw = float | str | bool | None

_NEXT_BEST = {"cooling": "running", "heating": "running", "other": "off", "off": "other"}


@dataclass(frozen=True)
class Reading:
    """A decoded point. `value` is None when unknown; `wire` is what was on the wire.

    `raw` says the same for people.
    """

    value: float | str | None
    raw: str
    wire: Raw = None


def decode(point: Point, raw: Raw) -> float | str | None:
    """The word or scaled number that `raw` stands for. Sentinels are checked before scaling."""
    number = _as_number(raw)
    if raw is None or number in point.missing:
        return None
    if point.values:
        key = str(int(number)) if number is not None and number.is_integer() else str(raw)
        return point.words.get(key.strip().lower(), point.other)
    if number is None or not math.isfinite(number * point.scale):
        return None
    return round(number * point.scale, 9)


def encode(point: Point, value: float | str) -> float | str | None:
    """The raw form of a number or word; None if the point has no way to say it."""
    if not isinstance(value, str):
        return value / point.scale
    if not point.values:
        return 0.0 if value == "idle" else 1.0
    wanted = (value, _NEXT_BEST.get(value))
    return next((raw for word in wanted for raw, w in point.values.items() if w == word), None)


def is_sentinel(point: Point, raw: Raw) -> bool:
    return raw is None or _as_number(raw) in point.missing


def _as_number(raw: Raw) -> float | None:
    if raw is None or isinstance(raw, bool):
        return None
    if isinstance(raw, str) and not (raw.isascii() and "_" not in raw):
        return None
    try:
        number = float(raw)
    except (ValueError, OverflowError):
        return None
    return number if math.isfinite(number) else None
