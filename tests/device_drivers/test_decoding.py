"""No payload or register value crashes a link or turns into a false reading."""

import json
import math
import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.errors import InputError
from device_drivers.board import Board, Field
from device_drivers.endpoint import Endpoint, from_celsius, grid_of
from device_drivers.modbus.codec import decode_block, decode_words, encode_words, plan_blocks
from device_drivers.mqtt import discovery, home_assistant
from device_drivers.mqtt.link import MqttLink
from device_drivers.mqtt.payload import parse
from device_drivers.mqtt.templates import TemplateRefusedError, render
from device_drivers.profiles.catalog import built_in_profiles, load_profile
from device_drivers.reporter import Reporter
from device_drivers.urls import parse_url
from tests.device_drivers.test_mqtt_profiles import HA_CONFIG
from tests.support.sites import make_site, thermostats

PROFILES = {name: load_profile(name) for name in built_in_profiles()}
MODBUS = [name for name, profile in PROFILES.items() if profile.modbus]
MQTT = [name for name, profile in PROFILES.items() if profile.mqtt and profile.mqtt.points]
FIELDS = {
    "temperature": Field.TEMPERATURE,
    "setpoint": Field.SETPOINT,
    "running": Field.RUNNING,
    "power": Field.METER_POWER,
    "energy": Field.METER_ENERGY,
}
SCALARS = st.one_of(
    st.none(), st.booleans(), st.integers(), st.floats(), st.floats(0, 60), st.text(max_size=6),
    st.sampled_from(["", "nan", "1e999", "2_4", "٢٤", "24", 10**400, -327.68]),
)  # fmt: skip
JSON = st.recursive(
    SCALARS,
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2)
    ),
    max_leaves=5,
)


def endpoint(name):
    return Endpoint("x", "a/b", PROFILES[name], 0, FIELDS, writable=True)


def test_every_profile_of_the_design_is_built_in():
    names = """eastron-sdm120 eastron-sdm630 schneider-iem3000 gavazzi-em24 shelly-pro-3em sunspec
    intesis daikin-ekmbpp1 onokom siemens-rdf302 bac-002 heatmiser-edge zigbee2mqtt home-assistant
    esphome mitsubishi2mqtt tasmota shelly agent bacnet"""
    assert set(PROFILES) == set(names.split())
    for name, profile in PROFILES.items():
        assert all(
            load_profile(name, variants=[variant]) != profile for variant in profile.variants
        )


@pytest.mark.parametrize("name", MODBUS)
@settings(max_examples=60)
@given(st.data())
def test_any_registers_give_unknown_or_exactly_what_they_hold(name, data):
    registers = PROFILES[name].modbus
    points = registers.points or data.draw(st.sampled_from(list(registers.sunspec.values())))
    board = Board(1, 1, lambda: 0.0)
    reporter = Reporter(endpoint(name), board)
    reporter.configure(PROFILES[name], points, 10)
    word = st.integers(0, 0xFFFF) | st.sampled_from([0, 1, 255, 240, 2400, 0x8000, 0x7FC0, 0x7F80])
    for block in plan_blocks(points, registers.max_registers):
        words = data.draw(st.lists(word, min_size=len(block.span), max_size=len(block.span)))
        readings = decode_block(block, words)
        reporter.report(readings)
        for point_name in {"temperature", "setpoint", "power"} & set(readings):
            point, value = points[point_name], readings[point_name].value
            point_words = words[point.address - block.span.start :][: point.width]
            packed = struct.pack(
                f">{point.width}H", *point_words[:: 1 if point.word_order == "high-first" else -1]
            )
            code = {"int16": "h", "uint16": "H", "int32": "i", "float32": "f"}[point.type]
            if value is not None and point.exponent_address is None:
                assert value == pytest.approx(
                    struct.unpack(f">{code}", packed)[0] * point.scale, abs=1e-8
                )
    assert_plausible(board)


def assert_plausible(board):
    snapshot = board.snapshot()
    assert not snapshot.temperature_c.value[0] < 1
    assert not snapshot.temperature_c.value[0] > 50
    assert not abs(snapshot.meter_kw.value[0]) > 20_000
    assert not np.isinf(snapshot.meter_kwh.value[0])
    assert snapshot.running.value[0] in (0, 1) or not snapshot.running.known[0]


@pytest.mark.parametrize("name", MQTT)
@settings(max_examples=120)
@given(st.sampled_from(list(FIELDS)), JSON, st.binary(max_size=20))
def test_any_payload_gives_unknown_or_exactly_what_it_holds(name, quantity, value, junk):
    board = Board(1, 1, lambda: 0.0)
    link = MqttLink("l", parse_url("mqtt://127.0.0.1:1"), [endpoint(name)], board, lambda _: None)
    topics = link._by_row[0].topics
    for topic, layout in topics.sources.items():
        sources = layout.points
        for source in [source for point, source in sources if point == quantity][:1]:
            body = value
            for key in reversed(source.key.split(".")) if source.key else ():
                body = {key: body}
            link._hear(topic, json.dumps(body).encode(), False)
    room_c = board.snapshot().temperature_c.value[0]
    assert math.isnan(room_c) or (type(value) is not bool and room_c == pytest.approx(float(value)))
    for topic in topics.sources:
        link._hear(topic, junk, False)
    assert_plausible(board)


