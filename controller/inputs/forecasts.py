"""Forecasts in JSON, as Open-Meteo and the US National Weather Service publish them."""

import json
import re
from collections.abc import Iterator
from datetime import datetime, timedelta, timezone
from pathlib import Path
from typing import Any

import numpy as np

from controller.errors import InputError
from controller.inputs.series import Series, first_known
from controller.inputs.text_files import read_text

_MOST_BYTES = 8 * 2**20
_OURS = re.compile(rb'"(latitude|properties|periods|reason|correlationId)"')
_LENGTH = re.compile(r"P(?:(\d{1,2})D)?(?:T(?:(\d{1,3})H)?(?:\d{1,4}M)?)?")
_Readings = Iterator[tuple[float, float | None, str]]


def is_forecast(path: Path) -> bool:
    """One JSON document, and not JSON lines."""
    try:
        with path.open("rb") as file:
            head = file.read(2**16).removeprefix(b"\xef\xbb\xbf").strip() if path.is_file() else b""
    except (OSError, ValueError):
        return False
    return head.startswith(b"{") and not re.search(rb"}\s*{", head) and bool(_OURS.search(head))


def read_forecast(path: Path) -> Series:
    """In °C."""
    try:
        rows = list(_readings(path, json.loads(read_text(path, _MOST_BYTES))))
        times_s, values = np.array([row[:2] for row in rows], dtype=float).reshape(-1, 2).T
        fahrenheit = [{"C": False, "F": True}[row[2][-1]] for row in rows]
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError, OverflowError):
        raise InputError(
            f"{path}: not a whole forecast of Open-Meteo or of the National Weather Service."
        ) from None
    outdoor_c = np.where(fahrenheit, (values - 32) / 1.8, values)
    if (known := np.abs(outdoor_c) < 70).sum() < 2:
        raise InputError(f"{path}: weather needs at least two temperatures with dates.")
    return Series(*first_known(times_s, np.where(known, outdoor_c, np.nan)), dated=True)


def _readings(path: Path, content: dict[str, Any]) -> _Readings:
    properties = content.get("properties", content)
    if reason := content.get("reason") or content.get("detail"):
        raise InputError(f"{path}: it is the service's refusal: {str(reason)[:200]}")
    if "forecastHourly" in properties:
        raise InputError(f"{path}: the forecast is at {properties['forecastHourly']!r:.200}.")
    if "periods" in properties:
        return _periods(path, properties["periods"])
    return (
        _grid(properties["temperature"])
        if "temperature" in properties
        else _open_meteo(path, content)
    )


def _open_meteo(path: Path, content: dict[str, Any]) -> _Readings:
    """Local times all have one offset, also beyond a change of the clocks."""
    zone = timezone(timedelta(seconds=content.get("utc_offset_seconds", 0)))
    parts = [key for key in ("hourly", "minutely_15") if "temperature_2m" in content.get(key, ())]
    if not parts:
        raise InputError(f"{path}: it has no temperatures. Ask for hourly=temperature_2m.")
    series, unit = content[parts[0]], content[f"{parts[0]}_units"]["temperature_2m"]
    for time, value in zip(series["time"], series["temperature_2m"], strict=True):
        local = isinstance(time, str) and datetime.fromisoformat(time).replace(tzinfo=zone)
        yield local.timestamp() if local else time, value, unit


def _periods(path: Path, periods: list[dict[str, Any]]) -> _Readings:
    for period in periods:
        start_s, value = _epoch_s(period["startTime"]), period["temperature"]
        if _epoch_s(period["endTime"]) - start_s > 3 * 3600:
            raise InputError(f"{path}: it has only highs and lows. Ask for .../forecast/hourly.")
        if isinstance(value, dict):
            yield start_s, value["value"], value["unitCode"]
        else:
            yield start_s, value, period["temperatureUnit"]


def _grid(layer: dict[str, Any]) -> _Readings:
    """Equal hours are joined in one value."""
    for entry in layer["values"][:2000]:
        start, _, length = entry["validTime"].partition("/")
        if not (found := _LENGTH.fullmatch(length)):
            raise ValueError(length)
        days, hours = map(int, found.groups("0"))
        for hour in range(min(max(24 * days + hours, 1), 192)):
            yield _epoch_s(start) + 3600 * hour, entry["value"], layer["uom"]


def _epoch_s(text: str) -> float:
    if (moment := datetime.fromisoformat(text)).tzinfo is None:
        raise ValueError(text)
    return moment.timestamp()
