"""Run the conditional Kalman filter on a live fleet, from the meter and our own commands."""

import math
from dataclasses import dataclass

import numpy as np

from device_drivers.types import Floats
from estimator.abstraction import Abstraction, Grid, LoadModel
from estimator.kalman import ConditionalKalmanFilter

_MOST_STEPS_AT_ONCE = 6


@dataclass(frozen=True)
class NominalHouse:
    """What is assumed of a typical house. The defaults suit a detached house with a 2.7 kW unit.

    `capacity_kwh_per_c` is what takes part in one thermostat cycle, `gain_kw` is from people and
    sun, and `noise_c` is the standard deviation over one second.
    """

    resistance_c_per_kw: float = 3.6
    capacity_kwh_per_c: float = 0.82
    thermal_kw: float = 8.1
    gain_kw: float = 0.85
    noise_c: float = 0.012
    step_s: float = 10.0
    band_bins: int = 8
    half_bins: int = 24
    meter_noise: float = 0.005

    def load_model(self, outdoor_above_c: float, sign: float) -> LoadModel:
        """For outdoors this far above the set-point; `sign` is 1 for cooling, -1 for heating."""
        resistance = self.resistance_c_per_kw
        return LoadModel(
            ambient_c=sign * (outdoor_above_c + resistance * self.gain_kw),
            reach_c=resistance * self.thermal_kw,
            time_constant_s=3600 * resistance * self.capacity_kwh_per_c,
            noise_c=self.noise_c * math.sqrt(self.step_s),
            step_s=self.step_s,
        )


@dataclass(frozen=True)
class Population:
    """The filter's estimate at `time_s`. `full_kw` is the power with every unit running."""

    time_s: float
    chain: Abstraction
    distribution: Floats
    on_share: float
    on_share_sd: float
    innovation: float
    full_kw: float


class PopulationEstimator:
    """Steps the filter on the model's own step, however often it is called."""

    def __init__(self, house: NominalHouse, hysteresis_c: float, devices: int, sign: float) -> None:
        self._house, self._devices, self._sign = house, devices, sign
        self._grid = Grid(hysteresis_c, house.band_bins, house.half_bins)
        self._chain: Abstraction | None = None
        self._filter: ConditionalKalmanFilter | None = None
        self._switched_share = 0.0
        self.latest: Population | None = None

    def set_weather(self, outdoor_above_c: float) -> None:
        """Rebuild the chain. This may be called from another thread."""
        self._chain = Abstraction(self._house.load_model(outdoor_above_c, self._sign), self._grid)

    def note_switched(self, share: float) -> None:
        """We started this share of the fleet, or stopped it if negative."""
        self._switched_share += share

    def update(self, now_s: float, power_kw: float, full_kw: float, offset_c: float) -> None:
        """`offset_c` is the fleet offset in force since the last step. `power_kw` may be NaN."""
        chain, step_s = self._chain, self._house.step_s
        elapsed_s = now_s - self.latest.time_s if self.latest else step_s
        if chain is None or elapsed_s < 0.95 * step_s:
            return
        if self._filter is None:
            self._filter = ConditionalKalmanFilter(chain.stationary(), self._devices)
        transition = chain.transition(round(offset_c / self._grid.width_c))
        self._filter.predict(self._with_switches(transition, self._filter.distribution))
        for _ in range(min(round(elapsed_s / step_s), _MOST_STEPS_AT_ONCE) - 1):
            self._filter.predict(transition)
        innovation = math.nan
        if not math.isnan(power_kw):
            share = power_kw / full_kw
            innovation = self._filter.update(share, self._house.meter_noise * max(share, 0.1))
        kf = self._filter
        self.latest = Population(
            now_s, chain, kf.distribution, kf.on_share, kf.on_share_sd, innovation, full_kw
        )

    def _with_switches(self, transition: Floats, distribution: Floats) -> Floats:
        """Flip the mode of the states nearest their own switching point, as a stack would."""
        share, self._switched_share = self._switched_share, 0.0
        bins = self._grid.bins
        order = np.arange(bins)[::-1] if share > 0 else np.arange(bins, 2 * bins)
        order = order[self._grid.runs_next(0)[order] != (share > 0)]
        mass = distribution[order]
        flipped = np.zeros((2 * bins, 1))
        flipped[order, 0] = ((abs(share) - (mass.cumsum() - mass)) / (mass + 1e-12)).clip(0, 1)
        return (1 - flipped) * transition + flipped * np.roll(transition, bins, axis=1)