@given(
    st.dictionaries(
        st.sampled_from([*HA_CONFIG, "avty", "cmps", "min_temp", "modes", "pl_avail"]),
        JSON,
        max_size=3,
    )
)
def test_any_announcement_is_adopted_or_refused(changes):
    data = json.dumps(HA_CONFIG | changes).encode()
    board = Board(1, 1, lambda: 0.0)
    link = MqttLink(
        "l", parse_url("mqtt://127.0.0.1:1"), [endpoint("home-assistant")], board, lambda _: None
    )
    for topic in home_assistant.config_topics("homeassistant", "a/b")[::-1]:
        link._hear(topic, data, True)
        assert isinstance(discovery._announced("homeassistant", topic, parse(data)), list)
    link._hear("demo/ac/state", b'{"room": 26.3}', False)
    assert (
        link.reporters[0].values.get("temperature") in (26.3, None)
        or "curr_temp_tpl" in changes
        or changes.get("temp_unit") == "F"
    )


@pytest.mark.parametrize(
    "template",
    [
        "{{ ''.__class__.__mro__ }}",
        "{{ value['__class__']['__mro__'] }}",
        "{% for i in range(9) %}x{% endfor %}",
        "{{ 9 ** 9 ** 9 }}",
        "{{ 'x' * 999999999 }}",
        "{{ '%999999999d' % 1 }}",
        "{{ value.center(999999999) }}",
        "{{ value | center(999999999) }}",
        "{% set a = [value, value] %}{{ a }}",
        "{% include 'x' %}",
        "{{ " + "(" * 900 + "1" + ")" * 900 + " }}",
        "{{ value | float(0) }}",
    ],
    ids=lambda template: template[:30],
)
def test_a_template_cannot_escape_run_away_or_invent_a_zero(template):
    with pytest.raises(TemplateRefusedError):
        render(template, {"value": "unavailable"})


def test_the_templates_met_in_practice_work():
    clamp = (
        "{% if (value_json is defined and value_json.temperature is defined) %}"
        "{% if (value_json.temperature|int > 31) %}31"
        "{% else %}{{ value_json.temperature }}{% endif %}"
        "{% else %}22{% endif %}"
    )
    assert render(clamp, {"value_json": {"temperature": 24.5}}) == "24.5"
    assert render("{{ (value | float / 10) | round(1) }}", {"value": "263"}) == "26.3"


@pytest.mark.parametrize("name", [name for name in MODBUS if PROFILES[name].modbus.write])
def test_every_allowed_setpoint_survives_the_wire(name):
    """Field case 3."""
    for variants in [(), *([variant] for variant in PROFILES[name].variants)]:
        profile = load_profile(name, variants=variants)
        point, grid = profile.modbus.write, grid_of(profile.setpoint, "C", "C", None)
        for setpoint_c in np.arange(grid["min_c"], grid["max_c"] + 0.01, grid["step_c"]).tolist():
            words = encode_words(point, from_celsius(setpoint_c, "C") / point.scale)
            assert decode_words(point, words) == pytest.approx(setpoint_c)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            "[modbus.points]\npower = { adress = 1 }",
            "power: unknown key 'adress'. Did you mean 'address'",
        ),
        ("[modbus.points]\npwer = { address = 1 }", "unknown point 'pwer'. Did you mean 'power'"),
        ("[modbus.points]\nmode = { address = 1, values = { 0 = 'cold' } }", "cannot mean 'cold'"),
        ("[mqtt.points]\npower = { topic = '{adress}' }", "Did you mean 'address'"),
        ("extends = 'tasmota'\nmqtt.interrupt.payload = 'OFF'", "must set the relay's timer"),
        ("extends = 'bac-002'\nmodbus.write.address = 0", "the address of switch"),
        ("extends = 'bac-002'\nmodbus.write.scale = 1", "differ in scale"),
        ("extends = 'daikin'", "not a built-in profile"),
        ("a = " + "[" * 5000, "nested deeper"),
        ("a" + ".a" * 50_000 + " = 1", "nested deeper"),
        ("#" * 9_000_000, "larger than the limit"),
    ],
    ids=lambda text: text[:20],
)
def test_a_users_profile_is_checked_with_clear_messages(tmp_path, text, words):
    (tmp_path / "own.toml").write_text(text)
    with pytest.raises(InputError, match=f"own.toml.*{words}"):
        make_site(
            tmp_path,
            links={"broker": {"url": "mqtt://127.0.0.1"}},
            devices=thermostats(1, "own.toml"),
        )
