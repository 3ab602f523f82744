"""Day and weather matching: choose among earlier like days, average them, and adjust."""

from collections.abc import Callable

import numpy as np

from controller.config.keys.settlement import DayMatching, Settlement
from controller.reporting.markets.adjustment import adjust, windows
from controller.reporting.markets.days import WEEKDAYS, Span
from controller.reporting.markets.history import Baseline, History
from controller.reporting.markets.readings import known_mean, known_share
from device_drivers.types import Floats


class MatchedDays:
    """One rule at one event's hours. Row 0 is the event's day, and row n is n days earlier."""

    def __init__(
        self,
        rule: DayMatching,
        rules: Settlement,
        history: History,
        span: Span,
        hottest_c: Callable[[int], float],
    ) -> None:
        back = rule.look_back_days + rules.error_look_back_days
        spans = windows(rule, span, history)
        self.hours, window = history.hours([span], back), history.hours(spans, back)
        self._rule, self._hottest_c = rule, hottest_c
        self._day = history.calendar.day(span[0])
        self._kind = (kinds := history.kinds(span, back, rule.saturdays_apart))[0]
        self._load_kw = known_mean(self.hours.kw, self.hours.lengths_s).tolist()
        # What the event's day lacks of its windows is left out on every day.
        self._window_kw = window.kw
        self._window_s: Floats = window.lengths_s * ~np.isnan(window.kw[0])
        skipped = history.calendar.clock_changes if rule.skip_clock_changes else set()
        usable = (
            (np.array(kinds) == self._kind)
            & (known_share(self.hours.kw, self.hours.lengths_s) >= rules.min_coverage)
            & (known_share(window.kw, self._window_s) >= rules.min_coverage)
            & ~np.array(history.touching(history.excluded, [span, *spans], back))
            & ~np.array(history.touching(skipped, [span], back))
        )
        under_control = history.under_control(window)
        controlled = np.array(history.on_event_days(span, back)) | under_control
        self.quiet_rows: list[int] = np.flatnonzero(usable & ~controlled).tolist()
        self._event_rows: list[int] = np.flatnonzero(usable & controlled).tolist()
        self.caution = self._window_caution(float(window.lengths_s.sum()), under_control[0])

    def _window_caution(self, whole_s: float, under_control: bool) -> str:
        rule, metered_s = self._rule, float(self._window_s.sum())
        asked_s = rule.window_before + rule.window_after
        if rule.adjustment == "none" or not asked_s:
            return ""
        if not metered_s:
            cause = "is not metered" if whole_s else "is taken up by other events"
            return f"Not adjusted: the adjustment window {cause}."
        notes = ["The load was being controlled in the adjustment window."] * under_control
        if metered_s < asked_s - 1:
            notes.append(
                f"Only {metered_s / 60:.0f} of the adjustment window's {asked_s / 60:.0f} minutes "
                "are metered and free of events; it uses those."
            )
        return " ".join(notes)

    def baseline(self, row: int) -> Baseline:
        rule = self._rule
        if self._kind == WEEKDAYS:
            candidates, count = rule.weekday_candidates, rule.weekday_days
            fewest, weights = min(rule.weekday_min_days, count), rule.weekday_weights
        else:
            candidates, count = rule.weekend_candidates, rule.weekend_days
            fewest, weights = min(rule.weekend_min_days, count), rule.weekend_weights
        if rule.choose == "temperature" and np.isnan(self._hottest_c(self._day - row)):
            return Baseline(None, note="The outdoor temperature on the event's day is not known.")
        latest = self._latest(self._before(row, self.quiet_rows), candidates)
        rows = self._ranked(row, latest)[:count]
        added = []
        if rule.add_event_days and len(rows) < fewest:
            added = self._highest(self._before(row, self._event_rows))[: fewest - len(rows)]
        rows = sorted(rows + added)
        if len(rows) < fewest:
            weather = " with temperatures" * (rule.choose == "temperature")
            return Baseline(
                None,
                note=f"Too little history: it needs {fewest} metered {self._kind}{weather} in "
                f"the {rule.look_back_days} days before, and has {len(rows)} that it can use.",
            )
        kw, adjustment, note = self._averaged(row, rows, np.array(weights or [1.0] * count))
        short = f"Short of days, it uses {len(added)} with events. " if added else ""
        return Baseline(kw, rows, adjustment, (short + note).strip())

    def _averaged(
        self, row: int, rows: list[int], weights: Floats
    ) -> tuple[Floats, float | None, str]:
        weights = weights[: len(rows)]
        usual_kw = known_mean(self._window_kw[rows].T, weights)
        both_kw = np.array([self._window_kw[row], usual_kw])
        means_kw = known_mean(both_kw, self._window_s * ~np.isnan(both_kw).any(axis=0)).tolist()
        return adjust(self._rule, known_mean(self.hours.kw[rows].T, weights), *means_kw)

    def _before(self, row: int, rows: list[int]) -> list[int]:
        return [earlier for earlier in rows if row < earlier <= row + self._rule.look_back_days]

    def _latest(self, rows: list[int], count: int | None) -> list[int]:
        """Days of very low load give their place to earlier ones, until none is left."""
        while (latest := rows[:count]) and self._rule.low_day_share:
            mean_kw = sum(self._load_kw[row] for row in latest) / len(latest)
            low = {row for row in latest if self._load_kw[row] < self._rule.low_day_share * mean_kw}
            if mean_kw <= 0 or not low:
                break
            rows = [row for row in rows if row not in low]
        return latest

    def _highest(self, rows: list[int]) -> list[int]:
        """Of equal days, the later comes first."""
        return sorted(rows, key=lambda row: -round(self._load_kw[row], 9))

    def _ranked(self, row: int, rows: list[int]) -> list[int]:
        if self._rule.choose == "highest":
            return self._highest(rows)
        event_day_c = self._hottest_c(self._day - row)
        apart_c = {
            other: round(abs(self._hottest_c(self._day - other) - event_day_c), 9) for other in rows
        }
        return sorted((other for other in rows if apart_c[other] >= 0), key=apart_c.__getitem__)
