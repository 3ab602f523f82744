"""The conditional Kalman filter of Soudjani and Abate (2015), section IV-A, on filterpy.

The state is the fleet's distribution over the abstraction's states, shape (2n,). The process
noise depends on that state, and the only measurement is the share of the fleet that runs.
"""

import numpy as np
from filterpy.kalman import KalmanFilter

from device_drivers.types import Floats
from estimator.abstraction import process_noise


class ConditionalKalmanFilter:
    """Starts from `distribution`, with the uncertainty of `devices` independent draws from it."""

    def __init__(self, distribution: Floats, devices: int) -> None:
        states = distribution.size
        self._devices = devices
        self._filter = KalmanFilter(dim_x=states, dim_z=1)
        self._filter.x = distribution.reshape(-1, 1).copy()
        self._filter.P = (np.diag(distribution) - np.outer(distribution, distribution)) / devices
        self._filter.H = np.repeat([[0.0, 1.0]], states // 2, axis=1)

    @property
    def distribution(self) -> Floats:
        return np.array(self._filter.x[:, 0])

    @property
    def on_share(self) -> float:
        return float((self._filter.H @ self._filter.x).item())

    @property
    def on_share_sd(self) -> float:
        variance = (self._filter.H @ self._filter.P @ self._filter.H.T).item()
        return float(np.sqrt(max(variance, 0.0)))

    def predict(self, transition: Floats) -> None:
        noise = process_noise(transition, self.distribution, self._devices)
        self._filter.predict(F=transition.T, Q=noise)

    def update(self, on_share: float, noise_sd: float) -> float:
        """Take a measurement. Returns the innovation, in its own standard deviations."""
        kf = self._filter
        kf.update(np.array([[on_share]]), R=noise_sd**2)
        # A linear update can leave the simplex, and rounding can skew the covariance.
        kf.x = np.maximum(kf.x, 0.0)
        kf.x /= kf.x.sum()
        kf.P = (kf.P + kf.P.T) / 2
        return float(kf.y.item() / np.sqrt(kf.S.item()))
