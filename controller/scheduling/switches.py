"""Residents' choices, a hand-back and cancellations, from when they are made until stored."""

import threading
from typing import Literal

from sqlalchemy import Engine

from db.events import Event, store_event, store_switch
from db.homes import KnownHomes

Kind = Literal["paused", "opted-out", "gentle", "skips-until-ms"]
Key = tuple[Kind, int | str]
"""With the key of a home, or "site"."""


class Unstored:
    """It outlasts a reload. For any thread."""

    def __init__(self, site: str) -> None:
        self._site = site
        self._values: dict[Key, int] = {}
        self._cancelled: dict[str, Event] = {}
        self._lock, self._storing = threading.Lock(), threading.Lock()

    def add(self, key: Key, value: int) -> None:
        with self._lock:
            self._values[key] = value

    def values(self) -> dict[Key, int]:
        with self._lock:
            return dict(self._values)

    def add_cancelled(self, event: Event) -> None:
        with self._lock:
            self._cancelled[event.id] = event

    def cancelled(self) -> list[Event]:
        with self._lock:
            return list(self._cancelled.values())

    def store_event(self, engine: Engine, event: Event) -> None:
        """In place of any cancellation under its id that is still waiting."""
        with self._storing:
            store_event(engine, self._site, event)
            with self._lock:
                self._cancelled.pop(event.id, None)

    def store(self, engine: Engine) -> None:
        """Raises SQLAlchemyError, and then keeps what is left.

        One thread stores at a time, lest an older choice land after a newer one.
        """
        homes = KnownHomes(engine, self._site)
        with self._storing:
            for key, value in self.values().items():
                kind, subject = key
                if kind == "paused":
                    store_switch(engine, self._site, kind, str(subject), bool(value))
                elif kind == "opted-out":
                    homes.store_opt_out(subject, bool(value))
                elif kind == "gentle":
                    homes.store_gentle(subject, bool(value))
                else:
                    homes.store_skip(subject, value or None)
                with self._lock:
                    if self._values.get(key) == value:
                        del self._values[key]
            for event in self.cancelled():
                store_event(engine, self._site, event)
                with self._lock:
                    del self._cancelled[event.id]
