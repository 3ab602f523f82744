"""Commit the journal, then send (safety rule 2), without making the cycle wait for either."""

import threading
from collections import deque
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from sqlalchemy.exc import SQLAlchemyError

from db.engine import cause_of
from db.journal import Entry, Journal
from device_drivers.link import Link, Notice, Notify
from device_drivers.types import Bools, Commands, Ints

_RETRY_S = 0.5


class Dispatcher:
    """Restorations, and writes to simulated devices, need no new entry and go out at once.

    `healthy` is false while the journal cannot be committed. `unsent` collects the row and id of
    each command that was dropped for that reason. While `may_send` is false, another service may
    be leading, and nothing is committed or sent.
    """

    def __init__(
        self,
        links: Sequence[Link],
        journal: Journal,
        journalled: Bools,
        now: Callable[[], float],
        notify: Notify,
    ) -> None:
        self.healthy = True
        self.may_send: Callable[[], bool] = lambda: True
        self.unsent: deque[tuple[int, int]] = deque()
        self._links, self._journal, self._journalled = links, journal, journalled
        self._now, self._notify = now, notify
        self._entries: dict[str, Entry] = {}
        self._waiting: list[tuple[Commands, Ints]] = []
        self._lock, self._committing = threading.Lock(), threading.Lock()
        self._wake = threading.Event()
        self._stopping = False
        self._thread = threading.Thread(target=self._serve, name="journal", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def submit(self, entries: Mapping[str, Entry], commands: Commands, ids: list[int]) -> None:
        gated = self._journalled[commands.rows] & (commands.lease_s > 0)
        self._send(commands.only(~gated))
        if entries or gated.any():
            with self._lock:
                self._entries.update(entries)
                self._waiting.append((commands.only(gated), np.array(ids, dtype=int)[gated]))
            self._wake.set()

    def forget(self) -> None:
        """Drop what is waiting, when another service has written the journal since."""
        with self._committing, self._lock:
            self._entries, self._waiting, self.healthy = {}, [], True
            self.unsent.clear()

    def close(self, entries: Mapping[str, Entry]) -> None:
        """Commit what is left, and `entries`."""
        self._stopping = True
        self._wake.set()
        if self._thread.is_alive():
            self._thread.join()
        self._entries.update(entries)
        self.flush()

    def flush(self) -> None:
        with self._committing:
            with self._lock:
                entries, self._entries = self._entries, {}
                waiting, self._waiting = self._waiting, []
            committed = self.may_send() and (not entries or self._commit(entries))
            for commands, ids in waiting:
                if committed and not self._stopping and self._now() <= commands.deadline_s:
                    self._send(commands)
                else:
                    self.unsent.extend(zip(commands.rows.tolist(), ids.tolist(), strict=True))

    def _serve(self) -> None:
        while not self._stopping:
            self._wake.wait(None if self.healthy else _RETRY_S)
            self._wake.clear()
            self.flush()

    def _commit(self, entries: dict[str, Entry]) -> bool:
        try:
            self._journal.commit(entries.values())
        except SQLAlchemyError as error:
            with self._lock:
                self._entries = entries | self._entries
            self.healthy = False
            self._notify(Notice("journal", "database", f"cannot be written: {cause_of(error)}"))
            return False
        if not self.healthy:
            self.healthy = True
            self._notify(Notice("journal", "database", "can be written again", active=False))
        return True

    def _send(self, commands: Commands) -> None:
        for link in self._links if commands.rows.size and self.may_send() else ():
            link.send(commands)
