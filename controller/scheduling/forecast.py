"""The fleet over the coming hours: left alone, and as batteries."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from controller.fleet.agreement import Agreement
from controller.fleet.roster import Roster
from controller.safety.comfort import INVERTER_OVERSHOOT_C
from controller.scheduling.limits import Limits
from controller.scheduling.reach import Thermostats
from device_drivers.types import Bools, Floats, Ints
from estimator.belief.unit import LEAST_LEVEL, load_of
from estimator.flexibility import Batteries, first_order_batteries, storage_inertia
from estimator.forecast import Course, Houses
from estimator.programme import Programme, coming_setpoints
from estimator.thermal import power_factor
from planner.battery import can_hold_band
from planner.ceilings import Ceilings

_SWING_MARGIN_C = 0.1
_LEAST_BAND_C = 0.1
_LEAD_IN_S, _STEP_S = 8 * 3600.0, 900.0
"""Rooms are simulated for at most eight hours before a forecast begins, as the walls forget
anything earlier. Steps longer than 15 minutes would blur the steps of a programme."""
_FIT_ERROR, _BASELINE_ERROR = 0.3, 0.06
"""How much more a house may store than its fit says, and draw than its forecast."""


@dataclass(frozen=True)
class Horizon:
    """The fleet as batteries, over the coming steps.

    `devices` are the batteries of `rows`, around the baselines `each_kw`. They may be a sample, in
    which each stands for `weight` units. The rows `set_aside` cannot hold their band in the
    forecast weather. `baseline_kw` covers all units, and `usable_kw` those that may be shifted.
    Where the weather is not `foreseen`, the last known temperature is used. In a `quiet` step most
    homes have quiet hours.
    """

    times_s: Floats
    step_s: float
    outdoor_c: Floats
    foreseen: Bools
    baseline_kw: Floats
    usable_kw: Floats
    each_kw: Floats
    devices: Batteries
    rows: Ints
    set_aside: Ints
    weight: float
    quiet: Bools


@dataclass(frozen=True)
class FleetForecast:
    """All that is needed to forecast the fleet.

    `outdoor_c` gives the forecast for a UTC time, or NaN, in which case the last known temperature
    is used. `usable` units may be shifted. Those with `programmes` follow them, on a clock that is
    `utc_offset_s` ahead. None is shed further than its `most_c`, whatever the `agreement` allows.
    Each group has its `limits`, of which `other_kw` goes to other loads.
    """

    houses: Houses
    roster: Roster
    usable: Bools
    outdoor_c: Callable[[float], float]
    programmes: Mapping[int, Programme]
    utc_offset_s: float
    agreement: Agreement
    thermostats: Thermostats
    most_c: Floats
    limits: Limits
    other_kw: Floats

    def of_homes(self, homes: Bools) -> "FleetForecast":
        """As if these were the whole fleet. The rest then count as other loads."""
        if homes.all():
            return self
        houses, others_kw = self.houses, self.roster.groups.sums(self.houses.baseline_kw * ~homes)
        houses = replace(
            houses, enabled=houses.enabled & homes, usually_enabled=houses.usually_enabled * homes
        )
        usable, other_kw = self.usable & homes, self.other_kw + others_kw
        return replace(self, houses=houses, usable=usable, other_kw=other_kw)

    def ceilings(self, starts_s: Floats, step_s: float) -> Ceilings | None:
        """What the groups' units may draw in these steps; None if no group has a limit."""
        groups, limits_kw = self.roster.groups, self.limits.by_step_kw(starts_s.tolist(), step_s)
        if np.isinf(limits_kw).all():
            return None
        return Ceilings(groups.members, groups.chain, limits_kw - self.other_kw[:, None])

    def narrowed(self, usable: Bools, most_c: Floats) -> "FleetForecast":
        most_c = np.minimum(self.most_c, most_c)
        return replace(self, usable=self.usable & usable & (most_c > 0), most_c=most_c)

    def conditions(self, middles_s: Floats) -> tuple[Floats, Floats]:
        """The weather at these times, and the occupants' set-points with a row for each home."""
        houses = self.houses
        outdoor_c = np.nan_to_num([*map(self.outdoor_c, middles_s.tolist())], nan=houses.outdoor_c)
        now_s, times_s = houses.epoch_s + self.utc_offset_s, middles_s + self.utc_offset_s
        return outdoor_c, coming_setpoints(houses.setpoint_c, self.programmes, now_s, times_s)

    def rolled_on(self, rooms_c: Floats, start_s: float) -> Floats:
        """The temperatures that these rooms will have at `start_s`, if left alone until then."""
        houses, wait_s = self.houses, max(start_s - self.houses.epoch_s, 0.0)
        if not (lead := round(min(wait_s, _LEAD_IN_S) / _STEP_S)):
            return rooms_c
        outdoor_c, setpoint_c = self.conditions(start_s + _STEP_S * (np.arange(-lead, 0) + 0.5))
        if wait_s > _LEAD_IN_S:
            rooms_c = np.tile(houses.plates.sign * setpoint_c[:, 0], (len(rooms_c), 1))
        first_s = start_s - lead * _STEP_S
        return houses.course(rooms_c, first_s, _STEP_S, outdoor_c, setpoint_c).rooms_c

    def left_alone(self, start_s: float, step_s: float, steps: int) -> Course:
        """The baseline over these steps, with the rooms rolled on from now until they begin."""
        houses, parts = self.houses, math.ceil(step_s / _STEP_S)
        part_s = step_s / parts
        conditions = self.conditions(start_s + part_s * (np.arange(steps * parts) + 0.5))
        rooms_c = self.rolled_on(houses.alone_c, start_s)
        return houses.course(rooms_c, start_s, part_s, *conditions).in_steps_of(parts)

    def is_quiet(self, times_s: Floats) -> Bools:
        """Whether each time is in the quiet hours of most homes."""
        waits_s = map(self.agreement.quiet_in_s, times_s.tolist())
        return np.array([np.mean(wait_s == 0) > 0.5 for wait_s in waits_s], dtype=bool)

    def horizon(
        self,
        start_s: float,
        step_s: float,
        steps: int,
        most: int | None = None,
        *,
        at_best: bool = False,
    ) -> Horizon:
        """The fleet as batteries from `start_s`. With more than `most` devices, an even sample
        stands for them. `at_best` gives an upper bound: all that each house could do under any
        control, even if it stores 30 % more than its fit says."""
        houses, course = self.houses, self.left_alone(start_s, step_s, steps)
        times_s = start_s + step_s * np.arange(steps, dtype=np.float64)
        forecast_c = np.array([*map(self.outdoor_c, (times_s + step_s / 2).tolist())])
        outdoor_c, baseline_kw = np.nan_to_num(forecast_c, nan=houses.outdoor_c), course.each_kw
        factors = np.column_stack(
            [power_factor(air_c, houses.plates) for air_c in outdoor_c.tolist()]
        )
        rated_kw = houses.power_kw[:, None] * factors
        if at_best:
            everyone = self._at_best(baseline_kw, rated_kw, step_s)
        else:
            needed_kw = np.where(course.need > 1, course.need * rated_kw, baseline_kw)
            everyone = self._surely(needed_kw, rated_kw, start_s, step_s)
        usable, holds = self.usable & houses.enabled, can_hold_band(everyone)
        rows = np.flatnonzero(usable & holds)
        sampled = rows[:: -(-rows.size // most)] if most and rows.size else rows
        return Horizon(
            times_s=times_s,
            step_s=step_s,
            outdoor_c=outdoor_c,
            foreseen=~np.isnan(forecast_c),
            baseline_kw=baseline_kw.sum(axis=0),
            usable_kw=baseline_kw[usable].sum(axis=0),
            each_kw=baseline_kw[sampled],
            devices=everyone.take(sampled),
            rows=sampled,
            set_aside=np.flatnonzero(usable & ~holds),
            weight=rows.size / max(sampled.size, 1),
            quiet=self.is_quiet(times_s + step_s / 2),
        )

    def _surely(
        self, needed_kw: Floats, rated_kw: Floats, start_s: float, step_s: float
    ) -> Batteries:
        """Batteries that the fleet can surely follow.

        A room's mean can move by its band, less the swing of its thermostat's cycle: with a band of
        2 °C, a hysteresis of 0.5 and a margin of 0.1, by 1.4 °C. An inverter has no such swing, but
        is only slowed and not stopped.
        """
        houses, limits, plates = self.houses, self.roster.limits, self.roster.plates
        swing_c = np.where(
            plates.inverter, INVERTER_OVERSHOOT_C, houses.hysteresis_c + _SWING_MARGIN_C
        )
        shed_c, _ = self.agreement.reach_c(houses.setpoint_c, self.thermostats.step_c, self.most_c)
        reach_c = np.where(plates.relay, np.inf, shed_c)
        band_c = np.minimum(limits.comfort_band_c - swing_c, reach_c).clip(min=_LEAST_BAND_C)
        inertia, moved_c = storage_inertia(houses.models), houses.alone_c - houses.rooms_c
        # The air's own swing is not stored energy, except as the whole fleet shares it.
        walls_c = moved_c[1:].mean(axis=0)
        stored_c = walls_c + (moved_c[0] - walls_c).mean() / inertia
        stored_c = stored_c.clip(-0.9 * band_c, 0.9 * band_c)
        if start_s >= houses.epoch_s + 3600:  # What is stored now will not last until then.
            stored_c *= 0.0
        batteries = self._batteries(inertia, band_c, stored_c, needed_kw, rated_kw, step_s)
        least_kw = load_of(LEAST_LEVEL) * rated_kw * plates.inverter[:, None]
        return replace(
            batteries, low_kw=np.minimum(batteries.low_kw + least_kw, 0.5 * batteries.low_kw)
        )

    def _at_best(self, baseline_kw: Floats, rated_kw: Floats, step_s: float) -> Batteries:
        """Batteries that the fleet cannot exceed: air and walls all go to the end of the band."""
        models = self.houses.models
        band_c = (1 + _FIT_ERROR) * self.roster.limits.comfort_band_c
        inertia = 1 + models.air_mass / models.mass_air
        batteries = self._batteries(inertia, band_c, 0 * band_c, baseline_kw, rated_kw, step_s)
        error_kw = _BASELINE_ERROR * baseline_kw
        return replace(
            batteries, low_kw=batteries.low_kw - error_kw, high_kw=batteries.high_kw + error_kw
        )

    def _batteries(
        self,
        inertia: Floats,
        band_c: Floats,
        stored_c: Floats,
        needed_kw: Floats,
        rated_kw: Floats,
        step_s: float,
    ) -> Batteries:
        models = self.houses.models
        kwh_per_c = rated_kw.mean(axis=1) * inertia / np.abs(models.drive)
        return first_order_batteries(
            models.air_outdoor / inertia, kwh_per_c, band_c, stored_c, needed_kw, rated_kw, step_s
        )
