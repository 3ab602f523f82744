"""Steps, gains and phases, against a first-order system with a dead time."""

import numpy as np
import pytest
from scipy import signal

from controller.experiments.plan import Trial
from controller.experiments.waves import tones, wave_of
from controller.reporting.experiments.frequency import from_sequence, from_sines
from controller.reporting.experiments.steps import measure_step

GAIN, LAG_S, DEAD_S = 0.8, 40.0, 10


def answer_to(wave):
    """Sampled every second, with noise and a drift."""
    _, output, _ = signal.lsim(([GAIN], [LAG_S, 1]), wave.values, wave.times_s)
    noise = np.random.default_rng(0).normal(0, 0.05, output.size)
    return np.append(np.zeros(DEAD_S), output[:-DEAD_S]) + noise + 3 + 1e-4 * wave.times_s


def expected_at(period_s):
    s = 2j * np.pi / period_s
    return GAIN * np.exp(-s * DEAD_S) / (1 + s * LAG_S)


def test_a_sweep_finds_the_gain_and_phase():
    trial = Trial(name="a", duration="1h", sweep={"periods": [600, 240, 120], "kw": 1})
    wave = wave_of(trial, 0, 1.0)
    done = answer_to(wave)
    done[700:760] = np.nan
    points = from_sines(wave.times_s, wave.values, done, tones(trial))
    assert [point.period_s for point in points] == [600, 240, 120]
    for point in points:
        assert point.response == pytest.approx(expected_at(point.period_s), rel=0.03)
        assert point.coherence > 0.9


def test_a_binary_sequence_finds_them_too():
    trial = Trial(name="a", duration=255 * 60, binary={"hold": 60, "kw": 1})
    wave = wave_of(trial, 3, 1.0)
    assert set(wave.values) == {-1, 1}
    assert abs(wave.values.mean()) < 0.01
    assert not np.array_equal(wave.values, wave_of(trial, 4, 1.0).values)
    points = from_sequence(wave.times_s, wave.values, answer_to(wave), 1.0, 60, trial.duration)
    errors = [abs(point.response / expected_at(point.period_s) - 1) for point in points]
    assert len(points) > 20
    assert np.median(errors) < 0.03


TIMES_S = np.arange(-30.0, 120.0)


def test_a_slow_step_has_its_delay_and_rise_time():
    """With a lag of 10 s, 10 % takes 1.05 s and 90 % takes 23.03 s."""
    power_kw = 5 - 2 * (1 - np.exp(-np.maximum(TIMES_S - 7, 0) / 10))
    step = measure_step(TIMES_S, power_kw, TIMES_S, -1, 0.1)
    assert step.size_kw == pytest.approx(-2, rel=0.01)
    assert (step.delay_s, step.rise_s) == pytest.approx((8.05, 21.97), abs=1)


def test_neither_a_surge_nor_a_spike_counts():
    power_kw = 1.5 * (TIMES_S >= 12) + 6.0 * np.isin(TIMES_S, [3, 12, 13])
    step = measure_step(TIMES_S, power_kw, TIMES_S - 0.5, 1, 0.1)
    assert (step.size_kw, step.delay_s, step.rise_s, step.seen_s) == (1.5, 11, 0, 11.5)


def test_noise_a_gap_or_a_move_the_other_way_is_no_step():
    noise_kw, up_kw = np.random.default_rng(1).normal(5, 0.5, TIMES_S.size), 1.0 * (TIMES_S > 5)
    assert measure_step(TIMES_S, noise_kw, TIMES_S, 1, 0.01) is None
    assert measure_step(TIMES_S, up_kw, TIMES_S, -1, 0.1) is None
    assert measure_step(TIMES_S, np.where(TIMES_S > 0, up_kw, np.nan), TIMES_S, 1, 0.1) is None
