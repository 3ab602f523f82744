"""What each group draws, and how much its air conditioners may draw in the next minutes."""

import math
from dataclasses import dataclass

import numpy as np

from controller.fleet.groups import SITE
from controller.fleet.meters import NO_METER, Meters
from controller.fleet.roster import Roster
from device_drivers.types import Bools, Floats, Snapshot
from estimator.devices import DeviceStates

AHEAD_S = np.array([[450.0], [200.0], [90.0]])
"""Three quarter hours are kept: one that ends after a compressor's lock will have, which needs a
forecast, and two that end soon, which mend that forecast's errors."""
QUARTER_S = 900.0
_BINS = 30
_BIN_S = QUARTER_S / _BINS
_OTHER_LOADS_S = 300.0
_USED_CREDIT = np.array([[0.5], [1.0], [1.0]])
"""Of what recent minutes stayed below the limit. The rest is left for the minutes that follow."""
_MOST_REPAID = np.array([[0.3], [0.7], [1.0]])
"""An overload is made up for by at most this share of the limit."""
_OWN_PART = 0.85
"""Of its shed, a group is held to this much. The strategy finds the rest where that is easiest."""
_SURPLUS_S, _MOST_SURPLUS = 300.0, 0.25
"""What a group has shed beyond its part eases that part over this time, by at most this share of
its baseline. The limiter keeps below a bound, so a fixed one makes each group give too much."""
_RATING_BIAS = 0.02
_LOWERED = 0.95


@dataclass(frozen=True)
class GroupLoads:
    """Arrays have an entry for each of the `names`, and a last one for the site.

    `load_kw` is read from the meter where a group `is_metered`, and else estimated. Of that, the
    air conditioners draw `fleet_kw`, or `baseline_kw` if left alone, and other loads `other_kw`.
    `quarter_hour_kw` is its mean over the last 15 minutes, and NaN until they have been watched.
    The air conditioners may draw `allowed_kw`, which has a row for each of `AHEAD_S`, and is
    infinite where `limit_kw` is.
    """

    names: list[str]
    is_metered: Bools
    load_kw: Floats
    fleet_kw: Floats
    baseline_kw: Floats
    other_kw: Floats
    quarter_hour_kw: Floats
    limit_kw: Floats
    allowed_kw: Floats


