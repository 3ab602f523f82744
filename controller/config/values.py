"""The kinds of value that the keys of `site.toml` take."""

import difflib
from datetime import date, datetime, time
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, BeforeValidator, Field

from controller.config.degrees import Difference, Temperature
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
Band = Annotated[Difference, Field(gt=0, le=5)]
Offset = Annotated[Difference, Field(ge=0, le=5)]
RoomTemperature = Annotated[Temperature, Field(ge=5, le=40)]
QuietHours = Annotated[list[time], Field(min_length=2, max_length=2)]
Gap = Annotated[Difference, Field(ge=0.5, le=20)]
Fraction = Annotated[float, Field(ge=0, le=1)]
Span = Annotated[list[Duration], Field(min_length=2, max_length=2)]
Count = Annotated[int, Field(ge=0, le=30_000)]
Load = Literal["cooling", "heating"]
