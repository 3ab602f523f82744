"""The compiled loop over all devices."""

import math
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from device_drivers.types import Floats
from estimator.belief.records import BELIEF, EVIDENCE, VIEW, Record
from estimator.belief.room import STATES
from estimator.belief.update import update
from estimator.belief.view import fill
from estimator.compiling import FAST, lazy_jit


def _build(version: int) -> Any:
    """`version` is a checksum of this folder. numba's cache notices a change in this file or in a
    closure's values, but not in the functions called, so the checksum goes into the closure."""

    def run(
        beliefs: Record, evidence: Record, views: Record, now_s: float, dt_s: float, scratch: Floats
    ) -> int:
        for row in range(beliefs.size):
            belief, seen = beliefs[row], evidence[row]
            if math.isnan(seen.reading):
                belief.alive = False
            else:
                update(belief, seen, now_s, dt_s, scratch[:2])
                fill(views[row], belief, seen, now_s, dt_s, scratch)
        return version

    return lazy_jit(**FAST)(run)


_run = _build(
    zlib.crc32(b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.glob("*.py")))))
)


def step(beliefs: Record, evidence: Record, views: Record, now_s: float, dt_s: float) -> None:
    """Update each device that has a reading, and fill its view."""
    _run(beliefs, evidence, views, float(now_s), float(dt_s), np.zeros((3 + STATES, STATES)))


def make_ready() -> None:
    """Compile now, so that no cycle waits for the compiler."""
    step(np.zeros(0, BELIEF), np.zeros(0, EVIDENCE), np.zeros(0, VIEW), 0.0, 0.0)
