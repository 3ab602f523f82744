"""The slow side of estimation: the minute-by-minute record, the baseline, and the models."""

import math
from dataclasses import dataclass

import numpy as np

from controller.config.schema import Config, Model
from controller.service.roster import Roster
from device_drivers.types import Floats, Snapshot
from estimator.abstraction import Grid, LoadModel
from estimator.baseline import Baseline
from estimator.devices import DeviceStates
from estimator.knowledge import Knowledge, StatedHouse
from estimator.observer import STEP_S, Minute
from estimator.population import FilterSettings, PopulationEstimator
from estimator.thermal import ThermalModels

_FILTER_STEP_S = 10.0
_USUAL_OUTDOOR_C = {True: 33.0, False: 2.0}
USUAL_SETPOINT_C = {True: 23.5, False: 20.5}


@dataclass(frozen=True)
class Houses:
    """The fleet as last understood, for planning beside the cycle. `state` is the observer's."""

    models: ThermalModels
    minute: Minute
    state: Floats

    def duty(self, outdoor_c: float, epoch_s: float) -> Floats:
        """The share of time that each unit needs to hold its set-point."""
        needed = self.models.duty(self.minute.setpoint_c, outdoor_c, epoch_s)
        return np.asarray(needed + np.nan_to_num(self.state[3]) / self.models.drive)


def stated_house(model: Model) -> StatedHouse | None:
    if model.resistance_c_per_kw and model.capacity_kwh_per_c and model.thermal_kw:
        return StatedHouse(
            model.resistance_c_per_kw, model.capacity_kwh_per_c, model.thermal_kw, model.gain_kw
        )
    return None


class Learning:
    """Without weather, a steady day is assumed and the houses' biases take up the difference."""

    def __init__(self, config: Config, roster: Roster, epoch_s: float) -> None:
        plates, model, period_s = roster.plates, config.model, config.control.period
        cooling = bool(plates.sign.sum() >= 0)
        self.stated = stated_house(model)
        self.knowledge = Knowledge(plates.sign, plates.rated_kw, self.stated)
        self.baseline = Baseline(plates.sign, weather_moves_power=self.stated is None)
        self.outdoor_c = _USUAL_OUTDOOR_C[cooling]
        self.houses: Houses | None = None
        self._epoch_s, self._noise_c = epoch_s, model.noise_c
        self._step_s = period_s * max(1, round(_FILTER_STEP_S / period_s))
        self._setpoint_c = np.full(roster.size, USUAL_SETPOINT_C[cooling])
        self._models, self._grouped = self.knowledge.models, 0
        self._minute_s: float | None = None
        self._ran, self._cycles = np.zeros(roster.size), 0
        self._measured_kw = 0.0
        loads, hysteresis_c = self._loads(), float(np.median(plates.hysteresis_c))
        grid = Grid.suited_to(loads, hysteresis_c)
        if model.band_bins and model.half_bins:
            grid = Grid(hysteresis_c, model.band_bins, model.half_bins)
        settings = FilterSettings(model.clusters, other_load_kw=model.other_load_kw)
        self.population = PopulationEstimator(grid, settings)

    def note(
        self, snapshot: Snapshot, devices: DeviceStates, occupant_c: Floats, measured_kw: float
    ) -> None:
        """Called in every cycle; works once a minute."""
        now_s = snapshot.time_s
        if snapshot.outdoor_c.known[0]:
            self.outdoor_c = float(snapshot.outdoor_c.value[0])
        self._ran += np.where(devices.state_known, devices.running, np.nan)
        self._measured_kw += measured_kw
        self._cycles += 1
        if self._minute_s is not None and now_s < self._minute_s + STEP_S - 0.01:
            return
        first = self._minute_s is None
        self._setpoint_c = np.where(np.isnan(occupant_c), self._setpoint_c, occupant_c)
        minute = Minute(
            self._epoch_s + now_s,
            self.outdoor_c,
            snapshot.temperature_c.value,
            self._ran / self._cycles,
            self._setpoint_c,
            devices.hysteresis_c,
            (snapshot.enabled.value != 0) & ~np.isnan(occupant_c),
            devices.power_kw,
        )
        # A cycle longer than a minute stands for each of its minutes.
        minutes = (
            1 if self._minute_s is None else math.floor((now_s - self._minute_s + 0.01) / STEP_S)
        )
        self._minute_s = now_s if self._minute_s is None else self._minute_s + minutes * STEP_S
        for _ in range(min(minutes, 10)):
            self._take(minute, self._measured_kw / self._cycles)
        self._ran, self._cycles, self._measured_kw = np.zeros(self._ran.size), 0, 0.0
        if first:
            self.refresh_population()

    def refresh_population(self) -> None:
        """A slow job: rebuild the chains for the present weather and models."""
        fitted = self.knowledge.fitted.size
        regroup = fitted > 1.5 * self._grouped or fitted == self._ran.size > self._grouped
        self._grouped = fitted if regroup else self._grouped
        self.population.set_model(self._loads(), regroup)

    def _take(self, minute: Minute, measured_kw: float) -> None:
        models, baseline = self.knowledge.models, self.baseline
        if models is not self._models:
            baseline.observer.replace_models(self._models, models, minute)
            self._models = models
        self.knowledge.history.add(minute, measured_kw)
        baseline.each_minute(models, minute)
        self.houses = Houses(models, minute, baseline.observer.state.copy())

    def _loads(self) -> LoadModel:
        if self.houses and not self.stated:
            duty = self.houses.duty(self.outdoor_c, self.houses.minute.epoch_s)
        else:
            duty = self.knowledge.models.duty(self._setpoint_c, self.outdoor_c, self._epoch_s)
        return self.knowledge.loads(duty, self._noise_c, self._step_s)
