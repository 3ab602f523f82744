"""Each home with its thermostat, and a running service's way to what is stored under its name."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from sqlalchemy import Column, ColumnElement, Connection, Engine, Table, select

from db.engine import upsert
from db.schema import homes, residents, switches


@dataclass(frozen=True)
class Home:
    """A row of `homes`. `thermostat` says where it is, and `lot` draws the control group.

    It has had so many `households`. The history of the earlier ones is under `former_names`.
    """

    id: int
    site: str
    name: str
    thermostat: dict[str, Any]
    lot: str
    households: int = 1
    former_names: list[str] = field(default_factory=list)


def load_homes(connection: Connection) -> list[Home]:
    """Of every site, oldest first."""
    return [
        Home(**row) for row in connection.execute(select(homes).order_by(homes.c.id)).mappings()
    ]


class KnownHomes:
    """The homes of one run, by their names in its config.

    Another process with a newer config, such as a standby or `residents`, may rename what is stored
    while the run goes on. So each name is looked up by its home's id, if it has one.
    """

    def __init__(self, engine: Engine, site: str, known: Iterable[Home] = ()) -> None:
        self._engine, self._site = engine, site
        self._by_name = {home.name: home for home in known}
        self._names = {home.id: name for name, home in self._by_name.items()}

    @property
    def lots(self) -> dict[str, str]:
        return {name: home.lot for name, home in self._by_name.items()}

    def key(self, name: str) -> int | str:
        """What stands for a home in any run."""
        return self._by_name[name].id if name in self._by_name else name

    def name(self, key: int | str) -> str | None:
        """None if the home is not in this run."""
        return self._names.get(key) if isinstance(key, int) else key

    def stored_name(self, key: int | str) -> str:
        if isinstance(key, str):
            return key
        with self._engine.connect() as connection:
            return str(connection.scalar(select(homes.c.name).where(homes.c.id == key)))

    def by_logged_name(self) -> dict[str, str]:
        """For each name that a thermostat has in the log, under any household, its name here."""
        query = select(homes.c.id, homes.c.name, homes.c.former_names)
        with self._engine.connect() as connection:
            rows = connection.execute(query.where(homes.c.site == self._site)).all()
        return {
            logged: self._names.get(row.id, "")
            for row in rows
            for logged in (row.name, *row.former_names)
        }

    def with_new_residents(self) -> set[str]:
        """The homes that have had another household since the run began."""
        query = select(homes.c.id, homes.c.households).where(homes.c.households > 1)
        with self._engine.connect() as connection:
            counts = {self._names.get(row.id): row.households for row in connection.execute(query)}
        return {
            name
            for name, count in counts.items()
            if name and count > self._by_name[name].households
        }

    def linked(self) -> dict[str, str]:
        """Homes by the digest of their link's token."""
        token = residents.c.token_sha256
        rows = self._read(residents.c.device, token, token.is_not(None))
        return {digest: name for name, digest in rows.items()}

    def opted_out(self) -> set[str]:
        return self._switched("opted-out")

    def gentle(self) -> set[str]:
        """The homes whose residents have asked for smaller shifts."""
        return self._switched("gentle")

    def skips_until_ms(self) -> dict[str, int]:
        until = residents.c.skips_until_ms
        return self._read(residents.c.device, until, until.is_not(None))

    def store_opt_out(self, key: int | str, out: bool) -> None:
        self._store(switches, "subject", key, {"kind": "opted-out", "active": out})

    def store_gentle(self, key: int | str, gentle: bool) -> None:
        self._store(switches, "subject", key, {"kind": "gentle", "active": gentle})

    def store_skip(self, key: int | str, until_ms: int | None) -> None:
        self._store(residents, "device", key, {"skips_until_ms": until_ms})

    def _switched(self, kind: str) -> set[str]:
        is_active = (switches.c.kind == kind) & switches.c.active
        return set(self._read(switches.c.subject, switches.c.active, is_active))

    def _read(
        self, name: Column[str], value: Column[Any], condition: ColumnElement[bool]
    ) -> dict[str, Any]:
        """In one query, so that a renaming is seen whole or not at all."""
        table = name.table
        joined = table.outerjoin(homes, (homes.c.site == table.c.site) & (homes.c.name == name))
        query = select(homes.c.id, name, value).select_from(joined)
        with self._engine.connect() as connection:
            rows = connection.execute(query.where(table.c.site == self._site, condition)).all()
        found = {}
        for home_id, stored_name, stored in rows:
            if home_id in self._names:
                found[self._names[home_id]] = stored
            elif not self._by_name or (home_id is None and stored_name not in self._by_name):
                found[stored_name] = stored
        return found

    def _store(self, table: Table, column: str, key: int | str, values: dict[str, Any]) -> None:
        """Again, if the home was renamed between the look-up and the write."""
        stored = False
        while not stored:
            name = self.stored_name(key)

            def still_named(name: str = name) -> bool:
                return self.stored_name(key) == name

            row = {"site": self._site, column: name} | values
            stored = upsert(self._engine, table, [row], still_named)
