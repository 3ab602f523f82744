"""The fleet's distribution over the states of its Markov chains.

Devices that are heard are counted as they are believed to be. The filter carries the silent ones.
With no meter, those that are heard are its sample.
"""

import math
from dataclasses import dataclass

import numpy as np

from device_drivers.types import Bools, Floats, Ints
from estimator.markov.abstraction import Abstraction, Grid, LoadModel
from estimator.meter.kalman import ConditionalKalmanFilter

_MOST_STEPS_AT_ONCE = 6
_SAMPLE_MEMORY_STEPS = 30
"""The same devices are sampled in every step, so the samples are far from independent."""


@dataclass(frozen=True)
class Cluster:
    """`counts` is the number of its devices in each state, each drawing `device_kw` when on."""

    chain: Abstraction
    counts: Floats
    device_kw: float


@dataclass(frozen=True)
class Population:
    """The estimate at `time_s`. `labels` gives each device's cluster. `misfit` says that the
    innovations are too large or too one-sided for the model to be right."""

    time_s: float
    clusters: list[Cluster]
    labels: Ints
    other_kw: float
    on_share: float
    on_share_sd: float
    innovation: float
    misfit: bool

    @property
    def grid(self) -> Grid:
        return self.clusters[0].chain.grid

    @property
    def full_kw(self) -> float:
        return sum(float(cluster.counts.sum()) * cluster.device_kw for cluster in self.clusters)

    def power_kw(self, runs: Bools | Floats) -> float:
        """At the meter, if the states in `runs` run."""
        return self.other_kw + sum(float(c.counts @ runs) * c.device_kw for c in self.clusters)


@dataclass(frozen=True)
class Reports:
    """Per device: whether it is heard, its room and the share of its power that it draws if so, and
    that power. Commands reach a share of the others, `steered`. `offset_c` has been in force."""

    heard: Bools
    room_c: Floats
    running: Floats
    power_kw: Floats
    steered: float = 1.0
    offset_c: float = 0.0


@dataclass(frozen=True)
class Chains:
    """Each device's cluster, and each cluster's Markov chain."""

    labels: Ints
    of_clusters: list[Abstraction]

    @staticmethod
    def of(model: LoadModel, grid: Grid, labels: Ints) -> "Chains":
        """`model` has one load for each device."""
        members = (model.take(labels == k) for k in range(labels.max() + 1))
        return Chains(labels, [Abstraction(models, grid) for models in members])


