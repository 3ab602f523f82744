"""Follow the homes minute by minute: learn their heat balances, and roll them on left alone.

The fleet as a whole has two more balances: one of the measured power, with the other loads and the
errors of the ratings in it, and one of the power that the beliefs add up to. Each, applied to the
rooms left alone, is a baseline.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from device_drivers.types import Bools, Floats, Ints
from estimator.belief.building import (
    BASE,
    DAILY,
    DRIFT,
    DRIFT_HOURS,
    PRIOR,
    ROOM_PARTS,
    TERMS,
    WALL_HOURS,
    HeatBalances,
    coefficients_of,
    physical,
    terms_of,
)
from estimator.devices import Nameplates
from estimator.forecast import Houses, hour_of_day
from estimator.thermal import ThermalModels, power_factor

_MEASURED, _BELIEVED = range(2)
_LEARN_EVERY_H = 5 / 60
_LARGEST_STEP_C = 1.3
"""In a minute. More is a sensor's fault or an open door."""
_HELD_WITHIN_C = 0.7
"""A room that is first heard further beyond its thermostat's swing is not being held."""
_SHIFT_SD, _SHIFT_HOURS = 0.1, 0.5
"""A shifted inverter's room is poorly known. So much load is in doubt for each °C, for a while."""
_FIRST_SD, _ADOPTED_SD = 0.5, 0.005
"""Of one unit's load at a moment, and of a fleet's as another run has found it."""
_AIR_SDS, _LEAST_STORED_SD, _SHARED_ERROR = 2.0, 0.002, 0.7
"""The heat in a room is in doubt by so many of its belief's deviations, and by at least so many
hours of load. A share of that error is the same in all homes."""
_SMOOTHED_HOURS, _MISSED_HOURS, _USUAL_HOURS = 2 / 60, 1.0, 24.0
_UNDISTURBED_C, _SHAPE_DAYS = 0.05, 5.0
_MOMENT_H = 1e3
"""A balance over this long has no error from stored heat, and only the doubt that it is given."""


@dataclass(frozen=True)
class Minute:
    """The `hours` up to `epoch_s`; none for the first. Unknown is NaN.

    `load` and `measured_kw` are means, and the rest is as it ended. `air_c` and `shift_c` count
    from the occupant's `setpoint_c`, toward demand. `counted` units are in the measured power.
    """

    epoch_s: float
    hours: float
    outdoor_c: float
    air_c: Floats
    air_sd_c: Floats
    load: Floats
    measured_kw: float
    setpoint_c: Floats
    shift_c: Floats
    enabled: Bools
    counted: Bools
    power_kw: Floats
    drive: Floats
    lag_s: Floats
    hysteresis_c: Floats


