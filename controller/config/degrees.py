"""Temperatures as a site's file gives them: a bare number in °C, or a text with its unit."""

import re
from typing import Annotated, Any

from pydantic import BeforeValidator

_WITH_UNIT = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))\s*°?\s*([CF])", re.IGNORECASE)


def _in_celsius(value: Any, fahrenheit_zero: float) -> Any:
    if not isinstance(value, str) or not (match := _WITH_UNIT.fullmatch(value.strip())):
        return value
    number = float(match[1])
    return number if match[2].upper() == "C" else (number - fahrenheit_zero) / 1.8


Temperature = Annotated[float, BeforeValidator(lambda value: _in_celsius(value, 32.0))]
Difference = Annotated[float, BeforeValidator(lambda value: _in_celsius(value, 0.0))]
