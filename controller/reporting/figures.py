"""Numbers that may be unknown, and an event's request in words."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from controller.config.keys.degrees import shown_difference
from device_drivers.endpoint import Unit
from device_drivers.types import Floats


def plain(value: float, digits: int = 4) -> float | None:
    """A number for JSON, in which unknown is null."""
    return round(float(value), digits) if math.isfinite(value) else None


def known_mean(values: Floats) -> float:
    known = values[~np.isnan(values)]
    return float(known.mean()) if known.size else math.nan


def known_most(values: Floats) -> float:
    return float(np.fmax.reduce(values, axis=None, initial=np.nan))


def ratio(above: Floats, below: Floats) -> Floats:
    return np.asarray(above / np.where(below > 0, below, np.nan))


def shown_request(event: Mapping[str, Any], unit: Unit) -> str:
    """Of a settled event, whose own `request` is in °C."""
    if event["offset_c"]:
        return f"an offset of {shown_difference(event['offset_c'], unit)}"
    return str(event["request"])
