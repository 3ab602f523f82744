"""The objects of OpenADR 3.0 and 3.1, as far as they are read. What else they hold is ignored."""

import math
from datetime import UTC, datetime, timedelta
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, TypeAdapter, model_validator
from pydantic.alias_generators import to_camel

from controller.grid.orders import NOT_SUPPORTED, RefusedError

NOW = -math.inf
"""The start `0001-01-01`."""
_FOR_EVER = timedelta(days=100 * 365)
_DURATIONS = TypeAdapter(timedelta)
_KILO = {"W": 1e-3, "KW": 1.0, "MW": 1e3}


def _start_s(text: object) -> float:
    """A time without a zone is in UTC."""
    if str(text).startswith("0001-01-01"):
        return NOW
    try:
        moment = datetime.fromisoformat(str(text).upper())
    except ValueError:
        raise ValueError(f"{text!r:.40} is no time such as 2026-07-15T21:00:00Z") from None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _seconds(text: object) -> float:
    """`P9999Y` is infinite."""
    try:
        duration = _DURATIONS.validate_python(text if "P" in str(text) else None)
    except ValueError:
        raise ValueError(f"{text!r:.40} is no duration such as PT1H30M") from None
    return math.inf if duration >= _FOR_EVER else duration.total_seconds()


Seconds = Annotated[float, BeforeValidator(_seconds)]
Length = Annotated[Seconds, Field(ge=0)]
Count = Annotated[int, Field(ge=-1, lt=2**31)]


class _Object(BaseModel):
    model_config = ConfigDict(frozen=True, alias_generator=to_camel, coerce_numbers_to_str=True)

    @model_validator(mode="before")
    @classmethod
    def _null_is_absent(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            raise ValueError("must be a JSON object")
        return {key: value for key, value in data.items() if value is not None}


class Values(_Object):
    type: str
    values: list[Any]


Target = str | Values
"""A name in 3.1, and names of one type in 3.0."""


class Period(_Object):
    start: Annotated[float, BeforeValidator(_start_s)] | None = None
    duration: Length | None = None
    randomize_start: Seconds | None = None


class Interval(_Object):
    id: int = 0
    interval_period: Period = Period()
    payloads: list[Values] = []


class PayloadDescriptor(_Object):
    payload_type: str
    units: str | None = None
    currency: str = ""


class ReportDescriptor(_Object):
    payload_type: str
    reading_type: str | None = None
    units: str | None = None
    targets: list[Target] = []
    aggregate: bool = False
    start_interval: Count = -1
    num_intervals: Count = -1
    historical: bool = True
    frequency: Count = -1
    repeat: Count = 1


class Event(_Object):
    """Its `report_descriptors` are read one by one, lest a bad one void a limit."""

    id: str = Field(min_length=1, max_length=128)
    program_id: str = Field("", alias="programID")
    priority: int | None = None
    duration: Length | None = None
    targets: list[Target] = []
    payload_descriptors: list[PayloadDescriptor] = []
    report_descriptors: list[Any] = []
    interval_period: Period = Period()
    intervals: list[Interval] = []


def kw_per_unit(units: str, length_s: float) -> float:
    """An energy is spread over `length_s`."""
    power = units.upper().removesuffix("H")
    if power not in _KILO:
        raise RefusedError(f"{units!r:.20} is neither real power nor real energy", NOT_SUPPORTED)
    if power == units.upper():
        return _KILO[power]
    if math.isinf(length_s):
        raise RefusedError("an energy cannot be spread over an interval without an end")
    return _KILO[power] * 3600 / length_s
