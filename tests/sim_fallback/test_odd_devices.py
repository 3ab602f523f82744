"""Odd firmware, seen and written through the simulated link."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import csr_array

from device_drivers.board import Board
from device_drivers.types import Commands, Setting
from sim_fallback.fleet import SimulatedFleet
from sim_fallback.link import SimulatedLink
from sim_fallback.odd.quirks import Quirks
from sim_fallback.options import ODD_TRAITS, Hardware, PlantOptions

RESUME = Setting("programme", "programme", "schedule", "schedule", True)
NIGHT = ((0, 21.0), (600, 17.0))


def fleet(hardware, **options):
    return SimulatedFleet(hardware, replace(PlantOptions(), step_s=10, **options), lambda _: 30)


class Home:
    def __init__(self, *traits, setpoint_c=24.0, heating=False, loss=0, **quirks):
        hardware = replace(Hardware.plain(1, heating=heating), setpoint_c=np.array([setpoint_c]))
        self.fleet = fleet(hardware, loss=loss)
        self.device = self.fleet.odd.add(0, Quirks(frozenset(traits), **quirks))
        self.board = Board(1, 1, lambda: self.fleet.now_s)
        self.link = SimulatedLink(
            self.fleet, self.board, 0, np.array([0]), csr_array(np.ones((1, self.fleet.size)))
        )
        self.wait()

    def wait(self, seconds=10):
        """Returns the set-point that is then reported."""
        self.link.tick(self.fleet.now_s + seconds)
        return self.board.snapshot().setpoint_c.value[0]

    def write(self, what, replacing=None, even_if_off=(), seconds=10):
        instead = {0: what} if isinstance(what, Setting) else {}
        numbers = (0, np.nan if instead else what, 0.0, replacing or self.wait(0))
        columns = (np.array([number]) for number in numbers)
        self.link.send(Commands(*columns, np.inf, instead, frozenset(even_if_off)))
        return self.wait(seconds)

    def ask(self):
        self.link.ask(np.array([0]))
        return self.wait(0)

    def shows(self, kind):
        return {setting.kind: setting.meaning for setting in self.board.snapshot().settings[0]}[
            kind
        ]

    def visible(self):
        return {d.part: (d.device, d.twin) for d in self.fleet.differences(0) if d.visible}

    @property
    def shifted(self):
        return self.fleet.shifted[0]


def test_each_mode_keeps_its_own_set_point():
    home = Home("mode_memory")
    home.write(24.5)
    home.device.choose_mode("heat")
    assert (home.wait(300), home.shows("mode")) == (21, "heat")
    assert (home.shifted, home.visible(), home.device.blindness()) == (True, {}, None)
    assert not home.fleet.thermostats.enabled[0]
    home.device.choose_mode("cool")
    assert home.wait() == 24.5
    assert (home.visible(), home.device.blindness()) == ({"setpoint": (24.5, 24)}, None)
    home.write(24.0)
    assert (home.shifted, home.fleet.audit.worst_offset_c) == (False, 0.5)


@pytest.mark.parametrize("asked", [False, True])
def test_a_bridge_echoes_what_the_device_never_got(asked):
    home = Home("echo", loss=1)
    home.device.receive(24.5)
    assert home.write(24.0, seconds=60) == 24
    assert home.shifted
    assert (home.ask() if asked else home.wait(300)) == 24.5


def test_a_bridge_serves_its_cache_after_an_outage():
    home = Home("echo")
    home.fleet.offline_until_s[0] = 60
    home.fleet.turn_dial(0, 22)
    assert home.wait(100) == 24
    home.write(24.5)
    home.write(24.0)
    assert (home.visible(), home.device.blindness()) == ({"setpoint": (24, 22)}, None)


def test_a_write_ends_the_programme_until_it_is_resumed():
    home = Home("hold", setpoint_c=21, heating=True, steps=NIGHT)
    home.write(21.5)
    home.write(21.0)
    assert home.visible() == {"programme": ("hold", "schedule")}
    assert (home.wait(700), home.fleet.thermostats.occupant_c[0]) == (21, 17)
    assert (home.write(RESUME), home.shows("programme"), home.shifted) == (17, "schedule", False)


def test_an_override_lasts_until_the_next_step():
    home = Home("override", setpoint_c=21, heating=True, steps=NIGHT)
    assert (home.write(21.5), home.shows("programme")) == (21.5, "schedule")
    assert (home.wait(700), home.shifted) == (17, False)


def test_a_write_starts_a_unit_that_is_off():
    home = Home("write_starts")
    home.write(24.5)
    home.device.switch(False)
    assert (home.write(24.0), home.shows("mode")) == (24.5, "off")
    home.write(24.0, even_if_off=[0])
    assert home.visible() == {"mode": ("cool", "off")}
    home.write(Setting("mode", "mode", "off", "off", True))
    assert not home.shifted


@pytest.mark.parametrize(
    ("trait", "quirks", "written_c", "shown_c"),
    [
        ("limits", {"floor_c": 22}, 21.5, 22),
        ("limits", {"ceiling_c": 26, "out_of_range_c": 23}, 27.0, 23),
        ("whole_degrees", {}, 23.5, 24),
    ],
)
def test_a_write_becomes_another_value(trait, quirks, written_c, shown_c):
    assert Home(trait, setpoint_c=22.5, **quirks).write(written_c) == shown_c


def test_a_feature_brings_back_what_it_saved():
    home = Home("save_restore", shows_away=True)
    home.write(24.5)
    home.device.start_feature(30)
    assert (home.wait(), home.shows("programme"), home.visible()) == (30, "away", {})
    assert home.board.snapshot().enabled.value[0] == 0
    assert home.write(24.0, even_if_off=[0]) == 24
    home.device.end_feature()
    assert home.wait() == 24.5


def test_a_power_cut_brings_back_what_was_saved_to_flash():
    home = Home("late_flash", flash_every_s=1e6)
    home.write(24.5)
    home.device.save_to_flash()
    home.write(24.0)
    assert [difference.part for difference in home.fleet.differences(0)] == ["flash_cool_setpoint"]
    home.device.cut_power()
    assert home.wait() == 24.5


def test_the_second_set_point_is_pushed_away_and_stays_there():
    home = Home("dead_band")
    home.write(23.0)
    home.write(24.0)
    assert (home.shows("setpoint"), home.visible()) == (20, {"other_setpoint": (20, 21)})
    home.write(Setting("other_setpoint", "setpoint", "21", 21.0, True))
    assert not home.shifted


def test_a_write_is_dropped_if_the_device_shows_something_else():
    assert Home("mode_memory").write(25.0, replacing=23.0) == 24


def put_back_and_confirmed(*traits, **quirks):
    home = Home(*traits, **quirks)
    home.write(25.0)
    home.device.save_to_flash()
    home.write(24.0)
    home.ask()
    home.wait(60)
    return home


def test_an_occupant_who_is_overruled_after_the_debt_has_closed_has_no_excuse():
    home = put_back_and_confirmed("mode_memory")
    home.wait(600)  # Its bridge is still on trial.
    assert home.device.turn_dial(25) is None
    home.wait()
    home.write(24.0)
    assert (home.visible(), home.device.blindness()) == ({"setpoint": (24, 25)}, None)
    assert home.device.blind_spots.explain_write(23.0, 1.5) is None


@pytest.mark.parametrize(("wait_s", "blindness"), [(500, "open_debt"), (700, None)])
def test_a_write_that_is_never_answered_is_a_debt_for_ten_minutes(wait_s, blindness):
    home = Home("echo")
    home.write(25.0)
    home.write(24.0)
    home.wait(wait_s)
    assert home.device.turn_dial(25) == blindness


@pytest.mark.parametrize(
    ("wait_s", "is_noticed", "blindness"),
    [(1500, True, None), (1500, False, "came_back"), (2100, True, "came_back")],
)
def test_a_value_from_flash_must_be_put_back_only_after_a_sign(wait_s, is_noticed, blindness):
    home = put_back_and_confirmed("late_flash", flash_every_s=1e9)
    home.wait(wait_s)
    if is_noticed:
        home.device.note_outage()
    home.device.cut_power()
    assert (home.wait(), home.device.blindness()) == (25, blindness)


@pytest.mark.parametrize(
    ("feature_c", "blindness"), [(30, None), (29.5, None), (28.5, "came_back")]
)
def test_a_jump_of_five_degrees_is_a_cover(feature_c, blindness):
    home = Home("mode_memory")
    home.write(25.0)
    home.ask()
    home.device.start_feature(feature_c)
    home.wait(900)
    home.device.end_feature()
    assert (home.wait(), home.device.blindness()) == (25, blindness)


def test_an_excuse_covers_only_the_set_point_that_could_be_taken_for_the_occupants():
    home = Home("mode_memory")
    home.write(25.0)
    assert home.device.turn_dial(25) == "unseen_choice"
    explain_write = home.device.blind_spots.explain_write
    assert (explain_write(22.5, 1.5), explain_write(22.0, 1.5)) == ("unseen_choice", "knock_on")
    home.write(23.0)
    assert home.device.blindness() == "knock_on"
    home.write(24.0)
    assert home.device.blindness() == "unseen_choice"


def test_a_stubborn_feature_outlasts_the_dial_and_misses_a_step():
    home = Home("override", setpoint_c=21, heating=True, steps=NIGHT, stubborn_feature=True)
    home.device.start_feature(12)
    home.device.turn_dial(23)
    assert home.wait(700) == 23
    home.device.end_feature()
    assert (home.wait(), home.write(RESUME)) == (21, 17)


def test_a_late_write_is_overtaken():
    home = Home("mode_memory", late_share=1.0)
    assert home.write(25.0, seconds=10) == 24
    home.device.receive(23.0)
    assert home.wait(220) == 25


def test_what_no_report_shows_is_named():
    home = Home("mode_memory")
    for setpoint_c in (25.0, 24.0):
        home.write(setpoint_c)
    home.fleet.turn_dial(0, 25)
    home.write(24.0)
    assert home.device.blindness() == "open_debt"
    home.fleet.turn_dial(0, 22)
    home.wait()
    home.write(22.5)
    assert home.device.blindness() is None
    home.write(22.0, seconds=0)
    home.fleet.turn_dial(0, 20)
    home.wait()
    assert home.device.blindness() == "crossed"

    home = Home("hold", setpoint_c=21, heating=True, steps=NIGHT)
    home.write(21.5)
    home.device.choose_programme(False)
    home.write(RESUME)
    assert home.device.blindness() == "unseen_choice"

    home = Home("echo", reports_changes=False)
    home.write(24.5)
    home.fleet.turn_dial(0, 22)
    home.write(24.0)
    assert home.device.blindness() == "crossed"


def test_a_twin_lives_as_the_device_would_if_left_alone():
    busy = {"odd_devices": 1, "occupant_changes_per_day": 30, "outages_per_day": 10}
    alone, driven = (fleet(Hardware.plain(40), **busy) for _ in range(2))
    assert {t for device in alone.odd.devices.values() for t in device.quirks.traits} == {
        *ODD_TRAITS
    }
    seen = set()
    for now_s in range(600, 4 * 3600, 600):
        driven.command(np.arange(40), driven.thermostats.occupant_c + 1, np.zeros(40))
        for plant in (alone, driven):
            plant.advance(now_s)
        assert not alone.shifted.any()
        for row, device in alone.odd.devices.items():
            assert device.firmware.display() == driven.odd.devices[row].twin.display()
            seen |= set(device.shown.parts().values())
    assert seen >= {"cool", "heat", "off", "schedule", "hold", "away"}
    assert driven.shifted.mean() > 0.5


def test_only_stock_thermostats_are_odd_and_the_others_live_as_before():
    hardware = Hardware.plain(30)
    hardware.relay[:5] = hardware.agent[5:10] = True
    plain = fleet(hardware, occupant_changes_per_day=50)
    mixed = fleet(hardware, occupant_changes_per_day=50, odd_devices=0.5, odd_traits=["echo"])
    assert (len(mixed.odd.devices), min(mixed.odd.devices) >= 10) == (10, True)
    assert {device.quirks.traits for device in mixed.odd.devices.values()} == {frozenset(["echo"])}
    for plant in (plain, mixed):
        plant.advance(1800)
    others = ~mixed.odd.is_odd
    assert (plain.plant.houses.air_c[others] == mixed.plant.houses.air_c[others]).all()
