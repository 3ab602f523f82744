"""Find a profile by name or path, and apply its variants."""

import tomllib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from device_drivers.profiles.profile import Profile
from device_drivers.schema import explain, nearest

_BUILT_IN = {path.stem: path for path in Path(__file__).parent.glob("*/*.toml")}
_IMPLICIT_VARIANTS = ("heating", "fahrenheit")
_PLACE = {"table", "address", "topic", "key"}


def built_in_profiles() -> list[str]:
    """The names of the profiles that ship with the package."""
    return sorted(_BUILT_IN)


def _read_plain(path: Path) -> dict[str, Any]:
    return tomllib.loads(path.read_text(encoding="utf-8"))


def load_profile(
    name: str,
    folder: Path = Path(),
    variants: Sequence[str] = (),
    read: Callable[[Path], dict[str, Any]] = _read_plain,
) -> Profile:
    """Load a built-in profile, or `read` the user's own from a path relative to `folder`.

    The variants `heating` and `fahrenheit` apply where the profile has them; any other must exist.
    Raises ValueError.
    """
    if name in built_in_profiles():
        path = _BUILT_IN[name]
    elif name.lower().endswith(".toml") or (folder / name).is_file():
        path = folder / name
    else:
        raise ValueError(
            f"unknown profile {name!r}. {nearest(name, built_in_profiles())} "
            "Your own profile is named by the path of its .toml file."
        )
    data = _with_parent(path, read(path))
    profile = _validate(data, str(path))
    for variant in variants:
        if variant in profile.variants:
            data = _merge(data, profile.variants[variant])
            profile = _validate(data, f"{path}, variant {variant!r}")
        elif variant not in _IMPLICIT_VARIANTS:
            raise ValueError(
                f"profile {name!r} has no variant {variant!r}. {nearest(variant, profile.variants)}"
            )
    return profile


def _with_parent(path: Path, data: dict[str, Any]) -> dict[str, Any]:
    data = {"name": path.stem} | data
    parent = data.pop("extends", None)
    if parent is None:
        return data
    if parent not in built_in_profiles():
        suggestion = nearest(str(parent), built_in_profiles())
        raise ValueError(f"{path}: extends: {parent!r} is not a built-in profile. {suggestion}")
    parent_path = _BUILT_IN[parent]
    return _merge(_with_parent(parent_path, _read_plain(parent_path)), data)


def _merge(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Merge tables key by key. A `values` map is replaced whole, and `false` removes a table."""
    merged = dict(base)
    if base.keys() & _PLACE and any(
        changes[key] != base.get(key) for key in changes.keys() & _PLACE
    ):
        # A point that is read elsewhere is no longer written where it was.
        merged.pop("write", None)
    for key, change in changes.items():
        if change is False and isinstance(base.get(key), dict):
            del merged[key]
        elif isinstance(change, dict) and isinstance(base.get(key), dict) and key != "values":
            merged[key] = _merge(base[key], change)
        else:
            merged[key] = change
    return merged


def _validate(data: dict[str, Any], where: str) -> Profile:
    try:
        return Profile.model_validate(data)
    except ValidationError as error:
        raise ValueError(explain(error, where)) from None
