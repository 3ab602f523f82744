"""Whole experiments on simulated time."""

import json
import sys
from xml.etree import ElementTree

import numpy as np
import pytest
from pyarrow import parquet

import thermofleet
from tests.support.lab import plugs, rows_of, write_lab, write_plan
from tests.support.processes import cli, cli_json
from tests.support.sites import thermostats, write_site

CONTROL = {"period": "10s", "warmup": "20m"}
SIGNAL = {"synthetic": True, "capacity": "20%"}


def trial(name, duration="10m", **keys):
    return {"name": name, "duration": duration} | keys


def dry_run(site, *trials, **keys):
    return thermofleet.experiment(site, write_plan(site.parent, *trials, **keys), dry_run=True)


def test_plugs_are_cut_but_cannot_start_a_unit_and_the_result_says_so(tmp_path):
    site = write_lab(tmp_path, control={"period": "10s"})
    run = dry_run(site, trial("off", off=["ac-1", "ac-4"]), trial("on", on="all"), rest="6m")
    (off, on), commands, cycles = run.summary["trials"], run.table("commands"), run.table("cycles")
    assert set(commands["device"]) == {0, 3}
    assert [unit["name"] for unit in off["units"]] == ["ac-1", "ac-4"]
    assert min(unit["done_share"] for unit in off["units"]) > 0.6
    assert on["writes"] == 0
    assert {cause for unit in on["units"] for cause in unit["hindered"]} == {"can only shed"}
    assert cycles["time_s"][cycles["trial"] == "off"].tolist() == list(range(0, 600, 10))
    assert cycles["time_s"][cycles["trial"] == "on"].tolist() == list(range(960, 1560, 10))
    assert not run.table("alarms")["active"].any()
    assert run.summary["caused_short_cycles"] == run.summary["pending"] == 0


def test_the_guard_keeps_the_budget_and_the_band(tmp_path):
    limits = {"writes_per_hour": 2, "comfort_band": 1}
    site = write_lab(tmp_path, control={"period": "10s"}, limits=limits)
    run = dry_run(site, trial("off", "55m", off="all"))
    assert np.bincount(run.table("commands")["device"]).max() == 2
    assert run.summary["worst_excursion_c"] <= 1
    assert any("write budget" in unit["hindered"] for unit in run.summary["trials"][0]["units"])


def test_a_unit_without_a_plug_is_measured_on_the_meter(tmp_path):
    site = write_lab(
        tmp_path,
        control={"period": "4s"},
        devices=thermostats(2, rated_kw=2.0),
        simulation={"latency": [13, 13], "loss": 0},
    )
    steps = dry_run(site, trial("on", "5m", on="d0"), trial("off", "5m", off="d0")).summary["steps"]
    assert {(step["unit"], step["source"]) for step in steps} == {("d0", "meter")}
    assert np.median([step["size_kw"] for step in steps]) == pytest.approx(2.0, rel=0.05)
    assert min(step["delay_s"] for step in steps) == pytest.approx(13, abs=4)


def test_a_slow_command_that_was_repeated_is_timed_from_its_first_sending(tmp_path):
    site = write_lab(tmp_path, control={"period": "2s"}, simulation={"latency": [7, 7], "loss": 0})
    run = dry_run(site, trial("late", "5m", off="all", delay="40s"))
    cuts = [step for step in run.summary["steps"] if step["direction"] == "down"]
    assert (run.table("commands")["setting"] == 0).sum() >= 2 * len(cuts) > 0
    assert [cut["delay_s"] for cut in cuts] == pytest.approx([47] * len(cuts), abs=2)


@pytest.mark.long
def test_each_kind_of_trial_does_what_it_asks(tmp_path):
    site = write_site(
        tmp_path, control=CONTROL, limits={"comfort_band": 2}, simulation={"devices": 100}
    )
    result = dry_run(
        site,
        trial("event", "20m", shed_kw=20, precool="20m"),
        trial("offset", offset="1.8F"),
        trial("step", step_kw=15),
        trial("sweep", "30m", sweep={"periods": ["10m", "5m"], "kw": 15}),
        trial("late sweep", "30m", sweep={"periods": ["10m", "5m"], "kw": 15}, delay="30s"),
        trial("swing", "40m", sweep={"periods": "20m", "offset": 0.3}),
        trial("binary", "31m", binary={"hold": "1m", "kw": 10}),
        trial("watch", strategy="none", signal=SIGNAL),
        trial("coarse", signal=SIGNAL, sensor_step=1, report_every="2m", loss="20%"),
        rest="settled",
    ).summary
    done = {trial["name"]: trial for trial in result["trials"]}
    assert result["trials_left"] == result["caused_short_cycles"] == 0
    assert done["event"]["done_kw"] == pytest.approx(-20, rel=0.2)
    assert done["offset"]["done_c"] == pytest.approx(1, abs=0.2)
    assert done["step"]["done_kw"] == pytest.approx(15, rel=0.15)
    assert done["step"]["step"]["delay_s"] <= 20
    assert done["watch"]["writes"] == 0
    assert done["coarse"]["rmse_kw"] < done["watch"]["rmse_kw"]
    points = {(point["trial"], point["period_s"]): point for point in result["frequency_response"]}
    assert points["sweep", 600]["gain"]["mean"] == pytest.approx(1, abs=0.15)
    assert (
        points["late sweep", 300]["phase_deg"]["mean"] < points["sweep", 300]["phase_deg"]["mean"]
    )
    assert points["swing", 1200]["gain_unit"] == "kW/°C"
    assert points["swing", 1200]["coherence"] > 0.5
    assert points["binary", 460]["gain"]["mean"] == pytest.approx(1, abs=0.25)


