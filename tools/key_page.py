"""The reference of `site.toml`, from the models' descriptions, defaults and types."""

import json
from collections import defaultdict
from collections.abc import Iterator
from datetime import time
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from controller.config.keys.degrees import Range
from controller.config.keys.schema import Config
from controller.config.keys.settlement import DayMatching
from controller.config.keys.simulation import Simulation
from controller.config.keys.values import Share, with_key
from device_drivers.schema import parse_duration
from sim_fallback.options import PlantOptions

INTRODUCTION = """# Configuration

A site is one TOML file; `thermofleet init` writes an example. Paths are relative to it, and an
unknown key is an error. Write durations as `"90s"` or `"1h30m"`, and times as `"2026-07-15T15:30"`
on the site's clock. A time that a clock change skips or repeats needs its UTC offset.

Write temperatures with their unit, as `"4F"` or `"26.5C"`. **A bare number is °C**, whatever `unit`
says, and so is JSON. `check` warns of values that look mistaken. Defaults are in bold."""

_GUIDES = {
    "limits": "[Safety](../design/safety.md#the-residents-agreement)",
    "reference": "[Signals](files.md#signals)",
    "weather": "[Weather](files.md#weather)",
    "devices": "[Devices](devices.md)",
    "groups": "[Transformers](../guides/groups.md)",
    "simulation": "[Simulation](simulation.md)",
    "model": "[Methods](../design/methods.md#the-filter)",
    "policy": "[Strategies](../design/methods.md#strategies)",
    "prices": "[Prices](files.md#prices)",
    "events": "[Events](../guides/events.md)",
    "settlement": "[Baselines](baselines.md)",
    "openadr": "[OpenADR](../guides/openadr.md)",
    "notify": "[Alarms](alarms.md)",
}
_SECONDS = (("d", 86400), ("h", 3600), ("m", 60))
_PARSE_SHARE = get_args(Share)[1].func


def text() -> str:
    parts = [INTRODUCTION]
    first_heading: dict[str, str] = {}
    for name, field in Config.model_fields.items():
        model = _model_in(field)
        assert model is not None
        heading = f"`{_heading(name, field)}`"
        guide = f" See {_GUIDES[name]}." if name in _GUIDES else ""
        lines = []
        repeated: dict[str, list[str]] = defaultdict(list)
        for line, keys in _lines(model).items():
            if first_heading.setdefault(line, heading) == heading:
                lines.append(line)
            else:
                repeated[first_heading[line]] += [f"`{key}`" for key in keys]
        lines += [f"- {', '.join(keys)}: As in {where}." for where, keys in repeated.items()]
        parts += [f"## {heading}", f"{field.description}{guide}", "\n".join(lines)]
        parts += _subtables(name, model)
    return "\n\n".join(parts)


def _heading(name: str, field: FieldInfo) -> str:
    origin = get_origin(field.annotation)
    if origin is list:
        return f"[[{name}]]"
    return f"[{name}.NAME]" if origin is dict else f"[{name}]"


def _subtables(name: str, model: type[BaseModel]) -> Iterator[str]:
    """The day-matching methods share their keys, so only the first lists them."""
    for field in model.model_fields.values():
        if (inner := _model_in(field)) is None:
            continue
        yield f"### `[{name}.{field.alias}]`"
        if inner is DayMatching or not issubclass(inner, DayMatching):
            yield "\n".join(_lines(inner))
            continue
        changes = [
            f"`{key}` {_value(changed.default, changed)}"
            if changed.default is not None
            else f"no limit on `{key}`"
            for key, changed in inner.model_fields.items()
            if changed.default != DayMatching.model_fields[key].default
        ]
        yield f"The same keys, with {', '.join(changes)}."


def _lines(model: type[BaseModel]) -> dict[str, list[str]]:
    """A line for each description, with the keys that share it."""
    fields = {key: field for key, field in model.model_fields.items() if not _model_in(field)}
    shared = {with_key(key): field.description for key, field in fields.items()}
    keys_by_meaning = defaultdict(list)
    for key, field in fields.items():
        meaning = shared.get(field.description or "", field.description)
        if not meaning:
            raise ValueError(f"{model.__name__}.{key} needs a description")
        keys_by_meaning[meaning].append(key)
    return {
        f"- {', '.join(_with_default(model, key) for key in keys)}: {meaning}": keys
        for meaning, keys in keys_by_meaning.items()
    }


def _with_default(model: type[BaseModel], key: str) -> str:
    """The key, its default, and the other words that it takes."""
    field, notes = model.model_fields[key], []
    if field.is_required():
        notes = ["required"]
    elif field.default not in (None, [], {}):
        notes = [f"**{_value(field.default, field)}**"]
    elif model is Simulation and key not in ("step", "odd_traits"):
        notes = _plant_default(key, field)
    if key not in ("odd_traits", "shed_kw"):
        notes += [f'"{word}"' for word in _choices(field) if word != field.default]
    return f"`{key}` ({', '.join(notes)})" if notes else f"`{key}`"


def _plant_default(key: str, field: FieldInfo) -> list[str]:
    """Keys that are left out of `[simulation]` take the plant's options."""
    usual, street = PlantOptions.of("realistic"), PlantOptions.of("street")
    for option in (key, f"{key}_s", f"{key}_c"):
        if hasattr(usual, option):
            first, second = (_value(getattr(plant, option), field) for plant in (usual, street))
            return [f"**{first}**"] if first == second else [f"**{first}**", f"street {second}"]
    return []


def _value(value: Any, field: FieldInfo) -> str:
    """As it would be typed, with its unit."""
    if isinstance(value, list | tuple):
        return f"[{', '.join(_value(item, field) for item in value)}]"
    if isinstance(value, time):
        return f'"{value:%H:%M}"'
    if isinstance(value, bool | str):
        return json.dumps(value)
    parsers = [getattr(part, "func", None) for part in _type_parts(field)]
    if parse_duration in parsers:
        return f'"{duration(value)}"'
    if _PARSE_SHARE in parsers:
        return f'"{value:.0%}"'
    if any(isinstance(getattr(parser, "__self__", None), Range) for parser in parsers):
        return f'"{value:g}C"'
    return f"{round(value, 3):g}"


def duration(seconds: float) -> str:
    for unit, size in _SECONDS:
        if seconds >= size and seconds % size == 0:
            return f"{seconds / size:g}{unit}"
    return f"{seconds:g}s"


def _type_parts(field: FieldInfo) -> list[Any]:
    """The field's type, the types within it, and their validators."""
    parts = [field.annotation, *field.metadata]
    for part in parts:
        if get_origin(part) is not Literal:
            parts += get_args(part)
    return [part for part in parts if get_origin(part) is not Annotated]


def _choices(field: FieldInfo) -> list[str]:
    literals = [part for part in _type_parts(field) if get_origin(part) is Literal]
    return [word for literal in literals for word in get_args(literal)]


def _model_in(field: FieldInfo) -> type[BaseModel] | None:
    for part in _type_parts(field):
        if isinstance(part, type) and issubclass(part, BaseModel):
            return part
    return None
