"""The error bound that `capacity` and `plan` report."""

import json
import math

import numpy as np
import pytest

import thermofleet
from controller.config.site import database
from db.models import store_models
from estimator.thermal import ThermalModels
from tests.support.processes import cli
from tests.support.sites import make_site, thermostats

# The loads of Soudjani and Abate, on their finest grid.
PAPER = {"resistance_c_per_kw": 2, "capacity_kwh_per_c": 10, "thermal_kw": 14, "noise_c": 0.01}
FINE = {"band_bins": 70, "half_bins": 350}
EVENT = [{"start": "2026-07-15T14:15", "duration": "15m", "shed_kw": 1}]
REFERENCE = {"kind": "power", "file": "wish.csv"}


def real_site(folder, **tables):
    (folder / "wish.csv").write_text("seconds,kw\n0,20\n600,20\n")
    return make_site(
        folder,
        links={"broker": {"url": "mqtt://127.0.0.1:1"}},
        devices=thermostats(10, hysteresis=0.25, rated_kw=5.6),
        control={"period": "10s", "warmup": "1m"},
        weather={"outdoor_c": 32},
        simulation={"start": "2026-07-15T14:00"},
        **tables,
    )


def bound_of(site, horizon="1h", step="1h"):
    result = thermofleet.capacity(site, horizon=horizon, step=step, offer=False, shed=False)
    return result["error_bound"]


def store_fits(site, drives):
    typical = ThermalModels.typical(np.ones(1)).record(0)
    common = {"simulated": False, "fitted_ms": 0, "rmse_c": 0.1, "latency_s": None}
    common |= {"hysteresis_c": 0.25, "power_kw": 5.6}
    records = [
        common | {"device": f"d{i}", "model": typical | {"drive": drive}}
        for i, drive in enumerate(drives)
    ]
    with database(site) as engine:
        store_models(engine, site.name, records)


def test_the_papers_case_has_the_independently_computed_bound(tmp_path):
    bound = bound_of(real_site(tmp_path, model=PAPER | FINE))
    assert (bound["states"], bound["step_s"], bound["horizon_s"]) == (1404, 10, 3600)
    assert bound["one_step_share"] == bound["one_step_kw"] == 0
    assert bound["two_steps_share"] == 0.0901
    assert bound["two_steps_kw"] == pytest.approx(0.0901 * 56, abs=0.005)
    # Each step adds 0.0901, so the twelfth is the last below 1.
    assert (bound["useful_for_s"], bound["below_full_power_for_s"]) == (20, 120)
    assert bound["horizon_share"] >= 359 * 0.09
    assert bound["too_loose"]
    assert "only 20 s, and above all of that power from 130 s on" in bound["note"]


def test_the_bound_follows_the_width_of_the_bins(tmp_path):
    bound = bound_of(real_site(tmp_path, model=PAPER | {"band_bins": 8, "half_bins": 40}))
    by_hand = 2 * math.exp(-10 / 72000) * (0.25 / 8) / (0.01 * math.sqrt(10 * 2 * math.pi))
    assert bound["two_steps_share"] == pytest.approx(by_hand, abs=1e-4)
    assert (bound["useful_for_s"], bound["below_full_power_for_s"]) == (10, 20)


@pytest.mark.parametrize(("horizon_s", "too_loose"), [(20, False), (30, True)])
def test_it_is_of_use_only_over_a_horizon_that_it_covers(tmp_path, horizon_s, too_loose):
    bound = bound_of(real_site(tmp_path, model=PAPER | FINE), horizon_s, step=10)
    assert bound["too_loose"] is too_loose
    assert ("too loose" in bound["note"]) is too_loose
    assert "above all" not in bound["note"]


def test_logged_houses_that_differ_widen_it_and_clusters_narrow_it_again(tmp_path):
    unfitted = bound_of(site := real_site(tmp_path))
    store_fits(site, [10.0, 20.0] * 5)
    assert bound_of(site)["two_steps_share"] > unfitted["two_steps_share"] + 0.05
    clustered = bound_of(thermofleet.load_site(site.path, {"model": {"clusters": 2}}))
    assert clustered["clusters"] == 2
    assert clustered["two_steps_share"] == pytest.approx(unfitted["two_steps_share"], abs=0.01)


@pytest.mark.parametrize("logged", [False, True])
@pytest.mark.parametrize("tables", [{"events": EVENT}, {"reference": REFERENCE}], ids=min)
def test_each_kind_of_plan_reports_what_capacity_does(tmp_path, tables, logged):
    site = real_site(tmp_path, **tables)
    if logged:
        store_fits(site, [10.0, 20.0] * 5)
    bound = thermofleet.plan(site, horizon="30m")["error_bound"]
    assert bound == bound_of(site, "30m", "15m")
    assert (tmp_path / "pilot.db").exists() is logged


def test_a_reference_is_still_planned_when_the_log_is_unreadable(tmp_path, caplog):
    site = real_site(tmp_path, reference=REFERENCE)
    (tmp_path / "pilot.db").write_text("Not a database. " * 100)
    assert thermofleet.plan(site, horizon="5m")["error_bound"]["too_loose"]
    assert "the log is unreadable" in caplog.text


def test_a_simulated_fleets_reference_has_the_papers_bound_in_text_and_json(tmp_path):
    (tmp_path / "wish.csv").write_text("seconds,kw\n0,20\n600,20\n")
    site = make_site(
        tmp_path,
        control={"period": "10s", "warmup": "1m"},
        reference=REFERENCE,
        model=PAPER | FINE,
        simulation={"devices": 10, "plant": "soudjani-abate"},
    )
    bound = json.loads(cli("plan", site.path, "--horizon", "5m", "--json").stdout)["error_bound"]
    assert (bound["two_steps_share"], bound["horizon_s"]) == (0.0901, 300)
    text = cli("plan", site.path, "--horizon", "5m", "-v").stdout
    assert "5.0 kW, 9.0% of full power" in text
    assert text.endswith(f"{bound['note']}\n")


def test_capacity_says_in_words_that_it_is_too_loose(tmp_path):
    brief = "--horizon", "1h", "--no-offer", "--no-shed"
    done = cli("capacity", real_site(tmp_path).path, *brief, "-v")
    assert "above all of that power" in done.stdout
    assert "too loose to be of use" in done.stdout
