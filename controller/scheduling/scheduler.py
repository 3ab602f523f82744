"""In service: keep the capacity and the schedule fresh, and warn before a commitment fails."""

import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from controller.clock import stamp_ms
from controller.cycle.requests import Follow
from controller.cycle.status import Context, Status
from controller.fleet.agreement import Agreement, chosen_most_c
from controller.inputs.prices import Prices
from controller.inputs.times.stamps import local_time
from controller.scheduling.commitments import (
    STEP_S,
    around,
    configured_events,
    fleet_battery,
    request_for,
)
from controller.scheduling.event_planner import EventPlanner
from controller.scheduling.feasibility import (
    FORESEEN_S,
    MOST_DEVICES,
    UNHEARD,
    Verdict,
    judge_event,
)
from controller.scheduling.forecast import FleetForecast, Horizon
from controller.scheduling.limits import Limits
from controller.scheduling.overloads import foreseen_overloads
from controller.scheduling.reach import Thermostats
from controller.scheduling.schedule import Plan, SiteSchedule
from controller.scheduling.turns.availability import COMFORT, Availability, availability
from db import schema
from db.events import Event
from db.grid_limits import GridLimit
from db.log.writer import LogWriter
from device_drivers.link import Notice
from estimator.flexibility import Batteries
from planner.battery import first_violation, steady_shed_kw
from planner.schedule import best_schedule

CHECK_EVERY_S = 10.0
_REFRESH_S, _NEAR_EVENT_S, _HEARD_BY_S = 3600.0, 1800.0, 300.0
"""A plan is made again after an hour, or half an hour near an event, as the weather changes. At the
start, planning waits up to five minutes for half of the fleet to be heard."""
_LEAST_PAUSE_S, _CHANGED_SHARE = 600.0, 0.1
_PLANNED_AHEAD_S = _REFRESH_S + _NEAR_EVENT_S
_CAPACITY_STEPS = 16
_MOST_JUDGED = 6


@dataclass(frozen=True)
class Capacity:
    """`shed_kw` can be held for an hour. `stored_kwh` can be drawn, and `room_kwh` added."""

    shed_kw: float
    boost_kw: float
    stored_kwh: float
    room_kwh: float
    state_of_charge: float


_NO_CAPACITY = Capacity(0.0, 0.0, 0.0, 0.0, 0.0)


class _Asked(NamedTuple):
    """A change in any of these calls for a new plan at once."""

    events: tuple[Event, ...] = ()
    paused: bool = False
    excluded: int = 0
    any_usable: bool = False
    feed_versions: int = -1
    limits: tuple[GridLimit, ...] = ()


class _PlanInputs(NamedTuple):
    """The inputs of a plan, kept to tell when a new one is needed."""

    time_s: float
    asked: _Asked
    usable: int

    def has_other_fleet_than(self, last: "_PlanInputs") -> bool:
        return abs(self.usable - last.usable) > _CHANGED_SHARE * last.usable


