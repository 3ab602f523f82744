"""The conditional Kalman filter of Soudjani and Abate (2015), section IV-A.

The state begins with plain states, such as the other loads behind the meter. It then counts the
devices in each state of the abstraction, cluster after cluster. The process noise depends on those
counts. In counts it is diag(F x) - F diag(x) Fᵀ, so it folds into the one banded product
F (P - diag(x)) Fᵀ.
"""

import numpy as np
from scipy import linalg

from device_drivers.types import Floats, Ints
from estimator.compiling import lazy_jit
from estimator.markov.abstraction import Abstraction


@lazy_jit("void(f8[:,::1], i8[:,::1], f8[::1], f8[:,::1], f8[:,::1])", fastmath=True)
def _carry(drift: Floats, reach: Ints, runs: Floats, rows: Floats, to: Floats) -> None:
    """`to = F @ rows` for one chain. Four states at a time share each pass over a row of `to`."""
    bins = drift.shape[1]
    to[:] = 0.0
    for s in range(0, 2 * bins, 4):
        a, b, c, d = rows[s], rows[s + 1], rows[s + 2], rows[s + 3]
        for mode in range(2):
            p, q, r, t = np.abs(1 - mode - runs[s : s + 4])
            if p + q + r + t == 0:
                continue
            for k in range(reach[s // 4, 0], reach[s // 4, 1]):
                to_row = to[mode * bins + k]
                w, x = p * drift[s, k], q * drift[s + 1, k]
                y, z = r * drift[s + 2, k], t * drift[s + 3, k]
                for j in range(to_row.size):
                    to_row[j] += w * a[j] + x * b[j] + y * c[j] + z * d[j]


def _carried(chains: list[Abstraction], runs: Floats, rows: Floats) -> Floats:
    to, size = np.empty(rows.shape), runs.size
    for k, chain in enumerate(chains):
        block = slice(k * size, (k + 1) * size)
        _carry(chain.drift, chain.reach, runs, rows[block], to[block])
    return to


class ConditionalKalmanFilter:
    """`covariance` is that of the plain states, whose mean starts at zero. A `row` weighs the plain
    states and then the counts."""

    def __init__(self, covariance: Floats) -> None:
        _carry.ready()
        self.plain = len(covariance)
        self.mean, self.covariance, self._clusters = np.zeros(self.plain), covariance.copy(), 1

    @property
    def has_counts(self) -> bool:
        return self.mean.size > self.plain

    @property
    def counts(self) -> Floats:
        """With a row for each cluster."""
        return self.mean[self.plain :].reshape(self._clusters, -1).copy()

    def count(self, counts: Floats | None) -> None:
        """Start the counts afresh, with the covariance of independent draws. None removes them."""
        plain, counts = slice(self.plain), np.zeros((1, 0)) if counts is None else counts
        blocks = [
            np.diag(cluster_counts)
            - np.outer(cluster_counts, cluster_counts) / max(cluster_counts.sum(), 1e-9)
            for cluster_counts in counts
        ]
        self.mean, self._clusters = np.append(self.mean[plain], counts), len(counts)
        self.covariance = linalg.block_diag(self.covariance[plain, plain], *blocks)

    def variance(self, row: Floats) -> float:
        return max(float(row @ self.covariance @ row), 0.0)

    def predict(self, chains: list[Abstraction], runs: Floats) -> None:
        """Step the counts, with a chain for each cluster. `runs` is each state's chance of running
        next."""
        mean, covariance, first = self.mean[self.plain :], self.covariance, self.plain
        diagonal = np.einsum("ii->i", covariance[first:, first:])
        diagonal -= mean
        mean[:] = _carried(chains, runs, mean[:, None])[:, 0]
        half = _carried(chains, runs, covariance[first:]).T
        covariance[:first, first:], covariance[first:, :first] = half[:first], half[:first].T
        covariance[first:, first:] = _carried(chains, runs, np.ascontiguousarray(half[first:]))
        diagonal += mean

    def fade(self, state: int, kept: float, noise: float) -> None:
        """Step a plain state: it keeps a share of itself, and gains a variance."""
        if kept != 1:
            self.mean[state] *= kept
            self.covariance[state] *= kept
            self.covariance[:, state] *= kept
        self.covariance[state, state] += noise

    def update(self, surprise: float, spread: Floats, variance: float) -> None:
        """Take a measurement that is `surprise` above its prediction. `spread` is the covariance
        times its row, and `variance` that of the surprise."""
        totals = self.counts.sum(axis=1) if self.has_counts else None
        self.mean += surprise / variance * spread
        half = spread / np.sqrt(variance)  # In place, and symmetric by construction.
        self.covariance = linalg.blas.dger(
            -1.0, half, half, a=self.covariance.T, overwrite_a=True
        ).T
        if totals is not None:  # A linear update can leave the simplex.
            counts = self.counts.clip(min=0.0)
            counts *= (totals / counts.sum(axis=1).clip(min=1e-12))[:, None]
            self.mean[self.plain :] = counts.ravel()

    def change_members(self, joined: Floats, kept_share: Floats) -> None:
        """Keep this share of each cluster, and add devices whose states are known."""
        scale = np.append(np.ones(self.plain), np.repeat(kept_share, joined.shape[1]))
        self.mean *= scale
        self.mean[self.plain :] += joined.ravel()
        self.covariance *= np.sqrt(np.outer(scale, scale))
