"""A new resident starts afresh."""

import secrets
from collections.abc import Sequence

from sqlalchemy import Engine

from controller.config.keys.interfaces import Residents
from controller.errors import InputError
from db import renames
from db.homes import KnownHomes, load_homes


def move_in(engine: Engine, known: KnownHomes, names: Sequence[str]) -> dict[str, str]:
    """End these homes' links and choices. Returns the names under which their history now is."""
    formers = {}
    with renames.transaction(engine) as connection:
        homes = {home.id: home for home in load_homes(connection)}
        taken = {name for home in homes.values() for name in (home.name, *home.former_names)}
        for name in dict.fromkeys(names):
            if not isinstance(key := known.key(name), int):
                raise InputError(f"{name!r} is a home of another site, which is being driven.")
            formers[name] = renames.former_name(connection, homes[key].site, homes[key].name, taken)
            renames.begin_household(connection, homes[key], formers[name])
    return formers


def new_token() -> str:
    return secrets.token_urlsafe(24)


def link_to(section: Residents, token: str) -> str:
    host = f"[{section.host}]" if ":" in section.host else section.host
    base = (section.url or f"http://{host}:{section.port}").rstrip("/")
    return f"{base}/home/{token}"
