"""Safety rule 7: what hands the fleet back, and how."""

import numpy as np
import pytest

from controller.cycle.memory import Resume
from controller.cycle.requests import Stop
from planner.strategy import Offset, OnOff
from tests.support.rig import Rig
from tests.support.sites import thermostats


def holding(folder, count=1, **tables):
    rig = Rig(folder, devices=thermostats(count), obeys=True, **tables)
    for row in range(count):
        rig.report(row, room=(23.8, 24.1, 24.2)[row % 3], setpoint=24, running=False)
    rig.run(310)
    rig.wish = "off"
    assert rig.run(10) == [24.5] * count
    return rig


def broken(situation):
    raise ZeroDivisionError


@pytest.mark.parametrize(
    ("kind", "attribute", "value"),
    [
        ("meter", "meter_kw", None),
        ("reference", "signal", None),
        ("reference", "signal", 7.0),
        ("strategy", "wish", broken),
        ("strategy", "wish", lambda _: Offset(float("nan"))),
        ("strategy", "wish", lambda _: OnOff(np.ones(5, bool), np.ones(5, bool))),
    ],
)
@pytest.mark.long
def test_a_fault_hands_the_fleet_back_until_it_is_over(tmp_path, kind, attribute, value):
    rig = holding(tmp_path)
    good = getattr(rig, attribute)
    setattr(rig, attribute, value)
    assert rig.run(200) == [24.0]
    assert len(rig.alarms(kind)) == 1
    setattr(rig, attribute, good)
    assert rig.run(400) == [24.5]


def test_devices_are_put_back_one_after_another(tmp_path):
    rig = holding(tmp_path, 40, control={"handback": "0s"})
    rig.request(Stop.GENTLY)
    rig.run(60)
    times_s = [time_s for time_s, _, setting, _ in rig.writes if setting == 24]
    assert len(times_s) == 40
    assert np.unique(times_s, return_counts=True)[1].max() <= 5
    assert all(state["setpoint"] == 24 for state in rig.states)


def test_nothing_is_driven_during_the_warm_up(tmp_path):
    rig = Rig(tmp_path, control={"warmup": "20m"}).report(room=24.4, setpoint=24, running=False)
    rig.wish = "on"
    assert rig.run(1200) == []
    assert rig.run(2) == [23.5]


def restarted(folder, count):
    """A run that takes over the shifts of another, and has heard nothing yet."""
    earlier = holding(folder, count, control={"handback": "0s"})
    memory = earlier.service.cycle.remember(earlier.status)
    rig = Rig(folder, devices=thermostats(count), obeys=True, control={"handback": "0s"})
    rig.request(Resume(memory, np.arange(count), -2.0, in_control=True))
    rig.wish = "off"
    return rig, earlier.states


@pytest.mark.parametrize("late", ["meter_kw", "signal"])
def test_shifts_that_are_carried_on_wait_for_the_first_readings_but_not_for_ever(tmp_path, late):
    rig, states = restarted(tmp_path, 1)
    rig.report(**states[0])
    setattr(rig, late, None)
    assert rig.run(80) == []
    assert rig.run(60) == [24.0]


def test_a_set_point_that_is_heard_before_its_room_is_not_put_back(tmp_path):
    rig, states = restarted(tmp_path, 3)
    rig.report(0, **states[0]).report(1, **states[1]).report(2, setpoint=24.5)
    assert rig.run(40) == []
    assert rig.report(2, **states[2]).run(100) == []
