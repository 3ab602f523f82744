"""Every MQTT profile, on payloads in each family's documented form, through Mosquitto."""

import json

import pytest

from tests.support.links import subscribed
from tests.support.waiting import wait_for

ESP = "porch/climate/ac"
HA_CONFIG = {
    "~": "demo/ac",
    "curr_temp_t": "~/state",
    "curr_temp_tpl": "{{ value_json.room }}",
    "temp_stat_t": "~/state",
    "temp_stat_tpl": "{{ value_json['target'] }}",
    "temp_cmd_t": "~/set",
    "act_t": "~/state",
    "act_tpl": "{% set words = {'c': 'cooling', 'i': 'idle'} %}{{ words[value_json.doing] }}",
    "avty_t": "~/link",
    "temp_unit": "C",
    "temp_step": "0.5",
}
Z2M = {
    "local_temperature": 26.3,
    "occupied_cooling_setpoint": 24,
    "system_mode": "cool",
    "running_state": "cool",
}

# Address, messages for "26.3 °C, set to 24, running", the command for 25.5, and "offline".
THERMOSTATS = {
    "zigbee2mqtt": (
        "ac",
        {"zigbee2mqtt/ac": Z2M},
        ("zigbee2mqtt/ac/set", '{"occupied_cooling_setpoint":25.5}'),
        ("zigbee2mqtt/ac/availability", '{"state":"offline"}'),
    ),
    "esphome": (
        "porch/ac",
        {
            f"{ESP}/target_temperature/state": "24.0",
            f"{ESP}/mode/state": "cool",
            f"{ESP}/action/state": "cooling",
            f"{ESP}/current_temperature/state": "26.3",
        },
        (f"{ESP}/target_temperature/command", "25.5"),
        ("porch/status", "offline"),
    ),
    "mitsubishi2mqtt": (
        "ac",
        {
            "mitsubishi2mqtt/ac/state": {
                "roomTemperature": 26.3,
                "temperature": 24,
                "mode": "cool",
                "action": "cooling",
            }
        },
        ("mitsubishi2mqtt/ac/temp/set", "25.5"),
        ("mitsubishi2mqtt/ac/availability", "offline"),
    ),
    "home-assistant": (
        "ac",
        {
            "homeassistant/climate/ac/config": HA_CONFIG,
            "demo/ac/state": {"room": 26.3, "target": 24, "doing": "c"},
        },
        ("demo/ac/set", "25.5"),
        ("demo/ac/link", "offline"),
    ),
    "agent": (
        "ac",
        {
            "thermofleet/agent/ac/state": {
                "temperature_c": 26.3,
                "setpoint_c": 24,
                "mode": "cool",
                "running": True,
            }
        },
        ("thermofleet/agent/ac/set", '"setpoint_c":25.5}'),
        ("thermofleet/agent/ac/online", "offline"),
    ),
}


def tell(link, messages, **options):
    for topic, payload in messages.items():
        link.tell(topic, payload if isinstance(payload, str) else json.dumps(payload), **options)
        link.settle()  # An announcement makes the link subscribe to more.


def sent(link, topic):
    return wait_for(lambda: [text for heard_on, text in link.peer.heard if heard_on == topic])[-1]


@pytest.mark.parametrize("profile", THERMOSTATS)
def test_each_thermostat_is_read_written_and_seen_to_leave(tmp_path, broker, profile):
    address, messages, command, offline = THERMOSTATS[profile]
    with subscribed(tmp_path, broker, devices=[{"profile": profile, "address": address}]) as link:
        tell(link, messages)
        fields = ("temperature_c", "setpoint_c", "running", "enabled")
        assert [link.value(field) for field in fields] == [26.3, 24, 1, 1]
        link.write(25.5)
        assert sent(link, command[0]).endswith(command[1])
        link.tell(*offline)
        link.tell(offline[0], "perhaps")
        tell(link, dict(list(messages.items())[-1:]))  # A bridge repeats what it has cached.
        assert [link.value(field) for field in fields] == [None] * 4
    late = broker.client("#")
    late.publish("end", "end")
    wait_for(lambda: ("end", "end") in late.heard)
    # Field case 16: nothing is retained. The test's own marks may still be on their way.
    assert {topic for topic, _ in late.heard} <= {"end", "test/mark"}


@pytest.mark.parametrize("profile", THERMOSTATS)
def test_a_retained_state_is_of_unknown_age_and_a_silent_device_expires(tmp_path, broker, profile):
    """Field case 17."""
    address, messages, _, _ = THERMOSTATS[profile]
    now_s, peer = [0.0], broker.client()
    for topic, payload in messages.items():
        peer.publish(
            topic, payload if isinstance(payload, str) else json.dumps(payload), retain=True
        )
    devices = [{"profile": profile, "address": address}]
    with subscribed(tmp_path, broker, devices=devices, clock=lambda: now_s[0]) as link:
        wait_for(lambda: link.link.reporters[0].values.get("temperature") == 26.3)
        assert link.value("temperature_c") is None
        for _ in range(20):
            now_s[0] += 60
            tell(link, dict(list(messages.items())[-1:]))
        assert (link.value("temperature_c"), link.value("setpoint_c")) == (26.3, 24)
        now_s[0] += 1000
        assert link.value("temperature_c") is None


