"""Every Modbus profile, on known register words from a server that is not pymodbus."""

import itertools

import pytest

from tests.support.doubles.modbus_slave import Slave
from tests.support.links import connected
from tests.support.waiting import wait_for


def words(start, *values):
    return dict(enumerate(values, start))


def sunspec(base, model, length, offsets):
    body = [offsets.get(i, 0) for i in range(2, length + 2)]
    chain = [0x5375, 0x6E53, 1, 65, *[0] * 65, 120, 3, 0, 0, 0, model, length, *body, 0xFFFF, 0]
    return {"holding": words(base, *chain)}


METERS = [
    ("eastron-sdm120", {"input": words(12, 0x44BB, 0x8000)}),
    ("eastron-sdm630", {"input": words(52, 0x44BB, 0x8000) | words(12, 0x4000, 0)}),
    ("schneider-iem3000", {"holding": words(3059, 0x3FC0, 0x0000)}),
    ("gavazzi-em24", {"input": words(40, 0x3A98, 0x0000)}),
    ("shelly-pro-3em", {"input": words(1013, 0x8000, 0x44BB)}),
    ("sunspec", sunspec(40000, 203, 105, {18: 15000, 22: 0xFFFF})),
    ("sunspec", sunspec(0, 201, 105, {18: 15, 22: 2})),
    ("sunspec", sunspec(50000, 213, 124, {28: 0x44BB, 29: 0x8000})),
]

DAIKIN = {"holding": {1: 24, 3: 3, 5: 1}, "input": {22: 255, 23: 2630, 30: 2}}
INTESIS = {"holding": {0: 1, 1: 4, 4: 24, 5: 26, 11: 0}}
ONOKOM = {"holding": {1: 2, 3: 2630, 5: 2400, 6: 2}, "coil": {1: 1, 20: 1}}
RDF = {
    "holding": {0: 1, 102: 1200, 106: 1},
    "input": {1000: 1, 1002: 1315, 1003: 1200, 1004: 0, 1005: 100},
}
BAC = {"holding": {0: 1, 2: 0, 3: 240, 8: 263, 9: 1}}
HEATMISER = {"holding": {1: 1, 2: 263, 6: 240, 7: 1, 8: 1, 20: 0}}

THERMOSTATS = [
    # Keys, registers, the room and state read, and where 25 °C is written.
    ({"profile": "daikin-ekmbpp1"}, DAIKIN, 26.3, 1, (1, 25)),
    ({"profile": "intesis"}, INTESIS, 26, None, (4, 25)),
    (
        {"profile": "intesis", "variant": "tenths"},
        {"holding": {0: 1, 1: 4, 4: 240, 5: 263}},
        26.3,
        None,
        (4, 250),
    ),
    ({"profile": "onokom"}, ONOKOM, 26.3, 1, (5, 2500)),
    ({"profile": "siemens-rdf302"}, RDF, 26.3, 1, (102, 1250)),
    ({"profile": "bac-002"}, BAC, 26.3, 1, (3, 250)),
    (
        {"profile": "bac-002", "variant": "bac-6000"},
        {"holding": {0: 0xA5, 2: 0, 3: 53, 4: 48}},
        26.5,
        None,
        (4, 50),
    ),
    ({"profile": "heatmiser-edge"}, HEATMISER, 26.3, 1, (33, 250)),
]


def copy(tables, **changes):
    return {name: table | changes.get(name, {}) for name, table in tables.items()}


@pytest.mark.parametrize(("profile", "registers"), METERS)
def test_each_meter_reads_1500_watts(tmp_path, profile, registers):
    meters = [{"profile": profile, "address": 7}]
    with (
        Slave({7: registers}) as slave,
        connected(tmp_path, {"url": slave.url}, meters=meters) as link,
    ):
        link.expect("meter_kw", 1.5)


@pytest.mark.parametrize(("keys", "registers", "room_c", "running", "written"), THERMOSTATS)
def test_each_thermostat_is_read_and_written(tmp_path, keys, registers, room_c, running, written):
    """Field case 4 too: the room and the set-point each have their own scale."""
    with (
        Slave({1: copy(registers)}, max_count=10) as slave,
        connected(tmp_path, {"url": slave.url}, devices=[keys | {"address": 1}]) as link,
    ):
        link.expect("enabled", 1)
        assert [link.value(f) for f in ("temperature_c", "setpoint_c", "running")] == [
            room_c,
            24,
            running,
        ]
        link.write(25.0)
        assert wait_for(lambda: slave.writes) == [(1, 6, written[0], [written[1]])]


