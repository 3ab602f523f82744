"""A run of afternoon events in a pilot without a meter, beside the same homes left alone."""

from datetime import datetime, timedelta

import numpy as np

from tests.support.dry import dry_run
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
}
STREET = POLLED_IN_FAHRENHEIT | {"plant": "street", "devices": 150, "programmes": 0.5}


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
        "schedule": {"recovery": "2h"},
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
            fleet = service.context.mailbox.status.fleet
            ours = fleet.setpoints.shifted | (service.fleet.plant.shifted & ~is_odd(service))
            still_changed[day] = int(ours.sum())
        if watch:
            watch(service, now_s)

    summary, service = dry_run(site, duration_s, at_eleven, seed)
    for event in summary["twin_events"]:
        day = datetime.fromisoformat(event["start"]).astimezone(site.zone).date()
        event["still_changed"] = still_changed.get(day)
        during = [half["shed_kw"] for half in event["half_hours"] if half["part"] == "during"]
        event["halves_kw"] = np.array(during)
    return summary["twin_events"], service


def is_odd(service):
    return service.fleet.plant.odd.is_odd
