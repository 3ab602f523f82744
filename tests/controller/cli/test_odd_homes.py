"""Field cases 22 to 26 and 30 to 32, and `release`, through the command line and real sockets."""

import contextlib
import json
import re
import sqlite3
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from controller.service.plants.built_in import build_plant
from sim_fallback.emulator.bench import Bench, ServedLink
from tests.support.doubles.zigbee_home import quirks_of
from tests.support.processes import cli, cli_json, started
from tests.support.servers import free_port
from tests.support.sites import make_site, thermostats
from tests.support.told import told_site, wish
from tests.support.waiting import wait_for

SPEED = 60


def odd_bench(folder, url, devices, quirks, setpoints_c=None, speed=SPEED):
    """The emulator with this firmware in each device, at 24 °C unless stated, and the devices."""
    (folder / "bench").mkdir()
    simulation = {"loss": 0, "locks": False, "latency": ["1s", "3s"]}
    emulated = make_site(
        folder / "bench", links={"broker": {"url": url}}, devices=devices, simulation=simulation
    )

    def at_setpoints(hardware):
        return replace(hardware, setpoint_c=np.array(setpoints_c or [24.0] * len(devices)))

    fleet = build_plant(emulated, lambda _: 33.0, 0, twins=True, fitted=at_setpoints)
    endpoints, credentials = emulated.wiring.by_link["broker"], emulated.credentials("broker")
    bench = Bench(fleet, [ServedLink(emulated.urls["broker"], endpoints, credentials)], speed)
    return bench, [bench.fleet.odd.add(row, quirk) for row, quirk in enumerate(quirks)]


def pass_time(bench, seconds):
    until_s = bench.fleet.now_s + seconds
    wait_for(lambda: bench.fleet.now_s > until_s, 60 + seconds / SPEED)


def changed(bench):
    return bench.call(bench.shifted_names)


def setpoints_written(device):
    return [write for write in device.sent if isinstance(write, float)]


def site(folder, broker, devices, name=None):
    return told_site(folder, {"broker": {"url": broker.url}}, devices, name or f"odd-{broker.port}")


def listed(homes):
    kinds = {address: "esphome" if "/" in address else "zigbee2mqtt" for address in homes}
    return [{"name": a, "link": "broker", "profile": p, "address": a} for a, p in kinds.items()]


@pytest.mark.long
def test_the_field_cases(tmp_path, broker):
    quirks = {
        "case22/ac": quirks_of("mode_memory"),
        "case23": quirks_of("echo"),
        "case24": quirks_of("hold"),
        "case25/ac": quirks_of("write_starts"),
        "case26": quirks_of("limits", floor_c=22),
    }
    devices = listed(quirks)
    bench, homes = odd_bench(tmp_path, broker.url, devices, quirks.values(), [24.0] * 4 + [22.5])
    per_mode, echoing, programmed, starting, clamping = homes
    path = site(tmp_path, broker, devices)
    wish(tmp_path, -1.0)
    with bench:
        with started("run", path, "--speed", SPEED) as run:
            wait_for(lambda: len(changed(bench)) == len(homes), 60)
            assert (clamping.firmware.setpoint_c, programmed.firmware.on_programme) == (22, False)
            bench.call(lambda: per_mode.choose_mode("heat"))
            bench.call(lambda: programmed.step_programme(27.0))
            bench.call(lambda: starting.switch(False))
            echoing.loses_next = True
            pass_time(bench, 20)
            wish(tmp_path, 0)
            pass_time(bench, 300)
            bench.call(lambda: per_mode.choose_mode("cool"))
            run.terminate()
            result = run.result(status=1)
        assert changed(bench) == ["case25/ac"]
        stored = per_mode.firmware.memories()
        assert (stored["stored_cool_setpoint"], stored["stored_heat_setpoint"]) == (24, 22)
        assert not starting.firmware.on
        assert (programmed.firmware.on_programme, programmed.firmware.setpoint_c) == (True, 27)
        assert (setpoints_written(echoing), setpoints_written(programmed)) == ([23, 24, 24], [23])
        (detail,) = result["pending_details"]
        assert (result["pending"], result["pending_devices"]) == (1, ["case25/ac"])
        assert (detail["shows"]["setpoint_c"], detail["should_show"]["setpoint_c"]) == (23, 24)
        bench.call(lambda: starting.switch(True))
        assert cli_json("release", path)["restored"] == 1
        assert changed(bench) == []
    with contextlib.closing(sqlite3.connect(tmp_path / "pilot.db")) as log:
        (state,) = log.execute("SELECT state FROM journal WHERE device = 'case26'").fetchone()
    assert json.loads(state)["findings"]["low_c"] == 22


