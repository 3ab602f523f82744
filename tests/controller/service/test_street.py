"""The whole loop on the street, judged by the plant's truth and its twin."""

from dataclasses import replace

import numpy as np
import pytest

from controller.config.cautions import cautions
from controller.config.site import with_strategy
from controller.cycle.requests import Switches
from controller.safety.guard import Guard
from estimator.belief.tracker import DeviceTracker
from estimator.meter.filter import MeterFilter
from estimator.meter.other_loads import OtherLoads
from planner.strategy import Offset
from sim_fallback.plants.compressors import Compressors
from sim_fallback.plants.houses import TwoMassHouses
from sim_fallback.twin import Twin
from tests.support.dry import dry_run, status_of, uncontrolled_twin
from tests.support.rig import Rig
from tests.support.sites import make_site, thermostats
from tests.support.streets import FLEET_METER, STEADY, only

SYNTHETIC = {"synthetic": True, "capacity": "20%"}


def alarms_of(service, kind):
    return [notice for notice in service.context.alarms.active() if notice.kind == kind]


def brief(folder, simulation, minutes=15, **tables):
    control = {"period": "4s", "warmup": "20m", "handback": 0} | tables.pop("control", {})
    site = make_site(
        folder, control=control, simulation=simulation, **{"reference": SYNTHETIC} | tables
    )
    return dry_run(site, 60 * minutes)


@pytest.mark.parametrize(
    ("simulation", "strategy", "least"),
    [
        (only(whole_celsius=1), "priority-stack", 0.85),
        (only(half_degrees=1, polled=1, poll_every=[180, 180]), "priority-stack", 0.75),
        (only(whole_celsius=1, inverters=1), "priority-stack", 0.7),
        (FLEET_METER | {"devices": 200}, "smpc", 0.65),
    ],
    ids=["whole degrees", "polled", "inverters", "smpc"],
)
@pytest.mark.long
def test_regulation_is_followed_safely(tmp_path, simulation, strategy, least):
    summary, service = brief(tmp_path, simulation, control={"strategy": strategy})
    assert summary["score_precision"] > least
    assert (summary["caused_short_cycles"], summary["pending"]) == (0, 0)
    assert summary["writes_per_device_hour"] < 13
    assert not alarms_of(service, "steering")


@pytest.mark.long
def test_clouds_and_ovens_are_not_chased(tmp_path, monkeypatch):
    """Field case 27: the meter reads below zero, and jumps."""
    simulation = only(devices=60, household_loads=0.5, solar=2)
    summary, service = brief(tmp_path, simulation, 10)
    own_kw = summary["twin_energy_kwh"] * 3600 / (service.fleet.plant.now_s - 1200)
    assert summary["baseline_kw"] < 0.5 * own_kw
    assert summary["capacity_kw"] == pytest.approx(0.2 * own_kw, rel=0.2)
    monkeypatch.setattr(OtherLoads, "is_due", lambda *_: False)
    chased, _ = brief(tmp_path, simulation, 10)
    assert summary["twin_score_precision"] > max(chased["twin_score_precision"] + 0.3, 0.5)


@pytest.mark.parametrize("guarded", [True, False])
def test_a_put_back_after_a_setback_calls_for_no_backup_heat(tmp_path, monkeypatch, guarded):
    class Setback:
        def decide(self, situation):
            return Offset(3.0 * (situation.time_s < 3000))

    if not guarded:
        monkeypatch.setattr(Guard, "_for_backup", lambda *_: np.full(20, -np.inf))
    site = make_site(
        tmp_path,
        control={"period": "20s", "handback": 0},
        limits={"comfort_band": 5, "max_offset": 3},
        reference=SYNTHETIC,
        simulation=only(devices=20, load="heating", inverters=0.3),
    )
    summary, service = dry_run(with_strategy(site, Setback), 6000)
    assert (summary["caused_backup_calls"] == 0) == guarded
    assert not service.fleet.plant.shifted.any()


def test_a_fleet_that_cannot_be_steered_says_why(tmp_path):
    simulation = only(devices=20, whole_celsius=1)
    site = make_site(
        tmp_path,
        control={"period": "20s"},
        limits={"max_offset": 0.5},
        reference=SYNTHETIC,
        simulation=simulation,
    )
    raised = []
    dry_run(site, 900, lambda service, _: raised.extend(alarms_of(service, "steering")))
    assert "20 have a step above max_offset" in raised[0].message


def test_with_every_device_opted_out_there_is_an_alarm_and_no_capacity(tmp_path):
    def opt_out(service, now_s):
        if now_s == 200:
            assert service.scheduler.capacity.shed_kw > 1
            service.context.mailbox.ask(Switches(False, np.ones(20, dtype=bool)))

    site = make_site(tmp_path, control={"period": "20s"}, simulation={"devices": 20})
    _, service = dry_run(site, 320, opt_out, twin=False)
    assert "no device can be used" in alarms_of(service, "steering")[0].message
    assert service.scheduler.capacity.shed_kw == 0


