"""The cycle's estimate step: feed a snapshot to the estimators and gather what they say."""

import logging
import math
from dataclasses import dataclass

import numpy as np

from controller.config.schema import Config
from controller.cycle.actuation import Sent
from controller.cycle.learning import (
    Houses,
    Learned,
    Minutes,
    PopulationModel,
    PopulationModeller,
    Refit,
    stated_house,
)
from controller.cycle.memory import Memory, Resume
from controller.cycle.metering import LEAST_KNOWN_SHARE, Measurement, Metering
from controller.fleet.roster import Roster
from controller.safety.ledger import Setpoints
from device_drivers.link import Notice, Notify
from device_drivers.types import Bools, Floats, Snapshot
from estimator.baseline import Baseline
from estimator.belief.tracker import Commanded, DeviceTracker
from estimator.devices import DeviceStates, Prospects
from estimator.knowledge import Fits
from estimator.observer import Minute
from estimator.population import Chains, FilterSettings, Population, PopulationEstimator, Reports
from estimator.power import InFlight
from estimator.thermal import power_factor

_log = logging.getLogger(__name__)

_LEAST_LEARNING_S = 60.0
_ENOUGH_LEARNING_S = 1200.0
_RETRY_WITHIN_S = 45.0
_NO_FLIGHT = InFlight(np.zeros(0), np.zeros(0), 0.0, np.zeros(0), np.zeros(0))


@dataclass(frozen=True)
class Estimate:
    """`measured_kw` is the sum of the meters, or of the devices where there is none, and NaN when
    that cannot be trusted. `power_kw` is its filtered form, with commands in flight done.

    `baseline_kw` is at the meter too. It holds `other_kw` of other loads that swing.
    `acts_after_s` is the time a command takes where devices do not show that.
    """

    time_s: float
    devices: DeviceStates
    prospects: Prospects
    occupant_c: Floats
    measured_kw: float
    power_kw: float
    power_sd_kw: float
    baseline_kw: float
    other_kw: float
    rated_baseline_kw: float
    population: Population | None
    meter_fault: str
    acts_after_s: float
    learned: Learned


