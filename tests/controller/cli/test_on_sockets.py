"""`run`, `check`, `release` and `emulate` as processes, on real sockets."""

import os
import re
import signal
import sqlite3
import subprocess

import numpy as np
import pytest

from controller.config.site import load_site
from controller.emulation.bench import make_bench
from controller.reporting.scoring.scores import score
from tests.support.doubles.foreign_plant import ForeignPlant
from tests.support.processes import cli, cli_json, started
from tests.support.servers import free_port, listening, program
from tests.support.sites import meter, thermostats, write_site
from tests.support.streets import only
from tests.support.waiting import wait_for

LIVE = {"link": "broker", "topic": "grid/regulation", "capacity": "30%"}


def bench_site(folder, broker_url, devices, **tables):
    port = free_port()
    links = {"broker": {"url": broker_url}, "panel": {"url": f"modbus-tcp://127.0.0.1:{port}"}}
    usual = {"control": {"mode": "active"}, "reference": LIVE, "simulation": {"locks": False}}
    return write_site(
        folder, links=links, meters=[meter()], devices=devices, **usual | tables
    ), port


def daikins(count):
    keys = {"link": "panel", "profile": "daikin-ekmbpp1"}
    return [keys | {"name": f"daikin{i}", "address": i + 2} for i in range(count)]


