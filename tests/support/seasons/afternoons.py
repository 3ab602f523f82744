"""A run of afternoon events in a pilot without a meter, beside the same homes left alone."""

from datetime import datetime, timedelta

import numpy as np

from sim_fallback.twin import mean_kw
from tests.support.dry import dry_run, uncontrolled_twin
from tests.support.sites import make_site

DAY_S = 86400
AGREEMENT = {"max_offset": "4F", "max_precool": "2F", "comfort_band": "6F"}
POLLED_IN_FAHRENHEIT = {
    "whole_fahrenheit": 1,
    "whole_celsius": 0,
    "half_degrees": 0,
    "polled": 1,
    "poll_every": [180, 180],
    "household_loads": 0,
    "solar": 0,
    "meter": False,
    "overrides": 1,
    "holidays": 0,
    "odd_devices": 0,
    "occupant_changes_per_day": 0,
}
STREET = POLLED_IN_FAHRENHEIT | {"plant": "street", "devices": 150, "programmes": 0.5}
GRIDLABD = {"plant": "gridlabd", "devices": 100, "programmes": 0.5} | {
    key: POLLED_IN_FAHRENHEIT[key]
    for key in ("whole_fahrenheit", "polled", "poll_every", "overrides", "meter")
}


def afternoons(folder, data, first_day, requests, simulation=STREET, watched_days=2, **tables):
    """Each request is an event from 16:00 to 19:00 on a day of its own, or None for no event."""
    first = datetime.fromisoformat(first_day)
    events = [
        {"start": first + timedelta(days=day, hours=16), "duration": "3h"}
        | (request if isinstance(request, dict) else {"shed_kw": request})
        for day, request in enumerate(requests)
        if request is not None
    ]
    usual = {
        "site": {"timezone": "America/Chicago"},
        "weather": {"file": data / "weather/houston_tx.epw"},
        "control": {"period": "60s"},
        "limits": AGREEMENT,
        "schedule": {"recovery": "3h"},
        "simulation": simulation | {"start": first - timedelta(days=watched_days)},
        "log": {"device_interval": "15m"},
    }
    merged = {name: usual.get(name, {}) | tables.get(name, {}) for name in {*usual, *tables}}
    return make_site(folder, events=events, **merged), DAY_S * (watched_days + len(requests))


def lived(site, duration_s, seed, watch=None):
    """Each event beside the twin, with the homes `still_changed` at 23:00; and the service."""
    still_changed = {}

    def at_eleven(service, now_s):
        if now_s % DAY_S == 23 * 3600:
            day = datetime.fromtimestamp(service.context.utc_s(), site.zone).date()
            still_changed[day] = int(service.fleet.plant.shifted.sum())
        if watch:
            watch(service, now_s)

    summary, service = dry_run(site, duration_s, at_eleven, seed)
    for event in summary["twin_events"]:
        day = datetime.fromisoformat(event["start"]).astimezone(site.zone).date()
        event["still_changed"] = still_changed.get(day)
        during = [half["shed_kw"] for half in event["half_hours"] if half["part"] == "during"]
        event["halves_kw"] = np.array(during)
    return summary["twin_events"], service


def usual_kw(folder, data, first_day, days, seed, watched_days=2, **tables):
    """What the homes draw from 16:00 to 19:00 on each day, if left alone."""
    site, duration_s = afternoons(
        folder, data, first_day, [None] * days, watched_days=watched_days, **tables
    )
    (twin := uncontrolled_twin(site, seed)).advance(duration_s)
    starts_s = DAY_S * (watched_days + np.arange(days)) + 16 * 3600
    return np.array([mean_kw(twin, start_s, start_s + 3 * 3600) for start_s in starts_s])
