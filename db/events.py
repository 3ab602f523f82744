"""Grid events and the operator's switches, which outlive a run."""

from dataclasses import asdict, dataclass, replace

from sqlalchemy import Connection, Engine, select

from db.engine import upsert
from db.schema import events, switches

OPEN_MS = 3650 * 86_400_000


@dataclass(frozen=True)
class Event:
    """Use `shed_kw` less than the baseline for a while, or that `share` of it, or come
    `down_to_kw`.

    With either of those, `shed_kw` is a forecast. It is 0 where the `most` that can be held flat is
    asked for, or a fixed `offset_c`. An `is_open` event lasts until it is cancelled. One with a
    `group_name` is for that group's homes alone.
    """

    id: str
    source: str
    start_ms: int
    end_ms: int
    shed_kw: float
    cancelled_ms: int | None = None
    share: float | None = None
    most: bool = False
    offset_c: float | None = None
    group_name: str | None = None
    down_to_kw: float | None = None
    cancelled_by: str | None = None

    def at_site_baseline(self, baseline_kw: float) -> "Event":
        """With its forecast replaced by what it asks now. A group's event keeps its own."""
        if self.group_name is None and self.share:
            return replace(self, shed_kw=self.share * baseline_kw)
        if self.group_name is None and self.down_to_kw is not None:
            return replace(self, shed_kw=max(baseline_kw - self.down_to_kw, 0.0))
        return self

    def moved(self, by_ms: int) -> "Event":
        """The same event, on a clock that is so far ahead."""
        return replace(
            self,
            start_ms=self.start_ms + by_ms,
            end_ms=self.end_ms + by_ms,
            cancelled_ms=self.cancelled_ms and self.cancelled_ms + by_ms,
        )

    @property
    def asked_kw(self) -> float | None:
        """None for an event that names no power."""
        return None if self.most or self.offset_c else self.shed_kw

    @property
    def request(self) -> str:
        if self.offset_c:
            return f"an offset of {self.offset_c:.3g} °C"
        return "the most that can be held" if self.most else f"{self.shed_kw:g} kW"

    @property
    def is_open(self) -> bool:
        return self.cancelled_ms is None and self.end_ms - self.start_ms > OPEN_MS / 2

    @property
    def start_s(self) -> float:
        return self.start_ms / 1000

    @property
    def end_s(self) -> float:
        """Its end, or its cancellation if that came first."""
        return min(self.end_ms, self.cancelled_ms or self.end_ms) / 1000


def store_event(engine: Engine, site: str, event: Event) -> None:
    upsert(engine, events, [asdict(event) | {"site": site}])


def load_events(engine: Engine, site: str) -> list[Event]:
    columns = [column for column in events.c if column.name != "site"]
    query = select(*columns).where(events.c.site == site).order_by(events.c.start_ms)
    with engine.connect() as connection:
        return [Event(**row) for row in connection.execute(query).mappings()]


def store_switch(engine: Engine, site: str, kind: str, subject: str, active: bool) -> None:
    upsert(engine, switches, [{"site": site, "kind": kind, "subject": subject, "active": active}])


def active_switches(engine: Engine, site: str, kind: str) -> set[str]:
    with engine.connect() as connection:
        return read_active_switches(connection, site, kind)


def read_active_switches(connection: Connection, site: str, kind: str) -> set[str]:
    is_active = (switches.c.site == site) & (switches.c.kind == kind) & switches.c.active
    return set(connection.scalars(select(switches.c.subject).where(is_active)))