@pytest.mark.long
def test_case_30_the_occupant_dials_a_value_that_we_once_used(tmp_path, broker):
    devices = thermostats(1, step=1)
    bench, (home,) = odd_bench(tmp_path, broker.url, devices, [quirks_of("whole_degrees")])
    wish(tmp_path, 1.0)
    with bench, started("run", site(tmp_path, broker, devices), "--speed", SPEED) as run:
        wait_for(lambda: home.firmware.setpoint_c == 25, 60)
        wish(tmp_path, 0)
        wait_for(lambda: home.firmware.setpoint_c == 24, 60)
        pass_time(bench, 1800)
        bench.call(lambda: home.turn_dial(25.0))
        pass_time(bench, 300)
        run.terminate()
        assert (run.result()["pending"], home.firmware.setpoint_c) == (0, 25)
        assert setpoints_written(home) == [25, 24]


@pytest.mark.long
def test_case_31_the_occupant_moves_the_other_end_of_the_range(tmp_path, broker):
    devices, quirks = thermostats(1), quirks_of("dead_band", other_gap_c=4)
    bench, (home,) = odd_bench(tmp_path, broker.url, devices, [quirks])
    wish(tmp_path, 1.0)
    with bench, started("run", site(tmp_path, broker, devices), "--speed", SPEED) as run:
        wait_for(lambda: home.firmware.setpoint_c == 25, 60)
        pass_time(bench, 300)
        assert home.firmware.other_c == 20
        bench.call(lambda: home.turn_other_dial(21.0))
        pass_time(bench, 120)
        run.terminate()
        assert run.result()["pending"] == 0
        assert (home.firmware.other_c, home.firmware.setpoint_c) == (21, 24)


