"""The plain method, and what a dry run says of an event beside its twin."""

from datetime import timedelta

import numpy as np
import pytest

import thermofleet
from controller.config.cautions import cautions
from controller.config.site import with_strategy
from tests.support.dry import dry_run
from tests.support.sites import make_site, meter, thermostats, write_site

EVENT = {"start": "2026-07-15T15:00", "duration": "1h", "shed_kw": 4}


def tables(**changes):
    return {
        "site": {"timezone": "America/Chicago"},
        "control": {"warmup": "20m", "period": "30s", "strategy": "setback"},
        "limits": {"max_offset": 2, "comfort_band": 3},
        "schedule": {"precool": "30m"},
        "simulation": {"devices": 10, "start": "2026-07-15T14:00", "loss": 0},
        "events": [EVENT],
    } | changes


def shifts_c(site, minutes):
    """Each home's true shift at these minutes of the run."""
    found = {}

    def note(service, now_s):
        thermostats = service.fleet.plant.thermostats
        assert "steering" not in [notice.kind for notice in service.context.alarms.active()]
        found[now_s / 60] = thermostats.setpoint_c - thermostats.occupant_c

    summary, _ = dry_run(site, 60 * max(minutes), note, twin=False)
    assert (summary["caused_short_cycles"], summary["pending"]) == (0, 0)
    return [set(found[minute].round(2).tolist()) for minute in minutes]


def test_setback_gives_every_home_one_offset_after_pre_cooling(tmp_path):
    site = make_site(tmp_path, **tables())
    assert shifts_c(site, [28, 55, 75, 118, 130]) == [{0}, {-1}, {2}, {2}, {0}]


@pytest.mark.long
def test_its_offsets_can_be_stated_and_the_guard_cuts_them(tmp_path):
    site = make_site(tmp_path, **tables(policy={"setback": 3, "precool_by": 0}))
    assert shifts_c(site, [55, 75]) == [{0}, {2}]
    assert "cut to 2 °C" in cautions(site)[0]


def test_a_band_that_would_end_a_setback_early_is_named(tmp_path):
    (caution,) = cautions(make_site(tmp_path, **tables(limits={"max_offset": 2})))
    assert "set comfort_band = 3" in caution


def test_a_strategy_is_told_the_sites_time_and_the_event(tmp_path):
    told = {}

    class Listening:
        def decide(self, situation):
            told[f"{situation.local_time:%H:%M:%S}"] = situation
            return thermofleet.Offset(0.0)

    dry_run(with_strategy(make_site(tmp_path, **tables()), Listening), 3600, twin=False)
    before, during = told["14:50:00"], told["15:10:00"]
    assert before.local_time.utcoffset() == timedelta(hours=-5)
    assert (before.event, before.next_event.starts_in_s, during.next_event) == (None, 600, None)
    assert during.event == thermofleet.Event(before.next_event.id, -600, 3000, 4)


class Instant:
    """Rooms that are at their set-point at once. A unit draws 1 kW less for each degree up, and
    half a kilowatt more for the half hour after that ends."""

    def __init__(self, devices, seed):
        self.setpoint_c, self.catch_up_s = np.full(devices, 24.0), np.zeros(devices)

    def step(self, seconds, setpoint_c):
        self.setpoint_c = np.where(np.isnan(setpoint_c), self.setpoint_c, setpoint_c)
        up_c = self.setpoint_c - 24
        self.catch_up_s = np.where(up_c > 0, 1800, self.catch_up_s - seconds)
        power_kw = 2 - up_c + 0.5 * (up_c == 0) * (self.catch_up_s > 0)
        return thermofleet.Rooms(self.setpoint_c, self.setpoint_c, power_kw > 0, power_kw)


def on_instant_rooms(folder, duration, **changes):
    stated = tables(policy={"setback": 1.5, "precool_by": 1}, **changes)
    stated["limits"] |= {"comfort_band": 5, "min_on": 0, "min_off": 0}
    site, report = write_site(folder, **stated), folder / "report.html"
    run = thermofleet.simulate(site, duration=duration, plant=Instant, report=report)
    return run.summary["twin_events"], report


@pytest.mark.long
def test_the_next_events_pre_cooling_is_no_snap_back_and_a_cut_event_says_so(tmp_path):
    events = [EVENT, EVENT | {"start": "2026-07-15T17:00"}]
    (first, second), report = on_instant_rooms(tmp_path, "3h", events=events)
    assert [half["part"] for half in first["half_hours"]] == ["before", "during", "during", "after"]
    assert first["snap_back_kw"] == pytest.approx(5, abs=1)
    assert (first["writes_per_home"], first["share_run"]) == (3, 1)
    assert second["share_run"] == pytest.approx(1 / 3, abs=0.06)
    assert second["half_hours"][-1]["shed_kw"] == second["shed_kw"]
    assert report.read_text().count("The run covered only") == 1


def test_an_event_in_the_warm_up_gets_a_caution(tmp_path):
    early = tables(events=[EVENT | {"start": "2026-07-15T14:10"}])
    assert "begins in the warm-up" in cautions(make_site(tmp_path, **early))[0]


@pytest.mark.long
def test_the_figures_of_an_event_are_those_worked_out_by_hand(tmp_path):
    (event,), report = on_instant_rooms(tmp_path, "4h")
    halves = event["half_hours"]
    assert [half["part"] for half in halves] == ["before", *["during"] * 2, *["after"] * 4]
    assert [half["twin_kw"] for half in halves] == [20] * 7
    assert [half["shed_kw"] for half in halves] == pytest.approx([-10, 15, 15, -5, 0, 0, 0], abs=1)
    assert event["snap_back_share"] == pytest.approx(0.25, abs=0.05)
    # Half an hour at 1 °C and an hour at 1.5 °C, less the 0.5 °C that nobody minds.
    assert event["degree_hours"] == pytest.approx(0.25 + 1.0, abs=0.05)
    assert (event["twin_degree_hours"], event["homes_overriding"]) == (0, 0)
    assert [home["writes"] for home in event["homes"]] == [3] * 10
    assert all(f"<td>{home['name']}</td>" in report.read_text() for home in event["homes"])


LINKS = {"broker": {"url": "mqtt://127.0.0.1:1"}, "panel": {"url": "modbus-tcp://127.0.0.1:1"}}


@pytest.mark.parametrize(
    ("real", "stated", "has_meter"),
    [
        ({}, {}, True),
        ({}, {"meter": False}, False),
        ({"devices": thermostats(2)}, {}, False),
        ({"devices": thermostats(2)}, {"meter": True}, True),
        ({"devices": thermostats(2), "meters": [meter()]}, {}, True),
        ({"devices": thermostats(2), "meters": [meter()]}, {"meter": False}, False),
    ],
)
def test_a_dry_run_has_a_meter_only_if_the_site_will(tmp_path, real, stated, has_meter):
    """The other load is a hundred times what the fleet could draw."""
    simulation = {"devices": 2, "other_load_kw": 1000} | stated
    site = make_site(tmp_path, links=LINKS, simulation=simulation, **real)
    summary, service = dry_run(site, 60, twin=False)
    assert summary["live_meter"] == has_meter
    assert (service.context.mailbox.status.estimate.measured_kw > 500) == has_meter
