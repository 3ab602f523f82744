"""Let all that is stored of a home follow it. Each function is a part of one `transaction`.

Dry runs keep the names that they had, as their homes were nobody's.
"""

import contextlib
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from sqlalchemy import Column, ColumnElement, Connection, Engine, Select, case, func, select

from db.homes import Home
from db.schema import (
    alarms,
    checkpoints,
    device_models,
    devices,
    events,
    homes,
    journal,
    residents,
    runs,
    switches,
)

_NOT_OF_DEVICES = ("link", "job", "feed", "web", "notify", "config")
"""Kinds of alarm whose subject is no device, even if one has the same name."""
_PARKED = "\x01"
"""Begins a name on its way to another, so that a swap never has two rows with one key."""
_LOCK = 1
_AT_ONCE = 300

_Names = tuple[Column[str], ColumnElement[bool]]


@contextlib.contextmanager
def transaction(engine: Engine) -> Iterator[Connection]:
    """All or nothing, and one at a time among processes."""
    with engine.begin() as connection:
        if engine.dialect.name == "sqlite":
            connection.exec_driver_sql("BEGIN IMMEDIATE")
        else:
            connection.execute(select(func.pg_advisory_xact_lock(_LOCK)))
        yield connection


def real_configs(connection: Connection, site: str) -> Iterator[dict[str, Any]]:
    """Of each run on real time, newest first, without those that only restored."""
    query = _real_runs(site).where(runs.c.command != "release").order_by(runs.c.id.desc())
    for run_id in connection.scalars(query).all():
        yield connection.execute(select(runs.c.config).where(runs.c.id == run_id)).scalar_one()


def real_sites(connection: Connection) -> set[str]:
    real = runs.c.speed.is_not(None) & (runs.c.command != "release")
    return set(connection.scalars(select(runs.c.site).where(real).distinct()))


def add_home(connection: Connection, site: str, name: str, thermostat: dict[str, Any]) -> None:
    row = {"site": site, "name": name, "thermostat": thermostat, "lot": f"{site}/{name}"}
    connection.execute(homes.insert(), row | {"households": 1, "former_names": []})


def store_thermostat(connection: Connection, home: Home, thermostat: dict[str, Any]) -> None:
    connection.execute(homes.update().where(homes.c.id == home.id), {"thermostat": thermostat})


def former_name(connection: Connection, site: str, name: str, taken: Collection[str]) -> str:
    """A name for what is set aside, such as "flat-1 (until run 12)"."""
    listed = (devices.c.name == name) & devices.c.run_id.in_(_real_runs(site))
    last_run = connection.scalar(select(func.max(devices.c.run_id)).where(listed)) or 0
    former, count = f"{name} (until run {last_run})", 1
    while former in taken:
        count += 1
        former = f"{name} (until run {last_run}, {count})"
    return former


def rename_homes(connection: Connection, site: str, names: Mapping[str, str]) -> None:
    """From old names to new. An old name may be another's new one."""
    for column, in_site in _keyed_by_name(site):
        for old in names:
            _rename(connection, column, in_site, old, _PARKED + old)
        for old, new in names.items():
            # What is left under the new name belongs to no known home.
            connection.execute(column.table.delete().where(in_site, column == new))
            _rename(connection, column, in_site, _PARKED + old, new)
    _rename_in_log(connection, site, names)


def rename_site(connection: Connection, old: str, new: str) -> None:
    """The `new` one has had only dry runs, if any."""
    for table in (device_models, events, switches, checkpoints, residents, journal):
        keys = [column for column in table.primary_key if column.name != "site"]
        taken = connection.execute(select(table.c.site, *keys).where(table.c.site == new)).all()
        for _, *values in taken:
            same = [key == value for key, value in zip(keys, values, strict=True)]
            if connection.scalar(select(table.c.site).where(table.c.site == old, *same)):
                connection.execute(table.delete().where(table.c.site == new, *same))
    for table in (runs, homes, device_models, events, switches, checkpoints, residents, journal):
        connection.execute(table.update().where(table.c.site == old).values(site=new))


def move_home(connection: Connection, home: Home, site: str, name: str) -> None:
    """To a free name in another site. Its history stays with the runs of the site that it left."""
    for (column, here), (_, there) in zip(
        _keyed_by_name(home.site), _keyed_by_name(site), strict=True
    ):
        rows = here & (column == home.name)
        if connection.scalar(select(column).where(rows)):
            connection.execute(column.table.delete().where(there, column == name))
            moved = {"site": site, column.name: name}
            connection.execute(column.table.update().where(rows).values(moved))


def begin_household(connection: Connection, home: Home, former: str) -> None:
    """End the link and the choices of a home's resident, and set their history aside as `former`.

    The fit and the journal are the house's and the thermostat's, so they stay.
    """
    for column, in_site in _keyed_by_name(home.site):
        if column.table in (residents, switches):
            connection.execute(column.table.delete().where(in_site, column == home.name))
    _rename_in_log(connection, home.site, {home.name: former})
    values = {"households": home.households + 1, "former_names": [*home.former_names, former]}
    connection.execute(homes.update().where(homes.c.id == home.id), values)


def journal_rows(connection: Connection, site: str) -> list[dict[str, Any]]:
    """The key and the config of each entry."""
    query = select(*journal.primary_key, journal.c.config).where(journal.c.site == site)
    return [dict(row) for row in connection.execute(query).mappings()]


def store_journal_config(
    connection: Connection, row: Mapping[str, Any], config: dict[str, Any]
) -> None:
    key = [column == row[column.name] for column in journal.primary_key]
    connection.execute(journal.update().where(*key).values(config=config))


def _real_runs(site: str) -> Select[int]:
    return select(runs.c.id).where(runs.c.site == site, runs.c.speed.is_not(None))


def _keyed_by_name(site: str) -> list[_Names]:
    return [
        (homes.c.name, homes.c.site == site),
        (device_models.c.device, (device_models.c.site == site) & ~device_models.c.simulated),
        (residents.c.device, residents.c.site == site),
        (switches.c.subject, (switches.c.site == site) & (switches.c.kind == "opted-out")),
        (switches.c.subject, (switches.c.site == site) & (switches.c.kind == "gentle")),
    ]


def _rename(
    connection: Connection, column: Column[str], in_site: ColumnElement[bool], old: str, new: str
) -> None:
    connection.execute(column.table.update().where(in_site, column == old).values({column: new}))


def _rename_in_log(connection: Connection, site: str, names: Mapping[str, str]) -> None:
    """The other tables of the log name a device by its row in `devices`.

    Neither column has an index, so a statement renames many at once.
    """
    own_runs, olds = _real_runs(site), list(names)
    of_devices = alarms.c.run_id.in_(own_runs) & alarms.c.kind.not_in(_NOT_OF_DEVICES)
    batches = [olds[start : start + _AT_ONCE] for start in range(0, len(olds), _AT_ONCE)]
    for column, in_site in (
        (devices.c.name, devices.c.run_id.in_(own_runs)),
        (alarms.c.subject, of_devices),
    ):
        update = column.table.update().where(in_site)
        for batch in batches:
            parked = case({old: _PARKED + names[old] for old in batch}, value=column)
            connection.execute(update.where(column.in_(batch)).values({column: parked}))
        if batches:
            on_its_way = func.substr(column, 1, 1) == _PARKED
            connection.execute(update.where(on_its_way).values({column: func.substr(column, 2)}))
