"""`backup`, `notify` and `residents`. Each may be used while the service runs."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from controller.config.site import Site, database
from controller.errors import InputError
from controller.fleet.households import link_to, move_in, new_token
from controller.fleet.identity import thermostats_of
from controller.service.alerts.recipients import Recipients
from controller.service.restarts.renames import follow_renames, keep_home
from db.backup import back_up
from db.engine import sqlite_path
from db.residents import linked_devices, store_tokens


def backup(site: Site, target: Path) -> dict[str, Any]:
    if (source := sqlite_path(site.database)) and not source.exists():
        raise InputError(f"{source}: there is no database yet.")
    if not target.parent.is_dir():
        raise InputError(f"{target}: its folder does not exist.")
    if target.exists():
        raise InputError(f"{target}: already exists. Give another name.")
    back_up(site.database, target)
    return {"backup": str(target.resolve()), "bytes": target.stat().st_size}


def send_test(site: Site) -> dict[str, Any]:
    body = "This site's alarms and its daily summary will come this way."
    taken = Recipients(site).send(f"thermofleet {site.name}: a test", body)
    return {
        "sent": [name for name, took in taken.items() if took],
        "failed": [name for name, took in taken.items() if not took],
    }


def resident_links(
    site: Site,
    names: Sequence[str],
    *,
    revoke: bool,
    new_resident: bool = False,
    same_home: bool = False,
) -> dict[str, Any]:
    """For the homes that are named, in place of their old ones; or else for all that have none.

    With `new_resident` they start afresh, also on a site that serves no pages. With `same_home`
    they keep their links and all else, although their thermostats are others now.
    """
    section = site.config.residents
    flags = {"--revoke": revoke, "--new-resident": new_resident, "--same-home": same_home}
    given = [flag for flag, is_given in flags.items() if is_given]
    if section is None and not (new_resident or same_home):
        raise InputError(f"{site.path}: it serves no residents' pages. Add a [residents] table.")
    if given and not names:
        raise InputError(f"{given[0]} needs the names of the homes.")
    if same_home and len(given) > 1:
        raise InputError(f"--same-home keeps all that a home has, so {given[0]} cannot go with it.")
    known = list(thermostats_of(site))
    with database(site) as engine:
        revocable = linked_devices(engine, site.name).values() if given == ["--revoke"] else ()
        for name in set(names) - set(known) - set(revocable):
            raise InputError(f"{site.path}: no device is named {name!r}. `check` lists them.")
        if same_home:
            keep_home(site, engine, names)
            return {"links": {}, "revoked": [], "kept": list(names)}
        homes = follow_renames(site, engine)
        linked = set(linked_devices(engine, site.name).values())
        formers = move_in(engine, homes, names) if new_resident else {}
        chosen = names or [name for name in known if name not in linked]
        tokens = {name: new_token() if section and not revoke else None for name in chosen}
        store_tokens(engine, site.name, tokens)
    links = {name: link_to(section, token) for name, token in tokens.items() if token and section}
    result = {"links": links, "revoked": sorted(linked & set(tokens))}
    return result | ({"former": formers} if new_resident else {})
