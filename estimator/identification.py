"""Fit the thermal model to a log, on its error an hour ahead.

An observer follows the log and keeps the mass and a slow bias up to date; from each of its states
the model runs on alone, given the outdoor temperature and the run time. A fit on the one-step
error would mostly model the sensor's noise. Priors keep a short log from giving a wild house.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import expm
from scipy.optimize import least_squares

from device_drivers.types import Floats, Ints
from estimator.compiling import lazy_jit
from estimator.thermal import ThermalModels, daily_waves

HOUR_S = 3600.0
_LEAST_HOURS = 2.0
_LEAST_SWITCHES = 3
_LEAST_RUN_H = 0.15
_DAILY_FROM_H = 20.0
_OBSERVER = np.array([0.7, 0.6, 0.3, 0.1])


class UnfittableError(Exception):
    """The data cannot support a fit. The message says what is lacking."""


@dataclass(frozen=True)
class RoomLog:
    """Evenly spaced, with NaN for unknown. `run` has shape (steps, stages): the share of the step
    that begins there. `signs` is 1 for each stage that cools and -1 for each that heats."""

    start_s: float
    step_s: float
    room_c: Floats
    outdoor_c: Floats
    run: Floats
    signs: Floats


@dataclass(frozen=True)
class Fit:
    """`model` is one house, with the drive of its most used stage. `predicted_c` is each step's
    temperature as foreseen one horizon earlier. Errors are over the held-out part, if any."""

    model: ThermalModels
    predicted_c: Floats
    tested_from: int
    rmse_c: float
    persistence_rmse_c: float


@lazy_jit()
def _observe(step: Floats, forced: Floats, gains: Floats, room_c: Floats) -> Floats:
    """States (sensor, air, mass, bias) after each measurement; NaN until it has settled."""
    states = np.full((room_c.size, 4), np.nan)
    state, moved, seen = np.zeros(4), np.zeros(4), 0
    for k in range(room_c.size):
        if not np.isnan(room_c[k]):
            if seen == 0:
                state[:3] = room_c[k]
            state += gains * (room_c[k] - state[0])
            seen += 1
            if seen > 3:
                states[k] = state
        if np.isnan(forced[k, 0]):
            seen = 0
            continue
        for i in range(4):
            moved[i] = forced[k, i]
            for j in range(4):
                moved[i] += step[i, j] * state[j]
        state[:] = moved
    return states


class _Problem:
    """Parameters: logs of the three rates and the lag, the observer's gains as logits, the gain,
    the daily waves, and each stage's drive in units of the prior's."""

    def __init__(self, log: RoomLog, daily: bool) -> None:
        self.log, self.ahead = log, max(round(HOUR_S / log.step_s), 1)
        times_s = log.start_s + log.step_s * (np.arange(log.room_c.size) + 0.5)
        self._waves = daily_waves(times_s) * daily
        prior = ThermalModels.typical(np.ones(1))
        rates = np.log([prior.air_mass, prior.mass_air, prior.air_outdoor, prior.lag_s])[:, 0]
        self._drive = float(prior.drive[0])
        stages = log.signs.size
        observer = np.log(_OBSERVER / (1 - _OBSERVER))
        self.prior = np.concatenate([rates, observer, prior.gain, np.zeros(4), np.zeros(stages)])
        self.spread = np.array([*[1.5] * 4, *[2.0] * 4, *[3.0] * 5, *[1.5] * stages])

    def model(self, p: Floats, stage: int) -> ThermalModels:
        air_mass, mass_air, air_outdoor, lag_s = np.exp(p[:4, None])
        drive = self._drives(p)[stage : stage + 1]
        return ThermalModels(air_mass, mass_air, air_outdoor, drive, p[8:9], lag_s, p[None, 9:13])

    def _drives(self, p: Floats) -> Floats:
        return self._drive * np.exp(p[13:]) * self.log.signs

    def predict(self, p: Floats) -> Floats:
        """The sensor at each step, as foreseen an hour earlier."""
        log, ahead = self.log, self.ahead
        air_mass, mass_air, air_outdoor, lag_s = np.exp(p[:4])
        system = np.zeros((5, 5))
        system[0, :2] = -3600 / lag_s, 3600 / lag_s
        system[1, 1:] = -air_mass - air_outdoor, air_mass, 1, 1
        system[2, 1:3] = mass_air, -mass_air
        whole = expm(system * log.step_s / 3600)
        step, into = np.ascontiguousarray(whole[:4, :4]), whole[:4, 4]
        push = (
            air_outdoor * log.outdoor_c + p[8] + self._waves @ p[9:13] - log.run @ self._drives(p)
        )
        gains = 1 / (1 + np.exp(-p[4:8])) * np.array([1.0, 2.0, 1.5, 2.0])
        states = _observe(step, push[:, None] * into, gains, log.room_c)
        seen = [np.eye(4)[0]]
        for _ in range(ahead):
            seen.append(seen[-1] @ step)
        pulse = np.array(seen) @ into
        forced = np.convolve(push, pulse[:ahead])[ahead - 1 : push.size - 1]
        return np.concatenate([np.full(ahead, np.nan), states[:-ahead] @ seen[ahead] + forced])


def fit_house(log: RoomLog, holdout: float = 0.0) -> Fit:
    """Fit on all but the last `holdout` of the log. Raises UnfittableError."""
    split = round(log.room_c.size * (1 - holdout))
    used = _check(log, split)
    log = replace(log, run=log.run[:, used], signs=log.signs[used], outdoor_c=_bridged(log))
    training = replace(
        log, room_c=log.room_c[:split], outdoor_c=log.outdoor_c[:split], run=log.run[:split]
    )
    daily = np.isfinite(training.room_c).sum() * log.step_s >= _DAILY_FROM_H * HOUR_S
    problem = _Problem(training, bool(daily))
    usable = np.isfinite(problem.predict(problem.prior) - training.room_c)
    if usable.sum() * log.step_s < HOUR_S:
        raise UnfittableError("it has too few unbroken hours")

    def residuals(p: Floats) -> Floats:
        with np.errstate(all="ignore"):
            errors = (problem.predict(p) - training.room_c)[usable]
        # Overlapping forecasts are far from independent, so the prior keeps a fair weight.
        prior = 0.05 * math.sqrt(problem.ahead) * (p - problem.prior) / problem.spread
        return np.asarray(np.nan_to_num(np.concatenate([errors, prior]), nan=1e3).clip(-1e3, 1e3))

    bounds = (problem.prior - 4 * problem.spread, problem.prior + 4 * problem.spread)
    best = least_squares(residuals, problem.prior, bounds=bounds, max_nfev=150, ftol=1e-6).x
    predicted_c = _Problem(log, bool(daily)).predict(best)
    tested = np.flatnonzero(np.isfinite(predicted_c - log.room_c))
    tested = tested[tested >= split + problem.ahead] if holdout else tested
    if tested.size < 3:
        raise UnfittableError("the held-out part has no unbroken hour to test on")
    return Fit(
        problem.model(best, int(np.nansum(log.run, axis=0).argmax())),
        predicted_c,
        split if holdout else 0,
        _rms(predicted_c[tested] - log.room_c[tested]),
        _rms(log.room_c[tested - problem.ahead] - log.room_c[tested]),
    )


def _check(log: RoomLog, split: int) -> Ints:
    """The stages that ran enough to be fitted."""
    known = np.isfinite(log.room_c + log.run.sum(axis=1))[:split]
    if known.sum() * log.step_s < _LEAST_HOURS * HOUR_S or log.step_s > HOUR_S:
        raise UnfittableError(f"it needs {_LEAST_HOURS:g} hours of readings, at most an hour apart")
    if not np.isfinite(log.outdoor_c[:split]).any():
        raise UnfittableError("it has no outdoor temperature")
    if np.ptp(log.room_c[:split][known]) < 0.15:
        raise UnfittableError("the room's temperature never changes")
    run = log.run[:split][known]
    ran = run.sum(axis=0) * log.step_s >= _LEAST_RUN_H * HOUR_S
    used = np.flatnonzero(ran & (np.abs(np.diff(run, axis=0)).sum(axis=0) >= _LEAST_SWITCHES))
    if not used.size:
        raise UnfittableError("the unit hardly ever starts or stops, so its effect cannot be seen")
    return used


def _bridged(log: RoomLog) -> Floats:
    """The weather changes slowly enough to be interpolated across gaps."""
    known = np.flatnonzero(np.isfinite(log.outdoor_c))
    return np.interp(np.arange(log.outdoor_c.size), known, log.outdoor_c[known])


def _rms(errors: Floats) -> float:
    return math.sqrt(float(np.mean(errors**2)))
