"""Slow jobs, on APScheduler's triggers and executor but on the service's own clock.

APScheduler's own timer follows the wall clock, which may jump and knows nothing of simulated
time. So the loop asks the triggers what is due, and hands that to the scheduler to run at once.
"""

import logging
import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta

from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.base import BaseTrigger
from apscheduler.triggers.interval import IntervalTrigger

from controller.clock import Clock
from device_drivers.link import Notice, Notify

_log = logging.getLogger(__name__)
logging.getLogger("apscheduler").setLevel(logging.ERROR)


@dataclass
class _Job:
    name: str
    work: Callable[[], object]
    trigger: BaseTrigger
    due: datetime | None
    detached: bool
    patience_s: float
    began_at: float = math.inf
    running: threading.Event = field(default_factory=threading.Event)


class Jobs:
    """On real time jobs run on worker threads; on simulated time they run in turn, repeatably."""

    def __init__(self, clock: Clock, notify: Notify) -> None:
        self._clock, self._notify = clock, notify
        self._jobs: list[_Job] = []
        self._scheduler = BackgroundScheduler(timezone=UTC) if clock.speed else None

    def every(
        self,
        seconds: float,
        name: str,
        work: Callable[[], object],
        *,
        detached: bool = False,
        patience_s: float = math.inf,
    ) -> None:
        """A `detached` job waits on the outside world or runs a user's code, so a stop does not
        wait for it. A job that takes longer than `patience_s`, in real seconds, raises an alarm.
        """
        first = self._now() + timedelta(seconds=seconds)
        trigger = IntervalTrigger(seconds=seconds, start_date=first, timezone=UTC)
        self._jobs.append(_Job(name, work, trigger, first, detached, patience_s))

    def drop(self, *names: str) -> None:
        self._jobs = [job for job in self._jobs if job.name not in names]

    def start(self) -> None:
        if self._scheduler:
            self._scheduler.start()

    def stop(self) -> None:
        if self._scheduler and self._scheduler.running:
            # Waits for a hand-over in progress, which would fail on a stopped scheduler.
            self._scheduler.remove_all_jobs()
            self._scheduler.shutdown()

    def run_due(self) -> None:
        """Missed times merge into one run, and a job never overlaps itself."""
        now = self._now()
        for job in self._jobs:
            if job.running.is_set() and time.monotonic() - job.began_at > job.patience_s:
                message = f"this background job has hung for over {job.patience_s:g} s"
                self._notify(Notice("job", job.name, f"{message}. If it stays so, restart"))
            if job.due and job.due <= now and not job.running.is_set():
                job.due = job.trigger.get_next_fire_time(None, now + timedelta(milliseconds=1))
                job.began_at = time.monotonic()
                job.running.set()
                if self._scheduler and job.detached:
                    threading.Thread(target=self._run, args=(job,), daemon=True).start()
                elif self._scheduler:
                    # A date in the past is due at once, wherever the wall clock has jumped to.
                    past = datetime(1971, 1, 1, tzinfo=UTC)
                    self._scheduler.add_job(
                        self._run, "date", [job], run_date=past, misfire_grace_time=None
                    )
                else:
                    self._run(job)

    def _run(self, job: _Job) -> None:
        try:
            job.work()
        except Exception as error:  # A failed job must not end control.
            _log.debug("Job %s failed", job.name, exc_info=True)
            self._notify(Notice("job", job.name, f"this background job failed with {error!r}"))
        else:
            self._notify(Notice("job", job.name, "works again", active=False))
        finally:
            job.running.clear()

    def _now(self) -> datetime:
        return datetime.fromtimestamp(self._clock.epoch_s + self._clock.now(), UTC)
