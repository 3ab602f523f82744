"""The power that the fleet would draw if left alone, also while it is being controlled.

A shadow fleet, with the observer's houses and plain thermostats, runs undisturbed, and its power is
the baseline. Until the observer has settled, the mean power before control stands in, corrected for
the heat that the rooms stored meanwhile, and moved with the weather and the day's ramp.
"""

import math

import numpy as np

from device_drivers.types import Floats
from estimator.observer import STEP_S, SUBSTEPS, HouseObserver, Minute, advance, weather_push
from estimator.ramp import Ramp
from estimator.thermal import ThermalModels, power_factor

_SHADOWS = 8000
_SETTLED_S = (75 * 60.0, 105 * 60.0)
_RESUMED_MINUTES = 30
_SMOOTHING_S = 300.0
_RESIDUAL_S = 1200.0
_LARGEST_DEBT = 6.0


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
        push = (weather_push(models, minute) + np.nan_to_num(observer.state[3]))[rows]
        fresh = np.isnan(self._state[0]) & ~np.isnan(setpoint_c)
        if fresh.any():
            room_c = setpoint_c + hysteresis_c * self._rng.uniform(-1, 1, rows.size)
            self._state[:, fresh] = np.stack([room_c, room_c, setpoint_c])[:, fresh]
            load = (push - own.air_outdoor * setpoint_c) / own.drive
            self._running[fresh] = (self._rng.random(rows.size) < load)[fresh]
        ran = np.zeros(rows.size)
        for _ in range(SUBSTEPS):
            advance(self._state, own, push - own.drive * self._running, STEP_S / SUBSTEPS)
            ran += self._running
            demand_c = sign * (self._state[0] - setpoint_c)
            self._running = enabled & (
                demand_c > np.where(self._running, -hysteresis_c, hysteresis_c)
            )
        return np.bincount(rows, ran) / np.bincount(rows) / SUBSTEPS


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
        self._minutes, self._power_kw = 0, np.full(sign.size, np.nan)
        self._debt, self._learning = _HeatDebt(self._prior.drive), True
        self._sums, self._samples = np.zeros(4), np.zeros(4)
        self._shadow_kw = np.full((2, 2), np.nan)
        self._residual_kw, self._residuals_s = math.nan, 0.0
        self._load = self._factor = self._ratings_kw = math.nan
        self._early_kw, self._adopted_kw = math.nan, np.zeros(2)
        self._ramp, self._first_load = Ramp(sign), math.nan
        self._readings_kw: list[float] = []

    def adopt(self, metered_kw: float) -> None:
        """Let the baseline of a service that has been in control stand in for our own mean."""
        if not math.isnan(change_kw := metered_kw - self._early_kw):
            self._adopted_kw += change_kw * np.array([1.0, 1 / _or(self._factor, 1.0)])
            self._early_kw, self._learning = metered_kw, False

    def resume(self, metered_kw: float, rated_kw: float, ratings_kw: float) -> None:
        """Carry on from an earlier run's, which had these ratings in all, until the shadows have
        settled again. They do so sooner, as the observer carries on too.

        `metered_kw` is NaN if the meters see other loads now. It then follows from the first
        reading, plus what the devices draw below their own baseline.
        """
        self._sums[:], self._samples[:] = (metered_kw, rated_kw, 0.0, ratings_kw), (1, 1, 0, 1)
        self._learning, self._minutes = False, _RESUMED_MINUTES

    def each_minute(self, models: ThermalModels, minute: Minute) -> None:
        self.observer.update(models, minute)
        factor = power_factor(minute.outdoor_c, self._power_sign)
        self._factor, self._ratings_kw = float(factor.mean()), float(minute.power_kw.sum())
        if self._learning:
            self._debt.add(minute, factor)
        # The prior's load, as the observer's would bring the noise of its first minutes.
        duty = self._prior.duty(minute.setpoint_c, minute.outdoor_c, minute.epoch_s)
        self._load = float(duty.clip(0.02, 1.0) @ factor)
        self._follow_ramp(minute)
        duty = self._shadow.duty(models, self.observer, minute)
        shadow_kw = duty * minute.power_kw
        self._restate(duty * np.nan_to_num(minute.power_kw - self._power_kw), factor)
        self._power_kw = minute.power_kw
        latest_kw = np.array([shadow_kw @ factor, shadow_kw.sum()])
        for smoothed_kw in self._shadow_kw:
            change_kw = (latest_kw - smoothed_kw) * STEP_S / _SMOOTHING_S
            smoothed_kw[:] = latest_kw = np.where(
                np.isnan(change_kw), latest_kw, smoothed_kw + change_kw
            )
        self._minutes += 1

    def _follow_ramp(self, minute: Minute) -> None:
        readings_kw, self._readings_kw = self._readings_kw, []
        if self._minutes * STEP_S < _SETTLED_S[1]:
            self._first_load = _or(self._first_load, self._load)
            mean_kw = float(np.mean(readings_kw)) if readings_kw else math.nan
            self._ramp.add(minute, mean_kw * self._first_load / self._load, self._learning)

    def _restate(self, change_kw: Floats, factor: Floats) -> None:
        """A better rating moves power between the shadows and the residual, and not the sum."""
        self._shadow_kw += [change_kw @ factor, change_kw.sum()]
        self._residual_kw -= float(change_kw @ factor)

    def each_cycle(
        self,
        measured_kw: float,
        running_kw: float,
        period_s: float,
        learning: bool,
        shows_ramp: bool = True,
    ) -> None:
        """`running_kw` is by ratings; either may be NaN. `learning` is before control.
        A reading `shows_ramp` unless other loads swing in it, or an event draws on the walls."""
        self._learning = learning
        if shows_ramp and not math.isnan(measured_kw):
            self._readings_kw.append(measured_kw)
        sample = np.array([measured_kw, running_kw, self._load, self._ratings_kw])
        taken = ~np.isnan(sample) & (learning | (self._samples == 0))
        self._sums[taken] += sample[taken]
        if math.isnan(self._sums[0]):
            self._sums[0] = measured_kw + (self.rated_kw - running_kw) * _or(self._factor, 1.0)
        self._samples += taken
        means = self._sums / np.where(self._samples > 0, self._samples, np.nan)
        early_kw = (means[:2] + self._debt.kw) * _or(self._load / means[2], 1.0)
        early_kw[1] *= _or(self._ratings_kw / means[3], 1.0)  # The ratings are still being learned.
        early_kw += self._adopted_kw + self._ramp.rise_kw / np.array([1.0, _or(self._factor, 1.0)])
        self._early_kw = float(early_kw[0])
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
