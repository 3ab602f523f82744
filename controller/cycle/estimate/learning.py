"""The slow side of estimation: the cycles of each minute, and the population's model."""

import math
import statistics
from dataclasses import dataclass, replace

import numpy as np

from controller.config.keys.schema import Config
from controller.config.keys.tuning import Model
from controller.fleet.roster import Roster
from device_drivers.types import Bools, Floats, Snapshot
from estimator.belief.minute import Minute
from estimator.belief.tracker import DeviceTracker
from estimator.devices import DeviceStates, Prospects
from estimator.forecast import Houses
from estimator.markov.abstraction import Grid, LoadModel, cluster_loads
from estimator.meter.population import Chains
from estimator.thermal import ThermalModels

_FILTER_STEP_S, _MINUTE_S = 10.0, 60.0
_CHANGED = 0.04
"""The Markov chains are built again once the houses have changed this much: the fleet's mean of the
change in duty, plus a third of the change in the drive's logarithm."""
USUAL_OUTDOOR_C = {True: 33.0, False: 2.0}
USUAL_SETPOINT_C = {True: 23.5, False: 20.5}


@dataclass(frozen=True)
class PopulationModel:
    """`grouped` counts the houses that were known when the clusters were drawn. The chains are
    for each one's `duty` and `drive`."""

    chains: Chains
    grouped: int
    duty: Floats
    drive: Floats


def stated_house(model: Model, sign: Floats) -> ThermalModels | None:
    """One first-order house for the whole fleet, as a paper or the user states it."""
    if not (model.resistance_c_per_kw and model.capacity_kwh_per_c and model.thermal_kw):
        return None
    per_kw = np.full(sign.size, 1 / model.capacity_kwh_per_c)
    return replace(
        ThermalModels.typical(sign),
        air_mass=0 * per_kw,
        air_outdoor=per_kw / model.resistance_c_per_kw,
        drive=sign * model.thermal_kw * per_kw,
        gain=model.gain_kw * per_kw,
        lag_s=np.ones(sign.size),
    )


class PopulationModeller:
    """Builds the Markov chains. It keeps no state, so a job may use it beside the cycle."""

    def __init__(self, config: Config, roster: Roster) -> None:
        self._model, period_s, sign = config.model, config.control.period, roster.plates.sign
        self._step_s = period_s * max(1, round(_FILTER_STEP_S / period_s))
        self._stated = stated_house(config.model, sign)
        hysteresis_c = float(np.median(roster.plates.hysteresis_c))
        usual_c = np.full(roster.size, USUAL_SETPOINT_C[roster.cools])
        priors = self._stated or ThermalModels.typical(sign)
        duty = priors.duty(usual_c, USUAL_OUTDOOR_C[roster.cools], 0.0)
        self.grid = Grid.suited_to(self._loads(priors, duty), hysteresis_c)
        if config.model.band_bins and config.model.half_bins:
            self.grid = Grid(hysteresis_c, config.model.band_bins, config.model.half_bins)

    def build(self, houses: Houses, before: PopulationModel | None = None) -> PopulationModel:
        """The model for these houses; `before` itself if they have hardly changed. The clusters are
        drawn again when the number of known houses has grown by half, or reaches all of them."""
        models, known = self._stated or houses.models, int(houses.is_known.sum())
        duty = houses.duty(houses.outdoor_c, houses.epoch_s).clip(0.02, 0.98)
        regroups = not before or known > 1.5 * before.grouped or known == duty.size > before.grouped
        if before and not regroups:
            moved = np.abs(duty - before.duty) + np.abs(np.log(models.drive / before.drive)) / 3
            if moved.mean() < (1e-3 if self._stated else _CHANGED):
                return before
        loads = self._loads(models, duty)
        if before and not regroups:
            labels, known = before.chains.labels, before.grouped
        else:
            labels = cluster_loads(loads, self.grid, self._model.clusters)
        return PopulationModel(Chains.of(loads, self.grid, labels), known, duty, models.drive)

    def _loads(self, models: ThermalModels, duty: Floats) -> LoadModel:
        noise_c = self._model.noise_c * math.sqrt(self._step_s)
        return models.first_order(duty.clip(0.02, 0.98), noise_c, self._step_s)


class Minutes:
    """Gathers cycles into minutes. Without weather, a steady day is assumed, and each home's
    balance takes up the difference. `metered` marks the devices that are behind a meter."""

    def __init__(
        self, roster: Roster, metered: Bools, tracker: DeviceTracker, epoch_s: float
    ) -> None:
        self.outdoor_c = USUAL_OUTDOOR_C[roster.cools]
        self.setpoint_c = np.array([USUAL_SETPOINT_C[sign > 0] for sign in roster.plates.sign])
        self._plates, self._metered, self._tracker = roster.plates, metered, tracker
        self._epoch_s, self._ended_s = epoch_s, math.nan
        self._load, self._cycles, self._measured_kw = np.zeros(roster.size), 0, list[float]()

    def note(self, snapshot: Snapshot, devices: DeviceStates, measured_kw: float) -> None:
        if snapshot.outdoor_c.known[0]:
            self.outdoor_c = float(snapshot.outdoor_c.value[0])
        self._load += np.where(devices.state_known, devices.load, np.nan)
        self._cycles += 1
        if not math.isnan(measured_kw):
            self._measured_kw.append(measured_kw)

    def is_over(self, now_s: float) -> bool:
        """Whether a minute has passed since the last one ended. It is true until one has."""
        return not now_s - self._ended_s < _MINUTE_S - 0.5

    def end(
        self,
        snapshot: Snapshot,
        devices: DeviceStates,
        prospects: Prospects,
        occupant_c: Floats,
        shift_c: Floats,
        ratings_kw: Floats,
    ) -> Minute:
        now_s, is_on, is_heard = snapshot.time_s, snapshot.enabled.value != 0, ~np.isnan(occupant_c)
        self.setpoint_c = np.where(is_heard, occupant_c, self.setpoint_c)
        drive, lag_s = self._tracker.rates()
        minute = Minute(
            epoch_s=self._epoch_s + now_s,
            hours=0.0 if math.isnan(self._ended_s) else (now_s - self._ended_s) / 3600,
            outdoor_c=self.outdoor_c,
            air_c=prospects.air.mean,
            air_sd_c=prospects.air.sd,
            load=self._load / self._cycles,
            measured_kw=statistics.fmean(self._measured_kw or [math.nan]),
            setpoint_c=self.setpoint_c,
            shift_c=np.where(np.isnan(shift_c), 0.0, shift_c),
            enabled=is_on & is_heard,
            counted=is_on & (is_heard | self._metered),
            power_kw=ratings_kw,
            drive=drive,
            lag_s=lag_s,
            hysteresis_c=devices.hysteresis_c,
        )
        self._ended_s = now_s
        self._load, self._cycles, self._measured_kw = np.zeros(self._load.size), 0, []
        return minute
