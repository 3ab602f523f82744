"""The kinds of value that the keys of `site.toml` take."""

import contextlib
import difflib
import math
from datetime import date, datetime
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator

from controller.inputs.times.stamps import written_moment
from device_drivers.schema import Duration


def check_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        by_lower = {zone.lower(): zone for zone in available_timezones()}
        if name.lower() in by_lower:
            return by_lower[name.lower()]
        close = difflib.get_close_matches(
            name.lower()[:100], [z for z in by_lower if "/" in z], n=1, cutoff=0.87
        )
        example = by_lower[close[0]] if close else "America/Chicago"
        raise ValueError(f"unknown time zone {name!r}. Use a name such as {example!r}.") from None
    return name


def _as_text(value: Any) -> Any:
    return str(value) if type(value) is int else value


def _one_line(text: str) -> str:
    if any(character < " " or character == "\x7f" for character in text):
        raise ValueError(f"{text!r} holds a control character")
    return text


def _share(value: Any) -> float:
    """From "30%" or 0.3."""
    text = str(value).strip()
    try:
        share = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        share = -1.0
    if not 0 < share <= 1:
        raise ValueError(f'{value!r} is not a share; write it like "30%", at most "100%"')
    return share


def _shed(value: Any) -> float | Literal["most"]:
    if isinstance(value, str) and value.strip().lower() == "most":
        return "most"
    with contextlib.suppress(TypeError, ValueError, OverflowError):
        if not isinstance(value, bool) and 0 < float(value) < math.inf:
            return float(value)
    raise ValueError(
        f'give a number of kW above 0, or "most", not {value!r:.60}. For a shift of the '
        'set-points, give offset = "4F" in its place'
    )


def parse_moment(value: Any) -> Any:
    if value is None or isinstance(value, datetime):
        return value
    text = str(value).strip()
    try:
        return datetime.fromisoformat(text.upper() if isinstance(value, str | date) else "")
    except ValueError:
        return written_moment(text)


Name = Annotated[
    str, BeforeValidator(_as_text), Field(min_length=1, max_length=200), AfterValidator(_one_line)
]
Share = Annotated[float, BeforeValidator(_share)]
Moment = Annotated[datetime, BeforeValidator(parse_moment)]
Zone = Annotated[str, AfterValidator(check_zone)]
Period = Annotated[Duration, Field(gt=0)]
Shed = Annotated[float | Literal["most"], PlainValidator(_shed, float | Literal["most"])]
Fraction = Annotated[float, Field(ge=0, le=1)]
Span = Annotated[list[Duration], Field(min_length=2, max_length=2)]
Count = Annotated[int, Field(ge=0, le=30_000)]
Load = Literal["cooling", "heating"]


def with_key(first: str) -> str:
    """The description of a key that shares the row of `first` in the reference."""
    return f"See `{first}`."
