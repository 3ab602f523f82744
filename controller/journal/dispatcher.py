"""Commit the journal, then send (safety rule 2), without making the cycle wait for either."""

import itertools
import threading
import time
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from sqlalchemy.exc import SQLAlchemyError

from db.engine import cause_of
from db.journal import Entry, Journal
from db.leadership import Leadership
from device_drivers.link import Link, Notice, Notify
from device_drivers.types import Bools, Command, Commands, Ints

_RETRY_S = 0.5
_STALL_S = 5.0


class Dispatcher:
    """Sends a shift only after its journal entry has been committed, on a thread of its own.

    Put-backs, and writes to simulated devices, need no new entry and go out at once. `healthy` is
    false while the journal cannot be committed, or a commit hangs. With a `leadership`, nothing is
    committed or sent unless this service still leads in the term given to `begin_term`.
    """

    def __init__(
        self,
        links: Sequence[Link],
        journal: Journal,
        journalled: Bools,
        now: Callable[[], float],
        notify: Notify,
        leadership: Leadership | None = None,
    ) -> None:
        self.healthy = True
        self._leadership = leadership
        self._unsent: list[tuple[int, int]] = []
        self._latest: dict[int, tuple[float, int]] = {}  # Each row's last deadline and command id.
        self._links, self._journal, self._journalled = links, journal, journalled
        self._now, self._notify = now, notify
        self._entries: dict[int, Entry] = {}
        self._waiting: dict[int, tuple[Commands, Ints]] = {}
        self._tickets, self._term = itertools.count(), 0
        self._stalled_at: float | None = None
        self._lock, self._committing = threading.Lock(), threading.Lock()
        self._wake = threading.Event()
        self._stopping = False
        self._thread = threading.Thread(target=self._serve, name="journal", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def may_send(self) -> bool:
        leadership = self._leadership
        return leadership is None or (leadership.is_leading() and leadership.term == self._term)

    def another_leads(self) -> bool:
        return self._leadership is not None and self._leadership.contested

    def note_dropped(self, dropped: Sequence[Command]) -> None:
        """Count as unsent the commands that a link held back because the device had changed."""
        for command in dropped:
            deadline_s, command_id = self._latest.get(command.row, (None, 0))
            if deadline_s == command.deadline_s:
                with self._lock:
                    self._unsent.append((command.row, command_id))

    def take_unsent(self) -> list[tuple[int, int]]:
        """The row and id of each command that was not sent: its entry was not committed in time, or
        its link dropped it."""
        with self._lock:
            unsent, self._unsent = self._unsent, []
        return unsent

    def submit(self, entries: Mapping[int, Entry], commands: Commands, ids: list[int]) -> None:
        for row, command_id in zip(commands.rows.tolist(), ids, strict=True):
            self._latest[row] = (commands.deadline_s, command_id)
        gated = self._journalled[commands.rows] & (commands.lease_s > 0)
        self._send(commands.only(~gated))
        if entries or gated.any():
            with self._lock:
                self._entries.update(entries)
                held = (commands.only(gated), np.array(ids, dtype=int)[gated])
                self._waiting[next(self._tickets)] = held
            self._wake.set()
        self._watch()

    def begin_term(self, term: int) -> None:
        """Drop what is waiting, as another service may have written the journal since."""
        with self._lock:
            self._entries, self._waiting, self._unsent, self._term = {}, {}, [], term
            self._latest = {}

    def close(self, entries: Mapping[int, Entry]) -> None:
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
                tickets, term = list(self._waiting), self._term
            committed = self.may_send() and self._commit(entries, term)
            with self._lock:
                if not committed and term == self._term:
                    self._entries = entries | self._entries
                waiting = [self._waiting.pop(t) for t in tickets if t in self._waiting]
            for commands, ids in waiting:
                if committed and not self._stopping and self._now() <= commands.deadline_s:
                    self._send(commands)
                else:
                    with self._lock:
                        self._drop(commands, ids)

    def _watch(self) -> None:
        """Report a commit that hangs, and count the commands that it has kept past their deadline
        as unsent. Otherwise the ledger would take their devices to be ignoring writes."""
        now_s = self._now()
        with self._lock:
            for ticket in [t for t, held in self._waiting.items() if now_s > held[0].deadline_s]:
                self._drop(*self._waiting.pop(ticket))
            if self._stalled_at is not None and time.monotonic() > self._stalled_at:
                self._report("the database does not answer")

    def _serve(self) -> None:
        while not self._stopping:
            self._wake.wait(None if self.healthy else _RETRY_S)
            self._wake.clear()
            self.flush()

    def _commit(self, entries: dict[int, Entry], term: int) -> bool:
        self._stalled_at, committed, cause = time.monotonic() + _STALL_S, False, ""
        try:
            committed = not entries or self._journal.commit(
                entries.values(), lambda: self.may_send() and term == self._term
            )
        except SQLAlchemyError as error:
            cause = cause_of(error)
        finally:
            with self._lock:
                self._stalled_at = None
        self._report(cause)
        return committed

    def _report(self, cause: str) -> None:
        """Raise the journal's alarm, or end it if `cause` is empty."""
        if self.healthy == bool(cause):
            self.healthy = not cause
            message = f"cannot be written: {cause}" if cause else "can be written again"
            self._notify(Notice("journal", "database", message, active=bool(cause)))

    def _drop(self, commands: Commands, ids: Ints) -> None:
        self._unsent.extend(zip(commands.rows.tolist(), ids.tolist(), strict=True))

    def _send(self, commands: Commands) -> None:
        if commands.rows.size and self.may_send():
            for link in self._links:
                link.send(commands)
