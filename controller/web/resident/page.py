"""What a resident's page says: what is happening in their home, why, and what they can do."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from controller.cycle.reasons import Reason, shift_reason
from controller.cycle.status import Context, Status
from controller.reporting.wording import WallClock
from controller.scheduling.operator import Operator
from controller.web.resident.terms import gentler_offer, terms_of, unit_of
from controller.web.views.devices import changed, out_of_reach, unheard
from device_drivers.endpoint import from_celsius

_AHEAD_S = 2 * 86400.0
_MOST_EVENTS = 5
_WHY = {
    Reason.EVENT: "An event is on: the power grid is under strain, so the homes use a little less.",
    Reason.PRE_COOLING: "An event starts soon. We {prepare} your home now, to keep it comfortable.",
    Reason.RECOVERY: (
        "Homes go back a few at a time, so that they do not all start at once. "
        'To have your setting back now, press "Not today".'
    ),
    Reason.SIGNAL: "Small, short changes in many homes help to keep the power grid in balance.",
    Reason.SCHEDULE: "This moves some of your {load} away from the hours of highest demand.",
    Reason.GROUP_LIMIT: "The power lines in your neighbourhood are near their limit.",
    Reason.EXPERIMENT: "This is part of a test.",
}


@dataclass(frozen=True)
class Happening:
    headline: str
    details: tuple[str, ...] = ()
    is_changed: bool = False


class HomePage:
    def __init__(self, context: Context, operator: Operator, name: str) -> None:
        self._context, self._operator, self._name = context, operator, name
        self._row = row = operator.rows[name]
        self._unit = unit_of(context.site.config, row)
        self._clock = WallClock(context.site.zone, twelve_hour=self._unit == "F")
        self._heats = bool(context.roster.plates.sign[row] < 0)
        self._load = "heating" if self._heats else "cooling"
        self._is_relay = bool(context.roster.plates.relay[row])
        self._is_out = name in operator.opted_out

    def values(self) -> dict[str, Any]:
        """For the template."""
        context, row, status = self._context, self._row, self._context.mailbox.status
        gentle = self._name in self._operator.gentle
        return {
            "name": self._name,
            "as_of": self._clock.moment(1000 * context.utc_s()),
            "load": self._load,
            "now": self._happening(status) if status else Happening("We are just starting up."),
            "room": status and self._degrees(status.fleet.snapshot.temperature_c.value[row]),
            "setting": status and self._degrees(status.estimate.occupant_c[row]),
            "is_out": self._is_out,
            "skips": self._operator.skips(self._name),
            "events": self._events(),
            "terms": terms_of(context, row, gentle),
            "gentle": gentle,
            "gentler_offer": gentler_offer(context, row),
        }

    def _degrees(self, value_c: float) -> str | None:
        """To the half degree Fahrenheit, so that 22 °C and a shift to 22.5 °C differ."""
        if np.isnan(value_c):
            return None
        value = from_celsius(float(value_c), self._unit)
        return f"{round(2 * value) / 2:g} °F" if self._unit == "F" else f"{value:.1f} °C"

    def _happening(self, status: Status) -> Happening:
        row, fleet = self._row, status.fleet
        if out_of_reach(status)[row]:
            return self._out_of_reach(status)
        if changed(status)[row]:
            return self._changed(status)
        if unheard(status)[row]:
            return Happening(
                "We cannot reach your thermostat just now.",
                ("It has no setting of ours, and you can use it as usual.",),
            )
        details = []
        if fleet.snapshot.enabled.value[row] == 0:
            details.append(f"Your {self._load} is switched off.")
        elif fleet.setpoints.left_alone[row] and not self._is_out:
            details.append("We are leaving it alone for a while, as we do after you change it.")
        return Happening("Your own setting applies. We are changing nothing.", tuple(details))

    def _out_of_reach(self, status: Status) -> Happening:
        headline, setpoints = "We cannot reach your thermostat just now.", status.fleet.setpoints
        if self._is_relay:
            pause = f"We had paused your {self._load}. That pause ends by itself."
            return Happening(headline, (pause,), True)
        ours = self._degrees(setpoints.setting[self._row])
        theirs = self._degrees(setpoints.occupant[self._row])
        still = f"It may still be at {ours}, which we set."
        if ours in (None, theirs):
            still = "It may still have a setting of ours."
        by_hand = f"To undo that now, set the thermostat to {theirs or 'what you like'} yourself."
        later = "Otherwise, we put your setting back once we reach it again."
        return Happening(headline, (still, by_hand, later), True)

    def _changed(self, status: Status) -> Happening:
        row, setpoints, operator = self._row, status.fleet.setpoints, self._operator
        ours = self._degrees(setpoints.setting[row])
        if self._is_relay and setpoints.shifted[row]:
            headline = f"We have paused your {self._load} for a short while."
        elif self._is_relay or ours in (None, self._degrees(setpoints.occupant[row])):
            return self._unconfirmed(status)
        else:
            headline = f"We have set your thermostat to {ours}."
        reason = shift_reason(status, self._context.site.config, row)
        is_newly_gentle = self._name in operator.gentle and not status.controls.gentle[row]
        must_end = self._is_out or operator.skips(self._name) or operator.paused
        if must_end or status.fleet.leeway.must_restore[row] or reason is None:
            back = "We are undoing that. To protect your unit, it can take a few minutes."
            return Happening(headline, (back,), True)
        if is_newly_gentle:
            return Happening(headline, ("We are bringing that within your gentler level.",), True)
        details = [self._why(reason, draws_more=status.fleet.leeway.shift_c[row] < 0)]
        if reason is Reason.EVENT and (event := status.target.event) and event.ends_in_s < _AHEAD_S:
            end_s = self._context.feeds.epoch_s + status.time_s + event.ends_in_s
            end = self._clock.time(1000 * round(end_s))
            details.append(f"The event ends at {end}. Your own setting comes back after that.")
        return Happening(headline, tuple(details), True)

    def _why(self, reason: Reason, draws_more: bool) -> str:
        """Around an event, a single home may be shifted either way to keep the total on course."""
        why = _WHY[reason]
        if reason is Reason.EVENT and draws_more:
            why = "We {prepare} your home a little more, so that it stays comfortable in an event."
        elif reason is Reason.PRE_COOLING and not draws_more:
            why = "An event starts soon. Until then, homes take turns to {prepare} ahead of it."
        return why.format(prepare="warm" if self._heats else "cool", load=self._load)

    def _unconfirmed(self, status: Status) -> Happening:
        """Its set-point is the resident's, but a hold or a mode may still be ours."""
        waiting = "We are waiting for the thermostat to confirm that all is as you left it."
        if status.fleet.snapshot.enabled.value[self._row] == 0:
            waiting = f"We can finish that once your {self._load} is switched on again."
        by_hand = "You can use it as usual. If it has a schedule, see that this is running."
        return Happening("We are putting your own settings back.", (waiting, by_hand), True)

    def _events(self) -> list[dict[str, Any]]:
        """Those that may change this home. Their size is the operator's business."""
        roster, row, now_s = self._context.roster, self._row, self._context.utc_s()
        if self._operator.paused or not roster.drivable[row] or roster.control_group[row]:
            return []
        listed = []
        for event in sorted(self._operator.scheduler.events, key=lambda event: event.start_ms):
            is_coming = max(now_s, event.start_s) < event.end_s and event.start_s < now_s + _AHEAD_S
            if is_coming and roster.groups.homes_in([event.group_name])[row]:
                when = self._clock.span(event.start_ms, event.end_ms)
                if event.is_open:
                    when = f"{self._clock.moment(event.start_ms)}, until further notice"
                is_today = self._clock.day(event.start_ms) == self._clock.day(1000 * now_s)
                is_on = event.start_s <= now_s
                listed.append({"when": when, "is_on": is_on, "is_today": is_on or is_today})
        return listed[:_MOST_EVENTS]
