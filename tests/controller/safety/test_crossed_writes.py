"""A write is on its way, or late, while an occupant or a programme changes the device."""

import pytest

from tests.support.doubles.zigbee_home import COOL, HEAT, ZigbeeHome, quirks_of
from tests.support.street import Street, ends_as_left, run_until_written


def test_a_write_that_crosses_a_switch_off_is_undone(shifted):
    street, home = shifted("write_starts")
    street.offset_c, home.latency_s = 1.0, (6.0, 6.0)
    street.run(4)
    home.happen("choose_mode", "off")
    street.run(8)
    assert home.firmware.on
    street.run(200)
    assert not home.differences()


def test_a_switch_off_that_our_write_undid_between_two_cycles_is_seen(shifted):
    street, home = shifted("write_starts")
    street.offset_c, writes = 1.0, home.writes(COOL)
    while home.writes(COOL) == writes:
        street.run(4)
    home.happen("choose_mode", "off")
    street.run(200)
    assert not home.firmware.on


def test_a_unit_that_is_switched_off_as_it_shows_our_shift_gets_no_write(tmp_path):
    home = ZigbeeHome(quirks_of("write_starts"))
    with Street(tmp_path, [home]).start() as street:
        street.offset_c = 0.5
        while not home.device.sent:
            street.run(4)
        home.advance(street.clock.now() + 3.5)
        home.happen("choose_mode", "off")
        home.outbox.clear()
        street.run(200)
        (entry,) = street.stop().values()
    assert (home.writes(COOL), home.firmware.on, entry.state["waiting_for"]) == (1, False, "mode")


def test_the_end_of_a_feature_is_not_taken_for_a_lost_write_that_lands(shifted):
    street, home = shifted()
    street.offset_c, home.device.loses_next = 1.0, True
    street.run(60)
    home.happen("start_feature", 30.0)
    street.run(900)
    home.happen("end_feature")
    street.run(100)
    assert ends_as_left(street, home)


def test_a_write_that_changed_nothing_is_ours_when_it_lands_after_the_put_back(shifted):
    street, home = shifted("whole_degrees", "hold", by=1.0)
    street.offset_c, home.device.loses_next = 0.5, True
    run_until_written(street, home)
    street.offset_c = 0
    street.run(100)
    assert not home.differences()
    home.device.receive(24.5)
    street.run(100)
    assert ends_as_left(street, home)


def test_a_resume_that_our_write_undid_between_two_cycles_is_seen(tmp_path):
    home = ZigbeeHome(quirks_of("hold"))
    home.happen("turn_dial", 26.0)
    with Street(tmp_path, [home]).start() as street:
        street.offset_c = 0.5
        run_until_written(street, home)
        home.happen("choose_programme", True)
        street.run(100)
        assert (street.stop(), home.differences()) == ({}, [])


def test_a_rounded_write_that_overtook_a_step_is_ours(tmp_path):
    home = ZigbeeHome(quirks_of("whole_degrees", "echo", "hold", reports_writes=False))
    with Street(tmp_path, [home]).start() as street:
        street.offset_c, home.latency_s = 1.5, (6.0, 6.0)
        run_until_written(street, home)
        street.run(4)
        home.happen("step_programme", 27.0)
        street.run(200)
        assert (street.stop(), home.differences()) == ({}, [])


def test_our_hold_that_first_shows_with_a_switch_off_is_resumed(tmp_path):
    home = ZigbeeHome(quirks_of("hold", "write_starts"))
    with Street(tmp_path, [home]).start() as street:
        street.offset_c = 0.5
        run_until_written(street, home)
        home.advance(street.clock.now() + 3.5)
        home.happen("choose_mode", "off")
        home.outbox.clear()
        street.run(200)
        home.happen("choose_mode", "cool")
        street.run(100)
        assert ends_as_left(street, home)


def test_a_unit_that_is_switched_off_and_on_just_after_our_write_stays_on(tmp_path):
    home = ZigbeeHome(quirks_of())
    with Street(tmp_path, [home]).start() as street:
        street.offset_c = 0.5
        run_until_written(street, home)
        street.run(4)
        home.happen("choose_mode", "off")
        street.run(20)
        home.happen("choose_mode", "cool")
        street.run(200)
        assert ends_as_left(street, home)


def test_a_step_that_our_write_overtook_between_two_cycles_is_resumed(tmp_path):
    home = ZigbeeHome(quirks_of("hold"))
    with Street(tmp_path, [home]).start() as street:
        street.offset_c = 1.0
        run_until_written(street, home)
        home.happen("step_programme", 26.0)
        street.run(100)
        assert (street.stop(), home.differences()) == ({}, [])


def test_a_dial_between_an_echo_and_our_write_keeps_its_hold(tmp_path):
    home = ZigbeeHome(quirks_of("hold", "echo"))
    with Street(tmp_path, [home]).start() as street:
        street.offset_c = 1.0
        run_until_written(street, home)
        home.happen("turn_dial", 22.5)
        street.run(200)
        assert (street.stop(), home.differences()) == ({}, [])


@pytest.fixture
def under_way(tmp_path):
    """Makes a street of one device with these traits, to which a shift has just been sent."""
    streets = []

    def make(*traits, by):
        home = ZigbeeHome(quirks_of(*traits))
        streets.append(street := Street(tmp_path, [home]).start())
        street.offset_c = by
        run_until_written(street, home)
        return street, home

    yield make
    for street in streets:
        street.close()


def test_a_refused_write_that_lands_on_a_dial_is_ours(under_way):
    """The device makes 24 of our 23, which is the value that the occupant has just left."""
    street, home = under_way("limits", "whole_degrees", by=-1.0)
    home.happen("turn_dial", 26.0)
    street.run(100)
    assert (street.stop(), home.differences()) == ({}, [])


