"""The same-day adjustment: when its windows are, and what they do to a baseline."""

from collections.abc import Sequence

import numpy as np

from controller.config.keys.settlement import DayMatching
from controller.inputs.times.stamps import DAY_S
from controller.reporting.markets.days import Span
from controller.reporting.markets.history import History
from device_drivers.types import Floats


def windows(rule: DayMatching, span: Span, history: History) -> list[Span]:
    """Counted from whole intervals of the meter, so that none holds a part of the event."""
    if rule.adjustment == "none":
        return []
    start_s, end_s = history.readings.around(span)
    events = [history.readings.around(event) for event in history.events]
    before = _window_before(start_s, rule.gap_before, rule.window_before, events)
    after = _window_before(-end_s, rule.gap_after, rule.window_after, _mirrored(events))
    return before + _mirrored(after)


def _mirrored(spans: Sequence[Span]) -> list[Span]:
    return [(-end_s, -start_s) for start_s, end_s in spans]


def _window_before(
    start_s: float, gap_s: float, length_s: float, events: Sequence[Span]
) -> list[Span]:
    """It gives way to other events in it or in its gap, by a day at most."""
    first_s = start_s
    for other_start_s, other_end_s in sorted(events, key=lambda event: -event[1]):
        if other_end_s > first_s - gap_s - length_s:
            first_s = min(first_s, other_start_s)
    usable = length_s > 0 and start_s - first_s <= DAY_S
    return [(first_s - gap_s - length_s, first_s - gap_s)] if usable else []


def adjust(
    rule: DayMatching, baseline_kw: Floats, metered_kw: float, usual_kw: float
) -> tuple[Floats, float | None, str]:
    """The baseline, its adjustment and a note, from the mean loads in the windows."""
    if np.isnan(metered_kw - usual_kw):
        return baseline_kw, None, ""
    if rule.adjustment == "additive":
        return baseline_kw + (metered_kw - usual_kw), metered_kw - usual_kw, ""
    event_kw = float(np.nanmean(baseline_kw))
    if event_kw < 0 or usual_kw <= rule.near_zero_share * event_kw:
        note = "Not adjusted: the usual load is near or below zero, where a ratio means nothing."
        return baseline_kw, None, note
    ratio = metered_kw / usual_kw
    capped = min(max(ratio, rule.min_ratio), rule.max_ratio)
    note = f"The adjustment of {ratio:.3g} was capped at {capped:g}."
    return baseline_kw * capped, capped, note if abs(ratio - capped) > 1e-9 else ""
