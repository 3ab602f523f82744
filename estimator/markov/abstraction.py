"""Thermostatic loads as a finite Markov chain: Soudjani and Abate (2015), sections II and III.

Temperatures are measured from the set-point and in the direction of demand, so that cooling and
heating share one model: a running unit always moves its room downward. A distribution has shape
(2n,): n bins for idle units, then n for running ones, with n = 2m + 2.
"""

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.special import ndtr

from device_drivers.types import Bools, Floats, Ints

_MOST_SAMPLED = 100
_NEGLIGIBLE = 1e-13
_REACH_SD = 8.0
_ROOT_2_PI = math.sqrt(2 * math.pi)


@dataclass(frozen=True)
class LoadModel:
    """Equation 1, for one load or, with arrays, for each of a mixed fleet.

    An idle room tends to `ambient_c` (θa - θs), a running one to `reach_c` (R·P) below that.
    `noise_c` (σ) is the standard deviation over one step.
    """

    ambient_c: float | Floats
    reach_c: float | Floats
    time_constant_s: float | Floats
    noise_c: float
    step_s: float

    def columns(self) -> tuple[Floats, Floats, Floats]:
        """Ambient, reach and the decay a over one step, each of shape (loads,)."""
        decay = np.exp(-self.step_s / np.asarray(self.time_constant_s))
        ambient, reach, decay = np.broadcast_arrays(
            *map(np.atleast_1d, (self.ambient_c, self.reach_c, decay))
        )
        return ambient, reach, decay

    def take(self, rows: Ints | Bools) -> "LoadModel":
        ambient_c, reach_c, decay = (column[rows] for column in self.columns())
        return replace(
            self, ambient_c=ambient_c, reach_c=reach_c, time_constant_s=-self.step_s / np.log(decay)
        )

    def sample(self, most: int = _MOST_SAMPLED) -> "LoadModel":
        """At most `most` loads, spread evenly from the quickest to the slowest."""
        _, reach_c, decay = self.columns()
        order = np.argsort(reach_c * (1 - decay))
        return self.take(
            order[((np.arange(most) + 0.5) * order.size / most).astype(int)]
            if order.size > most
            else order
        )

    def next_mean_c(self, room_c: Floats, running: Floats) -> Floats:
        """Shape (loads, states)."""
        ambient_c, reach_c, decay = (column[:, None] for column in self.columns())
        return decay * room_c + (1 - decay) * (ambient_c - running * reach_c)


@dataclass(frozen=True)
class Grid:
    """Equation 4: `band_bins` (l) bins from the set-point to a switching point, `half_bins` (m)
    to the end of the grid, and one unbounded bin beyond each end."""

    hysteresis_c: float
    band_bins: int = 8
    half_bins: int = 40

    def __post_init__(self) -> None:
        if not 0 < 2 * self.band_bins <= self.half_bins:
            raise ValueError("half_bins must be at least twice band_bins, to leave room to move")

    @staticmethod
    def suited_to(model: LoadModel, hysteresis_c: float) -> "Grid":
        """Bins no wider than the noise of one step, which resolves the jumps between them, and a
        grid that holds every offset and the noise's tails beyond it."""
        band_bins = min(max(math.ceil(hysteresis_c / model.noise_c), 8), 70)
        ambient_c, reach_c, decay = model.columns()
        drift_c = float(
            np.median((1 - decay) * np.minimum(ambient_c, reach_c - ambient_c).clip(0.1))
        )
        tail_c = min(3 * model.noise_c**2 / (2 * drift_c), 3 * hysteresis_c)
        return Grid(hysteresis_c, band_bins, math.ceil(band_bins * (2 + tail_c / hysteresis_c)))

    @property
    def width_c(self) -> float:
        return self.hysteresis_c / self.band_bins

    @property
    def bins(self) -> int:
        return 2 * self.half_bins + 2

    @cached_property
    def centres_c(self) -> Floats:
        return (np.arange(self.bins) - self.half_bins - 0.5) * self.width_c

    @cached_property
    def edges_c(self) -> Floats:
        inner = np.arange(-self.half_bins, self.half_bins + 1) * self.width_c
        return np.concatenate([[-np.inf], inner, [np.inf]])

    def runs_next(self, offset_bins: int) -> Bools:
        """Equation 2 for every state, with the set-point moved by whole bins."""
        return self._last_offset_to_run >= offset_bins

    @cached_property
    def _last_offset_to_run(self) -> Ints:
        lower_edges = np.arange(self.bins) - self.half_bins - 1
        return np.concatenate([lower_edges - self.band_bins, lower_edges + self.band_bins])

    def states_of(self, room_c: Floats, running: Bools) -> Ints:
        return np.searchsorted(self.edges_c[1:-1], room_c, side="right") + self.bins * running


