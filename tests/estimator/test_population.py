"""The filter, in the running service and against the plant's truth."""

from dataclasses import replace

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from scipy.linalg import block_diag

from estimator.markov.abstraction import Abstraction, Grid, LoadModel, process_noise
from estimator.meter.filter import Drawn, MeterFilter
from estimator.meter.kalman import ConditionalKalmanFilter
from estimator.meter.population import Census, Chains, Reports
from estimator.meter.timing import Noise
from tests.support.dry import dry_run, example, status_of
from tests.support.sites import make_site
from tests.support.streets import FLEET_METER

PAPER = LoadModel(12.0, 28.0, np.full(500, 72000.0), 0.01 * np.sqrt(10), 10.0)
GRID, NOISE = Grid(0.25, 8, 40), Noise(36.0, 0.0)


def coverage(site, duration_s):
    """The share of filter steps whose 95 % interval holds the fleet's true power."""
    hits = {}

    def watch(service, now_s):
        estimate = status_of(service).estimate.population
        error = estimate.on_share - service.fleet.plant.device_kw().sum() / estimate.full_kw
        hits.setdefault(estimate.time_s, abs(error) <= 1.96 * estimate.on_share_sd + 1e-9)

    summary, service = dry_run(site, duration_s, watch)
    return np.mean(list(hits.values())), summary, service


@pytest.mark.long
@pytest.mark.parametrize("duration_s", [2400, pytest.param(7190, marks=pytest.mark.slow)])
def test_on_the_papers_plant_one_step_tracks_and_the_interval_is_honest(tmp_path, duration_s):
    covered, summary, service = coverage(example(tmp_path, "paper-one-step.toml"), duration_s)
    print(covered, summary)
    assert summary["rmse_kw"] / summary["baseline_kw"] < 0.015
    assert 0.90 <= covered <= 0.99
    assert not service.context.alarms.active()


@pytest.mark.slow
@pytest.mark.parametrize("share", [1.0, 0.3, 0.0])
def test_smpc_on_the_realistic_plant_by_the_share_that_reports(tmp_path, data, share):
    site = make_site(
        tmp_path,
        control={"strategy": "smpc", "warmup": "20m"},
        reference={"file": data / "regulation/pjm_regd_selftest_40min.csv", "capacity": "15%"},
        model={"report_share": share},
        simulation={"devices": 2000, "locks": False},
    )
    covered, summary, _ = coverage(site, 2400)
    print(covered, summary)
    assert summary["short_cycles"] == 0
    assert covered >= 0.9
    assert min(summary["score_three_part"], summary["score_precision"]) >= 0.75


@pytest.mark.slow
@pytest.mark.parametrize("share", [1.0, 0.5, 0.0])
def test_the_interval_on_the_street_by_the_share_that_is_heard(tmp_path, data, share):
    """The fleet is metered alone, and the site says so. Each seed is another hour of RegD."""
    regd = {"file": data / "regulation/pjm_regd_2020-07-22_values.csv", "step": "2s"}
    covered = []
    for seed in (14, 15, 16):
        site = make_site(
            tmp_path,
            control={"warmup": "30m", "period": "5s", "handback": 0},
            reference=regd | {"skip": 3600 * seed, "capacity": "20%"},
            model={"report_share": share, "other_load_kw": 0},
            simulation=FLEET_METER | {"devices": 150, "seed": seed},
        )
        covered.append(coverage(site, 2400)[0])
    print("FIGURE", share, covered)
    assert 0.90 <= np.mean(covered) <= 0.98


