"""`capacity` and `plan`."""

import numpy as np
import pytest

import thermofleet
from controller.config.keys.feeds import Reference
from controller.config.site import changed
from controller.service.runner import simulate
from controller.studies.survey import scratch
from tests.support.processes import cli, cli_json
from tests.support.sites import make_site, thermostats, write_site

START = "2026-07-15T14:00"
PILOT = {
    "links": {"broker": {"url": "mqtt://127.0.0.1:1"}},
    "devices": thermostats(20),
    "weather": {"outdoor_c": 33},
    "simulation": {"start": START},
}


def test_capacity_judges_a_profile_and_writes_its_tables(tmp_path):
    (tmp_path / "off.csv").write_text("20\n-1\n20\n")
    files = ("--csv", "c.csv", "--plot", "c.png", "--profile", "off.csv")
    result = cli_json(
        "capacity",
        write_site(tmp_path, **PILOT),
        "--horizon",
        "3h",
        "--no-offer",
        "--no-shed",
        *files,
        cwd=tmp_path,
    )
    assert result["feasibility"]["verdict"] == "infeasible"
    assert result["feasibility"]["limit"] == "least power"
    assert "only observed" in result["not_in_control"]
    assert result["sufficient"]["min_kw"] == pytest.approx(
        -np.array(result["baseline_kw"]), rel=0.01
    )
    assert len((tmp_path / "c.csv").read_text().splitlines()) == 4
    assert (tmp_path / "c.png").read_bytes().startswith(b"\x89PNG")


def planned(folder, duration, *options, **request):
    events = [{"start": "2026-07-15T15:00", "duration": duration} | request]
    path = write_site(folder, events=events, **PILOT)
    result = cli_json("plan", path, "--horizon", "5h", *options)
    table = result["table"]
    return np.subtract(table["planned_kw"], table["baseline_kw"]), table, result["shortfall_kw"]


@pytest.mark.long
def test_plan_holds_flat_what_can_be_had_when_too_much_is_asked(tmp_path):
    most_kw, _, shortfall_kw = planned(tmp_path, "3h", shed_kw="most")
    assert shortfall_kw == 0
    assert most_kw[4:16] == pytest.approx(most_kw[4], abs=0.01)
    change_kw, _, shortfall_kw = planned(tmp_path, "3h", shed_kw=20)
    assert change_kw == pytest.approx(most_kw, abs=0.01)
    assert 0 < shortfall_kw == pytest.approx(20 + most_kw[4], abs=0.01)


def test_plan_pre_cools_sheds_and_recovers(tmp_path):
    change_kw, table, _ = planned(tmp_path, "1h", "--split", tmp_path / "each.csv", shed_kw=8)
    assert change_kw[:4].sum() > 0
    assert change_kw[4:8] == pytest.approx([-8] * 4, abs=0.05)
    assert 0 < change_kw[8:12].max() <= 0.15 * table["baseline_kw"][8]
    assert not change_kw[12:].any()
    each_kw = np.loadtxt(tmp_path / "each.csv", delimiter=",", skiprows=1, usecols=1).reshape(
        20, -1
    )
    assert each_kw.sum(axis=0) == pytest.approx(table["planned_kw"], abs=0.05)


@pytest.mark.slow
def test_the_offer_holds_on_other_houses_and_real_signals(tmp_path, data):
    """The offer is found on synthetic signals, and tried on RegD from all over a day."""
    site = make_site(
        tmp_path,
        control={"warmup": "8m", "handback": 0},
        simulation={"devices": 200, "locks": False},
    )
    result = cli_json("capacity", site.path, "--horizon", "1h")
    (offer_kw,), (baseline_kw,) = result["offer_kw"], result["baseline_kw"]
    regd, scores = str(data / "regulation/pjm_regd_2020-07-22_values.csv"), []
    for trial in range(100):
        reference = Reference(file=regd, step=2, skip=840 * trial, capacity_kw=offer_kw)
        with scratch(changed(site, reference=reference)) as scratch_site:
            summary = simulate(scratch_site, 1800, 1000 + trial)
        scores.append(min(summary["score_three_part"], summary["score_precision"]))
    print(offer_kw, baseline_kw, result["dry_runs"], np.sort(scores)[[0, 1, 2, 3, 4, 5, 50]])
    assert offer_kw >= 0.3 * baseline_kw
    assert np.mean(np.array(scores) >= 0.75) >= 0.95


def test_a_promise_names_its_day_and_a_guess_at_the_weather(tmp_path):
    path = write_site(
        tmp_path,
        site={"unit": "F"},
        limits={"quiet_hours": ["22:00", "07:00"]},
        links=PILOT["links"],
        devices=PILOT["devices"],
    )
    said = cli("capacity", path, "--start", "2099-07-15T16:00", "--event", "3h").stdout
    assert "promised for Wed 15 Jul 2099, 16:00 to 19:00" in said
    assert "91.4 °F outdoors, which is a guess" in said
    at_night = thermofleet.capacity(path, start="2099-07-15T23:00", event="3h")["event"]
    assert (at_night["kw"], at_night["likely_kw"], at_night["setting"]) == (0, 0, "quiet_hours")
    with pytest.raises(thermofleet.InputError, match="is past"):
        thermofleet.capacity(path, start="2020-07-15T16:00", event="3h")
