"""Home Assistant's entities, BACnet's options and announced traits, with no peer."""

import json
import sys
import time
from dataclasses import replace

import pytest

from controller.errors import InputError
from controller.service.links import make_links
from device_drivers.board import Board
from device_drivers.hass.clouds import Account, Allowance
from device_drivers.hass.entities import Entity
from device_drivers.mqtt import zigbee
from device_drivers.mqtt.payload import parse
from device_drivers.reporter import Reporter
from device_drivers.types import Command
from tests.support.sites import make_site

URLS = {"home-assistant": "homeassistant://127.0.0.1:1", "bacnet": "bacnet://127.0.0.1:1"}


def site_of(folder, profile, url=None, **keys):
    device = {"name": "d", "link": "it", "profile": profile} | keys
    return make_site(folder, links={"it": {"url": url or URLS[profile]}}, devices=[device])


def heard(site, *messages):
    (link,) = make_links(site, board := Board(1, 0, time.monotonic), print)
    for topic, payload in messages:
        link._hear(topic, json.dumps(payload).encode(), False)
    return link.reporters[0], board.snapshot()


@pytest.mark.parametrize(
    ("profile", "keys", "words"),
    [
        ("home-assistant", {"address": "Loft"}, "such as climate.loft"),
        ("home-assistant", {"address": "sensor.loft"}, "'sensor.loft' has no set-point"),
        ("home-assistant", {"address": "switch.ac"}, "needs setpoint_c"),
        ("bacnet", {"address": 1}, "`discover` suggests"),
        ("bacnet", {"address": 1, "options": {"setpoint": "AI7"}}, "cannot be written"),
        ("bacnet", {"address": 1, "options": {"setpoint": "AV8", "temperature": "av 8"}}, "same"),
        ("bacnet", {"address": 1, "options": {"setpoint": "AV7"}}, "no room temperature"),
        ("bacnet", {"address": 1, "options": {"setpoint": "AV7", "priority": 6}}, "least times"),
        ("bacnet", {"address": 1, "options": {"setpoint": "AV7", "mac": 6}}, "both network"),
    ],
)
def test_a_mistake_is_named(tmp_path, profile, keys, words):
    with pytest.raises(InputError, match=words):
        site_of(tmp_path, profile, **keys)


def test_a_missing_extra_is_one_line(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "hass_client", None)
    with pytest.raises(InputError, match=r'^.*pip install "\.\[homeassistant\]".*$'):
        heard(site_of(tmp_path, "home-assistant", address="climate.loft"))


def test_nests_limits_hold_and_leave_room_for_restorations():
    allowance, nest = Allowance(), Account("home", "nest")

    def take(row, now_s, restores):
        if allowed := allowance.allows_write(nest, row, now_s, restores=restores):
            allowance.spend(nest, row, now_s)
        return allowed

    sent = [(s, s % 3) for s in range(3600) if take(s % 3, s, restores=True)]
    minutes = [[name for s, name in sent if start <= s < start + 60] for start in range(3600)]
    assert max(map(len, minutes)) == 10
    assert max(names.count(0) for names in minutes) <= 5
    assert sum(name == 0 for _, name in sent) == 100
    kinds = [False] * 9 + [True]
    assert [take(7, 9e3, k) for k in kinds] == [True] * 3 + [False] * 6 + [True]


def test_a_honeywell_is_resumed_by_its_preset_and_steps_are_whole_fahrenheit(
    tmp_path,
):
    endpoint = (
        site_of(tmp_path, "home-assistant", address="climate.loft").wiring.devices[0].endpoint
    )
    entity = Entity(Reporter(endpoint, board := Board(1, 0, time.monotonic)))
    entity.unit, entity.state = "F", "cool"
    entity.attributes = {"temperature": 77, "target_temp_step": 0.5, "min_temp": 59, "max_temp": 86}
    entity.attributes |= {"preset_mode": "none", "permanent_hold": False}
    entity.post(0)
    grid, (_, programme) = board.snapshot().grid, entity.reporter.settings.shown
    assert (grid.step_c[0], grid.min_c[0], grid.max_c[0]) == pytest.approx((5 / 9, 15, 30))
    command = Command(0, programme, 0, 25, False, 9)
    assert entity.call_for(command)[1]["service_data"]["preset_mode"] == "none"
    assert entity.call_for(replace(command, value=20.0))[1]["service_data"]["temperature"] == 68


def test_a_zigbee_cooler_with_a_heating_setpoint_and_a_switch(tmp_path):
    setpoint = {"name": "current_heating_setpoint", "access": 3, "value_min": 20, "value_max": 30}
    climate = {
        "type": "climate",
        "features": [setpoint, {"name": "system_mode", "values": ["cool", "heat"]}],
    }
    exposes = [climate, {"type": "binary", "property": "state", "value_off": "OFF"}]
    listed = json.dumps([{"friendly_name": "d", "definition": {"exposes": exposes}}])
    (found,) = zigbee.thermostats("zigbee2mqtt", parse(listed.encode()))
    assert "cannot be requested" in found.note
    site = site_of(tmp_path, url="mqtt://127.0.0.1:1", **found.keys)
    for word, enabled in (("ON", 1), ("OFF", 0)):
        state = {"current_heating_setpoint": 24, "system_mode": "cool", "state": word}
        reporter, seen = heard(site, ("zigbee2mqtt/d", state))
        assert (seen.setpoint_c.value[0], seen.enabled.value[0], reporter.limits_c) == (
            24,
            enabled,
            (20, 30),
        )


def test_announced_setpoints_wrong_limits_and_three_availabilities(
    tmp_path,
):
    config = {"temperature_unit": "F", "min_temp": 5, "max_temp": 40, "curr_temp_t": "room"}
    config |= {f"temp{a}_{b}_t": f"{b}{a}" for a in ("", "_hi", "_lo") for b in ("cmd", "stat")}
    words = {"payload_available": "True", "payload_not_available": "False"}
    words["value_template"] = "{{ value_json.value }}"
    config["availability"] = [{"topic": topic} | words for topic in ("node", "gateway", "driver")]
    site = site_of(tmp_path, "home-assistant", "mqtt://127.0.0.1:1", address="d")
    messages = [("homeassistant/climate/d/config", config), ("stat", 77)]
    reporter, seen = heard(site, *messages)
    assert (seen.setpoint_c.value[0], reporter.limits_c) == (25, pytest.approx((7, 35)))
    assert "cannot be in °F" in reporter.profile.hints["device"]
    assert not heard(site, *messages, ("gateway", {"value": False}))[1].setpoint_c.known[0]
