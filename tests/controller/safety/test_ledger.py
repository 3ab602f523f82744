"""Safety rule 5, and recovery from the journal."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
import time_machine

from controller.cycle.requests import Switches
from controller.safety.read_back import ReadBack
from device_drivers.board import Field
from tests.support.rig import Rig
from tests.support.sites import thermostats


@pytest.fixture
def rig(tmp_path):
    """A device to which 24.5 has just been written, in place of its occupant's 24."""
    rig = Rig(tmp_path).report(room=24.2, setpoint=24, running=False)
    rig.run(310)
    rig.wish = "off"
    assert rig.run(2) == [24.5]
    return rig


def test_an_occupants_change_becomes_the_setpoint_and_is_left_alone(rig):
    rig.report(setpoint=24.5).run(100)
    assert rig.report(setpoint=26, room=26.1).run(7180) == []
    assert rig.occupant == 26
    assert rig.journal.entries()[0].occupant_setting == 26
    assert rig.run(50) == [26.5]


def test_an_occupant_who_undoes_our_shift_is_left_alone(rig):
    """It may also be a cloud that replays the old value, so that is written once."""
    rig.report(setpoint=24.5).run(20)
    assert rig.report(setpoint=24).run(3600) == [24.0]
    assert rig.alarms("override")


@pytest.mark.parametrize("late_s", [4, 100, 500])
def test_a_late_echo_is_not_an_occupant(rig, late_s):
    rig.wish = None
    assert rig.run(late_s) == []
    assert rig.report(setpoint=24.5).run(10) == [24.0]
    assert not rig.alarms("override")


def test_an_old_message_repeated_is_not_an_occupant(rig):
    rig.wish = None
    assert rig.report(setpoint=24.5).run(4) == [24.0]
    rig.report(setpoint=24).run(10)
    rig.report(setpoint=24.5).run(10)
    assert rig.report(setpoint=24).run(300) == []
    assert (rig.occupant, rig.alarms("override")) == (24, [])


def put_back(rig):
    rig.report(setpoint=24.5).run(40)
    rig.wish = None
    assert rig.run(2) == [24.0]
    rig.report(setpoint=24).run(40)


@pytest.mark.long
def test_a_value_that_we_once_wrote_stays_but_holds_the_anchor_for_a_day(rig):
    put_back(rig)
    rig.run(1800)
    assert rig.report(setpoint=24.5).run(7300) == []
    assert (rig.occupant, rig.status.writes.pending[0]) == (24.5, False)
    grid = rig.status.fleet.leeway.grid
    assert (grid.min_c[0], grid.max_c[0]) == (23.0, 25.5)
    rig.run(86400)
    assert rig.status.fleet.setpoints.anchor[0] == 24.5


def test_a_bridge_on_trial_gets_its_put_back_again_but_only_once(rig):
    """Field case 23, behind a bridge that answers questions from its cache."""
    put_back(rig)
    rig.run(270)
    rig.report(setpoint=24.5).obeys = True
    assert rig.run(120) == [24.0]
    assert rig.report(setpoint=24.5).run(900) == []
    assert rig.occupant == 24.5


def test_a_value_that_was_undone_bounds_later_shifts_until_the_next_choice(rig, tmp_path):
    put_back(rig)
    rig.run(270)
    rig.report(setpoint=24.5).obeys = True
    assert rig.run(900) == [24.0]
    after = Rig(tmp_path).report(room=24.2, setpoint=24, running=False)
    after.run(60)
    grid = after.status.fleet.leeway.grid
    assert (grid.min_c[0], grid.max_c[0]) == (23.0, 25.5)
    after.report(setpoint=22).run(120)
    assert after.status.fleet.leeway.grid.min_c[0] == 20.5


def test_a_dial_during_a_bridges_trial_does_not_prolong_it(rig):
    put_back(rig)
    rig.report(setpoint=24.5).obeys = True
    assert rig.run(3 * 3600) == [24.0]
    rig.wish, rig.obeys = "off", False
    assert rig.run(2) == [24.5]
    put_back(rig)
    assert rig.report(setpoint=24.5).run(900) == []


