"""Combine the devices' beliefs with the meter, to estimate the fleet's power and distribution."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from controller.config.keys.schema import Config
from controller.cycle.actuation import Sent
from controller.fleet.roster import Roster
from device_drivers.types import Bools, Floats, Snapshot
from estimator.belief.tracker import DeviceTracker
from estimator.devices import DeviceStates
from estimator.markov.abstraction import Grid
from estimator.meter.filter import Drawn, MeterFilter
from estimator.meter.other_loads import OtherLoads
from estimator.meter.population import Census, Chains, Population, Reports
from estimator.meter.timing import InFlight, Timing
from estimator.meter.watch import MeterWatch

LEAST_KNOWN_SHARE = 0.5
_NAMEPLATE_DOUBT, _GUESS_DOUBT = 0.1, 0.5
_METER_SD, _INVERTERS_SEEN = 0.01, 0.6
_SWITCHING_SHARE = 0.1
"""The share of the units that switch within a minute. Each adds its rating's error."""
_NO_FLIGHT = InFlight(np.zeros(0), np.zeros(0), 0.0, np.zeros(0), np.zeros(0))

_NO_READING = (
    "a meter gives no fresh, plausible reading, so the fleet is handed back. "
    "`thermofleet check` shows which meter, and what it sends"
)
_NO_STATES = (
    "most devices have not reported whether they run, and there is no meter, so the fleet's "
    "power is unknown and it is handed back. `thermofleet check` shows which are silent"
)


@dataclass(frozen=True)
class Measurement:
    """`measured_kw` and `power_kw` are as in `Estimate`. `residual_kw` is what the beliefs leave
    unexplained, and `foreign` the share of its swings that is other loads'."""

    measured_kw: float
    power_kw: float
    power_sd_kw: float
    fault: str
    residual_kw: float
    foreign: float


