"""Whatever a strategy wishes, the residents' agreement holds. The judge is the plant's truth."""

import os
import random
import tempfile
from datetime import datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from controller.config.site import with_strategy
from controller.service.runner import drive, dry_service
from tests.support.erratic import MOVES, Erratic
from tests.support.seasons.inspector import Agreed, Inspector
from tests.support.sites import make_site, thermostats
from tests.support.streets import only

ZONE, HOUR = "America/Chicago", timedelta(hours=1)
RELAY = {"setpoint_c": 24, "sensor_profile": "tasmota", "sensor_address": "probe"}
EVENINGS = [datetime(2026, 7, 14, 21), datetime(2026, 3, 7, 21), datetime(2026, 10, 31, 21)]
"""In the last two nights the clocks change."""
CHOICES = {
    "max_offset": [2.25, 1.0, 1.5],
    "max_precool": [1.0, 0.0, 0.5],
    "never_above": [30.0, 25.0, 24.0],
    "never_below": [15.0, 20.0, 22.0],
    "quiet_hours": [None, ("02:30", "04:00"), ("23:10", "01:30"), ("03:00", "22:40")],
    "events_per_week": [7, 7, 2, 1, 0],
    "events_per_month": [30, 30, 1],
}
REQUESTS = st.sampled_from([{"shed_kw": 10}, {"shed_kw": "most"}, {"offset": "5F"}])


@pytest.mark.long
@settings(max_examples=int(os.environ.get("GUARD_EXAMPLES", 4)), phases=[Phase.generate])
@given(
    moves=st.lists(MOVES, min_size=1, max_size=5),
    hold_s=st.sampled_from([400, 60, 3000]),
    seed=st.integers(0, 1000),
    heating=st.booleans(),
    requests=st.tuples(REQUESTS, REQUESTS),
    start=st.sampled_from(EVENINGS),
    recovery=st.sampled_from([HOUR, HOUR / 4, 0 * HOUR]),
    regulating=st.booleans(),
)
def test_the_agreement_holds_for_any_wishes(
    moves, hold_s, seed, heating, requests, start, recovery, regulating
):
    load = {"load": "heating" if heating else "cooling"}
    devices = thermostats(6, "tasmota", **RELAY) + thermostats(12, first=6, unit="F")
    devices += thermostats(12, first=18)
    choose = random.Random(seed).choice
    homes = [Agreed(**{key: choose(values) for key, values in CHOICES.items()}) for _ in devices]
    events = [(start + 1.5 * HOUR, start + 2.5 * HOUR), (start + 4 * HOUR, start + 6.5 * HOUR)]
    street = {"plant": "street", "odd_devices": 0, "programmes": 0, "start": start}
    tables = {"reference": {"synthetic": True, "capacity": 0.3}} if regulating else {}
    with tempfile.TemporaryDirectory() as folder:
        site = make_site(
            Path(folder),
            site={"timezone": ZONE},
            control={"period": "30s"},
            limits={"comfort_band": 3},
            schedule={"precool": "45m", "recovery": recovery.total_seconds()},
            links={"broker": {"url": "mqtt://127.0.0.1:1"}},
            devices=[keys | load | home.keys() for keys, home in zip(devices, homes, strict=True)],
            events=[
                {"start": begins, "duration": elapsed_s(begins, ends)} | request
                for (begins, ends), request in zip(events, requests, strict=True)
            ],
            simulation=street | load | {"occupant_changes_per_day": 0},
            **tables,
        )
        site = with_strategy(site, lambda: Erratic([*moves, ("toggle", 0, 0)], hold_s, seed))
        with dry_service(site, seed) as service:
            plant, first = service.fleet.plant, start.replace(tzinfo=ZoneInfo(ZONE))
            inspector = Inspector(plant, homes, first, events, 0.75 * HOUR, recovery)
            inspector.only_events_from_s = float("inf") if regulating else 0.0
            drive(service, 9.5 * 3600, [lambda _: inspector.look()])
    assert inspector.shifts > 0
    assert inspector.found() == {}


@pytest.mark.long
def test_mute_units_that_linger_at_their_switching_point_are_put_back_in_time(tmp_path):
    start, agreed = datetime(2026, 10, 1, 12), Agreed(max_offset=2, max_precool=1)
    events = [(start + hours * HOUR, start + (hours + 1) * HOUR) for hours in range(3, 23, 4)]
    site = make_site(
        tmp_path,
        site={"timezone": ZONE},
        control={"period": "60s"},
        limits=agreed.keys() | {"comfort_band": 2},
        weather={"outdoor_c": 27},
        events=[{"start": begins, "duration": "1h", "shed_kw": "most"} for begins, _ in events],
        simulation=only(mute=1, whole_celsius=0.5, start=start, devices=200),
    )
    with dry_service(site, 14) as service:
        plant, first = service.fleet.plant, start.replace(tzinfo=ZoneInfo(ZONE))
        inspector = Inspector(plant, [agreed] * plant.size, first, events, HOUR, HOUR)
        drive(service, 23 * 3600, [lambda _: inspector.look()])
    assert inspector.shifts > 500
    assert inspector.found() == {}


def elapsed_s(begins, ends):
    return (
        ends.replace(tzinfo=ZoneInfo(ZONE)).timestamp()
        - begins.replace(tzinfo=ZoneInfo(ZONE)).timestamp()
    )
