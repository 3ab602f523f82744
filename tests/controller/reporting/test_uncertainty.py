"""The interval of our own baseline."""

from datetime import datetime, timedelta

import numpy as np
import pytest

import thermofleet
from controller.reporting.joined import JoinedLog
from controller.reporting.runs import logged_run
from controller.reporting.settlement.uncertainty import baseline_uncertainty
from tests.support.dry import dry_run
from tests.support.seasons.settling import between, placebo, random_tables, real_event, watched
from tests.support.sites import make_site
from tests.support.streets import FLEET_METER


@pytest.mark.parametrize("bias_kw", [0, 3])
def test_made_up_errors_are_covered(bias_kw):
    """Each minute's error keeps 0.8 of the last one."""
    random, held, times_s = np.random.default_rng(0), [], 60.0 * np.arange(390)
    for _ in range(400):
        noise_kw = np.convolve(random.normal(size=440), 0.8 ** np.arange(51), "valid")
        errors_kw = noise_kw + bias_kw * random.normal()
        uncertainty = baseline_uncertainty(
            times_s, np.full(390, 100.0), errors_kw, 360 * 60, 390 * 60, 100.0
        )
        held.append(abs(errors_kw[360:].mean()) <= uncertainty.kw)
    assert 0.9 <= np.mean(held) <= 0.995


def test_the_errors_of_the_same_hours_count():
    times_s = 300.0 * np.arange(288 * 10)
    errors_kw = np.where(times_s % 86400 < 43200, 1.0, 10.0)
    night, day = (hour_on_the_tenth_day(times_s, errors_kw, hour, 1.0) for hour in (5, 17))
    assert (night, day) == pytest.approx((2.086, 20.86), rel=0.01)


@pytest.mark.parametrize(("baseline_kw", "factor"), [(0.25, 1), (4, 2), (1e6, 10**0.5)])
def test_an_event_on_a_busier_day_has_a_wider_interval(baseline_kw, factor):
    """The variance of a sum of units grows with their number."""
    times_s = 300.0 * np.arange(288 * 10)
    uncertainty_kw = hour_on_the_tenth_day(times_s, np.ones(times_s.size), 17, baseline_kw)
    assert uncertainty_kw == pytest.approx(2.086 * factor, rel=0.01)


def hour_on_the_tenth_day(times_s, errors_kw, hour, baseline_kw):
    """Its uncertainty, after a baseline of 1 kW."""
    start_s, baselines_kw = 9 * 86400 + 3600 * hour, np.ones(times_s.size)
    return baseline_uncertainty(
        times_s, baselines_kw, errors_kw, start_s, start_s + 3600, baseline_kw
    ).kw


def placebos(folder, data, seed):
    """Five events that nobody answers, in a row. Every tenth site is watched for days."""
    random, tables = np.random.default_rng([seed, 2]), random_tables(seed, data)
    days = {0: 2, 10: 10}.get(seed % 20, 0)
    time_s = 86400 * days * between(random, 0.5, 1) or 60 * round(between(random, 30, 120))
    spans_s = []
    for _ in range(5):
        spans_s.append((time_s, 60 * round(between(random, 20, 240))))
        time_s += spans_s[-1][1]
    site = watched(folder, tables, time_s / 3600 + 0.02, seed)
    with logged_run(site, None) as (engine, run):
        return [placebo(JoinedLog(engine, run), *span_s) for span_s in spans_s]


def share_held(rows, truth=None):
    errors = [
        abs(row["delivered_kwh"] - row.get(truth, 0)) / row["uncertainty_kwh"] for row in rows
    ]
    print(f"FIGURE {len(rows)} events, errors over their intervals:", np.sort(errors).round(2))
    return np.mean(np.array(errors) <= 1)


@pytest.mark.slow
def test_placebo_events(tmp_path_factory, data):
    rows = [r for s in range(100, 140) for r in placebos(tmp_path_factory.mktemp("p"), data, s)]
    assert 0.9 <= share_held(rows) <= 0.99


@pytest.mark.slow
def test_real_events(tmp_path_factory, data):
    rows = [real_event(tmp_path_factory.mktemp("r"), data, seed)[1] for seed in range(200, 240)]
    assert share_held(rows, "twin_delivered_kwh") >= 0.9


SEASONS = {
    "spring": (datetime(2026, 4, 20), "cooling", 16),
    "summer": (datetime(2026, 7, 6), "cooling", 16),
    "autumn": (datetime(2026, 10, 5), "cooling", 16),
    "autumn, heating": (datetime(2026, 11, 17), "heating", 6),
}


def fortnight(folder, data, season, seed):
    """Forty street homes in Houston, with a two-hour event every day from the second."""
    first, load, hour = SEASONS[season]
    starts = [first + timedelta(days=day, hours=hour) for day in range(1, 15)]
    simulation = {"plant": "street", "devices": 40, "household_loads": 0, "solar": 0}
    site = make_site(
        folder,
        site={"timezone": "America/Chicago"},
        control={"period": "60s"},
        limits={"comfort_band": 2, "max_offset": 2},
        log={"device_interval": "1h"},
        weather={"file": data / "weather/houston_tx.epw"},
        simulation=simulation | {"load": load, "start": first},
        events=[{"start": start, "duration": "2h", "shed_kw": 8} for start in starts],
    )
    dry_run(site, 15 * 86400, seed=seed)
    return thermofleet.settle(site)["events"]


@pytest.mark.slow
@pytest.mark.timeout(3600)
@pytest.mark.xfail(strict=True, reason="56 of 56: the interval is wider than it need be")
def test_events_in_every_season(tmp_path_factory, data):
    rows = []
    for season in SEASONS:
        events = fortnight(tmp_path_factory.mktemp("s"), data, season, seed=16)
        sums = [sum(row[key] for row in events) for key in ("delivered_kwh", "twin_delivered_kwh")]
        print("FIGURE", season, np.round(sums), share_held(events, "twin_delivered_kwh"))
        rows += events
    assert 0.9 <= share_held(rows, "twin_delivered_kwh") <= 0.99


@pytest.mark.slow
@pytest.mark.parametrize("plant", [{}, FLEET_METER], ids=["realistic", "street"])
def test_the_interval_is_of_use_after_half_an_hour(tmp_path_factory, plant):
    rows, tables = [], {"simulation": plant | {"devices": 60}}
    for seed in range(320, 340):
        site = watched(tmp_path_factory.mktemp("u"), tables, 0.85, seed)
        with logged_run(site, None) as (engine, run):
            rows.append(placebo(JoinedLog(engine, run), 1800, 1200))
    widths_kwh = np.sort([row["uncertainty_kwh"] for row in rows])
    print("FIGURE", widths_kwh, share_held(rows))
    assert widths_kwh[-1] <= 6
