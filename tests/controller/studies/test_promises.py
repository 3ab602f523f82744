"""What `capacity` promises, against what the plant then does."""

import collections

import numpy as np
import pytest

import thermofleet
from controller.inputs.series import Series
from controller.studies.capacity import horizon_of
from controller.studies.copies import Surety
from controller.studies.profiles import judge_profile
from controller.studies.survey import survey
from tests.support.seasons.promises import profile_error, random_profile, shed_delivered_kw, site_of
from tests.support.sites import thermostats
from tests.support.streets import FLEET_METER

PLANTS = {"realistic": {}, "street": FLEET_METER}


def judged(folder, rows, devices=40, **tables):
    """Of real devices that have never been heard, and so count as typical houses."""
    (folder / "p.csv").write_text("seconds,kw\n" + "".join(f"{s},{kw}\n" for s, kw in rows))
    site = site_of(
        folder,
        {},
        links={"broker": {"url": "mqtt://127.0.0.1:1"}},
        devices=thermostats(devices),
        weather={"outdoor_c": 33},
        **{"control": {"mode": "active", "period": "10s"}} | tables,
    )
    brief = {"horizon": "6h", "offer": False, "shed": False, "trials": 3}
    return thermofleet.capacity(site, profile=folder / "p.csv", **brief)["feasibility"]


@pytest.mark.parametrize(("kw", "limit"), [(2000, "most power"), (-1, "least power")])
def test_one_impossible_minute_is_not_averaged_away(tmp_path, kw, limit):
    said = judged(tmp_path, [(0, 42), (1800, kw), (1860, 42), (3600, 42)])
    assert (said["verdict"], said["limit"]) == ("infeasible", limit)
    assert said["fails_at"] == "2026-07-15T14:30:00Z"


@pytest.mark.long
@pytest.mark.parametrize(
    ("share", "mode", "verdict", "setting"),
    [
        (1.0, "active", "feasible", None),
        (0.1, "active", "infeasible", "comfort_band"),
        (0.7, "observe", "infeasible", "mode"),
    ],
)
def test_half_an_hour_at_one_level(tmp_path, share, mode, verdict, setting):
    """The baseline of 100 typical houses is 107 kW."""
    rows, control = [(0, 100 * share), (900, 100 * share)], {"mode": mode, "period": "10s"}
    said = judged(tmp_path, rows, 100, control=control)
    assert (said["verdict"], said["setting"]) == (verdict, setting)
    assert (said["proposition_1"] == "met") == (share == 1)


def sheds_of_stated_houses(folder, **limits):
    """Each needs 2.25 kW to stay at 23.5 °C, and stores 4 kWh of power for each degree."""
    model = {"resistance_c_per_kw": 2, "capacity_kwh_per_c": 10, "thermal_kw": 14, "gain_kw": 0.875}
    site = site_of(
        folder,
        {},
        links={"broker": {"url": "mqtt://127.0.0.1:1"}},
        devices=thermostats(100, rated_kw=5.6),
        weather={"outdoor_c": 33},
        model=model,
        limits={"max_offset": 1, "comfort_band": 2} | limits,
    )
    said = thermofleet.capacity(site, horizon="1h", offer=False, confidence=0.5)
    return {row["hours"]: row for row in said["shed"]}


def test_a_long_shed_is_what_a_first_order_house_can_hold(tmp_path):
    rows = sheds_of_stated_houses(tmp_path)
    each_kw = 1 / 2 / (1 - np.exp(-4 / 20)) * 5.6 / 14
    assert rows[4]["kw"] == pytest.approx(100 * each_kw / 0.95, rel=0.03)
    assert rows[4]["setting"] == "comfort_band"
    assert rows[0.25]["kw"] < 225
    assert rows[0.25]["setting"] != "comfort_band"


@pytest.mark.long
def test_a_shed_is_delivered_and_stays_within_the_necessary_battery(tmp_path):
    simulation = {"devices": 40}
    result = thermofleet.capacity(
        site_of(tmp_path, simulation), trials=3, offer=False, horizon="1h"
    )
    rows = {row["hours"]: row for row in result["shed"]}
    assert np.diff([row["kw"] for row in rows.values()]).max() <= 0
    assert rows[1]["setting"] == "comfort_band"
    assert shed_delivered_kw(simulation, 0, 1, rows[1]["kw"]) >= 0.95 * rows[1]["kw"]
    most_kw = shed_delivered_kw(simulation, 0, 1, 1000)
    assert most_kw < -max(result["necessary"][key][0] for key in ("min_kw", "min_kwh"))


@pytest.mark.slow
@pytest.mark.xfail(strict=True, reason="63 %: it is flat, and allows for chance among 40 homes")
def test_a_promise_is_most_of_what_a_small_fleet_can_shed(tmp_path):
    simulation = {"devices": 40}
    result = thermofleet.capacity(site_of(tmp_path, simulation), offer=False, horizon="1h")
    (promised_kw,) = (row["kw"] for row in result["shed"] if row["hours"] == 1)
    assert 0.7 * shed_delivered_kw(simulation, 0, 1, 1000) < promised_kw


def verdicts(folder, plant, fleet_seed, seeds):
    """With each profile's error in a dry run, as a share of the baseline."""
    simulation = PLANTS[plant] | {"devices": 200, "seed": fleet_seed}
    site = site_of(folder, simulation, control={"period": "4s"})
    found = survey(site, None)
    horizon, warmup_s = horizon_of(found, 7200, 3600), 3600 if plant == "street" else 1200
    for seed in seeds:
        times_s, kw = random_profile(seed, baseline_kw := horizon.baseline_kw[0])
        said = judge_profile(site, found, horizon, Series(times_s, kw), Surety(0.95, 5))
        rows = np.column_stack([times_s, kw])
        np.savetxt(path := folder / "p.csv", rows, "%g", ",", header="seconds,kw", comments="")
        error = profile_error(simulation, fleet_seed, path, times_s, kw, warmup_s) / baseline_kw
        print(seed, said["verdict"], said["error_share"], round(error, 4), flush=True)
        yield said["verdict"], error


@pytest.mark.slow
@pytest.mark.parametrize(
    ("plant", "first"), [("realistic", n) for n in (100, 140, 180, 220)] + [("street", 260)]
)
def test_random_profiles(tmp_path, plant, first):
    results = list(verdicts(tmp_path, plant, first, range(first, first + 40)))
    print("FIGURE", collections.Counter((word, bool(error <= 0.05)) for word, error in results))
    assert all(error <= 0.05 for word, error in results if word == "feasible")
    assert all(error > 0.05 for word, error in results if word == "infeasible")
