"""Judge quickly whether an event can be delivered, from the forecast for its hours."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from controller.config.keys.schema import Config
from controller.scheduling.calls import calls_of
from controller.scheduling.forecast import FleetForecast
from controller.scheduling.prospects import Prospect
from controller.scheduling.turns.availability import (
    ALL_OFF,
    COMFORT,
    CONTROL_GROUP,
    SERVED,
    Availability,
    Cause,
)
from controller.scheduling.turns.line_up import draw_control_group, line_up_for
from controller.scheduling.turns.record import Record
from db.events import Event
from db.log.turns import Role
from planner.battery import necessary_battery, steady_shed_kw

FORESEEN_S = 48 * 3600.0
MOST_DEVICES = 300
BEYOND_FORECAST = Cause("the weather forecast does not cover all of that time", "weather")
_TOO_FAR = Cause("it is more than 48 hours ahead, too early to tell")
_TOO_EARLY = Cause("the thermostats have not reported yet")
PRESENT_S = 3 * 3600.0
"""The present weather is a fair forecast for this long."""
_TOLERATED_SHORTFALL = 0.02
_CONFIDENCE = 0.8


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


def prospect_of(
    view: FleetForecast,
    available: Availability,
    config: Config,
    record: Record,
    event: Event,
    others: Sequence[Event],
    now_s: float,
) -> tuple[Prospect, Availability]:
    """The forecast for `event`, and the homes that it may count on.

    Left out are the control group, and homes that will have reached their limit of events by then,
    also by serving in earlier ones among the `others`.
    """
    calls = calls_of([*others, event], config.schedule)
    call, groups = next(call for call in calls if event in call.events), view.roster.groups
    if event.group_name:  # It is judged in its own homes, beside the events for just those.
        alike = [other for other in call.events if other.group_name == event.group_name]
        call = next(part for part in calls_of(alike, config.schedule) if event in part.events)
    homes = groups.homes_in(call.group_names)
    view, available = view.of_homes(homes), available.of_homes(homes)
    earlier = [
        other
        for other in calls
        if now_s < other.start_s
        and other.end_s < call.start_s
        and (groups.homes_in(other.group_names) & homes).any()
    ]
    available = available.without(record.at_their_limit(call, earlier), SERVED)
    if line_up := line_up_for(call, record.line_ups(call.start_s)):
        available = available.without(line_up.has(Role.CONTROL), CONTROL_GROUP)
    elif config.control.redraw_control_group and (share := config.control.control_group):
        sample, _ = draw_control_group(available.present, view.houses.power_kw, share, 0)
        available = available.without(sample, CONTROL_GROUP)
    view = view.narrowed(available.present, record.bearable_c(call))
    return Prospect(view, call, now_s, record.overriding), available


def judge_event(
    view: FleetForecast,
    available: Availability,
    config: Config,
    record: Record,
    event: Event,
    others: Sequence[Event],
    now_s: float,
    try_at_best: bool = True,
) -> Verdict:
    """Whether `event` can be delivered beside the `others`, with all the pre-cooling there is time
    for.

    If the request cannot be counted on, the verdict is "undecided". With `try_at_best` it is
    "infeasible" if even the most hopeful model of the fleet falls short.
    """
    view, start_s = replace(view, usable=available.driven), max(event.start_s, now_s)
    if event.end_s <= start_s:
        return Verdict("feasible", event.shed_kw, True, None)
    prospect, available = prospect_of(view, available, config, record, event, others, now_s)
    if not available.driven.any():
        return Verdict("infeasible", 0.0, False, available.cause or COMFORT)
    precool_kw, end_s = prospect.full_precool_kw(), min(event.end_s, prospect.end_s)
    sure_kw, cause = prospect.deliverable(_CONFIDENCE, precool_kw)
    if event.offset_c and sure_kw:
        sure_kw = prospect.offset_shed_kw(event.offset_c, precool_kw)
    asked_kw = sure_kw if event.asked_kw is None else event.asked_kw
    if not sure_kw or sure_kw < (1 - _TOLERATED_SHORTFALL) * asked_kw:
        cause = available.blame(ALL_OFF if asked_kw > prospect.usable_kw else cause)
        view = replace(view, usable=available.driven)
        is_beyond = try_at_best and end_s > start_s and asked_kw > _most_kw(view, start_s, end_s)
        return Verdict("infeasible" if is_beyond else "undecided", sure_kw, False, cause)
    if end_s > now_s + FORESEEN_S:
        return Verdict("undecided", asked_kw, True, _TOO_FAR)
    later_s = (time_s for time_s in (start_s, end_s - 1) if time_s > now_s + PRESENT_S)
    if any(math.isnan(view.outdoor_c(time_s)) for time_s in later_s):
        return Verdict("undecided", asked_kw, True, BEYOND_FORECAST)
    return Verdict("feasible", asked_kw, True, None)


def _most_kw(view: FleetForecast, start_s: float, end_s: float) -> float:
    """An upper bound on the shed: that of the necessary battery, fully pre-cooled. Where the
    weather is unknown, it assumes that every unit would have been running."""
    horizon = view.horizon(start_s, (end_s - start_s) / 4, 4, MOST_DEVICES, at_best=True)
    if not horizon.rows.size:
        return 0.0
    battery = necessary_battery(horizon.devices, optimal=False).battery
    if not horizon.foreseen.all() and start_s > view.houses.epoch_s + PRESENT_S:
        return horizon.weight * float(np.max(battery.high_kw - battery.low_kw))
    return horizon.weight * steady_shed_kw(replace(battery, start_kwh=battery.high_kwh[:, 0]), 0, 4)
