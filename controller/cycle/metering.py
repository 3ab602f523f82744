"""Join the beliefs to the meter: the fleet's power, and what the difference teaches."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from controller.config.schema import Config
from controller.fleet.roster import Roster
from device_drivers.types import Bools, Floats, Snapshot
from estimator.belief.tracker import DeviceTracker
from estimator.devices import DeviceStates
from estimator.other_loads import OtherLoads
from estimator.power import InFlight, PowerEstimator
from estimator.ratings import RatingLearner
from estimator.response import ResponseLearner

LEAST_KNOWN_SHARE = 0.5
_NAMEPLATE_DOUBT, _GUESS_DOUBT = 0.1, 0.5
_METER_SD, _INVERTERS_SEEN = 0.01, 0.6
_SWITCHING_SHARE = 0.1
"""Of the units, within a minute. Each brings the error of its rating."""


@dataclass(frozen=True)
class Measurement:
    """`measured_kw` and `power_kw` are as in `Estimate`. `residual_kw` is what the beliefs leave
    unexplained, and `foreign` the share of its swings that is other loads'. `to_come_kw` counts as
    done, but is not on the meter yet."""

    measured_kw: float
    power_kw: float
    power_sd_kw: float
    fault: str
    residual_kw: float
    foreign: float
    to_come_kw: float
    to_come_variance: float


class Metering:
    """`metered` marks the devices that are behind a meter. It tells `tracker` what it learns."""

    def __init__(
        self, config: Config, roster: Roster, metered: Bools, tracker: DeviceTracker
    ) -> None:
        self._plates, self._metered, self._tracker = roster.plates, metered, tracker
        self._power = PowerEstimator(float(roster.plates.rated_kw.mean()))
        doubt = np.where(roster.rating_is_guessed, _GUESS_DOUBT, _NAMEPLATE_DOUBT)
        self._ratings = RatingLearner(roster.plates.rated_kw, doubt)
        self._response = ResponseLearner(roster.plates.inverter & metered)
        self._other_loads, self._alone = OtherLoads(), config.model.other_load_kw == 0
        self._rated_kw, self._restated_kw = roster.plates.rated_kw, 0.0

    @property
    def acts_after_s(self) -> float:
        return self._power.acts_after_s

    def remember(self) -> dict[str, float]:
        return self._other_loads.remember()

    def resume(self, kept: Mapping[str, float]) -> None:
        """Were the other loads forgotten, their swing would leave the baseline in one step."""
        if not self._alone:
            self._other_loads.resume(kept)

    def ratings(self, fitted_kw: Floats) -> tuple[Floats, Floats]:
        """Each unit's full power, with its deviation."""
        return self._ratings.power_kw(fitted_kw), self._ratings.sd_kw

    def update(
        self, snapshot: Snapshot, devices: DeviceStates, flight: InFlight, factor: Floats
    ) -> Measurement:
        """`factor` is what the weather makes of each rating."""
        meters, bare, power = snapshot.meter_kw, ~self._metered, self._power
        if devices.power_kw is not self._rated_kw:  # A better rating is no step on the meter.
            change_kw, self._rated_kw = devices.power_kw - self._rated_kw, devices.power_kw
            self._restated_kw += float(change_kw @ (devices.load * self._metered))
        drawn_kw = devices.power_kw * devices.load
        fleet_kw, meter_kw = float(drawn_kw @ self._metered), float(meters.value.sum())
        plugged = self._plates.has_plug & snapshot.device_kw.known
        bare_kw = float(np.where(plugged, snapshot.device_kw.value, drawn_kw)[bare].sum())
        reading = (meter_kw, float(meters.age_s.mean())) if meters.value.size else (math.nan, 0.0)
        filtered_kw = power.update(snapshot.time_s, fleet_kw - self._restated_kw, flight, *reading)
        fault, residual_kw = self._fault(snapshot, devices), power.residual_kw - self._restated_kw
        if meters.value.size:
            trust = math.nan if fault else 0.0
            self._learn_ratings(snapshot, devices, factor, meter_kw + trust, flight)
            self._learn_from_residual(snapshot.time_s, devices, residual_kw + trust, fleet_kw)
        # The meter shows most of what inverters do, and all that unheard devices do.
        seen = np.where(devices.modulates, _INVERTERS_SEEN, ~devices.state_known)
        switching = float(devices.load_variance() @ (1 - seen))
        return Measurement(
            measured_kw=math.nan if fault else bare_kw + meter_kw,
            power_kw=bare_kw + filtered_kw,
            power_sd_kw=math.sqrt(power.recent_variance + switching),
            fault=fault,
            residual_kw=residual_kw,
            foreign=self._other_loads.share,
            to_come_kw=power.to_come_kw,
            to_come_variance=power.to_come_variance,
        )

    def _fault(self, snapshot: Snapshot, devices: DeviceStates) -> str:
        bare = ~self._metered
        if not snapshot.meter_kw.known.all():
            return "a meter's reading is missing, stale or implausible"
        if self._power.frozen:
            return "the meter repeats one value although units are switching"
        if devices.state_known[bare].sum() < LEAST_KNOWN_SHARE * bare.sum():
            return "there is no meter, and most devices' states are unknown"
        return ""

    def _learn_ratings(
        self,
        snapshot: Snapshot,
        devices: DeviceStates,
        factor: Floats,
        meter_kw: float,
        flight: InFlight,
    ) -> None:
        if self._ratings.is_useful and not self._plates.sampling_variance:
            timely = self._tracker.is_timely & ~self._plates.inverter
            self._ratings.update(
                snapshot.time_s,
                np.where(timely, devices.load * self._metered, np.nan) * factor,
                meter_kw,
                snapshot.time_s - float(snapshot.meter_kw.age_s.max()) - self._power.meter_lag_s,
                float(np.abs(flight.unseen_kw).sum()) + self._other_loads.swing_kw,
            )

    def _learn_from_residual(
        self, now_s: float, devices: DeviceStates, residual_kw: float, fleet_kw: float
    ) -> None:
        if self._response.is_due(now_s):
            factors = self._response.update(now_s, residual_kw, self._tracker.response_kw)
            self._tracker.scale_gains(self._response.rows, factors)
        if self._other_loads.is_due(now_s) and not self._alone:
            variances = devices.load_variance() + _SWITCHING_SHARE * devices.power_sd_kw**2
            variance = float(variances @ self._metered) + (_METER_SD * fleet_kw) ** 2
            variance += self._plates.sampling_variance
            self._other_loads.update(now_s, residual_kw, fleet_kw, variance)