@pytest.mark.parametrize(
    ("profile", "registers", "table", "address"),
    [
        ("daikin-ekmbpp1", DAIKIN, "input", 23),
        ("intesis", INTESIS, "holding", 5),
        ("onokom", ONOKOM, "holding", 3),
        ("siemens-rdf302", RDF, "input", 1002),
        ("bac-002", BAC, "holding", 8),
        ("heatmiser-edge", HEATMISER, "holding", 2),
    ],
)
def test_no_sentinel_becomes_a_temperature(tmp_path, profile, registers, table, address):
    """Field case 11."""
    units = {
        i: copy(registers, **{table: {address: w}})
        for i, w in enumerate([0x8000, 0x7FFF, 0xFFFF, 0], 1)
    }
    devices = [{"profile": profile, "address": unit} for unit in units]
    with Slave(units) as slave, connected(tmp_path, {"url": slave.url}, devices=devices) as link:
        for row in range(4):
            link.expect("setpoint_c", 24, row)
            assert link.value("temperature_c", row) is None


@pytest.mark.parametrize(
    ("profile", "registers"),
    [
        ("daikin-ekmbpp1", copy(DAIKIN, input={22: 0})),
        ("intesis", copy(INTESIS, holding={11: 65535})),
        ("onokom", copy(ONOKOM, coil={20: 0})),
    ],
)
def test_a_gateway_that_has_lost_its_unit_gives_no_values(tmp_path, profile, registers):
    devices = [{"profile": profile, "address": 1}]
    with (
        Slave({1: registers}) as slave,
        connected(tmp_path, {"url": slave.url}, devices=devices) as link,
    ):
        wait_for(lambda: "no data from the unit" in link.link.reporters[0].problem)
        assert link.value("setpoint_c") is None


def test_an_intesis_with_an_error_code_is_left_alone(tmp_path):
    devices = [{"profile": "intesis", "address": 1}]
    with (
        Slave({1: copy(INTESIS, holding={11: 4100})}) as slave,
        connected(tmp_path, {"url": slave.url}, devices=devices) as link,
    ):
        link.expect("enabled", 0)


def test_a_siemens_that_changes_over_is_in_the_mode_of_its_latest_output(tmp_path):
    registers = copy(RDF, holding={0: 4}, input={1005: 0})
    devices = [{"profile": "siemens-rdf302", "address": 1}]
    with (
        Slave({1: registers}) as slave,
        connected(tmp_path, {"url": slave.url, "poll": 0.02}, devices=devices) as link,
    ):
        link.expect("running", 0)
        assert link.value("enabled") is None
        for heating, cooling, enabled in [(0, 100, 1), (0, 0, 1), (100, 0, 0)]:
            registers["input"] |= {1004: heating, 1005: cooling}
            link.expect("running", cooling / 100)
            link.expect("enabled", enabled)


def test_a_heatmiser_says_when_it_is_in_fahrenheit(tmp_path):
    registers = copy(HEATMISER, holding={2: 698, 6: 680, 20: 1})
    devices = [{"profile": "heatmiser-edge", "address": 1}]
    with (
        Slave({1: registers}) as slave,
        connected(tmp_path, {"url": slave.url}, devices=devices) as link,
    ):
        link.expect("temperature_c", 21)
        link.write((69 - 32) / 1.8)
        assert wait_for(lambda: slave.writes) == [(1, 6, 33, [690])]
    times = [request[0] for request in slave.requests]
    assert min(b - a for a, b in itertools.pairwise(times)) > 0.05


def test_a_sunspec_scale_factor_may_change_or_be_unimplemented(tmp_path):
    registers = sunspec(40000, 203, 105, {18: 15000, 22: 0xFFFF})
    meters = [{"profile": "sunspec", "address": 1, "invert": True}]
    with (
        Slave({1: registers}) as slave,
        connected(tmp_path, {"url": slave.url, "poll": 0.05}, meters=meters) as link,
    ):
        link.expect("meter_kw", -1.5)
        registers["holding"][40074 + 22] = 1
        link.expect("meter_kw", -150)
        registers["holding"][40074 + 22] = 0x8000
        link.expect("meter_kw", None)
