"""Which of several services on one PostgreSQL database may write to devices.

The leader holds a session's advisory lock, and trusts it only for a short time after each
heartbeat. The server drops a silent session, and a successor waits longer than that trust lasts. So
the old leader has stopped before the new one starts, without their clocks agreeing.
"""

import contextlib
import hashlib
import threading
import time

from sqlalchemy import URL, Engine, NullPool, create_engine, text
from sqlalchemy.exc import SQLAlchemyError

_BEAT_S = 0.5
_TRUST_S = 2.5
_SUCCESSION_S = 3.5
_SESSION_TIMEOUT_MS = 5000


def _key_of(site: str) -> int:
    return int.from_bytes(hashlib.sha256(site.encode()).digest()[:8], signed=True)


def is_led(engine: Engine, site: str) -> bool:
    """Whether some service holds this site's lock."""
    with engine.begin() as connection:
        query = text("SELECT pg_try_advisory_xact_lock(:key)")
        return not connection.scalar(query, {"key": _key_of(site)})


class Leadership:
    """`term` counts the times that leadership was won. `contested` says that another holds it,
    and `reachable` that the database answers."""

    def __init__(self, url: URL, site: str) -> None:
        self.term, self.contested, self.reachable = 0, False, True
        limits = {"connect_timeout": 3, "tcp_user_timeout": 3000}
        limits |= {"keepalives_idle": 2, "keepalives_interval": 1}
        self._engine = create_engine(
            url.set(drivername="postgresql+psycopg"),
            poolclass=NullPool,
            isolation_level="AUTOCOMMIT",
            connect_args=limits,
        )
        self._key = _key_of(site)
        self._trusted_until = 0.0
        self._stop, self._tried = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._serve, name="leadership", daemon=True)

    def start(self) -> None:
        """Returns once it is known whether another service leads."""
        self._thread.start()
        self._tried.wait(10)

    def stop(self) -> None:
        self._trusted_until = 0.0
        self._stop.set()
        self._thread.join(2)

    def is_leading(self) -> bool:
        return time.monotonic() < self._trusted_until and not self._stop.is_set()

    def _serve(self) -> None:
        while not self._stop.is_set():
            with contextlib.suppress(SQLAlchemyError):  # Whatever failed, the lock is gone.
                self._session()
            self._trusted_until, self.contested, self.reachable = 0.0, False, self._stop.is_set()
            self._stop.wait(_BEAT_S)

    def _session(self) -> None:
        with self._engine.connect() as connection:
            connection.execute(text(f"SET idle_session_timeout = {_SESSION_TIMEOUT_MS}"))
            self.reachable = True
            while not connection.scalar(
                text("SELECT pg_try_advisory_lock(:key)"), {"key": self._key}
            ):
                self.contested = True
                self._tried.set()
                if self._stop.wait(_BEAT_S):
                    return
            self.contested, succeeds_at, began = False, time.monotonic() + _SUCCESSION_S, False
            self._tried.set()
            while not self._stop.wait(_BEAT_S):
                asked_at = time.monotonic()
                connection.execute(text("SELECT 1"))
                if asked_at >= succeeds_at:
                    if not began:
                        self.term += 1
                    self._trusted_until, began = asked_at + _TRUST_S, True
