"""The one filter on the meter, with made-up fleets whose truth is known."""

import numpy as np
import pytest

from estimator.meter.filter import Drawn, MeterFilter
from estimator.meter.timing import InFlight, Timing
from estimator.meter.watch import MeterWatch

NONE = np.zeros(0)
NOTHING = InFlight(NONE, NONE, 10.0, NONE, NONE)
TRUE_KW = np.array([1.5, 5.2, 2.0, 3.5, 0.9, 4.4, 2.6, 1.5])
GUESS_KW = np.full(8, 2.6)


class Metered:
    """A filter and its timing, as the cycle joins them."""

    def __init__(self, rated_kw, doubt=0.5, inverter=False):
        self.everyone = np.ones(rated_kw.size, dtype=bool)
        self.filter = MeterFilter(rated_kw, doubt * self.everyone, inverter & self.everyone, None)
        self.timing = Timing(2.6)

    def step(self, now_s, share, meter_kw, timely=True, heard=True, response_kw=0.0):
        """Returns the estimate of the power at the meter."""
        meter_filter, timing, everyone = self.filter, self.timing, self.everyone
        timing.note_fleet(now_s, meter_filter.ratings_kw @ share, NOTHING)
        drawn = Drawn(share, heard & everyone, timely & everyone, 0.0, response_kw * everyone)
        meter_filter.predict(now_s, drawn, timing.noise)
        timing.note_reading(meter_kw, now_s, meter_filter.unrest)
        meter_filter.correct(meter_kw, now_s - timing.meter_lag_s, NONE, timing.noise)
        return meter_filter.ratings_kw @ share + meter_filter.error_kw + meter_filter.other_kw


@pytest.mark.parametrize("lag_cycles", [0, 2, 3])
def test_the_estimate_beats_a_noisy_lagging_meter(lag_cycles):
    rng, fleet = np.random.default_rng(0), Metered(np.full(400, 2.5), 0.1)
    running = (np.cumsum(rng.random((600, 400)) < 0.015, axis=0) + np.arange(400)) % 2 * 1.0
    true_kw = 2.5 * running.sum(axis=1) + 40
    errors = [
        fleet.step(2.0 * i, running[i], true_kw[i - lag_cycles] + rng.normal(0, 3)) - true_kw[i]
        for i in range(5, 600)
    ]
    assert np.sqrt(np.mean(np.square(errors[100:]))) < 1.8


def learned_kw(other_kw=lambda rng, now_s: 10.0, surge=0.0, units=8, together=1):
    """Half an hour of random switches, one in about every 20 s."""
    rng, fleet, running = np.random.default_rng(0), Metered(GUESS_KW), np.zeros(8, dtype=bool)
    for now_s in range(0, 1800, 2):
        before = running.copy()
        if rng.random() < 0.1:
            running[rng.choice(units, together, replace=False)] ^= True
        meter_kw = TRUE_KW @ (running + surge * (running & ~before)) + other_kw(rng, now_s)
        fleet.step(now_s, running * 1.0, meter_kw)
    return fleet.filter.ratings_kw, fleet.filter.ratings_sd_kw


@pytest.mark.parametrize("options", [{}, {"surge": 3.0}, {"together": 3}])
def test_each_units_power_is_found_from_a_guess(options):
    assert learned_kw(**options)[0] == pytest.approx(TRUE_KW, rel=0.03)