def test_the_banded_algebra_agrees_with_filterpys():
    chains = [Abstraction(replace(PAPER, ambient_c=ambient_c), GRID) for ambient_c in (12.0, 7.0)]
    start = np.array([300 * chains[0].stationary(), 200 * chains[1].stationary()])
    ours, plain = ConditionalKalmanFilter(np.array([[25.0]])), KalmanFilter(start.size + 1, 1)
    ours.count(start)
    plain.x = np.append(0.0, start)
    plain.P = block_diag(25.0, *(np.diag(x) - np.outer(x, x) / x.sum() for x in start))
    row = np.append(1.0, np.tile(5.6 * chains[0].running, 2))

    def update(reading_kw):
        spread = ours.covariance @ row
        ours.update(reading_kw - row @ ours.mean, spread, row @ spread + 36.0)

    for offset, share, more_kw in [(0, 0.0, 3.0), (2, 0.3, -4.0), (-3, 0.0, 2.0)]:
        runs = share * GRID.runs_next(0) + (1 - share) * GRID.runs_next(offset)
        steps = [
            share * chain.transition() + (1 - share) * chain.transition(offset) for chain in chains
        ]
        counts = plain.x[1:].reshape(2, -1)
        noises = [
            process_noise(transition, x, 1) for transition, x in zip(steps, counts, strict=True)
        ]
        plain.predict(F=block_diag(0.9, *steps).T, Q=block_diag(4.0, *noises))
        plain.update(reading_kw := row @ plain.x + more_kw, R=36.0, H=row[None])
        ours.predict(chains, runs)
        ours.fade(0, 0.9, 4.0)
        update(reading_kw)
    np.testing.assert_allclose(ours.mean, plain.x, atol=1e-8)
    np.testing.assert_allclose(ours.covariance, plain.P, atol=1e-8)
    update(100.0)
    assert ours.counts.min() >= 0
    assert ours.counts.sum(axis=1) == pytest.approx([300, 200])


def follow(meter, heard=lambda step: 0, other_load_kw=None, steps=300):
    """Errors of the on-share, and the filter, on the paper's equations 1 and 2."""
    rng, a = np.random.default_rng(0), np.exp(-10 / 72000)
    room, on, errors = rng.uniform(-0.3, 0.3, 500), rng.random(500) < 0.43, []
    rated_kw, nobody = np.full(500, 5.6), np.zeros(500, dtype=bool)
    meter_filter = MeterFilter(rated_kw, 0 * rated_kw, nobody, other_load_kw)
    census, chains = (
        Census(GRID, meter_filter.kalman),
        Chains.of(PAPER, GRID, np.zeros(500, dtype=int)),
    )
    for step in range(steps):
        room, on = (
            a * room + (1 - a) * (12 - 28 * on) + rng.normal(0, PAPER.noise_c, 500),
            (room > 0.25) | (on & (room >= -0.25)),
        )
        reports = Reports(is_heard := np.arange(500) < heard(step), room, on, rated_kw)
        census.step(10.0 * step, chains, reports)
        meter_filter.predict(
            10.0 * step, Drawn(1.0 * on * is_heard, is_heard, nobody, 0.0, 0 * room), NOISE
        )
        if meter is None:
            census.sample(reports)
        elif not np.isnan(reading_kw := meter(step, 5.6 * on.sum() + rng.normal(0, 6))):
            meter_filter.correct(reading_kw, 10.0 * step, census.weights_kw, NOISE)
        errors.append(
            (census.silent_kw + meter_filter.error_kw - rated_kw @ (on & ~is_heard)) / 2800
        )
    return np.abs(errors), meter_filter


def test_it_rides_through_missing_readings_and_outliers():
    def meter(step, true_kw):
        return np.nan if step % 20 > 16 else true_kw + 900 * (step % 20 == 5)

    errors, last = follow(meter, other_load_kw=0)
    assert errors.max() < 0.025
    assert not last.misfit


def test_other_loads_are_told_apart_once_devices_have_reported():
    errors, last = follow(
        lambda _, true_kw: true_kw + 400, heard=lambda step: 500 * (step < 100), steps=130
    )
    assert last.other_kw == pytest.approx(400, abs=20)
    assert errors.max() < 0.015


def test_without_a_meter_more_reports_give_a_better_estimate():
    errors = [follow(None, heard=lambda _, n=n: n)[0].mean() for n in (0, 400, 500)]
    assert errors[0] > errors[1] > errors[2] == pytest.approx(0)


def test_a_wrong_model_is_noticed():
    assert follow(lambda _, true_kw: 1.6 * true_kw + 200 * np.sin(_ / 2), other_load_kw=0)[1].misfit
