"""Around each call: line the homes up, and keep its plan fresh."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import replace

from sqlalchemy.exc import SQLAlchemyError

from controller.cycle.status import Context, Status
from controller.scheduling.calls import Call
from controller.scheduling.forecast import FleetForecast
from controller.scheduling.prospects import CallPlan, Prospect
from controller.scheduling.stretches import recovery_share
from controller.scheduling.turns.line_up import LineUp, line_up_for
from controller.scheduling.turns.rota import Turns
from db.log.turns import Role

_AHEAD_S, _EVERY_S, _LAST_S = 600.0, 600.0, 1260.0
_TRIED_BEYOND = 1.15
"""The forecast may be too low, so a request up to 15 % above the forecast's most is tried in
full."""
_MOST_RISE = 1.1
"""A shed that was cut to what the fleet can hold rises by at most 10 % from one plan to the next.
Near the end, with little time left to hold it, the forecast would allow far more."""


class EventPlanner:
    def __init__(self, context: Context) -> None:
        self._context, self.turns = context, Turns(context)
        self.plans: tuple[CallPlan, ...] = ()
        self._inputs: object = None
        self._due_s = -math.inf

    def is_due(self, calls: Sequence[Call], status: Status) -> bool:
        if self._inputs_now(calls, status) != self._inputs:
            return True
        return bool(self._near(calls) or self.turns.line_ups) and status.time_s >= self._due_s

    def replan(self, calls: Sequence[Call], status: Status, view: FleetForecast) -> None:
        """Draw line-ups and make plans for the calls that are near.

        While the database is down no line-up can be stored, and only the homes that need none
        serve. The error is not raised, as the log already has an alarm for it.
        """
        self._inputs, near = self._inputs_now(calls, status), self._near(calls)
        self._due_s = status.time_s + min(_EVERY_S, max(status.time_s / 2, 60.0))
        with contextlib.suppress(SQLAlchemyError):
            self._close_line_ups(calls, near, status.controls.leads)
        plans = []
        for call in near:
            of_call = view.of_homes(view.roster.groups.homes_in(call.group_names))
            plans.append(self._plan(call, of_call, status, self._line_up(call, of_call, status)))
        self.plans = tuple(plans)

    def close(self, calls: Sequence[Call], status: Status) -> None:
        """Store the line-ups at the end of a run. In a real run, those of unfinished calls stay
        open, as the next run may still shift their homes."""
        is_dry = not self._context.clock.speed
        with contextlib.suppress(SQLAlchemyError):
            self._close_line_ups(calls, [] if is_dry else self._near(calls), status.controls.leads)
            if status.controls.leads and not is_dry:
                for line_up in self.turns.line_ups:
                    self.turns.store(line_up)

    def _near(self, calls: Sequence[Call]) -> list[Call]:
        now_s = self._context.utc_s()
        return [call for call in calls if call.opens_s - _AHEAD_S <= now_s < call.closes_s]

    def _inputs_now(self, calls: Sequence[Call], status: Status) -> object:
        now_s, controls = self._context.utc_s(), status.controls
        phases = [(call, now_s >= call.start_s, now_s >= call.end_s) for call in self._near(calls)]
        return phases, controls.leads, int(controls.excluded.sum())

    def _close_line_ups(self, calls: Sequence[Call], near: Sequence[Call], leads: bool) -> None:
        for line_up in self.turns.line_ups:
            call = next((call for call in calls if line_up_for(call, [line_up])), None)
            if call not in near:
                self.turns.close(line_up, call.end_s if call else line_up.end_s, leads)
                self.turns.recall()

    def _line_up(self, call: Call, view: FleetForecast, status: Status) -> LineUp | None:
        turns, controls = self.turns, status.controls
        known = line_up_for(call, turns.line_ups)
        roster = self._context.roster
        absent = controls.excluded | ~(roster.drivable & roster.groups.homes_in(call.group_names))
        with contextlib.suppress(SQLAlchemyError):
            if not controls.leads or self._context.site.config.control.strategy == "none":
                turns.recall()
            elif known:
                turns.admit(known, call, absent)
            elif self._context.utc_s() < call.end_s:
                turns.draw(call, view, absent)
        return line_up_for(call, turns.line_ups)

    def _plan(
        self, call: Call, view: FleetForecast, status: Status, line_up: LineUp | None
    ) -> CallPlan:
        now_s, called = self._context.utc_s(), view
        last = next((plan for plan in self.plans if plan.call == call), None)
        if line_up:
            called = view.narrowed(line_up.has(Role.CALLED), line_up.most_c)
        if now_s >= call.end_s:
            rooms_c = view.houses.rooms_c, view.houses.alone_c
            return CallPlan(
                call, recovery_share=recovery_share(called, *rooms_c, now_s, call.closes_s)
            )
        # In the last 21 minutes of pre-cooling or of the shed, keep the plan: a forecast for so
        # short a time says little of what can be held.
        is_ending = call.cooled_s - _LAST_S < now_s < call.start_s or call.end_s - now_s < _LAST_S
        if last and is_ending and not 0 <= now_s - call.start_s <= 60:
            return last
        prospect = Prospect(called, call, now_s, self.turns.record.overriding)
        plan = prospect.plan(self._context.site.config.schedule.rebound)
        asked_kw = float(prospect.asked_kw.max())
        if line_up and status.controls.leads:
            more = line_up.has(Role.RESTED) & (plan.most_kw < _TRIED_BEYOND * asked_kw)
            more &= ~self.turns.record.reluctant | (_TRIED_BEYOND * plan.most_kw < asked_kw)
            if more.any():
                with contextlib.suppress(SQLAlchemyError):
                    return self._plan(call, view, status, self.turns.call(line_up, more))
        if _TRIED_BEYOND * plan.most_kw >= asked_kw:
            return replace(plan, most_kw=math.inf)
        if last and now_s > call.start_s + 60:
            return replace(plan, most_kw=min(plan.most_kw, _MOST_RISE * last.most_kw))
        return plan
