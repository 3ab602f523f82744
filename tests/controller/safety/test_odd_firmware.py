"""Devices that bring a value of ours back, and writes that change more than they say."""

from contextlib import closing
from unittest import mock

import numpy as np
import pytest

from controller.cycle.requests import Switches
from controller.safety.guard import Guard
from controller.service.pending import described, told
from db.journal import Journal
from tests.support.doubles.zigbee_home import COOL, HEAT, ZigbeeHome, quirks_of
from tests.support.street import Street, ends_as_left, run_until_written


@pytest.mark.parametrize("killed", [False, True])
@pytest.mark.parametrize("traits", [(), ("echo",), ("hold",), ("override",), ("save_restore",)])
def test_a_feature_that_saves_and_restores_moves_no_anchor(shifted, traits, killed):
    street, home = shifted(*traits, by=1.5, shows_away="save_restore" in traits)
    for _ in range(2):
        home.happen("start_feature", 30.0)
        street.run(200)
        if killed:
            street.kill()
        home.happen("end_feature")
        street.run(40)
        (street if street.service else street.start()).run(800)
    assert ends_as_left(street, home)


def test_a_value_comes_back_from_flash_days_later(shifted):
    street, home = shifted("late_flash")
    home.happen("save_to_flash")
    street.stop()
    street.clock.wait_until(3 * 86400)
    street.offset_c = 0
    street.start().run(100)
    home.happen("cut_power")
    assert home.differences()
    street.run(100)
    assert not home.differences()


def test_a_stop_in_another_mode_is_pending_and_a_later_run_restores(shifted):
    street, home = shifted("mode_memory")
    home.happen("choose_mode", "heat")
    street.run(100)
    (entry,) = street.stop().values()
    assert entry.state["advice"] == "set 24 °C for cooling"
    assert (entry.state["shows"]["mode"], home.firmware.setpoint_c) == ("heat", 22)
    home.happen("choose_mode", "cool")
    assert ends_as_left(street.start(), home)


def test_a_lost_put_back_at_a_stop_is_found_by_asking(shifted):
    street, home = shifted("echo")
    home.device.loses_next = True
    assert ends_as_left(street, home)
    assert home.writes(COOL) == 3


def test_a_programme_is_resumed_in_time_to_learn_its_next_step(shifted):
    street, home = shifted("hold")
    home.happen("step_programme", 27.0)
    street.run(1300)
    assert home.firmware.setpoint_c == 27.5
    assert ends_as_left(street, home)
    assert home.writes(COOL) == home.writes("preset")  # No put-back by number.


@pytest.mark.parametrize(("trait", "is_free"), [("hold", True), ("override", False)])
def test_a_step_holds_control_off_for_minutes_only_unless_it_may_be_the_dial(
    shifted, trait, is_free
):
    street, home = shifted(trait)
    street.offset_c = 0
    street.run(200)
    home.happen("step_programme", 27.0)
    street.run(320)
    assert street.service.context.mailbox.status.fleet.leeway.free[0] == is_free
    assert not [notice for notice in street.notices if notice.kind == "override"]
    assert ends_as_left(street, home)


def test_a_dial_that_overrides_the_programme_outlasts_our_resume(tmp_path):
    home = ZigbeeHome(quirks_of("override"))
    home.happen("turn_dial", 26.0)
    with Street(tmp_path, [home]).start() as street:
        street.offset_c = 0.5
        street.run(120)
        assert (home.firmware.setpoint_c, street.stop(), home.differences()) == (26.5, {}, [])


@pytest.mark.parametrize("dial", [None, 23.7, 21.0, 27.0])
def test_a_pushed_setpoint_goes_back_as_far_as_the_occupant_leaves_room(shifted, dial):
    street, home = shifted("dead_band", by=-1.5)
    street.run(700)
    if dial:
        home.happen("turn_dial", dial)
        street.run(20)
    assert street.stop() == {}
    assert home.firmware.other_c == pytest.approx(home.twin.other_c)
    assert home.writes(HEAT) == (dial != 21)


