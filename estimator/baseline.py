"""The power that the fleet would draw if left alone, also while it is being controlled.

An observer follows every house by its thermal model, and learns from the rooms what the model
leaves out: a heat gain that is drifting, the state of the building's mass. Control cannot fool it,
since it is told when each unit ran. A shadow fleet, with those houses and plain thermostats, then
runs undisturbed, and its power is the baseline. Until the observer has settled, the warm-up's mean
power stands in, corrected for the heat that the rooms stored meanwhile and moved with the weather.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from device_drivers.types import Bools, Floats
from estimator.thermal import ThermalModels, daily_waves, power_factor

STEP_S = 60.0

_SUBSTEPS = 4
_SHADOWS = 8000
_SETTLED_S = (75 * 60.0, 105 * 60.0)
_SMOOTHING_S = 300.0
_RESIDUAL_S = 1200.0
_FIRST_SD = np.array([0.1, 0.3, 0.15, 0.8])
_WALK_SD = np.array([0.0, 0.03, 0.003, 0.012])
_SENSOR_SD = 0.15
_LARGEST_DEBT = 6.0


@dataclass(frozen=True)
class Minute:
    """What the last minute showed. `run` is each unit's share of it; unknown is NaN."""

    epoch_s: float
    outdoor_c: float
    room_c: Floats
    run: Floats
    setpoint_c: Floats
    hysteresis_c: Floats
    enabled: Bools
    power_kw: Floats


def _advance(state: Floats, models: ThermalModels, push: Floats, step_s: float) -> None:
    """One step of rows (sensor, air, mass). Each relaxes exactly, so no rate is too stiff."""
    hours, rate = step_s / 3600, models.air_mass + models.air_outdoor
    sensor, air, mass = state[:3]
    change = (models.air_mass * mass + push - rate * air) / rate * -np.expm1(-rate * hours)
    sensor += (air + change / 2 - sensor) * -np.expm1(-step_s / models.lag_s)
    mass += (air + change / 2 - mass) * -np.expm1(-models.mass_air * hours)
    air += change


class HouseObserver:
    """A Kalman filter for each house, with the gains of the typical one.

    `state` has shape (4, devices): sensor, air, mass, and the bias in °C per hour.
    """

    def __init__(self, devices: int) -> None:
        self.state = np.full((4, devices), np.nan)
        self._age = np.zeros(devices, dtype=int)
        self._gains = _gain_schedule(600)

    def update(self, models: ThermalModels, minute: Minute) -> None:
        state = self.state
        push = _weather_push(models, minute) + state[3] - models.drive * minute.run
        for _ in range(_SUBSTEPS):
            _advance(state, models, push, STEP_S / _SUBSTEPS)
        heard = ~np.isnan(minute.room_c)
        fresh = heard & np.isnan(state[0])
        # A building's mass sits near the temperature at which its rooms are kept.
        kept_c = np.where(minute.enabled, minute.setpoint_c, minute.room_c)
        mass_c = np.fmin(np.fmax(kept_c, minute.room_c - 1), minute.room_c + 1)
        state[:3, fresh] = minute.room_c[fresh], minute.room_c[fresh], mass_c[fresh]
        state[3, fresh], self._age[fresh] = np.nan_to_num(state[3, fresh]), 0
        gains = self._gains[np.minimum(self._age, len(self._gains) - 1)].T
        state += gains * np.nan_to_num(minute.room_c - state[0])
        self._age += heard

    def replace_models(self, old: ThermalModels, new: ThermalModels, minute: Minute) -> None:
        """Keep each house's load as a share of its drive, which its own run time has shown."""
        room_c = np.nan_to_num(self.state[2], nan=24.0)
        before = old.duty(room_c, minute.outdoor_c, minute.epoch_s) + self.state[3] / old.drive
        self.state[3] = (before - new.duty(room_c, minute.outdoor_c, minute.epoch_s)) * new.drive


def _weather_push(models: ThermalModels, minute: Minute) -> Floats:
    waves = models.daily @ daily_waves(minute.epoch_s)
    return np.asarray(models.air_outdoor * minute.outdoor_c + models.gain + waves)


def _gain_schedule(steps: int) -> Floats:
    house = ThermalModels.typical(np.ones(1))
    air_mass, mass_air, lag = house.air_mass[0], house.mass_air[0], 3600 / house.lag_s[0]
    system = [
        [-lag, lag, 0, 0],
        [0, -air_mass - house.air_outdoor[0], air_mass, 1],
        [0, mass_air, -mass_air, 0],
        [0, 0, 0, 0],
    ]
    step, covariance, gains = expm(np.array(system) * STEP_S / 3600), np.diag(_FIRST_SD**2), []
    for _ in range(steps):
        gains.append(covariance[0] / (covariance[0, 0] + _SENSOR_SD**2))
        covariance = covariance - np.outer(gains[-1], covariance[0])
        covariance = step @ covariance @ step.T + np.diag(_WALK_SD**2)
    return np.array(gains)


