"""The fleet as one large home, with two heat balances.

One is of the measured power, with the other loads and the errors of the ratings in it. The other is
of the power that the beliefs add up to. Each, applied to the rooms left alone, is a baseline.
"""

import math

import numpy as np

from device_drivers.types import Floats
from estimator.belief.building import DRIFT_HOURS, PRIOR, TERMS, WALL_HOURS, HeatBalances
from estimator.belief.minute import Minute
from estimator.devices import Nameplates
from estimator.forecast import Step
from estimator.thermal import power_factor

_MEASURED, _BELIEVED = range(2)
_SHIFT_SD, _SHIFT_HOURS = 0.1, 0.5
"""A shifted inverter's load is poorly known: by 0.1 of its rating for each °C of shift, fading over
half an hour."""
_FIRST_SD, _ADOPTED_SD = 0.5, 0.005
"""The standard deviation of one unit's load at a single moment, and of a fleet's baseline that is
adopted from another run."""
_SHARED_ERROR = 0.7
"""This share of the error in a room's heat is the same in all homes."""
_SMOOTHED_HOURS, _MISSED_HOURS, _UNDISTURBED_C = 2 / 60, 1.0, 0.05
_MOMENT_H = 1e3
"""The duration given to a single reading. It is so long that the terms for noise and stored heat
vanish, and only the stated variance counts."""


