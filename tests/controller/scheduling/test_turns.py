"""Who serves in an event, who rests, and who is compared with."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

import thermofleet
from controller.config.site import database
from controller.fleet.roster import build_roster
from controller.scheduling.calls import Call
from controller.scheduling.turns.line_up import draw_control_group, least_burdened
from controller.scheduling.turns.record import Record
from db.log.turns import Role, StoredTurn, load_turns
from tests.support.sites import make_site, thermostats

ZONE = ZoneInfo("America/Chicago")


def call_at(start):
    start_s = datetime.fromisoformat(start).replace(tzinfo=ZONE).timestamp()
    return Call((), start_s - 3600, start_s, start_s + 7200, start_s + 10800)


def record_of(folder, turns, **limits):
    """Of one home. Each turn is its start, and whether the resident overrode it."""
    links = {"broker": {"url": "mqtt://127.0.0.1:1"}}
    site = make_site(folder, limits={"max_offset": 2} | limits, links=links, devices=thermostats(1))
    roster, stored = build_roster(site, None, drive_real=False), []
    for start, overrode in turns:
        call = call_at(start)
        times = {"start_ms": 1000 * call.start_s, "end_ms": 1000 * call.end_s}
        part = {"role": Role.CALLED, "took_part": True, "overrode": overrode, "degree_hours": 4.0}
        home = {"name": roster.names[0], "simulated": False, "seed": None, "stratum": None}
        stored.append((0, StoredTurn(event=start, **times, **part, **home)))
    return Record(roster, ZONE, np.zeros(1), stored)


@pytest.mark.parametrize(
    ("limit", "served", "asked", "is_one_too_many"),
    [
        ({"events_per_week": 2}, ["07-10", "07-12"], "07-16T16:00", True),
        ({"events_per_week": 2}, ["07-10", "07-12"], "07-17T15:59", True),
        ({"events_per_week": 2}, ["07-10", "07-12"], "07-17T16:00", False),
        ({"events_per_week": 2}, ["07-10", "07-12"], "07-12T17:00", False),
        ({"events_per_week": 1}, ["03-03"], "03-10T16:00", False),
        ({"events_per_week": 1}, ["10-28"], "11-04T15:30", True),
        ({"events_per_month": 2}, ["06-20", "07-01"], "07-19T16:00", True),
        ({"events_per_month": 2}, ["06-20", "07-01"], "07-20T16:00", False),
    ],
)
def test_events_are_counted_by_the_sites_clock(tmp_path, limit, served, asked, is_one_too_many):
    record = record_of(tmp_path, [(f"2026-{day}T16:00", False) for day in served], **limit)
    assert record.at_their_limit(call_at(f"2026-{asked}")) == is_one_too_many


@pytest.mark.parametrize(
    ("overrode", "most_c", "rests"),
    [
        ([False, False], np.inf, False),
        ([True, False], 1.0, False),
        ([True, False, True], 1.0, True),
        ([True, *[False] * 5], np.inf, False),
    ],
)
def test_a_home_that_overrode_lately_is_asked_more_gently(tmp_path, overrode, most_c, rests):
    turns = [(f"2026-07-1{day}T16:00", did) for day, did in enumerate(overrode)]
    record = record_of(tmp_path, turns)
    assert record.bearable_c(call_at("2026-07-20T16:00")) == most_c
    assert record.reluctant == rests


def test_each_home_has_the_same_chance_and_each_stratum_its_share():
    usual_kw = np.random.default_rng(0).uniform(0.5, 4, 103)
    eligible = np.arange(103) >= 3
    draws = [draw_control_group(eligible, usual_kw, 0.2, seed) for seed in range(2000)]
    groups = np.array([group for group, _ in draws])
    assert not groups[:, :3].any()
    assert groups[:, 3:].mean(axis=0) == pytest.approx(0.2, abs=0.035)
    by_chance_kw = usual_kw[3:].std() * np.sqrt(0.8 / 20)
    assert np.std([usual_kw[group].mean() for group in groups]) < 0.2 * by_chance_kw
    assert (draw_control_group(eligible, usual_kw, 0.2, 7)[0] == groups[7]).all()


def test_those_who_have_borne_least_are_called_until_they_are_enough():
    burden = np.arange(100.0)[::-1]
    called = least_burdened(np.ones(100, bool), burden, np.full(100, 0.01), needed=0.395)
    assert np.flatnonzero(called).tolist() == list(range(60, 100))


def test_a_dry_run_that_ends_in_the_recovery_keeps_each_homes_burden(tmp_path):
    site = make_site(
        tmp_path,
        control={"period": "30s"},
        simulation={"devices": 10, "start": "2026-07-15T14:00"},
        events=[{"start": "2026-07-15T14:10", "duration": "40m", "offset": 1}],
        limits={"comfort_band": 3},
        schedule={"precool": 0, "recovery": "3h"},
    )
    thermofleet.simulate(site.path, duration="1h")
    with database(site) as engine:
        turns = load_turns(engine, site.name, 0, 2e12, [1])
    assert sum(turn.degree_hours for turn in turns) > 1
