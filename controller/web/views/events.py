"""An event's life: a promise before it, its progress, and what it delivered and cost the homes.

Delivery is measured as `settle` measures it by our own baseline, but without an interval.
"""

import math
import time
from typing import Any, Literal

import numpy as np

from controller.cycle.status import Context
from controller.reporting.figures import plain
from controller.reporting.harm.rooms import Cause, Excursion, excursions
from controller.reporting.homes import Homes
from controller.reporting.settlement.overlaps import shares
from controller.scheduling.feasibility import Verdict
from controller.scheduling.operator import Operator
from controller.web.views.actions import choices_in
from controller.web.views.history import History
from db.events import Event
from db.log.queries import Columns

_MOST_NAMED = 20
_HALF_HOUR_S = 1800.0
_PROGRESS_LASTS_S, _RESULT_LASTS_S, _PROMISE_LASTS_S = 5.0, 600.0, 600.0
_LOGGED_WITHIN_S = 60.0

Phase = Literal["planned", "preparing", "under-way", "over", "cancelled"]


def event_view(event: Event) -> dict[str, Any]:
    kind = "most" if event.most else "kw"
    return {key: getattr(event, key) for key in ("id", "source", "start_ms", "end_ms")} | {
        "kind": "offset" if event.offset_c else kind,
        "shed_kw": event.asked_kw,
        "offset_c": event.offset_c,
        "group": event.group_name,
        "cancelled": event.cancelled_ms is not None,
        "cancelled_ms": event.cancelled_ms,
        "open": event.is_open,
    }


