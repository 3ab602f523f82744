"""A room's humidity, from each kind of link, on messages in their makers' documented form."""

import json
from dataclasses import fields

import numpy as np
import pytest

from controller.service.links import make_links
from device_drivers.board import Board
from device_drivers.types import Quality, Snapshot
from tests.device_drivers.test_mqtt_profiles import ESP, HA_CONFIG, Z2M
from tests.support.doubles.modbus_slave import Slave
from tests.support.doubles.scripted_hass import Device, ScriptedHass
from tests.support.links import connected
from tests.support.sites import make_site, thermostats

ANNOUNCED = HA_CONFIG | {
    "current_humidity_topic": "~/state",
    "current_humidity_template": "{{ value_json.rh }}",
}
TASMOTA = {"AM2301": {"Temperature": 24.6, "Humidity": 58.2}, "TempUnit": "C"}
DAMP = Z2M | {"humidity": 70}


class Listener:
    """One device on an MQTT link that is handed its messages, under a clock that a test sets."""

    def __init__(self, folder, **keys):
        links = {"broker": {"url": "mqtt://127.0.0.1:1"}}
        site = make_site(folder, links=links, devices=thermostats(1, **keys))
        self.now_s = 0.0
        self.board = Board(1, 0, lambda: self.now_s)
        (self.link,) = make_links(site, self.board, print)

    def hear(self, messages, retained=False):
        for topic, payload in messages.items():
            self.link._hear(topic, json.dumps(payload).encode(), retained)
        return self.board.snapshot()


@pytest.mark.parametrize(
    ("keys", "messages"),
    [
        ({}, {"zigbee2mqtt/d0": Z2M | {"humidity": 58.2}}),
        ({"profile": "esphome", "address": "porch/ac"}, {f"{ESP}/current_humidity/state": 58.2}),
        (
            {"profile": "home-assistant"},
            {"homeassistant/climate/d0/config": ANNOUNCED, "demo/ac/state": {"rh": 58.2}},
        ),
        (
            {"sensor_profile": "tasmota", "sensor_address": "s"},
            {"tele/s/SENSOR": TASMOTA, "zigbee2mqtt/d0": DAMP},
        ),
        (
            {"humidity_profile": "shelly", "humidity_address": "s"},
            {"s/status/humidity:0": {"id": 0, "rh": 58.2}, "zigbee2mqtt/d0": DAMP},
        ),
        (
            {"sensor_profile": "tasmota", "sensor_address": "s"}
            | {"humidity_profile": "zigbee2mqtt", "humidity_address": "d0"},
            {
                "zigbee2mqtt/d0": Z2M | {"humidity": 58.2},
                "tele/s/SENSOR": {"AM2301": {"Humidity": 9}},
            },
        ),
    ],
)
def test_it_comes_from_one_source_on_mqtt(tmp_path, keys, messages):
    assert Listener(tmp_path, **keys).hear(messages).humidity_percent.value.tolist() == [58.2]


@pytest.mark.parametrize(
    ("raw", "quality"),
    [(0, Quality.IMPLAUSIBLE), (655.35, Quality.IMPLAUSIBLE), (None, Quality.MISSING)],
)
def test_a_bad_one_is_unknown_and_spoils_nothing_else(tmp_path, raw, quality):
    listener = Listener(tmp_path)
    listener.hear({"zigbee2mqtt/d0": DAMP})
    snapshot = listener.hear({"zigbee2mqtt/d0": Z2M | {"humidity": raw}})
    assert np.isnan(snapshot.humidity_percent.value[0])
    assert snapshot.humidity_percent.quality[0] == quality
    assert (snapshot.temperature_c.value[0], listener.link.reporters[0].problem) == (26.3, "")


def test_a_retained_a_stale_or_an_offline_one_is_unknown(tmp_path):
    listener = Listener(tmp_path)
    assert not listener.hear({"zigbee2mqtt/d0": DAMP}, retained=True).humidity_percent.known[0]
    assert listener.hear({"zigbee2mqtt/d0": DAMP}).humidity_percent.known[0]
    listener.now_s = 901.0
    assert listener.hear({"zigbee2mqtt/d0": Z2M}).humidity_percent.quality[0] == Quality.STALE
    gone = listener.hear(
        {"zigbee2mqtt/d0": DAMP, "zigbee2mqtt/d0/availability": {"state": "offline"}}
    )
    assert gone.humidity_percent.quality[0] == Quality.OFFLINE


def test_it_does_not_vouch_for_a_held_set_point(tmp_path):
    listener = Listener(tmp_path, profile="esphome", address="porch/ac")
    listener.hear({f"{ESP}/target_temperature/state": 24})
    listener.now_s = 100.0
    assert listener.hear({f"{ESP}/current_humidity/state": 50}).setpoint_c.age_s[0] == 100


def test_a_profiles_setting_of_that_name_stays_a_setting(tmp_path):
    (tmp_path / "mine.toml").write_text(
        'extends = "zigbee2mqtt"\n[mqtt.settings.humidity]\nkind = "other"\n'
        'topic = "{base}/{address}"\nkey = "target_humidity"\n'
    )
    state = DAMP | {"target_humidity": 45}
    snapshot = Listener(tmp_path, profile="mine.toml").hear({"zigbee2mqtt/d0": state})
    assert {setting.name: setting.raw for setting in snapshot.settings[0]}["humidity"] == "45"
    assert not snapshot.humidity_percent.known[0]


def test_a_modbus_register(tmp_path):
    (tmp_path / "mine.toml").write_text(
        "[modbus]\nwrite = { address = 1 }\n[modbus.points]\ntemperature = { address = 0 }\n"
        "setpoint = { address = 1 }\nhumidity = { address = 2, scale = 0.1 }\n"
    )
    devices = [{"profile": "mine.toml", "address": 1}]
    with (
        Slave({1: {"holding": {0: 26, 1: 24, 2: 0x0246}}}) as slave,
        connected(tmp_path, {"url": slave.url}, devices=devices) as site,
    ):
        site.expect("humidity_percent", 58.2)


def test_home_assistants_current_humidity_is_not_its_target(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME_ASSISTANT_TOKEN", "any")
    entities = {
        "climate.loft": Device(current_humidity=63, humidity=45),
        "climate.den": Device(current_humidity=20),
        "sensor.den": Device("71.5", unit_of_measurement="%"),
    }
    apart = {"humidity_profile": "home-assistant", "humidity_address": "sensor.den"}
    devices = [
        {"profile": "home-assistant", "address": "climate.loft"},
        {"profile": "home-assistant", "address": "climate.den"} | apart,
    ]
    with (
        ScriptedHass(entities) as hass,
        connected(tmp_path, {"url": hass.url}, devices=devices) as site,
    ):
        site.expect("humidity_percent", 63)
        site.expect("humidity_percent", 71.5, row=1)
        settings = site.board.snapshot().settings[0]
        assert {setting.name: setting.raw for setting in settings}["humidity"] == "45"
        hass.change("climate.loft", current_humidity=None)
        site.expect("humidity_percent", None)


def test_a_snapshot_that_is_built_without_it_has_it_unknown():
    full = Board(3, 0, lambda: 0.0).snapshot()
    names = {field.name for field in fields(Snapshot)} - {"humidity_percent"}
    snapshot = Snapshot(**{name: getattr(full, name) for name in names})
    assert snapshot.humidity_percent.known.tolist() == [False] * 3
