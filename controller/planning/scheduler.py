"""In service: keep the capacity and the schedule fresh, and warn before a commitment fails."""

import math
import threading
from dataclasses import dataclass

import numpy as np

from controller.config.site import Site
from controller.inputs.stamps import local_time
from controller.planning.requests import (
    STEP_S,
    around,
    configured_events,
    fleet_battery,
    request_for,
    shed_kw,
)
from controller.planning.view import FleetView, Horizon
from controller.service.clock import stamp_ms
from controller.service.cycle import Cycle
from db import schema
from db.events import Event
from db.writer import LogWriter
from device_drivers.link import Notice, Notify
from device_drivers.types import Floats
from estimator.flexibility import Batteries
from planner.battery import first_violation, steady_shed_kw
from planner.schedule import best_schedule

CHECK_EVERY_S = 10.0
_REFRESH_S = 600.0
_CAPACITY_STEPS = 16
_MOST_DEVICES = 300
_PLAN_LASTS_S = 3 * 3600.0
_TOLERATED_SHORTFALL = 0.05


@dataclass(frozen=True)
class Capacity:
    """`shed_kw` can be held for an hour. `stored_kwh` can be drawn, and `room_kwh` added."""

    shed_kw: float
    boost_kw: float
    stored_kwh: float
    room_kwh: float
    state_of_charge: float


@dataclass(frozen=True)
class _Plan:
    times_s: Floats
    change_kw: Floats
    events: tuple[Event, ...]