class Estimation:
    """`metered` marks the devices that are behind a meter."""

    def __init__(
        self,
        config: Config,
        roster: Roster,
        metered: Bools,
        priors: Fits,
        modeller: PopulationModeller,
        epoch_s: float,
        notify: Notify,
    ) -> None:
        plates, model = roster.plates, config.model
        self._stated, self._undisturbed = stated_house(model) is not None, True
        locks_s = roster.limits.min_off_s, roster.limits.min_on_s
        noise_c = model.noise_c if self._stated else None
        self._tracker = DeviceTracker(plates, locks_s, priors.models, noise_c)
        self._minutes = Minutes(roster, epoch_s)
        self._regulates = config.reference is not None and config.reference.kind == "regulation"
        self._baseline = Baseline(plates.sign, weather_moves_power=not self._stated)
        self._fits, self._observed, self._modeller = priors, priors.models, modeller
        self._houses: Houses | None = None
        self._population_model: PopulationModel | None = None
        settings = FilterSettings(model.clusters, other_load_kw=model.other_load_kw)
        self._population = PopulationEstimator(modeller.grid, settings)
        self._roster, self._notify = roster, notify
        self._control = config.control
        self._metering = Metering(config, roster, metered, self._tracker)
        self._fused = np.arange(roster.size) < config.model.report_share * roster.size

    def update(
        self, snapshot: Snapshot, setpoints: Setpoints, sent: Sent | None, leads: bool
    ) -> Estimate:
        """`sent` is the last cycle's."""
        roster, now_s = self._roster, snapshot.time_s
        if sent:
            self._account_for(sent)
        occupant_c = np.where(roster.plates.relay, roster.fixed_setpoint_c, setpoints.occupant)
        ratings = self._metering.ratings(self._fits.power_kw)
        commanded = self._commanded(now_s, setpoints, occupant_c)
        devices, prospects = self._tracker.update(snapshot, commanded, *ratings)
        flight = sent.in_flight(now_s, devices) if sent else _NO_FLIGHT
        measured = self._metering.update(snapshot, devices, flight, self._weather_factor())
        minutes = self._minutes.note(snapshot, devices, occupant_c, measured.measured_kw)
        learned = self._learn(minutes)
        baseline_kw, other_kw = self._follow_baseline(now_s, devices, measured, sent)
        chains = learned.population_model.chains
        if self._population.is_due(now_s, chains):
            offset_c = sent.offset_c if sent else 0.0
            self._step_population(snapshot, devices, measured, chains, offset_c)
        return Estimate(
            time_s=now_s,
            devices=devices,
            prospects=prospects,
            # To a standby, the leader's shifts look like occupants' choices.
            occupant_c=occupant_c if leads else np.nan * occupant_c,
            measured_kw=measured.measured_kw,
            power_kw=measured.power_kw,
            power_sd_kw=measured.power_sd_kw,
            baseline_kw=baseline_kw,
            other_kw=other_kw,
            rated_baseline_kw=self._baseline.rated_kw,
            population=self._population.latest,
            meter_fault=measured.fault,
            acts_after_s=self._metering.acts_after_s,
            learned=learned,
        )

    def adopt(self, result: Refit | PopulationModel) -> None:
        """Take what a slow job has worked out."""
        if isinstance(result, PopulationModel):
            self._population_model = result
            return
        self._fits = result.fits
        for row, hysteresis_c in result.hysteresis_c.items():
            self._tracker.recall_hysteresis(row, hysteresis_c)

    def remember(self, now_s: float) -> Memory:
        baseline, observer = self._baseline, self._baseline.observer
        devices = self._tracker.remember(now_s) | vars(self._observed)
        mass_c = np.where(np.isnan(observer.state[2]), observer.recalled_mass_c, observer.state[2])
        devices |= {"mass_c": mass_c, "bias": observer.state[3].copy()}
        devices |= {"setpoint_c": self._minutes.setpoint_c.copy()}
        fleet = {
            "metered_kw": baseline.metered_kw,
            "rated_kw": baseline.rated_kw,
            "ratings_kw": float(self._houses.minute.power_kw.sum()) if self._houses else math.nan,
            "outdoor_c": self._minutes.outdoor_c,
        } | self._metering.remember()
        learned = not self._undisturbed or now_s >= max(self._control.warmup, _ENOUGH_LEARNING_S)
        return Memory(devices, fleet if learned and math.isfinite(sum(fleet.values())) else {})

    def resume(self, request: Resume) -> None:
        kept, fleet = request.memory.devices, request.memory.fleet
        needed = self.remember(0.0).devices
        if "load" not in kept:  # Release e422cfa did not keep it.
            del needed["load"]
        if _layout(needed).items() <= _layout(kept).items():
            self._resume_devices(request)
        else:
            _log.warning("The checkpoint's devices are damaged, so they are learned anew.")
        if fleet:
            self._undisturbed, self._minutes.outdoor_c = False, fleet["outdoor_c"]
            self._baseline.resume(fleet["metered_kw"], fleet["rated_kw"], fleet["ratings_kw"])
            self._metering.resume(fleet)

    def _resume_devices(self, request: Resume) -> None:
        """Of simulated devices that have begun anew, only the houses are as they were."""
        rows, kept, then_s = request.rows, request.memory.devices, request.then_s
        real, observer = ~self._roster.simulated[rows] | request.same_plant, self._baseline.observer
        of_real = {name: values[real] for name, values in kept.items()}
        self._tracker.resume(rows[real], of_real, then_s)
        observer.recalled_mass_c[rows[real]] = of_real["mass_c"]
        observer.state[3, rows], self._minutes.setpoint_c[rows] = kept["bias"], kept["setpoint_c"]
        names = vars(self._observed)
        self._observed = self._observed.with_records(
            {row: {name: kept[name][at] for name in names} for at, row in enumerate(rows.tolist())}
        )

    def adopt_baseline(self, baseline_kw: float) -> None:
        self._undisturbed = False
        self._baseline.adopt(baseline_kw)

    def recall_phase(self, row: int, running: bool, switched_s: float, seen_s: float) -> None:
        self._tracker.recall(row, running, switched_s, seen_s)

    def _account_for(self, sent: Sent) -> None:
        self._undisturbed &= not (sent.shifted or sent.policy)
        self._population.note_switched(sent.started_share)
        if sent.policy:
            self._tracker.switches_by_chance = self._roster.agent

    def _commanded(self, now_s: float, setpoints: Setpoints, occupant_c: Floats) -> Commanded:
        arrival_s = setpoints.arrival_s
        takes_s = np.minimum(self._metering.acts_after_s, arrival_s / 2)
        # The time to react allows for one retry, where a lost write shows in time.
        react_s = np.minimum(2 * arrival_s, np.maximum(arrival_s, _RETRY_WITHIN_S))
        arrives_s = now_s - setpoints.since_write_s + takes_s
        return Commanded(occupant_c, setpoints.setting, arrives_s, react_s)

    def _follow_baseline(
        self, now_s: float, devices: DeviceStates, measured: Measurement, sent: Sent | None
    ) -> tuple[float, float]:
        """Other loads that swing go into it as they are now, so that the fleet does not chase them.
        Returns it, and their part."""
        baseline, foreign = self._baseline, measured.foreign
        heard = devices.state_known.sum() >= LEAST_KNOWN_SHARE * self._roster.size
        early = now_s < max(self._control.warmup, _LEAST_LEARNING_S)
        learning = self._undisturbed and (early or (sent is not None and sent.idle))
        baseline.each_cycle(
            measured.measured_kw,
            float(devices.power_kw @ devices.load) if heard else math.nan,
            self._control.period,
            learning,
            shows_ramp=not foreign and (learning or self._regulates),
        )
        if not foreign or math.isnan(baseline.rated_kw):
            return baseline.metered_kw, 0.0
        usual_kw = baseline.metered_kw - baseline.rated_kw
        swing_kw = foreign * (measured.residual_kw - usual_kw)
        return baseline.metered_kw + swing_kw, foreign * usual_kw + swing_kw

    def _learn(self, minutes: list[tuple[Minute, float]]) -> Learned:
        models, observer = self._fits.models, self._baseline.observer
        for minute, _ in minutes:
            if models is not self._observed:
                observer.replace_models(self._observed, models, minute)
                self._observed = models
            self._baseline.each_minute(models, minute)
            self._houses = Houses(models, minute, observer.state.copy())
        assert self._houses is not None
        known = self._fits, self._houses, self._minutes.outdoor_c
        self._population_model = self._population_model or self._modeller.build(*known, None)
        return Learned(*known, self._population_model, minutes)

    def _weather_factor(self) -> Floats:
        sign = self._roster.plates.sign
        return np.ones(sign.size) if self._stated else power_factor(self._minutes.outdoor_c, sign)

    def _step_population(
        self,
        snapshot: Snapshot,
        devices: DeviceStates,
        measured: Measurement,
        chains: Chains,
        offset_c: float,
    ) -> None:
        estimator, factor = self._population, self._weather_factor()
        scale = estimator.grid.hysteresis_c / devices.hysteresis_c
        # An inverter stands for a small fleet of on/off units, spread over the band in force.
        spread = (np.arange(scale.size) * 0.618034 % 1 - 0.5) * 2 * estimator.grid.hysteresis_c
        heard = devices.known & self._fused
        variance = float(devices.load_variance() @ heard) + measured.to_come_variance
        reports = Reports(
            heard,
            np.where(devices.modulates, offset_c + spread, devices.fine_c * scale),
            devices.load,
            devices.power_kw * factor,
            variance=variance + self._roster.plates.sampling_variance,
            to_come_kw=measured.to_come_kw * heard.mean(),
            modulated_kw=float(devices.power_kw @ (devices.modulates & heard)),
            steered=float(devices.known[~heard].mean()) if not heard.all() else 1.0,
            other_loads_swing=measured.foreign > 0,
        )
        meter_kw = measured.measured_kw if snapshot.meter_kw.value.size else math.nan
        estimator.update(snapshot.time_s, chains, meter_kw, reports, offset_c)
        assert estimator.latest is not None
        misfit = estimator.latest.misfit
        message = "the meter disagrees with the fleet's model; check [model] and the ratings"
        self._notify(Notice("model", "filter", message if misfit else "fits again", misfit))


def _layout(arrays: dict[str, np.ndarray]) -> dict[str, object]:
    """What one device's row of each array looks like."""
    return {
        name: (rows.dtype.kind, rows.dtype.names, rows.shape[1:]) for name, rows in arrays.items()
    }
