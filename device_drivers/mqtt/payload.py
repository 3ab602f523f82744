"""Parse a payload within fixed limits, and pick values out of it."""

import itertools
import json
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from device_drivers.mqtt.templates import TemplateRefusedError, render
from device_drivers.profiles.mqtt_map import Source
from device_drivers.profiles.readings import Raw

MAX_PAYLOAD_BYTES = 64 * 1024
MAX_DEPTH = 32

_ESCAPE = re.compile(r"\\.", re.DOTALL)
_BRACKET = re.compile(r"[\[\]{}]")


class PayloadError(Exception):
    """A payload is too large, too deep, or not text."""


class AbsentError(Exception):
    """A payload says nothing about the value asked for."""


@dataclass(frozen=True)
class Payload:
    """A message's text, and its parsed form if it is JSON."""

    text: str
    json: Any = None
    is_json: bool = False


def parse(data: bytes, max_bytes: int = MAX_PAYLOAD_BYTES) -> Payload:
    if len(data) > max_bytes:
        raise PayloadError(f"a payload of {len(data)} bytes is over the limit of {max_bytes}")
    try:
        text = data.decode("utf-8-sig").strip()
    except UnicodeDecodeError:
        raise PayloadError("a payload is not UTF-8 text") from None
    if text.count("{") + text.count("[") > MAX_DEPTH and _too_deep(text):
        raise PayloadError(f"a payload is nested deeper than the limit of {MAX_DEPTH}")
    try:
        return Payload(text, json.loads(text), is_json=True)
    except ValueError:
        return Payload(text)


def _too_deep(text: str) -> bool:
    outside_strings = "".join(_ESCAPE.sub("", text).split('"')[::2])
    steps = (1 if match[0] in "[{" else -1 for match in _BRACKET.finditer(outside_strings))
    return any(depth > MAX_DEPTH for depth in itertools.accumulate(steps))


def pick(
    source: Source, payload: Payload, *, combine: Callable[[list[float]], Raw] | None = None
) -> Raw:
    """The raw value at `source`. `combine` makes one of a list of numbers: phases or channels."""
    if source.template:
        return _evaluate(source.template, payload)
    if source.key is None:
        if isinstance(payload.json, dict | list) or not payload.text:
            raise AbsentError
        value = payload.json if payload.is_json else payload.text
        return None if value == "None" else _scalar(value)
    value = payload.json
    for part in source.key.split("."):
        if isinstance(value, dict) and part in value:
            value = value[part]
        elif isinstance(value, list) and part.isdecimal() and int(part) < len(value):
            value = value[int(part)]
        else:
            raise AbsentError
    if (
        combine
        and isinstance(value, list)
        and value
        and all(type(v) in (int, float) for v in value)
    ):
        return combine(value) if all(abs(v) < 1e100 for v in value) else None
    return _scalar(value)


def _scalar(value: Any) -> Raw:
    return value if isinstance(value, str | int | float) else None


def _evaluate(template: str, payload: Payload) -> Raw:
    names = {"value": payload.text} | ({"value_json": payload.json} if payload.is_json else {})
    try:
        text = render(template, names)
    except TemplateRefusedError:
        raise AbsentError from None
    if not text:
        raise AbsentError
    return None if text == "None" else text
