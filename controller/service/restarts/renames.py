"""Bring the stored names of a site and its homes into line with its config."""

import contextlib
import copy
import logging
from collections.abc import Mapping, Sequence

from sqlalchemy import Connection, Engine

from controller.config.site import Site, database
from controller.errors import InputError, SiteBusyError
from controller.fleet.identity import (
    SIMULATED,
    Matching,
    Thermostat,
    match_homes,
    thermostats_in,
    thermostats_of,
)
from controller.service.site_lock import is_running, lock_site
from db import renames
from db.engine import sqlite_path
from db.events import read_active_switches
from db.homes import Home, KnownHomes, load_homes

_log = logging.getLogger(__name__)


def settle_names(site: Site) -> None:
    """Before anything is read by name. A site that another service drives is left as it is."""
    if (path := sqlite_path(site.database)) and not path.exists():
        return
    control = site.config.control
    drives = control.mode == "active" and not control.standby and site.config.devices
    with lock_site(site) if drives else contextlib.nullcontext(), database(site) as engine:
        follow_renames(site, engine)


def check_renames(site: Site, engine: Engine) -> None:
    """Raise the InputError that `follow_renames` would, and change nothing."""
    with engine.connect() as connection:
        homes = _homes_of(connection, site.name)
        matching = _matching(site, thermostats_of(site), homes)
        _refuse_a_lost_opt_out(site, connection, homes, matching)


def follow_renames(site: Site, engine: Engine) -> KnownHomes:
    """In one transaction, so a crash leaves the old names or the new. If the names are as they
    were, nothing is written. Raises InputError or SiteBusyError, and then nothing changes."""
    configured = thermostats_of(site)
    with engine.connect() as connection:
        homes = _homes_of(connection, site.name)
    stored = {home.name: home.thermostat for home in homes}
    if any(stored.get(name) != thermostat for name, thermostat in configured.items()):
        with renames.transaction(engine) as connection:
            news = _follow(site, configured, connection)
            homes = _homes_of(connection, site.name)
        for line in news:
            _log.warning("%s", line)
    return KnownHomes(engine, site.name, (home for home in homes if home.name in configured))


def keep_home(site: Site, engine: Engine, names: Sequence[str]) -> None:
    """The operator's word that these names are the homes that they were, at other thermostats."""
    configured = thermostats_of(site)
    with renames.transaction(engine) as connection:
        _learn_from_runs(connection)
        homes = _homes_of(connection, site.name)
        matched = _matching(site, configured, homes).homes
        in_use = {home.id: name for name, home in matched.items()}
        for name in names:
            home = next((home for home in homes if home.name == name), None)
            if home is None or name not in configured:
                raise InputError(
                    f"{site.path}: --same-home needs a home that is in the site's file and was in "
                    f"an earlier run, and {name!r} is not. Check its name."
                )
            if in_use.get(home.id, name) != name:
                raise InputError(f"{site.path}: {name!r} is now named {in_use[home.id]!r}.")
            if matched.get(name, home) != home:
                raise InputError(
                    f"{site.path}: the thermostat of {name!r} is known as {matched[name].name!r}."
                )
            renames.store_thermostat(connection, home, configured[name])


def _homes_of(connection: Connection, site: str) -> list[Home]:
    return [home for home in load_homes(connection) if home.site == site]


def _matching(site: Site, configured: Mapping[str, Thermostat], homes: list[Home]) -> Matching:
    try:
        return match_homes(configured, homes)
    except InputError as error:
        raise InputError(f"{site.path}: {error}") from None


def _refuse_a_lost_opt_out(
    site: Site, connection: Connection, homes: list[Home], matching: Matching
) -> None:
    """A name at an address that is new may be the same thermostat, renamed on its hub."""
    present = {home.id for home in matching.homes.values()}
    unknown = {device.name for device in site.config.devices} - matching.homes.keys()
    replaced = {home.name for home in homes if home.id not in present} & unknown
    opted_out = read_active_switches(connection, site.name, "opted-out")
    if name := min(replaced & opted_out, default=None):
        raise InputError(
            f"{site.path}: the resident of {name!r} has opted out, and it now has another address. "
            f"If it is the same home, run `thermofleet residents {site.path} {name} --same-home`. "
            "If not, give it another name."
        )


