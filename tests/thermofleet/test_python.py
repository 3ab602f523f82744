"""The package `thermofleet`, used as the manual says."""

import re
import subprocess
import sys

import numpy as np
import pytest

import thermofleet
from tests.support.dry import example
from tests.support.manual import ROOT, blocks, text_of
from tests.support.processes import cli_json
from tests.support.sites import write_site

SITE = {
    "control": {"period": "10s", "warmup": "5m"},
    "reference": {"synthetic": True, "capacity": "30%"},
    "simulation": {"devices": 30},
}


def test_importing_it_loads_no_library():
    code = "import sys, thermofleet; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "scipy", "sqlalchemy", "pydantic", "controller"} & set(loaded)


def test_every_name_is_typed_and_documented():
    typed = re.findall(r" as ([A-Za-z]\w+)", (ROOT / "thermofleet/__init__.py").read_text())
    assert sorted(typed) == thermofleet.__all__
    assert all(getattr(thermofleet, name).__doc__ for name in typed)
    assert [name for name in typed if f"`{name}" not in text_of("python")] == []


def test_a_run_has_the_commands_result_and_its_log_as_arrays(tmp_path):
    path = write_site(tmp_path, **SITE)
    run = thermofleet.simulate(str(path), duration="10m", seed=3)
    printed = cli_json("simulate", path, "--duration", "10m", "--seed", 3)
    assert run.summary | {"run": 2, "cycle_p99_ms": printed["cycle_p99_ms"]} == printed
    cycles, commands = run.table("cycles"), run.table("commands")
    scored = (cycles["time_s"] >= 0) & (cycles["time_s"] < 600)
    error_kw = (cycles["power_kw"] - cycles["target_kw"])[scored]
    assert np.sqrt(np.mean(error_kw**2)) == pytest.approx(printed["rmse_kw"], abs=1e-3)
    assert set(cycles["state"][scored]) == {"tracking"}
    assert np.isnan(cycles["target_kw"][cycles["time_s"] < 0]).all()
    assert commands["setting"].size == cycles["writes"].sum() > 0
    assert run.table("devices")["name"][commands["device"][0]].startswith("simulated-")
    assert run.table("device_hours")["mean_c"].size == 0
    assert thermofleet.load_run(path).summary == printed
    assert thermofleet.load_run(tmp_path / "pilot.db", run=1).summary == run.summary


def test_score_takes_arrays_as_it_takes_files(tmp_path):
    signal = np.sin(np.arange(900) / 40)
    response = 100 + 25 * np.roll(signal, 12)
    np.savetxt(tmp_path / "s.csv", signal)
    np.savetxt(tmp_path / "r.csv", response)
    printed = cli_json("score", "s.csv", "r.csv", "--baseline", 100, "--capacity", 30, cwd=tmp_path)
    assert thermofleet.score(signal, list(response), baseline=100, capacity=30) == printed
    assert 0.6 < printed["score_precision"] < 0.95


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda site: thermofleet.simulate("gone.toml"), "gone.toml: no such file"),
        (lambda site: thermofleet.simulate(None), "not the name of a site file"),
        (lambda site: thermofleet.simulate(site, duration="soon"), "duration: 'soon' is not a"),
        (lambda site: thermofleet.simulate(site, duration=0), "longer than zero"),
        (lambda site: thermofleet.simulate(site, seed=-1), "seed: .* 0, not -1"),
        (lambda site: thermofleet.simulate(site, strategy="smcp"), "Did you mean 'smpc'"),
        (lambda site: thermofleet.simulate(site, strategy="mine.py"), "mine.py:Mine"),
        (lambda site: thermofleet.simulate(site, strategy=object()), "not a class"),
        (lambda site: thermofleet.simulate(site, report=site), "overwrite a config"),
        (lambda site: thermofleet.load_site(site, {"control": 3}), "changes: "),
        (lambda site: thermofleet.load_site(site, {"contrl": {}}), "Did you mean 'control'"),
        (lambda site: thermofleet.load_run(site), "no such database"),
        (lambda site: thermofleet.capacity(site, method="best"), "method: .*'optimal'"),
        (lambda site: thermofleet.capacity(site, start="noon"), "start: 'noon' is not a time"),
        (lambda site: thermofleet.plan(site, csv=3), "csv: 3 is not the name of a file"),
        (lambda site: thermofleet.identify("x.csv", timezone="Mars"), "unknown time zone"),
        (lambda site: thermofleet.score([[1, 2]], [1, 2]), "signal: give a file, or one row"),
        (lambda site: thermofleet.score([1, 2], [None, "x"]), "response: give a file"),
    ],
)
def test_bad_input_raises_one_exception_and_changes_nothing(tmp_path, call, words):
    with pytest.raises(thermofleet.InputError, match=words):
        call(write_site(tmp_path, **SITE))
    assert [file.name for file in tmp_path.iterdir()] == ["site.toml"]


@pytest.mark.long
def test_the_manuals_page_runs_from_the_example_to_its_plot(tmp_path, monkeypatch):
    (folder := tmp_path / "examples").mkdir()
    example(folder, "regulation.toml")
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks("python", "python")), names := {"__name__": __name__})
    packets, stack = (run.summary for run in names["runs"].values())
    assert min(packets["score_three_part"], packets["score_precision"]) > 0.8
    assert packets["writes_per_device_hour"] > stack["writes_per_device_hour"]
    assert packets["short_cycles"] == 0
    assert names["run"].summary["writes_per_device_hour"] > 0
    assert (tmp_path / "comparison.png").stat().st_size > 10_000
    imported = re.findall(r"^(?:from|import) (\S+)", (folder / "packetized.py").read_text(), re.M)
    assert imported == ["numpy", "thermofleet"]


def test_a_renamed_site_is_told_where_its_runs_are(tmp_path):
    (path := tmp_path / "site.toml").write_text('simulation.devices = 2\nsite.name = "old"')
    thermofleet.simulate(path, duration=10)
    with pytest.raises(thermofleet.InputError, match=r"no run of the site 'new'.* runs of \['old'"):
        thermofleet.load_run(thermofleet.load_site(path, {"site": {"name": "new"}}))
