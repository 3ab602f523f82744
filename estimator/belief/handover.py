"""Carry beliefs over a restart of the service."""

import numpy as np

from device_drivers.types import Bools, Floats, Ints
from estimator.belief.kernel import step
from estimator.belief.records import VIEW, Record

_TIMES = ("set_s", "switched_s", "latest_s", "bounded_s", "borne_out_s")
_LONGEST_GAP_S = 150.0
"""The longest restart that a room's state survives. It is shorter than a compressor's locks, so the
gap hides one switch at most."""
_STEP_S = 10.0


def moved(beliefs: Record, by_s: float) -> Record:
    """A copy of the beliefs with `by_s` added to their times, for use on another run's clock."""
    beliefs = beliefs.copy()
    for name in _TIMES:
        beliefs[name] += by_s
    beliefs["defied_s"] = 0.0
    return beliefs


class Handover:
    """The last run's beliefs, as of `then_s`. Each is restored when its device first reports, if
    that is within 150 s and shows the same set-point."""

    def __init__(self, size: int, rows: Ints, beliefs: Record, then_s: float) -> None:
        self._beliefs, self._then_s = np.zeros(size, beliefs.dtype), then_s
        self._beliefs[rows] = beliefs

    def is_over(self, now_s: float) -> bool:
        return now_s - self._then_s > _LONGEST_GAP_S

    def take_up(self, beliefs: Record, evidence: Record, now_s: float) -> None:
        kept, gap_s = self._beliefs, now_s - self._then_s
        setpoint: Floats = evidence["setpoint"]
        heard: Bools = kept["alive"] & ~np.isnan(evidence["reading"] + setpoint)
        rows = np.flatnonzero(heard & (np.abs(setpoint - kept["setpoint"]) < 0.01))
        resumed, silence = kept[rows], evidence[rows]
        kept["alive"][heard] = False
        silence["heard"] = silence["told"] = False
        silence["state"] = np.where(np.isnan(silence["state"]), np.nan, resumed["running"])
        silence["reading"], silence["written"] = resumed["reading"], resumed["setpoint"]
        count = max(int(np.ceil(gap_s / _STEP_S)), 1) if rows.size else 0
        for time_s in np.linspace(self._then_s, now_s, count + 1)[1:].tolist():
            step(resumed, silence, np.zeros(rows.size, VIEW), time_s, gap_s / count)
        beliefs[rows] = resumed
        evidence["window_s"][rows] += gap_s