def _follow(site: Site, configured: dict[str, Thermostat], connection: Connection) -> list[str]:
    """Returns what the operator should know."""
    _learn_from_runs(connection)
    news = _follow_site(site, configured, connection)
    homes = _homes_of(connection, site.name)
    matching = _matching(site, configured, homes)
    _refuse_a_lost_opt_out(site, connection, homes, matching)
    names = {home.name: name for name, home in matching.homes.items() if home.name != name}
    if names:
        pairs = ", ".join(f"{old!r} is now {new!r}" for old, new in list(names.items())[:10])
        news.append(f"Homes renamed, with their links, choices and history: {len(names)}. {pairs}.")
    present = {home.id for home in matching.homes.values()}
    taken = {*configured, *(name for home in homes for name in (home.name, *home.former_names))}
    for home in homes:
        if home.id not in present and home.name in configured:
            names[home.name] = renames.former_name(connection, site.name, home.name, taken)
            news.append(
                f"{home.name!r} is now another thermostat. The earlier one's link, opt-out and "
                f"history are set aside as {names[home.name]!r}."
            )
    renames.rename_homes(connection, site.name, names)
    _follow_in_journal(connection, site, names, matching.moved)

    thermostats = {home.id: configured[name] for name, home in matching.homes.items()}
    for home in homes:
        url = matching.moved.get(home.thermostat["url"], home.thermostat["url"])
        thermostat = thermostats.get(home.id, home.thermostat | {"url": url})
        if thermostat != home.thermostat:
            renames.store_thermostat(connection, home, thermostat)
    new = {
        name: thermostat for name, thermostat in configured.items() if name not in matching.homes
    }
    return news + _add_homes(site, new, connection)


def _learn_from_runs(connection: Connection) -> None:
    """A site from before format 0005 has no homes. Each name is taken as it was last used."""
    for site in renames.real_sites(connection) - {home.site for home in load_homes(connection)}:
        found: dict[str, Thermostat] = {}
        for config in renames.real_configs(connection, site):
            earlier = {
                n: thermostat for n, thermostat in thermostats_in(config).items() if n not in found
            }
            known = [Home(n, site, *pair, "") for n, pair in enumerate(found.items())]
            renamed = match_homes(earlier, known, same_site=False).homes if earlier else {}
            found |= {
                name: thermostat for name, thermostat in earlier.items() if name not in renamed
            }
        for name, thermostat in found.items():
            renames.add_home(connection, site, name, thermostat)


def _follow_site(
    site: Site, configured: Mapping[str, Thermostat], connection: Connection
) -> list[str]:
    """A new site is an old one renamed, if it has most of the thermostats of its last run."""
    homes = load_homes(connection)
    if any(home.site == site.name for home in homes):
        return []
    for other in sorted({home.site for home in homes}):
        last = next(renames.real_configs(connection, other), None)
        in_use = thermostats_in(last) if last else None
        theirs = [
            home
            for home in homes
            if home.site == other
            and home.thermostat["url"] != SIMULATED
            and (in_use is None or home.name in in_use)
        ]
        shared = match_homes(configured, theirs, same_site=False).homes
        if 2 * len(shared) > len(theirs) and not is_running(site, connection.engine, other):
            renames.rename_site(connection, other, site.name)
            return [f"The site {other!r} is now {site.name!r}, with all that was stored of it."]
    return []


def _add_homes(site: Site, new: dict[str, Thermostat], connection: Connection) -> list[str]:
    """A thermostat that another site in the database has had brings its resident's choices."""
    others = [
        home
        for home in load_homes(connection)
        if home.site != site.name and home.thermostat["url"] != SIMULATED
    ]
    theirs, news = match_homes(new, others, same_site=False).homes, []
    sites = {home.site for home in theirs.values()}
    running = {name for name in sites if is_running(site, connection.engine, name)}
    for name, thermostat in new.items():
        home = theirs.get(name)
        if home is None:
            renames.add_home(connection, site.name, name, thermostat)
        elif home.site not in running:
            renames.move_home(connection, home, site.name, name)
            renames.store_thermostat(connection, home, thermostat)
            news.append(
                f"{name!r} was {home.name!r} of the site {home.site!r}, and keeps its link."
            )
        elif site.config.control.mode == "active":
            raise SiteBusyError(
                f"{name!r} is {home.name!r} of the site {home.site!r}, which is being driven. "
                "Stop that site first."
            )
    return news


def _follow_in_journal(
    connection: Connection, site: Site, names: Mapping[str, str], moved: Mapping[str, str]
) -> None:
    """An entry may be matched by its device's or its link's name, so neither may be another's."""
    urls = {name: str(url) for name, url in site.urls.items()}
    for row in renames.journal_rows(connection, site.name):
        if not (config := copy.deepcopy(row["config"])):
            continue
        device, link = config["device"], config["link"]
        device["name"] = names.get(device["name"], device["name"])
        link["url"] = moved.get(link["url"], link["url"])
        if urls.get(device["link"], link["url"]) != link["url"]:
            device["link"] = f"{device['link']} (former)"
        if config != row["config"]:
            renames.store_journal_config(connection, row, config)