class ShadowFleet:
    """Several copies of each house, out of step with each other, so that their sum is smooth."""

    def __init__(self, devices: int) -> None:
        count = devices * math.ceil(_SHADOWS / devices)
        self._rows = np.arange(count) % devices
        self._rng = np.random.default_rng(0)
        self._state = np.full((3, count), np.nan)
        self._running = np.zeros(count, dtype=bool)
        self._size = self._rng.uniform(0.85, 1.15, count)

    def duty(self, models: ThermalModels, observer: HouseObserver, minute: Minute) -> Floats:
        """Each device's share of the last minute, had it been left alone."""
        rows, own = self._rows, models.take(self._rows)
        setpoint_c, sign = minute.setpoint_c[rows], np.sign(own.drive)
        hysteresis_c, enabled = minute.hysteresis_c[rows] * self._size, minute.enabled[rows]
        push = (_weather_push(models, minute) + np.nan_to_num(observer.state[3]))[rows]
        fresh = np.isnan(self._state[0]) & ~np.isnan(setpoint_c)
        if fresh.any():
            room_c = setpoint_c + hysteresis_c * self._rng.uniform(-1, 1, rows.size)
            self._state[:, fresh] = np.stack([room_c, room_c, setpoint_c])[:, fresh]
            load = (push - own.air_outdoor * setpoint_c) / own.drive
            self._running[fresh] = (self._rng.random(rows.size) < load)[fresh]
        ran = np.zeros(rows.size)
        for _ in range(_SUBSTEPS):
            _advance(self._state, own, push - own.drive * self._running, STEP_S / _SUBSTEPS)
            ran += self._running
            demand_c = sign * (self._state[0] - setpoint_c)
            self._running = enabled & (
                demand_c > np.where(self._running, -hysteresis_c, hysteresis_c)
            )
        return np.bincount(rows, ran) / np.bincount(rows) / _SUBSTEPS


def _or(value: float, instead: float) -> float:
    return instead if math.isnan(value) else value


class _HeatDebt:
    """The running that the warm-up's mean misses, because rooms ended it warmer than they began.

    It removes most of the chance in a small fleet's mean, as each unit is caught in mid-cycle.
    """

    def __init__(self, drive: Floats) -> None:
        self.kw = np.zeros(2)
        self._drive = drive
        self._room_c = np.full(drive.size, np.nan)
        self._minutes, self._ran, self._owed = np.zeros((3, drive.size))

    def add(self, minute: Minute, factor: Floats) -> None:
        owed = (minute.room_c - self._room_c) / self._drive * 3600 / STEP_S
        self._room_c = minute.room_c
        # No unit moves its room this fast; that is a sensor's fault or an open door.
        rows = minute.enabled & (np.abs(owed) < _LARGEST_DEBT) & ~np.isnan(minute.run)
        self._minutes[rows] += 1
        self._ran[rows] += minute.run[rows]
        self._owed[rows] += owed[rows]
        possible = self._owed.clip(-self._ran, self._minutes - self._ran)
        owed_kw = minute.power_kw * possible / np.maximum(self._minutes, 1)
        self.kw = np.array([owed_kw @ factor, owed_kw.sum()])


class Baseline:
    """`metered_kw` is the baseline at the meter; `rated_kw` is the devices', by their ratings."""

    def __init__(self, sign: Floats, weather_moves_power: bool = True) -> None:
        self._power_sign = sign if weather_moves_power else -np.ones(sign.size)
        self.metered_kw = self.rated_kw = math.nan
        self.observer = HouseObserver(sign.size)
        self._prior, self._shadow = ThermalModels.typical(sign), ShadowFleet(sign.size)
        self._minutes = 0
        self._debt, self._learning = _HeatDebt(self._prior.drive), True
        self._sums, self._samples = np.zeros(3), np.zeros(3)
        self._shadow_kw = np.full((2, 2), np.nan)
        self._residual_kw, self._residuals_s = math.nan, 0.0
        self._load = self._factor = math.nan

    def each_minute(self, models: ThermalModels, minute: Minute) -> None:
        self.observer.update(models, minute)
        factor = power_factor(minute.outdoor_c, self._power_sign)
        self._factor = float(factor.mean())
        if self._learning:
            self._debt.add(minute, factor)
        # The prior's load, as the observer's would bring the noise of its first minutes.
        duty = self._prior.duty(minute.setpoint_c, minute.outdoor_c, minute.epoch_s)
        self._load = float(duty.clip(0.02, 1.0) @ factor)
        shadow_kw = self._shadow.duty(models, self.observer, minute) * minute.power_kw
        latest_kw = np.array([shadow_kw @ factor, shadow_kw.sum()])
        for smoothed_kw in self._shadow_kw:
            change_kw = (latest_kw - smoothed_kw) * STEP_S / _SMOOTHING_S
            smoothed_kw[:] = latest_kw = np.where(
                np.isnan(change_kw), latest_kw, smoothed_kw + change_kw
            )
        self._minutes += 1

    def each_cycle(
        self, measured_kw: float, running_kw: float, period_s: float, learning: bool
    ) -> None:
        """`running_kw` is by ratings; either may be NaN. `learning` is the warm-up."""
        self._learning = learning
        sample = np.array([measured_kw, running_kw, self._load])
        taken = ~np.isnan(sample) & (learning | (self._samples == 0))
        self._sums[taken] += sample[taken]
        self._samples += taken
        means = self._sums / np.where(self._samples > 0, self._samples, np.nan)
        early_kw = (means[:2] + self._debt.kw) * _or(self._load / means[2], 1.0)
        residual_kw = measured_kw - running_kw * _or(self._factor, 1.0)
        if not math.isnan(residual_kw):
            self._residuals_s = min(self._residuals_s + period_s, max(_RESIDUAL_S, period_s))
            previous_kw = _or(self._residual_kw, 0.0)
            self._residual_kw = (
                previous_kw + (residual_kw - previous_kw) * period_s / self._residuals_s
            )
        # Smoothing twice and extrapolating leaves no lag on a morning's ramp.
        once_kw, twice_kw = self._shadow_kw
        late_kw = 2.3 * once_kw - 1.3 * twice_kw + np.array([self._residual_kw, 0.0])
        weight = float(np.interp(self._minutes * STEP_S, _SETTLED_S, (0.0, 1.0)))
        blended_kw = np.where(np.isnan(late_kw), early_kw, early_kw + weight * (late_kw - early_kw))
        self.metered_kw, self.rated_kw = blended_kw.tolist()
