"""A thermostatic load as a finite Markov chain: Soudjani and Abate (2015), equations 1 to 5.

Temperatures are measured from the set-point and in the direction of demand, so that cooling and
heating share one model: a running unit always moves its room downward. A distribution has shape
(2n,): n bins for idle units, then n for running ones, with n = 2m + 2.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from device_drivers.types import Bools, Floats


@dataclass(frozen=True)
class LoadModel:
    """Equation 1 for one load.

    An idle room tends to `ambient_c` (θa - θs), a running one to `reach_c` (R·P) below that.
    `noise_c` (σ) is the standard deviation over one step.
    """

    ambient_c: float
    reach_c: float
    time_constant_s: float
    noise_c: float
    step_s: float

    @property
    def decay(self) -> float:
        return math.exp(-self.step_s / self.time_constant_s)


@dataclass(frozen=True)
class Grid:
    """Equation 4: `band_bins` (l) bins from the set-point to a switching point, `half_bins` (m)
    to the end of the grid, and one unbounded bin beyond each end."""

    hysteresis_c: float
    band_bins: int = 8
    half_bins: int = 40

    def __post_init__(self) -> None:
        if not 0 < 2 * self.band_bins <= self.half_bins:
            raise ValueError(
                "half_bins must be at least twice band_bins, to leave room for offsets"
            )

    @property
    def width_c(self) -> float:
        return self.hysteresis_c / self.band_bins

    @property
    def bins(self) -> int:
        return 2 * self.half_bins + 2

    @cached_property
    def centres_c(self) -> Floats:
        return (np.arange(self.bins) - self.half_bins - 0.5) * self.width_c

    @cached_property
    def edges_c(self) -> Floats:
        inner = np.arange(-self.half_bins, self.half_bins + 1) * self.width_c
        return np.concatenate([[-np.inf], inner, [np.inf]])

    def runs_next(self, offset_bins: int) -> Bools:
        """Equation 2 for every state, with the set-point moved by whole bins."""
        from_setpoint = np.arange(self.bins) - self.half_bins - 0.5 - offset_bins
        return np.concatenate([from_setpoint > self.band_bins, from_setpoint > -self.band_bins])


class Abstraction:
    """The chain of one load, for any offset of its set-point."""

    def __init__(self, model: LoadModel, grid: Grid) -> None:
        self.model, self.grid = model, grid
        self.running = np.repeat([0.0, 1.0], grid.bins)
        goal_c = model.ambient_c - self.running * model.reach_c
        mean_c = model.decay * np.tile(grid.centres_c, 2) + (1 - model.decay) * goal_c
        self.drift: Floats = np.diff(ndtr((grid.edges_c - mean_c[:, None]) / model.noise_c))
        """(2n, n): from a state to the next temperature's bin."""

    def transition(self, offset_bins: int = 0) -> Floats:
        """P of equations 3 and 5, with rows that sum to one."""
        runs = self.grid.runs_next(offset_bins)[:, None]
        return np.hstack([self.drift * ~runs, self.drift * runs])

    def stationary(self) -> Floats:
        """The distribution of an undisturbed fleet."""
        states = 2 * self.grid.bins
        balance = np.vstack([self.transition().T - np.eye(states), np.ones(states)])
        share = np.linalg.lstsq(balance, np.eye(states + 1)[-1])[0].clip(min=0.0)
        return np.asarray(share / share.sum(), dtype=np.float64)

    def error_bound(self, steps: int) -> float:
        """Corollary 2, as a share of the fleet's full power. Above 1 it says nothing."""
        model, grid, a = self.model, self.grid, self.model.decay
        span_c = 2 * grid.half_bins * grid.width_c
        spread_c = model.reach_c + abs(model.reach_c - 2 * model.ambient_c)
        reach = (a**steps * span_c + 2 * grid.hysteresis_c) / (1 - a**steps) - spread_c
        gamma = (1 - a) / (2 * model.noise_c) * reach
        root = math.sqrt(2 * math.pi)
        epsilon = min(1.0, math.exp(-(gamma**2) / 2) / (gamma * root)) if gamma > 0 else 1.0
        per_step = (steps - 2) / 2 * epsilon + 2 * a * grid.width_c / (model.noise_c * root)
        return (steps - 1) * per_step


def process_noise(transition: Floats, distribution: Floats, devices: int) -> Floats:
    """Σ(X) of equation 9: the covariance of the next distribution of a finite fleet."""
    spread = transition.T @ (distribution[:, None] * transition)
    return (np.diag(distribution @ transition) - spread) / devices