def test_control_resumes_half_a_minute_after_a_signal_does(tmp_path):
    (tmp_path / "s.csv").write_text("0\n" * 30 + "NaN\n" * 30 + "0\n" * 40)
    reference, idle_s = {"file": "s.csv", "step": 2, "capacity": "10%"}, []
    site = make_site(
        tmp_path, reference=reference, limits={"max_offset": 0}, simulation={"devices": 5}
    )
    dry_run(
        site,
        180,
        lambda service, s: status_of(service).decision.tracking or idle_s.append(s),
        twin=False,
    )
    assert max(s for s in idle_s if s < 180) == pytest.approx(148, abs=2)


@pytest.mark.long
def test_an_inverter_that_was_not_told_is_named(tmp_path):
    simulation = only(devices=20, inverters=0.5, compressors_told=False)
    site = make_site(tmp_path, control={"period": "60s"}, simulation=simulation)
    _, service = dry_run(site, 3.2 * 3600)
    rows = [service.fleet.roster.names.index(n.subject) for n in alarms_of(service, "compressor")]
    assert len(rows) >= 7
    assert service.fleet.plant.equipment.inverter[rows].all()


def test_an_on_off_unit_that_was_called_an_inverter_is_named(tmp_path):
    rig = Rig(tmp_path, devices=thermostats(1, compressor="inverter"))
    rig.watchers = rig.service.watchers
    for running in [False, True] * 9 + [False]:
        rig.report(room=24.1, setpoint=24, running=running).run(4)
    rig.run(30)
    assert 'compressor = "on-off"' in rig.alarms("compressor")[0].message


def test_a_strategy_that_cannot_drive_inverters_says_so(tmp_path):
    site = make_site(
        tmp_path, control={"strategy": "switching-rate"}, simulation=only(inverters=0.3)
    )
    assert "leaves 30 inverters alone" in cautions(site)[0]


def shed(folder, seed, told, period="2s", warmup_min=60):
    """A fifth of the twin's power, for two hours."""
    simulation = only(whole_celsius=1, inverters=0.5, compressors_told=told)
    start_s, tables = 60.0 * warmup_min, {"limits": {"comfort_band": 2, "max_offset": 2}}
    alone = uncontrolled_twin(make_site(folder, simulation=simulation | {"seed": seed}), seed)
    alone.advance(1800)
    shed_kw = 0.2 * alone.audit.energy_kwh * 2
    site = make_site(
        folder,
        control={"warmup": start_s - 120, "period": period},
        simulation=simulation | {"start": f"2026-07-15T12:{60 - warmup_min:02}"},
        events=[{"start": "2026-07-15T13:00", "duration": "2h", "shed_kw": shed_kw}],
        **tables,
    )
    writes = []
    summary, service = dry_run(
        site,
        3 * 3600 + 600,
        lambda service, _: writes.append(len(status_of(service).writes.ids)),
        seed,
    )
    response_kw = Twin(service.fleet.plant).response_kw(start_s + np.arange(0, 7200, 10.0))
    return -response_kw.mean() / shed_kw, sum(writes) / 100, summary


def move_the_streets_constants(monkeypatch, factor):
    def moved(method, names):
        def call(self, *arguments):
            method(self, *arguments)
            vars(self).update({name: factor * getattr(self, name) for name in names.split()})

        return call

    houses = "air_kwh_per_c mass_kwh_per_c mass_kw_per_c lag_s"
    units = "gain_per_c reset_s least ramp_per_s"
    monkeypatch.setattr(TwoMassHouses, "widen", moved(TwoMassHouses.widen, houses))
    monkeypatch.setattr(Compressors, "__init__", moved(Compressors.__init__, units))


@pytest.mark.slow
@pytest.mark.parametrize("factor", [2 / 3, 4 / 3])
@pytest.mark.parametrize("seed", [14, 15, 16])
def test_the_shed_does_not_rest_on_the_streets_constants(tmp_path, monkeypatch, seed, factor):
    move_the_streets_constants(monkeypatch, factor)
    delivered, writes, _ = shed(tmp_path, seed, told=True)
    print(f"FIGURE shed {seed} {factor:.2f}: {delivered:.2f} {writes}")
    assert 0.85 <= delivered <= 1.2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "told"),
    [
        *[(14, True), (15, True), (14, False), (15, False), (16, False)],
        pytest.param(16, True, marks=pytest.mark.xfail(strict=True, reason="121 %")),
    ],
)
def test_a_two_hour_shed(tmp_path, seed, told):
    delivered, writes, summary = shed(tmp_path, seed, told)
    print(f"FIGURE shed {seed} {told}: {delivered:.2f} {writes}", summary)
    assert summary["caused_short_cycles"] == 0
    assert 0.85 <= delivered <= 1.2
    assert writes <= 6


