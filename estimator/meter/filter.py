"""Attribute a meter's reading to the uncertain things behind it.

    meter = heard units, each by its rating + silent units + errors of the beliefs + other loads

One conditional Kalman filter carries these, and the inverters' gains. Its noise depends on the
fleet's state: a unit that may have switched adds variance, and one that was just heard adds none.
With no meter it only predicts, and the units that are heard correct the silent ones.
"""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from device_drivers.types import Bools, Floats, Ints
from estimator.meter.kalman import ConditionalKalmanFilter
from estimator.meter.timing import Noise

BRIEF, LASTING, OTHER = range(3)
"""States in kW: the beliefs' errors that a poll will end and those that last, and other loads."""
_BRIEF_S, _LASTING_S = 90.0, 1800.0
_MOST_OWN = 300
"""Up to this many units, each has its own rating and gain in the filter. In a larger fleet a step
on the meter cannot be traced to one unit, so all share one correction of each."""
_SHARED_RATING_SD = 0.05
_OWN_GAIN_SD, _SHARED_GAIN_SD = 0.35, 0.4
"""Of the logarithms."""
_INVERTER_SD, _INVERTERS_SD, _SILENT_SD = 0.15, 0.05, 0.004
"""Lasting errors, as shares of a rating: each inverter's, all inverters', and all silent units'."""
_USUAL_METER_SD, _LEAST_METER_SD = 0.005, 0.002
_LEAST_WALK, _STATED_WALK = 0.0006, 0.005
"""Of the other loads in one second, as a share of the fleet's rating or of their stated size."""
_SURGE, _SURGES_AVERAGE_OUT = 3.0, 20
"""A start may briefly draw three ratings more. In a fleet of many more than 20 units, such surges
are part of the meter's usual noise."""
_SWITCHING_S = 2.5
"""For so long after a switch the meter may show a surge, or not yet the step."""
_OUTLIER_SD, _OUTLIERS_IN_A_ROW = 5.0, 2
_MISFIT_READINGS, _MISFIT_VARIANCE, _MISFIT_MEAN = 60, 4.0, 0.8
_LONGEST_LAG_S = 12.0
_DAY_S, _MEMORY_DAYS = 86400.0, 100


@dataclass(frozen=True)
class Drawn:
    """The share of its rating that each unit is believed to put on the meter; 0 if it is silent.

    That is known at once for those that are `timely`, and has `variance` in kW for all together.
    `response_kw` is what each inverter adds for a unit of its gain's logarithm. `to_come_kw` of the
    sum is still on its way, give or take `to_come_variance`.
    """

    share: Floats
    heard: Bools
    timely: Bools
    variance: float
    response_kw: Floats
    to_come_kw: float = 0.0
    to_come_variance: float = 0.0


@dataclass(frozen=True)
class _Moment:
    """The fleet in one cycle, for each of the filter's ratings and gains. `unrest` is the variance
    that its switching adds to a reading."""

    time_s: float
    all_kw: Floats
    timely_kw: Floats
    response_kw: Floats
    to_come_kw: float
    unrest: float


