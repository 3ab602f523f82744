"""Drive the cycle on its clock, from the first step to the last restored device."""

import contextlib
import logging
import math
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from controller.service.assembly import Service
from controller.service.supervisor import State

_log = logging.getLogger(__name__)

_REMIND_EVERY_S = 15.0
_SETTLING_S = 240.0
"""After the hand-back and the longest lock, what is still not restored is left to the journal."""

Watcher = Callable[[float], None]


@dataclass(frozen=True)
class Ending:
    """When control ended, and the devices that could not be restored."""

    stopped_s: float
    pending: list[str]


class Loop:
    """`watchers` are called with the time after every cycle."""

    def __init__(self, service: Service, watchers: Sequence[Watcher] = ()) -> None:
        self._service, self._cycle, self._watchers = service, service.cycle, watchers
        self._clock, self._period_s = service.cycle.clock, service.site.config.control.period
        self._due_s = math.ceil(self._clock.now() / self._period_s) * self._period_s
        self._overrun = False

    def request_stop(self) -> None:
        """The first request hands back gently, the second at once, the third just leaves."""
        self._cycle.supervisor.stop_requests += 1

    def run(self, until_s: float, absent_wait_s: float) -> Ending:
        """Control until `until_s` or a stop, then hand back.

        `absent_wait_s` is how long to wait for devices that are out of reach.
        """
        supervisor = self._cycle.supervisor
        try:
            while self._due_s < until_s - 1e-9 and not supervisor.stop_requests:
                self._step()
        finally:
            stopped_s = min(self._due_s, until_s) if until_s > 0 else self._due_s
            supervisor.stop_requests = max(supervisor.stop_requests, 1)
            self._wind_down(absent_wait_s)
        unsettled = self._cycle.ledger.unsettled() & self._cycle.roster.journalled
        unsettled &= self._cycle.dispatcher.may_send()
        return Ending(
            stopped_s, [self._cycle.roster.names[row] for row in np.flatnonzero(unsettled)]
        )

    def _step(self) -> None:
        self._clock.wait_until(self._due_s)
        self._cycle.step(self._overrun)
        self._service.jobs.run_due()
        now_s = self._clock.now()
        for watcher in self._watchers:
            watcher(now_s)
        # Cycles that were missed are skipped, not made up for.
        missed = max(math.floor((self._clock.now() - self._due_s) / self._period_s + 1e-9), 0)
        self._overrun = missed > 0
        self._due_s += self._period_s * (missed + 1)

    def _wind_down(self, absent_wait_s: float) -> None:
        cycle, limits = self._cycle, self._cycle.roster.limits
        longest_lock_s = float(np.max([limits.min_on_s, limits.min_off_s], initial=0.0))
        absent_until_s = self._clock.now() + absent_wait_s
        deadline_s, announced = math.inf, False
        remind_s = self._clock.now() + _REMIND_EVERY_S * (self._clock.speed or 1.0)
        # The end of a simulated plant harms nobody, so a service does not wait for it.
        matters = cycle.roster.journalled if self._clock.speed else cycle.roster.drivable
        while cycle.supervisor.stop_requests < 3 and cycle.dispatcher.may_send():
            self._step()
            now_s, hand_back = self._clock.now(), cycle.supervisor.hand_back
            if cycle.supervisor.state is State.HANDING_BACK and matters.any():
                if hand_back and hand_back.limiting and not announced and self._clock.speed:
                    announced = True
                    _log.info("Handing back slowly, to avoid a rebound. Stop again to hurry.")
                continue
            deadline_s = min(deadline_s, max(now_s + longest_lock_s + _SETTLING_S, absent_until_s))
            if now_s >= remind_s and self._clock.speed:
                remind_s = now_s + _REMIND_EVERY_S * self._clock.speed
                waiting = int((cycle.ledger.unsettled() & matters).sum())
                _log.info(
                    "Waiting for %d devices to report, or for their compressors' locks.", waiting
                )
            worth_waiting = cycle.ledger.reachable() | (now_s < absent_until_s)
            if now_s > deadline_s or not (cycle.ledger.unsettled() & matters & worth_waiting).any():
                break
        cycle.ledger.close()
        cycle.commit_journal()


@contextlib.contextmanager
def stop_on_signals(request_stop: Callable[[], None]) -> Iterator[None]:
    """Turn Ctrl-C, SIGTERM and a closed terminal into requests to stop."""
    names = ("SIGINT", "SIGTERM", "SIGHUP")
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    if threading.current_thread() is not threading.main_thread():
        numbers = []
    # Under nohup a hang-up is meant to be ignored.
    numbers = [n for n in numbers if n.name != "SIGHUP" or signal.getsignal(n) != signal.SIG_IGN]
    previous = {number: signal.signal(number, lambda *_: request_stop()) for number in numbers}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
