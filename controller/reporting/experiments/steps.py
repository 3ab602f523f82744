"""Measure a step response from readings: its size, its delay and its rise time.

The delay runs from the command until the power passes 10 % of the step, and the rise time from
there to 90 %. Levels are medians, so that a starting surge does not count.
"""

from dataclasses import dataclass

import numpy as np

from device_drivers.types import Floats

BEFORE_S = 30.0
_LEAST_READINGS = 3
_NOISE_SD = 5.0
_SD_PER_MEDIAN_CHANGE = 1.048
"""Of white noise, from one reading to the next."""


@dataclass(frozen=True)
class Step:
    """`seen_s` is the time of the first reading that shows it. A `rise_s` of 0 is quicker than the
    readings can show."""

    size_kw: float
    delay_s: float
    rise_s: float
    seen_s: float


def measure_step(
    times_s: Floats, power_kw: Floats, read_s: Floats, direction: float, least_kw: float
) -> Step | None:
    """Times count from the command: `times_s` of the cycles, and `read_s` of the reading that each
    had. None unless the power moves that way by `least_kw` and more than its noise, and stays."""
    known = ~np.isnan(power_kw)
    before_kw = power_kw[known & (times_s <= 0)]
    after_kw, read_s = power_kw[known & (times_s > 0)], read_s[known & (times_s > 0)]
    if not before_kw.size or after_kw.size < _LEAST_READINGS:
        return None
    period_s = float(np.median(np.diff(times_s)))
    start_kw = float(np.median(before_kw[-_LEAST_READINGS:]))
    changes_kw = np.abs(np.diff(power_kw[known]))
    noise_kw = _SD_PER_MEDIAN_CHANGE * float(np.median(changes_kw))
    last_third_kw = after_kw[-max(after_kw.size // 3, _LEAST_READINGS) :]
    size_kw = float(np.median(last_third_kw)) - start_kw
    if direction * size_kw <= max(least_kw, _NOISE_SD * noise_kw):
        return None
    share = (after_kw - start_kw) / size_kw
    # The split that fits a step best, which no lone spike can move.
    middle = int(np.argmin(np.cumsum(np.append(0.0, share.clip(0, 1) - 0.5))[:-1]))
    still = np.flatnonzero(share[:middle] < 0.1)
    first = int(still[-1]) + 1 if still.size else 0
    risen = middle + int(np.argmax(share[middle:] >= 0.9))
    seen_s = max(float(read_s[first]), 0.0)
    # It came between two readings, or within a cycle for a plug that is silent until a change.
    unseen_s = max(float(read_s[first - 1]) if first else 0.0, seen_s - period_s, 0.0)
    return Step(size_kw, (unseen_s + seen_s) / 2, float(read_s[risen] - read_s[first]), seen_s)
