"""A season's randomized estimate: by event, by hour and by home."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from controller.reporting.figures import plain
from controller.reporting.joined import JoinedLog
from controller.reporting.randomized.contrast import FEWEST_IN_ARM, Effect, contrast, total
from controller.reporting.randomized.draws import EVENT, PARTS, Draw, Window, logged_draws
from controller.reporting.randomized.matching import MatchedMeters
from controller.reporting.randomized.usual import UsualUse
from controller.reporting.settlement.overlaps import shares
from db.events import Event
from device_drivers.types import Bools

RANDOMIZED = "randomized"
_DIGITS = 3
_STEP_S = 300.0


@dataclass(frozen=True)
class _Measured:
    """`effect` is None if too few homes were metered."""

    window: Window
    effect: Effect | None


@dataclass(frozen=True)
class _Compared:
    """`gaps` are the homes of either group that lack a reading during its events."""

    draw: Draw
    measured: list[_Measured]
    gaps: Bools


class Trial:
    """Of these `events`. Delivery is positive where the treated homes used less."""

    def __init__(self, log: JoinedLog, events: Sequence[Event], meters: MatchedMeters) -> None:
        self._meters, self._events = meters, events
        draws = logged_draws(log, meters.names)
        disturbed = [(draw.call.opens_s, draw.call.end_s) for draw in draws]
        first_s, last_s = (time_s // _STEP_S * _STEP_S for time_s in log.span_s)
        disturbed += log.bins(first_s, last_s + _STEP_S, _STEP_S).controlled_spans
        self._usual = UsualUse(meters.loads, log.zone, disturbed)
        self._compared = [
            self._compare(draw) for draw in draws if set(draw.call.events) & set(events)
        ]

    def event_row(self, event: Event) -> dict[str, Any]:
        """With the keys that every method of settlement has."""
        compared = next((c for c in self._compared if event in c.draw.call.events), None)
        parts = self._credited(compared, [event]) if compared else []
        effect = total(part.effect for part in parts)
        hours = sum(part.window.hours for part in parts if part.effect)
        figures = _figures(effect, hours)
        # A shared hour's baseline is the whole of it, as in the other methods.
        windows = {part.window for part in parts}
        whole = (
            total(m.effect for m in compared.measured if m.window in windows) if compared else None
        )
        baseline_kw = (whole.kwh + whole.used_kwh.sum()) / hours if whole else np.nan
        return {
            "baseline_kw": plain(baseline_kw, _DIGITS),
            **{key: figures[key] for key in ("delivered_kw", "delivered_kwh", "uncertainty_kwh")},
            "note": self._note(compared) if compared else "It was cancelled before its start.",
        }

    def figures(self) -> dict[str, Any]:
        season = [part for compared in self._compared for part in self._of_season(compared)]
        return {
            **_summed(_during(season)),
            **_by_time(season),
            "events": [self._draw_row(compared) for compared in self._compared],
            "homes": self._home_rows(total(part.effect for part in _during(season))),
            "homes_without_meter": self._meters.homes_without_meter,
            "meters_without_home": self._meters.meters_without_home,
            "notes": self._meters.notes,
        }

    def _compare(self, draw: Draw) -> _Compared:
        loads, assignment = self._meters.loads, draw.assignment
        if assignment is None:
            unknown = [_Measured(window, None) for window in draw.windows]
            return _Compared(draw, unknown, np.zeros(loads.size, dtype=bool))
        measured = []
        for window in draw.windows:
            span = window.start_s, window.end_s
            used_kwh = loads.mean_kw(*span) * window.hours
            covariates = self._usual.covariates(span, draw.span_s)
            effect = contrast(assignment, used_kwh, covariates, window.hours)
            measured.append(_Measured(window, effect))
        unread = np.isnan(loads.mean_kw(draw.call.start_s, draw.call.end_s))
        return _Compared(draw, measured, unread & (assignment.treated | assignment.control))

    def _credited(self, compared: _Compared, events: Sequence[Event]) -> list[_Measured]:
        """The part of each of its windows that belongs to these events."""
        together, credited = compared.draw.call.events, []
        for part in compared.measured:
            edges_s = np.array([part.window.start_s, part.window.end_s])
            share = sum(float(shares(e, together, edges_s)[0]) for e in together if e in events)
            if share > 0:
                credited.append(_Measured(part.window, part.effect and part.effect.times(share)))
        return credited

    def _of_season(self, compared: _Compared) -> list[_Measured]:
        """Without an event that touches one of the season's, but begins outside it."""
        around = [part for part in compared.measured if part.window.part != EVENT]
        return around + self._credited(compared, self._events)

    def _draw_row(self, compared: _Compared) -> dict[str, Any]:
        draw, assignment = compared.draw, compared.draw.assignment
        return {
            "ids": [event.id for event in draw.call.events],
            "start_ms": round(1000 * draw.call.start_s),
            "end_ms": round(1000 * draw.call.end_s),
            "seed": draw.seed,
            "treated_homes": int(assignment.treated.sum()) if assignment else None,
            "control_homes": int(assignment.control.sum()) if assignment else None,
            "homes_with_gaps": [self._meters.names[row] for row in np.flatnonzero(compared.gaps)],
            **_summed(_during(compared.measured)),
            **_by_time(compared.measured),
            "note": self._note(compared),
        }

    def _note(self, compared: _Compared) -> str:
        draw, loads = compared.draw, self._meters.loads
        if draw.assignment is None:
            return draw.lacking
        during = _during(compared.measured)
        lost_hours = sum(part.window.hours for part in during if not part.effect)
        if not any(part.effect for part in during):
            return f"It needs readings of {FEWEST_IN_ARM} homes or more in each group."
        notes = []
        if lost_hours:
            notes.append(f"{lost_hours:.3g} h of it have too few readings, and are not credited.")
        elif compared.gaps.any():
            treated = int((compared.gaps & draw.assignment.treated).sum())
            if treated:
                notes.append(f"{treated} of the treated homes are not credited for their gaps.")
            if controls := int(compared.gaps.sum()) - treated:
                notes.append(f"{controls} of the control group lack readings.")
        edges_s = draw.call.start_s, draw.call.end_s
        if any(time_s - loads.interval_start_s(time_s) > 1 for time_s in edges_s):
            notes.append(
                "It starts or ends within an interval of the meters, so the delivery is blurred "
                "with the pre-cooling or the recovery."
            )
        return " ".join(notes)

    def _home_rows(self, effect: Effect | None) -> list[dict[str, Any]]:
        assignments = [c.draw.assignment for c in self._compared if c.draw.assignment]
        rows = []
        for row, name in enumerate(self._meters.names):
            saved_kwh = used_kwh = np.nan
            if effect and effect.hours[row]:
                saved_kwh, used_kwh = effect.saved_kwh[row], effect.used_kwh[row]
            rows.append(
                {
                    "name": name,
                    "meter": self._meters.ids[row],
                    "treated_events": sum(int(drawn.treated[row]) for drawn in assignments),
                    "control_events": sum(int(drawn.control[row]) for drawn in assignments),
                    "events_with_gaps": sum(int(c.gaps[row]) for c in self._compared),
                    "baseline_kwh": plain(used_kwh + saved_kwh, _DIGITS),
                    "used_kwh": plain(used_kwh, _DIGITS),
                    "delivered_kwh": plain(saved_kwh, _DIGITS),
                }
            )
        return rows


