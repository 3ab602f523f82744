"""Our own houses, with one array entry for each. `physics.py` moves them."""

from typing import Protocol

import numpy as np

from device_drivers.types import Bools, Floats
from sim_fallback.options import HouseRates
from sim_fallback.plants.day import sunshine

_NO_NOISE = np.zeros((0, 0))


class Houses(Protocol):
    """Rooms with a cooling or heating unit each."""

    air_c: Floats
    sensed_c: Floats
    rated_kw: Floats

    def gain_of_day_kw(self, hour: float, lived_h: float) -> Floats | float:
        """What the time of day adds to each one's heat gain. `hour` is local."""

    def noise_c(self, steps: int, dt_s: float) -> Floats:
        """What chance adds to each room in each step; empty for houses that have none."""

    def electric_kw(self, outdoor_c: float) -> Floats:
        """What each unit draws while it runs."""

    def paces(self, outdoor_c: float) -> Floats:
        """Shape (2, houses): the fastest that the air moves while idle and running, in °C/s."""


class TwoMassHouses:
    """Air coupled to outdoors and to the building's mass, seen through a lagging sensor.

    Where `rated_kw` is given (not NaN), the house is scaled to suit a unit of that size.
    """

    def __init__(
        self, rng: np.random.Generator, setpoint_c: Floats, heating: Bools, rated_kw: Floats
    ) -> None:
        def draw(low: float, high: float) -> Floats:
            return rng.uniform(low, high, setpoint_c.size)

        drawn_kw = draw(2.0, 3.4)
        self.rated_kw = np.where(np.isnan(rated_kw), drawn_kw, rated_kw)
        size = np.where((self.rated_kw < 2.0) | (self.rated_kw > 3.4), self.rated_kw / 2.7, 1.0)
        self.air_kwh_per_c = size * draw(0.4, 0.8)
        self.mass_kwh_per_c = size * draw(2.0, 5.0)
        self.outdoor_kw_per_c = size * draw(0.2, 0.35)
        self.mass_kw_per_c = size * draw(2.0, 4.0)
        self.gain_kw = size * draw(0.5, 1.2)
        self.heat_kw = np.where(heating, 1.0, -1.0) * self.rated_kw * draw(2.7, 3.3)
        self.lag_s = draw(45.0, 120.0)
        self.air_c = setpoint_c + draw(-0.5, 0.5)
        self.mass_c = setpoint_c.copy()
        self.sensed_c = self.air_c.copy()
        self._heating = heating
        self._daily: Floats | None = None
        self._hour = 0.0
        self._sun: tuple[Floats, Floats] | None = None

    def widen(self, rng: np.random.Generator, rated_kw: Floats) -> None:
        """Become the street's. Larger units tend to have larger houses, and some are too small."""

        def draw(low: float, high: float) -> Floats:
            return rng.uniform(low, high, rated_kw.size)

        self.rated_kw = np.where(np.isnan(rated_kw), draw(1.0, 5.0), rated_kw)
        usual_kw = self.rated_kw.clip(1.0, 5.0)
        size, scale = (usual_kw - 1) / 4, self.rated_kw / usual_kw
        self.air_kwh_per_c = scale * (0.3 + 0.9 * (0.6 * size + draw(0.0, 0.4)))
        self.mass_kwh_per_c = scale * (2 + 7 * (0.5 * size + draw(0.0, 0.5)))
        self.mass_kw_per_c = self.air_kwh_per_c * draw(1.5, 6.5)
        capacity_kw = self.rated_kw * draw(2.4, 3.8)
        load_kw = capacity_kw * np.where(draw(0, 1) < 0.05, draw(0.95, 1.15), draw(0.25, 0.75))
        self.gain_kw = load_kw * draw(0.1, 0.4)
        self.outdoor_kw_per_c = np.where(
            self._heating, (load_kw + self.gain_kw) / 18.5, (load_kw - self.gain_kw) / 9.5
        )
        self.heat_kw = np.where(self._heating, 1.0, -1.0) * capacity_kw
        self.lag_s = draw(30.0, 240.0)

    def stand_in_the_sun(self, rng: np.random.Generator, strength: float) -> None:
        """At its peak the sun brings a quarter to a half of a house's load. A cooled house leaks
        that much less, so that its unit still suits the afternoon."""
        share = strength * rng.uniform(0.25, 0.5, self.air_c.size)
        load_kw = self.outdoor_kw_per_c * 9.5 + self.gain_kw
        self._sun = share * load_kw, rng.uniform(13.5, 17.5, self.air_c.size)
        kept = np.where(self._heating, 1.0, 1 - share)
        self.outdoor_kw_per_c, self.gain_kw = kept * self.outdoor_kw_per_c, kept * self.gain_kw

    def adopt(self, rates: HouseRates, hours_early: float) -> None:
        """Become the given houses, each with an air capacity of 1 kWh/°C."""
        self.air_kwh_per_c = np.ones(self.air_c.size)
        self.mass_kw_per_c, self.outdoor_kw_per_c = rates.air_mass, rates.air_outdoor
        self.mass_kwh_per_c = np.maximum(rates.air_mass, 1e-9) / rates.mass_air
        self.gain_kw, self.heat_kw, self.lag_s = rates.gain, -rates.drive, rates.lag_s
        self._daily, self._hour = rates.daily, rates.hour - hours_early

    def paces(self, outdoor_c: float) -> Floats:
        load_kw = self.outdoor_kw_per_c * (outdoor_c - self.mass_c) + self.gain_kw
        return np.abs([load_kw, load_kw + self.heat_kw]) / self.air_kwh_per_c / 3600 * 1.15

    def gain_of_day_kw(self, hour: float, lived_h: float) -> Floats | float:
        if self._sun:
            peak_kw, peak_h = self._sun
            return peak_kw * sunshine(hour, peak_h)
        if self._daily is None:
            return 0.0
        angles = np.pi * (self._hour + lived_h) / 12 * np.array([1, 2])
        return np.asarray(self._daily @ np.column_stack([np.sin(angles), np.cos(angles)]).ravel())

    def noise_c(self, steps: int, dt_s: float) -> Floats:
        return _NO_NOISE

    def electric_kw(self, outdoor_c: float) -> Floats:
        """Ratings hold at 35 °C; a cooling unit draws 2 % more for each degree above."""
        return self.rated_kw * np.where(self._heating, 1.0, 1 + 0.02 * (outdoor_c - 35.0))


