"""Temperatures as a site's file gives them: a bare number in °C, or a text with its unit.

A difference of "4F" is 2.2 °C, and a temperature of "80F" is 26.7 °C.
"""

import contextlib
import math
import re
import unicodedata
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import PlainSerializer, PlainValidator

from device_drivers.endpoint import Unit, from_celsius, to_celsius

_CELSIUS = re.compile(r"(?P<offset>offset of )?(?P<number>-?\d+(\.\d+)?) °C")
_UNIT = re.compile(r"(?:[°o]|deg(?:rees?|\.)?)? ?(c|celsius|f|fahrenheit)\Z", re.IGNORECASE)
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d{1,2}")
_LONGEST_TEXT = 60


class WithUnit(float):
    """In °C, from a text that named its unit. So it is no °F that was taken for °C."""


class FromFahrenheit(WithUnit):
    """In °C, from a text in °F."""


def unit_typed(value_c: float) -> Unit:
    return "F" if isinstance(value_c, FromFahrenheit) else "C"


def split_unit(text: str) -> tuple[str, Unit | None]:
    """From "80 °F" to ("80", "F")."""
    plain = unicodedata.normalize("NFKC", text.replace("˚", "°")).replace("−", "-").strip()
    if len(plain) > _LONGEST_TEXT or not (found := _UNIT.search(plain)):
        return plain, None
    number = plain[: found.start()].strip()
    if not number[-1:].isdigit() and not number.endswith("."):
        return plain, None
    return number, "F" if found[1][0] in "fF" else "C"


def difference_in(unit: Unit, difference_c: float) -> float:
    return difference_c * 1.8 if unit == "F" else difference_c


def shown_difference(difference_c: float, unit: Unit) -> str:
    """For people, as "4 °F"."""
    return f"{round(difference_in(unit, difference_c), 1):g} °{unit}"


def shown_temperature(temperature_c: float, unit: Unit) -> str:
    """For people, as "80 °F"."""
    return f"{round(from_celsius(temperature_c, unit), 1):g} °{unit}"


def message_in(unit: Unit, message: str) -> str:
    """Messages are written in °C, where a number is a temperature unless it is an offset's."""

    def converted(found: re.Match[str]) -> str:
        if found["offset"]:
            return found["offset"] + shown_difference(float(found["number"]), unit)
        return shown_temperature(float(found["number"]), unit)

    return message if unit == "C" else _CELSIUS.sub(converted, message)


def _number_and_unit(value: Any) -> tuple[float, Unit | None]:
    """The number is NaN if there is none."""
    text, unit = split_unit(value) if isinstance(value, str) else (value, None)
    if unit and _DECIMAL_COMMA.fullmatch(text):
        text = text.replace(",", ".")
    if not isinstance(value, bool):
        with contextlib.suppress(TypeError, ValueError, OverflowError):
            return float(text), unit
    return math.nan, unit


@dataclass(frozen=True)
class Range:
    """What a key takes. With `above_least`, the least itself is refused."""

    least_c: float
    most_c: float
    is_difference: bool = True
    above_least: bool = False

    def __call__(self, value: Any) -> float:
        """In °C. Raises ValueError, in the unit that was typed."""
        number, unit = _number_and_unit(value)
        if not math.isfinite(number):
            examples = '"2F" or "1C"' if self.is_difference else '"80F" or "26.5C"'
            raise ValueError(f"{value!r:.60} is no number of degrees; write it like {examples}")
        value_c = self._in_celsius(number, unit or "C")
        if not self._holds(value_c):
            raise ValueError(self._fault(number, unit))
        if isinstance(value, WithUnit):
            return value
        if unit is None:
            return value_c
        return FromFahrenheit(value_c) if unit == "F" else WithUnit(value_c)

    def _in_celsius(self, number: float, unit: Unit) -> float:
        return number / difference_in(unit, 1.0) if self.is_difference else to_celsius(number, unit)

    def _in(self, unit: Unit, value_c: float) -> float:
        return difference_in(unit, value_c) if self.is_difference else from_celsius(value_c, unit)

    def _holds(self, value_c: float) -> bool:
        if self.above_least and value_c == self.least_c:
            return False
        return self.least_c <= round(value_c, 9) <= self.most_c

    def _fault(self, number: float, unit: Unit | None) -> str:
        least, most = (self._in(unit or "C", end_c) for end_c in (self.least_c, self.most_c))
        allowed = f"from {least:g} to {most:g}"
        if self.above_least:
            allowed = f"greater than {least:g} and at most {most:g}"
        typed = f"{number:g} °{unit}" if unit else f"{number:g} is taken as °C, and"
        fault = f"{typed} is out of range; it must be {allowed} °{unit or 'C'}"
        if unit != "F" and self._holds(self._in_celsius(number, "F")):
            return f'{fault}. If you mean °F, write "{number:g}F"'
        if self.is_difference and number > 15:
            return f"{fault}. This key is a difference, and not a temperature"
        if not self.is_difference and abs(number) < self.least_c:
            return f"{fault}. This key is a temperature, and not a difference"
        return fault


def degrees(
    least_c: float, most_c: float, *, is_difference: bool = True, above_least: bool = False
) -> PlainValidator:
    allowed = Range(least_c, most_c, is_difference, above_least)
    return PlainValidator(allowed.__call__, json_schema_input_type=float | str)


def _setpoint_limit(value: Any) -> float:
    """A bare number above 40 is in °F, and is kept so."""
    number, unit = _number_and_unit(value)
    if unit is None and 40 < number <= 104:
        return number
    return Range(5, 40, is_difference=False)(value)


def _stored_step(step: float) -> float | str:
    """A bare step is in the device's unit, so one in °C is stored as a text that says so."""
    return f"{step!r}C" if isinstance(step, WithUnit) else step


Band = Annotated[float, degrees(0, 5, above_least=True)]
Offset = Annotated[float, degrees(0, 5)]
Shift = Annotated[float, degrees(0, 5, above_least=True)]
Gap = Annotated[float, degrees(0.5, 20)]
Hysteresis = Annotated[float, degrees(0.05, 1.5)]
RoomTemperature = Annotated[float, degrees(5, 40, is_difference=False)]
SetpointLimit = Annotated[float, PlainValidator(_setpoint_limit, float | str)]
DeviceStep = Annotated[Shift, PlainSerializer(_stored_step, when_used="json")]