def _spread(means_c: Floats, noise_c: float, grid: Grid) -> Floats:
    """Each bin's mass under normal distributions, as a mean over the rows of `means_c`.

    Only the bins within reach of a mean are worked out; the tails go to the outermost of those.
    """
    reach = min(2 * math.ceil(_REACH_SD * noise_c / grid.width_c) + 1, grid.bins)
    first = (np.searchsorted(grid.edges_c, means_c) - 1 - reach // 2).clip(0, grid.bins - reach)
    states, total = np.arange(means_c.shape[1])[:, None], np.zeros((means_c.shape[1], grid.bins))
    for load_c, load_first in zip(means_c, first, strict=True):
        bins = load_first[:, None] + np.arange(reach)
        below = ndtr((grid.edges_c[bins[:, 1:]] - load_c[:, None]) / noise_c)
        total[states, bins] += np.diff(below, prepend=0.0, append=1.0)
    return total / len(means_c)


class Abstraction:
    """The chain for any offset of the set-point. That of a mixed fleet is the mean of its loads'
    chains (Theorem 4)."""

    def __init__(self, model: LoadModel, grid: Grid) -> None:
        self.model, self.grid = model, grid
        self._blocks: dict[int, list[tuple[slice, slice, Floats]]] = {}
        self.running = np.repeat([0.0, 1.0], grid.bins)
        means_c = model.sample().next_mean_c(np.tile(grid.centres_c, 2), self.running)
        self.drift: Floats = _spread(means_c, model.noise_c, grid)
        """(2n, n): from a state to the next temperature's bin."""
        self.drift[self.drift < _NEGLIGIBLE] = 0.0  # Subnormal numbers slow every product down.

    def transition(self, offset_bins: int = 0) -> Floats:
        """P of equations 3 and 5, with rows that sum to one."""
        runs = self.grid.runs_next(offset_bins)[:, None]
        return np.hstack([self.drift * ~runs, self.drift * runs])

    def expect(self, values: Floats, offset_bins: int) -> Floats:
        """`values @ P.T` for rows of values. P is four banded blocks (equation 5), so only those
        are multiplied."""
        if offset_bins not in self._blocks:
            self._blocks[offset_bins] = self._blocks_of(offset_bins)
        result = np.empty(values.shape)
        for states, targets, block in self._blocks[offset_bins]:
            np.matmul(values[:, targets], block, out=result[:, states])
        return result

    def _blocks_of(self, offset_bins: int) -> list[tuple[slice, slice, Floats]]:
        runs, bins, blocks = self.grid.runs_next(offset_bins), self.grid.bins, []
        cuts = sorted({0, bins, 2 * bins, *(1 + np.flatnonzero(np.diff(runs))).tolist()})
        for start, stop in itertools.pairwise(cuts):
            low, high = np.flatnonzero(self.drift[start:stop].any(axis=0))[[0, -1]].tolist()
            block = np.ascontiguousarray(self.drift[start:stop, low : high + 1].T)
            first = bins * int(runs[start])
            blocks.append((slice(start, stop), slice(first + low, first + high + 1), block))
        return blocks

    @cached_property
    def reach(self) -> Ints:
        """For each four states, the first bin that they reach, and the one after the last."""
        reached = self.drift.reshape(-1, 4, self.grid.bins).sum(axis=1) > 0
        ends = reached.argmax(axis=1), self.grid.bins - reached[:, ::-1].argmax(axis=1)
        return np.column_stack(ends)

    def stationary(self) -> Floats:
        """The distribution of an undisturbed fleet."""
        balance = self.transition().T - np.eye(2 * self.grid.bins)
        balance[-1] = 1.0
        share = np.linalg.solve(balance, np.eye(len(balance))[-1]).clip(min=0.0)
        return np.asarray(share / share.sum(), dtype=np.float64)

    def error_bound(self, steps: int) -> float:
        """On the expected power after `steps`, as a share of the fleet's full power; above 1 it
        says nothing. Corollary 2 for the worst load, plus, for a mixed fleet, Theorem 5's term with
        the measured distance between matrices in place of its Lipschitz bound."""
        grid, noise_c = self.grid, self.model.noise_c
        ambient_c, reach_c, a = self.model.columns()
        span_c = 2 * grid.half_bins * grid.width_c
        reach = (a**steps * span_c + 2 * grid.hysteresis_c) / (1 - a**steps)
        gamma = (1 - a) / (2 * noise_c) * (reach - reach_c - np.abs(reach_c - 2 * ambient_c))
        gamma = gamma.clip(min=1e-9)
        epsilon = np.minimum(np.exp(-(gamma**2) / 2) / (gamma * _ROOT_2_PI), 1.0)
        per_step = (steps - 2) / 2 * epsilon + 2 * a * grid.width_c / (noise_c * _ROOT_2_PI)
        sample = self.model.sample()
        return (steps - 1) * float(per_step.max() + matrix_distances(sample, sample, grid).max())


def matrix_distances(first: LoadModel, second: LoadModel, grid: Grid) -> Floats:
    """‖P - P'‖∞ for each pair of loads (Remark 2), in the limit of fine bins.

    Rows are Gaussians of one width, and their means differ most at an end of the grid.
    """
    ends_c, running = np.tile(grid.centres_c[[0, -1]], 2), np.repeat([0.0, 1.0], 2)
    apart_c = first.next_mean_c(ends_c, running)[:, None] - second.next_mean_c(ends_c, running)
    return np.asarray(2 * (2 * ndtr(np.abs(apart_c).max(axis=2) / (2 * first.noise_c)) - 1))


def cluster_loads(model: LoadModel, grid: Grid, clusters: int) -> Ints:
    """A label from 0 for each load, so that loads with similar matrices share one."""
    sample = model.sample()
    distances = matrix_distances(sample, sample, grid)
    if clusters == 1 or not distances.any():
        return np.zeros(model.columns()[0].size, dtype=np.int64)
    tree = linkage(distances[np.triu_indices(len(distances), 1)], "ward")
    labels = fcluster(tree, clusters, "maxclust")[
        matrix_distances(model, sample, grid).argmin(axis=1)
    ]
    return np.unique(labels, return_inverse=True)[1]


def process_noise(transition: Floats, distribution: Floats, devices: int) -> Floats:
    """Σ(X) of equation 9: the covariance of the next distribution of a finite fleet."""
    spread = transition.T @ (distribution[:, None] * transition)
    return (np.diag(distribution @ transition) - spread) / devices
