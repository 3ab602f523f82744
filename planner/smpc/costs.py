"""The cost of every sequence of set-point moves, by Theorem 6 of Soudjani and Abate (2015).

Devices move independently, so if p holds each state's probability of running at some later step,
then the number running has the mean x·p and the variance x·p(1 - p), for counts x. The vectors p of
all sequences are built backward, in batches, and sequences that end alike share that work.
"""

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np

from device_drivers.types import Floats, Ints
from estimator.markov.abstraction import Abstraction
from estimator.meter.population import Cluster, Population


@dataclass(frozen=True)
class Objective:
    """`targets_kw` has one entry for each step of the horizon, NaN for none.

    `prices` are per kW and step, `terminal` is κ for each state, and the two write costs are for
    each bin of a move and for each bin that the offset is away from zero.
    """

    targets_kw: Floats
    prices: Floats | None = None
    terminal: Floats | None = None
    move_cost: float = 0.0
    offset_cost: float = 0.0


class _Tails:
    """For one chain: the expectation of `final` from each state, for each sequence of moves."""

    def __init__(self, chain: Abstraction, moves: tuple[int, ...], final: Floats) -> None:
        self._chain, self._moves = chain, moves
        self._final = final[None]
        self._known: dict[tuple[int, int], Floats] = {}

    def of(self, offset: int, steps: int) -> Floats:
        """Shape (moves ** steps, 2n), from `offset`, with the first move varying slowest."""
        return np.concatenate([self._decided(offset + move, steps - 1) for move in self._moves])

    def _decided(self, offset: int, steps: int) -> Floats:
        """The same with `offset` in force for one step first."""
        if (offset, steps) not in self._known:
            later = self.of(offset, steps) if steps else self._final
            self._known[offset, steps] = self._chain.expect(later, offset)
        return self._known[offset, steps]


def _terminal_costs(
    cluster: Cluster, offset: int, moves: tuple[int, ...], horizon: int, terminal: Floats
) -> Floats:
    """κ·X(T) is linear, so the counts go forward to the middle of the tree to meet κ's tails."""
    grid, drift = cluster.chain.grid, cluster.chain.drift
    counts, offsets = cluster.counts[None], [offset]
    for _ in range(horizon // 2):
        offsets = [offset + move for offset in offsets for move in moves]
        runs, counts = (
            np.array(list(map(grid.runs_next, offsets))),
            counts.repeat(len(moves), axis=0),
        )
        counts = np.hstack([(counts * ~runs) @ drift, (counts * runs) @ drift])
    tails = _Tails(cluster.chain, moves, terminal)
    rests = {offset: tails.of(offset, horizon - horizon // 2) for offset in set(offsets)}
    return np.concatenate([rests[offset] @ x for offset, x in zip(offsets, counts, strict=True)])


@functools.cache
def _sequences(moves: tuple[int, ...], horizon: int) -> Ints:
    return np.array(list(itertools.product(moves, repeat=horizon)))


def sequence_costs(
    population: Population, offset: int, moves: tuple[int, ...], objective: Objective
) -> tuple[Ints, Floats]:
    """Every sequence of offsets, in bins, from `offset` on, and its cost."""
    horizon, width = objective.targets_kw.size, len(moves)
    steps = _sequences(moves, horizon)
    offsets = offset + steps.cumsum(axis=1)
    costs = (objective.move_cost * np.abs(steps) + objective.offset_cost * np.abs(offsets)).sum(
        axis=1
    )
    costs[np.abs(offsets).max(axis=1) > population.grid.band_bins] = np.inf
    tails = [_Tails(cluster.chain, moves, cluster.chain.running) for cluster in population.clusters]
    running_costs = np.zeros(1)
    for step, target_kw in enumerate(objective.targets_kw.tolist(), 1):
        mean_kw, variance = np.full(width**step, population.other_kw), np.zeros(width**step)
        for cluster, tail in zip(population.clusters, tails, strict=True):
            each = tail.of(offset, step)
            mean, squares = each @ cluster.counts, np.square(each, out=each) @ cluster.counts
            mean_kw += cluster.device_kw * mean
            variance += cluster.device_kw**2 * (mean - squares)
        running_costs = running_costs.repeat(width)
        if not math.isnan(target_kw):
            running_costs += (mean_kw - target_kw) ** 2 + variance
        if objective.prices is not None:
            running_costs += objective.prices[step - 1] * mean_kw
    if objective.terminal is not None:
        for cluster in population.clusters:
            assert objective.terminal is not None
            costs += _terminal_costs(cluster, offset, moves, horizon, objective.terminal)
    return offsets, costs + running_costs