@pytest.mark.long
def test_case_32_a_cloud_replays_the_old_value(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME_ASSISTANT_TOKEN", "any")
    url, speed = f"homeassistant://127.0.0.1:{free_port()}", 20
    devices = thermostats(1, "home-assistant", address="climate.d0")
    bench, (home,) = odd_bench(tmp_path, url, devices, [quirks_of()], speed=speed)
    path, old = told_site(tmp_path, {"broker": {"url": url}}, devices), home.shown
    wish(tmp_path, 1.0)
    with bench, started("run", path, "--speed", speed) as run:
        wait_for(lambda: home.firmware.setpoint_c == 25, 90)
        pass_time(bench, 120)
        bench.call(lambda: home.replay(old))
        pass_time(bench, 60)
        run.terminate()
        pass_time(bench, 60)
        bench.call(lambda: home.replay(None))
        assert (run.result()["pending"], home.firmware.setpoint_c) == (0, 24)


@pytest.mark.long
def test_nothing_leaves_the_journal_because_the_config_changed(tmp_path, broker):
    renamed, load, profile, _, away, kept = devices = thermostats(6)
    bench, _ = odd_bench(tmp_path, broker.url, devices, [quirks_of("dead_band")] * 6)
    wish(tmp_path, 1.0)
    with bench:
        with started("run", site(tmp_path, broker, devices), "--speed", SPEED) as run:
            wait_for(lambda: len(changed(bench)) == 6, 60)
            run.kill()
        bench.puppets["d4"].silent = True
        edited = [renamed | {"name": "new"}, load | {"load": "heating"}, kept]
        edited.append(profile | {"profile": "esphome", "address": "d2/ac"})
        path = site(tmp_path, broker, edited, name=f"renamed-{broker.port}")
        done = cli("release", path, "--wait", "2s", "--json")
        result = json.loads(done.stdout)
        assert (done.returncode, result["restored"], result["pending_devices"]) == (1, 5, ["d4"])
        assert result["pending_details"][0]["should_show"]["setpoint_c"] == 24
        assert "set 24 °C for cooling" in done.stderr
        assert changed(bench) == [away["name"]]
        bench.puppets["d4"].silent = False
        wish(tmp_path, 0)
        assert cli_json("run", path, "--speed", SPEED, "--duration", "2s")["pending"] == 0
        assert changed(bench) == []


def released_database(folder, broker_url, release="24c2366"):
    """As a release left it when it was killed. In 24c2366, d0 and d1 are at 25, in place of 24."""
    dump = (Path(__file__).parents[2] / f"released/{release}-killed.sql").read_text()
    # The emulator shows a programme under another of the profile's keys than that run's devices.
    for old, new in (
        ("preset", "programming_operation_mode"),
        ("auto", "schedule"),
        ("manual", "setpoint"),
    ):
        dump = re.sub(f'("(?:name|raw)": )"{old}"', rf'\1"{new}"', dump)
    with contextlib.closing(sqlite3.connect(folder / "pilot.db")) as log:
        log.executescript(dump.replace("mqtt://127.0.0.1:1883", broker_url))


def rows_in(folder):
    """Those of the first run, by table."""
    tables = ("cycles", "commands", "device_states", "alarms", "devices")
    with contextlib.closing(sqlite3.connect(folder / "pilot.db")) as log:
        log.row_factory = sqlite3.Row
        return {
            table: [dict(row) for row in log.execute(f"SELECT * FROM {table} WHERE run_id = 1")]
            for table in tables
        }


def with_newer_columns(rows):
    empty = {"power_kw": None, "humidity_percent": None}
    return rows | {
        "device_states": [row | empty for row in rows["device_states"]],
        "commands": [row | {"reason": ""} for row in rows["commands"]],
    }


def test_a_released_database_opens_whole_and_is_restored(tmp_path, broker):
    released_database(tmp_path, broker.url)
    before = rows_in(tmp_path)
    bench, homes = odd_bench(tmp_path, broker.url, thermostats(2), [quirks_of()] * 2)
    for home in homes:
        home.receive(25.0)
    path = site(
        tmp_path, broker, [*thermostats(1), *thermostats(1, first=1, load="heating")], "old"
    )
    with bench:
        result = cli_json("release", path, "--speed", SPEED)
    assert (result["restored"], result["pending"]) == (2, 0)
    assert bench.shifted_names() == []
    assert rows_in(tmp_path) == with_newer_columns(before)
    assert cli_json("report", path, "--run", 1, cwd=tmp_path)["devices"] == 2


@pytest.mark.long
def test_a_journal_of_format_0004_opens_whole_and_restores_odd_homes(tmp_path, broker):
    """Release e422cfa had shifted six homes from 24 to 23 when it was killed."""
    released_database(tmp_path, broker.url, "e422cfa")
    before, traits = rows_in(tmp_path), ([], ["hold"], ["dead_band"], ["mode_memory"], ["echo"], [])
    quirks = [quirks_of(*each) for each in traits]
    bench, homes = odd_bench(tmp_path, broker.url, thermostats(6), quirks)
    for home in homes:
        home.receive(23.0)
    homes[3].choose_mode("heat")
    homes[5].turn_dial(26.0)
    path = site(tmp_path, broker, thermostats(6), "old")
    with bench:
        result = cli_json("release", path, "--speed", SPEED, status=1)
        (detail,) = result["pending_details"]
        assert (detail["device"], detail["waiting_for"], result["needs_person"]) == (
            "d3",
            "mode",
            [],
        )
        bench.call(lambda: homes[3].choose_mode("cool"))
        assert cli_json("release", path, "--speed", SPEED)["restored"] == 1
    assert [home.differences() for home in homes] == [[]] * 6
    assert (homes[1].firmware.on_programme, homes[2].firmware.other_c) == (True, 22)
    assert (homes[5].firmware.setpoint_c, homes[5].sent) == (26, [])
    assert rows_in(tmp_path) == with_newer_columns(before)


def test_a_pending_device_can_be_accepted_as_it_is(tmp_path, broker):
    released_database(tmp_path, broker.url)
    path, brief = (
        site(tmp_path, broker, [], f"other-{broker.port}"),
        ("--wait", "0.1s", "--speed", SPEED),
    )
    assert cli("release", path, "--accept", "d7").returncode == 2
    assert cli_json("release", path, "--accept", "d0", *brief, status=1)["pending_devices"] == [
        "d1"
    ]


@pytest.mark.long
def test_commission_says_what_a_write_did(tmp_path, broker):
    quirks = [quirks_of("hold", "echo")]
    bench, _ = odd_bench(tmp_path, broker.url, thermostats(1), quirks, speed=30)
    with bench:
        result = cli_json("commission", site(tmp_path, broker, thermostats(1)), "d0", "--speed", 30)
    assert (result["traits"]["programme"], result["traits"]["write_ends_programme"]) == (
        ["preset"],
        True,
    )
    assert (result["restored"], bench.shifted_names()) == (True, [])