@pytest.mark.long
def test_in_an_event_a_device_known_to_be_polled_is_written_just_after_its_poll(tmp_path):
    simulation = only(devices=20, half_degrees=1, polled=1, poll_every=[180, 180])
    site = make_site(
        tmp_path,
        control={"warmup": "20m", "period": "10s"},
        simulation=simulation | {"start": "2026-07-15T12:30"},
        events=[{"start": "2026-07-15T13:00", "duration": "30m", "shed_kw": 5}],
    )
    ages_s = []

    def note_ages(service, _):
        status = status_of(service)
        fleet, rows = status.fleet, status.writes.commands.rows
        can_wait = (fleet.devices.silence_s > 100) & ~fleet.leeway.must_restore
        ages_s.extend(fleet.snapshot.setpoint_c.age_s[rows[can_wait[rows]]])

    dry_run(site, 3600, note_ages)
    assert len(ages_s) > 10
    assert max(ages_s) <= 15


CASES = {
    "whole degrees": only(whole_celsius=1),
    "polled": only(half_degrees=1, polled=1, poll_every=[180, 180]),
    "inverters": only(whole_celsius=1, inverters=1),
    "street": FLEET_METER | {"devices": 300},
    "street, heating": FLEET_METER | {"devices": 300, "load": "heating"},
    "street with other loads": STEADY | {"devices": 300},
    "street with other loads, heating": STEADY | {"devices": 300, "load": "heating"},
}


def on_recorded_regd(folder, data, simulation, seed, watch=None, warmup="1h", **tables):
    """Each seed has another hour of the day's signal."""
    regd = {"file": data / "regulation/pjm_regd_2020-07-22_values.csv", "step": "2s"}
    site = make_site(
        folder,
        control={"warmup": warmup, "handback": 0},
        reference=regd | {"skip": 3600 * seed, "capacity": "20%"},
        simulation=simulation,
        **tables,
    )
    return dry_run(site, 2400, watch, seed)[0]


MISSED = {("street, heating", 15): pytest.mark.xfail(strict=True, reason="a precision of 0.738")}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "seed"),
    [
        pytest.param(case, seed, marks=MISSED.get((case, seed), ()))
        for case in CASES
        for seed in (14, 15, 16)
    ],
)
def test_recorded_regd(tmp_path, data, case, seed):
    summary = on_recorded_regd(tmp_path, data, CASES[case], seed)
    print(f"FIGURE {case} {seed}:", summary)
    assert min(summary["score_three_part"], summary["score_precision"]) >= 0.75


SCORES = "score_three_part", "score_precision", "twin_score_three_part", "twin_score_precision"


def mean_scores(folder, data, case):
    runs = [on_recorded_regd(folder, data, CASES[case], seed) for seed in (14, 15, 16)]
    return np.mean([[run[key] for key in SCORES] for run in runs], axis=0)


def lower_by(loss):
    return pytest.mark.xfail(strict=True, reason=f"one score is {loss} lower")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "released"),
    [
        ("whole degrees", [0.96, 0.94, 0.93, 0.87]),
        pytest.param("polled", [0.91, 0.88, 0.89, 0.83], marks=lower_by(0.030)),
        ("inverters", [0.93, 0.90, 0.91, 0.85]),
        pytest.param("street", [0.93, 0.90, 0.92, 0.87], marks=lower_by(0.029)),
        pytest.param("street, heating", [0.89, 0.85, 0.88, 0.84], marks=lower_by(0.035)),
        ("street with other loads", [0.95, 0.92, 0.89, 0.81]),
        ("street with other loads, heating", [0.91, 0.88, 0.86, 0.78]),
    ],
)
def test_the_scores_are_those_of_the_last_release(tmp_path, data, case, released):
    assert (mean_scores(tmp_path, data, case) >= np.subtract(released, 0.02)).all()


@pytest.mark.slow
@pytest.mark.parametrize("factor", [2 / 3, 4 / 3])
def test_the_scores_do_not_rest_on_the_streets_constants(tmp_path, data, monkeypatch, factor):
    usual = mean_scores(tmp_path, data, "street")
    move_the_streets_constants(monkeypatch, factor)
    changed = mean_scores(tmp_path, data, "street")
    print("FIGURE", factor, usual.round(3), changed.round(3))
    assert (changed >= usual - 0.03).all()


@pytest.mark.slow
@pytest.mark.parametrize("seed", [14, 15, 16])
@pytest.mark.parametrize("without", ["meter", "prediction"])
def test_polled_devices_need_both_halves_of_the_filter(tmp_path, data, monkeypatch, without, seed):
    update = DeviceTracker.update

    def as_reported(*arguments):
        devices, prospects = update(*arguments)
        return replace(devices, load=1.0 * devices.running, switched=0 * devices.load), prospects

    whole = on_recorded_regd(tmp_path, data, CASES["polled"], seed)
    if without == "meter":
        monkeypatch.setattr(MeterFilter, "correct", lambda *_: None)
    else:
        monkeypatch.setattr(DeviceTracker, "update", as_reported)
    summary = on_recorded_regd(tmp_path, data, CASES["polled"], seed)
    print(f"FIGURE without {without} {seed}:", summary)
    assert summary["score_precision"] < whole["score_precision"] - 0.05
