import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimator.flexibility import first_order_batteries
from planner import battery
from planner.schedule import Request, best_schedule

STEPS = 8


def fleet(rng, size=6):
    """Mixed houses, away from their set-points, in changing weather."""
    rated_kw = rng.uniform(2, 6, (size, 1)) * np.ones(STEPS)
    baseline_kw = rated_kw * rng.uniform(0.1, 0.8, (size, STEPS))
    houses = (rng.uniform(*ends, size) for ends in ((0.1, 0.9), (0.3, 2), (0.4, 1), (-0.3, 0.3)))
    return first_order_batteries(*houses, baseline_kw, rated_kw, 1800.0)


def extreme_profiles(batteries, rng):
    """A feasible profile for each battery, at one of its limits in every step."""
    (low, high), state, powers = batteries.tube_kwh(), batteries.start_kwh, []
    for k in range(STEPS):
        least = np.maximum(
            batteries.low_kw[:, k], (low[:, k] - batteries.keep * state) / batteries.hours
        )
        most = np.minimum(
            batteries.high_kw[:, k], (high[:, k] - batteries.keep * state) / batteries.hours
        )
        powers.append(most if rng.random() < 0.5 else least)
        state = batteries.keep * state + batteries.hours * powers[-1]
    return np.column_stack(powers)


def can_follow(batteries, powers_kw):
    state = batteries.start_kwh
    for k, power_kw in enumerate(powers_kw.T):
        state = batteries.keep * state + batteries.hours * power_kw
        spare = [power_kw - batteries.low_kw[:, k], batteries.high_kw[:, k] - power_kw]
        if (
            np.min([*spare, state - batteries.low_kwh[:, k], batteries.high_kwh[:, k] - state])
            < -1e-6
        ):
            return False
    return True


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.booleans())
def test_a_profile_in_the_sufficient_battery_splits_among_the_devices(seed, optimal):
    devices = fleet(rng := np.random.default_rng(seed))
    virtual = battery.sufficient_battery(devices, optimal=optimal)
    if not battery.can_hold_band(virtual.battery)[0]:
        assert not optimal  # Without optimizing, about one fleet in 100 gets an empty battery.
        return
    for _ in range(5):
        total_kw = extreme_profiles(virtual.battery, rng)[0]
        np.testing.assert_allclose(virtual.split(total_kw).sum(axis=0), total_kw, atol=1e-9)
        assert can_follow(devices, virtual.split(total_kw))


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.booleans())
def test_any_sum_of_device_profiles_is_in_the_necessary_battery(seed, optimal):
    devices = fleet(rng := np.random.default_rng(seed))
    outer = battery.necessary_battery(devices, optimal=optimal).battery
    for _ in range(5):
        assert can_follow(outer, extreme_profiles(devices, rng).sum(axis=0, keepdims=True))


def test_the_first_violation_is_named():
    one = np.ones(1)
    batteries = first_order_batteries(
        1e-6 * one, one, one, 0 * one, np.ones((1, 4)), np.full((1, 4), 3.0), 3600.0
    )
    assert battery.first_violation(batteries, np.array([0.5, -0.5, 0.5, -0.5])) is None
    assert battery.first_violation(batteries, np.full(4, -0.4)) == (2, "least energy")
    assert battery.first_violation(batteries, np.array([-1, 2.1, 0, 0])) == (1, "most power")
    assert battery.steady_shed_kw(batteries, 0, 4) == pytest.approx(0.25, rel=1e-4)


def schedule_for(**asked):
    sufficient = battery.sufficient_battery(fleet(np.random.default_rng(1), 40)).battery
    nothing = dict.fromkeys(
        ("price", "peak_kw", "shed_kw", "most_extra_kw"), np.full(STEPS, np.nan)
    )
    best = best_schedule(
        sufficient, Request(np.full(STEPS, 70.0), **nothing | asked, free=np.ones(STEPS, bool))
    )
    assert battery.first_violation(sufficient, best.change_kw * (1 - 1e-4)) is None
    return best


def test_a_schedule_buys_before_a_dear_hour_and_borrows_nothing():
    best = schedule_for(price=np.array([20.0, 20, 20, 200, 200, 20, 20, 20]))
    assert best.change_kw[2] > 0 > best.change_kw[3]
    assert best.energy_kwh[-1] > -1e-3


def test_a_schedule_says_by_how_much_it_falls_short():
    during = np.where(np.arange(STEPS) == 4, 1.0, np.nan)
    modest = schedule_for(shed_kw=10 * during, most_extra_kw=np.full(STEPS, 3.0))
    assert (modest.change_kw[4], modest.shortfall_kw.max()) == pytest.approx((-10, 0), abs=0.05)
    assert schedule_for(peak_kw=65 * during).change_kw[4] == pytest.approx(-5, abs=0.05)
    assert schedule_for(shed_kw=500 * during).shortfall_kw[4] > 400
