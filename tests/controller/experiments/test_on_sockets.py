"""Experiments on an emulated bench, over real MQTT and Modbus."""

import signal
from collections import Counter
from datetime import datetime

import numpy as np
import pytest

from tests.support.lab import RATINGS_KW, emulated, rows_of, write_lab, write_plan
from tests.support.processes import cli, cli_json, started
from tests.support.sites import thermostats
from tests.support.waiting import wait_for

pytestmark = pytest.mark.long

PERIOD_S = 4
BRIEF = {"comfort_band": 3, "min_on": "1m", "min_off": "1m"}
CONTROL = {"mode": "active", "period": PERIOD_S}


def seconds_between(row, first, second):
    return (
        datetime.fromisoformat(row[second]) - datetime.fromisoformat(row[first])
    ).total_seconds()


@pytest.mark.parametrize(
    ("delay_s", "period_s", "speed", "seed"),
    [(11, PERIOD_S, 20, 1), pytest.param(7, 2, 10, 2, marks=pytest.mark.slow)],
)
def test_the_report_finds_a_delay_and_ratings_that_it_was_not_told(
    tmp_path, broker, delay_s, period_s, speed, seed
):
    site = write_lab(tmp_path, broker.url, control=CONTROL | {"period": period_s}, limits=BRIEF)
    # Long enough for every unit to start by itself, as only then can it be cut.
    off = {"name": "off", "duration": "12m", "off": "all"}
    plan = write_plan(
        tmp_path, off, off | {"name": "late", "duration": "3m", "delay": "9s"}, rest="3m"
    )
    with emulated(site, speed, seed, latency=[delay_s, delay_s], loss=0):
        cli_json("experiment", site, plan, "--speed", speed)
    result = cli_json("report", site, "--output", tmp_path / "report.html")
    found = [unit for unit in result["units"] if unit["direction"] == "down"]
    print(found)
    assert [unit["size_kw"] for unit in found] == pytest.approx(RATINGS_KW, rel=0.05)
    assert [unit["delay_s"] for unit in found] == pytest.approx([delay_s] * 6, abs=period_s)
    late = [step["delay_s"] for step in result["steps"] if step["added_delay_s"]]
    assert np.median(late) == pytest.approx(delay_s + 9, abs=period_s)

    cli_json("export", site, "--output", tmp_path / "export")
    cuts = rows_of(tmp_path / "export/command_times.csv")
    cuts = [row for row in cuts if row["trial"] == "off" and row["restores"] == "False"]
    for moment in ("confirmed", "on_plug", "on_meter"):
        waits_s = [seconds_between(row, "sent", moment) for row in cuts if row[moment]]
        assert np.median(waits_s) == pytest.approx(delay_s + period_s / 2, abs=1.5 * period_s)
    for table in ("device_states", "unit_readings"):
        rows = rows_of(tmp_path / f"export/{table}.csv")
        powers_kw = [float(row["power_kw"] or 0) for row in rows if row["device"] == "ac-4"]
        assert max(powers_kw) == pytest.approx(RATINGS_KW[3], rel=0.05)
        assert any(row["humidity_percent"] for row in rows)


def four_trials(folder):
    trials = ({"name": name, "duration": "4m", "off": "all"} for name in "abcd")
    return write_plan(folder, *trials, rest="2m")


def wait_until_shifted_in(trial, process, bench):
    wait_for(lambda: f"Trial {trial} of" in process.log_text(), 120)
    begun_s = bench.fleet.now_s
    wait_for(lambda: bench.fleet.now_s > begun_s + 80 and bench.fleet.shifted.any(), 60)


def test_killed_in_its_third_trial_it_does_every_trial_once(tmp_path, broker):
    site = write_lab(tmp_path, broker.url, control=CONTROL, limits=BRIEF)
    command = ("experiment", site, four_trials(tmp_path), "--speed", 40)
    with emulated(site, 40, 3) as bench:
        with started(*command) as first:
            wait_until_shifted_in(3, first, bench)
        assert bench.fleet.shifted.any()
        so_far = cli_json("report", site, "--output", tmp_path / "report.html")
        assert so_far["trials_left"] == 2
        result = cli_json(*command)
        assert not bench.fleet.shifted.any()
        assert bench.fleet.audit.caused_short_cycles == 0
    assert [(trial["name"], trial["run"]) for trial in result["trials"]] == [
        *(("a", 1), ("b", 1), ("c", 2), ("d", 2))
    ]
    assert [trial["name"] for trial in result["cut_trials"]] == ["c"]
    assert (result["pending"], result["trials_left"]) == (0, 0)
    cli_json("export", site, "--output", tmp_path / "export")
    cycles = rows_of(tmp_path / "export/cycles.csv")
    counts = Counter((row["trial"], row["trial_status"]) for row in cycles if row["trial"])
    assert list(counts) == [
        ("a", "done"),
        ("b", "done"),
        ("c", "cut"),
        ("c", "done"),
        ("d", "done"),
    ]
    assert [row["time"] for row in cycles] == sorted(row["time"] for row in cycles)


def test_ctrl_c_restores_every_device_even_if_the_trial_loses_commands(tmp_path, broker):
    site = write_lab(tmp_path, broker.url, control=CONTROL, limits=BRIEF)
    trial = {"name": "a", "duration": "1h", "off": "all", "delay": "20s", "loss": "50%"}
    with (
        emulated(site, 40, 4) as bench,
        started("experiment", site, write_plan(tmp_path, trial), "--speed", 40) as process,
    ):
        wait_until_shifted_in(1, process, bench)
        process.send_signal(signal.SIGINT)
        result = process.result(status=1)
        assert not bench.fleet.shifted.any()
    assert (result["trials"], result["trials_left"], result["pending"]) == ([], 1, 0)
    assert result["cut_trials"][0]["name"] == "a"


def test_check_says_that_a_plug_can_only_shed(tmp_path, broker):
    site = write_lab(tmp_path, broker.url)
    with emulated(site, 10):
        devices, text = cli_json("check", site)["devices"], cli("check", site).stdout
    assert all(device["can_only_shed"] for device in devices)
    assert text.count("and 1 more: it can only shed") == 1


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "seed"), [("plugs", 5), ("thermostats", 6)])
def test_six_emulated_units_among_300_simulated_follow_regd(tmp_path, broker, data, kind, seed):
    tables = {"devices": thermostats(6, rated_kw=1.2)} if kind == "thermostats" else {}
    site = write_lab(
        tmp_path,
        broker.url,
        control={"mode": "active", "warmup": "20m", "handback": 0},
        limits={},
        weather={"outdoor_c": 33},
        simulation={"devices": 300, "seed": seed, "locks": False},
        **tables,
    )
    regd = {"file": str(data / "regulation/pjm_regd_selftest_40min.csv"), "capacity": "20%"}
    plan = write_plan(tmp_path, {"name": "RegD", "duration": "40m", "signal": regd})
    with emulated(site, 25, seed, locks=False) as bench:
        result = cli_json("experiment", site, plan, "--speed", 25, "--report", tmp_path / "r.html")
        caused = bench.fleet.audit.caused_short_cycles, result["simulated_caused_short_cycles"]
        assert not bench.fleet.shifted.any()
    (trial,) = result["trials"]
    print(trial, caused, result["overruns"])
    assert trial["score_three_part"] >= 0.90
    assert trial["score_precision"] >= 0.85
    assert caused == (0, 0)
    assert trial["real"]["devices"] == 6
    assert trial["real"]["writes"] > 0
    assert 0 < trial["real"]["power_kw"] < sum(RATINGS_KW)
