"""Residents' choices and the operator's hand-back, from when they are made until stored."""

import threading
from typing import Literal

from sqlalchemy import Engine

from db.events import store_switch
from db.homes import KnownHomes

Kind = Literal["paused", "opted-out", "gentle", "skips-until-ms"]
Key = tuple[Kind, int | str]
"""With the key of a home, or "site"."""


class Unstored:
    """It outlasts a reload. For any thread."""

    def __init__(self, site: str) -> None:
        self._site = site
        self._values: dict[Key, int] = {}
        self._lock, self._storing = threading.Lock(), threading.Lock()

    def add(self, key: Key, value: int) -> None:
        with self._lock:
            self._values[key] = value

    def values(self) -> dict[Key, int]:
        with self._lock:
            return dict(self._values)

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