@pytest.mark.parametrize(
    "traits", [("limits",), ("limits", "echo"), ("whole_degrees",), ("whole_degrees", "echo")]
)
def test_what_a_device_made_of_a_write_is_ours_and_is_learned_for_good(shifted, traits):
    street, home = shifted(*traits, by=-1.5)
    assert ends_as_left(street, home)
    street.start().run(200)
    assert 22.5 not in street.service.context.mailbox.status.fleet.setpoints.setting
    assert home.writes(COOL) <= 4


def test_a_side_effect_that_cannot_be_undone_ends_the_devices_use(shifted):
    street, home = shifted("hold")
    home.firmware.choose_programme = lambda follow: None
    street.offset_c = 0
    street.run(400)
    street.offset_c, writes = 1.0, len(home.device.sent)
    street.run(4000)
    assert (home.firmware.setpoint_c, len(home.device.sent)) == (24, writes)
    (alarm,) = [notice for notice in street.notices if notice.kind == "left-changed"]
    assert alarm.message == "cannot be restored from here. By hand: set preset to auto"
    assert list(street.stop()) == [0]


def test_a_bridges_cache_is_not_taken_for_the_occupants_setpoint(tmp_path):
    home = ZigbeeHome(quirks_of("echo", reports_changes=False, report_every_s=1e9))
    home.happen("turn_dial", 22.0)
    assert home.device.shown.setpoint_c == 24
    with Street(tmp_path, [home]).start() as street:
        street.offset_c = 0.5
        street.run(120)
        assert (home.firmware.setpoint_c, street.stop(), home.firmware.setpoint_c) == (22.5, {}, 22)


def test_a_hold_chosen_during_a_shift_stays_where_writes_spare_the_programme(shifted):
    street, home = shifted("echo", "override")
    home.happen("choose_programme", False)
    street.run(100)
    assert ends_as_left(street, home)
    assert not home.firmware.on_programme


def test_a_programme_is_resumed_although_a_power_cut_brought_the_old_number_back(shifted):
    street, home = shifted("late_flash", "hold")
    street.set_online(0, False)
    home.happen("cut_power")
    street.run(20)
    street.set_online(0, True)
    street.run(200)
    assert ends_as_left(street, home)


def test_a_hold_chosen_just_after_an_opted_out_home_is_restored_stays(shifted):
    street, home = shifted("hold")
    mailbox = street.service.context.mailbox
    mailbox.ask(Switches(False, np.array([True])))
    while mailbox.status.writes.pending[0]:
        street.run(4)
    home.happen("choose_programme", False)
    writes = len(home.device.sent)
    street.run(600)
    assert (len(home.device.sent), home.firmware.on_programme) == (writes, False)


def test_a_step_to_the_value_of_our_shift_moves_no_anchor(shifted):
    street, home = shifted("hold", by=1.0)
    home.happen("step_programme", 25.0)
    street.offset_c = 0
    street.run(400)
    setpoints = street.service.context.mailbox.status.fleet.setpoints
    assert (setpoints.occupant[0], setpoints.anchor[0], home.differences()) == (25, 24, [])


@pytest.mark.long
def test_a_long_shift_resumes_a_known_programme_only_at_its_step(tmp_path):
    """The first day is watched. The second is shifted for three hours, with a step after two."""
    home = ZigbeeHome(quirks_of("hold"))
    with Street(tmp_path, [home]).start() as street:
        street.clock.wait_until(3 * 86400)  # A Monday.
        for offset_c in (0, 1.0):
            morning_s = street.clock.now()
            home.happen("step_programme", 24.0)
            street.run(1200)
            street.offset_c = offset_c
            street.run(7200)
            assert home.writes("preset") == 0
            home.happen("step_programme", 27.0)
            street.run(600)
            assert home.firmware.setpoint_c == 27 + offset_c or home.firmware.on_programme
            street.run(3000)
            assert home.writes("preset") == (offset_c > 0)
            street.offset_c = 0
            assert ends_as_left(street, home)
            street.clock.wait_until(morning_s + 86400)
            street.start()


