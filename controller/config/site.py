"""Load `site.toml` into a Site, checking everything that can be checked without a link."""

import contextlib
import math
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from pydantic import ValidationError
from sqlalchemy import URL, Engine

from controller.config.device_list import read_device_list
from controller.config.keys.degrees import message_in
from controller.config.keys.groups import check_known, check_tree, top_group
from controller.config.keys.limits import check_ceilings
from controller.config.keys.schema import Config
from controller.config.keys.simulation import Simulation
from controller.config.ratings import with_ratings
from controller.config.strategies import (
    StrategyClass,
    check_strategy,
    is_built_in,
    load_strategy,
    usable,
)
from controller.config.wiring import Wiring, wire
from controller.errors import InputError
from controller.inputs.text_files import read_text, read_toml
from controller.inputs.times.stamps import timestamp_in
from db.engine import MissingDriverError, open_database, resolve_url, sqlite_path
from device_drivers.mqtt.connection import Credentials
from device_drivers.schema import explain
from device_drivers.urls import LinkUrl, parse_url

TOKEN_VARIABLE = "HOME_ASSISTANT_TOKEN"


@dataclass(frozen=True)
class Site:
    """A checked site file, from `load_site`. Only `name` and `path` are public.

    `config.devices` includes those of the devices file. `lots` has, for a home that was ever
    renamed, the text by which it is drawn for the control group. `unmatched_ratings` are the names
    in `ratings_file` that no device has.
    """

    path: Path
    config: Config
    database: URL
    urls: Mapping[str, LinkUrl]
    wiring: Wiring
    own_strategy: StrategyClass | None = None
    lots: Mapping[str, str] = field(default_factory=dict)
    own_plant: Callable[..., Any] | None = None
    unmatched_ratings: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return self.config.site.name

    @cached_property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.config.site.timezone)

    def worded(self, message: str) -> str:
        """With its temperatures in the site's unit."""
        return message_in(self.config.site.unit, message)

    def file(self, name: str) -> Path:
        """A path from the config, which is relative to the config's folder."""
        return self.path.parent / name

    def credentials(self, link: str) -> Credentials:
        """Secrets are read only when a link is opened, so a dry run needs none."""
        section, where = self.config.links[link], f"{self.path}: links.{link}"
        password, url = None, self.urls[link]
        by_token = url.protocol == "homeassistant"
        if by_token and not (section.password_env or section.password_file):
            section = section.model_copy(update={"password_env": TOKEN_VARIABLE})
        if section.password_env:
            password = os.environ.get(section.password_env)
            if password is None:
                raise InputError(f"{where}: the variable {section.password_env} is not set.")
        elif section.password_file:
            password = read_text(self.file(section.password_file), 2**20).strip("\n")
        if password is not None and not (section.username or url.username or by_token):
            raise InputError(f"{where}: a password needs a username.")
        names = (section.ca_file, section.cert_file, section.key_file)
        files = [self.file(name) if name else None for name in names]
        for file in filter(None, files):
            if url.scheme not in ("mqtts", "homeassistants"):
                raise InputError(
                    f"{where}: certificates need an mqtts:// or homeassistants:// address."
                )
            if not file.is_file():
                raise InputError(f"{where}: no such file: {file}.")
        return Credentials(section.username, password, *files)

    def without_secrets(self) -> dict[str, Any]:
        """The config as it is stored with each run. Durations are in seconds."""
        data = self.config.model_dump(mode="json", exclude_none=True)
        data["site"]["database"] = self.database.set(query={}).render_as_string(hide_password=True)
        for name, url in self.urls.items():
            data["links"][name]["url"] = str(url)
        for feed in (data.get(name, {}) for name in ("weather", "prices")):
            feed |= {"url": feed["url"].partition("?")[0]} if "url" in feed else {}
        for device, wired in zip(data["devices"], self.wiring.devices, strict=False):
            device["load"] = "heating" if wired.endpoint.heating else "cooling"
        return data


def changed(site: Site, /, **tables: Any) -> Site:
    """The site with some tables replaced, or with some keys of them if given as a dict."""
    update = {
        name: getattr(site.config, name).model_copy(update=table)
        if isinstance(table, dict)
        else table
        for name, table in tables.items()
    }
    return replace(site, config=site.config.model_copy(update=update))


def with_strategy(
    site: Site, strategy: str | StrategyClass | None = None, folder: Path = Path()
) -> Site:
    """The site with its own strategy loaded, or with another, whose file may be in `folder`."""
    if strategy is None:
        name, folder = site.config.control.strategy, site.path.parent
        if site.own_strategy:
            return site
    elif isinstance(strategy, str):
        name = strategy
    else:
        user_class = usable(strategy, f"strategy: {strategy!r:.60}")
        return replace(
            changed(site, control={"strategy": _name_of(user_class)}), own_strategy=user_class
        )
    try:
        check_strategy(name)
    except ValueError as error:
        raise InputError(str(error)) from None
    loaded = None if is_built_in(name) else load_strategy(name, folder, site.path.parent)
    return replace(changed(site, control={"strategy": name}), own_strategy=loaded)


def with_plant(site: Site, plant: str | Callable[..., Any] | None) -> Site:
    """The site with another plant: a name as in its file, or a class."""
    if plant is None:
        return site
    if callable(plant):
        section = {"plant": _name_of(plant), "file": None}
        return replace(changed(site, simulation=section), own_plant=plant)
    if not isinstance(plant, str):
        raise InputError(
            f"plant must be a name or a class, not an object of {type(plant).__name__}."
        )
    try:
        keys = site.config.simulation.model_dump(exclude_unset=True) | {"plant": plant}
        return replace(changed(site, simulation=Simulation.model_validate(keys)), own_plant=None)
    except ValidationError as error:
        raise InputError(explain(error, "simulate")) from None