class Census:
    """Counts the heard devices in each state, and leaves the silent ones to the filter. After a
    `step`, `counted` has the heard ones, and `weights_kw` what a device in each state draws."""

    def __init__(self, grid: Grid, kalman: ConditionalKalmanFilter) -> None:
        self.grid, self._kalman = grid, kalman
        self.time_s, self._switched_share = -math.inf, 0.0
        self.counted, self.device_kw, self.weights_kw = np.zeros((1, 0)), np.zeros(0), np.zeros(0)
        self._labels, self._states = np.zeros((2, 0), dtype=np.int64)
        self._heard = np.zeros(0, dtype=bool)

    @property
    def silent_kw(self) -> float:
        kalman = self._kalman
        return float(kalman.mean[kalman.plain :] @ self.weights_kw) if kalman.has_counts else 0.0

    def note_switched(self, share: float) -> None:
        """We started this share of the fleet, or stopped it if negative."""
        self._switched_share += share

    def is_due(self, now_s: float, model: Chains) -> bool:
        """Whether a step of the Markov chains has passed since the last one."""
        return now_s - self.time_s >= 0.95 * model.of_clusters[0].model.step_s

    def step(self, now_s: float, model: Chains, reports: Reports) -> None:
        """Count the devices that are heard. If it `is_due`, the silent ones move on too."""
        kalman, labels, chains, heard = self._kalman, model.labels, model.of_clusters, reports.heard
        sizes, share = np.bincount(labels), np.where(heard, reports.running, 0.0)
        idle = self.grid.states_of(np.nan_to_num(reports.room_c), np.zeros(heard.size, dtype=bool))
        self.counted = self._tally(labels, idle, heard - share)
        self.counted += self._tally(labels, idle + self.grid.bins, share)
        self.device_kw = np.bincount(labels, reports.power_kw) / sizes
        self.weights_kw = np.outer(self.device_kw, chains[0].running).ravel()
        silent = np.bincount(labels, ~heard, sizes.size).astype(float)
        if heard.all():
            if kalman.has_counts:
                kalman.count(None)
        elif not np.array_equal(labels, self._labels):
            kalman.count(
                np.array([n * c.stationary() for n, c in zip(silent, chains, strict=True)])
            )
        else:
            self._follow_silence(labels, heard, silent)
            if self.is_due(now_s, model):
                self._predict(chains, now_s, reports)
        if self.is_due(now_s, model):
            self.time_s, self._switched_share = now_s, 0.0
        self._labels, self._heard = labels, heard
        self._states = idle + self.grid.bins * (share > 0.5)

    def sample(self, reports: Reports) -> None:
        """With no meter: the silent devices run about as much as those that are heard."""
        kalman, heard, silent = self._kalman, int(reports.heard.sum()), int((~reports.heard).sum())
        if heard and silent:
            row = np.append(np.zeros(kalman.plain), (self.weights_kw > 0) / silent)
            spread, noise = kalman.covariance @ row, 0.25 * (1 / heard + 1 / silent)
            surprise = float(reports.running[reports.heard].mean() - row @ kalman.mean)
            kalman.update(surprise, spread, float(row @ spread) + noise * _SAMPLE_MEMORY_STEPS)

    def clusters(self, model: Chains) -> list[Cluster]:
        counts = self.counted + self._kalman.counts if self._kalman.has_counts else self.counted
        parts = zip(model.of_clusters, counts, self.device_kw.tolist(), strict=True)
        return [Cluster(*part) for part in parts]

    def _tally(self, labels: Ints, states: Ints, weights: Bools | Floats) -> Floats:
        width, clusters = 2 * self.grid.bins, int(labels.max()) + 1
        flat = np.bincount(labels * width + states, weights, clusters * width)
        return flat.reshape(clusters, width).astype(float)

    def _follow_silence(self, labels: Ints, heard: Bools, silent: Floats) -> None:
        """A device that falls silent enters the filter in the state last heard of."""
        kalman = self._kalman
        if not kalman.has_counts:
            kalman.count(np.zeros(self.counted.shape))
        if not np.array_equal(heard, self._heard):
            joined = self._tally(labels, self._states, self._heard & ~heard)
            stayed = (silent - joined.sum(axis=1)).clip(min=0.0)
            kalman.change_members(joined, stayed / kalman.counts.sum(axis=1).clip(min=1e-9))

    def _predict(self, chains: list[Abstraction], now_s: float, reports: Reports) -> None:
        kalman, steered = self._kalman, reports.steered
        runs = self.grid.runs_next(round(reports.offset_c / self.grid.width_c))
        steps = min(round((now_s - self.time_s) / chains[0].model.step_s), _MOST_STEPS_AT_ONCE)
        first = _with_switches(runs, kalman.counts.sum(axis=0), self._switched_share)
        for runs_now in (first, *[runs] * (steps - 1)):
            chances = steered * np.asarray(runs_now, dtype=float)
            chances += (1 - steered) * self.grid.runs_next(0)
            kalman.predict(chains, chances)


def _with_switches(runs: Bools, counts: Floats, share: float) -> Floats:
    """Each state's chance of running next, after we started this `share` of the fleet, or stopped
    it if negative. Those nearest their switching point go first, as in a priority stack."""
    bins = runs.size // 2
    order = np.arange(bins)[::-1] if share > 0 else np.arange(bins, 2 * bins)
    order = order[runs[order] != (share > 0)]
    mass = counts[order]
    flipped = ((abs(share) * counts.sum() - (mass.cumsum() - mass)) / (mass + 1e-12)).clip(0, 1)
    chance = runs.astype(float)
    chance[order] = flipped if share > 0 else 1 - flipped
    return chance