@pytest.mark.parametrize("between_cycles", [False, True])
def test_a_dial_that_is_turned_and_turned_back_is_left_alone(tmp_path, between_cycles):
    rig = Rig(tmp_path).report(room=24.2, setpoint=24, running=False)
    rig.run(310)
    if between_cycles:
        rig.board.post(Field.SETPOINT, 0, 23.0)
    else:
        rig.report(setpoint=23).run(2)
    rig.report(setpoint=24).run(2)
    rig.wish = "off"
    assert rig.run(3600) == []


def test_after_its_trial_a_bridges_answer_closes_the_debt(rig):
    put_back(rig)
    rig.run(3 * 3600)
    rig.wish = "off"
    assert rig.run(2) == [24.5]
    put_back(rig)
    assert rig.report(setpoint=24.5).run(900) == []


@pytest.mark.parametrize(("after_s", "writes"), [(1200, [24.0]), (2400, [])])
def test_a_restart_brings_our_value_back_for_half_an_hour_only(rig, after_s, writes):
    put_back(rig)
    rig.run(after_s)
    state = rig.vanish()
    rig.run(20)
    rig.obeys = True
    assert rig.report(**state | {"setpoint": 24.5}).run(600) == writes


@pytest.mark.parametrize("is_silent", [False, True])
def test_a_home_that_opted_out_gets_no_write_once_it_is_restored(rig, is_silent):
    rig.request(Switches(False, np.array([True])))
    assert rig.report(setpoint=24.5).run(4) == [24.0]
    rig.report(setpoint=24).run(30)
    state = rig.states[0]
    if is_silent:
        rig.vanish()
    rig.run(20)
    assert rig.report(**state | {"setpoint": 24.5}).run(9000) == []
    assert not rig.status.writes.pending[0]


def test_a_large_turn_of_the_dial_is_a_choice_once_it_has_stood(rig):
    rig.report(setpoint=24.5).run(60)
    rig.wish = None
    assert rig.report(setpoint=19.5, room=19.7).run(3600) == []
    assert rig.status.writes.pending[0], "it may be a boost that will bring our value back"
    assert rig.run(3700) == []
    assert (rig.occupant, rig.status.writes.pending[0]) == (19.5, False)


@pytest.mark.parametrize(("jump", "put_back"), [(18.0, 18.0), (29.0, 29.0), (30.0, 24.0)])
def test_a_jump_that_our_write_overtook_is_put_back_unless_it_may_be_an_open_window(
    rig, jump, put_back
):
    rig.report(setpoint=24.5).run(2)
    rig.report(setpoint=jump).run(4)
    rig.wish = None
    assert rig.report(setpoint=24.5).run(400)[0] == put_back


def test_a_write_of_over_ten_minutes_ago_has_not_just_landed_on_a_jump(rig):
    """Our put-back is lost. Someone dials 19.5, and much later the value of that put-back."""
    rig.report(setpoint=24.5).run(100)
    rig.wish = None
    assert rig.run(2) == [24.0]
    rig.report(setpoint=19.5).run(700)
    assert rig.report(setpoint=24.0).run(400) == []


def test_a_choice_that_our_write_overtook_is_put_back(rig):
    rig.board.post(Field.SETPOINT, 0, 22.0)  # Both arrive between two cycles.
    assert rig.report(setpoint=24.5).run(10) == [22.0]


def test_a_device_that_ignores_writes_is_tried_three_times_and_reported(rig):
    """Field case 5."""
    assert rig.run(3000) == [24.5, 24.5]
    assert rig.alarms("refuses")
    assert rig.status.fleet.setpoints.setting[0] == 24


