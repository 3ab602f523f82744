"""Regulation scores, after public implementations of PJM's Manual 12 (not the manual itself).

Both take a signal and a response of shape (samples,): deviations from the baseline in one unit,
10 s apart, with NaN for unknown. Both forgive 10 s of latency, and 0.75 passes. The precision on
time forgives none.
"""

import math
from dataclasses import dataclass

import numpy as np

from device_drivers.types import Bools, Floats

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
    precision_on_time: float


def score(signal: Floats, response: Floats, capacity: float) -> Scores:
    if not capacity > 0 or np.isnan(signal + response).all():
        return Scores(*[math.nan] * 6)
    signal, response = signal / capacity, response / capacity
    correlation, delay = _best_shifts(signal, response)
    late = np.append(response[1:], math.nan)
    responses = np.array([response, np.where(np.isnan(late), response, late)])
    error, size, _ = _mean_error(signal, responses)
    precision = max(1 - error / size, 0.0) if size > 0 else math.nan
    return Scores(
        three_part=(correlation + delay + precision) / 3,
        precision=_precision(signal, responses),
        correlation_part=correlation,
        delay_part=delay,
        precision_part=precision,
        precision_on_time=_precision(signal, responses[:1]),
    )


def _precision(signal: Floats, responses: Floats) -> float:
    """The mean over 30-minute periods, a last short one counting for its length."""
    total = weight = 0.0
    for start in range(0, signal.size, _PRECISION_PERIOD):
        period = slice(start, start + _PRECISION_PERIOD)
        error, size, count = _mean_error(signal[period], responses[:, period])
        total += count * max(1 - error / (0.5 * size + 0.5), 0.0)
        weight += count
    return total / weight


def _mean_error(signal: Floats, responses: Floats) -> tuple[float, float, int]:
    """The least of the responses' mean errors; the mean signal; and the count."""
    known = ~np.isnan(signal + responses[0])
    if not known.any():
        return 0.0, 0.0, 0
    error = np.abs(responses[:, known] - signal[known]).mean(axis=1).min()
    return float(error), float(np.abs(signal[known]).mean()), int(known.sum())


def _best_shifts(signal: Floats, response: Floats) -> tuple[float, float]:
    """Correlation and delay score, each window at the shift with the largest sum."""
    size = -(-signal.size // _WINDOW) * _WINDOW
    signal, response = (
        np.append(series, np.full(size + _LONGEST_SHIFT - series.size, math.nan))
        for series in (signal, response)
    )
    windows = signal[:size].reshape(-1, _WINDOW)
    counts = (~np.isnan(windows + response[:size].reshape(-1, _WINDOW))).sum(axis=1)
    best = np.full((2, counts.size), -1.0)
    for shift in range(_LONGEST_SHIFT + 1):
        shifted = response[shift : shift + size].reshape(-1, _WINDOW)
        known = ~np.isnan(windows + shifted)
        rows = np.flatnonzero((known.sum(axis=1) >= np.maximum(counts / 2, 3)) & (counts > 0))
        correlation = _correlations(windows[rows], shifted[rows], known[rows])
        delay = min(1.0, (310 - SAMPLE_S * shift) / 300)
        better = correlation + delay > best[:, rows].sum(axis=0)
        best[0, rows[better]], best[1, rows[better]] = correlation[better], delay
    if not (weights := counts * (best[1] >= 0)).any():
        return math.nan, math.nan
    correlation_part, delay_part = np.average(best, axis=1, weights=weights).tolist()
    return correlation_part, delay_part


def _correlations(signal: Floats, response: Floats, known: Bools) -> Floats:
    """For each row. A flat signal is judged by the difference of the slopes."""
    counts = known.sum(axis=1)
    wanted, given, samples = (
        np.where(known, series - (np.where(known, series, 0).sum(axis=1) / counts)[:, None], 0.0)
        for series in (signal, response, known.cumsum(axis=1))
    )
    slope = (samples * (wanted - given)).sum(axis=1) / (samples**2).sum(axis=1)
    scale = np.sqrt((wanted**2).sum(axis=1) * (given**2).sum(axis=1))
    plain = (wanted * given).sum(axis=1) / np.where(scale > 1e-12, scale, np.inf)
    flat = (wanted**2).sum(axis=1) / counts < _FLAT**2
    return np.asarray(np.where(flat, 1 - np.abs(slope), plain).clip(min=0.0))