def test_what_waits_for_its_mode_or_its_link_is_told_from_what_needs_a_person(tmp_path):
    homes = [ZigbeeHome(quirks_of(*traits)) for traits in (["mode_memory"], [], ["hold"])]
    with Street(tmp_path, homes).start() as street:
        street.offset_c = 0.5
        street.run(120)
        homes[0].happen("choose_mode", "heat")
        street.set_online(1, False)
        homes[2].firmware.write_setting = lambda setting: None
        street.offset_c = 0
        street.run(400)
        alarms = street.service.context.alarms.active()
        about_homes = {(alarm.kind, alarm.subject) for alarm in alarms if alarm.subject[0] == "d"}
        assert about_homes == {("waiting", "d0"), ("waiting", "d1"), ("left-changed", "d2")}
        result = told(street.site, map(described, street.stop().values()))
    waits = {detail["device"]: detail["waiting_for"] for detail in result["pending_details"]}
    assert waits == {"d0": "mode", "d1": "link", "d2": "person"}
    assert (result["pending"], result["needs_person"]) == (3, ["d2"])


def test_a_shift_that_was_only_echoed_before_a_kill_is_no_programme_step(shifted):
    street, home = shifted("echo", "override", by=1.5)
    street.offset_c, home.device.loses_next, writes = -1.5, True, home.writes(COOL)
    while home.writes(COOL) == writes:
        street.run(4)
    street.run(4)
    street.kill()
    street.offset_c = 1.5
    street.start().run(900)
    assert ends_as_left(street, home)


def test_a_hold_chosen_minutes_after_a_refused_write_stays(tmp_path):
    home = ZigbeeHome(quirks_of("override", "limits", floor_c=24.0))
    with Street(tmp_path, [home]).start() as street:
        street.offset_c = -1.0
        run_until_written(street, home)
        street.offset_c = 0
        street.run(200)
        home.happen("choose_programme", False)
        street.run(100)
        assert ends_as_left(street, home)


def test_a_lost_undo_is_not_hidden_by_the_next_shift(shifted):
    street, home = shifted("dead_band", "echo", by=-1.0)
    street.offset_c = 0
    run_until_written(street, home, HEAT)
    street.offset_c, home.device.loses_next = 0.5, True
    with mock.patch.object(Guard, "_for_this_lock", return_value=np.array([-np.inf])):
        street.run(200)
    assert ends_as_left(street, home)


def test_the_hold_of_a_refused_write_is_still_ours_after_a_kill(tmp_path):
    home = ZigbeeHome(quirks_of("hold", "echo", "limits", floor_c=24.0))
    with Street(tmp_path, [home]).start() as street:
        street.offset_c = -1.0
        run_until_written(street, home)
        with mock.patch.object(Guard, "_for_this_lock", return_value=np.array([1.0])):
            street.run(60)  # A compressor's lock holds the put-back up.
        street.kill()
        street.start().run(100)
        assert ends_as_left(street, home)


def test_the_dead_band_is_not_learned_from_an_echo(shifted):
    street, _ = shifted("dead_band", "echo", "limits", by=-1.5)
    (entry,) = Journal(street.engine).entries()
    assert entry.state["findings"]["dead_band_c"] == 2


def test_a_dial_back_to_the_old_value_is_not_answered_by_a_resume(shifted):
    """The programme may have stepped to our shift unseen, and a resume would bring that back."""
    street, home = shifted("override", by=1.0)
    home.happen("step_programme", 25.0)
    home.happen("turn_dial", 24.0)
    street.run(200)
    assert (home.firmware.setpoint_c, home.writes("preset")) == (24, 0)


def test_a_resume_is_not_awaited_through_an_outage(shifted):
    street, home = shifted("override")
    street.offset_c = 0
    run_until_written(street, home, "preset")
    street.set_online(0, False)
    street.run(900)
    home.happen("turn_dial", 27.0)
    street.set_online(0, True)
    street.run(200)
    assert ends_as_left(street, home)


