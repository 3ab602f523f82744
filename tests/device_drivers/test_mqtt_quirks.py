"""Limits, channels, quiet sensors, power cuts and restarts, through Mosquitto."""

import json

import numpy as np
import pytest

from tests.device_drivers.test_mqtt_profiles import HA_CONFIG, Z2M, relay, tell
from tests.support.links import subscribed
from tests.support.waiting import wait_for

ZIGBEE = {"profile": "zigbee2mqtt", "address": "ac"}


def test_limits_are_the_configured_then_the_announced_then_the_profiles(tmp_path, broker):
    peer = broker.client()
    for address, limits in {"a": (18, "26"), "b": (18, 26), "c": (64.4, 77), "d": (0, 99)}.items():
        config = json.dumps(dict(zip(("min_temp", "max_temp"), limits, strict=True)))
        peer.publish(f"homeassistant/climate/{address}/config", config, retain=True)
    keys_by_address = {
        "a": {},
        "b": {"max_setpoint": 25},
        "c": {"unit": "F", "min_setpoint": 68},
        "d": {},
    }
    devices = [
        {"profile": "mitsubishi2mqtt", "address": a} | keys for a, keys in keys_by_address.items()
    ]
    with subscribed(tmp_path, broker, devices=devices) as link:
        wait_for(lambda: all(reporter.set_up for reporter in link.link.reporters))
        grid = link.board.snapshot().grid
        assert (grid.min_c.tolist(), grid.max_c.tolist()) == ([18, 18, 20, 16], [26, 25, 25, 31])
        assert not any(reporter.heard for reporter in link.link.reporters)


def test_a_relay_or_plug_has_the_power_of_its_own_channel(tmp_path, broker):
    (first,) = relay("tasmota")
    plug = ZIGBEE | {"plug_profile": "tasmota", "plug_address": "r"}
    devices = [
        first,
        first | {"options": {"relay": "2"}},
        plug | {"plug_options": {"relay": "2"}},
        plug | {"address": "whole"},
    ]
    with subscribed(tmp_path, broker, devices=devices) as link:
        for watts, expected in [
            ([1800, 0], [1.8, 0, 0, 1.8]),
            ([1, 2, 4], [0.007, 0.002, 0.002, 0.007]),
        ]:
            tell(link, {"tele/r/SENSOR": {"ENERGY": {"Power": watts}}})
            assert [link.value("device_kw", row) for row in range(4)] == expected


def test_a_zigbee_device_is_asked_with_its_sensor_and_plug(tmp_path, broker):
    parts = {"sensor_profile": "zigbee2mqtt", "sensor_address": "s", "plug_address": "p"}
    parts |= {"plug_profile": "zigbee2mqtt", "sensor_options": {"base": "z2"}}
    meters = [{"profile": "tasmota", "address": "m"}]
    with subscribed(tmp_path, broker, devices=[ZIGBEE | parts], meters=meters) as link:

        def asked():
            return [message for message in link.peer.heard if message[0] != "test/mark"]

        link.link.ask(np.array([0]))
        wait_for(lambda: len(asked()) == 4)
        assert asked() == [
            ("z2/s/get", '{"temperature":""}'),
            ("zigbee2mqtt/p/get", '{"power":""}'),
            ("zigbee2mqtt/ac/get", '{"occupied_cooling_setpoint":""}'),
            ("zigbee2mqtt/ac/get", '{"local_temperature":""}'),
        ]


@pytest.mark.parametrize(
    ("profile", "topic", "answer"),
    [
        (
            "tasmota",
            "stat/s/STATUS10",
            {"StatusSNS": {"AM2301": {"Temperature": 77}, "TempUnit": "F"}},
        ),
        ("shelly", "thermofleet/s/status/rpc", {"result": {"temperature:100": {"tC": 25}}}),
    ],
)
def test_a_sensors_answer_is_read(tmp_path, broker, profile, topic, answer):
    devices = [ZIGBEE | {"sensor_profile": profile, "sensor_address": "s"}]
    with subscribed(tmp_path, broker, devices=devices) as link:
        tell(link, {topic: answer})
        assert link.value("temperature_c") == 25


def test_a_tasmota_relay_that_stays_off_after_a_power_cut_is_reported(tmp_path, broker):
    with subscribed(tmp_path, broker, devices=relay("tasmota")) as link:
        for _ in range(2):
            link.tell("stat/r/STATUS", '{"Status":{"Power":1,"PowerOnState":3}}')
        link.tell("stat/r/RESULT", '{"PowerOnState":1}')
    assert [(n.kind, n.active) for n in link.notices] == [("power-on", True), ("power-on", False)]


def test_nothing_is_known_after_a_bridge_restarts_until_the_device_speaks(tmp_path, broker):
    devices = [ZIGBEE, {"profile": "home-assistant", "address": "ac"}]
    config = HA_CONFIG | {"avty_t": "zigbee2mqtt/bridge/state"}
    states = {"zigbee2mqtt/ac": Z2M, "demo/ac/state": {"room": 26, "target": 24}}
    with subscribed(tmp_path, broker, devices=devices) as link:
        for messages, expected in [
            ({"homeassistant/climate/ac/config": config} | states, 24),
            ({"zigbee2mqtt/bridge/state": "online"}, None),
            (states, 24),
        ]:
            tell(link, messages)
            assert [link.value("setpoint_c", row) for row in (0, 1)] == [expected] * 2
