"""The conditional Kalman filter of Soudjani and Abate (2015), section IV-A, on filterpy.

The state counts the devices in each state of the abstraction, cluster after cluster, and ends with
the other loads behind the meter, in kW. The process noise depends on those counts. In counts it is
diag(F x) - F diag(x) Fᵀ, so a large filter folds it into one sparse product.
"""

import math
from typing import Any

import numpy as np
from filterpy.kalman import KalmanFilter
from scipy import linalg, sparse

from device_drivers.types import Floats

DENSE_UP_TO = 200
"""States. Beyond this, filterpy's dense products are slower than sparse ones."""


class ConditionalKalmanFilter:
    """`counts` has shape (clusters, 2n). Each cluster starts with the uncertainty of independent
    draws from its distribution. `dense` chooses filterpy's own algebra."""

    def __init__(
        self,
        counts: Floats,
        other_kw: float = 0.0,
        other_sd_kw: float = 0.0,
        dense: bool | None = None,
    ) -> None:
        self._shape = counts.shape
        self._dense = counts.size <= DENSE_UP_TO if dense is None else dense
        self._filter = KalmanFilter(dim_x=counts.size + 1, dim_z=1)
        self._filter.x = np.append(counts, other_kw)[:, None]
        blocks = [np.diag(own) - np.outer(own, own) / max(own.sum(), 1e-9) for own in counts]
        self._filter.P = linalg.block_diag(*blocks, np.array([[other_sd_kw**2]]))

    @property
    def counts(self) -> Floats:
        return np.array(self._filter.x[:-1, 0]).reshape(self._shape)

    @property
    def other_kw(self) -> float:
        return float(self._filter.x[-1, 0])

    def variance(self, weights: Floats, other: float = 0.0) -> float:
        """Of a weighted sum of the counts and the other loads."""
        row = np.append(weights, other)
        return max(float(row @ self._filter.P @ row), 0.0)

    def predict(self, transitions: list[Any], other_walk_kw: float = 0.0) -> None:
        """One sparse P for each cluster."""
        kf = self._filter
        step = sparse.block_diag([*(own.T for own in transitions), [[1.0]]], format="csr")
        counts = np.append(kf.x[:-1, 0], 0.0)
        after = step @ counts
        after[-1] = other_walk_kw**2
        if self._dense:
            matrix = step.toarray()
            kf.predict(F=matrix, Q=np.diag(after) - (matrix * counts) @ matrix.T)
            return
        kf.P[np.diag_indices_from(kf.P)] -= counts
        kf.x, kf.P = step @ kf.x, step @ np.ascontiguousarray((step @ kf.P).T)
        kf.P[np.diag_indices_from(kf.P)] += after

    def surprise(self, value: float, weights: Floats, other: float, noise_sd: float) -> float:
        """How far a measurement is from its prediction, in standard deviations."""
        expected = float(np.append(weights, other) @ self._filter.x[:, 0])
        return (value - expected) / math.sqrt(self.variance(weights, other) + noise_sd**2)

    def update(self, value: float, weights: Floats, other: float, noise_sd: float) -> None:
        """Take a measurement of a weighted sum of the counts and the other loads."""
        kf, row, totals = self._filter, np.append(weights, other), self.counts.sum(axis=1)
        if self._dense and totals.any():
            kf.update(np.array([[value]]), R=noise_sd**2, H=row[None])
            kf.P = (kf.P + kf.P.T) / 2
        else:
            spread = kf.P @ row
            scale = 1 / (row @ spread + noise_sd**2)
            kf.x = kf.x + (scale * (value - row @ kf.x[:, 0]) * spread)[:, None]
            # In place, and symmetric by construction.
            kf.P = linalg.blas.dger(-scale, spread, spread, a=kf.P.T, overwrite_a=True).T
        # A linear update can leave the simplex.
        counts = self.counts.clip(min=0.0)
        kf.x[:-1, 0] = (counts * (totals / counts.sum(axis=1).clip(min=1e-12))[:, None]).ravel()

    def change_members(self, joined: Floats, kept_share: Floats) -> None:
        """Keep this share of each cluster, and add devices whose states are known."""
        kf = self._filter
        scale = np.append(np.repeat(kept_share, self._shape[1]), 1.0)
        kf.x = scale[:, None] * kf.x + np.append(joined, 0.0)[:, None]
        kf.P *= np.sqrt(np.outer(scale, scale))

    def doubt_other_loads(self, sd_kw: float) -> None:
        self._filter.P[-1, -1] += sd_kw**2
