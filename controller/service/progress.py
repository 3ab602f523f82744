"""Show how far a run has come, on standard error."""

import contextlib
import logging
import math
import sys
import time
from collections.abc import Iterator
from datetime import timedelta

from controller.cycle.status import Status, Watcher

_log = logging.getLogger(__name__)


def _described(status: Status) -> str:
    known, decision = status.fleet.devices.known, status.decision
    text = f"{decision.state}: {known.sum()} of {known.size} devices reporting"
    text += f", {status.fleet.setpoints.shifted.sum()} shifted"
    if decision.tracking:
        free = decision.situation.freedom.can_switch.sum()
        text += f", {free} free to switch"
    return text


@contextlib.contextmanager
def show_progress(until_s: float, real_time: bool) -> Iterator[Watcher]:
    """A bar on a terminal; otherwise a line now and then."""
    if sys.stderr.isatty() and 0 < until_s < math.inf:
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            task = bar.add_task("starting", total=until_s)
            yield lambda status: bar.update(
                task, completed=status.time_s, description=_described(status)
            )
        return
    every_s = 60.0 if real_time else 5.0
    due_at = time.monotonic() + 5.0

    def log_line(status: Status) -> None:
        nonlocal due_at
        # A release has no time to run, and says by itself what it waits for.
        if until_s and time.monotonic() >= due_at:
            due_at = time.monotonic() + every_s
            total = f" of {timedelta(seconds=round(until_s))}" if 0 < until_s < math.inf else ""
            done = timedelta(seconds=round(max(status.time_s, 0)))
            _log.info("%s%s, %s", done, total, _described(status))

    yield log_line
