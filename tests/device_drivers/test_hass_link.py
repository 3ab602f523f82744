"""Kinds of climate entity, on a scripted Home Assistant in °F unless a test says otherwise."""

import contextlib
import math
import time

import numpy as np
import pytest

from controller.service.links import close_links, make_links, open_links
from device_drivers.board import Board
from device_drivers.hass.presets import standing_of
from device_drivers.types import Commands
from tests.support.doubles.scripted_hass import Device, ScriptedHass
from tests.support.processes import cli, cli_json, started
from tests.support.sites import make_site, write_site
from tests.support.told import told_site, wish
from tests.support.waiting import wait_for

LOFT = "climate.loft"
ECOBEE = {"integration": "ecobee", "equipment_running": "", "preset_mode": "home"}


@pytest.fixture(autouse=True)
def token(monkeypatch):
    monkeypatch.setenv("HOME_ASSISTANT_TOKEN", "any")


def configured(*entities):
    keys = {"link": "home", "profile": "home-assistant"}
    return [keys | {"name": entity.partition(".")[2], "address": entity} for entity in entities]


class Linked:
    def __init__(self, hass, link, board, notices):
        self.hass, self.link, self.board, self.notices = hass, link, board, notices

    def send(self, setpoint_c, lease_s=60.0, instead=None):
        shown_c = self.board.snapshot().setpoint_c.value[0]
        columns = (np.array([value]) for value in (0, setpoint_c, lease_s, shown_c))
        self.link.send(Commands(*columns, time.monotonic() + 30, {0: instead} if instead else {}))

    def setting(self, name):
        return next(each for each in self.board.snapshot().settings[0] if each.name == name)

    def change(self, **attributes):
        before = self.link.reporters[0].readings
        self.hass.change(LOFT, **attributes)
        wait_for(lambda: self.link.reporters[0].readings is not before)
        with self.board.at_once():
            return self.board.snapshot()


@pytest.fixture
def linked(tmp_path):
    def start(device, unit="°F"):
        hass = stack.enter_context(ScriptedHass({LOFT: device}, unit))
        site = make_site(tmp_path, links={"home": {"url": hass.url}}, devices=configured(LOFT))
        board, notices = Board(1, 0, time.monotonic), []
        links = make_links(site, board, notices.append)
        stack.callback(close_links, links)
        assert open_links(links) == {}
        return Linked(hass, links[0], board, notices)

    with contextlib.ExitStack() as stack:
        yield start


@pytest.mark.parametrize(
    ("preset", "offered", "standing"),
    [
        ("NoHold", [], "schedule"),
        ("Run Schedule", [], "schedule"),
        ("none", ["none", "away", "temperature"], "schedule"),
        ("auto", ["auto", "manual"], "schedule"),
        ("auto", ["away", "home", "auto"], "hold"),
        ("none", ["none", "eco", "boost"], "hold"),
        ("Permanent Hold", [], "hold"),
        ("temporary_hold", [], "timed hold"),
        ("HoldUntil", [], "timed hold"),
        ("VacationHold", [], "away"),
        ("Holiday mode", [], "away"),
        ("boost", [], "away"),
    ],
)
def test_what_presets_mean(preset, offered, standing):
    assert standing_of(preset, offered) == standing


@pytest.mark.long
def test_entities_that_are_not_used_say_why(tmp_path):
    devices = {
        "climate.blaster": Device(assumed_state=True),
        "climate.radio": Device(integration="lightwave", iot_class="assumed_state"),
        "climate.tado": Device("auto", hvac_modes=["auto", "cool"], default_overlay_type="MANUAL"),
        "climate.plain": Device(hvac_action="idle"),
    }
    with ScriptedHass(devices) as hass:
        found = cli_json("discover", hass.url)
        links = {"home": {"url": hass.url}}
        path = write_site(tmp_path, links=links, devices=configured(*devices))
        checked = {device["name"]: device for device in cli_json("check", path)["devices"]}
        assert "only assumes its state" in cli("check", path).stdout
    assert [device["name"] for device in found["devices"]] == ["plain"]
    assert checked["plain"]["usable_for"]
    skipped = {device["name"]: device["problem"] for device in found["skipped"]}
    for name, cause in (("blaster", "assumes"), ("radio", "assumes"), ("tado", "not supported")):
        assert cause in skipped[name]
        assert (checked[name]["usable_for"], checked[name]["why_not"][0]) == ([], skipped[name])


