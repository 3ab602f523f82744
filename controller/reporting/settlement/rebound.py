"""What followed an event: its rebound, and the reason for one that was too high."""

import math
from typing import Any

import numpy as np

from controller.reporting.figures import known_mean, known_most, plain, ratio
from controller.reporting.joined import Bins

WATCHED_S = 2 * 3600.0
_MOST = 0.15
_QUARTER_S = 900.0


def rebound(after: Bins, recovery_s: float, chance_kw: float) -> dict[str, Any]:
    """`chance_kw` is how far a quarter hour of the fleet left alone may be from its baseline."""
    extra_kw, early = after.power_kw - after.baseline_kw, after.edges_s[:-1] - after.edges_s[0]
    recovering = np.where(early < recovery_s, 1.0, np.nan)
    width = min(max(round(_QUARTER_S / max(after.step_s, 1.0)), 1), extra_kw.size)
    extra, baseline, seconds = (
        np.convolve(np.nan_to_num(series * after.metered_s), np.ones(width), "valid")
        for series in (extra_kw, after.baseline_kw, 1.0)
    )
    shares = np.where(seconds >= 0.8 * _QUARTER_S, ratio(extra, baseline), np.nan)
    share, note = known_most(shares), ""
    if share > _MOST:
        at = int(np.nanargmax(shares))
        why = _reason(after, slice(at, at + width), extra[at] / seconds[at] <= chance_kw)
        peak = f"{100 * share:.0f} % above the baseline"
        note = f"The highest quarter hour after it was {peak}: {why}."
    known = not math.isnan(known_mean(extra_kw * recovering))
    return {
        "rebound_peak_kw": plain(known_most(after.most_extra_kw * recovering), 2),
        "rebound_kwh": plain(after.kwh(extra_kw * recovering), 2) if known else None,
        "rebound_quarter_hour_share": plain(share, 3),
        "rebound_note": note,
    }


def _reason(after: Bins, worst: slice, by_chance: bool) -> str:
    if after.tracking_s[worst].sum() < after.seconds[worst].sum() / 2:
        if by_chance:
            return "this fleet strays that far by itself"
        if after.controlled_s[worst].any():
            return "the fleet was handed back before the rooms had recovered (recovery, handback)"
        return "the fleet was not being controlled then"
    if known_mean(ratio(after.target_kw, after.baseline_kw)[worst]) > 1 + _MOST:
        return (
            "the target allowed that much. It does so for the rooms to recover in time, in a small "
            "fleet, or where the key rebound, prices or the reference call for it"
        )
    return (
        "rooms at the end of their comfort band had to run, and the other units could not make up "
        "for them (comfort_band)"
    )