class Events:
    """For any thread. A figure that two of them work out at once is only worked out twice."""

    def __init__(self, context: Context, operator: Operator, history: History) -> None:
        self._context, self._operator, self._history = context, operator, history
        self._deliveries: dict[Event, tuple[float, dict[str, Any]]] = {}
        self._promises: dict[str, tuple[object, Verdict]] = {}

    def listed(self, most: int, offset: int) -> dict[str, Any]:
        """All that are not over, soonest first, and a page of the rest, latest first."""
        events, now_s = self._all(), self._context.utc_s()
        live = [event for event in events if event.end_s > max(now_s, event.start_s)]
        past = [event for event in reversed(events) if event not in live]
        return {
            "live": [self._summary(event, events) for event in live],
            "past": [self._summary(event, events) for event in past[offset : offset + most]],
            "total_past": len(past),
        }

    def spans_ms(self, hours: float, end_ms: int | None) -> list[tuple[int, int]]:
        """The starts and ends of those that a chart of this time shades."""
        end_s = self._context.utc_s() if end_ms is None else end_ms / 1000
        return [
            (event.start_ms, round(1000 * event.end_s))
            for event in self._all()
            if max(event.start_s, end_s - 3600 * hours) < min(event.end_s, end_s)
        ]

    def detail(self, event_id: str) -> dict[str, Any] | None:
        events = self._all()
        event = next((event for event in events if event.id == event_id), None)
        if event is None:
            return None
        view = self._summary(event, events)
        view["logged_start_ms"] = event.start_ms - self._history.ahead_ms
        if view["phase"] in ("planned", "preparing"):
            return view | {"promise": self.promise(event).told()}
        return view | {"comfort": self._comfort(event)} if "delivered_kw" in view else view

    def promise(self, event: Event) -> Verdict:
        """Judged anew every ten minutes, and when events or the operator's switches change."""
        operator, context = self._operator, self._context
        scheduler, status = operator.scheduler, context.mailbox.status
        excluded = int(status.controls.excluded.sum()) if status else 0
        paused = status is not None and status.controls.paused
        grounds = scheduler.events, paused, excluded, context.clock.now() // _PROMISE_LASTS_S
        known = self._promises.get(event.id)
        if known and known[0] == grounds and known[1].told()["deliverable_kw"] is not None:
            return known[1]
        verdict = scheduler.judge(event)
        self._promises[event.id] = grounds, verdict
        return verdict

    def _all(self) -> list[Event]:
        """In order of time. The scheduler has those to come, and the log those long past."""
        ahead_ms = self._history.ahead_ms
        logged = (event.moved(ahead_ms) for event in self._history.log().events)
        # A rehearsal that repeats its dates logs an event of the site's file again, as "id@run".
        by_id = {
            event.id.partition("@")[0] if event.source == "config" else event.id: event
            for event in (*logged, *self._operator.scheduler.events)
        }
        return sorted(by_id.values(), key=lambda event: event.start_ms)

    def _phase(self, event: Event) -> Phase:
        now_s = self._context.utc_s()
        if event.end_s <= event.start_s:
            return "cancelled"
        if now_s >= event.end_s:
            return "over"
        if now_s >= event.start_s:
            return "under-way"
        is_near = now_s >= event.start_s - self._context.site.config.schedule.precool
        return "preparing" if is_near else "planned"

    def _summary(self, event: Event, events: list[Event]) -> dict[str, Any]:
        view = event_view(event) | {"phase": (phase := self._phase(event))}
        if phase not in ("under-way", "over"):
            return view
        lasts_until, delivery = self._deliveries.get(event, (-math.inf, {}))
        if time.monotonic() > lasts_until:
            logged_s = event.end_s + _LOGGED_WITHIN_S * (self._context.clock.speed or 1)
            is_final = self._context.utc_s() > logged_s
            delivery = self._delivery(event, events)
            lasts_s = _RESULT_LASTS_S if is_final else _PROGRESS_LASTS_S
            self._deliveries[event] = time.monotonic() + lasts_s, delivery
        return view | delivery

    def _logged_span_s(self, event: Event) -> tuple[float, float]:
        """Its part that has passed, in the log's time."""
        ahead_s = self._history.ahead_ms / 1000
        return event.start_s - ahead_s, min(event.end_s, self._context.utc_s()) - ahead_s

    def _delivery(self, event: Event, events: list[Event]) -> dict[str, Any]:
        start_s, end_s = self._logged_span_s(event)
        bins = self._history.log().of_group(event.group_name).bins(start_s, end_s)
        alike = [other for other in events if other.group_name == event.group_name]
        share = shares(event, alike, bins.edges_s + self._history.ahead_ms / 1000)
        saved_kws = np.nan_to_num((bins.baseline_kw - bins.power_kw) * share * bins.metered_s)
        half_hours = ((bins.edges_s[:-1] + bins.step_s / 2 - start_s) // _HALF_HOUR_S).astype(int)
        metered_s, span_s = bins.metered_s.sum(), max(end_s - start_s, 1.0)
        by_half_hour = zip(
            np.bincount(half_hours, saved_kws), np.bincount(half_hours, bins.metered_s), strict=True
        )
        return {
            "delivered_kw": _mean_kw(saved_kws.sum(), metered_s),
            "delivered_kwh": plain(saved_kws.sum() / 3600, 2) if metered_s else None,
            "half_hours_kw": [_mean_kw(*sums) for sums in by_half_hour][:48],
            "covered_share": plain(min(metered_s / span_s, 1.0), 3),
            "controlled_share": plain(min(bins.tracking_s.sum() / span_s, 1.0), 3),
        }

    def _comfort(self, event: Event) -> dict[str, Any] | None:
        """None until the log has the first quarter hour of each home."""
        span_s = self._logged_span_s(event)
        homes = Homes(self._history.log(), *span_s)
        tallies = homes.over(*span_s)
        if not tallies["span_s"].any():
            return None
        shifted = tallies["shifted_s"] > 0
        rooms = self._excursions(span_s)
        ours = [name for name, room in rooms.items() if room.cause is not Cause.NOT_CONTROL]
        return {
            "shifted": int(shifted.sum()),
            "overrode": int((shifted & (tallies["overrides"] > 0)).sum()),
            "furthest": _furthest(homes.names, tallies),
            "choices": choices_in(self._context, self._history, span_s),
            "outside_by_control": len(ours),
            "outside_otherwise": len(rooms) - len(ours),
            "worst": [
                {
                    "name": name,
                    "beyond_band_c": plain(rooms[name].beyond_c, 2),
                    "certain": rooms[name].cause is Cause.CONTROL,
                }
                for name in sorted(ours, key=rooms.__getitem__, reverse=True)[:_MOST_NAMED]
            ],
        }

    def _excursions(self, span_s: tuple[float, float]) -> dict[str, Excursion]:
        """The worst of each room that left its band, judged as the reports judge it."""
        span_ms = round(1000 * span_s[0]), round(1000 * span_s[1])
        rooms: dict[str, Excursion] = {}
        for run in self._history.log().within(*span_s):
            for name, excursion in excursions(self._context.engine, run.id, span_ms):
                rooms[name] = max(excursion, rooms.get(name, excursion))
        return rooms


def _furthest(names: list[str], tallies: Columns) -> dict[str, Any] | None:
    """The shifted room that was furthest from its resident's setting."""
    warmest_c, coolest_c = tallies["warmest_c"], tallies["coolest_c"]
    away_c = np.where(warmest_c > -coolest_c, warmest_c, coolest_c)
    away_c[tallies["shifted_s"] == 0] = np.nan
    if np.isnan(away_c).all():
        return None
    row = int(np.nanargmax(np.abs(away_c)))
    return {"name": names[row], "away_c": plain(away_c[row], 2)}


def _mean_kw(saved_kws: float, metered_s: float) -> float | None:
    return plain(saved_kws / metered_s, 2) if metered_s else None
