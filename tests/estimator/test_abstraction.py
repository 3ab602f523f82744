"""Against Soudjani and Abate (2015), and a plain simulation of their equations 1 and 2."""

import numpy as np
import pytest
from scipy import sparse

from estimator.abstraction import Abstraction, Grid, LoadModel, process_noise
from estimator.kalman import ConditionalKalmanFilter


def paper(noise, band_bins, half_bins):
    model = LoadModel(12.0, 28.0, 72000.0, noise * np.sqrt(10), 10.0)
    return Abstraction(model, Grid(0.25, band_bins, half_bins))


def on_shares(noise, devices, steps, seed=0):
    rng, a = np.random.default_rng(seed), np.exp(-10 / 72000)
    room, on = np.full(devices, 20.0), np.arange(devices) % 2 == 0
    for _ in range(steps):
        following = (room > 20.25) | (on & (room >= 19.75))
        room = a * room + (1 - a) * (32 - 28 * on) + rng.normal(0, noise * np.sqrt(10), devices)
        on = following
        yield on.mean()


@pytest.mark.parametrize(
    ("noise", "band_bins", "half_bins", "states", "published"),
    [(0.01, 7, 35, 144, 0.0044), (0.001, 70, 350, 1404, 0.0037)],
)
def test_the_chain_follows_25000_devices_for_ten_hours(
    noise, band_bins, half_bins, states, published
):
    chain = paper(noise, band_bins, half_bins)
    step = sparse.csr_array(chain.transition().T)
    share = np.zeros(states)
    # Every room starts at its set-point, which is the edge between two bins.
    share[np.tile(np.abs(chain.grid.centres_c) < chain.grid.width_c, 2)] = 0.25
    errors = []
    for simulated in on_shares(noise, 25_000, 3600):
        share = step @ share
        errors.append(share @ chain.running - simulated)
    rms = np.sqrt(np.mean(np.square(errors)))
    print(rms)
    assert rms < 1.15 * published


def test_the_error_bound_of_corollary_2():
    chain = paper(0.01, 70, 350)
    assert chain.error_bound(2) == pytest.approx(0.0901, abs=5e-5)
    assert chain.error_bound(2) * np.sqrt(2 * np.pi) == pytest.approx(0.226, abs=5e-4)
    assert chain.error_bound(20) > 1


@pytest.mark.parametrize("offset", [-8, 0, 8])
def test_transitions_are_probabilities(offset):
    transition = paper(0.01, 8, 40).transition(offset)
    assert transition.min() >= 0
    np.testing.assert_allclose(transition.sum(axis=1), 1)


def test_the_stationary_on_share_balances_the_heat():
    chain = paper(0.01, 8, 40)
    assert chain.stationary() @ chain.running == pytest.approx(12 / 28, abs=0.006)


def test_process_noise_is_the_covariance_of_a_finite_fleet():
    rng, transition = (
        np.random.default_rng(0),
        np.array([[0.7, 0.3, 0], [0.2, 0.5, 0.3], [0, 0.4, 0.6]]),
    )
    counts = np.array([50, 30, 20])
    after = sum(rng.multinomial(n, row, 200_000) for n, row in zip(counts, transition, strict=True))
    expected = np.cov(after.T / 100)
    np.testing.assert_allclose(process_noise(transition, counts / 100, 100), expected, atol=2e-5)


def test_the_filter_beats_its_meter_and_stays_on_the_simplex():
    chain, rng = paper(0.01, 8, 40), np.random.default_rng(1)
    kalman, errors = ConditionalKalmanFilter(chain.stationary(), 500), []
    for share in on_shares(0.01, 500, 400):
        kalman.predict(chain.transition())
        kalman.update(share + rng.normal(0, 0.02), 0.02)
        errors.append(kalman.on_share - share)
        assert kalman.distribution.min() >= 0
        assert kalman.distribution.sum() == pytest.approx(1)
    assert np.std(errors[100:]) < 0.6 * 0.02