def test_noise_and_an_oven_on_the_same_meter_do_little_harm():
    power_kw, _ = learned_kw(lambda rng, now_s: 10 + rng.normal(0, 0.2) + 3.0 * (now_s // 170 % 2))
    assert power_kw == pytest.approx(TRUE_KW, abs=0.4)


def test_a_wild_meter_makes_the_ratings_no_worse_and_leaves_them_in_doubt():
    power_kw, sd_kw = learned_kw(lambda rng, now_s: rng.normal(500, 40))
    assert np.linalg.norm(power_kw - TRUE_KW) <= np.linalg.norm(GUESS_KW - TRUE_KW)
    assert sd_kw.min() > 1.0


def test_a_unit_that_never_switched_keeps_its_rating_and_its_doubt():
    power_kw, sd_kw = learned_kw(units=7)
    assert power_kw[7] == pytest.approx(2.6, abs=0.05)
    assert sd_kw[7] > 1.2
    assert sd_kw[:7].max() < 0.1


def test_a_unit_that_is_heard_late_keeps_its_rating():
    fleet = Metered(GUESS_KW[:1])
    for now_s in range(0, 200, 2):
        fleet.step(now_s, np.array([now_s >= 100]) * 1.0, 12.0, heard=now_s >= 100)
    assert fleet.filter.ratings_kw == pytest.approx(2.6, abs=0.1)


def test_each_inverters_gain_is_learned():
    rng, true, gains = np.random.default_rng(0), np.array([0.5, 0.8, 1.0, 1.3, 1.8]), np.ones(5)
    fleet = Metered(np.full(5, 5.0), inverter=True)
    for step in range(600):
        shifts = rng.integers(-1, 2, 5)
        meter_kw = 12.5 + true @ shifts + 7 + rng.normal(0, 0.3)
        fleet.step(40.0 * step, 0.5 + gains * shifts / 5, meter_kw, False, True, gains * shifts)
        gains *= fleet.filter.take_gains()[1]
    assert gains == pytest.approx(true, abs=0.15)


def test_the_covariance_outlasts_a_restart():
    before, after = Metered(GUESS_KW), Metered(GUESS_KW)
    for now_s in range(0, 400, 2):
        before.step(now_s, running := (np.arange(8) == now_s // 40) * 1.0, TRUE_KW @ running)
    after.filter.resume(before.filter.remember())
    assert after.filter.ratings_sd_kw == pytest.approx(before.filter.ratings_sd_kw, rel=1e-3)
    assert after.filter.ratings_sd_kw.max() < 1.0


def test_a_meter_is_frozen_only_if_units_switch_and_it_does_not_move():
    watch, unknown = MeterWatch(2.7), np.full(1, np.nan)
    assert not any(watch.lie(now_s, 100.0, unknown, 100.0, now_s) for now_s in range(0, 600, 2))
    lies = [watch.lie(now_s, 110.0, unknown, 100.0, now_s) for now_s in range(600, 660, 2)]
    assert "repeats one value" in lies[-1]
    assert not watch.lie(660, 110.0, unknown, 110.0, 660)


def lies_of(reading, seed=0):
    """Four hours of six units that are left alone."""
    rng, watch, running, lies = np.random.default_rng(seed), MeterWatch(2.5), np.zeros(6), []
    for now_s in range(0, 4 * 3600, 10):
        running = np.abs(running - (rng.random(6) < 0.015))
        meter_kw = reading(2.5 * running.sum(), now_s, rng) + rng.normal(0, 0.02)
        lies.append(watch.lie(now_s, 2.5 * running.sum(), 2.5 * running, meter_kw, now_s))
    return lies


@pytest.mark.parametrize(
    ("reading", "words"),
    [
        (lambda kw, now_s, rng: -kw, "invert"),
        (lambda kw, now_s, rng: -kw - 20 - rng.normal(0, 1), "invert"),
        (lambda kw, now_s, rng: 3 + rng.normal(0, 0.1), "circuit"),
        (lambda kw, now_s, rng: kw / 1000, "circuit"),
    ],
    ids=["reversed", "reversed among other loads", "another circuit", "kW taken for W"],
)
def test_a_meter_that_was_wrong_from_the_start_is_found_within_an_hour(reading, words):
    assert all(words in lie for lie in lies_of(reading)[360:])


def test_a_meter_that_is_put_right_is_trusted_again():
    lies = lies_of(lambda kw, now_s, rng: (kw + 4) * (-1 if 3600 <= now_s < 7200 else 1))
    assert np.flatnonzero(lies).tolist() == list(range(360, 720))


@pytest.mark.parametrize("seed", range(10))
def test_clouds_that_take_the_meter_through_zero_are_no_lie(seed):
    def under_clouds(kw, now_s, rng):
        return kw + 2 * (rng.random() < 0.3) - 10 * (np.sin(now_s / 130) > 0)

    assert not any(lies_of(under_clouds, seed))
