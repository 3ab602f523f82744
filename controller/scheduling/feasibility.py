"""Whether events can be delivered, judged quickly, by the batteries of their own hours."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from controller.config.schema import ScheduleSection
from controller.scheduling.availability import ALL_OFF, COMFORT, LOCKS, Availability, Cause
from controller.scheduling.commitments import STEP_S, around, fleet_battery, request_for
from controller.scheduling.forecast import FleetForecast
from db.events import Event
from planner.battery import necessary_battery, steady_shed_kw
from planner.schedule import best_schedule

FORESEEN_S = 48 * 3600.0
MOST_DEVICES = 300
BEYOND_FORECAST = Cause("there is no forecast for all of that time", "weather")
_TOO_FAR = Cause("it is more than 48 hours ahead")
_TOO_EARLY = Cause("the fleet has not been heard yet")
PRESENT_S = 3 * 3600.0
"""The present weather is a fair forecast for this long."""
_TOLERATED_SHORTFALL = 0.02
_OPEN_JUDGED_S = 3600.0
STOPPABLE = 0.85
"""Of the baseline. The rest is in rooms that are already at the end of their band."""


@dataclass(frozen=True)
class Verdict:
    """`deliverable_kw` is the part of the request that can be counted on, in the last known
    weather where there is no forecast. It `holds` if that is all of it."""

    word: Literal["feasible", "undecided", "infeasible"]
    deliverable_kw: float
    holds: bool
    cause: Cause | None

    def told(self) -> dict[str, Any]:
        return {
            "verdict": self.word,
            "deliverable_kw": None if self.cause is _TOO_EARLY else round(self.deliverable_kw, 1),
            "cause": self.cause and self.cause.text,
            "setting": self.cause and self.cause.setting,
        }

    def __str__(self) -> str:
        setting = f" (see {self.cause.setting})" if self.cause and self.cause.setting else ""
        why = f": {self.cause.text}{setting}" if self.cause else ""
        return f"{self.deliverable_kw:.1f} kW can be counted on{why}"


UNHEARD = Verdict("undecided", 0.0, False, _TOO_EARLY)


def judge_event(
    view: FleetForecast,
    available: Availability,
    section: ScheduleSection,
    event: Event,
    others: Sequence[Event],
    now_s: float,
    try_at_best: bool = True,
) -> Verdict:
    """Pre-cooled as far as there is time, and beside the `others`. One that does not hold is
    undecided, unless it is also tried on the fleet at its best."""
    view, start_s = replace(view, usable=available.driven), max(event.start_s, now_s)
    if event.is_open:
        event = replace(event, end_ms=round(1000 * (start_s + _OPEN_JUDGED_S)))
    if event.end_s <= start_s:
        return Verdict("feasible", event.shed_kw, True, None)
    first_s = max(now_s, start_s - section.precool - 6 * 3600) // STEP_S * STEP_S
    steps = min(math.ceil((event.end_s - first_s) / STEP_S) + 1, 2 * 96)
    horizon = view.horizon(first_s, STEP_S, steps, MOST_DEVICES)
    if not horizon.rows.size:
        return Verdict("infeasible", 0.0, False, available.cause or COMFORT)
    request = request_for(horizon, section, [*others, event], None, 0.0)
    change_kw = best_schedule(fleet_battery(horizon), request).change_kw
    during = around([event], horizon.times_s, STEP_S - 1, 0)
    usable_kw = float(horizon.usable_kw[during].min())
    # A unit that has just started runs on for its least time.
    waits = float(view.roster.limits.min_on_s.mean()) / 2 / (event.end_s - start_s)
    stoppable_kw = usable_kw * STOPPABLE * max(1 - waits, 0.0)
    stored_kw = max(-float(change_kw[during].max()), 0.0)
    deliverable_kw = min(stored_kw, stoppable_kw, event.shed_kw)
    holds = deliverable_kw >= (1 - _TOLERATED_SHORTFALL) * event.shed_kw
    cause = COMFORT if stored_kw < stoppable_kw or waits < 0.1 else LOCKS
    cause = available.blame(ALL_OFF if event.shed_kw > usable_kw else cause)
    if not holds and try_at_best and event.shed_kw > _most_kw(view, start_s, event.end_s):
        return Verdict("infeasible", deliverable_kw, False, cause)
    if not holds:
        return Verdict("undecided", deliverable_kw, False, cause)
    if event.end_s > now_s + FORESEEN_S:
        return Verdict("undecided", event.shed_kw, True, _TOO_FAR)
    if not (horizon.foreseen | (horizon.times_s < now_s + PRESENT_S))[during].all():
        return Verdict("undecided", event.shed_kw, True, BEYOND_FORECAST)
    return Verdict("feasible", event.shed_kw, True, None)


def _most_kw(view: FleetForecast, start_s: float, end_s: float) -> float:
    """Of the necessary battery, pre-cooled to the full. In unknown weather, all units might run."""
    horizon = view.horizon(start_s, (end_s - start_s) / 4, 4, MOST_DEVICES, at_best=True)
    battery = necessary_battery(horizon.devices, optimal=False).battery
    if not horizon.foreseen.all() and start_s > view.houses.epoch_s + PRESENT_S:
        return horizon.weight * float(np.max(battery.high_kw - battery.low_kw))
    return horizon.weight * steady_shed_kw(replace(battery, start_kwh=battery.high_kwh[:, 0]), 0, 4)
