"""Find how a meter and the devices' reports line up in time, and how noisy the meter is.

Several timings are tried side by side, and the one whose residual is steadiest is used.
"""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from device_drivers.types import Floats

_METER_LAG_S, _ACTS_AFTER_S = (
    axis.ravel() for axis in np.meshgrid([0.0, 2.0, 4.0, 6.0, 10.0], [10.0, 4.0, 18.0, 28.0])
)
"""The timings: how far the meter lags, and how long a write takes whose effect is not reported."""
_PLAIN_TIMING_BIAS = 1.25
_MEMORY = 150
_TREND_GAIN, _USUAL_SD = 0.2, 0.005
_ENOUGH_SAMPLES, _LONGEST_LAG_S = 10, 300.0


@dataclass(frozen=True)
class InFlight:
    """Switches that were commanded and not yet reported: the change of power, and how long ago.

    A device that reports promptly has answered after `overdue_s`, unless the command was lost.
    The `unseen` changes already count as done, though the meter may not show them yet.
    """

    change_kw: Floats
    age_s: Floats
    overdue_s: float
    unseen_kw: Floats
    unseen_age_s: Floats


@dataclass(frozen=True)
class Noise:
    """Variances of the residual: `white` in each reading, and `walk` gained in each second."""

    white: float
    walk: float


class Timing:
    """`acts_after_s` is the time a command takes where reports do not show that. `to_come_kw` of
    such commands is not on the meter yet."""

    def __init__(self, device_kw: float) -> None:
        self._device_kw, self.to_come_kw, self.to_come_variance = device_kw, 0.0, 0.0
        self.recent_variance = 0.0
        self._times_s: list[float] = []
        self._modelled_kw: list[Floats] = []
        self._stamp_s, self._gap_s = math.nan, 0.0
        self._samples = self._best = 0
        self._unrests, self._calm = deque[float](maxlen=3), 0.0
        self._residuals_kw, self._steps_kw, self._trend_kw = np.zeros((3, _METER_LAG_S.size))
        self._variance, self._covariance, self._scatter = np.zeros((3, _METER_LAG_S.size))

    @property
    def meter_lag_s(self) -> float:
        return float(_METER_LAG_S[self._best])

    @property
    def acts_after_s(self) -> float:
        return float(_ACTS_AFTER_S[self._best])

    @property
    def noise(self) -> Noise | None:
        """The residual's noise, as a random walk plus white noise, from the variance and the
        lag-one covariance of its steps. None until there are ten readings."""
        if self._samples < _ENOUGH_SAMPLES:
            return None
        white = max(-float(self._covariance[self._best]), 0.0)
        return Noise(white, max(float(self._variance[self._best]) - 2 * white, 0.0) / self._gap_s)

    def note_fleet(self, now_s: float, believed_kw: float, flight: InFlight) -> None:
        to_come = (1.3 - flight.unseen_age_s / _ACTS_AFTER_S[:, None] / 1.25).clip(0.0, 1.0)
        if self._times_s and self._times_s[0] < now_s - _LONGEST_LAG_S:
            del self._times_s[0], self._modelled_kw[0]
        self._times_s.append(now_s)
        self._modelled_kw.append(believed_kw - to_come @ flight.unseen_kw)
        share_to_come = to_come[self._best]
        self.to_come_kw = float(share_to_come @ flight.unseen_kw)
        self.to_come_variance = (
            float(share_to_come @ np.abs(flight.unseen_kw)) * self._device_kw / 2
        )
        self.recent_variance += 0.03 * (self.to_come_variance - self.recent_variance)

    def note_reading(self, meter_kw: float, stamp_s: float, unrest: float) -> None:
        """Score each timing by its residual against the cycle that it says this reading shows.
        `unrest` is the variance that recent switches add; such readings count less toward the
        meter's noise."""
        nearest = np.abs(np.array(self._times_s) - (stamp_s - _METER_LAG_S)[:, None]).argmin(axis=1)
        modelled_kw = [self._modelled_kw[at][timing] for timing, at in enumerate(nearest.tolist())]
        residuals_kw = meter_kw - np.array(modelled_kw)
        self._samples += 1
        if self._samples == 1:
            self._residuals_kw, self._trend_kw = residuals_kw, residuals_kw.copy()
        else:
            self._gap_s += (stamp_s - self._stamp_s - self._gap_s) / min(self._samples - 1, _MEMORY)
        weight, steps_kw = 1 / min(self._samples, _MEMORY), residuals_kw - self._residuals_kw
        self._unrests.append(unrest)
        usual = float(self._variance[self._best]) + (_USUAL_SD * meter_kw) ** 2 + 1e-9
        calm = usual / (usual + max(self._unrests))
        self._calm = self._calm * (1 - 1 / _MEMORY) + calm
        self._variance += calm / self._calm * (steps_kw**2 - self._variance)
        self._covariance += calm / self._calm * (steps_kw * self._steps_kw - self._covariance)
        self._scatter += weight * ((residuals_kw - self._trend_kw) ** 2 - self._scatter)
        self._trend_kw += _TREND_GAIN * (residuals_kw - self._trend_kw)
        self._residuals_kw, self._steps_kw, self._stamp_s = residuals_kw, steps_kw, stamp_s
        self._best = int(np.argmin(self._scatter * np.where(_METER_LAG_S, _PLAIN_TIMING_BIAS, 1)))