class Totals:
    """`metered_kw` is the baseline at the meter, and `rated_kw` that of the devices by their
    ratings. Each is NaN until its first power is known. For each minute, call `add` and then
    `end`."""

    def __init__(self, plates: Nameplates) -> None:
        self.metered_kw = self.rated_kw = math.nan
        self._plates, self._balances = plates, HeatBalances.of_totals(2, plates.sign.size)
        self._has_begun, self._adopted_kw = np.zeros(2, dtype=bool), np.full(2, np.nan)
        self._sums = np.zeros((2, TERMS + 1))
        self._pooled, self._smoothed, self._missed, self._alone = np.zeros((4, 2, TERMS))
        self._shift_sd = self._shifted_c = self._least_kw = 0.0

    def adopt(self, metered_kw: float) -> None:
        """Start from another run's baseline at the meter."""
        self._adopted_kw[_MEASURED] = metered_kw

    def remember(self) -> Floats:
        balances = self._balances
        return np.column_stack(
            [self._has_begun, balances.learned, balances.covariance.reshape(2, -1)]
        )

    def resume(self, kept: Floats, same_meters: bool) -> None:
        balances, rows = self._balances, slice(0 if same_meters else _BELIEVED, None)
        self._has_begun[rows] = kept[rows, 0]
        balances.learned[rows] = kept[rows, 1 : 1 + PRIOR.size]
        balances.covariance[rows] = kept[rows, 1 + PRIOR.size :].reshape(-1, PRIOR.size, PRIOR.size)

    def add(self, minute: Minute, hours: float, terms: Floats, alone: Step, age_h: float) -> bool:
        """`terms` are the homes', and `alone` is their minute if left alone. Returns whether a
        balance has just begun."""
        plates = self._plates
        factor = power_factor(minute.outdoor_c, plates)
        weights_kw = plates.rated_kw * factor * np.array([minute.counted, minute.enabled])
        full_kw, is_unheard = float(plates.rated_kw @ factor), np.isnan(terms.sum(axis=1))
        totals = weights_kw @ np.where(is_unheard[:, None], alone.terms, terms)
        believed_kw = _believed_kw(minute, alone.level, weights_kw[_BELIEVED])
        loads = np.array([minute.measured_kw, believed_kw]) / full_kw
        self._alone = self._as_found(weights_kw @ alone.terms, totals, minute, age_h)
        if minute.hours:
            self._sums += hours * np.column_stack([totals / full_kw, loads])
            shifts_c = np.abs(minute.shift_c) * plates.inverter
            shift_sd = _SHIFT_SD * np.average(shifts_c, weights=plates.rated_kw)
            self._shift_sd = max(self._shift_sd * math.exp(-hours / _SHIFT_HOURS), shift_sd)
        return self._begin(loads, full_kw)

    def learn(self, hours: float, stored_sd: Floats) -> None:
        """From the `hours` since last time. Each room's heat is known to `stored_sd`."""
        means, self._sums = self._sums / hours, np.zeros(self._sums.shape)
        shares = self._plates.rated_kw / self._plates.rated_kw.sum()
        sd = math.hypot(np.linalg.norm(shares * stored_sd), _SHARED_ERROR * (shares @ stored_sd))
        doubt = self._shift_sd**2 / hours
        self._balances.age(hours)
        self._balances.learn(means[:, :TERMS], means[:, TERMS], hours, sd, doubt)

    def pool(self, likely: Floats) -> None:
        """Combine the fleet's own evidence with the coefficients that the homes' balances make
        `likely`."""
        rows = (slice(row, row + 1) for row in (_MEASURED, _BELIEVED))
        self._pooled = np.vstack([self._balances.pooled(row, likely)[0] for row in rows])

    def end(self, minute: Minute, hours: float, age_h: float) -> None:
        """Work out the baselines. The coefficients are smoothed, so that a target does not jump
        each time they are updated."""
        share = min(hours / min(_SMOOTHED_HOURS, age_h / 3 + 1e-9), 1.0)
        moved = self._smoothed + share * (self._pooled - self._smoothed)
        self._smoothed = np.where(np.isnan(moved), self._pooled, moved)
        baselines_kw = np.where(self._has_begun, (self._alone * self._smoothed).sum(axis=1), np.nan)
        # Scale from the nameplates to the learned ratings.
        baselines_kw[_BELIEVED] *= minute.power_kw.sum() / self._plates.rated_kw.sum()
        # The fleet draws no less than nothing, though roof-top solar may take the meter below.
        if minute.measured_kw < 0:
            self._least_kw = -math.inf
        self.metered_kw, self.rated_kw = np.maximum(baselines_kw, [self._least_kw, 0.0]).tolist()

    def _as_found(self, alone: Floats, actual: Floats, minute: Minute, age_h: float) -> Floats:
        """The fleet's terms if left alone, corrected by how far the model was from the real rooms
        while nothing was shifted."""
        still_c = self._shifted_c * math.exp(-minute.hours / WALL_HOURS.max())
        self._shifted_c = max(still_c, np.abs(minute.shift_c).mean())
        if self._shifted_c < _UNDISTURBED_C and age_h > _MISSED_HOURS:
            self._missed += (actual - alone - self._missed) * min(minute.hours / _MISSED_HOURS, 1.0)
        else:
            self._missed *= math.exp(-minute.hours / DRIFT_HOURS)
        return np.asarray(alone + self._missed)

    def _begin(self, loads: Floats, full_kw: float) -> bool:
        """Start each balance from its first power or an adopted baseline, which is taken for the
        fleet left alone. Returns whether one has just started."""
        is_adopted = ~np.isnan(self._adopted_kw)
        is_first = ~self._has_begun & ~np.isnan(loads)
        if not (is_adopted | is_first).any():
            return False
        loads = np.where(is_adopted, self._adopted_kw / full_kw, np.where(is_first, loads, np.nan))
        doubt = np.where(is_adopted, _ADOPTED_SD**2, _FIRST_SD**2 / self._plates.sign.size)
        self._balances.learn(self._alone / full_kw, loads, _MOMENT_H, 0.0, doubt)
        self._has_begun |= is_adopted | is_first
        self._adopted_kw[:], self._smoothed[:] = np.nan, np.nan
        return True


def _believed_kw(minute: Minute, usual: Floats, weights_kw: Floats) -> float:
    """By the nameplates. A unit whose state is not known counts with its `usual` level."""
    unknown = np.isnan(minute.load)
    if unknown.mean() > 0.5:
        return math.nan
    return float(weights_kw @ np.where(unknown, usual, minute.load))
