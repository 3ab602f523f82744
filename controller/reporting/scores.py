"""Regulation scores, after public implementations of PJM's Manual 12 (not the manual itself).

Both take a signal and a response of shape (samples,): deviations from the baseline in one unit,
10 s apart, with NaN for unknown. Both forgive 10 s of latency, and 0.75 passes.
"""

import math
from dataclasses import dataclass

import numpy as np

from device_drivers.types import Floats

SAMPLE_S = 10.0
PASS_MARK = 0.75

_WINDOW = 30
_LONGEST_SHIFT = 30
_PRECISION_PERIOD = 180
_FLAT = 0.02
"""A window is flat when the signal's standard deviation is under this share of the capacity."""


@dataclass(frozen=True)
class Scores:
    """NaN where there was nothing to score."""

    three_part: float
    precision: float
    correlation_part: float
    delay_part: float
    precision_part: float


def score(signal: Floats, response: Floats, capacity: float) -> Scores:
    if not capacity > 0 or np.isnan(signal + response).all():
        return Scores(*[math.nan] * 5)
    signal, response = signal / capacity, response / capacity
    best = [_best_shift(signal, response, start) for start in range(0, signal.size, _WINDOW)]
    windows = np.array([parts for parts in best if parts] or [(math.nan, math.nan, 1)])
    correlation, delay = np.average(windows[:, :2], axis=0, weights=windows[:, 2])
    error, size, _ = _mean_error(signal, response, slice(None))
    precision = max(1 - error / size, 0.0) if size > 0 else math.nan
    return Scores(
        three_part=float(correlation + delay + precision) / 3,
        precision=_precision(signal, response),
        correlation_part=float(correlation),
        delay_part=float(delay),
        precision_part=precision,
    )


def _precision(signal: Floats, response: Floats) -> float:
    """The mean over 30-minute periods, a last short one counting for its length."""
    total = weight = 0.0
    for start in range(0, signal.size, _PRECISION_PERIOD):
        error, size, count = _mean_error(signal, response, slice(start, start + _PRECISION_PERIOD))
        total += count * max(1 - error / (0.5 * size + 0.5), 0.0)
        weight += count
    return total / weight


def _mean_error(signal: Floats, response: Floats, period: slice) -> tuple[float, float, int]:
    """The mean error, on time or one sample late throughout; the mean signal; and the count."""
    late = np.append(response[1:], math.nan)
    late = np.where(np.isnan(late), response, late)
    known = ~np.isnan(signal[period] + response[period])
    if not known.any():
        return 0.0, 0.0, 0
    wanted = signal[period][known]
    error = min(float(np.abs(own[period][known] - wanted).mean()) for own in (response, late))
    return error, float(np.abs(wanted).mean()), int(known.sum())


def _best_shift(signal: Floats, response: Floats, start: int) -> tuple[float, float, int] | None:
    """Correlation and delay score at the shift with the largest sum, and the window's weight."""
    window = signal[start : start + _WINDOW]
    count = int((~np.isnan(window + response[start : start + _WINDOW])).sum())
    candidates = []
    for shift in range(_LONGEST_SHIFT + 1):
        shifted = response[start + shift : start + shift + window.size]
        known = ~np.isnan(window[: shifted.size] + shifted)
        if known.sum() >= max(count / 2, 3):
            correlation = _correlation(window[: shifted.size][known], shifted[known])
            candidates.append((correlation, min(1.0, (310 - SAMPLE_S * shift) / 300), count))
    return max(candidates, key=lambda parts: parts[0] + parts[1]) if candidates and count else None


def _correlation(signal: Floats, response: Floats) -> float:
    wanted, given = signal - signal.mean(), response - response.mean()
    if signal.std() < _FLAT:
        samples = np.arange(signal.size) - (signal.size - 1) / 2
        return max(1 - abs(float(samples @ (wanted - given) / (samples @ samples))), 0.0)
    scale = math.sqrt(float(wanted @ wanted) * float(given @ given))
    return max(float(wanted @ given) / scale, 0.0) if scale > 1e-12 else 0.0