class Baseline:
    """`metered_kw` is the baseline at the meter; `rated_kw` is the devices', by their ratings.
    Both are NaN until there has been such a power. A `stated` house is taken at its word."""

    def __init__(self, plates: Nameplates, stated: ThermalModels | None = None) -> None:
        size = plates.sign.size
        self.metered_kw = self.rated_kw = math.nan
        self.homes, self._totals = HeatBalances.of_homes(size), HeatBalances.of_totals(2, size)
        self._plates, self._stated = plates, coefficients_of(stated) if stated else None
        self._alike = [np.flatnonzero(plates.sign == sign) for sign in np.unique(plates.sign)]
        self._rooms_c, self._alone_c = np.full((2, ROOM_PARTS, size), np.nan)
        self._air_c, self._setpoint_c = np.full((2, size), np.nan)
        self._usually_enabled, self._day_shape = np.zeros(size), np.zeros((size, 24))
        self._is_steady, self.watched_h = np.ones(size, dtype=bool), np.zeros(size)
        self._sums, self._summed_h, self._age_h = np.zeros((size + 2, TERMS + 1)), 0.0, 0.0
        self._has_total, self._adopted_kw = np.zeros(2, dtype=bool), np.full(2, np.nan)
        self._balance: Floats | None = None
        self._shared_covariance = np.zeros((DRIFT, DRIFT))
        self._fleet, self._smoothed, self._missed = np.zeros((3, 2, TERMS))
        self._shift_sd = self._shifted_c = self._least_kw = 0.0

    def add(self, minute: Minute) -> Houses:
        plates, hours = self._plates, max(minute.hours, 1 / 3600)
        terms = self._follow_rooms(minute, hours)
        share = hours / min(self._age_h / 2 + hours, _USUAL_HOURS)
        self._usually_enabled = (1 - share) * self._usually_enabled + share * minute.enabled
        if self._balance is None:
            self._pool(minute)
        # A unit that has yet to be heard is on the meter all the same.
        houses = replace(self._houses(minute, minute.load), enabled=minute.counted)
        ahead = minute.setpoint_c, minute.outdoor_c, minute.epoch_s, hours
        alone = houses.step(houses.alone_c, *ahead)
        self._alone_c += alone.rooms_c - houses.alone_c  # NaN stays until a room is heard.
        factor = power_factor(minute.outdoor_c, plates)
        weights_kw = plates.rated_kw * factor * np.array([minute.counted, minute.enabled])
        full_kw = float(plates.rated_kw @ factor)
        totals = weights_kw @ np.where(
            np.isnan(terms.sum(axis=1, keepdims=True)), alone.terms, terms
        )
        totals_alone = weights_kw @ alone.terms
        believed_kw = self._believed_kw(minute, alone.level, weights_kw[_BELIEVED])
        loads = np.array([minute.measured_kw, believed_kw]) / full_kw
        totals_alone = self._as_found(totals_alone, totals, minute)
        has_news = self._begin_totals(totals_alone / full_kw, loads, full_kw)
        if minute.hours:
            load = np.where(minute.enabled & ~plates.inverter, minute.load, np.nan)
            self._sums[:, :TERMS] += hours * np.vstack([terms, totals / full_kw])
            self._sums[:, TERMS] += hours * np.append(load, loads)
            has_news |= self._learn(minute, hours)
        if has_news:
            self._pool(minute)
        self._age_h += minute.hours
        self._smooth(hours)
        if minute.measured_kw < 0:
            self._least_kw = -math.inf
        baselines_kw = np.where(
            self._has_total, (totals_alone * self._smoothed).sum(axis=1), np.nan
        )
        # What the ratings have learned since the nameplates.
        baselines_kw[_BELIEVED] *= minute.power_kw.sum() / plates.rated_kw.sum()
        # The fleet draws no less than nothing, though roof-top solar may take the meter below.
        self.metered_kw, self.rated_kw = np.maximum(baselines_kw, [self._least_kw, 0.0]).tolist()
        return self._houses(minute, alone.level)

    def adopt(self, metered_kw: float) -> None:
        """Take another run's word for the baseline at the meter."""
        self._adopted_kw[_MEASURED] = metered_kw

    def forget_setpoints(self) -> None:
        """Those that were followed so far were not the occupants'."""
        self._alone_c[:] = np.nan

    def seed(self, rows: Ints, models: ThermalModels) -> None:
        """From fits that were made elsewhere, on a day's log at least."""
        self.homes.seed(rows, coefficients_of(models))
        self._balance, self.watched_h[rows] = None, 24.0

    def remember(self) -> dict[str, np.ndarray]:
        """With a row for each home."""
        return {name: values.copy() for name, values in self._of_homes().items()}

    def resume(
        self, rows: Ints, kept: Mapping[str, np.ndarray], with_rooms: Bools | None = None
    ) -> None:
        """`kept` is what was remembered of these rows, or a part of that. Only those `with_rooms`
        are where they were."""
        for name, values in self._of_homes().items():
            if name in kept:
                values[rows] = kept[name]
        anew = rows if with_rooms is None else rows[~with_rooms]
        self._is_steady[rows], self._balance = False, None
        self._rooms_c[:, anew], self._alone_c[:, anew], self._is_steady[anew] = np.nan, np.nan, True

    def remember_totals(self) -> Floats:
        totals = self._totals
        return np.column_stack([self._has_total, totals.learned, totals.covariance.reshape(2, -1)])

    def resume_totals(self, kept: Floats, same_meters: bool) -> None:
        totals, rows = self._totals, slice(0 if same_meters else _BELIEVED, None)
        self._has_total[rows], totals.learned[rows] = kept[rows, 0], kept[rows, 1 : 1 + PRIOR.size]
        totals.covariance[rows] = kept[rows, 1 + PRIOR.size :].reshape(-1, PRIOR.size, PRIOR.size)
        self._balance = None

    def _of_homes(self) -> dict[str, np.ndarray]:
        return {
            "balance": self.homes.learned,
            "balance_covariance": self.homes.covariance,
            "watched_h": self.watched_h,
            "day_shape": self._day_shape,
            "rooms_c": self._rooms_c.T,
            "alone_c": self._alone_c.T,
        }

    def _follow_rooms(self, minute: Minute, hours: float) -> Floats:
        """Returns the terms of each home's balance; NaN where its room is not known."""
        rooms_c, setpoint_c = self._rooms_c, self._plates.sign * minute.setpoint_c
        air_c = setpoint_c + minute.air_c
        rise_c, self._air_c = air_c - self._air_c, air_c
        rise_c[np.abs(rise_c) > _LARGEST_STEP_C * max(60 * hours, 1)] = np.nan
        is_held = (np.abs(minute.air_c) < minute.hysteresis_c + _HELD_WITHIN_C) | (
            minute.shift_c != 0
        )
        np.copyto(
            self._alone_c, np.where(is_held, setpoint_c, air_c), where=np.isnan(self._alone_c)
        )
        np.copyto(rooms_c, self._alone_c[0], where=np.isnan(rooms_c))
        np.copyto(rooms_c[0], air_c, where=~np.isnan(air_c))
        outdoor_c = self._plates.sign * minute.outdoor_c
        terms = terms_of(rooms_c, rise_c / hours / minute.drive, outdoor_c, minute.epoch_s)
        rooms_c[1:] -= np.expm1(-hours / WALL_HOURS) * (rooms_c[0] - rooms_c[1:])
        is_moved = (minute.shift_c != 0) | (np.abs(setpoint_c - self._setpoint_c) > 0)
        self._is_steady &= np.isnan(air_c) | (is_held & ~is_moved)
        self._setpoint_c = np.where(np.isnan(air_c), self._setpoint_c, setpoint_c)
        self._place_walls(self._is_steady & ~np.isnan(air_c), hours)
        return terms

    def _place_walls(self, rows: Bools, hours: float) -> None:
        """Nobody has seen where the walls began. Until a home is first disturbed, they are taken to
        lie as far from its set-point as all such rooms have on average."""
        if rows.any() and self._age_h < WALL_HOURS.max():
            walls_c = self._rooms_c[1:, rows]
            gap_c = (self._rooms_c[0, rows] - walls_c).mean(axis=1, keepdims=True)
            more = hours / (self._age_h + hours) + np.expm1(-hours / WALL_HOURS)
            self._rooms_c[1:, rows] = walls_c + more.clip(min=0.0) * gap_c

    def _as_found(self, alone: Floats, actual: Floats, minute: Minute) -> Floats:
        """The fleet's terms if left alone, with what the model missed of them while it was."""
        shifted_c = np.abs(minute.shift_c).mean()
        self._shifted_c = max(
            self._shifted_c * math.exp(-minute.hours / WALL_HOURS.max()), shifted_c
        )
        if self._shifted_c < _UNDISTURBED_C and self._age_h > _MISSED_HOURS:
            self._missed += (actual - alone - self._missed) * min(minute.hours / _MISSED_HOURS, 1.0)
        else:
            self._missed *= math.exp(-minute.hours / DRIFT_HOURS)
        return np.asarray(alone + self._missed)

    def _believed_kw(self, minute: Minute, usual: Floats, weights_kw: Floats) -> float:
        """By the nameplates. A unit whose state is not known counts with its `usual` level."""
        unknown = np.isnan(minute.load)
        if unknown.mean() > 0.5:
            return math.nan
        return float(weights_kw @ np.where(unknown, usual, minute.load))

    def _begin_totals(self, terms: Floats, loads: Floats, full_kw: float) -> bool:
        """The first power, or an adopted baseline, stands for the fleet left alone."""
        is_adopted = ~np.isnan(self._adopted_kw)
        is_first = ~self._has_total & ~np.isnan(loads)
        if not (is_adopted | is_first).any():
            return False
        loads = np.where(is_adopted, self._adopted_kw / full_kw, np.where(is_first, loads, np.nan))
        doubt = np.where(is_adopted, _ADOPTED_SD**2, _FIRST_SD**2 / self._plates.sign.size)
        self._totals.learn(terms, loads, _MOMENT_H, 0.0, doubt)
        self._has_total |= is_adopted | is_first
        self._adopted_kw[:], self._smoothed[:] = np.nan, np.nan
        return True

    def _learn(self, minute: Minute, hours: float) -> bool:
        """Every five minutes, and more often at first. Returns whether it was time."""
        plates = self._plates
        shifted_c = np.average(np.abs(minute.shift_c) * plates.inverter, weights=plates.rated_kw)
        self._shift_sd = max(
            self._shift_sd * math.exp(-hours / _SHIFT_HOURS), _SHIFT_SD * shifted_c
        )
        self._summed_h += hours
        if self._summed_h < min(_LEARN_EVERY_H, self._age_h / 3) - 1e-3:
            return False
        hours, self._summed_h = self._summed_h, 0.0
        means, self._sums = self._sums / hours, np.zeros(self._sums.shape)
        stored_sd = np.hypot(
            _AIR_SDS * np.nan_to_num(minute.air_sd_c) / minute.drive, _LEAST_STORED_SD
        )
        shares = plates.rated_kw / plates.rated_kw.sum()
        total_sd = math.hypot(
            np.linalg.norm(shares * stored_sd), _SHARED_ERROR * (shares @ stored_sd)
        )
        self.homes.age(hours)
        self.homes.learn(means[:-2, :TERMS], means[:-2, TERMS], hours, stored_sd)
        self._totals.age(hours)
        self._totals.learn(
            means[-2:, :TERMS], means[-2:, TERMS], hours, total_sd, self._shift_sd**2 / hours
        )
        self.watched_h += hours * ~np.isnan(means[:-2, :TERMS].sum(axis=1))
        self._learn_day_shape(means[:-2], minute.epoch_s - 1800 * hours, hours)
        return True

    def _learn_day_shape(self, means: Floats, epoch_s: float, hours: float) -> None:
        """From the second day on. A home that shows nothing is taken to be like the others."""
        assert self._balance is not None
        missed = means[:, TERMS] - np.einsum("ni,ni->n", means[:, :DRIFT], self._balance[:, :DRIFT])
        days = float(self.watched_h.max()) / 24
        if days >= 1 and (known := ~np.isnan(missed)).any():
            shape = self._day_shape[:, hour_of_day(epoch_s)]
            missed[~known] = missed[known].mean()
            shape += (missed - shape) * min(hours / min(days, _SHAPE_DAYS), 1.0)

    def _pool(self, minute: Minute) -> None:
        balance = np.empty((minute.load.size, TERMS))
        self._shared_covariance = np.zeros((DRIFT, DRIFT))
        for rows in self._alike:
            balance[rows], covariance = self.homes.pooled(rows)
            self._shared_covariance += covariance * rows.size / len(balance)
        if self._stated is not None:
            balance, self._shared_covariance = self._stated, 0 * self._shared_covariance
        likely = minute.power_kw @ balance / self._plates.rated_kw.sum()
        likely[BASE], likely[DRIFT] = PRIOR[BASE], 0.0
        # A day's shape that rests on a few hours is the same evidence as the meter's own.
        likely[DAILY] *= min(max(self.watched_h.mean() / 24, 0.4), 1.0)
        self._balance = physical(balance)
        self._fleet = np.vstack([self._totals.pooled(slice(k, k + 1), likely)[0] for k in range(2)])

    def _smooth(self, hours: float) -> None:
        """So that a target does not step whenever something is learned."""
        share = min(hours / min(_SMOOTHED_HOURS, self._age_h / 3 + 1e-9), 1.0)
        moved = self._smoothed + share * (self._fleet - self._smoothed)
        self._smoothed = np.where(np.isnan(moved), self._fleet, moved)

    def _houses(self, minute: Minute, alone_level: Floats) -> Houses:
        assert self._balance is not None
        setpoint_c = self._plates.sign * minute.setpoint_c
        alone_c = np.where(np.isnan(self._alone_c), setpoint_c, self._alone_c)
        return Houses(
            epoch_s=minute.epoch_s,
            outdoor_c=minute.outdoor_c,
            plates=self._plates,
            balance=self._balance,
            day_shape=self._day_shape,
            shared_covariance=self._shared_covariance,
            rooms_c=np.where(np.isnan(self._rooms_c), alone_c, self._rooms_c),
            alone_c=alone_c,
            setpoint_c=minute.setpoint_c,
            enabled=minute.enabled,
            usually_enabled=self._usually_enabled,
            power_kw=minute.power_kw,
            drive=minute.drive,
            lag_s=minute.lag_s,
            hysteresis_c=minute.hysteresis_c,
            watched_h=self.watched_h.copy(),
            alone_level=alone_level,
        )
