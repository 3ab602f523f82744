import math

import numpy as np
import pytest

from controller.inputs.synthetic import synthetic_signal
from controller.reporting.scoring.scores import score
from controller.reporting.scoring.tracking import Tracking

SIGNAL = synthetic_signal().values[:1800:5]


def late(samples):
    return synthetic_signal().values[np.arange(0, 1800, 5) - 5 * samples]


@pytest.mark.parametrize("samples", [0, 1])
def test_a_perfect_response_scores_one_even_ten_seconds_late(samples):
    scores = score(SIGNAL, late(samples), 1.0)
    assert (scores.three_part, scores.precision) == pytest.approx((1, 1), abs=1e-3)


def test_the_precision_on_time_forgives_nothing():
    error, size = np.abs(late(1) - SIGNAL)[:180].mean(), np.abs(SIGNAL[:180]).mean()
    on_time = score(SIGNAL[:180], late(1)[:180], 1.0).precision_on_time
    assert on_time == pytest.approx(1 - error / (0.5 * size + 0.5))
    assert on_time < 0.99


def test_a_failed_period_is_counted_although_the_pool_passes():
    signal = np.tile(SIGNAL, 2)
    response = np.where(np.arange(720) < 180, 0.0, signal)
    tracking = Tracking(0.0, 10.0 * np.arange(720), signal, response, np.ones(720))
    assert [row["passed"] for row in tracking.periods()] == [False, True, True, True]
    assert tracking.figures()["periods_passed_share"] == 0.75
    assert tracking.figures()["score_precision"] > 0.75


def test_half_the_response_by_hand():
    scores = score(40 * SIGNAL[:180], 20 * SIGNAL[:180], 40.0)
    size = np.abs(SIGNAL[:180]).mean()
    assert scores.three_part == pytest.approx((1 + 1 + 0.5) / 3, abs=1e-3)
    assert scores.precision == pytest.approx(1 - 0.5 * size / (0.5 * size + 0.5), abs=1e-3)


def test_a_minutes_delay_costs_a_sixth_of_the_delay_score():
    noise = np.random.default_rng(0).uniform(-1, 1, 366)
    scores = score(noise[6:], noise[:-6], 1.0)
    assert (scores.correlation_part, scores.delay_part) == pytest.approx((1, 250 / 300))


@pytest.mark.parametrize("signal", [SIGNAL, np.ones(360)])
def test_an_idle_fleet_fails(signal):
    scores = score(signal, np.zeros(360), 1.0)
    assert max(scores.three_part, scores.precision) < 0.75


def test_a_flat_signal_is_judged_by_slopes():
    assert score(np.ones(30), 1 + 0.02 * np.arange(30), 1.0).correlation_part == pytest.approx(0.98)


def test_unknown_samples_are_left_out_and_never_count_as_zero():
    response = SIGNAL.copy()
    response[100:160] = np.nan
    assert score(SIGNAL, response, 1.0).three_part == pytest.approx(1)
    assert math.isnan(score(SIGNAL, response * np.nan, 1.0).precision)