def _name_of(made_by: Callable[..., Any]) -> str:
    named = getattr(made_by, "func", made_by)  # Of a partial.
    return f"{named.__module__}:{getattr(named, '__name__', 'unnamed')}"


@contextlib.contextmanager
def database(source: Site | URL, *, durable: bool = True) -> Iterator[Engine]:
    url = source.database if isinstance(source, Site) else source
    try:
        engine = open_database(url, durable=durable)
    except MissingDriverError as error:
        raise InputError(str(error)) from None
    try:
        yield engine
    finally:
        engine.dispose()


def load_site(path: str | Path, changes: Mapping[str, Any] | None = None) -> Site:
    """Read and check a site file. `changes` replaces keys, as {"simulation": {"devices": 50}}."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"{path!r:.60} is not the name of a site file.")
    tables = changes.values() if isinstance(changes, Mapping) else [changes] * bool(changes)
    if not all(isinstance(keys, Mapping | list) for keys in tables) or isinstance(changes, list):
        raise InputError('changes: give tables of keys, as {"simulation": {"devices": 50}}.')
    data = read_toml(path := Path(path))
    for table, keys in (changes or {}).items():
        if isinstance(keys, list):
            data[table] = keys
        elif isinstance(data.get(table, {}), dict):
            data[table] = data.get(table, {}) | dict(keys)
    try:
        config = Config.model_validate(data)
    except ValidationError as error:
        raise InputError(explain(error, str(path))) from None
    _check_moments(path, config)
    origins = [f"{path}: devices[{i + 1}]" for i in range(len(config.devices))]
    if config.site.devices_file:
        listed = read_device_list(path.parent / config.site.devices_file)
        origins += listed
        config = config.model_copy(update={"devices": [*config.devices, *listed.values()]})
    unmatched: tuple[str, ...] = ()
    if config.site.ratings_file:
        rated, unmatched = with_ratings(config.devices, path.parent / config.site.ratings_file)
        config = config.model_copy(update={"devices": rated})
    _check_inherited_ceilings(config, origins)
    _check_groups(path, config, origins)
    config = _with_top_groups_limit(config)
    if not (config.devices or config.simulation.devices or config.meters):
        raise InputError(f"{path}: no devices. Add [[devices]], or devices under [simulation].")
    try:
        url = resolve_url(config.site.database, path.parent)
    except ValueError as error:
        raise InputError(f"{path}: site.database: {error}.") from None
    if (file := sqlite_path(url)) and not file.parent.is_dir():
        raise InputError(f"{path}: site.database: the folder {file.parent} does not exist.")
    urls = _distinct_urls(path, config)
    wiring = wire(path, config, urls, origins)
    return Site(path, config, url, urls, wiring, unmatched_ratings=unmatched)


def _check_moments(path: Path, config: Config) -> None:
    starts = {f"events[{i}].start": event.start for i, event in enumerate(config.events, 1)}
    for key, start in {"simulation.start": config.simulation.start, **starts}.items():
        try:
            if start:
                timestamp_in(start, ZoneInfo(config.site.timezone))
        except InputError as error:
            raise InputError(f"{path}: {key}: {error}") from None


def _check_inherited_ceilings(config: Config, origins: list[str]) -> None:
    limits = config.limits
    for origin, device in zip(origins, config.devices, strict=True):
        try:
            check_ceilings(
                device.never_below or limits.never_below, device.never_above or limits.never_above
            )
        except ValueError as error:
            raise InputError(f"{origin}: {error}. One of them comes from [limits].") from None


def _check_groups(path: Path, config: Config, origins: list[str]) -> None:
    meters = {meter.name for meter in config.meters}
    origins = [*origins, *(f"{path}: events[{i + 1}]" for i in range(len(config.events)))]
    names = [device.group for device in config.devices] + [event.group for event in config.events]
    where = str(path)
    try:
        check_tree(config.groups, meters, config.simulation.devices)
        for origin, name in zip(origins, names, strict=True):
            where = origin
            check_known(config.groups, name)
    except ValueError as error:
        raise InputError(f"{where}: {error}") from None


def _with_top_groups_limit(config: Config) -> Config:
    """A group that has every home under it is the site, so its limit is planned for as the peak."""
    name = top_group(config.groups, config.memberships) if config.groups else None
    if name is None or (limit_kw := config.groups[name].limit_kw) is None:
        return config
    if config.groups[name].meter not in config.site_meters:
        limit_kw -= config.groups[name].other_load_kw
    if not 0 < limit_kw < (config.schedule.peak_kw or math.inf):
        return config
    schedule = config.schedule.model_copy(update={"peak_kw": limit_kw})
    return config.model_copy(update={"schedule": schedule})


def _distinct_urls(path: Path, config: Config) -> dict[str, LinkUrl]:
    urls = {name: parse_url(section.url) for name, section in config.links.items()}
    gateways: dict[str, str] = {}
    for name, url in urls.items():
        if url.protocol == "modbus" and gateways.setdefault(str(url), name) != name:
            raise InputError(
                f"{path}: links {gateways[str(url)]!r} and {name!r} are the same gateway, which "
                "may accept only one connection. Use one link for all its units."
            )
    return urls