@pytest.mark.parametrize(
    ("integration", "iot_class"),
    [("melcloud", ""), ("new_maker", "cloud_polling"), ("new_maker", "local_polling")],
)
@pytest.mark.parametrize("lease_s", [60.0, 0.0])
@pytest.mark.parametrize("change", [{"temperature": 76}, {"preset_mode": "away"}])
def test_no_write_lands_on_a_change_since_the_last_poll(
    linked, integration, iot_class, lease_s, change
):
    device = Device(integration=integration, iot_class=iot_class, preset_mode="none")
    home = linked(device)
    device.attributes |= change
    home.send(25.0, lease_s)
    (dropped,) = wait_for(lambda: home.board.snapshot().dropped)
    assert (dropped.value, device.calls) == (25.0, [])


def test_a_pushed_entity_is_not_refreshed(linked):
    device = Device(integration="esphome", iot_class="local_push")
    linked(device).send(25.0)
    wait_for(lambda: device.calls)
    assert (device.attributes["temperature"], device.refreshes) == (77, 0)


def test_a_slow_clouds_room_is_not_repeated_as_fresh(linked):
    home = linked(Device(integration="melcloud"))
    before = home.board.snapshot()
    home.link.ask(np.array([0]))
    wait_for(lambda: (now := home.board.snapshot()).setpoint_c.age_s < now.temperature_c.age_s)
    after = home.board.snapshot()
    room_age_s = before.temperature_c.age_s[0] + after.time_s - before.time_s
    assert after.temperature_c.age_s[0] == pytest.approx(room_age_s)


@pytest.mark.parametrize("rounding", [math.ceil, math.floor, round])
@pytest.mark.parametrize("unit", ["°F", "°C"])
def test_a_device_in_the_other_unit_takes_each_of_its_steps(linked, unit, rounding):
    """The conversions are Home Assistant's."""
    to_celsius, to_fahrenheit = (lambda f: (f - 32) / 1.8), (lambda c: c * 1.8 + 32)
    to_device, to_shown = (to_celsius, to_fahrenheit)[:: 1 if unit == "°F" else -1]
    steps = range(16, 31) if unit == "°F" else range(61, 87)

    def take(device):
        step = rounding(to_device(device.attributes["temperature"]))
        device.attributes["temperature"] = round(to_shown(step), 1)

    low, high = (round(to_shown(step), 1) for step in (steps[0], steps[-1]))
    limits = {"min_temp": low, "max_temp": high, "target_temp_step": 1}
    home = linked(Device(on_write=take, temperature=high, **limits), unit)
    assert home.board.snapshot().grid.step_c[0] == pytest.approx(1 if unit == "°F" else 5 / 9)
    for step in [*steps, *steps[::-1]]:
        wanted_c = step if unit == "°F" else to_celsius(step)
        home.send(float(wanted_c), 0.0)
        wait_for(lambda c=wanted_c: abs(home.board.snapshot().setpoint_c.value[0] - c) < 0.051, 5)


def test_default_limits_do_not_make_a_device_metric(linked):
    home = linked(Device(temperature=77, min_temp=44.6, max_temp=95, target_temp_step=0.5))
    assert home.board.snapshot().grid.step_c[0] == pytest.approx(5 / 9)


@pytest.mark.parametrize(("integration", "room"), [("daikin", 78), ("", 70)])
def test_an_action_that_may_only_follow_the_mode_is_unknown_until_it_idles(
    linked, integration, room
):
    home = linked(Device(integration=integration, hvac_action="cooling", current_temperature=room))
    assert not home.board.snapshot().running.known[0]
    assert not home.change(current_temperature=79).running.known[0]
    assert home.change(hvac_action="idle").running.value[0] == 0
    assert home.change(hvac_action="cooling").running.value[0] == 1