def follow_foreign_plant(tmp_path, broker, values, warmup_s, on_change, speed=10):
    """Score the run by the plant's own record, and stop it with SIGTERM. The signal stands at its
    first value until the service has begun to write, however long that took to start."""
    start_s, spy = 10**9, broker.client("zigbee2mqtt/+/set")

    def signal_at(now):
        return values[min(max(now - start_s, 0) // 2, len(values) - 1)]

    with ForeignPlant(broker, 100, speed, signal_at, on_change) as plant:
        ratings = [{"rated_kw": house.nameplate_kw} for house in plant.houses]
        path = write_site(
            tmp_path,
            control={"mode": "active", "warmup": warmup_s},
            reference=LIVE,
            links={"broker": {"url": broker.url}, "panel": {"url": plant.meter.url}},
            meters=[meter()],
            devices=[d | r for d, r in zip(thermostats(100), ratings, strict=True)],
        )
        with started("run", path, "--speed", speed) as run:
            wait_for(lambda: spy.heard, warmup_s)
            start_s = plant.now + 30
            end_s = start_s + 2 * len(values)
            wait_for(lambda: plant.now >= end_s or run.poll() is not None, end_s / 5)
            run.send_signal(signal.SIGTERM)
            summary = run.result()
        stopped_s = plant.now
        wait_for(lambda: plant.now > stopped_s + 10)
    _, asked, power_kw = np.array(plant.trace)[start_s:end_s:10].T
    scores = score(asked, (power_kw - summary["baseline_kw"]) / summary["capacity_kw"], 1.0)
    print(scores, summary)
    assert min(scores.three_part, scores.precision) >= 0.88
    assert [house.setpoint for house in plant.houses] == [house.chosen for house in plant.houses]
    assert sum(house.short_cycles for house in plant.houses) == 0


@pytest.mark.long
def test_a_foreign_plant_follows_and_is_handed_back(tmp_path, broker):
    """The warm-up covers a lock time, and the signal is slow enough for the locks."""
    values = 0.75 * np.cos(np.arange(180) / 60)
    follow_foreign_plant(tmp_path, broker, values, 360, on_change=True, speed=20)


@pytest.mark.slow
@pytest.mark.parametrize("on_change", [True, False])
def test_a_foreign_plant_passes_the_regd_self_test(tmp_path, broker, data, on_change):
    values = np.loadtxt(
        data / "regulation/pjm_regd_selftest_40min.csv", delimiter=",", skiprows=1, usecols=1
    )
    follow_foreign_plant(tmp_path, broker, values, 600, on_change)


@pytest.mark.slow
def test_run_against_emulate_passes_the_regd_self_test(tmp_path, broker, data):
    control = {"mode": "active", "warmup": "10m"}
    simulation = {"locks": False, "rating_error": 0.1}
    path, port = bench_site(
        tmp_path, broker.url, thermostats(100), control=control, simulation=simulation
    )
    regd = data / "regulation/pjm_regd_selftest_40min.csv"
    with started("emulate", path, "--speed", 10, "--signal", regd) as emulator:
        wait_for(lambda: listening(port))
        summary = cli_json("run", path, "--speed", 10, "--duration", "40m")
        emulator.terminate()
        truth = emulator.result()
    print(summary, truth)
    assert min(summary["score_three_part"], summary["score_precision"]) >= 0.88
    assert (truth["left_shifted"], truth["short_cycles"]) == (0, 0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "traits", "least"),
    [
        ({"step": 1}, {"whole_celsius": 1}, 0.88),
        ({}, {"half_degrees": 1, "polled": 1, "poll_every": [180, 180]}, 0.8),
        ({"step": 1, "compressor": "inverter"}, {"whole_celsius": 1}, 0.78),
    ],
    ids=["whole degrees", "polled", "inverters"],
)
def test_run_against_an_emulated_street(tmp_path, broker, data, keys, traits, least):
    devices = [
        device | {"rated_kw": 1 + k * 4 / 99} for k, device in enumerate(thermostats(100, **keys))
    ]
    regd = data / "regulation/pjm_regd_2020-07-22_values.csv"
    path, port = bench_site(
        tmp_path,
        broker.url,
        devices,
        control={"mode": "active", "warmup": "1h", "handback": 0},
        reference={"file": regd, "step": "2s", "skip": "14h", "capacity": "20%"},
        simulation=only(devices=0, seed=14, **traits),
    )
    with started("emulate", path, "--speed", 15) as emulator:
        wait_for(lambda: listening(port))
        summary = cli_json("run", path, "--speed", 15, "--duration", "40m", timeout=600)
        emulator.terminate()
        truth = emulator.result()
    print("FIGURE", keys, traits, summary, truth)
    assert summary["score_precision"] >= least
    assert (truth["left_shifted"], truth["caused_short_cycles"]) == (0, 0)


@pytest.mark.long
def test_emulate_brings_its_own_broker_and_both_kinds_of_thermostat_are_driven(tmp_path):
    url = f"mqtt://127.0.0.1:{free_port()}"
    path, port = bench_site(tmp_path, url, thermostats(10) + daikins(10))
    with started("emulate", path, "--speed", 30, "--signal", "synthetic") as emulator:
        wait_for(lambda: listening(port))
        checked = cli_json("check", path)
        assert all(item["online"] for item in checked["meters"] + checked["devices"])
        summary = cli_json("run", path, "--speed", 30, "--duration", "10m")
        emulator.terminate()
        truth = emulator.result()
    assert (truth["left_shifted"], truth["short_cycles"], summary["pending"]) == (0, 0, 0)
    with sqlite3.connect(tmp_path / "pilot.db") as log:
        driven = "SELECT device FROM commands JOIN command_outcomes USING (run_id, command)"
        rows = {row for (row,) in log.execute(f"{driven} WHERE outcome = 'confirmed'")}
    assert min(rows) < 10 <= max(rows)


def test_mbpoll_reads_the_emulated_meter(tmp_path):
    simulation = {"meter_noise": 0}
    path, port = bench_site(
        tmp_path, f"mqtt://127.0.0.1:{free_port()}", daikins(12), simulation=simulation
    )
    with make_bench(load_site(path), speed=1e-3) as bench:
        options = f"-0 -1 -B -t 3:float -r 52 -p {port} 127.0.0.1".split()
        output = subprocess.check_output([program("mbpoll"), *options], text=True)
        true_kw = bench.fleet.device_kw().sum()
    assert true_kw > 0
    assert float(re.search(r"\[52\]:\s+(\S+)", output)[1]) == pytest.approx(
        1000 * true_kw, rel=1e-4
    )


def test_check_and_observing_publish_nothing(tmp_path, broker):
    path, _ = bench_site(
        tmp_path, broker.url, thermostats(5), control={}, limits={"min_on": 0, "min_off": 0}
    )
    spy = broker.client("zigbee2mqtt/+/set", "zigbee2mqtt/+/get", "thermofleet/#")
    with make_bench(load_site(path), 30, signal=lambda _: 1.0):
        assert cli("check", path).returncode == 0
        assert cli_json("run", path, "--speed", 30, "--duration", "1m")["baseline_kw"] is not None
    assert spy.heard == []


@pytest.mark.long
def test_a_second_controller_is_refused_and_release_cleans_up_after_a_kill(tmp_path, broker):
    path, _ = bench_site(tmp_path, broker.url, thermostats(30))
    with make_bench(load_site(path), 30, signal=lambda now: np.sin(now / 30)) as bench:
        fleet = bench.fleet
        with started("run", path, "--speed", 30) as run:
            wait_for(lambda: fleet.shifted.any(), 60)
            for command in ("run", "release"):
                second = cli(command, path)
                assert (second.returncode, "already driving" in second.stderr) == (1, True)
            wait_for(
                lambda: bench.call(lambda: fleet.shifted.sum() > 1 and (run.kill() or True)), 60
            )
        result = cli_json("release", path)
        assert result["restored"] > 0
        assert result["pending"] == 0
        assert not fleet.shifted.any()
        assert fleet.audit.short_cycles == 0
        assert cli_json("release", path)["restored"] == 0


@pytest.mark.long
def test_a_controller_on_another_machine_gives_way(tmp_path, broker):
    path, _ = bench_site(tmp_path, broker.url, thermostats(3))
    (elsewhere := tmp_path / "elsewhere").mkdir()
    (elsewhere / "site.toml").write_text(path.read_text())
    spy = broker.client("thermofleet/#")
    with make_bench(load_site(path)), started("run", path) as first:
        wait_for(lambda: len(spy.heard) >= 2)
        second = cli("run", elsewhere / "site.toml", env=os.environ | {"TMPDIR": str(elsewhere)})
        assert (second.returncode, "gave way" in second.stderr) == (1, True)
        assert first.poll() is None
