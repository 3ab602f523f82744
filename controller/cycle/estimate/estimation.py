"""The cycle's estimate step: feed a snapshot to the estimators and gather what they say."""

import logging
import math
from dataclasses import dataclass, replace

import numpy as np

from controller.config.keys.schema import Config
from controller.cycle.actuation import Sent
from controller.cycle.estimate.learning import (
    Minutes,
    PopulationModel,
    PopulationModeller,
    stated_house,
)
from controller.cycle.estimate.metering import Measurement, Metering
from controller.cycle.memory import Fits, Memory, Resume
from controller.fleet.meters import Meters
from controller.fleet.roster import Roster
from controller.safety.ledger import Setpoints
from device_drivers.link import Notice, Notify
from device_drivers.types import Bools, Floats, Snapshot
from estimator.baseline import Baseline
from estimator.belief.inverters import InverterLevels
from estimator.belief.minute import Minute
from estimator.belief.sensors import SensorWatch
from estimator.belief.tracker import Commanded, DeviceTracker
from estimator.devices import DeviceStates, Prospects
from estimator.forecast import Houses
from estimator.meter.population import Population
from estimator.thermal import ThermalModels, power_factor

_log = logging.getLogger(__name__)

_ENOUGH_LEARNING_S = 1200.0
_RETRY_WITHIN_S = 45.0
_CUT_SHOWS_S = 600.0
_STUCK = "has not moved since its unit last switched"
_OFFSET = "jumps, or is far from where its unit switches"
_DIVERGED = "the model of its room broke down, and is learned anew. This is a bug; please report it"