def test_a_lost_shift_to_an_unheard_step_does_not_prove_that_writes_spare_the_programme(tmp_path):
    home = ZigbeeHome(quirks_of("hold", "echo", reports_changes=False))
    with Street(tmp_path, [home]).start() as street:
        street.offset_c, home.device.loses_next = 1.0, True
        run_until_written(street, home)
        home.happen("step_programme", 25.0)
        street.run(100)
        street.offset_c = 0
        street.run(400)
        assert (street.stop(), home.differences()) == ({}, [])


def test_a_dial_in_another_mode_that_overrides_the_programme_outlasts_our_resume(shifted):
    street, home = shifted("override")
    street.offset_c = 0
    street.run(200)
    for event in ("choose_mode", "heat"), ("step_programme", 27.0), ("turn_dial", 24.0):
        home.happen(*event)
        street.run(20)
    home.happen("choose_mode", "cool")
    street.offset_c = 1.0
    street.run(200)
    assert ends_as_left(street, home)


@pytest.mark.parametrize("is_off", [False, True])
def test_a_set_point_that_did_not_push_the_other_is_no_turn_of_the_dial(shifted, is_off):
    street, home = shifted("dead_band", by=-1.0)
    street.run(700)
    home.happen("switch", not is_off)
    home.happen("start_feature", 21.0)
    street.run(60)
    home.happen("switch", True)
    street.run(300)
    assert home.firmware.setpoint_c == 21
    home.happen("end_feature")
    street.run(120)
    assert ends_as_left(street, home)


def test_after_a_restart_a_repeated_echo_is_no_answer(tmp_path):
    home = ZigbeeHome(quirks_of("echo", "limits", reports_writes=False))
    with Street(tmp_path, [home]).start() as street:
        street.offset_c = -1.5
        run_until_written(street, home)
        home.lose_questions()
        street.kill()
        street.run(20)
        street.offset_c = 0.0
        home.latency_s = (45.0, 45.0)  # The bridge repeats its cache before the device answers.
        street.start()
        street.run(36)
        assert ends_as_left(street, home)


def test_a_jump_counts_from_a_shift_whose_put_back_was_only_echoed(shifted):
    street, home = shifted("echo", by=-1.5)
    home.device.loses_next, street.offset_c = True, 0.0
    run_until_written(street, home)
    street.run(4)
    home.happen("start_feature", 28.0)
    street.run(300)
    home.happen("end_feature")
    street.run(200)
    assert ends_as_left(street, home)


def test_a_feature_also_covers_the_shift_of_a_home_that_likes_it_cold(tmp_path):
    home = ZigbeeHome(quirks_of("save_restore"))
    home.happen("turn_dial", 18.0)
    with closing(Street(tmp_path, [home]).start()) as street:
        street.offset_c = 1.0
        street.run(120)
        assert home.differences()
        home.happen("start_feature", 24.0)
        street.run(420)
        home.happen("end_feature")
        street.run(200)
        assert ends_as_left(street, home)


def test_a_dial_in_another_mode_keeps_the_room_that_it_needs(shifted):
    street, home = shifted("dead_band", by=-1.0)
    street.run(700)
    for event in (("choose_mode", "heat"), ("turn_dial", 23.5), ("turn_dial", 27.0)):
        home.happen(*event)
        street.run(60)
    home.happen("choose_mode", "cool")
    street.run(60)
    assert ends_as_left(street, home)


def test_a_resume_that_looked_like_a_late_write_makes_no_later_hold_ours(tmp_path):
    home = ZigbeeHome(quirks_of("override"))
    with Street(tmp_path, [home]).start() as street:
        street.offset_c, home.device.loses_next = -0.5, True
        run_until_written(street, home)
        street.offset_c = 1.0
        street.run(200)
        street.offset_c = 0.0
        run_until_written(street, home)
        street.run(24)
        home.happen("choose_programme", False)
        street.run(60)
        assert ends_as_left(street, home)
