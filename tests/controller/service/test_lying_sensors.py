"""Meters, plugs and room sensors that disagree with the rest in a steady way."""

import numpy as np
import pytest

from sim_fallback.fleet import SimulatedFleet
from tests.support.dry import dry_run, status_of
from tests.support.rig import Rig
from tests.support.sites import make_site, thermostats


def following(folder, devices, target_kw, minutes, watch, **control):
    """Returns the summary, the plant, and each alarm with the time at which it was first seen."""
    (folder / "target.csv").write_text(f"{target_kw}\n" * 40)
    reference, seen = {"file": "target.csv", "kind": "power", "step": "10m"}, {}

    def watch_alarms(service, now_s):
        for notice in service.context.alarms.active():
            seen.setdefault((notice.kind, notice.subject), (now_s, notice.message))
        watch(service, now_s)

    simulation, control = {"devices": devices, "locks": False}, {"period": "5s"} | control
    site = make_site(folder, reference=reference, simulation=simulation, control=control)
    summary, service = dry_run(site, 60 * minutes, watch_alarms, twin=False)
    return summary, service.fleet.plant, seen


def test_a_meter_whose_sign_flips_hands_the_fleet_back(tmp_path, monkeypatch):
    """Field case 28."""

    def flipped(fleet, behind):
        return meters_kw(fleet, behind) * (-1 if fleet.now_s > 900 else 1)

    def note_shifts(service, now_s):
        if status_of(service).writes.commands.lease_s.any():
            shifted_s.append(now_s)

    meters_kw, shifted_s = SimulatedFleet.meters_kw, []
    monkeypatch.setattr(SimulatedFleet, "meters_kw", flipped)
    _, plant, alarms = following(tmp_path, 6, 6, 40, note_shifts, handback=0)
    at_s, message = alarms["meter", "site"]
    assert (at_s, "invert" in message) == (pytest.approx(905, abs=5), True)
    assert shifted_s
    assert max(shifted_s) < at_s
    assert not plant.shifted.any()


@pytest.mark.long
@pytest.mark.parametrize(
    ("lie", "from_s", "words"),
    [
        (lambda true_c, then_c: then_c, 1500, "has not moved"),
        (lambda true_c, then_c: true_c - 1.5, 1500, "jumps"),
        (lambda true_c, then_c: true_c + 1.5, 1500, "jumps"),
        (lambda true_c, then_c: true_c - 1.5, 0, "far from where"),
    ],
    ids=["stuck", "jumps down", "jumps up", "too cool from the start"],
)
def test_a_room_sensor_that_lies_is_named_and_not_used(tmp_path, monkeypatch, lie, from_s, words):
    def lying(fleet):
        true_c = temperature_c(fleet)
        if fleet.now_s < from_s:
            then_c[:] = true_c[0]
        else:
            true_c[0] = round(lie(true_c[0], then_c[0]), 1)
        return true_c

    def note_use(service, now_s):
        usable.append(status_of(service).fleet.leeway.usable[0])

    temperature_c, then_c, usable = SimulatedFleet.temperature_c, np.zeros(1), []
    monkeypatch.setattr(SimulatedFleet, "temperature_c", lying)
    _, plant, alarms = following(tmp_path, 10, 8, 150, note_use, warmup="25m", handback=0)
    assert [subject for kind, subject in alarms if kind == "sensor"] == ["simulated-1"]
    assert words in alarms["sensor", "simulated-1"][1]
    assert not any(usable[-600:])
    assert plant.auditor.excursions_c[0] <= 1.0


def two_heads(folder, **keys):
    """Each plug shows the whole outdoor unit, which stops and starts twice."""
    devices = [
        device | {"plug_profile": "tasmota", "plug_address": f"plug{row}", "rated_kw": 2.0}
        for row, device in enumerate(thermostats(2, **keys))
    ]
    rig = Rig(folder, devices, metered=False, control={"period": "10s"})
    rig.watchers = rig.service.watchers
    for power_kw in (2.0, 0.0, 2.0, 0.0, 2.0):
        for row in range(2):
            rig.report(row, room=24.1, setpoint=24.0, power=power_kw)
        rig.run(400)
    return rig


def test_two_heads_on_one_outdoor_unit_count_once(tmp_path):
    """Field case 29."""
    rig = two_heads(tmp_path, outdoor_unit="roof")
    assert rig.status.estimate.measured_kw == pytest.approx(2.0)
    assert rig.status.fleet.devices.power_kw.sum() == pytest.approx(2.0)
    assert not rig.alarms("compressor")


def test_plugs_that_always_agree_get_a_caution(tmp_path):
    (caution,) = two_heads(tmp_path).alarms("compressor")
    assert caution.subject == "d0"
    assert "same power as d1" in caution.message
    assert "outdoor_unit" in caution.message


def test_one_head_that_switches_locks_the_other(tmp_path):
    rig = Rig(tmp_path, thermostats(2, outdoor_unit="roof"))
    for row in range(2):
        rig.report(row, room=24.1, setpoint=24.0, running=False)
    rig.run(400)
    rig.report(0, running=True).run(20)
    assert rig.status.fleet.devices.phase_s.max() <= 20


@pytest.mark.parametrize("reported_c", [22.0, 24.5])
def test_a_start_is_no_lie_if_its_set_point_is_reported_after_it(tmp_path, reported_c):
    rig = Rig(tmp_path)
    for running in (True, False):
        rig.report(room=24.5 + (running - 0.5), setpoint=24.5, running=running).run(60)
    rig.report(room=23.1).run(150)
    rig.report(running=True).run(40)
    rig.report(setpoint=reported_c).run(60)
    assert bool(rig.alarms("sensor")) == (reported_c == 24.5)