def test_a_device_with_its_own_schedule_is_given_up(tmp_path):
    """Field case 6."""
    rig = Rig(tmp_path, limits={"override_hold": "5m"}).report(
        room=22.2, setpoint=22, running=False
    )
    rig.wish = "off"
    for _ in range(600):
        if rig.run(4):
            rig.report(setpoint=22.5).run(4)
            rig.report(setpoint=22)
    assert [setting for _, _, setting, _ in rig.writes if setting != 22] == [22.5] * 3
    assert "something else controls it" in rig.alarms("contested")[0].message


def test_a_device_that_rounds_to_whole_degrees_is_restored_and_learned(rig):
    rig.wish = None
    assert rig.report(setpoint=25).run(4) == [24.0]
    rig.report(setpoint=24).run(100)
    rig.wish = "off"
    assert rig.run(2) == [25.0]


def test_a_device_that_vanishes_while_shifted_is_restored_an_hour_later(rig):
    state = rig.report(setpoint=24.5).run(4) or rig.vanish()
    rig.wish = None
    assert rig.run(3600) == []
    assert rig.report(**state).run(310)[0] == 24.0


@pytest.mark.parametrize(
    ("found", "writes", "occupant"), [(24.5, [24.0], 24), (24, [], 24), (21, [], 21)]
)
def test_after_a_crash_only_our_own_value_is_undone(rig, tmp_path, found, writes, occupant):
    """Field case 21."""
    after = Rig(tmp_path, obeys=True).report(room=24.2, setpoint=found, running=False)
    assert after.run(900) == writes
    assert after.occupant == occupant
    assert after.journal.entries()[0].written == []


def test_a_shift_that_format_0004_noted_under_an_open_window_is_restored(rig, tmp_path):
    (entry,) = rig.journal.entries()
    saved = {"value_c": 24.5, "written_s": -60, "stands_for": 24.0, "replaced_by": 30.0}
    state = {"owed": False, "anchor": 30.0, "shown": 30.0, "shifted": False, "own_values": [saved]}
    rig.journal.commit([replace(entry, occupant_setting=30.0, written=[], state=state)])
    after = Rig(tmp_path, obeys=True).report(room=24.2, setpoint=30, running=False)
    assert after.run(600) == []
    assert after.report(setpoint=24.5).run(600) == [24.0]


def test_a_hold_outlasts_a_crash(rig, tmp_path):
    rig.report(setpoint=24.5).run(4)
    rig.report(setpoint=26).run(4)
    after = Rig(tmp_path).report(room=26.2, setpoint=26, running=False)
    after.wish = "off"
    assert after.run(3600) == []


def test_a_renamed_device_is_still_restored_but_another_of_the_same_name_is_not(rig, tmp_path):
    other = Rig(tmp_path, devices=thermostats(1, address="elsewhere"))
    assert other.report(room=24.2, setpoint=24.5, running=False).run(400) == []
    renamed = Rig(tmp_path, devices=thermostats(1, name="kitchen"), obeys=True)
    assert renamed.report(room=24.2, setpoint=24.5, running=False).run(400) == [24.0]


@pytest.mark.parametrize("ahead_s", [0, 60])
def test_a_wall_clock_that_is_set_forward_between_two_runs_cuts_no_lock_short(tmp_path, ahead_s):
    with time_machine.travel(1.8e9, tick=False) as wall:
        rig = Rig(tmp_path, obeys=True, limits={"comfort_band": 1.4})
        rig.report(room=23.6, setpoint=24, running=True)
        rig.run(310)
        rig.wish = "off"
        assert rig.run(6)
        assert not rig.states[0]["running"]
        wall.shift(ahead_s)
        after = Rig(tmp_path, obeys=True).report(**rig.states[0] | {"room": 24.6})
        assert after.run(290) == []
        assert after.run(30) == [24.0]


def test_a_dial_during_an_outage_is_no_rounding_of_a_write_that_had_stood(rig):
    """The device's answers are too late to count, as over a busy broker."""
    with mock.patch.object(ReadBack, "update", return_value=np.array([False])):
        rig.report(setpoint=24.5).run(50)
    state = rig.vanish()
    rig.run(100)
    assert rig.report(**state | {"setpoint": 25}).run(900) == []
    assert rig.occupant == 25
