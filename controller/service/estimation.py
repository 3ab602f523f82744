"""The cycle's estimate step: feed a snapshot to the estimators and gather what they say."""

import math
from dataclasses import dataclass

import numpy as np

from controller.config.schema import Config
from controller.safety.ledger import Standing
from controller.service.actuation import Told
from controller.service.roster import Roster
from device_drivers.types import Bools, Floats, Snapshot
from estimator.baseline import Baseline, weather_factor
from estimator.devices import DeviceStates, DeviceTracker
from estimator.population import NominalHouse, Population, PopulationEstimator
from estimator.power import PowerEstimator

_USUAL_OUTDOOR_ABOVE_C = {1.0: 9.5, -1.0: -18.0}
_LEAST_KNOWN_SHARE = 0.5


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
    """`metered` marks the devices that are behind a meter."""

    def __init__(self, config: Config, roster: Roster, metered: Bools) -> None:
        plates = roster.plates
        self._roster, self._metered = roster, metered
        self._sign = 1.0 if plates.sign.sum() >= 0 else -1.0
        self._outdoor_above_c = _USUAL_OUTDOOR_ABOVE_C[self._sign]
        self._baseline, self._rated_baseline = Baseline(), Baseline()
        self._power = PowerEstimator(float(plates.rated_kw.mean()) if roster.size else math.inf)
        self.tracker = DeviceTracker(plates)
        step_s = config.control.period * max(1, round(NominalHouse.step_s / config.control.period))
        house = NominalHouse(step_s=step_s, **config.model.model_dump(exclude_none=True))
        hysteresis_c = float(np.median(plates.hysteresis_c)) if roster.size else 0.5
        self.population = PopulationEstimator(house, hysteresis_c, roster.size, self._sign)

    def refresh_model(self) -> None:
        """A slow job: rebuild the population's chain for the present weather."""
        self.population.set_weather(self._outdoor_above_c)

    def update(
        self, snapshot: Snapshot, standing: Standing, told: Told, offset_c: float, learning: bool
    ) -> Estimate:
        """`offset_c` is the fleet offset in force. The baseline is learned while `learning`."""
        roster = self._roster
        occupant_c = np.where(roster.plates.relay, roster.fixed_setpoint_c, standing.occupant)
        devices = self.tracker.update(snapshot, occupant_c)
        factor = self._weather_factor(snapshot, occupant_c)
        running_kw = devices.power_kw * devices.running
        measured_kw, power_kw, fault = self._measure(snapshot, devices, running_kw, told)
        if roster.size:
            if self.population.latest is None:
                self.refresh_model()
            full_kw = float(devices.power_kw.sum())
            self.population.update(snapshot.time_s, measured_kw, full_kw, offset_c)
        heard = devices.state_known.sum() >= _LEAST_KNOWN_SHARE * roster.size
        rated_kw = float(running_kw.sum()) if heard else math.nan
        return Estimate(
            devices=devices,
            occupant_c=occupant_c,
            measured_kw=measured_kw,
            power_kw=power_kw,
            baseline_kw=self._baseline.update(measured_kw, factor, learning=learning),
            rated_baseline_kw=self._rated_baseline.update(rated_kw, factor, learning=learning),
            population=self.population.latest,
            meter_fault=fault,
            acts_after_s=self._power.acts_after_s,
        )

    def _weather_factor(self, snapshot: Snapshot, occupant_c: Floats) -> float:
        known = ~np.isnan(occupant_c)
        outdoor_c = float(snapshot.outdoor_c.value[0])
        if not known.any() or math.isnan(outdoor_c):
            return math.nan
        setpoint_c = float(occupant_c[known].mean())
        self._outdoor_above_c = outdoor_c - setpoint_c
        return weather_factor(outdoor_c, setpoint_c, self._sign)

    def _measure(
        self, snapshot: Snapshot, devices: DeviceStates, running_kw: Floats, told: Told
    ) -> tuple[float, float, str]:
        """The measured and the filtered power, and what is wrong with the meters."""
        meters, bare = snapshot.meter_kw, ~self._metered
        plugged = self._roster.plates.has_plug & snapshot.device_kw.known
        bare_kw = float(np.where(plugged, snapshot.device_kw.value, running_kw)[bare].sum())
        filtered_kw = bare_kw + self._power.update(
            snapshot.time_s,
            float(running_kw[self._metered].sum()),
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
