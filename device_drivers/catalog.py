"""Find a profile by name or path, and apply its variants."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from device_drivers.profile import Profile
from device_drivers.schema import explain, nearest
from device_drivers.text_files import InputError, read_toml

_BUILT_IN = Path(__file__).parent / "profiles"
_IMPLICIT_VARIANTS = ("heating", "fahrenheit")


def built_in_profiles() -> list[str]:
    """The names of the profiles that ship with the package."""
    return sorted(path.stem for path in _BUILT_IN.glob("*.toml"))


def load_profile(name: str, folder: Path = Path(), variants: Sequence[str] = ()) -> Profile:
    """Load a built-in profile, or the user's own from a path relative to `folder`.

    The variants `heating` and `fahrenheit` apply where the profile has them; any other must exist.
    """
    if name in built_in_profiles():
        path = _BUILT_IN / f"{name}.toml"
    elif name.lower().endswith(".toml") or (folder / name).is_file():
        path = folder / name
    else:
        raise InputError(
            f"unknown profile {name!r}. {nearest(name, built_in_profiles())} "
            "Your own profile is named by the path of its .toml file."
        )
    data = _read_with_parent(path)
    profile = _validate(data, str(path))
    for variant in variants:
        if variant in profile.variants:
            data = _merge(data, profile.variants[variant])
            profile = _validate(data, f"{path}, variant {variant!r}")
        elif variant not in _IMPLICIT_VARIANTS:
            raise InputError(
                f"profile {name!r} has no variant {variant!r}. {nearest(variant, profile.variants)}"
            )
    return profile


def _read_with_parent(path: Path) -> dict[str, Any]:
    data = {"name": path.stem} | read_toml(path)
    parent = data.pop("extends", None)
    if parent is None:
        return data
    if parent not in built_in_profiles():
        suggestion = nearest(str(parent), built_in_profiles())
        raise InputError(f"{path}: extends: {parent!r} is not a built-in profile. {suggestion}")
    return _merge(_read_with_parent(_BUILT_IN / f"{parent}.toml"), data)


def _merge(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Merge tables key by key. A `values` map is replaced whole, and `false` removes a table."""
    merged = dict(base)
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
        raise InputError(explain(error, where)) from None
