"""Tell people of alarms: grouped, not too often, and with a summary each day."""

import contextlib
import hashlib
import math
import tempfile
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Iterable
from datetime import date, datetime
from pathlib import Path

from sqlalchemy.exc import SQLAlchemyError

from controller.alarms import SELF_MENDING, STOPPING
from controller.config.keys.interfaces import Notify
from controller.config.site import Site
from controller.cycle.status import Context
from controller.errors import InputError
from controller.reporting.daily import day_in_words
from controller.service.alerts.recipients import Recipients
from db.engine import cause_of
from device_drivers.link import Notice

CHECK_EVERY_S = 10.0
_RETRY_S, _SETTLED_S = 60.0, 300.0
_MOST_NAMED = 5
_FAILURES_APART_S = 3600.0
_Key = tuple[str, str]


class Messenger:
    """It compares what is active with what it has told, so it outlasts a reload. A change is told
    once it has stood for `delay`."""

    def __init__(self) -> None:
        self._told: dict[_Key, Notice] = {}
        self._since_s: dict[_Key, float] = {}
        self._counts, self._news = Counter[str](), list[str]()
        self._sent_s = self._failed_s = -math.inf
        self._summed: date | None = None
        self._lock = threading.Lock()

    def add_news(self, text: str) -> None:
        self._news.append(text)

    def check(self, context: Context, section: Notify, recipients: Recipients) -> None:
        """A slow job."""
        with self._lock:
            self._counts += context.alarms.take_counts()
            now_s = time.monotonic() * (context.clock.speed or 1.0)
            untold = {*section.ignore, *SELF_MENDING, "notify"}
            listed = (notice for notice in context.alarms.active() if notice.kind not in untold)
            active = {(notice.kind, notice.subject): notice for notice in listed}
            changed = active.keys() ^ self._told.keys()
            self._since_s = {key: self._since_s.get(key, now_s) for key in changed}
            if now_s >= self._failed_s + _RETRY_S:
                self._tell_changes(context, section, recipients, active, now_s)
                self._sum_up(context, section, recipients, now_s)

    def _tell_changes(
        self,
        context: Context,
        section: Notify,
        recipients: Recipients,
        active: dict[_Key, Notice],
        now_s: float,
    ) -> None:
        """What stops control does not wait for its turn, unless such an alarm is already known."""
        ripe = [key for key, since_s in self._since_s.items() if now_s - since_s >= section.delay]
        begun = {key: active[key] for key in ripe if key in active}
        # A new run has yet to find again what the last one knew.
        ripe = ripe if context.clock.now() > _SETTLED_S else list(begun)
        ended = {key: self._told[key] for key in ripe if key not in active}
        stops, stopped = (
            any(key[0] in STOPPING for key in alarms) for alarms in (begun, self._told)
        )
        due = now_s >= self._sent_s + section.every or (stops and not stopped)
        if not (due and (ripe or self._news)):
            return
        lines = [*(news := [*self._news]), *_grouped(begun.values())]
        lines += _grouped(ended.values(), over=True)
        lines += [f"Active now: {len(active)}."]
        what = "control has stopped" if stops else "new alarms" if begun else "news"
        what = "alarms have ended" if ended and not begun else what
        if self._send(context, recipients, what, lines, now_s, alarming=bool(begun)):
            self._told = {
                key: notice for key, notice in self._told.items() if key not in ended
            } | begun
            self._sent_s, self._news = now_s, self._news[len(news) :]

    def _sum_up(
        self, context: Context, section: Notify, recipients: Recipients, now_s: float
    ) -> None:
        local, status = (
            datetime.fromtimestamp(context.utc_s(), context.site.zone),
            context.mailbox.status,
        )
        if section.summary_at is None or status is None or not status.controls.leads:
            return
        day = local.date().toordinal() - (local.time() < section.summary_at)
        self._summed = self._summed or date.fromordinal(day)
        if day > self._summed.toordinal():
            heard = status.fleet.devices.known.sum()
            lines = [f"{heard} of {context.roster.size} devices are reporting."]
            with contextlib.suppress(SQLAlchemyError):
                lines += day_in_words(context)
            counts = ", ".join(f"{count} {kind}" for kind, count in self._counts.most_common())
            lines += [f"Alarms since the last summary: {counts or 'none'}."]
            lines += _grouped(context.alarms.active())
            if self._send(context, recipients, "the last 24 hours", lines, now_s):
                self._summed, self._counts = date.fromordinal(day), Counter()

    def _send(
        self,
        context: Context,
        recipients: Recipients,
        what: str,
        lines: list[str],
        now_s: float,
        *,
        alarming: bool = False,
    ) -> bool:
        """It is tried again unless some address took it."""
        title = f"thermofleet {context.site.name}: {what}"
        taken = recipients.send(title, "\n".join(lines), alarming=alarming)
        for name, took in taken.items():
            message = (
                "takes messages again"
                if took
                else "took no message; test it with `thermofleet notify`"
            )
            context.alarms.notify(Notice("notify", f"address {name}", message, not took))
        self._failed_s = self._failed_s if any(taken.values()) else now_s
        return any(taken.values())


def _grouped(notices: Iterable[Notice], *, over: bool = False) -> list[str]:
    """A line for each kind."""
    kinds = defaultdict[str, list[Notice]](list)
    for notice in notices:
        kinds[notice.kind].append(notice)
    lines = []
    for kind, alike in kinds.items():
        names = ", ".join(notice.subject for notice in alike[:_MOST_NAMED])
        if len(alike) > _MOST_NAMED:
            names += f" and {len(alike) - _MOST_NAMED} more"
        lines.append(f"Ended: {kind}, {names}" if over else f"{kind}, {names}: {alike[0].message}")
    return lines


def tell_of_failure(site: Site, error: Exception) -> None:
    """Once an hour at most, as a service that cannot start is started again and again."""
    name = hashlib.sha256(f"{site.path.resolve()} {site.name}".encode()).hexdigest()[:16]
    stamp = Path(tempfile.gettempdir(), f"thermofleet-{name}.told")
    with contextlib.suppress(OSError, InputError):
        if not (stamp.exists() and abs(time.time() - stamp.stat().st_mtime) < _FAILURES_APART_S):
            title, cause = f"thermofleet {site.name}: the service has failed", cause_of(error)
            if any(Recipients(site).send(title, cause or repr(error), alarming=True).values()):
                stamp.touch()
