"""Guess a regulation signal a few seconds ahead from its past, to make up for command latency."""

from collections import deque

import numpy as np

_SPAN_S = 4.0
_LONGEST_LEAD_S = 12.0


class Extrapolator:
    """Follows the gentler of the last two slopes, so that a step is never overshot."""

    def __init__(self) -> None:
        self._times_s: deque[float] = deque(maxlen=100)
        self._values: deque[float] = deque(maxlen=100)

    def ahead(self, now_s: float, value: float, lead_s: float) -> float:
        """Record the present value, and return the guess for `lead_s` from now, within ±1."""
        span_s = max(_SPAN_S, now_s - self._times_s[-1]) if self._times_s else _SPAN_S
        self._times_s.append(now_s)
        self._values.append(value)
        older, old = np.interp([now_s - 2 * span_s, now_s - span_s], self._times_s, self._values)
        change = float(sorted([0.0, value - old, 2 * (old - older)])[1])
        return min(max(value + change * min(lead_s, _LONGEST_LEAD_S) / span_s, -1.0), 1.0)
