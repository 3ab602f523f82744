"""Each method against itself without its own part, on the case that it is meant for."""

import numpy as np
import pytest

from controller.config.cautions import cautions
from controller.service.runner import simulate
from estimator.meter.kalman import ConditionalKalmanFilter
from planner.convex import strategy as convex
from planner.convex.problem import Plan
from planner.strategies import priority_stack, semi_markov
from planner.strategies.selection import Stack
from tests.support.dry import errors_kw, example
from tests.support.sites import make_site


def sizes(short, full):
    """The full size makes the manual's figure, on another seed."""
    long, slow = pytest.mark.long, pytest.mark.slow
    cases = [pytest.param(short, 0, marks=long), pytest.param(full, 11, marks=slow)]
    return pytest.mark.parametrize(("duration_s", "seed"), cases)


def stepped(folder, duration_s, seed, strategy, **policy):
    """The first paper's case: the RMS error, as a share of the baseline."""
    site = example(folder, "paper-one-step.toml", control={"strategy": strategy}, policy=policy)
    summary = simulate(site, duration_s, seed=seed)
    return summary["rmse_kw"] / summary["baseline_kw"]


def agents(folder, duration_s, seed, strategy, **policy):
    """2,000 of the convex paper's houses, on a wave of 40 % and half an hour."""
    wave = 0.4 * np.sin(2 * np.pi * np.arange(duration_s // 10 + 1) / 180)
    np.savetxt(folder / "wave.txt", 4400 * (1 + wave))
    site = example(
        folder,
        "paper-convex.toml",
        control={"strategy": strategy},
        simulation={"devices": 2000},
        reference={"file": "wave.txt", "step": 10},
        policy=policy,
    )
    summary = simulate(site, duration_s, seed=seed)
    assert summary["short_cycles"] == 0
    return summary["rmse_kw"] / 4400


@sizes(900, 7190)
def test_the_filter(tmp_path, monkeypatch, duration_s, seed):
    whole = stepped(tmp_path, duration_s, seed, "one-step")
    monkeypatch.setattr(ConditionalKalmanFilter, "update", lambda *_: None)
    print("FIGURE", whole, without := stepped(tmp_path, duration_s, seed, "one-step"))
    assert whole < 0.6 * without


@sizes(1200, 7190)
@pytest.mark.parametrize("bins", [4, 1])
def test_the_horizon(tmp_path, duration_s, seed, bins):
    errors = [
        stepped(tmp_path, duration_s, seed, "smpc", smpc_steps=steps, max_move_bins=bins)
        for steps in (30, 1, 3)[: 2 + bool(seed)]
    ]
    print("FIGURE", errors)
    assert errors[0] <= 0.7 * errors[1]


@sizes(1800, 7200)
@pytest.mark.parametrize("feedback", [True, False])
def test_the_convex_plan(tmp_path, monkeypatch, duration_s, seed, feedback):
    def no_plan(problem, *_):
        switch = np.zeros((1, *problem.models[0].up.shape))
        return Plan(switch, problem.wanted, 0.0, 0.0, 0 * problem.wanted)

    whole = agents(tmp_path, duration_s, seed, "convex-policy", feedback=feedback)
    monkeypatch.setattr(convex, "solve_dual", no_plan)
    without = agents(tmp_path, duration_s, seed, "convex-policy", feedback=feedback)
    print("FIGURE", whole, without)
    assert whole < (0.95 if feedback else 0.3) * without


@sizes(1800, 7200)
def test_the_switching_rates_feedback(tmp_path, duration_s, seed):
    whole, without = (
        agents(tmp_path, duration_s, seed, "switching-rate", feedback=has_feedback)
        for has_feedback in (True, False)
    )
    print("FIGURE", whole, without)
    assert whole < 0.3 * without


@sizes(3600, 6 * 3600)
def test_the_semi_markov_duties(tmp_path, monkeypatch, duration_s, seed):
    def error_share():
        errors, summary = errors_kw(site, duration_s, 1800, seed)
        return np.sqrt(np.mean(errors**2)) / summary["baseline_kw"]

    np.savetxt(tmp_path / "targets.txt", np.resize([0.8, -0.9, -0.3, 0.5], 13))
    site = make_site(
        tmp_path,
        control={"strategy": "semi-markov", "warmup": "30m", "period": "20s", "handback": 0},
        limits={"comfort_band": 2.5, "min_on": "3m", "min_off": "3m"},
        reference={"file": "targets.txt", "step": "30m", "capacity": "25%"},
        simulation={"devices": 1000, "plant": "zhao-zhang-cheng", "agents": 1},
    )
    whole = error_share()
    monkeypatch.setattr(semi_markov, "probabilities", lambda duty, _: (0 * duty, 0 * duty))
    print("FIGURE", whole, without := error_share())
    assert not cautions(site)
    assert whole < 0.3 * without


@sizes(900, 2400)
def test_the_order_of_the_stack(tmp_path, monkeypatch, duration_s, seed):
    def shuffled(*facts):
        stack = ordered(*facts)
        order = random.permutation(stack.rows.size)
        return Stack(stack.rows[order], stack.power_kw[order], stack.cost_kw)

    ordered, random = priority_stack._stack, np.random.default_rng(seed)
    site = example(tmp_path, "regulation.toml")
    whole = simulate(site, duration_s, seed=seed)
    monkeypatch.setattr(priority_stack, "_stack", shuffled)
    without = simulate(site, duration_s, seed=seed)
    for key in ("score_precision", "writes_per_device_hour", "starts_per_device_hour"):
        print("FIGURE", key, whole[key], without[key])
    assert whole["starts_per_device_hour"] < 0.95 * without["starts_per_device_hour"]


@pytest.mark.parametrize("strategy", ["semi-markov", "one-step"])
def test_a_strategy_that_cannot_follow_a_signal_says_so(tmp_path, strategy):
    (caution,) = cautions(example(tmp_path, "regulation.toml", control={"strategy": strategy}))
    assert caution.startswith(strategy)
    assert not cautions(example(tmp_path, "paper-one-step.toml"))
    (caution,) = cautions(example(tmp_path, "paper-one-step.toml", limits={"writes_per_hour": 20}))
    assert "200 writes" in caution