@dataclass(frozen=True)
class Estimate:
    """What is known of the fleet in one cycle.

    `measured_kw` is the sum of the meters, plus the devices that are behind none, and NaN when that
    cannot be trusted. `power_kw` is its filtered form, as it will be once the commands in flight
    have acted. `baseline_kw` is at the meter too, and includes `other_kw` of other loads that vary.
    `acts_after_s` is the time that a command takes on devices that do not report it.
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
    houses: Houses
    population_model: PopulationModel

    def of_homes(self, homes: Bools) -> "Estimate":
        """For an event in some homes alone. The rest of the fleet then counts as other loads."""
        other_kw = self.measured_kw - float((self.devices.power_kw * self.devices.load) @ homes)
        baseline_kw = float(self.houses.baseline_kw @ homes)
        return replace(
            self,
            baseline_kw=baseline_kw + other_kw,
            other_kw=other_kw,
            rated_baseline_kw=baseline_kw,
        )


class Estimation:
    def __init__(
        self,
        config: Config,
        roster: Roster,
        meters: Meters,
        epoch_s: float,
        notify: Notify,
    ) -> None:
        plates, model, metered = roster.plates, config.model, meters.metered
        self._meter_rows = meters.site_rows
        stated = stated_house(model, plates.sign)
        locks_s = roster.limits.min_off_s, roster.limits.min_on_s
        priors = stated or ThermalModels.typical(plates.sign)
        self._tracker = DeviceTracker(plates, locks_s, priors, model.noise_c if stated else None)
        self._minutes = Minutes(roster, metered, self._tracker, epoch_s)
        self._baseline = Baseline(plates, stated)
        self._totals, self._modeller = self._baseline.totals, PopulationModeller(config, roster)
        self._has_own_compressor = ~plates.inverter & (plates.heads == 1)
        self._sensors = SensorWatch(roster.size)
        self._distrusted = np.zeros(roster.size, dtype=bool)
        self._inverters = InverterLevels(self._tracker)
        self._houses: Houses | None = None
        self._population_model: PopulationModel | None = None
        self._roster, self._notify = roster, notify
        self._warm_from_s = max(config.control.warmup, _ENOUGH_LEARNING_S)
        self._metering = Metering(config, roster, metered, self._tracker, self._modeller.grid)

    def update(
        self, snapshot: Snapshot, setpoints: Setpoints, sent: Sent | None, leads: bool
    ) -> Estimate:
        """`sent` is the last cycle's."""
        plates, now_s = self._roster.plates, snapshot.time_s
        if snapshot.meter_kw.value.size > self._meter_rows.size:  # The others see only a group.
            snapshot = replace(snapshot, meter_kw=snapshot.meter_kw.take(self._meter_rows))
        if sent:
            self._account_for(sent)
        occupant_c = np.where(plates.relay, self._roster.fixed_setpoint_c, setpoints.occupant)
        meter, commanded = self._metering.filter, self._commanded(now_s, setpoints, occupant_c)
        ratings_kw, factor = meter.ratings_kw, power_factor(self._minutes.outdoor_c, plates)
        powers_kw = ratings_kw * factor, meter.ratings_sd_kw
        devices, prospects = self._tracker.update(self._trusted(snapshot), commanded, *powers_kw)
        self._watch_sensors(snapshot, devices, commanded)
        shift_c = setpoints.setting - setpoints.occupant
        state = snapshot, devices, prospects, occupant_c, shift_c, ratings_kw
        if self._houses is None:
            self._minutes.note(snapshot, devices, math.nan)
            self._houses = self._learn(self._minutes.end(*state))
        model = self._population_model or self._modeller.build(self._houses)
        measured = self._metering.update(snapshot, devices, factor, model.chains, sent)
        self._minutes.note(snapshot, devices, measured.measured_kw)
        is_first = math.isnan(self._totals.metered_kw) and not math.isnan(measured.measured_kw)
        if is_first or self._minutes.is_over(now_s):
            self._houses = self._learn(self._minutes.end(*state), measured)
        self._population_model = model
        baseline_kw, other_kw = self._baseline_at_meter(measured)
        self._tell_of_trouble()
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
            rated_baseline_kw=self._totals.rated_kw,
            population=self._metering.population,
            meter_fault=measured.fault,
            acts_after_s=self._metering.timing.acts_after_s,
            houses=self._houses,
            population_model=model,
        )

    def adopt(self, result: Fits | PopulationModel) -> None:
        """Take what earlier runs have stored, or a slow job has worked out."""
        if isinstance(result, PopulationModel):
            self._population_model = result
            return
        self._metering.filter.rated_kw = result.power_kw.copy()
        result.seed(self._baseline)
        for row, hysteresis_c in result.hysteresis_c.items():
            self._tracker.recall_hysteresis(row, hysteresis_c)

    def remember(self, now_s: float) -> Memory:
        totals, meter = self._totals, self._metering.filter
        devices = self._tracker.remember(now_s) | self._baseline.remember()
        devices |= {"setpoint_c": self._minutes.setpoint_c.copy(), "rating_kw": meter.ratings_kw}
        devices["nameplate_kw"] = self._roster.plates.rated_kw
        fleet = {"metered_kw": totals.metered_kw, "outdoor_c": self._minutes.outdoor_c}
        fleet |= self._metering.remember()
        is_warm = now_s >= self._warm_from_s and math.isfinite(sum(fleet.values()))
        wholes = {"totals": totals.remember(), "meter_covariance": meter.remember()}
        return Memory(devices, fleet if is_warm else {}, wholes)

    def resume(self, request: Resume) -> None:
        kept, fleet, wholes = request.memory.devices, request.memory.fleet, request.memory.wholes
        fresh = self.remember(0.0)
        # Release e422cfa kept none of these.
        newer = {"load", "rating_kw", "nameplate_kw", *self._baseline.remember()} - kept.keys()
        needed = {name: values for name, values in fresh.devices.items() if name not in newer}
        if _layout(needed).items() <= _layout(kept).items():
            self._resume_devices(request)
        else:
            _log.warning("The checkpoint's devices are damaged, so they are learned anew.")
        if request.same_devices and "meter_covariance" in wholes:
            self._metering.filter.resume(wholes["meter_covariance"])
        if fleet:
            self._warm_from_s, self._minutes.outdoor_c = -math.inf, fleet["outdoor_c"]
            has_totals = np.shape(wholes.get("totals", ())) == fresh.wholes["totals"].shape
            if has_totals:
                self._baseline.resume_totals(wholes["totals"], not math.isnan(fleet["metered_kw"]))
            if not (has_totals and request.same_devices):
                self._totals.adopt(fleet["metered_kw"])
            self._metering.resume(fleet)

    def _resume_devices(self, request: Resume) -> None:
        """Restore each device's state. Simulated devices that have started afresh get back only
        their houses' models, and not their rooms' temperatures or their units' states."""
        rows, kept, then_s = request.rows, request.memory.devices, request.then_s
        real = ~self._roster.simulated[rows] | request.same_plant
        of_real = {name: values[real] for name, values in kept.items()}
        self._tracker.resume(rows[real], of_real, then_s)
        self._baseline.resume(rows, kept, with_rooms=real)
        self._minutes.setpoint_c[rows] = kept["setpoint_c"]
        if "rating_kw" in kept:
            ratings_kw = self._metering.filter.rated_kw = self._metering.filter.rated_kw.copy()
            same = kept["nameplate_kw"] == self._roster.plates.rated_kw[rows]
            ratings_kw[rows[same]] = kept["rating_kw"][same]

    def take_over(self, baseline_kw: float | None) -> None:
        """Adopt the last leader's baseline. Ours is wrong, because as a standby we took the
        leader's shifts for occupants' choices."""
        if baseline_kw is not None:
            self._baseline.forget_setpoints()
            self._totals.adopt(baseline_kw)
            self._warm_from_s, self._houses = -math.inf, None

    def recall_phase(self, row: int, running: bool, switched_s: float, seen_s: float) -> None:
        self._tracker.recall(row, running, switched_s, seen_s)

    def _account_for(self, sent: Sent) -> None:
        if sent.shifted or sent.policy:  # A warm-up is no longer possible.
            self._warm_from_s = -math.inf
        if sent.policy:
            self._tracker.switches_by_chance = self._roster.agent

    def _commanded(self, now_s: float, setpoints: Setpoints, occupant_c: Floats) -> Commanded:
        arrival_s = setpoints.arrival_s
        takes_s = np.minimum(self._metering.timing.acts_after_s, arrival_s / 2)
        # The time to react allows for one retry, where a lost write shows in time.
        react_s = np.minimum(2 * arrival_s, np.maximum(arrival_s, _RETRY_WITHIN_S))
        arrives_s = now_s - setpoints.since_write_s + takes_s
        return Commanded(occupant_c, setpoints.setting, arrives_s, react_s)

    def _baseline_at_meter(self, measured: Measurement) -> tuple[float, float]:
        """The baseline at the meter, and the part of it that is other loads.

        Other loads that vary are counted at their present power. So when a 5 kW oven comes on, the
        baseline rises with it, and the fleet is not shed to make up for it.
        """
        totals, foreign = self._totals, measured.foreign
        if not foreign or math.isnan(totals.rated_kw):
            return totals.metered_kw, 0.0
        other_kw = foreign * measured.residual_kw
        return foreign * totals.rated_kw + (1 - foreign) * totals.metered_kw + other_kw, other_kw

    def _learn(self, minute: Minute, measured: Measurement | None = None) -> Houses:
        houses = self._baseline.add(minute)
        is_telling = measured and not (measured.foreign or measured.fault)
        residual_kw = measured.residual_kw if measured and is_telling else math.nan
        self._inverters.follow(houses, minute.hours, residual_kw)
        return houses

    def _trusted(self, snapshot: Snapshot) -> Snapshot:
        """The snapshot with NaN for the readings of stuck or offset sensors (safety rule 9)."""
        if not self._distrusted.any():
            return snapshot
        reading_c = np.where(self._distrusted, np.nan, snapshot.temperature_c.value)
        return replace(snapshot, temperature_c=replace(snapshot.temperature_c, value=reading_c))

    def _watch_sensors(
        self, snapshot: Snapshot, devices: DeviceStates, commanded: Commanded
    ) -> None:
        plates, sensors, tracker = self._roster.plates, self._sensors, self._tracker
        setpoint_c = np.where(plates.relay, commanded.occupant, snapshot.setpoint_c.value)
        was_cut = plates.relay & (snapshot.time_s - commanded.arrives_s < _CUT_SHOWS_S)
        obeys = (
            tracker.is_timely & self._has_own_compressor & ~(tracker.switches_by_chance | was_cut)
        )
        temperatures_c = plates.sign * snapshot.temperature_c.value, plates.sign * setpoint_c
        sensors.note(snapshot.time_s, *temperatures_c, devices, obeys)
        before, self._distrusted = self._distrusted, sensors.stuck | sensors.offset
        for row in np.flatnonzero(before != self._distrusted).tolist():
            is_lying, lie = bool(self._distrusted[row]), _STUCK if sensors.stuck[row] else _OFFSET
            message = (
                f"its room sensor {lie}, so it is not used. Check the sensor"
                if is_lying
                else "agrees again"
            )
            self._notify(Notice("sensor", self._roster.names[row], message, is_lying))

    def _tell_of_trouble(self) -> None:
        for row in self._tracker.diverged:
            self._notify(Notice("belief", self._roster.names[row], _DIVERGED))
        misfit = bool(self._metering.population and self._metering.population.misfit)
        message = (
            "the meter shows another power than the model of the fleet predicts. "
            "Check each device's rated_kw, and the values under [model]"
        )
        self._notify(
            Notice("model", "filter", message if misfit else "fits the meter again", misfit)
        )


def _layout(arrays: dict[str, np.ndarray]) -> dict[str, object]:
    """What one device's row of each array looks like."""
    return {
        name: (rows.dtype.kind, rows.dtype.names, rows.shape[1:]) for name, rows in arrays.items()
    }
