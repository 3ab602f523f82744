"""The scripts behind docs/design/papers.md, each in its short form."""

import json
import re
import runpy
import sys

import matplotlib.pyplot as plt
import pytest

from tests.support.manual import ROOT

SCRIPTS = sorted(ROOT.glob("examples/papers/*.py"))


def abstraction(results):
    assert set(results) == {"one-step", "smpc"}
    for result in results.values():
        assert result["rms_error_share"] < 0.03 < 0.5 * result["asked_share"]
        assert 0 < result["largest_offset_c"] <= 0.25


def convex_policy(results):
    assert results["rms_error_share"] < 0.05 < results["wish_given_up_share"]
    assert results["shortest_phase_s"] >= 300
    assert results["worst_excursion_c"] < 1.2


def switching_rates(results):
    within, beyond = results["Within the bounds"], results["Beyond them"]
    assert within["met"]
    assert within["With feedback"] < 0.05  # An idle fleet would be 0.1 off.
    assert 20 < beyond["infeasible_from_min"] < 40
    assert beyond["With feedback"] > 2 * within["With feedback"]


def semi_markov(results):
    assert results["worst_half_hour_share"] < 0.01 < results["asked_share"]
    assert results["short_cycles"] == 0
    assert results["worst_excursion_c"] < 2.05


def batteries(results):
    sure, at_best = results["sufficient_kwh"], results["necessary_kwh"]
    assert 0 < 1.3 * sure["older"] < sure["optimal"] < min(at_best.values())


@pytest.mark.long
@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.stem)
def test_a_script_draws_its_papers_result(script, tmp_path, monkeypatch, capsys):
    before = set(ROOT.glob("examples/**/*.db*"))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(script), "picture.png", "--short"])
    runpy.run_path(str(script), run_name="__main__")
    plt.close("all")
    globals()[script.stem](json.loads(capsys.readouterr().out))
    assert [file.name for file in tmp_path.iterdir()] == ["picture.png"]
    assert plt.imread("picture.png").std() > 0.05
    assert set(ROOT.glob("examples/**/*.db*")) == before
    imported = set(re.findall(r"^\s*(?:from|import) (\w+)", script.read_text(), re.M))
    assert imported - sys.stdlib_module_names == {"matplotlib", "numpy", "thermofleet"}
