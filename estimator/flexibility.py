"""Houses as batteries: equation 4 of Zhao, Zhang, Hao and Kalsi (2017).

    X(k) = a X(k-1) + δ U(k),   low_kw ≤ U ≤ high_kw,   low_kwh ≤ X ≤ high_kwh

U is electric power above the baseline, and X the energy stored by cooling (or heating) beyond the
set-point. One class holds many devices' batteries, or one virtual battery.
"""

from dataclasses import dataclass, fields

import numpy as np

from device_drivers.types import Bools, Floats, Ints
from estimator.thermal import ThermalModels


@dataclass(frozen=True)
class Batteries:
    """`keep` (a), `hours` (δ) and `start_kwh` have shape (n,); the limits have (n, steps)."""

    keep: Floats
    hours: Floats
    start_kwh: Floats
    low_kw: Floats
    high_kw: Floats
    low_kwh: Floats
    high_kwh: Floats

    def take(self, rows: Ints | Bools | slice) -> "Batteries":
        return Batteries(*(getattr(self, field.name)[rows] for field in fields(self)))

    def mean(self) -> "Batteries":
        return Batteries(*(getattr(self, f.name).mean(axis=0, keepdims=True) for f in fields(self)))

    def energy_kwh(self, power_kw: Floats, *, from_rest: bool = False) -> Floats:
        """X for profiles of shape (n, steps)."""
        state = np.zeros_like(self.start_kwh) if from_rest else self.start_kwh
        energy = np.empty(np.broadcast_shapes(power_kw.shape, self.low_kw.shape))
        for step in range(self.low_kw.shape[1]):
            energy[:, step] = state = self.keep * state + self.hours * power_kw[..., step]
        return energy

    def tube_kwh(self) -> tuple[Floats, Floats]:
        """The least and the most X in each step of any feasible profile. They cross if none is."""
        low, high = self.low_kwh.copy(), self.high_kwh.copy()
        down, up = (self.hours[:, None] * limit_kw for limit_kw in (self.low_kw, self.high_kw))
        last_low = last_high = self.start_kwh
        for k in range(low.shape[1]):
            low[:, k] = last_low = np.maximum(low[:, k], self.keep * last_low + down[:, k])
            high[:, k] = last_high = np.minimum(high[:, k], self.keep * last_high + up[:, k])
        for k in range(low.shape[1] - 1, 0, -1):
            low[:, k - 1] = np.maximum(low[:, k - 1], (low[:, k] - up[:, k]) / self.keep)
            high[:, k - 1] = np.minimum(high[:, k - 1], (high[:, k] - down[:, k]) / self.keep)
        return low, high


def first_order_batteries(
    leak_per_h: Floats,
    kwh_per_c: Floats,
    band_c: Floats,
    stored_c: Floats,
    baseline_kw: Floats,
    rated_kw: Floats,
    step_s: float,
) -> Batteries:
    """`kwh_per_c` is electric, C / COP. `baseline_kw` and `rated_kw` have shape (n, steps)."""
    keep = np.exp(-leak_per_h * step_s / 3600)
    limit_kwh = (band_c * kwh_per_c)[:, None] * np.ones(baseline_kw.shape)
    low_kw, high_kw = -baseline_kw, rated_kw - baseline_kw
    hours = (1 - keep) / leak_per_h
    return Batteries(keep, hours, stored_c * kwh_per_c, low_kw, high_kw, -limit_kwh, limit_kwh)


def storage_inertia(models: ThermalModels, duration_s: float = 3600.0) -> Floats:
    """How many times heavier than its air a house is when pushed steadily for this long."""
    hours, mixing = duration_s / 3600, models.air_mass + models.mass_air
    whole = models.mass_air / mixing
    return np.asarray(hours / (whole * hours + (1 - whole) * -np.expm1(-mixing * hours) / mixing))
