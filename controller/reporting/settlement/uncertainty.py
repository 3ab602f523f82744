"""How far our baseline may be off over an event, from its own errors in like quiet times before.

Errors are the baseline less the power of the fleet left alone, as means over windows of the event's
length. If they are normal about zero, a new one divided by the root mean square of n of them has
Student's t distribution with n degrees of freedom. A bias widens the interval.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from controller.inputs.times.stamps import DAY_S
from device_drivers.types import Floats

LEAST_HISTORY_S = 1500.0
LOOK_BACK_S = 30 * DAY_S
_LEAST_WINDOWS, _MOST_WINDOWS = 3, 20
_SHORTEST_S = 300.0
_FULL = 0.9
_DECAY = 0.3
"""Errors shrink with a window's length to this power: chance averages out, and bias does not."""
_CYCLE_S, _CYCLE_DECAY, _LEFT_OF_CYCLES = 1200.0, 0.8, 0.57
"""A window shorter than a thermostat's cycle also holds that swing, which averages out sooner."""
_DRIFT_PER_HOUR = 0.01
"""Of the baseline, for the time by which an event is longer than all its quiet history."""
_MOST_BUSIER = 10.0
UNDER_CONTROL = math.sqrt(2)
"""A quiet time's error is one fleet's chance. Under control there are two: the fleet's, which the
baseline has learned from, and that of the same fleet had it been left alone."""
_STORAGE_PER_HOUR, _STORAGE_HOURS = 0.15, 2.0
"""Of what a fleet's first event delivers, for each of its first hours."""


@dataclass(frozen=True)
class Uncertainty:
    """`kw` is half of the 95 % interval of the event's mean, and NaN for too little history."""

    kw: float
    history_s: float


def _left_of(window_s: float, span_s: float) -> float:
    """The share of a window's error that is left over a longer span."""
    part = min(window_s / span_s, 1.0)
    of_cycles = max(math.pow(part, _CYCLE_DECAY), _LEFT_OF_CYCLES) if window_s < _CYCLE_S else 1.0
    return min(math.pow(part, _DECAY), of_cycles)


def _busier_by(baseline_kw: float, usual_kw: float) -> float:
    """How many times more units run in the event than in the quiet windows. Each adds variance."""
    if not abs(baseline_kw) > usual_kw:
        return 1.0
    return abs(baseline_kw) / max(usual_kw, abs(baseline_kw) / _MOST_BUSIER)


def storage_uncertainty_kw(delivered_kw: float, span_s: float, earlier_events: int) -> float:
    """Half of the interval that no quiet time shows. Under control, the baseline also rests on
    what the walls store, which is learned from events."""
    share = _STORAGE_PER_HOUR * min(span_s / 3600, _STORAGE_HOURS) / math.sqrt(1 + earlier_events)
    return 1.96 * share * abs(delivered_kw)


def baseline_uncertainty(
    times_s: Floats,
    baselines_kw: Floats,
    errors_kw: Floats,
    start_s: float,
    end_s: float,
    baseline_kw: float,
) -> Uncertainty:
    """`times_s` begin equal bins, whose error is NaN unless the fleet was left alone.
    `baseline_kw` is the event's."""
    step_s, span_s = float(times_s[1] - times_s[0]) if times_s.size > 1 else 0.0, end_s - start_s
    rows = (times_s >= start_s - LOOK_BACK_S) & (times_s + step_s <= start_s + 1)
    times_s, baselines_kw, errors_kw = times_s[rows], baselines_kw[rows], errors_kw[rows]
    known = ~np.isnan(errors_kw)
    history_s = float(known.sum()) * step_s
    if history_s < LEAST_HISTORY_S:
        return Uncertainty(math.nan, history_s)
    sums, counts = (np.append(0, series.cumsum()) for series in (np.nan_to_num(errors_kw), known))
    width = math.ceil(min(span_s, max(history_s / _LEAST_WINDOWS, _SHORTEST_S)) / step_s)
    while True:
        filled = counts[width:] - counts[:-width]
        full = np.flatnonzero(filled >= _FULL * width)
        if width == 1 or full.size >= (_LEAST_WINDOWS - 1) * width:
            break
        width = int(0.8 * width)
    # The likest are those nearest to the event's time of day.
    apart_s = np.abs((times_s[full] - start_s + DAY_S / 2) % DAY_S - DAY_S / 2)
    reach_s = max(span_s, 2 * 3600.0)
    enough = max(_LEAST_WINDOWS * 2 * width, int((apart_s <= reach_s).sum()))
    like = full[np.argsort(apart_s, kind="stable")[:enough]]
    means_kw = (sums[like + width] - sums[like]) / filled[like]
    windows = min(like.size / width + 1, _MOST_WINDOWS)
    usual_kw = float(np.nanmean(np.abs(baselines_kw[like[:, None] + np.arange(width)])))
    variance = np.mean(means_kw**2) * _busier_by(baseline_kw, usual_kw)
    sd_kw = math.sqrt(variance) * _left_of(width * step_s, span_s)
    drift_kw = _DRIFT_PER_HOUR * abs(baseline_kw) * max(span_s - history_s, 0.0) / 3600
    return Uncertainty(float(stdtrit(windows, 0.975)) * math.hypot(sd_kw, drift_kw), history_s)
