"""Settlement: what each event delivered, by our baseline and by the markets'."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from controller.config.keys.settlement import Settlement
from controller.inputs.series import Series
from controller.inputs.times.stamps import DAY_S
from controller.reporting.figures import known_mean, known_most, plain
from controller.reporting.joined import Bins, JoinedLog
from controller.reporting.markets.baselines import MarketBaselines, Metered
from controller.reporting.markets.rows import market_rows
from controller.reporting.randomized.trial import RANDOMIZED, Trial
from controller.reporting.settlement.overlaps import overlapping, shares
from controller.reporting.settlement.rebound import WATCHED_S, rebound
from controller.reporting.settlement.uncertainty import (
    LEAST_HISTORY_S,
    LOOK_BACK_S,
    UNDER_CONTROL,
    Uncertainty,
    baseline_uncertainty,
    storage_uncertainty_kw,
)
from db.events import Event
from db.log.queries import run_devices
from device_drivers.types import Bools, Floats

OURS = "thermofleet"
_QUARTER_S = 900.0
_MARKETS_LOOK_BACK_S = 190 * DAY_S
_SETTLED = ("baseline_kw", "delivered_kw", "delivered_kwh", "uncertainty_kwh", "note")
_BY_GROUP = "caiso-control-group"
_REDRAWN = (
    "The control group is drawn anew for each event, so the log has no history of it. Settle on "
    "the utility's meters (--meters)."
)


class Settler:
    """Settles `events`, each on what was logged before it. Uncertainties are half of a 95 %
    interval."""

    def __init__(self, log: JoinedLog, events: Sequence[Event], rules: Settlement | None) -> None:
        self._log, self._events = log, events
        self._rules = rules or Settlement(**log.chosen.config.get("settlement", {}))
        self._recovery_s = float(log.chosen.config["schedule"]["recovery"])
        everyones = [*log.events, *(event for event in events if event not in log.events)]
        self._all = [e for e in everyones if not log.group or e.group_name in (log.group, None)]
        self._alike = [event for event in everyones if event.group_name == log.group]

    def rows(self, method: str = OURS, trial: Trial | None = None) -> list[dict[str, Any]]:
        """An event for a group is settled on that group's power."""
        names = {event.group_name for event in self._events}
        by_group = {n: Settler(self._log.of_group(n), self._events, self._rules) for n in names}
        return [by_group[event.group_name]._row(event, method, trial) for event in self._events]

    def _row(self, event: Event, method: str, trial: Trial | None) -> dict[str, Any]:
        during = self._log.bins(event.start_s, event.end_s)
        after = self._log.bins(event.end_s, self._undisturbed_until_s(event))
        share = shares(event, self._alike, during.edges_s)
        covered = min(during.metered_s.sum() / (event.end_s - event.start_s), 1.0)
        baselines = {OURS: self._ours(event, during, share, covered)}
        baselines |= market_rows(self._markets, event, self._all)
        redrawn = self._log.redraws_at(event.start_s)
        if redrawn:
            unknown = dict.fromkeys(baselines[_BY_GROUP])
            baselines[_BY_GROUP] = unknown | {"days": [], "note": _REDRAWN}
        if trial:
            baselines[RANDOMIZED] = trial.event_row(event)
        chance = self._uncertainty(event.start_s, _QUARTER_S, 0.0)
        recovering = after.edges_s[:-1] < event.end_s + self._recovery_s
        both = {
            name: np.append(getattr(during, name), getattr(after, name)[recovering])
            for name in ("coolest_c", "warmest_c", "starts", "writes")
        }
        return {
            "id": event.id,
            "start_ms": event.start_ms,
            "end_ms": round(1000 * event.end_s),
            "cancelled": event.cancelled_ms is not None,
            "asked_kw": event.asked_kw,
            "covered_share": plain(covered, 3),
            "controlled_share": plain(min(during.tracking_s.mean() / during.step_s, 1.0), 3),
            "overlaps": overlapping(event, self._alike),
            "method": method,
            **{key: baselines[method][key] for key in _SETTLED},
            "by_control_group_kwh": plain(self._by_control_group(event, during, share), 2),
            **rebound(after, self._recovery_s, 1.5 * chance.kw),
            "worst_excursion_c": plain(
                known_most(np.abs([both["coolest_c"], both["warmest_c"]])), 2
            ),
            "starts": int(both["starts"].sum()),
            "writes": int(both["writes"].sum()),
            "twin_delivered_kwh": self._by_twin(event),
            "request": event.request,
            "offset_c": event.offset_c,
            "group": event.group_name,
            "by_control_group_note": _REDRAWN if redrawn else "",
            "baselines": baselines,
        }

    def _ours(self, event: Event, during: Bins, share: Floats, covered: float) -> dict[str, Any]:
        hours = float(during.metered_s.sum()) / 3600 or math.nan
        baseline_kw = during.kwh(during.baseline_kw) / hours
        delivered_kw = during.kwh((during.baseline_kw - during.power_kw) * share) / hours
        uncertainty = self._uncertainty(
            event.start_s, covered * (event.end_s - event.start_s), baseline_kw
        )
        earlier = sum(0 <= event.start_s - other.end_s < LOOK_BACK_S for other in self._all)
        storage_kw = storage_uncertainty_kw(delivered_kw, float(during.controlled_s.sum()), earlier)
        chance_kw = uncertainty.kw * (UNDER_CONTROL if during.controlled_s.any() else 1.0)
        uncertainty_kwh = math.hypot(chance_kw, storage_kw) * during.kwh(share)
        return {
            "baseline_kw": plain(baseline_kw, 2),
            "delivered_kw": plain(delivered_kw, 2),
            "delivered_kwh": plain(delivered_kw * hours, 2),
            "uncertainty_kwh": plain(uncertainty_kwh, 2) if covered else None,
            "history_s": uncertainty.history_s,
            "note": " ".join(self._notes(event, during, covered, uncertainty)),
        }

    def _notes(
        self, event: Event, during: Bins, covered: float, uncertainty: Uncertainty
    ) -> Iterator[str]:
        quiet_minutes = uncertainty.history_s / 60
        if covered < 0.99:
            yield f"Power is known for only {100 * covered:.0f} % of it; the rest is not credited."
        if uncertainty.kw > 0 and uncertainty.history_s < 3 * (event.end_s - event.start_s):
            yield (
                f"The interval rests on only {quiet_minutes:.0f} quiet minutes before it, so it "
                "is wide."
            )
        of_groups = [other for other in self._all if other.group_name]
        if not event.group_name and overlapping(event, of_groups):
            yield "What the events of single groups delivered meanwhile is a part of this."
        if covered and not during.controlled_s.any():
            yield "The fleet was not being controlled."
        if covered and math.isnan(uncertainty.kw):
            yield (
                f"No interval: the fleet had been watched undisturbed for {quiet_minutes:.0f} "
                f"minutes, and that needs {LEAST_HISTORY_S / 60:.0f}."
            )

    def _uncertainty(self, start_s: float, span_s: float, baseline_kw: float) -> Uncertainty:
        history = self._history
        errors_kw = np.where(self._quiet, history.baseline_kw - history.power_kw, np.nan)
        end_s = start_s + max(span_s, history.step_s)
        times_s = history.edges_s[:-1]
        return baseline_uncertainty(
            times_s, history.baseline_kw, errors_kw, start_s, end_s, baseline_kw
        )

    def _undisturbed_until_s(self, event: Event) -> float:
        """The rebound is watched until the next event, or its pre-cooling, takes over."""
        precool_s = self._log.chosen.config["schedule"]["precool"]
        next_s = [other.start_s - precool_s for other in self._all if other.end_s > event.end_s]
        going_on_s = [other.start_s for other in self._all if other.end_s > event.end_s]
        until_s = min([event.end_s + WATCHED_S, *next_s])
        return max(min([max(until_s, event.end_s + self._recovery_s), *going_on_s]), event.end_s)

    def _by_control_group(self, event: Event, during: Bins, share: Floats) -> float:
        """The group's power, scaled to the whole fleet as it was while left alone."""
        history, ago_s = self._history, event.start_s - self._history.edges_s[1:]
        quiet = self._quiet & (ago_s >= -1) & (ago_s < LOOK_BACK_S)
        quiet &= ~np.isnan(history.control_group_kw)
        if not (group_kw := known_mean(history.control_group_kw[quiet])) > 0:
            return math.nan
        if np.isnan(during.control_group_kw[during.metered_s > 0]).any():
            return math.nan
        scale = known_mean(history.power_kw[quiet]) / group_kw
        saved_kw = (scale * during.control_group_kw - during.power_kw) * share
        return during.kwh(saved_kw) if during.metered_s.any() else math.nan

    def _by_twin(self, event: Event) -> float | None:
        runs = self._log.within(event.start_s, event.end_s)
        name = event.id.partition("@")[0] if event.source == "config" else event.id
        parts = [(run.summary or {}).get("twin_delivered_kwh", {}).get(name) for run in runs]
        known = [part for part in parts if part is not None]
        return round(sum(known), 2) if known else None

    @cached_property
    def _history(self) -> Bins:
        """Its bins begin with the clock's quarter hours."""
        first_s, last_s = self._log.span_s
        first_s = max(first_s, min(event.start_s for event in self._events) - _MARKETS_LOOK_BACK_S)
        last_s = min(last_s, max(event.end_s for event in self._events) + DAY_S / 2)
        step_s = 60.0 if self._log.step_s == 60 else 300.0
        start_s = first_s // _QUARTER_S * _QUARTER_S
        quarters = max(math.ceil((last_s - start_s) / _QUARTER_S), 2)
        return self._log.bins(start_s, start_s + quarters * _QUARTER_S, step_s)

    @cached_property
    def _quiet(self) -> Bools:
        """Left alone, and not recovering."""
        history = self._history
        quiet = history.metered_s >= history.step_s / 2
        events_s = [(event.start_s, event.end_s) for event in self._all]
        for start_s, end_s in (*history.controlled_spans, *events_s):
            first, last = np.searchsorted(
                history.edges_s[1:], [start_s + 1, end_s + self._recovery_s]
            )
            quiet[first : last + 1] = False
        return quiet

    @cached_property
    def _markets(self) -> MarketBaselines:
        """On the log's quarter hours, as a meter would have them."""
        history, rules = self._history, self._rules
        shape = (-1, round(_QUARTER_S / history.step_s))
        seconds = history.metered_s.reshape(shape).sum(axis=1)
        seconds = np.where(seconds >= rules.min_coverage * _QUARTER_S, seconds, np.nan)
        times_s = history.edges_s[: -1 : shape[1]]
        power_kw, group_kw = (
            np.where(history.metered_s > 0, kw * history.metered_s, 0).reshape(shape).sum(axis=1)
            / seconds
            for kw in (history.power_kw, history.control_group_kw)
        )
        grouped = [
            device["control_group"] for device in run_devices(self._log.engine, self._log.chosen.id)
        ]
        # The group is behind our meter too, where it is its own baseline.
        counts = {"participants": len(grouped), "homes": sum(grouped)}
        group = rules.caiso_control_group.model_copy(update=counts)
        weather = Series(history.edges_s[:-1], history.outdoor_c, True)
        metered = Metered(
            Series(times_s, power_kw, True),
            self._log.zone,
            lambda time_s: float(weather.held(np.array([time_s]))[0]),
            Series(times_s, group_kw, True) if any(grouped) and not self._log.group else None,
            history.controlled_spans,
        )
        return MarketBaselines(
            metered, self._all, rules.model_copy(update={"caiso_control_group": group})
        )
