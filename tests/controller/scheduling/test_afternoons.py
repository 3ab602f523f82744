"""Afternoon events in a pilot without a meter: the figures in Results.

Seeds 1 to 3 and the days of July were used for tuning, so these have seed 14 and August.
"""

import numpy as np
import pytest

from controller.config.site import database
from db.log.turns import load_turns
from tests.support.seasons.afternoons import GRIDLABD, STREET, afternoons, lived, usual_kw
from tests.support.seasons.promised import PromisedPilot

pytestmark = [pytest.mark.slow, pytest.mark.timeout(3600)]

SEED, FIRST_DAY = 14, "2026-08-03"
WORKDAYS = np.arange(12) % 7 < 5


def ten_events(folder, data, share, **tables):
    """On two weeks' workdays, each for this share of what the homes would draw."""
    requests_kw = share * usual_kw(folder, data, FIRST_DAY, WORKDAYS.size, SEED, watched_days=3)
    requests = [
        round(kw, 1) if is_due else None for kw, is_due in zip(requests_kw, WORKDAYS, strict=True)
    ]
    site, duration_s = afternoons(folder, data, FIRST_DAY, requests, watched_days=3, **tables)
    events, _ = lived(site, duration_s, SEED)
    for event in events:
        event["halves"] = event["halves_kw"] / event["asked_kw"]
        keys = (
            "asked_kw",
            "writes_per_home",
            "homes_overriding",
            "snap_back_share",
            "still_changed",
        )
        print("FIGURE", event["halves"].round(2), {key: event[key] for key in keys})
    return events, site


def column(events, key):
    return np.array([event[key] for event in events])


def is_flat(halves):
    return (np.min(halves, axis=1) >= 0.85) & (np.max(halves, axis=1) <= 1.2)


@pytest.fixture(scope="module")
def ours(tmp_path_factory, data):
    return ten_events(tmp_path_factory.mktemp("ours"), data, 1 / 3)[0]


@pytest.fixture(scope="module")
def plain(tmp_path_factory, data):
    method = {"control": {"strategy": "setback"}, "policy": {"precool_by": "2F"}}
    return ten_events(tmp_path_factory.mktemp("plain"), data, 1 / 3, **method)[0]


@pytest.mark.xfail(strict=True, reason="8 of 10: a half hour at 132 %, and one at 123 %")
def test_each_half_hour_is_near_the_request(ours):
    assert is_flat(column(ours, "halves")).sum() >= 9


def test_a_home_gets_at_most_ten_writes(ours):
    assert (column(ours, "writes_per_home") <= 10).sum() >= 9


def test_half_as_many_override_as_under_the_plain_method(ours, plain):
    assert (2 * column(ours, "homes_overriding") <= column(plain, "homes_overriding")).sum() >= 9


@pytest.mark.xfail(strict=True, reason="8 of 10: 30.3 and 30.4 %")
def test_the_snap_back_is_at_most_30_percent(ours):
    assert (column(ours, "snap_back_share") <= 0.3).sum() >= 9


def test_no_home_is_still_changed_at_night(ours):
    assert not column(ours, "still_changed").any()


def test_three_times_too_much_is_shed_flat(tmp_path, data):
    site, duration_s = afternoons(tmp_path, data, FIRST_DAY, [330] * 3, watched_days=3)
    events, _ = lived(site, duration_s, SEED)
    hours_kw = column(events, "halves_kw").reshape(-1, 3, 2).mean(axis=2)
    print("FIGURE", hours_kw.round(), column(events, "twin_kw"))
    assert (hours_kw.mean(axis=1) <= 330 / 3).all()
    assert (hours_kw.min(axis=1) >= 0.7 * hours_kw.max(axis=1)).all()


def test_the_burden_is_shared_where_half_the_homes_would_do(tmp_path, data):
    """All homes together could hold about 40 % of their baseline."""
    events, site = ten_events(tmp_path, data, 0.2)
    added = np.sum(
        [[home["degree_hours"] - home["twin_degree_hours"] for home in e["homes"]] for e in events],
        axis=0,
    )
    logged = dict.fromkeys((home["name"] for home in events[0]["homes"]), 0.0)
    with database(site) as engine:
        for turn in load_turns(engine, site.name, 0, 2**53, [1]):
            logged[turn.name] += turn.degree_hours
    for name, hours in (("true", added), ("logged", list(logged.values()))):
        print("FIGURE", name, np.median(hours), np.sort(hours)[-15:].mean())
    for hours in (added, list(logged.values())):
        assert np.sort(hours)[-15:].mean() <= 2 * np.median(hours)


@pytest.fixture(scope="module")
def promised_on_the_street(tmp_path_factory, data):
    folder = tmp_path_factory.mktemp("street")
    return PromisedPilot(folder, data, FIRST_DAY, 10, STREET, SEED, search=True).live()


def test_yesterdays_promise_is_delivered(promised_on_the_street):
    assert (column(promised_on_the_street, "delivered") >= 0.95).sum() >= 9


def test_yesterdays_promise_is_most_of_the_best(promised_on_the_street):
    shares = column(promised_on_the_street, "kw") / column(promised_on_the_street, "best_kw")
    assert (shares >= 0.75).sum() >= 9


@pytest.fixture(scope="module")
def promised_on_gridlabd(tmp_path_factory, data):
    folder, locks = tmp_path_factory.mktemp("gridlabd"), {"min_on": "2m", "min_off": "2m"}
    return PromisedPilot(folder, data, FIRST_DAY, 10, GRIDLABD, SEED, **locks).live()


@pytest.mark.xfail(strict=True, reason="0 of 10: up to 152 % at first, and 52 to 91 % at the end")
def test_on_gridlabd_each_half_hour_is_near_the_promise(promised_on_gridlabd):
    assert is_flat(column(promised_on_gridlabd, "halves")).sum() >= 9


def test_on_gridlabd_no_home_is_still_changed_at_night(promised_on_gridlabd):
    assert not column(promised_on_gridlabd, "still_changed").any()
