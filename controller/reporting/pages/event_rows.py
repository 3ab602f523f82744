"""A season's events as the tables of the run's and the season's page show them."""

from typing import Any

from controller.reporting.harm.rooms import furthest_shifted_c
from controller.reporting.season import Season


def event_rows(season: Season) -> list[dict[str, Any]]:
    """The settled events, with what happened in the homes that control shifted."""
    rows = []
    for event, totals in zip(season.events, season.homes_in_events, strict=True):
        span_ms = event["start_ms"], event["end_ms"]
        furthest_c = [
            furthest_shifted_c(season.log.engine, run.id, span_ms)
            for run in season.log.within(span_ms[0] / 1000, span_ms[1] / 1000)
        ]
        shifted = int((totals["shifted_s"] > 0).sum()) if totals["span_s"].any() else None
        known_c = [value_c for value_c in furthest_c if value_c is not None]
        rows.append(event | {"homes_shifted": shifted, "furthest_c": max(known_c, default=None)})
    return rows