def test_a_lasting_hold_is_made_a_timed_one_where_that_is_offered(linked):
    presets = ["Run Schedule", "Permanent Hold", "Temporary Hold"]
    device = Device(
        on_write=lambda device: device.attributes.update(preset_mode=presets[1]),
        preset_mode=presets[0],
        preset_modes=presets,
    )
    home = linked(device)
    home.send(25.0)
    wait_for(lambda: home.board.snapshot().setpoint_c.value[0] == 25)
    assert home.setting("preset").raw == device.attributes["preset_mode"] == "Temporary Hold"
    assert home.setting("preset").meaning == "schedule"
    home.change(temperature=71)
    assert home.setting("preset").meaning == "hold"


def test_an_ecobees_hold_is_remembered_when_its_period_comes(linked):
    home = linked(Device(climate_mode="Away", **ECOBEE))
    assert home.board.snapshot().spared[0]
    assert home.change(climate_mode="Home").spared[0]
    assert not home.change(climate_mode="Sleep", preset_mode="sleep").spared[0]


@pytest.mark.parametrize(("period", "alarms"), [("Home", 1), ("Sleep", 0)])
def test_an_ecobee_that_resumes_to_another_setpoint_in_the_same_period_is_reported(
    linked, period, alarms
):
    device = Device(
        on_write=lambda device: device.attributes.update(preset_mode="temp"),
        climate_mode="Home",
        **ECOBEE,
    )
    home = linked(device)
    home.send(25.0)
    wait_for(lambda: home.setting("preset").raw == "temp")
    home.change(preset_mode=period.lower(), climate_mode=period, temperature=78)
    home.change(current_temperature=76)
    assert [notice.kind for notice in home.notices].count("left-changed") == alarms


@pytest.mark.long
@pytest.mark.parametrize("killed", [False, True])
def test_what_else_a_write_changes_is_put_back(tmp_path, killed):
    def changing(**attributes):
        return lambda device: device.attributes.update(attributes)

    def push_low(device):
        device.attributes["target_temp_low"] = device.attributes["target_temp_high"] - 5

    def leave_auto(device):
        device.mode = "heat_cool"

    ends = {"temperature": None, "target_temp_low": 70, "target_temp_high": 75}
    shifted = {
        "climate.fan": Device(on_write=changing(fan_mode="auto"), fan_mode="low"),
        "climate.level": Device(on_write=changing(fan_mode="auto"), fan_mode="3"),
        "climate.swing": Device(on_write=changing(swing_mode="off"), swing_mode="vertical"),
        "climate.preset": Device(on_write=changing(preset_mode="none"), preset_mode="comfort"),
        "climate.mode": Device("auto", on_write=leave_auto, **ends),
        "climate.range": Device("heat_cool", on_write=push_low, **ends),
    }
    spared = {"climate.blaster": Device(assumed_state=True)}
    devices = shifted | spared
    for device in devices.values():
        device.attributes |= {"hvac_action": "cooling", "current_temperature": 77}
    before = {name: device.state for name, device in devices.items()}
    wish(tmp_path, -2 / 1.8)
    with ScriptedHass(devices) as hass:
        path = told_site(tmp_path, {"home": {"url": hass.url}}, configured(*devices))
        with started("run", path, "--speed", 60) as run:
            wait_for(lambda: all(device.calls for device in shifted.values()), 45)
            if killed:
                run.kill()
            else:
                run.terminate()
            run.wait(120)
        assert cli_json("release", path)["pending"] == 0
    assert {name: device.state for name, device in devices.items()} == before
    assert spared["climate.blaster"].calls == []


@pytest.mark.long
def test_a_write_that_only_makes_a_hold_raises_an_alarm(tmp_path):
    def ignore_setpoint(device):
        device.attributes.update(temperature=75, preset_mode="hold")

    shown = {"preset_mode": "schedule", "hvac_action": "cooling", "current_temperature": 77}
    device = Device(on_write=ignore_setpoint, **shown)
    wish(tmp_path, -2 / 1.8)
    with ScriptedHass({LOFT: device}) as hass:
        path = told_site(tmp_path, {"home": {"url": hass.url}}, configured(LOFT))
        with started("run", path, "--speed", 60) as run:
            wait_for(lambda: "(refuses)" in run.log_text() or len(device.calls) > 8, 60)
            assert len(device.calls) <= 8
            wait_for(lambda: device.attributes["preset_mode"] == "schedule")