def test_a_rest_lasts_until_the_rooms_are_back(tmp_path):
    site = write_site(
        tmp_path, control={"period": "30s"}, limits={"comfort_band": 3}, simulation={"devices": 40}
    )
    trials = trial("warm", "30m", offset=1.5), trial("next", "1m", offset=0)
    cycles = dry_run(site, *trials, rest="settled", longest_rest="3h").table("cycles")
    ended, resumed = (
        np.flatnonzero(cycles["trial"] == "warm")[-1],
        np.argmax(cycles["trial"] == "next"),
    )
    assert cycles["mean_c"][ended] > 1
    assert abs(cycles["mean_c"][resumed]) < 0.3
    assert cycles["power_kw"][resumed] == pytest.approx(cycles["baseline_kw"][resumed], abs=16)
    assert 600 < cycles["time_s"][resumed] - cycles["time_s"][ended] < 3 * 3600


@pytest.mark.long
def test_the_export_has_trials_and_units_and_repeats_the_experiment(tmp_path):
    (tmp_path / "signal.csv").write_text("0.5\n-0.5\n" * 5)
    name, signal = '=SUM(1), "$x$" <b>', {"file": "signal.csv", "step": "1m", "capacity": "20%"}
    site = write_lab(
        tmp_path,
        control={"period": "10s"},
        limits={"comfort_band": "4F", "quiet_hours": ["02:00", "03:00"]},
        devices=plugs(2) + thermostats(1),
        simulation={"devices": 25},
    )
    trials = trial(name, signal=signal, loss="10%"), trial("smpc", signal=signal, strategy="smpc")
    plan = write_plan(tmp_path, *trials, repeats=2, shuffle=True, seed=5, rest="5m")
    first = cli_json(
        "experiment", site, plan, "--dry-run", "--seed", 7, "--report", tmp_path / "r.html"
    )
    assert first["trials"][0]["real"]["devices"] == 3
    assert "<b>," not in (page := (tmp_path / "r.html").read_text())
    assert "&lt;b&gt;" in page
    assert len(first["figures"]) == 3
    assert all(ElementTree.parse(file).getroot().tag.endswith("svg") for file in first["figures"])

    rows = cli_json("export", site, "--output", folder := tmp_path / "out", "--parquet")["rows"]
    assert {row["trial"] for row in rows_of(folder / "cycles.csv")} == {"", f"'{name}", "smpc"}
    assert {row["strategy"] for row in rows_of(folder / "plans.csv") if row["trial"] == "smpc"} == {
        "smpc"
    }
    for table, count in rows.items():
        assert parquet.read_table(folder / f"{table}.parquet").num_rows == count
    cycles = parquet.read_table(folder / "cycles.parquet")
    assert cycles["trial"].to_pylist().count(name) == 120
    assert cycles.field("power_kw").metadata == {b"unit": b"kW"}
    assert str(cycles.field("time").type) == "timestamp[ms, tz=UTC]"
    assert json.loads((folder / "record.json").read_text())["seeds"] == {"plan": 5, "simulation": 7}
    again = cli_json("experiment", "site.toml", "plan.toml", "--dry-run", cwd=folder / "repeat")
    assert again["trials"] == first["trials"]
    assert "error_ratio" in cli("report", site, "-v", "--output", tmp_path / "r.html").stdout


def test_parquet_names_its_extra_and_writes_nothing_without_it(tmp_path, monkeypatch):
    site = write_site(tmp_path, control={"period": "1m"}, simulation={"devices": 3})
    dry_run(site, trial("a", offset=0.5))
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(thermofleet.InputError, match=r"\[parquet\]"):
        thermofleet.export(site, output=tmp_path / "out", parquet=True)
    assert not (tmp_path / "out").exists()


def test_a_failing_strategy_ends_a_dry_run_which_carries_on_once_it_is_mended(tmp_path):
    site = write_site(tmp_path, control={"period": "30s"}, simulation={"devices": 5})
    code = "import thermofleet\nclass Mine:\n  def decide(self, situation):\n    return {}\n"
    trials = trial("a", offset=0.5), trial("b", strategy="mine.py:Mine", signal=SIGNAL)
    (tmp_path / "mine.py").write_text(code.format("1 / 0"))
    with pytest.raises(thermofleet.InputError, match="line 4"):
        dry_run(site, *trials)
    (tmp_path / "mine.py").write_text(code.format("thermofleet.Offset(0.5)"))
    result = dry_run(site, *trials).summary
    assert [(trial["name"], trial["run"]) for trial in result["trials"]] == [("a", 1), ("b", 2)]
    assert dry_run(site, *trials).summary["runs"] == [3]
