"""The cycle's estimate step: feed a snapshot to the estimators and gather what they say."""

import math
from dataclasses import dataclass

import numpy as np

from controller.config.schema import Config
from controller.safety.ledger import Standing
from controller.service.actuation import Told
from controller.service.learning import Learning
from controller.service.roster import Roster
from device_drivers.link import Notice, Notify
from device_drivers.types import Bools, Floats, Snapshot
from estimator.devices import DeviceStates, DeviceTracker
from estimator.population import Population, Reports
from estimator.power import PowerEstimator
from estimator.ratings import RatingLearner
from estimator.thermal import power_factor

_LEAST_KNOWN_SHARE = 0.5
_LEAST_LEARNING_S = 60.0
_NAMEPLATE_DOUBT = 0.1
_GUESS_DOUBT = 0.5


@dataclass(frozen=True)
class Estimate:
    """`measured_kw` is the sum of the meters, or of the devices where there is none, and NaN when
    that cannot be trusted. `power_kw` is its filtered form, with commands in flight done.

    `acts_after_s` is the time a command takes where devices report later than that.
    """

    devices: DeviceStates
    occupant_c: Floats
    measured_kw: float
    power_kw: float
    baseline_kw: float
    rated_baseline_kw: float
    population: Population | None
    meter_fault: str
    acts_after_s: float


class Estimation:
    """`metered` marks the devices that are behind a meter. The cycle sets `offset_c` to the fleet
    offset in force, `undisturbed` to false at its first shift, and `idle` while, after the warm-up,
    neither it nor another service controls the fleet."""

    def __init__(
        self, config: Config, roster: Roster, metered: Bools, epoch_s: float, notify: Notify
    ) -> None:
        plates = roster.plates
        self.tracker = DeviceTracker(plates)
        self.learning = Learning(config, roster, epoch_s)
        self.offset_c, self.undisturbed, self.idle = 0.0, True, False
        self._roster, self._metered, self._notify = roster, metered, notify
        self._control = config.control
        self._power = PowerEstimator(float(plates.rated_kw.mean()))
        guessed = ["rated_kw" not in device.model_fields_set for device in config.devices]
        doubt = np.full(roster.size, _NAMEPLATE_DOUBT)
        doubt[np.flatnonzero(guessed)] = _GUESS_DOUBT
        self._ratings = RatingLearner(plates.rated_kw, doubt)
        self._restated_kw = 0.0
        self._fused = np.arange(roster.size) < config.model.report_share * roster.size

    def update(self, snapshot: Snapshot, standing: Standing, told: Told) -> Estimate:
        roster, learning, now_s = self._roster, self.learning, snapshot.time_s
        occupant_c = np.where(roster.plates.relay, roster.fixed_setpoint_c, standing.occupant)
        before_kw = self.tracker.power_kw
        self.tracker.power_kw = self._ratings.power_kw(learning.knowledge.power_kw)
        self.tracker.power_sd_kw = self._ratings.sd_kw
        devices = self.tracker.update(snapshot, occupant_c)
        if devices.power_kw is not before_kw:
            change_kw = (devices.power_kw - before_kw) @ (devices.running & self._metered)
            self._restated_kw += float(change_kw)
        running_kw = devices.power_kw * devices.running
        measured_kw, power_kw, fault = self._measure(snapshot, devices, running_kw, told)
        self._learn_ratings(snapshot, devices, fault)
        learning.note(snapshot, devices, occupant_c, measured_kw)
        heard = devices.state_known.sum() >= _LEAST_KNOWN_SHARE * roster.size
        learning.baseline.each_cycle(
            measured_kw,
            float(running_kw.sum()) if heard else math.nan,
            self._control.period,
            self.undisturbed
            and (self.idle or now_s < max(self._control.warmup, _LEAST_LEARNING_S)),
        )
        if learning.population.is_due(now_s):
            self._step_population(snapshot, devices, measured_kw)
        return Estimate(
            devices=devices,
            occupant_c=occupant_c,
            measured_kw=measured_kw,
            power_kw=power_kw,
            baseline_kw=learning.baseline.metered_kw,
            rated_baseline_kw=learning.baseline.rated_kw,
            population=learning.population.latest,
            meter_fault=fault,
            acts_after_s=self._power.acts_after_s,
        )

    def adopt_baseline(self, baseline_kw: float) -> None:
        self.undisturbed = False
        self.learning.baseline.adopt(baseline_kw)

    def _learn_ratings(self, snapshot: Snapshot, devices: DeviceStates, fault: str) -> None:
        meters, running = snapshot.meter_kw, devices.running & self._metered
        if self._ratings.is_useful and meters.value.size:
            self._ratings.update(
                snapshot.time_s,
                np.where(self.tracker.is_told, running, np.nan) * self._weather_factor(),
                math.nan if fault else float(meters.value.sum()),
                snapshot.time_s - float(meters.age_s.max()) - self._power.meter_lag_s,
            )

    def _weather_factor(self) -> Floats:
        sign = self._roster.plates.sign
        return (
            np.ones(sign.size)
            if self.learning.stated
            else power_factor(self.learning.outdoor_c, sign)
        )

    def _step_population(self, snapshot: Snapshot, devices: DeviceStates, meter_kw: float) -> None:
        estimator, factor = self.learning.population, self._weather_factor()
        scale = estimator.grid.hysteresis_c / devices.hysteresis_c
        reports = Reports(
            devices.known & self._fused,
            devices.fine_c * scale,
            devices.running,
            devices.power_kw * factor,
        )
        meter_kw = meter_kw if snapshot.meter_kw.value.size else math.nan
        estimator.update(snapshot.time_s, meter_kw, reports, self.offset_c)
        assert estimator.latest is not None
        misfit = estimator.latest.misfit
        message = "the meter disagrees with the fleet's model; check [model] and the ratings"
        self._notify(Notice("model", "filter", message if misfit else "fits again", misfit))

    def _measure(
        self, snapshot: Snapshot, devices: DeviceStates, running_kw: Floats, told: Told
    ) -> tuple[float, float, str]:
        """The measured and the filtered power, and what is wrong with the meters."""
        meters, bare = snapshot.meter_kw, ~self._metered
        plugged = self._roster.plates.has_plug & snapshot.device_kw.known
        bare_kw = float(np.where(plugged, snapshot.device_kw.value, running_kw)[bare].sum())
        filtered_kw = bare_kw + self._power.update(
            snapshot.time_s,
            float(running_kw[self._metered].sum()) - self._restated_kw,
            told.in_flight(snapshot.time_s, devices),
            float(meters.value.sum()) if meters.value.size else math.nan,
            float(meters.age_s.mean()) if meters.value.size else 0.0,
        )
        fault = ""
        if not meters.known.all():
            fault = "a meter's reading is missing, stale or implausible"
        elif self._power.frozen:
            fault = "the meter repeats one value although units are switching"
        elif devices.state_known[bare].sum() < _LEAST_KNOWN_SHARE * bare.sum():
            fault = "there is no meter, and most devices' states are unknown"
        return math.nan if fault else bare_kw + float(meters.value.sum()), filtered_kw, fault
