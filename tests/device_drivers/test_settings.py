"""A thermostat's programme, mode and other set-points are seen, and can be sent back."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from device_drivers.endpoint import Endpoint
from device_drivers.mqtt.topics import Topics
from device_drivers.profiles.catalog import load_profile
from device_drivers.profiles.mqtt_map import Message
from device_drivers.settings import raw_of, wire_of
from device_drivers.types import Commands, Setting
from tests.device_drivers.test_modbus_profiles import HEATMISER, copy
from tests.device_drivers.test_mqtt_profiles import ESP, HA_CONFIG, Z2M, sent, tell
from tests.support.doubles.modbus_slave import Slave
from tests.support.links import connected, subscribed
from tests.support.waiting import wait_for

ZIGBEE = [{"profile": "zigbee2mqtt", "address": "ac"}]


def shown(link):
    return {setting.name: setting for setting in link.board.snapshot().settings[0]}


def meanings(link):
    return {name: setting.meaning for name, setting in shown(link).items()}


def send(link, setting, replacing=np.nan, even_if_off=()):
    """`setting` is a set-point or a Setting."""
    instead = {0: setting} if isinstance(setting, Setting) else {}
    columns = (np.array([n]) for n in (0, np.nan if instead else setting, 0.0, replacing))
    link.link.send(Commands(*columns, np.inf, instead, frozenset(even_if_off)))


def test_zigbee_settings_go_back_as_they_came(tmp_path, broker):
    others = {
        "occupied_heating_setpoint": 19.5,
        "preset": "auto",
        "temperature_setpoint_hold": False,
    }
    with subscribed(tmp_path, broker, devices=ZIGBEE) as link:
        tell(link, {"zigbee2mqtt/ac": Z2M | others})
        assert meanings(link) == {
            "mode": "cool",
            "occupied_heating_setpoint": 19.5,
            "preset": "schedule",
            "temperature_setpoint_hold": "schedule",
        }
        for setting in shown(link).values():
            send(link, setting)

        def written():
            return [json.loads(text) for topic, text in link.peer.heard if topic.endswith("/set")]

        wait_for(lambda: len(written()) == 4)
        assert written() == [{k: v} for k, v in ({"system_mode": "cool"} | others).items()]
        link.tell("zigbee2mqtt/ac/availability", "offline")
        assert shown(link) == {}


def test_what_zigbee_programmes_mean(tmp_path, broker):
    with subscribed(tmp_path, broker, devices=ZIGBEE) as link:
        for name, raw, meaning in [
            ("preset", "Temporary manual", "hold"),
            ("preset", "holiday", "away"),
            ("preset", None, None),
            ("schedule", True, "schedule"),
            ("schedule", {"monday": []}, None),
            ("schedule", "06:00/20 22:00/16", None),
            ("window_open", True, "away"),
        ]:
            tell(link, {"zigbee2mqtt/ac": Z2M | {name: raw}})
            assert (meanings(link).get(name), link.value("enabled")) == (meaning, meaning != "away")


def test_a_retained_setting_is_not_posted_and_a_unit_that_is_off_is_not_written(tmp_path, broker):
    off = Z2M | {"system_mode": "off", "preset": "auto"}
    broker.client().publish("zigbee2mqtt/ac", json.dumps(off), retain=True)
    with subscribed(tmp_path, broker, devices=ZIGBEE) as link:
        wait_for(lambda: link.link.reporters[0].values)
        assert shown(link) == {}
        tell(link, {"zigbee2mqtt/ac": off})
        assert shown(link)["mode"] == Setting("mode", "mode", "off", "off", True)
        send(link, 25.0, replacing=24)
        send(link, 26.0, replacing=24, even_if_off=[0])
        assert sent(link, "zigbee2mqtt/ac/set") == '{"occupied_cooling_setpoint":26}'
        assert sum(topic.endswith("/set") for topic, _ in link.peer.heard) == 1


def test_the_controlled_set_point_is_never_another(tmp_path, broker):
    devices = [ZIGBEE[0] | {"options": {"setpoint": "occupied_heating_setpoint"}}]
    with subscribed(tmp_path, broker, devices=devices) as link:
        tell(link, {"zigbee2mqtt/ac": Z2M | {"occupied_heating_setpoint": 19}})
        assert (link.value("setpoint_c"), list(shown(link))) == (19, ["mode"])


def test_esphome_has_a_preset_and_a_second_target(tmp_path, broker):
    devices = [{"profile": "esphome", "address": "porch/ac", "variant": "two-point-cooling"}]
    states = {"mode": "cool", "target_temperature_low": "19.0", "preset": "away"}
    with subscribed(tmp_path, broker, devices=devices) as link:
        tell(link, {f"{ESP}/{item}/state": text for item, text in states.items()})
        assert link.value("enabled") == 0
        link.tell(f"{ESP}/preset/state", "")
        assert (link.value("enabled"), shown(link)["preset"].raw) == (1, "none")
        send(link, shown(link)["target_temperature_low"])
        assert sent(link, f"{ESP}/target_temperature_low/command") == "19"


def test_an_announcement_names_the_settings(tmp_path, broker):
    config = HA_CONFIG | {
        "temp_unit": "F", "temp_hi_stat_t": "~/hi", "temp_hi_cmd_t": "~/hi/set",
        "temp_lo_stat_t": "~/lo", "temp_lo_cmd_t": "~/lo/set",
        "mode_stat_t": "~/mode", "mode_cmd_t": "~/mode/set",
        "pr_mode_stat_t": "~/state", "pr_mode_val_tpl": "{{ value_json.p }}",
        "pr_mode_cmd_t": "~/p/set", "pr_mode_cmd_tpl": '{"p": "{{ value }}"}',
    }  # fmt: skip
    del config["temp_cmd_t"]
    states = {"demo/ac/lo": "68", "demo/ac/mode": "off", "demo/ac/state": {"p": "schedule"}}
    with subscribed(
        tmp_path, broker, devices=[{"profile": "home-assistant", "address": "ac"}]
    ) as link:
        tell(link, {"homeassistant/climate/ac/config": config} | states)
        assert meanings(link) == {"mode": "off", "preset": "schedule", "temperature_low": 20}
        for setting in shown(link).values():
            send(link, setting)
        commands = [sent(link, f"demo/ac/{item}/set") for item in ("mode", "p", "lo")]
        assert commands == ["off", '{"p": "schedule"}', "68"]


def test_a_heatmiser_is_put_back_on_its_schedule_and_switched_off(tmp_path):
    devices = [{"profile": "heatmiser-edge", "address": 1}]
    with (
        Slave({1: copy(HEATMISER, holding={7: 0, 31: 0, 32: 0})}) as slave,
        connected(tmp_path, {"url": slave.url}, devices=devices) as link,
    ):
        link.expect("enabled", 0)
        assert meanings(link) == {"switch": "off", "operation_mode": "schedule"}
        for count, setting in enumerate(shown(link).values(), 1):
            send(link, setting, replacing=24, even_if_off=[0])
            wait_for(lambda count=count: len(slave.writes) == count)
        assert slave.writes == [(1, 6, 31, [0]), (1, 6, 32, [1])]


def test_a_users_second_set_point_is_written_in_its_own_scale_and_unit(tmp_path):
    (tmp_path / "own.toml").write_text(
        'extends = "bac-002"\nunit = "F"\nmodbus.write.function = 16\n'
        'modbus.settings.night = { kind = "setpoint", address = 5, scale = 0.5, write = {} }\n'
    )
    with (
        Slave({1: {"holding": {0: 1, 2: 0, 3: 750, 5: 136, 8: 770, 9: 1}}}) as slave,
        connected(
            tmp_path, {"url": slave.url}, devices=[{"profile": "own.toml", "address": 1}]
        ) as link,
    ):
        link.expect("enabled", 1)
        assert meanings(link)["night"] == 20
        send(link, Setting("night", "setpoint", "", 25.0, True))
        assert wait_for(lambda: slave.writes) == [(1, 16, 5, [154])]


@given(st.booleans() | st.integers() | st.text() | st.sampled_from(["true", "1", '"a"', "{seq}"]))
def test_any_value_survives_the_way_back(wire):
    profile = load_profile("zigbee2mqtt")
    topics = Topics(Endpoint("x", "x", profile, 0, {}), profile.mqtt)
    forms = ['{"a":{value}}', '{ "a": "{value}" }'][: 1 + isinstance(wire, str)]
    for form in forms:
        _, payload = topics.compose(Message(topic="t", payload=form), wire_of(raw_of(wire)))
        back = json.loads(payload)["a"]
        assert (back, type(back)) == (wire, type(wire))


def test_a_point_that_is_moved_does_not_inherit_its_write(tmp_path):
    (tmp_path / "own.toml").write_text(
        'extends = "heatmiser-edge"\nmodbus.points.switch.address = 9'
    )
    assert load_profile("own.toml", tmp_path).modbus.points["switch"].write is None


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ('settings.mode = { topic = "t" }', "name of a point"),
        ('settings.p = { topic = "t", values = { a = "auto" } }', "cannot mean 'auto'"),
        ('settings.p = { topic = "t", write = { topic = "t", payload = "x" } }', "must hold"),
        ('points.power.write = { topic = "t" }', "takes no write"),
    ],
)
def test_a_faulty_setting_is_explained(tmp_path, line, words):
    (tmp_path / "own.toml").write_text(f'extends = "zigbee2mqtt"\nmqtt.{line}')
    with pytest.raises(ValueError, match=words):
        load_profile("own.toml", tmp_path)
