import itertools

import numpy as np
import pytest

from controller.service.runner import simulate
from estimator.markov.abstraction import Abstraction, Grid, LoadModel
from estimator.meter.population import Cluster, Population
from planner.smpc.costs import Objective, sequence_costs
from planner.smpc.reference import theorem_6
from planner.smpc.search import best_offsets
from tests.support.dry import example
from tests.support.sites import make_site

CHAIN = Abstraction(LoadModel(12.0, 28.0, 72000.0, 0.01 * np.sqrt(10), 10.0), Grid(0.25, 8, 40))
COUNTS = np.random.default_rng(0).multinomial(500, CHAIN.stationary()).astype(float)
OUTPUT, TERMINAL = 5.6 * CHAIN.running, np.tile(CHAIN.grid.centres_c, 2) ** 2
POPULATION = Population(0.0, [Cluster(CHAIN, COUNTS, 5.6)], np.zeros(500, int), 0.0, 0, 0, 0, False)


def test_theorem_6_agrees_with_monte_carlo():
    rng, steps = np.random.default_rng(1), [CHAIN.transition(offset) for offset in (0, 1, 0)]
    targets = np.full(3, COUNTS @ OUTPUT)
    counts, costs = np.tile(COUNTS.astype(int), (3000, 1)), 0
    for step, target in zip(steps, targets, strict=True):
        rows = step / step.sum(axis=1, keepdims=True)
        counts = sum(
            rng.multinomial(counts[:, i], rows[i]) for i in np.flatnonzero(counts.any(axis=0))
        )
        costs += (counts @ OUTPUT - target) ** 2
    costs += counts @ TERMINAL
    expected = theorem_6(steps, OUTPUT, COUNTS, targets, TERMINAL)
    assert costs.mean() == pytest.approx(expected, abs=4 * costs.std() / np.sqrt(3000))


@pytest.mark.parametrize(("start", "moves", "horizon"), [(0, (0, -1, 1), 5), (7, (0, -2, 1, 3), 3)])
def test_the_batched_search_scores_every_sequence_as_enumeration_does(start, moves, horizon):
    targets = np.random.default_rng(start).uniform(1020, 1380, horizon)
    matrices, plain = {k: CHAIN.transition(k) for k in range(-8, 9)}, []
    for sequence in itertools.product(moves, repeat=horizon):
        steps = [matrices.get(k) for k in start + np.cumsum(sequence)]
        allowed = all(step is not None for step in steps)
        plain.append(theorem_6(steps, OUTPUT, COUNTS, targets, TERMINAL) if allowed else np.inf)
    _, costs = sequence_costs(POPULATION, start, moves, Objective(targets, terminal=TERMINAL))
    np.testing.assert_allclose(costs, plain)


@pytest.mark.parametrize("seed", range(8))
def test_the_pruned_search_is_near_the_best_of_all_sequences(seed):
    """Six steps, of which two are enumerated. The pruned ones leave the variance out."""
    rng, moves = np.random.default_rng(seed), (0, -1, 1, -2, 2)
    targets = np.repeat(rng.uniform(1020, 1380, 2), [cut := rng.integers(2, 5), 6 - cut])
    objective = Objective(targets, rng.normal(0, 1, 6), TERMINAL, 50.0, 10.0)
    start, prices = int(rng.integers(-6, 7)), 1200 * objective.prices.sum()
    offsets, costs = sequence_costs(POPULATION, start, moves, objective)
    chosen = (offsets == best_offsets(POPULATION, start, moves, objective, 2)).all(axis=1)
    assert costs[chosen] - prices <= 1.05 * (costs.min() - prices)


def test_a_long_horizon_cools_ahead_of_a_shed():
    objective = Objective(np.repeat([1200.0, 900.0], [15, 15]))
    offsets = best_offsets(POPULATION, 0, (0, -1, 1), objective, 3)
    assert offsets[:8].mean() < -1
    assert offsets[15:].min() > 0
    assert np.abs(np.diff(offsets, prepend=0)).max() <= 1


@pytest.mark.parametrize(
    ("objective", "first"),
    [
        (Objective(np.full(2, np.nan), prices=np.ones(2)), 1),
        (Objective(np.full(2, np.nan), prices=-np.ones(2)), -1),
        (Objective(np.full(2, 1500.0)), -1),
        (Objective(np.full(2, 1500.0), move_cost=1e9), 0),
    ],
)
def test_prices_and_the_cost_of_writes_steer_the_choice(objective, first):
    offsets, costs = sequence_costs(POPULATION, 0, (0, -1, 1), objective)
    assert offsets[costs.argmin(), 0] == first


@pytest.mark.long
@pytest.mark.parametrize("duration_s", [1800, pytest.param(None, marks=pytest.mark.slow)])
def test_smpc_tracks_the_papers_case(tmp_path, duration_s):
    summary = simulate(
        example(tmp_path, "paper-one-step.toml", control={"strategy": "smpc"}), duration_s
    )
    print(summary)
    assert summary["rmse_kw"] / summary["baseline_kw"] < 0.015


@pytest.mark.long
def test_smpc_follows_regulation_on_clustered_stock_thermostats_that_heat(tmp_path):
    site = make_site(
        tmp_path,
        control={"strategy": "smpc", "warmup": "6m"},
        reference={"synthetic": True, "capacity": "15%"},
        model={"clusters": 2},
        weather={"outdoor_c": 5},
        simulation={"devices": 1000, "locks": False, "load": "heating"},
    )
    summary = simulate(site, 600)
    assert min(summary["score_three_part"], summary["score_precision"]) >= 0.75
    assert summary["short_cycles"] == 0
