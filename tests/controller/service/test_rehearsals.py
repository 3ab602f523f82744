"""A pilot's afternoon on three plants, and regulation on GridLAB-D: the figures in Results."""

import json
import runpy

import pytest

from controller.config.site import with_strategy
from planner.strategies.priority_stack import PriorityStack
from tests.controller.service.test_street import on_recorded_regd
from tests.support.dry import dry_run, example
from tests.support.seasons.afternoons import GRIDLABD, afternoons
from tests.support.sites import make_site

pytestmark = pytest.mark.slow

LIMITS = {"max_offset": 2.25, "comfort_band": 3.5}
GRIDLABD_LOCKS = {"min_on": "2m", "min_off": "2m"}
SHED_KW = {"street": 60, "gridlabd": 65, "energyplus": 14}
"""About a third of what each fleet draws in the event when left alone."""


def afternoon(folder, data, plant, meter):
    """A Wednesday in July from 14:00, with an event from 16:00 to 19:00 and within 4 °F."""
    event = {"start": "2026-07-15T16:00", "duration": "3h", "shed_kw": SHED_KW[plant]}
    simulation = {"meter": meter, "start": "2026-07-15T14:00", "whole_fahrenheit": 1}
    tables = {"limits": LIMITS, "events": [event], "control": {"warmup": "1h", "period": "20s"}}
    if plant == "energyplus":
        (folder / "energyplus").mkdir()
        (folder / "energyplus/weather.epw").touch()
        example(folder, "energyplus/site.toml")
        runpy.run_path(folder / "energyplus/flats.py", run_name="__main__")
        return example(folder, "energyplus/site.toml", simulation=simulation, **tables)
    if plant == "gridlabd":
        tables["limits"] = LIMITS | GRIDLABD_LOCKS
    if plant == "street":
        simulation |= {"devices": 150, "whole_celsius": 0, "half_degrees": 0}
        simulation |= {"household_loads": 0, "solar": 0}
    return make_site(
        folder,
        site={"timezone": "America/Chicago"},
        weather={"file": data / "weather/houston_tx.epw"},
        simulation={"plant": plant, "devices": 100} | simulation,
        **tables,
    )


@pytest.mark.parametrize("meter", [True, False], ids=["meter", "no meter"])
@pytest.mark.parametrize("strategy", ["setback", "priority-stack"])
@pytest.mark.parametrize("plant", SHED_KW)
def test_a_three_hour_event(tmp_path, data, plant, strategy, meter):
    site = with_strategy(afternoon(tmp_path, data, plant, meter), strategy)
    summary, _ = dry_run(site, 6 * 3600, seed=14)
    (event,) = summary.pop("twin_events")
    del event["homes"]
    print("FIGURE", plant, strategy, meter, json.dumps(event), json.dumps(summary))
    assert summary["live_meter"] == meter
    assert event["shed_kw"] > 0.5 * SHED_KW[plant]


def test_quick_units_that_report_seldom_are_nudged(tmp_path, data, monkeypatch):
    def shed_kw():
        houses, limits = GRIDLABD | {"devices": 40}, GRIDLABD_LOCKS
        site, _ = afternoons(tmp_path, data, "2026-08-08", [40], houses, 0, limits=limits)
        return dry_run(site, 19 * 3600, seed=14)[0]["twin_events"][0]["shed_kw"]

    nudged_kw = shed_kw()
    monkeypatch.setattr(PriorityStack, "_nudges", lambda *_: None)
    print("FIGURE", nudged_kw, switched_kw := shed_kw())
    assert nudged_kw > 1.2 * switched_kw


@pytest.mark.parametrize("seed", [14, 15, 16])
def test_recorded_regd_on_gridlabd(tmp_path, data, seed):
    houses = {"plant": "gridlabd", "devices": 100}
    summary = on_recorded_regd(tmp_path, data, houses, seed, limits=GRIDLABD_LOCKS)
    print(f"FIGURE gridlabd {seed}:", summary)
    assert summary["caused_short_cycles"] == 0
    assert summary["twin_score_three_part"] >= 0.88
    assert summary["twin_score_precision"] >= 0.82