class FirstOrderHouses:
    """Equation 1 of Soudjani and Abate (2015): one temperature, with Gaussian process noise.

    `noise_c` is the noise's standard deviation over one second.
    """

    def __init__(
        self,
        rng: np.random.Generator,
        air_c: Floats,
        heating: Bools,
        *,
        resistance_c_per_kw: float | Floats = 2.0,
        capacity_kwh_per_c: float | Floats = 10.0,
        thermal_kw: float | Floats = 14.0,
        cop: float | Floats = 2.5,
        noise_c: float = 0.01,
    ) -> None:
        self.air_c = self.sensed_c = air_c.copy()
        self.rated_kw = np.ones(air_c.size) * thermal_kw / cop
        self._rng, self._noise_c = rng, noise_c
        self.time_constant_s = 3600 * resistance_c_per_kw * capacity_kwh_per_c
        self.reach_c = np.where(heating, 1.0, -1.0) * resistance_c_per_kw * thermal_kw

    def gain_of_day_kw(self, hour: float, lived_h: float) -> Floats | float:
        return 0.0

    def noise_c(self, steps: int, dt_s: float) -> Floats:
        return self._rng.normal(0.0, self._noise_c * np.sqrt(dt_s), (steps, self.air_c.size))

    def electric_kw(self, outdoor_c: float) -> Floats:
        return self.rated_kw

    def paces(self, outdoor_c: float) -> Floats:
        idle_c = outdoor_c - self.air_c.mean() + np.zeros(self.air_c.size)
        return np.abs([idle_c, idle_c + self.reach_c]) / self.time_constant_s


def paper_houses(plant: str, rng: np.random.Generator, air_c: Floats, heating: Bools) -> Houses:
    """The houses of a paper's case study."""
    if plant == "coffman":
        return FirstOrderHouses(
            rng, air_c, heating, capacity_kwh_per_c=1.0, thermal_kw=13.75, noise_c=0.003
        )
    if plant == "zhao-zhang-cheng":
        cop = rng.uniform(2.5, 3.0, air_c.size)
        return FirstOrderHouses(
            rng,
            air_c,
            heating,
            resistance_c_per_kw=rng.uniform(2.5, 3.5, air_c.size),
            capacity_kwh_per_c=rng.uniform(1.5, 2.5, air_c.size),
            thermal_kw=cop * rng.uniform(2.5, 3.0, air_c.size),
            cop=cop,
            noise_c=0.0,
        )
    return FirstOrderHouses(rng, air_c, heating)