def _by_time(measured: Sequence[_Measured]) -> dict[str, Any]:
    """Each of the `parts`, the three together as `net`, and each of their `hours`."""
    hours = sorted({(PARTS.index(part.window.part), part.window.hour) for part in measured})
    groups: dict[tuple[str, int | None], list[_Measured]] = {}
    for part in measured:
        for hour in (None, part.window.hour):
            groups.setdefault((part.window.part, hour), []).append(part)
    parts = [
        {"part": name} | _summed(groups[name, None]) for name in PARTS if (name, None) in groups
    ]
    return {
        "parts": [*parts, {"part": "net"} | _summed(measured)],
        "hours": [
            {"part": PARTS[place], "hour": hour} | _summed(groups[PARTS[place], hour])
            for place, hour in hours
        ],
    }


def _during(measured: Sequence[_Measured]) -> list[_Measured]:
    return [part for part in measured if part.window.part == EVENT]


def _summed(measured: Sequence[_Measured]) -> dict[str, Any]:
    known = [part for part in measured if part.effect]
    return _figures(total(part.effect for part in known), sum(p.window.hours for p in known))


def _figures(effect: Effect | None, hours: float) -> dict[str, Any]:
    kwh = uncertainty_kwh = home_hours = freedom = np.nan
    if effect:
        kwh, uncertainty_kwh = effect.kwh, effect.uncertainty_kwh
        home_hours, freedom = float(effect.hours.sum()), effect.freedom
    return {
        "delivered_kwh": plain(kwh, _DIGITS),
        "uncertainty_kwh": plain(uncertainty_kwh, _DIGITS),
        "delivered_kw": plain(kwh / (hours or np.nan), _DIGITS),
        "uncertainty_kw": plain(uncertainty_kwh / (hours or np.nan), _DIGITS),
        "per_home_kw": plain(kwh / home_hours, _DIGITS),
        "per_home_uncertainty_kw": plain(uncertainty_kwh / home_hours, _DIGITS),
        "degrees_of_freedom": plain(freedom, 1),
    }
