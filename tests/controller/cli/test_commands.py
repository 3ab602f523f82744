"""The command line, without devices."""

import json
import re
import sqlite3
import subprocess
import sys

import numpy as np
import pytest

from tests.support.processes import cli, cli_json
from tests.support.servers import free_port
from tests.support.sites import thermostats, write_site

RUN_KEYS = """devices cycles overruns cycle_p99_ms baseline_kw capacity_kw rmse_kw score_three_part
score_precision writes_per_device_hour starts_per_device_hour short_cycles worst_excursion_c"""


@pytest.mark.long
def test_the_demo_writes_a_self_contained_report_and_calls_its_signal_synthetic(tmp_path):
    summary = cli_json("demo", "--duration", "10m", cwd=tmp_path)
    assert set(RUN_KEYS.split()) <= set(summary)
    assert summary["score_precision"] > 0.85
    page = (tmp_path / "thermofleet-demo/report.html").read_text()
    assert "signal is synthetic" in page
    assert "Compared with the same homes left alone" in page
    assert page.count('<img src="data:image/png') == 3
    assert not re.search(r'(src|href)="(?!data:)', page)


def test_help_imports_nothing_heavy():
    code = "import sys, controller.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "scipy", "sqlalchemy", "pydantic", "matplotlib"} & set(loaded)


@pytest.mark.long
def test_commands_that_need_no_kernel_do_not_load_the_compiler(tmp_path):
    path = write_site(tmp_path, simulation={"devices": 3})
    assert cli("simulate", path, "--duration", "2m").returncode == 0
    for command in ("check", "report", "export", "settle"):
        timed = [sys.executable, "-X", "importtime", "-m", "controller", command, path]
        done = subprocess.run(timed, capture_output=True, text=True, cwd=tmp_path)
        assert " pydantic" in done.stderr
        assert " numba" not in done.stderr, command


@pytest.mark.long
def test_init_writes_a_site_that_works_and_never_overwrites(tmp_path):
    assert cli("init", cwd=tmp_path).returncode == 0
    assert cli_json("check", "site.toml", cwd=tmp_path)["simulated_devices"] == 200
    assert cli("init", cwd=tmp_path).returncode == 2


@pytest.mark.long
def test_a_report_keeps_users_text_as_text_and_covers_a_crashed_run(tmp_path):
    name = "<script>alert(1)</script>"
    reference = {"synthetic": True, "capacity": 0.3}
    path = write_site(tmp_path, site={"name": name}, reference=reference, simulation={"devices": 9})
    summary = cli_json("simulate", path, "--duration", "5m")
    with sqlite3.connect(tmp_path / "pilot.db") as log:
        log.execute("UPDATE runs SET summary = NULL, ended_ms = NULL")
    again = cli_json("report", path, "-o", tmp_path / "r.html")
    assert again["score_three_part"] == summary["score_three_part"]
    page = (tmp_path / "r.html").read_text()
    assert "<script" not in page
    assert "has not ended" in page
    cli_json("simulate", path, "--duration", "10s")
    said = cli("export", path, "--table", "alarms", cwd=tmp_path).stderr
    assert re.search(r"This is run 2 .* --run: 1 .*not ended", said)


@pytest.mark.long
def test_run_drives_a_simulated_fleet_on_real_time_and_settles_its_staged_event(tmp_path):
    reference = {"synthetic": True, "capacity": 0.3}
    events = [{"start": "2026-07-15T14:01", "duration": "4m", "shed_kw": 5}]
    simulation = {"devices": 50, "start": "2026-07-15T14:00"}
    path = write_site(tmp_path, reference=reference, events=events, simulation=simulation)
    summary = cli_json("run", path, "--speed", 100, "--duration", "6m")
    assert summary["writes_per_device_hour"] > 0
    (event,) = cli_json("report", path, cwd=tmp_path)["events"]
    assert event["asked_kw"] == 5


def test_score_takes_files_in_either_unit(tmp_path):
    signal = np.sin(np.arange(900) / 40)
    np.savetxt(tmp_path / "signal.csv", signal)
    np.savetxt(tmp_path / "power.csv", 100 + 30 * signal)
    files = tmp_path / "signal.csv", tmp_path / "power.csv"
    result = cli_json("score", *files, "--baseline", 100, "--capacity", 30)
    assert (result["score_three_part"], result["score_precision"]) == (1, 1)
    for pair in (files, files[1:] * 2):
        refused = cli("score", *pair)
        assert (refused.returncode, "--baseline" in refused.stderr) == (2, True)


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"control": {"stratgy": "x"}}, ["control", "'stratgy'", "'strategy'"]),
        ({"reference": {"file": "gone.csv", "capacity": 0.3}}, ["gone.csv", "no such file"]),
        (
            {"reference": {"file": "bad.csv", "step": 2, "capacity": 0.3}},
            ["bad.csv", "line 3", "oops"],
        ),
        ({"weather": {"file": "bad.csv"}}, ["bad.csv"]),
    ],
)
def test_bad_input_is_named_and_changes_nothing(tmp_path, tables, words):
    (tmp_path / "bad.csv").write_text("0.1\n0.2\noops\n0.3\n0.3\n0.3\n")
    done = cli("simulate", write_site(tmp_path, simulation={"devices": 5}, **tables))
    assert done.returncode == 2
    assert all(word in done.stderr for word in words), done.stderr
    assert not list(tmp_path.glob("*.db"))


@pytest.mark.parametrize("command", ["run", "check"])
def test_an_unreachable_broker_is_named_and_its_password_is_not(tmp_path, command):
    port = free_port()
    links = {"broker": {"url": f"mqtt://me:hunter2@127.0.0.1:{port}"}}
    done = cli(command, write_site(tmp_path, links=links, devices=thermostats(1)), "--json")
    assert done.returncode == 1
    assert f"127.0.0.1:{port}: Connection refused" in done.stderr
    assert "hunter2" not in done.stdout + done.stderr
    if command == "check":
        assert json.loads(done.stdout)["devices"][0]["temperature_c"] is None


def test_check_finds_a_database_that_run_could_not_use(tmp_path, postgresql):
    def check(database, **control):
        tables = {"control": control, "simulation": {"devices": 1}}
        return cli("check", write_site(tmp_path, site={"database": database}, **tables))

    url = postgresql.new_database().replace("postgresql:", "postgres:")
    assert (done := check(url, standby=True)).returncode == 0, done.stderr
    assert (done := check(f"{url}x")).returncode == 1
    assert "does not exist" in done.stderr
    assert "needs a postgresql://" in check("sqlite:///own.db", standby=True).stderr
    assert not list(tmp_path.glob("*.db"))


def test_check_cautions_against_a_lock_of_seconds(tmp_path):
    path = write_site(
        tmp_path,
        limits={"min_on": 3},
        links={"broker": {"url": f"mqtt://127.0.0.1:{free_port()}"}},
        devices=thermostats(1),
    )
    assert "min_on is only 3 seconds" in cli("check", path).stdout


@pytest.mark.slow
def test_the_demo_sets_an_event_day_beside_the_plain_method(tmp_path):
    day = cli_json("demo", cwd=tmp_path)["event_day"]
    ours, plain = day["priority-stack"], day["setback"]
    assert abs(ours["shed_kw"] - 70) < abs(plain["shed_kw"] - 70)
    assert ours["snap_back_kw"] < plain["snap_back_kw"]
    page = (tmp_path / "thermofleet-demo/event-day.html").read_text()
    assert page.count('<img src="data:image/png') == 1
    assert "The plain method" in page
