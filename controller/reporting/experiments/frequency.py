"""Gain and phase of a response against what was asked. A lag has a negative phase.

Sines are fitted by least squares, each at its own period. A binary sequence is estimated as the
cross-spectrum over the input's spectrum, by Welch's method.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import signal

from device_drivers.types import Floats

_LEAST_SAMPLES = 4
_SEGMENTS = 4
_WITHIN_BAND = 0.45
"""A binary sequence has its power below about this share of one over its hold."""


@dataclass(frozen=True)
class Point:
    """`coherence` is the share of the response's variance there that the input explains."""

    period_s: float
    response: complex
    coherence: float


def from_sines(
    times_s: Floats, asked: Floats, done: Floats, tones: Sequence[Sequence[float]]
) -> list[Point]:
    """Each tone has its period, start and end. Of several waves the first is left out, as it holds
    the change from the tone before."""
    points = []
    for period_s, start_s, end_s in tones:
        start_s += period_s if end_s - start_s > 1.5 * period_s else 0.0
        rows = (times_s >= start_s) & (times_s < end_s) & ~np.isnan(asked + done)
        if rows.sum() < _LEAST_SAMPLES:
            continue
        angles = 2 * np.pi * times_s[rows] / period_s
        columns = [np.sin(angles), np.cos(angles), np.ones(angles.size)]
        # Over one wave, a drift cannot be told from the sine.
        columns += [angles - angles.mean()] if end_s - start_s > 1.5 * period_s else []
        design = np.column_stack(columns)
        fit = np.linalg.lstsq(design, np.column_stack([asked[rows], done[rows]]))[0]
        asked_wave, done_wave = fit[0] + 1j * fit[1]
        explained = float(np.var(design[:, :2] @ fit[:2, 1]))
        total = explained + float(np.var(done[rows] - design @ fit[:, 1]))
        if abs(asked_wave) > 1e-9:
            coherence = explained / total if total else 0.0
            points.append(Point(period_s, complex(done_wave / asked_wave), coherence))
    return points


def from_sequence(
    times_s: Floats, asked: Floats, done: Floats, step_s: float, hold_s: float, duration_s: float
) -> list[Point]:
    known = ~np.isnan(asked + done)
    grid_s = np.arange(0.0, duration_s, step_s)
    if known.sum() < _SEGMENTS * _LEAST_SAMPLES:
        return []
    asked, done = (np.interp(grid_s, times_s[known], series[known]) for series in (asked, done))
    size = grid_s.size // _SEGMENTS
    frequencies, cross = signal.csd(asked, done, 1 / step_s, nperseg=size)
    asked_power, done_power = (
        signal.welch(series, 1 / step_s, nperseg=size)[1] for series in (asked, done)
    )
    usable = (frequencies > 0) & (frequencies <= _WITHIN_BAND / hold_s)
    usable &= (asked_power > 0) & (done_power > 0)
    return [
        Point(
            float(1 / frequencies[k]),
            complex(cross[k] / asked_power[k]),
            float(abs(cross[k]) ** 2 / (asked_power[k] * done_power[k])),
        )
        for k in np.flatnonzero(usable)
    ]
