"""The thermal model of a house: air, building mass, and a sensor that lags.

    air'    = air_mass (mass - air) + air_outdoor (outdoor - air) + gain + daily(t) - drive * run
    mass'   = mass_air (air - mass)
    sensor' = (air - sensor) / lag

Rates are per hour. Run time alone identifies only such ratios, not capacities in kWh/°C. `drive`
is positive for cooling and negative for heating. Every field has shape (devices,), but `daily`,
which holds the sine and cosine of the first two harmonics of the UTC day, has (devices, 4).
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from device_drivers.types import Bools, Floats, Ints
from estimator.devices import Nameplates
from estimator.markov.abstraction import LoadModel

MODEL_FORMAT = 1
"""Of the file of models that `identify` writes."""

_CYCLE_PER_H = 15.0
"""The angular frequency of a 25-minute thermostat cycle."""
_WAVES_PER_S = 2 * np.pi / 86400 * np.array([1, 1, 2, 2])
_WAVE_PHASES = np.pi / 2 * np.array([0, 1, 0, 1])


def daily_waves(epoch_s: float | Floats) -> Floats:
    return np.asarray(np.sin(np.multiply.outer(epoch_s, _WAVES_PER_S) + _WAVE_PHASES))


def power_factor(outdoor_c: float, plates: Nameplates) -> Floats:
    """Ratings hold at 35 °C. The median of 47 real air conditioners, as the University of Michigan
    fitted them, draws 2 % more for each degree above."""
    return np.asarray(1 + plates.follows_weather * max(0.02 * (outdoor_c - 35.0), -0.5))


@dataclass(frozen=True)
class ThermalModels:
    air_mass: Floats
    mass_air: Floats
    air_outdoor: Floats
    drive: Floats
    gain: Floats
    lag_s: Floats
    daily: Floats

    @staticmethod
    def typical(sign: Floats) -> "ThermalModels":
        """The prior. `identify` on a month of two ecobees in Austin gives drives of 4 and 9.4 °C an
        hour, walls and a leak of 0.29 and 0.035 of that, and a lag of 146 s. PNNL's default house
        has no lag, and a drive of about 26 for its 6.6 starts an hour. This lies between them."""
        ones = np.ones(sign.size)
        rates = (2.9 * ones, 0.33 * ones, 0.35 * ones, 10.0 * sign, 0.9 * ones, 73.0 * ones)
        return ThermalModels(*rates, np.zeros((sign.size, 4)))

    def take(self, rows: Ints | Bools) -> "ThermalModels":
        return ThermalModels(*(getattr(self, field.name)[rows] for field in fields(self)))

    def record(self, row: int) -> dict[str, Any]:
        """One house, as it is stored."""
        return {field.name: getattr(self, field.name)[row].tolist() for field in fields(self)}

    @staticmethod
    def from_record(record: Mapping[str, Any]) -> "ThermalModels":
        return ThermalModels(
            *(np.array([record[field.name]], float) for field in fields(ThermalModels))
        )

    def duty(self, room_c: Floats, outdoor_c: float, epoch_s: float) -> Floats:
        """The share of time that holds each room steady. Outside 0 to 1, it cannot be held."""
        load = (
            self.air_outdoor * (outdoor_c - room_c) + self.gain + self.daily @ daily_waves(epoch_s)
        )
        return np.asarray(load / self.drive)

    def inertia(self) -> Floats:
        """How many times heavier than its air a house is over one thermostat cycle."""
        turn = 1j * _CYCLE_PER_H
        response = (1 + self.air_mass / (turn + self.mass_air)) * (1 + turn * self.lag_s / 3600)
        # Once for the amplitude that the sensor sees, and once for the overshoot of its delay.
        return np.asarray(np.abs(response) ** 2)

    def first_order(self, duty: Floats, noise_c: float, step_s: float) -> LoadModel:
        """The loads of the Markov abstraction that cycle as these houses do at `duty`."""
        reach_c = np.abs(self.drive) / self.air_outdoor
        time_constant_s = 3600 * self.inertia() / self.air_outdoor
        return LoadModel(duty * reach_c, reach_c, time_constant_s, noise_c, step_s)
