"""Drive the cycle on its clock, from the first step to the last restored device."""

import contextlib
import logging
import math
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from controller.cycle.decide.supervisor import State
from controller.cycle.requests import Stop
from controller.cycle.status import Status, Watcher
from controller.service.assembly import Service
from db.journal import Entry

_log = logging.getLogger(__name__)

_REMIND_EVERY_S = 15.0
_SETTLING_S = 240.0
"""After the hand-back and the longest lock, what is still not restored is left to the journal."""


@dataclass(frozen=True)
class Ending:
    """When control ended, the devices that could not be restored, and the last cycle."""

    stopped_s: float
    pending: dict[int, Entry]
    status: Status


class Loop:
    def __init__(self, service: Service, watchers: Sequence[Watcher] = ()) -> None:
        context = service.context
        self._cycle, self._jobs, self._watchers = service.cycle, service.jobs, watchers
        self._mailbox, self._roster = context.mailbox, context.roster
        self._clock, self._period_s = context.clock, context.run.period_s
        self._due_s = math.ceil(self._clock.now() / self._period_s) * self._period_s
        self._overrun, self._stop = False, Stop.NO

    def request_stop(self) -> None:
        """Each request is more urgent than the last."""
        if self._stop is Stop.WITHOUT_RESTORING and not self._clock.speed:
            raise KeyboardInterrupt  # A user's strategy may be in an endless loop.
        self._stop = Stop(min(self._stop + 1, max(Stop)))
        self._mailbox.ask(self._stop)

    def run(self, until_s: float, absent_wait_s: float) -> Ending:
        """Control until `until_s` or a stop, then hand back. A reload hands nothing back.

        `absent_wait_s` is how long to wait for devices that are out of reach.
        """
        last: Status | None = None
        try:
            while self._due_s < until_s - 1e-9 and not self._stop and last is None:
                status = self._step()
                if status.controls.reloading and not self._stop:
                    last = status
        finally:
            stopped_s = min(self._due_s, until_s) if until_s > 0 else self._due_s
            if last is None:
                if not self._stop:
                    self.request_stop()
                last = self._wind_down(absent_wait_s)
            pending = self._cycle.close(last)
        return Ending(stopped_s, pending if last.controls.leads else {}, last)

    def _step(self) -> Status:
        self._clock.wait_until(self._due_s)
        status = self._cycle.step(self._overrun)
        if status.controls.stop > self._stop:
            self._stop = status.controls.stop
        for watcher in self._watchers:
            watcher(status)
        self._jobs.run_due()
        # Cycles that were missed are skipped, not made up for.
        missed = max(math.floor((self._clock.now() - self._due_s) / self._period_s + 1e-9), 0)
        self._overrun = missed > 0
        self._due_s += self._period_s * (missed + 1)
        return status

    def _wind_down(self, absent_wait_s: float) -> Status:
        roster, limits = self._roster, self._roster.limits
        longest_lock_s = float(np.max([limits.min_on_s, limits.min_off_s], initial=0.0))
        absent_until_s = self._clock.now() + absent_wait_s
        deadline_s, announced = math.inf, False
        remind_s = self._clock.now() + _REMIND_EVERY_S * (self._clock.speed or 1.0)
        # The end of a simulated plant harms nobody, so a service does not wait for it.
        matters = roster.journalled if self._clock.speed else roster.drivable
        while True:
            status, now_s = self._step(), self._clock.now()
            if self._stop is Stop.WITHOUT_RESTORING or not status.controls.leads:
                return status
            is_held = bool((status.held & status.fleet.setpoints.shifted & matters).any())
            if is_held or (status.decision.state is State.HANDING_BACK and matters.any()):
                deadline_s, is_slow = math.inf, is_held or status.decision.limiting_rebound
                if is_slow and not announced and self._clock.speed:
                    announced = True
                    _log.info("Handing back slowly, to avoid a rebound. Stop again to hurry.")
                continue
            if (matters & (status.fleet.leeway.back_c > 0) & status.writes.reachable).any():
                deadline_s = math.inf  # A heat pump is put back in steps.
            # A polled device takes a poll each to show a shift, its put-back, and the proof.
            polls_s = status.fleet.devices.silence_s[roster.journalled]
            settling_s = _SETTLING_S + 3 * float(polls_s.max(initial=0.0))
            deadline_s = min(deadline_s, max(now_s + longest_lock_s + settling_s, absent_until_s))
            waiting = status.writes.unsettled & matters
            if now_s >= remind_s and self._clock.speed:
                remind_s = now_s + _REMIND_EVERY_S * self._clock.speed
                _log.info(
                    "Restoring %d devices: waiting for their reports, or for min_on or min_off.",
                    waiting.sum(),
                )
            worth_waiting = status.writes.reachable | (now_s < absent_until_s)
            if now_s > deadline_s or not (waiting & worth_waiting).any():
                return status


@contextlib.contextmanager
def stop_on_signals(*requests: Callable[[], None]) -> Iterator[None]:
    """Turn Ctrl-C, SIGTERM and a closed terminal into requests to stop."""
    names = ("SIGINT", "SIGTERM", "SIGHUP")
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    if threading.current_thread() is not threading.main_thread():
        numbers = []
    # A hang-up may be taken already: by nohup, or for a reload.
    numbers = [n for n in numbers if n.name != "SIGHUP" or signal.getsignal(n) == signal.SIG_DFL]
    previous = {
        number: signal.signal(number, lambda *_: [request() for request in requests])
        for number in numbers
    }
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
