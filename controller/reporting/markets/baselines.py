"""An event's baseline by each market's method, with an interval from that method's own errors.

The method is tried at the event's hours on n earlier like days without events. If its errors there
are normal about zero, the next one divided by their root mean square has Student's t distribution
with n degrees of freedom. A bias adds to the root mean square, and so widens the interval.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np
from scipy.special import stdtrit

from controller.config.keys.settlement import METHODS, ControlGroup, Settlement
from controller.errors import InputError
from controller.inputs.series import Series
from controller.inputs.times.stamps import DAY_S
from controller.reporting.markets.control_group import ScaledGroup
from controller.reporting.markets.day_matching import MatchedDays
from controller.reporting.markets.days import Calendar, date_of
from controller.reporting.markets.history import History
from controller.reporting.markets.readings import Readings, known_mean
from db.events import Event
from device_drivers.schema import nearest
from device_drivers.types import Floats

__all__ = ["METHODS", "NOT_CERTIFIED", "Estimate", "MarketBaselines", "Metered"]

NOT_CERTIFIED = (
    "The markets' baselines follow public descriptions of their rules and are not certified."
)
_LONGEST_LOOK_BACK_S = 370 * DAY_S
_WEATHER_STEP_S = 1800.0


@dataclass(frozen=True)
class Metered:
    """`power` and `control` are the mean kW of the interval that starts at each time.

    `outdoor_c` takes UTC seconds. The days of the `disturbed` spans count as event days.
    """

    power: Series
    zone: ZoneInfo
    outdoor_c: Callable[[float], float] | None = None
    control: Series | None = None
    disturbed: Sequence[tuple[float, float]] = ()


@dataclass(frozen=True)
class Estimate:
    """The event, cut at the meter's intervals: n + 1 edges, and n powers that are NaN if unknown.

    `adjustment` is a factor, or kW if it is additive. `uncertainty_kw` is half of the 95 % interval
    of the mean delivered kW.
    """

    edges_s: Floats
    baseline_kw: Floats
    power_kw: Floats
    days: list[str]
    adjustment: float | None
    uncertainty_kw: float | None
    note: str


class MarketBaselines:
    def __init__(self, metered: Metered, events: Sequence[Event], rules: Settlement) -> None:
        readings = Readings(metered.power)
        known = (readings.start_s - 2 * DAY_S, readings.end_s + _LONGEST_LOOK_BACK_S)
        self._history = History(
            readings,
            Calendar(metered.zone, known, rules.holidays),
            [(event.start_s, event.end_s) for event in events if event.end_s > event.start_s],
            [span for span in metered.disturbed if span[1] > span[0]],
            rules.excluded_days,
        )
        self._rules, self._outdoor_c = rules, metered.outdoor_c
        self._control = Readings(metered.control) if metered.control else None
        self._hottest_c = functools.cache(self._daily_maximum_c)

    def estimate(self, method: str, event: Event) -> Estimate:
        """An event that was cancelled before its start has one edge and no intervals."""
        if method not in METHODS:
            raise InputError(f"unknown method {method!r}. {nearest(method, METHODS)}")
        span, history, rule = (event.start_s, event.end_s), self._history, self._rules.rule(method)
        if event.end_s <= event.start_s:
            note = "The event was cancelled before its start."
            return Estimate(np.array(span[:1]), np.empty(0), np.empty(0), [], None, None, note)
        applied: MatchedDays | ScaledGroup
        if isinstance(rule, ControlGroup):
            applied = ScaledGroup(rule, self._rules, history, span, self._control)
        else:
            applied = MatchedDays(rule, self._rules, history, span, self._hottest_c)
        edges_s, power_kw = history.readings.edges(span), applied.hours.kw[0].copy()
        baseline = applied.baseline(0)
        if baseline.kw is None:
            unknown_kw = np.full_like(power_kw, np.nan)
            return Estimate(edges_s, unknown_kw, power_kw, [], None, None, baseline.note)
        day = history.calendar.day(event.start_s)
        days = sorted(date_of(day - row).isoformat() for row in baseline.rows)
        uncertainty_kw, caveat = self._uncertainty(applied, baseline.kw - power_kw)
        note = " ".join(filter(None, (baseline.note, applied.caution, caveat)))
        return Estimate(
            edges_s, baseline.kw, power_kw, days, baseline.adjustment, uncertainty_kw, note
        )

    def _uncertainty(
        self, applied: MatchedDays | ScaledGroup, delivered_kw: Floats
    ) -> tuple[float | None, str]:
        """Over the intervals in which the delivery is known."""
        rules, errors_kw = self._rules, list[float]()
        lengths_s = applied.hours.lengths_s * ~np.isnan(delivered_kw)
        if not lengths_s.any():
            return None, "No interval: the event is not metered."
        for row in applied.quiet_rows:
            if row > rules.error_look_back_days or len(errors_kw) == rules.error_days:
                break
            if (kw := applied.baseline(row).kw) is not None:
                error_kw = float(known_mean(kw - applied.hours.kw[row], lengths_s))
                errors_kw += [] if np.isnan(error_kw) else [error_kw]
        if len(errors_kw) < rules.min_error_days:
            return None, (
                f"No interval: the method could be tried on {len(errors_kw)} like days without "
                f"events, and that needs {rules.min_error_days}."
            )
        return float(stdtrit(len(errors_kw), 0.975) * np.sqrt(np.mean(np.square(errors_kw)))), ""

    def _daily_maximum_c(self, day: int) -> float:
        if self._outdoor_c is None:
            return np.nan
        times_s = self._history.calendar.utc(day * DAY_S + np.arange(0, DAY_S, _WEATHER_STEP_S))
        outdoor_c = np.array([self._outdoor_c(t) for t in times_s[~np.isnan(times_s)].tolist()])
        known_c = outdoor_c[~np.isnan(outdoor_c)]
        enough = known_c.size >= max(1, self._rules.min_coverage * outdoor_c.size)
        return float(known_c.max()) if enough else np.nan