class MeterFilter:
    """`doubt` is the relative deviation of each of `rated_kw`. `other_kw` is the rough size of the
    other loads, or None if that is unknown."""

    def __init__(
        self, rated_kw: Floats, doubt: Floats, inverter: Bools, other_kw: float | None
    ) -> None:
        self._is_small, self._other_kw = rated_kw.size <= _MOST_OWN, other_kw
        self.rated_kw, self._doubt, self._inverters = rated_kw, doubt, np.flatnonzero(inverter)
        rating_covariance = np.diag(doubt**2) if self._is_small else np.zeros((1, 1))
        gains = self._inverters.size if self._is_small else min(self._inverters.size, 1)
        self._ratings = slice(OTHER + 1, OTHER + 1 + len(rating_covariance))
        self._gains = slice(self._ratings.stop, self._ratings.stop + gains)
        self._prior = prior = np.zeros((self._gains.stop,) * 2)
        prior[self._ratings, self._ratings] = rating_covariance + _SHARED_RATING_SD**2
        if self._is_small:
            prior[self._gains, self._gains] = _OWN_GAIN_SD**2 * np.eye(gains)
        prior[self._gains, self._gains] += _SHARED_GAIN_SD**2
        prior[OTHER, OTHER] = (10 * rated_kw.sum() if other_kw is None else 0.3 * other_kw) ** 2
        self.kalman = ConditionalKalmanFilter(prior)
        self.kalman.mean[OTHER] = other_kw or 0.0
        self._rest = LASTING if other_kw == 0 else OTHER  # It takes what nothing else explains.
        self._moments: deque[_Moment] = deque(maxlen=200)
        self._last_kw, self._heard = np.zeros(rated_kw.size), np.zeros(rated_kw.size, dtype=bool)
        self._gains_given, self._settled_kw = np.zeros(gains), np.zeros(len(rating_covariance))
        self.innovation, self._outliers, self._aged_s = math.nan, 0, 0.0
        self._mean_innovation, self._mean_square = 0.0, 1.0
        self._regrouped = -math.inf, 0.0

    @property
    def ratings_kw(self) -> Floats:
        return np.asarray(self.rated_kw * (1 + self.kalman.mean[self._ratings]))

    @property
    def ratings_sd_kw(self) -> Floats:
        variance = self.kalman.covariance.diagonal()[self._ratings].clip(min=0.0)
        if not self._is_small:
            variance = variance + self._doubt**2
        return np.asarray(self.rated_kw * np.sqrt(variance))

    @property
    def error_kw(self) -> float:
        """What the fleet draws beyond its beliefs and its silent units."""
        return float(self.kalman.mean[BRIEF] + self.kalman.mean[LASTING])

    @property
    def other_kw(self) -> float:
        return float(self.kalman.mean[OTHER])

    @property
    def misfit(self) -> bool:
        """The innovations are too large or too one-sided for the model to be right."""
        return self._mean_square > _MISFIT_VARIANCE or abs(self._mean_innovation) > _MISFIT_MEAN

    @property
    def unrest(self) -> float:
        """The variance that the latest switches add to a reading."""
        return self._moments[-1].unrest

    def fleet_variance(self, weights_kw: Floats) -> float:
        """Of the fleet's own power. `weights_kw` is what a silent unit draws in each state."""
        row = self._row(self._moments[-1], weights_kw)
        row[OTHER] = 0.0
        return self.kalman.variance(row) * max(self._mean_square, 1.0)

    def take_gains(self) -> tuple[Ints, Floats]:
        """The inverters, and the factor by which each one's gain has changed since last time."""
        logarithms = self.kalman.mean[self._gains]
        change, self._gains_given = logarithms - self._gains_given, logarithms.copy()
        return self._inverters, np.exp(change)

    def remember(self) -> Floats:
        """The covariance of the ratings and the gains, as one triangle, for a checkpoint. The other
        states are quickly learned again."""
        lasting = slice(OTHER + 1, self.kalman.plain)
        covariance = self.kalman.covariance[lasting, lasting]
        return np.asarray(covariance[np.tri(len(covariance), dtype=bool)], dtype=np.float32)

    def resume(self, kept: Floats) -> None:
        """`kept` is what was remembered of the same devices. Another shape is passed over."""
        lasting = slice(OTHER + 1, self.kalman.plain)
        lower = np.zeros(self._prior[lasting, lasting].shape)
        triangle = np.tri(len(lower), dtype=bool)
        if kept.shape == (triangle.sum(),) and np.isfinite(kept).all():
            lower[triangle] = kept
            values, vectors = np.linalg.eigh(lower)  # Rounding may have made some negative.
            self.kalman.covariance[lasting, lasting] = (vectors * values.clip(0)) @ vectors.T

    def predict(self, now_s: float, drawn: Drawn, noise: Noise | None) -> None:
        kalman, each_kw = self.kalman, self.rated_kw * drawn.share
        dt_s = max(now_s - self._moments[-1].time_s, 1e-3) if self._moments else math.inf
        moved_kw = (each_kw - self._last_kw) * (drawn.heard & self._heard)
        late_kw, timely_kw = moved_kw * ~drawn.timely, moved_kw * drawn.timely
        kept = math.exp(-dt_s / _BRIEF_S)
        # A belief that jumps at a poll or a write may have been wrong, or be so now.
        jumps = 0.5 * float(late_kw @ late_kw) + (0.3 * float(late_kw.sum())) ** 2
        brief = drawn.variance * (1 - kept**2) + jumps
        kalman.fade(BRIEF, kept, brief)
        kept = math.exp(-dt_s / _LASTING_S)
        kalman.fade(LASTING, kept, self._lasting_variance(drawn) * (1 - kept**2))
        if self._moments:
            if (drawn.heard != self._heard).any():
                self._regrouped = now_s, float(self.rated_kw @ (drawn.heard != self._heard))
            kalman.fade(self._rest, 1.0, self._walk(drawn, noise, dt_s, brief))
        if now_s > self._aged_s + _DAY_S:
            self._age_by_a_day()
        surge = 1 + _SURGE**2 * min(_SURGES_AVERAGE_OUT / each_kw.size, 1.0)
        unrest = surge * float(timely_kw @ timely_kw) * min(_SWITCHING_S / dt_s, 1.0)
        sums = [each_kw, each_kw * drawn.timely, drawn.response_kw[self._inverters]]
        if not self._is_small:
            sums = [part.sum(keepdims=True)[: part.size] for part in sums]
        to_come = drawn.to_come_kw, unrest + drawn.to_come_variance
        self._moments.append(_Moment(now_s, sums[0], sums[1], sums[2], *to_come))
        self._last_kw, self._heard = each_kw, drawn.heard

    def correct(
        self, meter_kw: float, time_s: float, weights_kw: Floats, noise: Noise | None
    ) -> None:
        """Take a reading that shows the fleet as it was at `time_s`. A lone outlier, such as a
        starting surge, is skipped."""
        kalman, moment = self.kalman, self._moment_at(time_s)
        row, before = self._row(moment, weights_kw), kalman.mean[self._ratings].copy()
        heard_kw = moment.all_kw @ (1 + before) - moment.to_come_kw
        silent_kw = row[kalman.plain :] @ kalman.mean[kalman.plain :]
        surprise_kw = meter_kw - float(heard_kw + silent_kw) - self.error_kw - self.other_kw
        unsure = self._meter_variance(meter_kw, noise) + moment.unrest
        spread = kalman.covariance @ row
        self._note_innovation(surprise_kw / math.sqrt(max(float(row @ spread), 0.0) + unsure))
        if self._outliers > _OUTLIERS_IN_A_ROW:
            self._doubt_after_outliers(moment, surprise_kw)
            spread = kalman.covariance @ row
        elif self._outliers:
            return
        kalman.update(surprise_kw, spread, max(float(row @ spread), 0.0) + unsure)
        ratings = kalman.mean[self._ratings]
        np.clip(ratings, -0.9, 9.0, out=ratings)
        # A shared correction also changes the ratings of units that report late. Offset that in the
        # rest, so that the predicted reading does not jump.
        kalman.mean[self._rest] -= (moment.all_kw - moment.timely_kw) @ (ratings - before)
        self._settled_kw = moment.timely_kw

    def _moment_at(self, time_s: float) -> _Moment:
        nearest = self._moments[-1]
        for moment in reversed(self._moments):
            if abs(moment.time_s - time_s) > abs(nearest.time_s - time_s):
                break
            nearest = moment
        return nearest

    def _row(self, moment: _Moment, weights_kw: Floats) -> Floats:
        counts = weights_kw if self.kalman.has_counts else ()
        return np.concatenate([np.ones(OTHER + 1), moment.timely_kw, moment.response_kw, counts])

    def _meter_variance(self, meter_kw: float, noise: Noise | None) -> float:
        scale_kw = max(abs(meter_kw), 0.1 * float(self.rated_kw.sum()))
        if noise is None:
            return (_USUAL_METER_SD * scale_kw) ** 2
        return max(noise.white, (_LEAST_METER_SD * scale_kw) ** 2)

    def _lasting_variance(self, drawn: Drawn) -> float:
        inverters_kw = (self.rated_kw * (drawn.share > 0))[self._inverters]
        independent = _INVERTER_SD**2 * float(inverters_kw @ inverters_kw)
        shared = _INVERTERS_SD * inverters_kw.sum(), _SILENT_SD * (self.rated_kw @ ~drawn.heard)
        return independent + float(shared[0] ** 2 + shared[1] ** 2)

    def _walk(self, drawn: Drawn, noise: Noise | None, dt_s: float, explained: float) -> float:
        """The variance that the other loads gain: as much as the residual has lately shown."""
        stated_kw, full_kw = self._other_kw, self.rated_kw.sum()
        least_kw = _LEAST_WALK * full_kw if stated_kw is None else _STATED_WALK * stated_kw
        seen = (noise.walk * dt_s - explained) * drawn.heard.mean() ** 2 if noise else 0.0
        if stated_kw is None:
            # When units fall silent or are heard again, the model's sum jumps and the meter does
            # not, so let the other loads absorb it. They absorb every step until the meter's noise
            # is known.
            regrouped_s, regrouped_kw = self._regrouped
            is_recent = self._moments[-1].time_s < regrouped_s + _LONGEST_LAG_S
            jump_kw = 3 * regrouped_kw if is_recent else 0.0
            seen = max(seen, jump_kw**2) if noise else (10 * full_kw) ** 2
        return float(max(least_kw**2 * dt_s, seen))

    def _age_by_a_day(self) -> None:
        """Units age, and are replaced. This also keeps the covariance clear of singular."""
        lasting, self._aged_s = slice(OTHER + 1, self.kalman.plain), self._aged_s + _DAY_S
        self.kalman.covariance[lasting, lasting] += self._prior[lasting, lasting] / _MEMORY_DAYS

    def _note_innovation(self, innovation: float) -> None:
        self.innovation, bounded = innovation, min(max(innovation, -_OUTLIER_SD), _OUTLIER_SD)
        self._mean_innovation += (bounded - self._mean_innovation) / _MISFIT_READINGS
        self._mean_square += (bounded**2 - self._mean_square) / _MISFIT_READINGS
        self._outliers = self._outliers + 1 if abs(innovation) > _OUTLIER_SD else 0

    def _doubt_after_outliers(self, moment: _Moment, surprise_kw: float) -> None:
        """Widen the variances after three outliers in a row. The cause is another load, or the
        wrong rating of a unit that has just switched."""
        self.kalman.fade(self._rest, 1.0, surprise_kw**2)
        moved = (moment.timely_kw - self._settled_kw) ** 2
        if self._is_small and moved.max() > 1e-4:
            more = moved / moved.sum() * np.minimum(surprise_kw**2 / 4 / self.rated_kw**2, 1.0)
            np.einsum("ii->i", self.kalman.covariance[self._ratings, self._ratings])[:] += more
