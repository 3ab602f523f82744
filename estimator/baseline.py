"""Learn each home's heat balance minute by minute, and simulate the home as if we had left it
alone. The power that it would then draw is its baseline."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from device_drivers.types import Bools, Floats, Ints
from estimator.belief.building import (
    BASE,
    DAILY,
    DRIFT,
    PRIOR,
    TERMS,
    HeatBalances,
    coefficients_of,
    physical,
)
from estimator.belief.minute import Minute
from estimator.belief.walls import AirAndWalls
from estimator.devices import Nameplates
from estimator.forecast import Houses, hour_of_day
from estimator.thermal import ThermalModels
from estimator.totals import Totals

_LEARN_EVERY_H, _USUAL_HOURS, _SHAPE_DAYS = 5 / 60, 24.0, 5.0
_AIR_SDS, _LEAST_STORED_SD = 2.0, 0.002
"""The uncertainty of the heat stored in a room: two standard deviations of its air temperature, and
at least 0.002 hours of full load."""


class Baseline:
    """`totals` has the fleet's baselines. If the user has `stated` a house, its coefficients are
    used in place of the learned ones."""

    def __init__(self, plates: Nameplates, stated: ThermalModels | None = None) -> None:
        size = plates.sign.size
        self.totals, self._homes = Totals(plates), HeatBalances.of_homes(size)
        self._plates, self._stated = plates, coefficients_of(stated) if stated else None
        self._alike = [np.flatnonzero(plates.sign == sign) for sign in np.unique(plates.sign)]
        self._rooms, self._day_shape = AirAndWalls(plates.sign), np.zeros((size, 24))
        self._usually_enabled, self._watched_h = np.zeros((2, size))
        self._sums, self._summed_h, self._age_h = np.zeros((size, TERMS + 1)), 0.0, 0.0
        self._balance: Floats | None = None
        self._shared_covariance = np.zeros((DRIFT, DRIFT))

    def add(self, minute: Minute) -> Houses:
        hours = max(minute.hours, 1 / 3600)
        terms = self._rooms.follow(minute, hours, self._age_h)
        share = hours / min(self._age_h / 2 + hours, _USUAL_HOURS)
        self._usually_enabled = (1 - share) * self._usually_enabled + share * minute.enabled
        if self._balance is None:
            self._pool(minute)
        # A unit that has yet to be heard is on the meter all the same.
        houses = replace(self._houses(minute, minute.load), enabled=minute.counted)
        ahead = minute.setpoint_c, minute.outdoor_c, minute.epoch_s, hours
        alone = houses.step(houses.alone_c, *ahead)
        self._rooms.alone_c += alone.rooms_c - houses.alone_c  # NaN stays until a room is heard.
        has_news = self.totals.add(minute, hours, terms, alone, self._age_h)
        if minute.hours:
            has_news |= self._learn(minute, terms, hours)
        if has_news:
            self._pool(minute)
        self._age_h += minute.hours
        self.totals.end(minute, hours, self._age_h)
        return self._houses(minute, alone.level)

    def forget_setpoints(self) -> None:
        """Start the left-alone rooms afresh, as the set-points seen so far were not the
        occupants'."""
        self._rooms.alone_c[:] = np.nan

    def seed(self, rows: Ints, models: ThermalModels) -> None:
        """Start these homes from models that were fitted elsewhere. Each counts as watched for a
        day."""
        self._homes.seed(rows, coefficients_of(models))
        self._balance, self._watched_h[rows] = None, 24.0

    def remember(self) -> dict[str, np.ndarray]:
        """The state for a checkpoint, with a row for each home."""
        return {name: values.copy() for name, values in self._of_homes().items()}

    def resume(
        self, rows: Ints, kept: Mapping[str, np.ndarray], with_rooms: Bools | None = None
    ) -> None:
        """Restore these rows from all or part of what `remember` returned. Only those `with_rooms`
        also get their temperatures back; the others' rooms start afresh."""
        for name, values in self._of_homes().items():
            if name in kept:
                values[rows] = kept[name]
        self._rooms.resume(rows, anew=rows if with_rooms is None else rows[~with_rooms])
        self._balance = None

    def resume_totals(self, kept: Floats, same_meters: bool) -> None:
        self.totals.resume(kept, same_meters)
        self._balance = None

    def _of_homes(self) -> dict[str, np.ndarray]:
        return {
            "balance": self._homes.learned,
            "balance_covariance": self._homes.covariance,
            "watched_h": self._watched_h,
            "day_shape": self._day_shape,
            "rooms_c": self._rooms.rooms_c.T,
            "alone_c": self._rooms.alone_c.T,
        }

    def _learn(self, minute: Minute, terms: Floats, hours: float) -> bool:
        """Add up the minutes, and update the balances every five, or more often at first. Returns
        whether it updated them."""
        load = np.where(minute.enabled & ~self._plates.inverter, minute.load, np.nan)
        self._sums += hours * np.column_stack([terms, load])
        self._summed_h += hours
        if self._summed_h < min(_LEARN_EVERY_H, self._age_h / 3) - 1e-3:
            return False
        hours, self._summed_h = self._summed_h, 0.0
        means, self._sums = self._sums / hours, np.zeros(self._sums.shape)
        air_sd = _AIR_SDS * np.nan_to_num(minute.air_sd_c) / minute.drive
        stored_sd = np.hypot(air_sd, _LEAST_STORED_SD)
        self._homes.age(hours)
        self._homes.learn(means[:, :TERMS], means[:, TERMS], hours, stored_sd)
        self.totals.learn(hours, stored_sd)
        self._watched_h += hours * ~np.isnan(means[:, :TERMS].sum(axis=1))
        self._learn_day_shape(means, minute.epoch_s - 1800 * hours, hours)
        return True

    def _learn_day_shape(self, means: Floats, epoch_s: float, hours: float) -> None:
        """From the second day on, learn the load that each balance misses at this hour of the day.
        A home with no data gets the mean of the others."""
        assert self._balance is not None
        missed = means[:, TERMS] - np.einsum("ni,ni->n", means[:, :DRIFT], self._balance[:, :DRIFT])
        days = float(self._watched_h.max()) / 24
        if days >= 1 and (known := ~np.isnan(missed)).any():
            shape = self._day_shape[:, hour_of_day(epoch_s)]
            missed[~known] = missed[known].mean()
            shape += (missed - shape) * min(hours / min(days, _SHAPE_DAYS), 1.0)

    def _pool(self, minute: Minute) -> None:
        balance = np.empty((minute.load.size, TERMS))
        self._shared_covariance = np.zeros((DRIFT, DRIFT))
        for rows in self._alike:
            balance[rows], covariance = self._homes.pooled(rows)
            doubt = self._homes.covariance[rows, :TERMS, :TERMS] + np.pad(covariance, (0, 1))
            balance[rows] = physical(balance[rows], doubt)
            self._shared_covariance += covariance * rows.size / len(balance)
        if self._stated is not None:
            unrelated = np.tile(np.eye(TERMS), (len(self._stated), 1, 1))
            balance = physical(self._stated, unrelated)
            self._shared_covariance = 0 * self._shared_covariance
        likely = minute.power_kw @ balance / self._plates.rated_kw.sum()
        likely[BASE], likely[DRIFT] = PRIOR[BASE], 0.0
        # A day's shape that rests on a few hours is the same evidence as the meter's own.
        likely[DAILY] *= min(max(self._watched_h.mean() / 24, 0.4), 1.0)
        self._balance = balance
        self.totals.pool(likely)

    def _houses(self, minute: Minute, alone_level: Floats) -> Houses:
        assert self._balance is not None
        setpoint_c = self._plates.sign * minute.setpoint_c
        alone_c = np.where(np.isnan(self._rooms.alone_c), setpoint_c, self._rooms.alone_c)
        return Houses(
            epoch_s=minute.epoch_s,
            outdoor_c=minute.outdoor_c,
            plates=self._plates,
            balance=self._balance,
            day_shape=self._day_shape,
            shared_covariance=self._shared_covariance,
            rooms_c=np.where(np.isnan(self._rooms.rooms_c), alone_c, self._rooms.rooms_c),
            alone_c=alone_c,
            setpoint_c=minute.setpoint_c,
            enabled=minute.enabled,
            usually_enabled=self._usually_enabled,
            power_kw=minute.power_kw,
            drive=minute.drive,
            lag_s=minute.lag_s,
            hysteresis_c=minute.hysteresis_c,
            watched_h=self._watched_h.copy(),
            alone_level=alone_level,
        )
