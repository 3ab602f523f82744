"""The durable record of what each occupant chose and what we may have left on their device."""

from collections.abc import Callable, Collection
from dataclasses import asdict, dataclass

from sqlalchemy import Engine, select

from db.engine import upsert
from db.schema import journal


@dataclass(frozen=True)
class Entry:
    """One device, as of `updated_ms` on the wall clock.

    `written` lists every setting of ours that the device may hold; when it is empty there is
    nothing to restore. `hold_s` is what was left of an occupant's hold. `running` and `phase_s`
    let a later run protect the compressor. Durations are on a clock running at `speed`.
    """

    device: str
    link: str
    address: str
    occupant_setting: float
    written: list[float]
    hold_s: float
    running: bool | None
    phase_s: float
    speed: float
    updated_ms: int


class Journal:
    """One site's entries."""

    def __init__(self, engine: Engine, site: str) -> None:
        self._engine, self._site = engine, site

    def commit(self, entries: Collection[Entry], leads: Callable[[], bool] = lambda: True) -> bool:
        """Store entries in one transaction. When this returns true, they survive a crash.

        A writer that no longer `leads` stores nothing, lest it replace its successor's entries.
        """
        rows = [asdict(entry) | {"site": self._site} for entry in entries]
        return upsert(self._engine, journal, rows, leads)

    def entries(self) -> list[Entry]:
        columns = [column for column in journal.c if column.name != "site"]
        with self._engine.connect() as connection:
            rows = connection.execute(select(*columns).where(journal.c.site == self._site))
            return [Entry(**row) for row in rows.mappings()]

    def other_sites(self) -> list[str]:
        """Other site names in this database that have something to restore."""
        query = select(journal.c.site, journal.c.written).where(journal.c.site != self._site)
        with self._engine.connect() as connection:
            return sorted({site for site, written in connection.execute(query) if written})
