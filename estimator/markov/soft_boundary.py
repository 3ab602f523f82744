"""Loads with soft boundaries and switching rates: Paccagnan, Kamgarpour and Lygeros (2015).

A continuous-time chain over (mode, bin), idle bins first. Temperatures are in the direction of
demand, from the set-point. Rates are per second.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from device_drivers.types import Floats


@dataclass(frozen=True)
class SoftBoundaryChain:
    """Equations 1, 10 and 12. `noise_c` is σ for one second, and `sharpness` is α."""

    ambient_c: float
    reach_c: float
    time_constant_s: float
    noise_c: float
    hysteresis_c: float
    bins: int = 200
    sharpness: float = 1.0

    @cached_property
    def edges_c(self) -> Floats:
        return np.linspace(-2 * self.hysteresis_c, 2 * self.hysteresis_c, self.bins + 1)

    @cached_property
    def centres_c(self) -> Floats:
        return (self.edges_c[1:] + self.edges_c[:-1]) / 2

    def generator(self, start_rate: float = 0.0, stop_rate: float = 0.0) -> Floats:
        """A with columns that sum to zero, for μ01 and μ10 inside the band."""
        n, centres_c = self.bins, self.centres_c
        width_c = float(centres_c[1] - centres_c[0])
        rates = np.zeros((2 * n, 2 * n))
        inside = np.abs(centres_c) < self.hysteresis_c
        for mode, (control, sign) in enumerate(((start_rate, 1), (stop_rate, -1))):
            speed = (
                self.ambient_c - mode * self.reach_c - self.edges_c[1:-1]
            ) / self.time_constant_s
            diffusion = self.noise_c**2 / (2 * width_c**2)
            # Central fluxes stay non-negative only under condition 9; otherwise go upwind.
            central = width_c * np.abs(speed).max() < self.noise_c**2
            up, down = (speed / 2, -speed / 2) if central else (speed.clip(0), (-speed).clip(0))
            states = mode * n + np.arange(n)
            rates[states[1:], states[:-1]] = up / width_c + diffusion
            rates[states[:-1], states[1:]] = down / width_c + diffusion
            beyond_c = (sign * centres_c - self.hysteresis_c).clip(min=0)
            rates[(states + n) % (2 * n), states] = (
                self.sharpness * np.expm1(beyond_c) + control * inside
            )
        return np.asarray(rates - np.diag(rates.sum(axis=0)))

    def stationary(self, start_rate: float = 0.0, stop_rate: float = 0.0) -> tuple[float, float]:
        """The on-share and the mean temperature under constant rates."""
        balance = self.generator(start_rate, stop_rate)
        balance[-1] = 1.0
        share = np.linalg.solve(balance, np.eye(2 * self.bins)[-1])
        return float(share[self.bins :].sum()), float(share @ np.tile(self.centres_c, 2))

    def verdict(
        self, on_share: Floats, step_s: float, mean_c: float, most_rate: float
    ) -> tuple[str, int | None]:
        """Proposition 1: "met", "infeasible" or "undecided", and the first step that is not met.

        "Met" is about energy only, and does not promise tracking.
        """
        most, coolest_c = self.stationary(start_rate=most_rate)
        least, warmest_c = self.stationary(stop_rate=most_rate)
        per_step_c = self.reach_c / self.time_constant_s * step_s
        moved_c, steps = per_step_c * np.cumsum(on_share), np.arange(1, on_share.size + 1)
        low_c, high_c = (per_step_c * share * steps for share in (least, most))
        fails = (moved_c > mean_c - coolest_c + high_c) | (moved_c < mean_c - warmest_c + low_c)
        unsure = (moved_c > mean_c - coolest_c + low_c) | (moved_c < mean_c - warmest_c + high_c)
        for word, where in (("infeasible", fails), ("undecided", unsure)):
            if where.any():
                return word, int(where.argmax())
        return "met", None