@pytest.mark.parametrize(
    ("profile", "reading", "farewell"),
    [
        (
            "tasmota",
            ("tele/m/SENSOR", '{"ENERGY":{"Total":8.2,"Power":1500}}'),
            ("tele/m/LWT", "Offline"),
        ),
        (
            "tasmota",
            ("tele/m/SENSOR", '{"ENERGY":{"Power":[320,0,1180]}}'),
            ("tele/m/LWT", "Offline"),
        ),
        ("shelly", ("m/status/switch:0", '{"id":0,"apower":1500.0}'), ("m/online", "false")),
        (
            "shelly",
            ("m/events/rpc", '{"params":{"em1:0":{"act_power":1500}}}'),
            ("m/online", "false"),
        ),
        ("shelly", ("m/status/pm1:0", '{"apower":1500}'), ("m/online", "false")),
        ("shelly", ("m/events/rpc", '{"params":{"pm1:0":{"apower":1500}}}'), ("m/online", "false")),
        ("shelly-pro-3em", ("m/status/em:0", '{"total_act_power":1500.0}'), ("m/online", "false")),
        (
            "zigbee2mqtt",
            ("zigbee2mqtt/m", '{"power":1500}'),
            ("zigbee2mqtt/m/availability", "offline"),
        ),
        (
            "zigbee2mqtt",
            ("zigbee2mqtt/m", '{"power":1500}'),
            ("zigbee2mqtt/bridge/state", '{"state":"offline"}'),
        ),
    ],
)
def test_each_meter_is_read_and_says_offline_in_its_own_way(
    tmp_path, broker, profile, reading, farewell
):
    """Field case 18."""
    with subscribed(tmp_path, broker, meters=[{"profile": profile, "address": "m"}]) as link:
        link.tell(*reading)
        assert link.value("meter_kw") == 1.5
        link.tell(*farewell)
        assert link.value("meter_kw") is None


def test_an_energy_counter_that_jumps_adds_nothing_false(tmp_path, broker):
    """Field case 19."""
    now_s, used = [0.0], []
    meters = [{"profile": "tasmota", "address": "m"}]
    with subscribed(tmp_path, broker, meters=meters, clock=lambda: now_s[0]) as link:
        for total in (40.0, 45.5, 0, 45.502, 45.503):
            now_s[0] += 60
            link.tell("tele/m/SENSOR", json.dumps({"ENERGY": {"Total": total, "Power": 60}}))
            used.append(link.value("meter_kwh"))
    assert used == [0, 0, 0, 0, 0.001]


def relay(profile):
    sensor = {"sensor_profile": "tasmota", "sensor_address": "probe"}
    return [{"profile": profile, "address": "r", "setpoint_c": 24} | sensor]


def test_a_tasmota_relay_is_interrupted_under_its_own_timer(tmp_path, broker):
    with subscribed(tmp_path, broker, devices=relay("tasmota")) as link:
        link.tell("tele/r/STATE", '{"UptimeSec":9,"POWER":"ON"}')
        link.tell("tele/probe/SENSOR", '{"DS18B20":{"Temperature":77.0},"TempUnit":"F"}')
        assert (link.value("relay_closed"), link.value("temperature_c")) == (1, 25)
        link.write(0.0, lease_s=600)
        assert sent(link, "cmnd/r/TimedPower1") == "600000,OFF"
        link.write(1.0)
        assert sent(link, "cmnd/r/Backlog") == "TimedPower1; POWER1 ON"


def test_a_shelly_relay_is_interrupted_under_its_own_timer_and_restored_without_one(
    tmp_path, broker
):
    with subscribed(tmp_path, broker, devices=relay("shelly")) as link:
        link.tell("r/status/switch:0", '{"id":0,"output":true,"apower":900}')
        link.tell("r/events/rpc", '{"method":"NotifyStatus","params":{"switch:0":{"apower":0}}}')
        assert (link.value("relay_closed"), link.value("device_kw")) == (1, 0)
        link.write(0.0, lease_s=600)
        link.write(1.0)
        wait_for(lambda: sum(topic == "r/rpc" for topic, _ in link.peer.heard) == 2)
        requests = [
            json.loads(text)["params"] for topic, text in link.peer.heard if topic == "r/rpc"
        ]
    assert requests == [{"id": 0, "on": False, "toggle_after": 600}, {"id": 0, "on": True}]


def test_a_fahrenheit_component_of_a_home_assistant_device(tmp_path, broker):
    climate = {
        "p": "climate", "curr_temp_t": "den/room", "temp_unit": "F", "min_temp": "62",
        "temp_hi_stat_t": "den/high", "temp_hi_cmd_t": "den/set",
        "temp_hi_cmd_tpl": '{"t": {{ value | int }}}',
    }  # fmt: skip
    config = {"dev": {"ids": ["den"]}, "avty_t": "den/link", "cmps": {"ac": climate}}
    with subscribed(
        tmp_path, broker, devices=[{"profile": "home-assistant", "address": "den/ac"}]
    ) as link:
        tell(
            link, {"homeassistant/device/den/config": config, "den/high": "77", "den/room": "78.8"}
        )
        assert (link.value("setpoint_c"), link.value("temperature_c")) == (25, 26)
        assert link.board.snapshot().grid.step_c[0] == pytest.approx(1 / 1.8)
        link.write((76 - 32) / 1.8)
        assert sent(link, "den/set") == '{"t": 76}'
        link.tell("den/room", "None")
        assert link.value("temperature_c") is None
        link.tell("homeassistant/device/den/config", "")
        link.tell("den/high", "77")
        assert link.value("setpoint_c") is None


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"temp_unit": None}, "add unit"),
        ({"curr_temp_tpl": "{{ states('sensor.x') }}"}, "current_temperature_template is refused"),
        ({"temp_cmd_t": "a/#"}, "not a topic"),
    ],
)
def test_an_announcement_that_cannot_be_trusted_is_refused_by_name(tmp_path, broker, change, words):
    with subscribed(
        tmp_path, broker, devices=[{"profile": "home-assistant", "address": "ac"}]
    ) as link:
        tell(link, {"homeassistant/climate/ac/config": HA_CONFIG | change})
        assert words in link.notices[0].message
