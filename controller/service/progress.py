"""Show how far a run has come, on standard error."""

import contextlib
import logging
import math
import sys
import time
from collections.abc import Callable, Iterator
from datetime import timedelta

from controller.service.cycle import Cycle
from controller.service.supervisor import State

_log = logging.getLogger(__name__)


def _status(cycle: Cycle) -> str:
    scene = cycle.scene
    heard = f"{scene.devices.known.sum()} of {cycle.roster.size} devices heard" if scene else ""
    shifted = f", {scene.standing.shifted.sum()} shifted" if scene else ""
    if cycle.supervisor.state is State.TRACKING and cycle.situation:
        free = cycle.situation.freedom.can_switch.sum()
        shifted += f", {free} that the locks, bands and budgets allow to switch"
    return f"{cycle.supervisor.state}: {heard}{shifted}"


@contextlib.contextmanager
def show_progress(cycle: Cycle, until_s: float) -> Iterator[Callable[[float], None]]:
    """A bar on a terminal; otherwise a line now and then."""
    if sys.stderr.isatty() and 0 < until_s < math.inf:
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            task = bar.add_task("starting", total=until_s)
            yield lambda now_s: bar.update(task, completed=now_s, description=_status(cycle))
        return
    every_s = 60.0 if cycle.clock.speed else 5.0
    due_at = time.monotonic() + 5.0

    def log_line(now_s: float) -> None:
        nonlocal due_at
        # A release has no time to run, and says by itself what it waits for.
        if until_s and time.monotonic() >= due_at:
            due_at = time.monotonic() + every_s
            total = f" of {timedelta(seconds=round(until_s))}" if 0 < until_s < math.inf else ""
            _log.info("%s%s, %s", timedelta(seconds=round(max(now_s, 0))), total, _status(cycle))

    yield log_line