class Metering:
    """`metered` marks the devices that are behind a meter. What the meter shows of the inverters'
    gains is passed on to `tracker`."""

    def __init__(
        self, config: Config, roster: Roster, metered: Bools, tracker: DeviceTracker, grid: Grid
    ) -> None:
        self._plates, self._metered, self._tracker = roster.plates, metered, tracker
        plates, other_kw = roster.plates, config.model.other_load_kw if metered.any() else 0.0
        doubt = np.where(roster.rating_is_guessed, _GUESS_DOUBT, _NAMEPLATE_DOUBT)
        self.filter = MeterFilter(plates.rated_kw, doubt, plates.inverter, other_kw)
        self.population: Population | None = None
        self._census, device_kw = Census(grid, self.filter.kalman), float(plates.rated_kw.mean())
        self.timing, self._watch = Timing(device_kw), MeterWatch(device_kw)
        self._other_loads, self._alone = OtherLoads(), other_kw == 0
        self._fused = np.arange(roster.size) < config.model.report_share * roster.size
        # Ratings are not learned from inverters, nor from a sample that stands for other devices.
        self._can_teach = ~plates.inverter & (plates.stands_for == 1)
        self._heard, self._stamp_s = np.zeros(0, dtype=bool), -math.inf

    def remember(self) -> dict[str, float]:
        return self._other_loads.remember()

    def resume(self, kept: Mapping[str, float]) -> None:
        """Restore what was known of the other loads. Without it, the baseline would jump at a
        restart."""
        if not self._alone:
            self._other_loads.resume(kept)

    def update(
        self,
        snapshot: Snapshot,
        devices: DeviceStates,
        factor: Floats,
        chains: Chains,
        sent: Sent | None,
    ) -> Measurement:
        """`factor` is what the weather makes of each rating. `sent` is the last cycle's."""
        now_s, meters, meter = snapshot.time_s, snapshot.meter_kw, self.filter
        flight = sent.in_flight(now_s, devices) if sent else _NO_FLIGHT
        has_meter, is_due = bool(meters.value.size), self._census.is_due(now_s, chains)
        self._count(now_s, devices, chains, sent, has_meter)
        drawn = self._drawn(now_s, devices, flight, factor)
        meter.predict(now_s, drawn, self.timing.noise)
        fault = self._fault(snapshot, devices, drawn, sent)
        if has_meter and not fault:
            self._take_reading(now_s - float(meters.age_s.mean()), float(meters.value.sum()))
        plugged = self._plates.has_plug & snapshot.device_kw.known
        each_kw = np.where(
            plugged, snapshot.device_kw.value / self._plates.heads, devices.power_kw * devices.load
        )
        bare_kw, ratings_kw = float(each_kw[~self._metered].sum()), meter.ratings_kw
        fleet_kw = float(ratings_kw @ drawn.share) + self._census.silent_kw + meter.error_kw
        at_meter_kw = fleet_kw + meter.other_kw if has_meter else 0.0
        residual_kw = at_meter_kw - float(ratings_kw @ (factor * devices.load * self._metered))
        if not self._alone and self._other_loads.is_due(now_s):
            self._follow_other_loads(now_s, devices, math.nan if fault else residual_kw)
        if is_due:
            self.population = self._population(now_s, chains, devices, ratings_kw * factor)
        # The meter shows most of what inverters do, and all that unheard devices do.
        seen = np.where(devices.modulates, _INVERTERS_SEEN, ~devices.state_known)
        switching = float(devices.load_variance() @ (1 - seen))
        coming_kw = float(flight.change_kw[flight.age_s <= flight.overdue_s].sum())
        return Measurement(
            measured_kw=math.nan if fault else bare_kw + float(meters.value.sum()),
            power_kw=bare_kw + at_meter_kw + coming_kw,
            power_sd_kw=math.sqrt(self.timing.recent_variance + switching),
            fault=fault,
            residual_kw=residual_kw,
            foreign=self._other_loads.share,
        )

    def _count(
        self,
        now_s: float,
        devices: DeviceStates,
        chains: Chains,
        sent: Sent | None,
        has_meter: bool,
    ) -> None:
        census, heard = self._census, devices.state_known & self._fused
        is_due, offset_c = census.is_due(now_s, chains), sent.offset_c if sent else 0.0
        census.note_switched(sent.started_share if sent else 0.0)
        if not is_due and np.array_equal(heard, self._heard):
            return
        self._heard, hysteresis_c = heard, census.grid.hysteresis_c
        room_c = devices.fine_c * hysteresis_c / devices.hysteresis_c
        # An inverter stands for a small fleet of on/off units, spread over the band in force.
        spread_c = (np.arange(heard.size) * 0.618034 % 1 - 0.5) * 2 * hysteresis_c
        room_c = np.where(devices.modulates, offset_c + spread_c, room_c)
        steered = 1.0 if heard.all() else float(devices.known[~heard].mean())
        reports = Reports(heard, room_c, devices.load, devices.power_kw, steered, offset_c)
        census.step(now_s, chains, reports)
        if is_due and not has_meter:
            census.sample(reports)

    def _drawn(
        self, now_s: float, devices: DeviceStates, flight: InFlight, factor: Floats
    ) -> Drawn:
        timing, heard, tracker = self.timing, self._heard, self._tracker
        seen = heard & self._metered if self._metered.any() else heard
        share, timely = devices.load * factor * seen, tracker.is_timely & self._can_teach
        timing.note_fleet(now_s, float(self.filter.ratings_kw @ share), flight)
        variance = float(devices.load_variance() @ seen) + self._plates.sampling_variance
        to_come = timing.to_come_kw * seen.mean(), timing.to_come_variance
        return Drawn(share, heard, timely, variance, tracker.response_kw * seen, *to_come)

    def _take_reading(self, stamp_s: float, meter_kw: float) -> None:
        if stamp_s > self._stamp_s + 1e-3:
            self._stamp_s, timing = stamp_s, self.timing
            timing.note_reading(meter_kw, stamp_s, self.filter.unrest)
            time_s = stamp_s - timing.meter_lag_s
            self.filter.correct(meter_kw, time_s, self._census.weights_kw, timing.noise)
            self._tracker.scale_gains(*self.filter.take_gains())

    def _population(
        self, now_s: float, chains: Chains, devices: DeviceStates, power_kw: Floats
    ) -> Population:
        meter, census, full_kw = self.filter, self._census, float(devices.power_kw.sum())
        heard_kw = float(power_kw @ (devices.load * self._heard)) + meter.error_kw
        to_come_kw = self.timing.to_come_kw * float(self._heard.mean())
        return Population(
            time_s=now_s,
            clusters=census.clusters(chains),
            labels=chains.labels,
            # A cluster's devices all count with its mean rating.
            other_kw=meter.other_kw + heard_kw - float(census.counted.ravel() @ census.weights_kw),
            on_share=(heard_kw + census.silent_kw - to_come_kw) / full_kw,
            on_share_sd=math.sqrt(meter.fleet_variance(census.weights_kw)) / full_kw,
            innovation=meter.innovation,
            misfit=meter.misfit and not self._other_loads.share,
        )

    def _fault(
        self, snapshot: Snapshot, devices: DeviceStates, drawn: Drawn, sent: Sent | None
    ) -> str:
        meters, bare, now_s = snapshot.meter_kw, ~self._metered, snapshot.time_s
        if not meters.known.all():
            return _NO_READING
        if meters.value.size:
            believed_kw = float(devices.power_kw @ (devices.load * self._metered))
            reading = float(meters.value.sum()), now_s - float(meters.age_s.mean())
            if sent and (sent.shifted or sent.policy):
                self._watch.note_control(now_s)
            timely_kw = np.where(drawn.timely, self._plates.rated_kw * drawn.share, np.nan)
            if lie := self._watch.lie(now_s, believed_kw, timely_kw, *reading):
                return lie
        if devices.state_known[bare].sum() < LEAST_KNOWN_SHARE * bare.sum():
            return _NO_STATES
        return ""

    def _follow_other_loads(self, now_s: float, devices: DeviceStates, residual_kw: float) -> None:
        fleet_kw = float(devices.power_kw @ (devices.load * self._metered))
        variances = devices.load_variance() + _SWITCHING_SHARE * devices.power_sd_kw**2
        variance = float(variances @ self._metered) + (_METER_SD * fleet_kw) ** 2
        variance += self._plates.sampling_variance
        self._other_loads.update(now_s, residual_kw, fleet_kw, variance)