def test_a_write_that_lands_in_another_mode_has_its_hold_resumed(under_way):
    street, home = under_way("hold", by=1.0)
    home.happen("choose_mode", "heat")
    street.run(100)
    home.happen("choose_mode", "cool")
    street.run(200)
    assert ends_as_left(street, home)


def test_a_unit_that_was_switched_on_between_two_runs_stays_on(under_way):
    street, home = under_way("hold", by=-1.0)
    home.happen("choose_mode", "off")
    street.run(24)
    street.kill()
    street.run(12)
    home.happen("choose_mode", "cool")
    street.start().run(200)
    assert ends_as_left(street, home)


def test_an_echoed_write_that_lands_late_and_rounded_is_ours(shifted):
    street, home = shifted("echo", "whole_degrees", by=1.0)
    street.offset_c, home.device.loses_next = 1.5, True
    run_until_written(street, home)
    street.offset_c = 0.5
    street.run(60)
    home.device.receive(25.5)
    street.run(200)
    assert ends_as_left(street, home)


def test_a_late_write_that_crosses_the_undo_of_its_push_is_undone_again(shifted):
    street, home = shifted("dead_band", by=-1.0)
    street.offset_c, home.device.loses_next = -0.5, True
    run_until_written(street, home)
    street.offset_c = 0
    run_until_written(street, home, HEAT)
    home.advance(street.clock.now() + 3.5)
    home.device.receive(23.5)
    home.outbox.clear()
    street.run(300)
    assert ends_as_left(street, home)


@pytest.mark.parametrize(
    ("before_c", "offset_c"), [(1.5, 0.5), (0.5, 1.5)], ids=["rounded", "clamped"]
)
def test_a_dial_that_looked_like_our_altered_write_is_put_back_when_that_lands_on_it(
    shifted, before_c, offset_c
):
    street, home = shifted(by=before_c)
    street.offset_c, home.latency_s = offset_c, (6.0, 6.0)
    run_until_written(street, home)
    assert home.device.sent[-1] == 24 + offset_c
    home.happen("turn_dial", 25.0)
    street.run(400)
    assert ends_as_left(street, home)
    assert home.firmware.setpoint_c == 25


def test_a_write_that_its_link_dropped_explains_no_change(shifted, monkeypatch):
    """The occupant dials the old value, and so holds it, just before a new shift would leave."""
    street, home = shifted("hold", by=-1.0)
    send = street._link.send

    def dial_first(commands):
        if commands.rows.size and commands.setting[0] == 25:
            home.happen("turn_dial", 24.0)
            street._live()
        send(commands)

    monkeypatch.setattr(street._link, "send", dial_first)
    street.offset_c = 1.0
    street.run(400)
    assert 25.0 not in home.device.sent
    assert ends_as_left(street, home)
    assert not home.firmware.on_programme


def test_a_device_that_has_held_a_half_degree_does_not_round(shifted):
    """So a whole degree next to our latest write is a dial, however soon it comes."""
    street, home = shifted(by=-0.5)
    street.run(60)
    street.offset_c = 1.5
    while home.firmware.setpoint_c != 25.5:
        street.run(4)
    home.happen("turn_dial", 26.0)
    street.run(400)
    assert ends_as_left(street, home)
    assert home.firmware.setpoint_c == 26


def test_should_it_round_after_all_the_anchor_stays_and_that_is_learned(shifted):
    street, home = shifted(by=-0.5)
    street.run(60)
    home.firmware._step_c = 1.0
    for offset_c in (0.5, 1.5, 0.5, 1.5):
        street.offset_c = offset_c
        street.run(900)
    assert max(home.device.sent) <= 25.5


def test_a_late_write_that_is_clamped_while_the_unit_is_off_is_ours(tmp_path):
    home = ZigbeeHome(quirks_of("echo", "limits", floor_c=23.5))
    with Street(tmp_path, [home]).start() as street:
        street.offset_c, home.device.loses_next = -1.0, True
        run_until_written(street, home)
        street.run(4)
        home.happen("choose_mode", "off")
        street.offset_c = 0
        street.run(100)
        home.device.receive(23.0)
        street.run(100)
        home.happen("choose_mode", "cool")
        street.run(200)
        assert ends_as_left(street, home)


def test_a_late_write_that_is_rounded_as_we_resume_is_not_taken_for_the_programme(tmp_path):
    home = ZigbeeHome(quirks_of("whole_degrees", "override", "limits", floor_c=24))
    with Street(tmp_path, [home]).start() as street:
        street.offset_c = 1.0
        street.run(200)
        street.offset_c = 0
        street.run(200)
        street.offset_c, home.device.loses_next = 0.5, True
        while home.firmware.setpoint_c != 25:
            street.run(4)
        street.offset_c = -1.0
        run_until_written(street, home, "preset")
        street.offset_c = 0
        home.advance(street.clock.now() + 3.5)
        home.device.receive(24.5)
        street.run(400)
        assert ends_as_left(street, home)


def test_a_second_put_back_that_is_dropped_because_the_first_has_shown_owes_nothing(
    shifted, monkeypatch
):
    street, home = shifted()
    street.offset_c, home.device.loses_next = 0, True
    run_until_written(street, home)
    held_back = []
    monkeypatch.setattr(street._link, "send", held_back.append)
    while not any(commands.rows.size for commands in held_back):
        street.run(4)
    monkeypatch.undo()
    home.device.receive(24.0)
    street.run(4)
    street._link.send(held_back[-1])
    street.run(100)
    assert ends_as_left(street, home)