class Scheduler:
    """Adding or cancelling an event takes effect in the next cycle. Its pre-cooling and recovery
    are planned afterwards, by the job `refresh`."""

    def __init__(self, context: Context, writer: LogWriter) -> None:
        self.capacity: Capacity | None = None
        self._context, self._config, self._writer = context, context.site.config, writer
        self._epoch_s, self._zone, config = context.feeds.epoch_s, context.site.zone, self._config
        events = tuple(dict.fromkeys(configured_events(config.events, self._zone)))
        self._refreshed = _PlanInputs(-math.inf, _Asked(), 0)
        self._verdicts: dict[str, tuple[float, Verdict]] = {}
        self._overloaded = set[str]()
        self._lock = threading.Lock()
        self._agreement, self._planner = (
            Agreement(context.roster, self._zone),
            EventPlanner(context),
        )
        needs = context.roster.limits.has_event_limit | config.control.redraw_control_group
        schedule = SiteSchedule(config, self._epoch_s, needs, Limits(context.roster.groups), events)
        self._follow(replace(schedule, line_ups=self._planner.turns.line_ups))

    @property
    def events(self) -> tuple[Event, ...]:
        return self._schedule.events

    @property
    def limits(self) -> tuple[GridLimit, ...]:
        return self._schedule.limits.for_a_while

    def set_limits(self, limits: Sequence[GridLimit]) -> None:
        with self._lock:
            in_force = Limits(self._context.roster.groups, tuple(limits))
            self._follow(replace(self._schedule, limits=in_force))

    def set_prices(self, prices: Prices | None) -> None:
        """From the grid, for a site that has none of its own."""
        self._context.feeds.set_grid_prices(prices)
        with self._lock:
            self._follow(replace(self._schedule, has_grid_prices=prices is not None))

    def put(self, event: Event) -> None:
        """Add an event, or replace the one with its id."""
        with self._lock:
            others = (other for other in self.events if other.id != event.id)
            self._follow(replace(self._schedule, events=(*others, event)))

    def judge(self, event: Event, beside: Sequence[Event] = ()) -> Verdict:
        """Whether the fleet can deliver `event`, on top of the scheduled events and those
        `beside`."""
        if (known := self._known()) is None:
            return UNHEARD
        others = {other.id: other for other in (*self._live(), *beside) if other.id != event.id}
        now_s = self._context.utc_s()
        record = self._planner.turns.record
        return judge_event(*known, self._config, record, event, [*others.values()], now_s)

    def baseline_kw(self, start_s: float, end_s: float, group: str | None = None) -> float:
        """The forecast mean baseline between these UTC times, or over their first four hours. It is
        the site's at the meter, or that of a group's air conditioners; NaN if unknown."""
        if (known := self._known()) is None:
            return math.nan
        view, step_s = known[0], min((end_s - start_s) / 4, 3600.0)
        homes = view.roster.groups.homes_in([group])
        fleet_kw = float(view.left_alone(start_s, step_s, 4).each_kw.mean(axis=1) @ homes)
        if group:
            return fleet_kw
        return fleet_kw + self._other_kw(view.horizon(self._context.utc_s(), 60.0, 1, 1))

    def capacity_of(self, group: str) -> Capacity | None:
        """As `capacity`, for one group's homes."""
        if (known := self._known()) is None:
            return None
        view = known[0].of_homes(known[0].roster.groups.homes_in([group]))
        horizon = view.horizon(self._context.utc_s(), STEP_S, _CAPACITY_STEPS, MOST_DEVICES)
        return _capacity_of(fleet_battery(horizon)) if horizon.rows.size else _NO_CAPACITY

    def watch(self, status: Status) -> None:
        self._planner.turns.watch(status)

    def close(self) -> None:
        if status := self._context.mailbox.status:
            self._planner.close(self._schedule.calls, status)

    def refresh(self) -> None:
        """A slow job, which does nothing unless something has changed."""
        if (status := self._context.mailbox.status) is None:
            return
        planner, calls = self._planner, self._schedule.calls
        if planner.is_due(calls, status) and (known := self._known()):
            planner.replan(calls, status, known[0])
            with self._lock:
                plans, line_ups = planner.plans, planner.turns.line_ups
                self._follow(replace(self._schedule, call_plans=plans, line_ups=line_ups))
        if self._is_due(status) and (known := self._known()):
            self._look_ahead(status, known)

    def _look_ahead(self, status: Status, known: tuple[FleetForecast, Availability]) -> None:
        now_s = self._context.clock.now()
        last, self._refreshed = self._refreshed, self._plan_inputs(status)
        if self._refreshed.asked != last.asked or self._refreshed.has_other_fleet_than(last):
            self._verdicts.clear()
        live, view = self._live(), known[0]
        planned = self._to_plan_for(live)
        start_s, trouble = self._context.utc_s() // STEP_S * STEP_S, None
        horizon = view.horizon(start_s, STEP_S, self._steps_for(planned), MOST_DEVICES)
        self.capacity = _NO_CAPACITY
        if horizon.rows.size:
            self.capacity = _capacity_of(battery := fleet_battery(horizon))
            trouble = self._plan(horizon, battery, planned)
        self._writer.add(
            schema.capacities, stamp_ms(self._context.clock, now_s), **vars(self.capacity)
        )
        trouble = self._missed_event(live, known) or trouble
        self._context.alarms.notify(
            Notice("commitment", "site", trouble or "all can be met again", active=bool(trouble))
        )
        self._warn_of_overloads(replace(view, usable=known[1].driven))

    def _warn_of_overloads(self, view: FleetForecast) -> None:
        found = foreseen_overloads(view, self._context.utc_s(), self._zone)
        for name in sorted(self._overloaded | found.keys()):
            message = found.get(name, "is expected to stay within its limit again")
            self._context.alarms.notify(Notice("limit", name, message, active=name in found))
        self._overloaded = set(found)

    def _plan_inputs(self, status: Status) -> _PlanInputs:
        usable, controls = int(status.fleet.leeway.usable.sum()), status.controls
        versions = self._context.feeds.version
        excluded = int(controls.excluded.sum())
        asked = _Asked(self.events, controls.paused, excluded, usable > 0, versions, self.limits)
        return _PlanInputs(self._context.clock.now(), asked, usable)

    def _is_due(self, status: Status) -> bool:
        last, now = self._refreshed, self._plan_inputs(status)
        if now.asked != last.asked:
            return True
        if now.has_other_fleet_than(last):
            pause_s = _LEAST_PAUSE_S
        elif self._is_near(self._live(), _NEAR_EVENT_S):
            pause_s = _NEAR_EVENT_S
        else:
            pause_s = _REFRESH_S
        # At first, devices are still being heard and learned.
        early_pause_s = max(now.time_s / 2, 60.0)
        return now.time_s >= last.time_s + min(pause_s, early_pause_s)

    def _is_near(self, events: list[Event], within_s: float) -> bool:
        """Whether now is between `within_s` before an event's pre-cooling and its recovery's
        end."""
        now, section = np.array([self._context.utc_s()]), self._config.schedule
        return bool(around(events, now, section.precool + within_s, section.recovery)[0])

    def _to_plan_for(self, live: list[Event]) -> list[Event]:
        if not self._schedule.always:
            return []
        section = self._config.schedule
        ahead_s = max(section.horizon, section.precool + _PLANNED_AHEAD_S)
        return [event for event in live if event.start_s < self._context.utc_s() + ahead_s]

    def _plan(self, horizon: Horizon, battery: Batteries, events: list[Event]) -> str | None:
        """Plan for prices and the peak limit, or check a power reference against the fleet's
        capacity. Returns a warning if the reference or the limit may be missed."""
        reference, feeds = self._config.reference, self._context.feeds
        if reference and reference.kind == "power" and feeds.playback:
            asked_kw = feeds.playback.over(horizon.times_s + STEP_S / 2 - self._epoch_s)
            if (over := asked_kw > self._schedule.peak_kw).any():
                at = local_time(horizon.times_s[over.argmax()], self._zone)
                return f"from {at} the target is above peak_kw, so it is cut to that limit"
            change_kw = np.nan_to_num(asked_kw - horizon.baseline_kw - self._other_kw(horizon))
            if violation := first_violation(battery, change_kw):
                at = local_time(horizon.times_s[violation[0]], self._zone)
                why = _beyond(violation[1], self._context.roster.cools)
                return f"from {at} the target may be missed: {why}"
        elif self._schedule.always:
            price = feeds.price
            by_epoch = price and (lambda times_s: price(times_s - self._epoch_s))
            section = self._config.schedule
            request = request_for(horizon, section, events, by_epoch, self._other_kw(horizon))
            change_kw = best_schedule(battery, request).change_kw
            with self._lock:
                plan = Plan(horizon.times_s, change_kw, tuple(events))
                self._follow(replace(self._schedule, plan=plan))
            over_kw = request.baseline_kw + change_kw - request.peak_kw
            if (missed := over_kw > 0.002 * request.peak_kw).any():
                at = local_time(horizon.times_s[missed.argmax()], self._zone)
                return f"peak_kw may be missed by {over_kw.max():.0f} kW from {at}: {COMFORT.text}"
        return None

    def _missed_event(
        self, live: list[Event], known: tuple[FleetForecast, Availability]
    ) -> str | None:
        now_s, record = self._context.utc_s(), self._planner.turns.record
        for event in sorted(live, key=lambda event: event.start_ms)[:_MOST_JUDGED]:
            if event.start_s >= now_s + FORESEEN_S:
                break
            lasts_until_s, verdict = self._verdicts.get(event.id, (-math.inf, UNHEARD))
            if now_s >= lasts_until_s:
                others = [other for other in live if other.id != event.id]
                verdict = judge_event(
                    *known, self._config, record, event, others, now_s, try_at_best=False
                )
                # Judge again after half of the time until the event, or sooner in a young run,
                # whose models are still improving.
                lasts_s = min(event.start_s - now_s, self._context.clock.now()) / 2
                self._verdicts[event.id] = now_s + lasts_s, verdict
            if not verdict.holds:
                at = local_time(event.start_s, self._zone)
                return f"the event of {at} asks for {event.request} and may fall short. {verdict}"
        return None

    def _live(self) -> list[Event]:
        return self._schedule.live_events(self._context.clock.now())

    def _follow(self, schedule: SiteSchedule) -> None:
        self._schedule = schedule
        self._context.mailbox.ask(Follow(schedule))

    def _steps_for(self, events: list[Event]) -> int:
        section = self._config.schedule
        ends_s = [event.end_s + section.recovery - self._context.utc_s() for event in events]
        span_s = max([section.horizon if self._schedule.always else 0.0, *ends_s])
        return min(max(math.ceil(span_s / STEP_S) + 1, _CAPACITY_STEPS), 2 * 96)

    def _known(self) -> tuple[FleetForecast, Availability] | None:
        context, status = self._context, self._context.mailbox.status
        if status is None:
            return None
        most = status.fleet.devices.known & status.estimate.houses.enabled
        if most.mean() < 0.5 and status.time_s < _HEARD_BY_S:
            return None
        fleet, roster, outdoor_c = status.fleet, context.roster, context.feeds.outdoor_c
        heard = fleet.devices.known & ~status.controls.excluded & ~fleet.setpoints.left_alone
        houses, leeway = status.estimate.houses, fleet.leeway
        of_devices = heard & houses.enabled, leeway.step_c, leeway.writes_left
        paused, quotas = status.controls.paused, fleet.snapshot.quotas
        available = availability(self._config, roster, *of_devices, paused, quotas)
        view = FleetForecast(
            houses,
            roster,
            available.present,
            lambda s: outdoor_c(s - self._epoch_s),
            fleet.setpoints.programmes,
            utc_offset_s=fleet.setpoints.local_s - self._epoch_s - status.time_s,
            agreement=self._agreement,
            thermostats=Thermostats(
                leeway.step_c,
                2 * fleet.devices.blur_c,
                fleet.devices.silence_s,
                fleet.prospects.mute,
                roster.limits.writes_per_day * (1 - leeway.wear),
            ),
            most_c=chosen_most_c(roster.limits, status.controls.gentle),
            limits=self._schedule.limits,
            other_kw=status.groups.other_kw,
        )
        return view, available

    def _other_kw(self, horizon: Horizon) -> float:
        status = self._context.mailbox.status
        baseline_kw = status.target.baseline_kw if status else math.nan
        return float(np.nan_to_num(baseline_kw - horizon.baseline_kw[0]))


def _capacity_of(battery: Batteries) -> Capacity:
    start_kwh, low_kwh, high_kwh = (
        battery.start_kwh[0],
        battery.low_kwh[0, 0],
        battery.high_kwh[0, 0],
    )
    stored_kwh, room_kwh = (
        max(float(start_kwh - low_kwh), 0.0),
        max(float(high_kwh - start_kwh), 0.0),
    )
    return Capacity(
        shed_kw=steady_shed_kw(battery, 0, 4),
        boost_kw=min(float(battery.high_kw[0, :4].min()), room_kwh),
        stored_kwh=stored_kwh,
        room_kwh=room_kwh,
        state_of_charge=stored_kwh / max(stored_kwh + room_kwh, 1e-9),
    )


def _beyond(limit: str, cools: bool) -> str:
    """What it means for the homes that a target passes this limit of the fleet's battery."""
    starved, overfed = ("warm", "cold") if cools else ("cold", "warm")
    return {
        "least power": "too few units are running to shed that much. Raise the target",
        "most power": "too few units are idle to draw that much. Lower the target",
        "least energy": f"the rooms would be too {starved} by then. Raise the target",
        "most energy": f"the rooms would be too {overfed} by then. Lower the target",
    }[limit]
