"""Each device's belief: its algebra against scipy, and its claims against a plant's truth."""

import numpy as np
import pytest
from scipy import linalg, stats

from estimator.belief import room
from estimator.belief.reports import Cadence, Resolution
from planner.strategy import OnOff
from tests.support.dry import dry_run, status_of
from tests.support.rig import Rig
from tests.support.sites import make_site, thermostats
from tests.support.streets import only

X = np.array([24.2, 24.4, 0.4, np.log(12 / 3600), 0.5, 0.5, -np.log(90), np.log(5 / 3600)])


def exact(x, time_s):
    drive, follow, coupling = np.exp(x[[room.DRIVE, room.FOLLOW, room.COUPLING]])
    push = drive * (x[room.NEED] - 1) + coupling * 24
    system = np.array([[-follow, follow, 0], [0, -coupling, push], [0, 0, 0]])
    return (linalg.expm(system * time_s) @ [*x[:2], 1])[:2]


def test_a_forecast_and_its_gradient_are_the_matrix_exponentials():
    gradient, rates = np.zeros((2, 8)), tuple(np.exp(X[[room.DRIVE, room.COUPLING, room.FOLLOW]]))
    assert room.forecast(X, rates, 24.0, 1.0, 240.0, gradient) == pytest.approx(exact(X, 240))
    slopes = [(exact(X + 1e-6 * way, 240) - exact(X, 240)) / 1e-6 for way in np.eye(8)]
    assert gradient == pytest.approx(np.transpose(slopes), abs=0.01)


@pytest.mark.parametrize(("low", "high"), [(24.5, 25.5), (-np.inf, 24.1), (24.3, 24.31)])
def test_a_bound_gives_the_moments_of_the_truncated_normal(low, high):
    x, covariance = X.copy(), 0.09 * np.eye(8)
    room.bound(x, covariance, room.SENSOR, 1.0, low, high, 0.0)
    truncated = stats.truncnorm((low - 24.2) / 0.3, (high - 24.2) / 0.3, 24.2, 0.3)
    assert (x[0], covariance[0, 0]) == pytest.approx(truncated.stats(), abs=1e-6)


@pytest.mark.parametrize(
    ("readings", "step_c"),
    [
        ([24], 1),
        ([24, 24.5], 0.5),
        ([23.9, 24.4, 25.0], 5 / 9),
        ([24, 24.1], 0.1),
        ([23.3, 24.3], 1),
        ([24.3, 24.8], 0.25),
    ],
)
def test_a_display_is_as_coarse_as_its_readings_allow(readings, step_c):
    resolution = Resolution(1)
    for reading_c in readings:
        resolution.note(np.array([reading_c], dtype=float))
    assert resolution.step_c[0] == step_c


@pytest.mark.parametrize(
    ("gaps_s", "window_s"), [([180, 181, 179, 360, 180, 180], 180), ([30, 12, 30, 7, 21], 0)]
)
def test_a_device_is_polled_if_changes_wait_for_their_turn(gaps_s, window_s):
    cadence, yes = Cadence(1), np.ones(1, dtype=bool)
    for stamp_s in np.cumsum([0.0, *gaps_s]):
        cadence.note(np.array([stamp_s]), yes, ~yes)
    assert cadence.window_s[0] == window_s


def test_beliefs_beat_the_reports_and_know_their_own_doubt(tmp_path):
    simulation = only(whole_celsius=0.4, polled=0.3, mute=0.3, poll_every=[180, 180])
    site = make_site(tmp_path, control={"period": "6s"}, simulation=simulation | {"devices": 200})
    rows = []

    def watch(service, now_s):
        devices, plant = status_of(service).fleet.devices, service.fleet.plant
        thermostats = plant.thermostats
        true_c = plant.plant.houses.sensed_c - thermostats.occupant_c
        errors = (devices.fine_c - true_c, devices.position_c - true_c, devices.spread_c)
        if now_s > 2400:
            rows.append(
                [
                    *errors,
                    devices.load - thermostats.running,
                    1.0 * devices.running - thermostats.running,
                ]
            )

    equipment = dry_run(site, 3600, watch)[1].fleet.plant.equipment
    belief_c, reading_c, spread_c, load, reported = np.abs(rows).transpose(1, 2, 0)
    polled, coarse = equipment.poll_s > 0, equipment.display_c == 1
    for kind in (coarse & ~equipment.mute & ~polled, polled & ~coarse):
        assert belief_c[kind].mean() < 0.5 * reading_c[kind].mean()
        assert 0.85 < (belief_c[kind] < 2 * spread_c[kind]).mean() < 0.995
    assert load[polled].mean() < 0.8 * reported[polled].mean()
    assert load[equipment.mute & ~coarse].mean() < 0.15


def test_a_relay_is_judged_by_its_room_until_it_reports_power(tmp_path):
    sensor = {"sensor_profile": "tasmota", "sensor_address": "probe"}
    rig = Rig(tmp_path, devices=thermostats(1, "shelly", setpoint_c=24, **sensor))
    for report, running in [
        ({"room": 24.8, "relay": 1}, True),
        ({"relay": 0}, False),
        ({"relay": 1}, True),
        ({"power": 0.0}, False),
    ]:
        rig.report(**report).run(10)
        devices = rig.status.fleet.devices
        assert (devices.known[0], devices.running[0]) == (True, running)


def test_the_first_forced_run_of_a_quick_unit_lasts_its_lock(tmp_path):
    """A stock thermostat without locks, whose unit has never been seen to run."""
    rig, room_c, ran_s = Rig(tmp_path, obeys=True), 24.3, 0
    rig.report(room=room_c, setpoint=24.0, running=False).run(310)
    for _ in range(200):
        state = rig.states[0]
        rig.wish = lambda _, ran_s=ran_s: OnOff(np.array([not ran_s]), np.zeros(1, dtype=bool))
        running = room_c - state["setpoint"] > (-0.5 if state["running"] else 0.5)
        room_c -= running * 2 * 0.3 / 60
        ran_s += 2 * running
        rig.report(room=round(room_c, 1), running=running).run(2)
    assert 180 <= ran_s < 260
    assert state["setpoint"] == 24.0