class Scheduler:
    """Events take effect, and cease to, in the next cycle; the plan around them follows soon."""

    def __init__(self, site: Site, cycle: Cycle, writer: LogWriter, notify: Notify) -> None:
        self.capacity: Capacity | None = None
        self.events: tuple[Event, ...] = tuple(configured_events(site.config.events, site.zone))
        self._config, self._cycle, self._writer, self._notify = site.config, cycle, writer, notify
        self._epoch_s, self._zone = cycle.feeds.epoch_s, site.zone
        self._always = bool(site.config.prices or site.config.schedule.peak_kw)
        self._plan: _Plan | None = None
        self._refreshed: tuple[float, tuple[Event, ...]] = (-math.inf, ())
        self._lock = threading.Lock()

    def now_s(self) -> float:
        """UTC, on the scenario's clock."""
        return self._epoch_s + self._cycle.clock.now()

    def put(self, event: Event) -> None:
        """Add an event, or replace the one with its id."""
        with self._lock:
            self.events = (*(own for own in self.events if own.id != event.id), event)

    def change_kw(self, times_s: Floats, baseline_kw: float) -> Floats:
        change_kw, events, plan = np.full(times_s.size, np.nan), self._live(), self._plan
        if not (events or self._always):
            return change_kw
        times_s, section = times_s + self._epoch_s, self._config.schedule
        if (
            plan
            and self.now_s() < plan.times_s[0] + _PLAN_LASTS_S
            and set(plan.events) <= set(self.events)
        ):
            steps = (
                ((times_s - plan.times_s[0]) // STEP_S).astype(int).clip(0, plan.times_s.size - 1)
            )
            planned = self._always | around(events, times_s, section.precool, section.recovery)
            change_kw = np.where(planned, plan.change_kw[steps], np.nan)
            # A step that an event only begins or ends in is planned as shed throughout.
            shared = ~np.isnan(shed_kw(plan.events, plan.times_s, STEP_S))[steps]
            change_kw[shared & planned] = 0.0
        asked_kw = shed_kw(events, times_s)
        change_kw = np.where(np.isnan(asked_kw), change_kw, -asked_kw)
        return np.asarray(np.minimum(change_kw, (section.peak_kw or np.inf) - baseline_kw))

    def is_firm(self, now_s: float) -> bool:
        return any(e.start_s <= self._epoch_s + now_s < e.end_s for e in self.events)

    def ceiling_kw(self, now_s: float, baseline_kw: float) -> float:
        """However small a fleet is, it needs two units of room to recover in."""
        section, estimate, extra_kw = self._config.schedule, self._cycle.estimate, math.inf
        if estimate and any(event.end_s <= self._epoch_s + now_s for event in self._live()):
            least_kw = 2 * float(estimate.devices.power_kw.mean())
            extra_kw = max(least_kw, section.rebound * estimate.rated_baseline_kw)
        return min(section.peak_kw or math.inf, baseline_kw + extra_kw)

    def can_deliver(self, wanted: list[Event]) -> bool:
        """Whether the sufficient battery holds these events, beside those it has and pre-cooled."""
        ids = {event.id for event in wanted}
        events = [*(own for own in self._live() if own.id not in ids), *wanted]
        horizon = self._horizon(self._steps_for(events))
        return (
            horizon is not None and self._solve(horizon, fleet_battery(horizon), events)[1] is None
        )

    def refresh(self) -> None:
        """A slow job."""
        known, now_s = self.events, self._cycle.clock.now()
        pause_s = min(max(now_s / 2, 60.0), _REFRESH_S)  # At first, devices are still being heard.
        if now_s < self._refreshed[0] + pause_s and known == self._refreshed[1]:
            return
        events = self._live()
        horizon = self._horizon(self._steps_for(events))
        if horizon is None:
            return
        self._refreshed, battery, trouble = (now_s, known), fleet_battery(horizon), None
        self.capacity = _capacity_of(battery)
        self._writer.add(
            schema.capacities, stamp_ms(self._cycle.clock, now_s), **vars(self.capacity)
        )
        reference, playback = self._config.reference, self._cycle.feeds.playback
        if reference and reference.kind == "power" and playback:
            asked_kw = playback.over(horizon.times_s + STEP_S / 2 - self._epoch_s)
            change_kw = np.nan_to_num(asked_kw - horizon.baseline_kw - self._other_kw(horizon))
            if violation := first_violation(battery, change_kw):
                at = local_time(horizon.times_s[violation[0]], self._zone)
                trouble = f"the target passes the {violation[1]} at {at}"
        elif events or self._always:
            change_kw, trouble = self._solve(horizon, battery, events)
            self._plan = _Plan(horizon.times_s, change_kw, tuple(events))
        self._notify(Notice("commitment", "site", trouble or "can be met", active=bool(trouble)))

    def _solve(
        self, horizon: Horizon, battery: Batteries, events: list[Event]
    ) -> tuple[Floats, str | None]:
        price = self._cycle.feeds.price
        request = request_for(
            horizon,
            self._config.schedule,
            events,
            price and (lambda times_s: price(times_s - self._epoch_s)),
            self._other_kw(horizon),
        )
        schedule = best_schedule(battery, request)
        missed = schedule.shortfall_kw > _TOLERATED_SHORTFALL * np.nan_to_num(request.shed_kw)
        if not missed.any():
            return schedule.change_kw, None
        at = local_time(horizon.times_s[missed.argmax()], self._zone)
        return (
            schedule.change_kw,
            f"may be missed by {schedule.shortfall_kw.max():.0f} kW from {at}",
        )

    def _live(self) -> list[Event]:
        since_s = self.now_s() - self._config.schedule.recovery
        return [e for e in self.events if e.cancelled_ms is None and e.end_s > since_s]

    def _steps_for(self, events: list[Event]) -> int:
        section = self._config.schedule
        ends_s = [event.end_s + section.recovery - self.now_s() for event in events]
        span_s = max([section.horizon * self._always, *ends_s])
        return min(max(math.ceil(span_s / STEP_S) + 1, _CAPACITY_STEPS), 2 * 96)

    def _horizon(self, steps: int) -> Horizon | None:
        cycle = self._cycle
        houses, scene = cycle.estimation.learning.houses, cycle.scene
        if houses is None or scene is None:
            return None
        usable = scene.devices.known & ~cycle.guard.excluded & ~scene.standing.left_alone
        band_c = cycle.roster.limits.comfort_band_c
        view = FleetView(houses, band_c, usable, lambda s: cycle.feeds.outdoor_c(s - self._epoch_s))
        horizon = view.horizon(self.now_s() // STEP_S * STEP_S, STEP_S, steps, _MOST_DEVICES)
        return horizon if horizon.rows.size else None

    def _other_kw(self, horizon: Horizon) -> float:
        goal = self._cycle.goal
        return float(np.nan_to_num(goal.baseline_kw - horizon.baseline_kw[0])) if goal else 0.0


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
