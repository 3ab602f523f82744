"""What an event delivered by each market's method, as plain figures."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from controller.reporting.figures import plain
from controller.reporting.markets.baselines import METHODS, Estimate, MarketBaselines
from controller.reporting.markets.readings import known_mean
from controller.reporting.settlement.overlaps import shares
from db.events import Event

_DIGITS = 3


def market_rows(
    baselines: MarketBaselines, event: Event, events: Sequence[Event]
) -> dict[str, dict[str, Any]]:
    """By method. Time that the event shares with others of `events` is credited in part."""
    return {
        method: estimate_row(baselines.estimate(method, event), event, events) for method in METHODS
    }


def estimate_row(estimate: Estimate, event: Event, events: Sequence[Event]) -> dict[str, Any]:
    """Only intervals with both a reading and a baseline count; nothing is credited for the rest."""
    saved_kw = estimate.baseline_kw - estimate.power_kw
    hours = np.diff(estimate.edges_s) / 3600 * ~np.isnan(saved_kw)
    share = shares(event, events, estimate.edges_s)
    delivered_kw = float(known_mean(saved_kw * share, hours))
    uncertainty_kw = np.nan if estimate.uncertainty_kw is None else estimate.uncertainty_kw
    return {
        "baseline_kw": plain(float(known_mean(estimate.baseline_kw, hours)), _DIGITS),
        "delivered_kw": plain(delivered_kw, _DIGITS),
        "delivered_kwh": plain(delivered_kw * hours.sum(), _DIGITS),
        "uncertainty_kwh": plain(uncertainty_kw * float(share @ hours), _DIGITS),
        "days": estimate.days,
        "adjustment": None if estimate.adjustment is None else plain(estimate.adjustment, 4),
        "note": " ".join(filter(None, (estimate.note, _unmatched(estimate)))),
    }


def _unmatched(estimate: Estimate) -> str:
    lacking = np.isnan(estimate.baseline_kw)
    minutes = np.diff(estimate.edges_s) @ (lacking & ~np.isnan(estimate.power_kw)) / 60
    if lacking.all() or not minutes:
        return ""
    return f"{minutes:.0f} metered minutes have no baseline, and are not credited."
