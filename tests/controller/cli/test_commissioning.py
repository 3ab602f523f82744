"""A technician's tools, and a bench with every built-in profile."""

import json
import os
import socket
import sqlite3
import tomllib
from datetime import UTC, datetime, timedelta

import pytest

from controller.commissioning.check import check_site
from controller.config.site import load_site
from controller.emulation.bench import make_bench
from controller.inputs.synthetic import synthetic_signal
from device_drivers.profiles.catalog import built_in_profiles
from tests.device_drivers.test_modbus_profiles import BAC, INTESIS, copy, words
from tests.device_drivers.test_mqtt_profiles import HA_CONFIG
from tests.support.doubles.modbus_slave import Slave
from tests.support.processes import cli, cli_json, started
from tests.support.servers import free_port
from tests.support.sites import make_site, meter, thermostats, write_site
from tests.support.waiting import wait_for

METERS = "eastron-sdm120 eastron-sdm630 schneider-iem3000 gavazzi-em24 shelly-pro-3em sunspec"
WIRED = "intesis daikin-ekmbpp1 onokom siemens-rdf302 bac-002"
WIRELESS = "zigbee2mqtt home-assistant esphome mitsubishi2mqtt agent"


@pytest.mark.long
def test_every_profile_is_served_read_driven_and_restored(tmp_path, broker):
    meters = [meter("meters", p, i, p) for i, p in enumerate(METERS.split(), 1)]
    devices = [meter("bus", p, i, p) for i, p in enumerate(WIRED.split(), 1)]
    devices[0]["variant"] = "tenths"  # Whole degrees and no running state tell too little.
    devices += [meter("slow", "heatmiser-edge", 1, "heatmiser")]
    devices += [meter("broker", p, f"{p}/ac", p) for p in WIRELESS.split()]
    for p in ("tasmota", "shelly"):
        sensor = {"sensor_profile": p, "sensor_address": f"{p}-probe"}
        devices.append(meter("broker", p, p, p) | {"setpoint_c": 24} | sensor)
    devices.append(meter("broker", "mitsubishi2mqtt", "f", "fahrenheit") | {"unit": "F"})
    assert {item["profile"] for item in meters + devices} == set(built_in_profiles()) - {"bacnet"}
    links = {
        name: {"url": f"modbus-tcp://127.0.0.1:{free_port()}", "poll": "8s"}
        for name in ("meters", "slow")
    }
    links |= {
        "broker": {"url": broker.url},
        "bus": {"url": f"modbus-rtu-tcp://127.0.0.1:{free_port()}", "poll": "8s"},
    }
    path = write_site(
        tmp_path,
        control={"mode": "active", "handback": "0s"},
        limits={"min_on": "1m", "min_off": "1m", "comfort_band": 2, "max_offset": 2},
        reference={"link": "broker", "topic": "grid", "capacity": "100%"},
        simulation={"devices": 3, "locks": False, "loss": 0},
        links=links,
        meters=meters,
        devices=devices,
    )
    with make_bench(load_site(path), 20, signal=lambda now: 1 if now // 100 % 2 else -1) as bench:
        checked = cli_json("check", path)
        assert [
            item["name"] for item in checked["meters"] + checked["devices"] if not item["online"]
        ] == []
        assert [d["setpoint_c"] or 24 for d in checked["devices"]] == pytest.approx(
            bench.fleet.thermostats.setpoint_c, abs=0.01
        )
        uses = {d["name"]: (d["compressor"], d["usable_for"]) for d in checked["devices"]}
        assert uses["zigbee2mqtt"] == ("on-off", ["regulation", "events", "prices"])
        assert uses["daikin-ekmbpp1"] == ("inverter", ["events", "prices"])
        ever = bench.fleet.shifted
        with started("run", path, "--speed", 20) as run:
            # The one heating unit has no weather to heat against.
            wait_for(lambda: ever.__ior__(bench.fleet.shifted).sum() >= len(devices) - 1, 120)
            run.terminate()
            summary = run.result()
        assert not bench.fleet.shifted.any()
    assert (summary["devices"], summary["simulated_devices"]) == (len(devices) + 3, 3)


@pytest.mark.slow
def test_a_site_with_no_meter_works_from_device_states(tmp_path, broker):
    path = write_site(
        tmp_path,
        control={"mode": "active", "warmup": "5m", "handback": "0s"},
        reference={"link": "broker", "topic": "grid", "capacity": "25%"},
        links={"broker": {"url": broker.url}},
        devices=thermostats(80),
    )
    values = synthetic_signal().values
    with make_bench(load_site(path), 25, signal=lambda now: values[int(now // 2)]):
        assert cli_json("run", path, "--speed", 25, "--duration", "5m")["score_precision"] > 0.75


@pytest.mark.long
def test_a_silent_unit_on_a_serial_bus_causes_no_overrun(tmp_path):
    with Slave({unit: copy(BAC) for unit in range(1, 31)}, "serial") as slave:
        slave.silent.add(2)
        devices = [meter("bus", "bac-002", unit, f"d{unit}") for unit in slave.units]
        path = write_site(
            tmp_path,
            links={"bus": {"url": slave.url}},
            devices=devices,
            log={"device_interval": "2s"},
        )
        assert cli_json("run", path, "--duration", "12s")["overruns"] == 0
    with sqlite3.connect(tmp_path / "pilot.db") as log:
        last = "time_ms = (SELECT max(time_ms) FROM device_states)"
        assert log.execute(
            f"SELECT device FROM device_states WHERE {last} AND quality"
        ).fetchall() == [(1,)]


@pytest.mark.long
def test_commission_measures_one_device_and_restores_it(tmp_path, broker):
    links = {
        "broker": {"url": broker.url},
        "panel": {"url": f"modbus-tcp://127.0.0.1:{free_port()}"},
    }
    tables = {
        "links": links,
        "meters": [meter()],
        "devices": thermostats(4),
        "simulation": {"loss": 0},
    }
    refused = cli("commission", write_site(tmp_path, **tables), "d1")
    assert (refused.returncode, 'mode = "active"' in refused.stderr) == (2, True)
    path, spy = (
        write_site(tmp_path, control={"mode": "active"}, **tables),
        broker.client("zigbee2mqtt/+/set"),
    )
    with make_bench(load_site(path), 30) as bench:
        result = cli_json("commission", path, "d1", "--speed", 30)
        assert not bench.fleet.shifted.any()
    assert [topic for topic, _ in spy.heard] == ["zigbee2mqtt/d1/set"] * 2
    assert result["step_kw"] == pytest.approx(2.6 * 0.96, abs=0.3)
    assert result["latency_s"] >= 2


@pytest.mark.long
def test_commission_takes_many_devices_in_turn(tmp_path, broker):
    ratings_kw = [2.0, 3.0, 4.0]
    path = write_site(
        tmp_path,
        control={"mode": "active"},
        links={"broker": {"url": broker.url}},
        meters=[meter("broker", "tasmota", "feeder")],
        devices=[thermostats(1, first=n, rated_kw=kw)[0] for n, kw in enumerate(ratings_kw)],
        simulation={"loss": 0},
    )
    with make_bench(load_site(path), 40) as bench:
        result = cli_json("commission", path, "--all", "--speed", 40)
        assert not bench.fleet.shifted.any()
    assert [device["step_kw"] for device in result["devices"]] == pytest.approx(ratings_kw, abs=0.5)


@pytest.mark.long
def test_commission_slows_an_inverter(tmp_path, broker):
    path = write_site(
        tmp_path,
        control={"mode": "active"},
        links={"broker": {"url": broker.url}},
        meters=[meter("broker", "tasmota", "feeder")],
        devices=thermostats(1, compressor="inverter", comfort_band=2),
        simulation={"loss": 0},
    )
    with make_bench(load_site(path), 60) as bench:
        result = cli_json("commission", path, "d0", "--speed", 60)
        assert not bench.fleet.shifted.any()
    assert (result["action"], result["problem"]) == ("slow", None)
    assert 0.1 < result["step_kw"] < 2


@pytest.mark.parametrize(
    ("kind", "profile", "registers", "raw", "hint"),
    [
        (
            "meters",
            "gavazzi-em24",
            {"input": words(40, 0x0000, 0x3A98)},
            "0x0000 0x3A98",
            "swapped, power would be 1.5 kW",
        ),
        (
            "meters",
            "eastron-sdm630",
            {"input": words(52, 0x8000, 0x44BB)},
            "0x8000 0x44BB",
            "swapped, power would be 1.5 kW",
        ),
        (
            "meters",
            "schneider-iem3000",
            {"holding": words(3059, 0, 0)},
            "0x0000 0x0000",
            "counts from 0",
        ),
        ("devices", "intesis", copy(INTESIS, holding={4: 240, 5: 263}), "0x0107", "tenths"),
        ("devices", "intesis", copy(INTESIS, holding={4: 75, 5: 79}), "0x004F", 'unit = "F"'),
    ],
)
def test_check_shows_raw_words_and_guesses_the_fault(tmp_path, kind, profile, registers, raw, hint):
    """Field cases 9 and 10."""
    with Slave({1: registers}) as slave:
        site = make_site(
            tmp_path, links={"panel": {"url": slave.url}}, **{kind: [meter(profile=profile)]}
        )
        (item,) = check_site(site, 5.0)[kind]
    assert raw in [point["raw"] for point in item["points"].values()]
    assert hint in " ".join(item["hints"])
    assert not item.get("temperature_c")
    assert not item["power_kw"]
    assert slave.writes == []


def test_discover_lists_each_thermostat_once_as_config_that_loads(tmp_path, broker):
    def zigbee(name, setpoint, **feature):
        features = [{"name": setpoint, "property": setpoint, "access": 7} | feature]
        return {
            "friendly_name": name,
            "definition": {"exposes": [{"type": "climate", "features": features}]},
        }

    listed = [
        {"friendly_name": "Coordinator", "definition": None},
        zigbee('hall "A"', "occupied_cooling_setpoint", value_step=1),
        zigbee("valve", "current_heating_setpoint", property="current_heating_setpoint_l2"),
        zigbee("locked", "occupied_cooling_setpoint", access=1),
    ]
    peer = broker.client("#")
    for topic, payload in {
        "z2m/bridge/devices": listed,
        "homeassistant/climate/0x01/climate/config": HA_CONFIG | {"curr_temp_t": "z2m/valve"},
        "homeassistant/climate/loft/config": HA_CONFIG,
        "homeassistant/climate/odd/config": HA_CONFIG | {"temp_stat_tpl": "{{ now() }}"},
    }.items():
        peer.publish(topic, json.dumps(payload), retain=True)
    found = cli_json("discover", broker.url)
    assert [device["name"] for device in found["devices"]] == ["loft", 'hall "A"', "valve_l2"]
    assert [skipped["name"] for skipped in found["skipped"]] == ["odd", "locked"]
    assert len(peer.heard) == 4
    pasted = cli("discover", broker.url).stdout
    assert tomllib.loads(pasted)["devices"][1]["step"] == 1
    (tmp_path / "site.toml").write_text(f'[site]\nname = "x"\n{pasted}')
    assert load_site(tmp_path / "site.toml").wiring.devices[2].endpoint.heating


def test_the_cycle_feeds_the_systemd_watchdog(tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0thermofleet-test-{os.getpid()}")
        systemd.settimeout(60)
        environment = os.environ | {"NOTIFY_SOCKET": f"@thermofleet-test-{os.getpid()}"}
        path = write_site(tmp_path, control={"period": "1s"}, simulation={"devices": 2})
        with started("run", path, env=environment):
            assert [systemd.recv(99), systemd.recv(99)] == [b"READY=1\nWATCHDOG=1", b"WATCHDOG=1"]


def test_commission_says_at_once_that_it_is_quiet_hours(tmp_path):
    hours = [f"{datetime.now(UTC) + timedelta(hours=h):%H:%M}" for h in (-1, 1)]
    path = write_site(
        tmp_path,
        control={"mode": "active"},
        limits={"quiet_hours": hours},
        links={"broker": {"url": "mqtt://127.0.0.1:1"}},
        devices=thermostats(1),
    )
    done = cli("commission", path, "d0")
    assert done.returncode == 2
    assert f"quiet_hours until {hours[1]}" in done.stderr