class _LastQuarterHour:
    """A value for each group over the last 15 minutes, in equal bins."""

    def __init__(self, groups: int) -> None:
        self.sums = np.zeros((_BINS + 1, groups))
        self._bin, self._now_s = -math.inf, -math.inf

    def add(self, now_s: float, values: Floats) -> None:
        """They have held since the last call."""
        time_s = now_s if math.isinf(self._now_s) else max(self._now_s, now_s - QUARTER_S)
        while time_s < now_s:
            if (number := time_s // _BIN_S) != self._bin:
                self.sums, self._bin = np.roll(self.sums, 1, axis=0), number
                self.sums[0] = 0.0
            until_s = min(now_s, (number + 1) * _BIN_S)
            self.sums[0] += (until_s - time_s) * values
            time_s = until_s
        self._now_s = now_s

    def mean(self, span_s: float | Floats) -> Floats:
        """Over the last `span_s`, or a column of such. Before the first call it was 0."""
        newest_s = self._now_s % _BIN_S or _BIN_S
        weights = ((span_s - newest_s) / _BIN_S + 1 - np.arange(_BINS + 1)).clip(0, 1)
        return np.asarray(weights @ self.sums / span_s)


class LoadWatch:
    def __init__(self, roster: Roster, meters: Meters) -> None:
        self._groups, self._plates, self._meters = roster.groups, roster.plates, meters
        count, self._has_meter = self._groups.count, meters.group_rows != NO_METER
        self._loads, self._overloads = _LastQuarterHour(count), _LastQuarterHour(count)
        self._measured_other_kw, self._readings_s = np.full(count, np.nan), np.zeros(count)
        self._limit_kw, self._surplus_kw = np.full(count, np.inf), np.zeros(count)
        self._first_s = self._last_s = math.nan

    def update(
        self,
        snapshot: Snapshot,
        devices: DeviceStates,
        baseline_kw: Floats,
        site_kw: float,
        limit_kw: Floats,
        shed_kw: Floats,
    ) -> GroupLoads:
        """`baseline_kw` is each home's, and `site_kw` is from the site's meters. A group is also
        held below its baseline by its `shed_kw`, where that is not NaN."""
        groups, now_s = self._groups, snapshot.time_s
        each_kw = self._each_kw(snapshot, devices, baseline_kw)
        fleet_kw, group_baseline_kw = groups.sums(each_kw), groups.sums(baseline_kw)
        meter_kw = np.full(groups.count, np.nan)
        meter_kw[self._has_meter] = snapshot.meter_kw.value[
            self._meters.group_rows[self._has_meter]
        ]
        meter_kw[SITE] = site_kw if self._meters.site_rows.size else np.nan
        step_s = 1e-3 if math.isnan(self._last_s) else now_s - self._last_s
        self._last_s = now_s
        is_metered, other_kw = ~np.isnan(meter_kw), self._other_kw(step_s, meter_kw - fleet_kw)
        load_kw = np.where(is_metered, meter_kw, fleet_kw + other_kw)
        self._loads.add(now_s, load_kw)
        if math.isnan(self._first_s):
            self._first_s = now_s
        is_watched = now_s - self._first_s >= QUARTER_S
        quarter_hour_kw = self._loads.mean(QUARTER_S) if is_watched else np.nan * load_kw

        allowed_kw = limit_kw + 0 * AHEAD_S
        if np.isfinite([limit_kw, self._limit_kw]).any():
            doubt_kw = np.where(is_metered, 0.0, self._doubt_kw(devices, baseline_kw))
            allowed_kw = self._allowed_kw(now_s, load_kw, limit_kw - doubt_kw) - other_kw
        part_kw = self._own_part_kw(step_s, shed_kw, fleet_kw, group_baseline_kw)
        allowed_kw[0] = np.fmin(allowed_kw[0], group_baseline_kw - part_kw)
        powers_kw = load_kw, fleet_kw, group_baseline_kw, other_kw, quarter_hour_kw
        return GroupLoads(groups.names, is_metered, *powers_kw, limit_kw, allowed_kw)

    def _each_kw(self, snapshot: Snapshot, devices: DeviceStates, baseline_kw: Floats) -> Floats:
        """A unit that is not heard is taken to draw as usual, and not nothing."""
        each_kw = np.where(devices.state_known, devices.power_kw * devices.load, baseline_kw)
        plugged = self._plates.has_plug & snapshot.device_kw.known
        return np.where(plugged, snapshot.device_kw.value / self._plates.heads, each_kw)

    def _own_part_kw(
        self, step_s: float, shed_kw: Floats, fleet_kw: Floats, baseline_kw: Floats
    ) -> Floats:
        """How far below its baseline each group is held now; NaN where `shed_kw` is."""
        beyond_kw, most_kw = baseline_kw - fleet_kw - shed_kw, _MOST_SURPLUS * baseline_kw
        surplus_kw = self._surplus_kw + beyond_kw * min(step_s / _SURPLUS_S, 1.0)
        self._surplus_kw = np.nan_to_num(surplus_kw).clip(-most_kw, most_kw)
        return np.asarray(_OWN_PART * shed_kw - self._surplus_kw)

    def _other_kw(self, step_s: float, unexplained_kw: Floats) -> Floats:
        """A meter that has failed leaves its last figure."""
        is_read = ~np.isnan(unexplained_kw)
        if is_read.any():
            self._readings_s = np.minimum(self._readings_s + step_s * is_read, _OTHER_LOADS_S)
            gain = np.minimum(step_s / np.maximum(self._readings_s, 1e-3), 1.0)
            known_kw = np.nan_to_num(self._measured_other_kw)
            learned_kw = known_kw + gain * (unexplained_kw - known_kw)
            self._measured_other_kw = np.where(is_read, learned_kw, self._measured_other_kw)
        return self._groups.other_kw(self._measured_other_kw)

    def _doubt_kw(self, devices: DeviceStates, baseline_kw: Floats) -> Floats:
        """Of a group's estimated load: one deviation of its units' ratings, and a common bias."""
        errors_kw = baseline_kw * devices.power_sd_kw / devices.power_kw
        sums = self._groups.sums
        return np.asarray(np.sqrt(sums(errors_kw**2)) + _RATING_BIAS * sums(baseline_kw))

    def _allowed_kw(self, now_s: float, load_kw: Floats, limit_kw: Floats) -> Floats:
        """What keeps the quarter hours that end in `AHEAD_S` within the limit."""
        # What was not drawn under a higher limit is no credit under a lower one.
        is_lowered = limit_kw < _LOWERED * self._limit_kw
        self._overloads.add(now_s, np.where(np.isinf(limit_kw), 0.0, load_kw - limit_kw))
        self._overloads.sums[:, is_lowered] = 0.0
        self._limit_kw = limit_kw
        past_s = QUARTER_S - AHEAD_S
        owed_kw = self._overloads.mean(past_s) * past_s / AHEAD_S
        owed_kw = np.minimum(
            np.maximum(owed_kw, _USED_CREDIT * owed_kw), _MOST_REPAID * abs(limit_kw)
        )
        return np.asarray(limit_kw - owed_kw)
