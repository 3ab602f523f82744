"""One event from its pre-cooling to its recovery, judged by the plant and its twin."""

import json
from datetime import timedelta

import numpy as np
import pytest

from controller.cycle.requests import Stop
from sim_fallback.odd.quirks import Quirks
from sim_fallback.twin import mean_kw
from tests.support.dry import dry_run, status_of
from tests.support.processes import cli
from tests.support.seasons.promises import START
from tests.support.sites import make_site, write_site
from tests.support.streets import only

HOUR_S = 3600
HOMES = only(devices=80, whole_fahrenheit=1, inverters=0.4) | {"start": START}


def tables_for(request, **tables):
    """An event from two to four hours after the start."""
    return {
        "control": {"period": "60s"},
        "limits": {"max_offset": "4F", "max_precool": "2F", "comfort_band": "6F"},
        "schedule": {"recovery": "2h"},
        "weather": {"outdoor_c": 33},
        "simulation": HOMES,
        "events": [{"start": START + timedelta(hours=2), "duration": "2h"} | request],
    } | tables


def shed_in_half_hours(summary):
    (event,) = summary["twin_events"]
    return np.array([half["shed_kw"] for half in event["half_hours"] if half["part"] == "during"])


@pytest.mark.long
def test_the_most_is_held_flat_and_a_fixed_offset_fades(tmp_path):
    offsets_f = []

    def note_offsets(service, now_s):
        if now_s == 3 * HOUR_S:
            thermostats = service.fleet.plant.thermostats
            offsets_f.append(1.8 * (thermostats.setpoint_c - thermostats.occupant_c))

    most_kw, fixed_kw = (
        shed_in_half_hours(dry_run(make_site(tmp_path, **tables_for(kind)), 14400, note_offsets)[0])
        for kind in ({"shed_kw": "most"}, {"offset": "3F"})
    )
    assert most_kw.min() > 0.75 * most_kw.max()
    assert fixed_kw[-1] < 0.8 * fixed_kw[0]
    assert most_kw[-1] / most_kw[0] > fixed_kw[-1] / fixed_kw[0] + 0.1
    assert np.isclose(offsets_f[1], 3, atol=0.01).mean() > 0.9


@pytest.mark.long
def test_a_stop_in_the_recovery_makes_no_peak(tmp_path):
    def peak_kw(stop, handback="30m"):
        def ask(service, now_s):
            if now_s == 4.25 * HOUR_S:
                service.context.mailbox.ask(stop)

        control = {"period": "60s", "handback": handback}
        site = make_site(tmp_path, **tables_for({"shed_kw": "most"}, control=control))
        _, service = dry_run(site, 6.5 * HOUR_S, stop and ask, twin=False)
        plant = service.fleet.plant
        assert not plant.shifted.any()
        plant.advance(7 * HOUR_S)
        return max(mean_kw(plant, s, s + 900) for s in range(4 * HOUR_S, 6 * HOUR_S, 300))

    undisturbed_kw, hurried_kw = peak_kw(None), peak_kw(Stop.AT_ONCE)
    patient_kw, usual_kw = peak_kw(Stop.GENTLY, handback="2h"), peak_kw(Stop.GENTLY)
    print("FIGURE", undisturbed_kw, patient_kw, usual_kw, hurried_kw)
    assert patient_kw < 1.1 * undisturbed_kw
    assert usual_kw < 0.9 * hurried_kw


def test_a_power_target_is_cut_to_the_peak_limit(tmp_path):
    (tmp_path / "target.csv").write_text("seconds,kw\n0,60\n3600,60\n")
    site = make_site(
        tmp_path,
        control={"period": "10s"},
        reference={"kind": "power", "file": "target.csv"},
        schedule={"peak_kw": 45},
        simulation={"devices": 40},
    )
    alarms = []
    _, service = dry_run(
        site, 1800, lambda service, _: alarms.extend(service.context.alarms.active()), twin=False
    )
    assert mean_kw(service.fleet.plant, 600, 1500) == pytest.approx(45, rel=0.03)
    assert any("above peak_kw" in alarm.message for alarm in alarms)


@pytest.mark.long
def test_a_damp_home_is_not_shed(tmp_path):
    tables, shed_when_damp, damp_homes = tables_for({"offset": "4F"}), [], []
    tables["limits"] |= {"max_humidity": "52%"}

    def watch(service, now_s):
        status = status_of(service)
        commands, snapshot = status.writes.commands, status.fleet.snapshot
        damp = snapshot.humidity_percent.value > 52
        occupant_c = service.fleet.plant.thermostats.occupant_c[commands.rows]
        shed_when_damp.extend(damp[commands.rows[commands.setting > occupant_c + 0.01]])
        damp_homes.append(damp.sum() if 2 * HOUR_S < now_s < 4 * HOUR_S else 0)

    dry_run(make_site(tmp_path, **tables), 4 * HOUR_S, watch, twin=False)
    assert max(damp_homes) >= 10
    assert len(shed_when_damp) >= 10
    assert not any(shed_when_damp)


@pytest.mark.long
def test_capacity_promises_an_event_of_the_homes_that_may_still_serve(tmp_path):
    def promise(*options, **limits):
        tables = tables_for({"shed_kw": 10})
        tables["limits"] |= limits
        when = "--start", (START + timedelta(days=1)).isoformat(), "--event", "3h"
        return cli("capacity", write_site(tmp_path, **tables), *when, *options)

    said = json.loads(promise("--json").stdout)
    (plain,) = (row for row in said["shed"] if row["hours"] == 3)
    assert said["event"]["likely_kw"] > plain["kw"] > 0
    assert said["event"]["eligible_homes"] == 80
    done = promise(events_per_week=1)
    assert "0.0 kW can be promised" in done.stdout
    assert "events_per_week" in done.stdout
    assert "WARNING" not in done.stderr


def test_messages_are_in_the_sites_unit(tmp_path):
    tables = tables_for({"offset": "3F"}, site={"unit": "F"})
    tables["limits"] |= {"events_per_week": 0}
    messages = []

    def watch(service, now_s):
        if now_s == 0:
            service.context.alarms.keep_in(lambda notice: messages.append(notice.message))
        if now_s == 300:
            service.fleet.plant.turn_dial(0, (61 - 32) / 1.8)

    dry_run(make_site(tmp_path, **tables), 600, watch, twin=False)
    assert any("an offset of 3 °F" in message for message in messages)
    assert any("set to 61 °F" in message for message in messages)


@pytest.mark.long
def test_a_programmes_step_to_our_value_is_not_undone(tmp_path):
    """On this thermostat a write lasts until the next step, so one to the same value is unseen."""
    site = make_site(
        tmp_path,
        **tables_for({}, simulation=only(devices=1, half_degrees=1) | {"start": START})
        | {"events": [{"start": START + timedelta(hours=26), "duration": "2h", "offset": 1}]},
    )

    def add_programme(service, now_s):
        if now_s == 0:
            hours = [
                (day * 24 + hour, c) for day in range(7) for hour, c in ((3, 24.0), (12, 23.0))
            ]
            steps = tuple((HOUR_S * hour, setpoint_c) for hour, setpoint_c in hours)
            service.fleet.plant.turn_dial(0, 23.0)
            service.fleet.plant.odd.add(0, Quirks(frozenset({"override"}), steps=steps))
        shifts.append(bool(service.fleet.plant.shifted[0]))

    shifts = []
    dry_run(site, 31 * HOUR_S, add_programme, twin=False)
    assert any(shifts)
    assert not shifts[-1]
