"""The arguments of the public functions, which are checked as strictly as a site's file."""

import functools
import inspect
import os
from collections.abc import Callable
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Any, ParamSpec, TypeVar
from zoneinfo import ZoneInfo

from pydantic import PlainValidator, SkipValidation, ValidationError, validate_call

from controller.config.keys.values import check_zone
from controller.config.site import Site, load_site
from controller.errors import InputError
from device_drivers.schema import explain, parse_duration

_P = ParamSpec("_P")
_R = TypeVar("_R")


def _seconds(value: Any) -> float:
    value = value.total_seconds() if isinstance(value, timedelta) else value
    if (seconds := parse_duration(value)) <= 0:
        raise ValueError("it must be longer than zero")
    return seconds


def _path(value: Any) -> Path:
    value = value.path if isinstance(value, Site) else value
    if not isinstance(value, str | os.PathLike):
        raise ValueError(f"{value!r:.60} is not the name of a file")
    return Path(value)


Time = Annotated[float | str, PlainValidator(_seconds)]
File = Annotated[str | Path, PlainValidator(_path)]
SiteOrFile = SkipValidation[Site | str | Path]


def checked(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Hold a function's arguments to their annotations, or raise InputError."""
    signature = inspect.signature(function)
    validated: Any = validate_call(config={"arbitrary_types_allowed": True})(function)

    @functools.wraps(function)
    def call(*positional: _P.args, **named: _P.kwargs) -> _R:
        try:
            result: _R = validated(**signature.bind(*positional, **named).arguments)
        except ValidationError as error:
            raise InputError(explain(error, "")) from None
        return result

    return call


def as_site(site: Site | str | Path) -> Site:
    return site if isinstance(site, Site) else load_site(site)


def zone_named(name: str | None) -> ZoneInfo | None:
    try:
        return ZoneInfo(check_zone(name)) if name else None
    except ValueError as error:
        raise InputError(f"timezone: {error}") from None


def writable(name: str | Path | None) -> Path | None:
    """Refuse an output path before any work is done."""
    if name is None:
        return None
    if (path := Path(name)).is_dir():
        raise InputError(f"{path}: is a folder. Give the name of a file.")
    if not path.parent.is_dir():
        raise InputError(f"{path}: its folder does not exist.")
    if path.suffix.lower() in (".toml", ".db"):
        raise InputError(f"{path}: this would overwrite a config or database. Choose another name.")
    return path
