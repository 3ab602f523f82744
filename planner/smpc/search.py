"""The best sequence of set-point moves over a horizon too long to enumerate.

The first steps are enumerated, with Theorem 6's variance. Later ones count only the mean, as
feedback will have answered their noise by then. There the tree is pruned as it grows: sequences
that have the same offset and have stored about the same heat have much the same future, so the
cheapest stands for them all. One that pre-cools at some cost thus lives until it pays.
"""

import math
from dataclasses import replace

import numpy as np

from device_drivers.types import Floats, Ints
from estimator.meter.population import Population
from planner.smpc.costs import Objective, sequence_costs

_LEVELS = 16
"""Of stored heat, for each offset."""
_CHEAPEST = 24
"""So many are kept whatever they have stored."""
_FAINT = 1e-12


def best_offsets(
    population: Population, offset: int, moves: tuple[int, ...], objective: Objective, exact: int
) -> Ints:
    """In bins, for each step. The first `exact` steps are enumerated."""
    horizon = objective.targets_kw.size
    if horizon <= exact:
        offsets, costs = sequence_costs(population, offset, moves, objective)
        return np.asarray(offsets[np.argmin(costs)])
    head = replace(objective, targets_kw=objective.targets_kw[:exact], terminal=None)
    paths, costs = sequence_costs(population, offset, moves, head)
    paths, costs = paths[np.isfinite(costs)], costs[np.isfinite(costs)]
    fleet, steps, used_kw = _Fleet(population), np.array(moves), np.zeros(costs.size)
    # Sequences that begin alike share a state.
    rows = np.zeros(costs.size, dtype=np.int64)
    for step in range(exact):
        used_kw += fleet.powers_kw()[rows, paths[:, step]]
        if step < exact - 1:
            branch = np.append(True, (np.diff(paths[:, : step + 1], axis=0) != 0).any(axis=1))
            fleet.advance(rows[branch], paths[branch, step])
            rows = branch.cumsum() - 1
    parents, ends = np.arange(costs.size), paths[:, -1]
    paths = paths[:, :-1]
    for step in range(exact, horizon + 1):
        kept = _survivors(costs, ends, used_kw)
        fleet.advance(rows[kept], ends[kept])
        paths = np.column_stack([paths[parents[kept]], ends[kept]])
        costs, used_kw = costs[kept], used_kw[kept]
        if step == horizon:
            break
        rows, move = np.nonzero(np.abs(paths[:, -1:] + steps) <= population.grid.band_bins)
        parents, ends = rows, paths[rows, -1] + steps[move]
        power_kw = fleet.powers_kw()[rows, ends]
        costs = costs[rows] + _step_costs(objective, step, power_kw, steps[move], ends)
        used_kw = used_kw[rows] + power_kw
    if objective.terminal is not None:
        costs = costs + sum(counts @ objective.terminal for counts in fleet.counts)
    return np.asarray(paths[np.argmin(costs)])


class _Fleet:
    """The expected counts under each sequence that is still alive, cluster by cluster."""

    def __init__(self, population: Population) -> None:
        band, self._population = population.grid.band_bins, population
        # In this order, an offset is its own index.
        offsets = [*range(band + 1), *range(-band, 0)]
        self._runs = np.array([population.grid.runs_next(offset) for offset in offsets], np.float32)
        self._drifts = [cluster.chain.drift.astype(np.float32) for cluster in population.clusters]
        self.counts = [cluster.counts[None].astype(np.float32) for cluster in population.clusters]

    def powers_kw(self) -> Floats:
        """In the next step, for each sequence and offset."""
        pairs = zip(self.counts, self._population.clusters, strict=True)
        running_kw = sum(cluster.device_kw * (counts @ self._runs.T) for counts, cluster in pairs)
        return np.asarray(running_kw + self._population.other_kw, dtype=float)

    def advance(self, rows: Ints, offsets: Ints) -> None:
        runs = self._runs[offsets]
        for k, drift in enumerate(self._drifts):
            counts = self.counts[k][rows] + np.float32(_FAINT)
            split = np.stack([counts * (1 - runs), counts * runs], axis=1)
            self.counts[k] = (split.reshape(-1, len(drift)) @ drift).reshape(counts.shape)


def _step_costs(
    objective: Objective, step: int, power_kw: Floats, moves: Ints, offsets: Ints
) -> Floats:
    costs = objective.move_cost * np.abs(moves) + objective.offset_cost * np.abs(offsets)
    if not math.isnan(target_kw := objective.targets_kw[step]):
        costs = costs + (power_kw - target_kw) ** 2
    if objective.prices is not None:
        costs = costs + objective.prices[step] * power_kw
    return np.asarray(costs)


def _survivors(costs: Floats, offsets: Ints, used_kw: Floats) -> Ints:
    order = np.argsort(costs)
    # The levels are finest around the cheapest sequence.
    apart = used_kw - used_kw[order[0]]
    apart = np.sign(apart) * np.sqrt(np.abs(apart))
    levels = np.rint(apart * _LEVELS / (np.ptp(apart) + 1e-9)).astype(np.int64)
    firsts = np.unique((offsets * 4 * _LEVELS + levels)[order], return_index=True)[1]
    return np.asarray(order[np.union1d(firsts, np.arange(min(_CHEAPEST, order.size)))])
