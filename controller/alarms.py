"""Faults and events: each is logged once when it begins and once when it ends."""

import logging
import threading
from collections import Counter
from collections.abc import Callable
from dataclasses import replace

from device_drivers.link import Notice

_log = logging.getLogger("thermofleet.alarms")
HOMES_LOG = logging.getLogger("thermofleet.alarms.homes")
"""Has the everyday alarms of single homes, of which a simulation raises many."""

_OF_ONE_HOME = ("override", "unclear", "waiting", "left-changed", "refuses", "compressor")
_EVENTS = ("override", "unclear", "operator")
_LASTS_S = dict.fromkeys(("payload", "discovery", "write-refused", "defect", "clock"), 3600.0)
_LASTS_S |= dict.fromkeys(("contested", "compressor", "belief"), 86400.0)
"""Nothing tells when these are over, so they end when they have not recurred for this long."""
_LINES_PER_KIND = 20

STOPPING = (
    "link",
    "meter",
    "reference",
    "strategy",
    "steering",
    "journal",
    "log",
    "leadership",
    "take-over",
    "defect",
)
"""The kinds that stop control, or would if there were a target."""
SELF_MENDING = ("waiting", "recovery")
"""The service restores these devices by itself, so nobody is called."""


class Alarms:
    """Thread-safe. Every change is stored; the console sees the first few of each kind, unless the
    alarms are `silent`. Each message is first `worded` for the site."""

    AGE_EVERY_S = 300.0

    def __init__(self, silent: bool = False, worded: Callable[[str], str] = str) -> None:
        self._silent, self._worded = silent, worded
        self._left_s: dict[tuple[str, str], float] = {}
        self._counts = Counter[str]()
        self._store: Callable[[Notice], None] = lambda notice: None
        self._active: dict[tuple[str, str], Notice] = {}
        self._lines: dict[str, int] = {}
        self._lock = threading.Lock()

    def keep_in(self, store: Callable[[Notice], None]) -> None:
        """Store the alarms that are active, and every change from now on."""
        self._store = store
        for notice in self.active():
            store(notice)

    def notify(self, notice: Notice) -> None:
        key = (notice.kind, notice.subject)
        notice = replace(notice, message=self._worded(notice.message))
        with self._lock:
            if notice.active and notice.kind in _LASTS_S:
                self._left_s[key] = _LASTS_S[notice.kind]
            if notice.kind not in _EVENTS:
                if notice.active == (key in self._active):
                    self._active |= {key: notice} if notice.active else {}
                    return
                if notice.active:
                    self._active[key] = notice
                else:
                    del self._active[key]
            self._counts[notice.kind] += notice.active
            lines = self._lines[notice.kind] = self._lines.get(notice.kind, 0) + 1
        self._store(notice)
        if self._silent:
            return
        log = HOMES_LOG if notice.kind in _OF_ONE_HOME else _log
        if lines <= _LINES_PER_KIND:
            level = logging.WARNING if notice.active else logging.INFO
            log.log(level, "%s (%s): %s", notice.subject, notice.kind, notice.message)
        if lines == _LINES_PER_KIND:
            log.warning("Further %s alarms this hour go to the database only.", notice.kind)

    def active(self) -> list[Notice]:
        with self._lock:
            return list(self._active.values())

    def take_counts(self) -> Counter[str]:
        """How many of each kind have begun since the last call."""
        with self._lock:
            counts, self._counts = self._counts, Counter()
        return +counts

    def age(self) -> None:
        """A slow job."""
        with self._lock:
            left_s = {key: span_s - self.AGE_EVERY_S for key, span_s in self._left_s.items()}
            self._left_s = {key: span_s for key, span_s in left_s.items() if span_s >= 0}
            over = left_s.keys() - self._left_s.keys()
        for kind, subject in sorted(over):
            self.notify(Notice(kind, subject, "has not happened again", active=False))

    def reset_console(self) -> None:
        """A slow job: let each kind reach the console again."""
        with self._lock:
            self._lines.clear()
