"""Who decides in this cycle: nobody, the strategy, or the hand-back (safety rule 7)."""

import math
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from controller.config.keys.site import Control
from controller.cycle.decide.strategy import StrategyRunner
from controller.cycle.estimate.estimation import Estimate
from controller.cycle.estimate.metering import LEAST_KNOWN_SHARE
from controller.cycle.outlook import Target
from controller.cycle.requests import Controls, Orders, Stop
from controller.safety.hand_back import HandBack
from device_drivers.link import Notice, Notify
from planner.strategy import Freedom, Offset, OnOff, Situation, Wish

_NO_JOURNAL = (
    "the database cannot store the homes' settings, so no thermostat is changed. "
    "Check its disk or its server"
)
_MENDED = {
    "meter": "the fleet's power is known again",
    "reference": "the grid signal is back",
    "journal": "the database stores the homes' settings again",
}
_RESUME_AFTER_S = 30.0
_FIRST_READINGS_S = 90.0
_FIRST_POLLS_S = 330.0
"""A fleet that is polled every five minutes has been heard by then."""
_MOST_WEAR_FOR_MONEY = 0.6


class State(StrEnum):
    WARMUP = "warm-up"
    OBSERVING = "observing"
    TRACKING = "tracking"
    HANDING_BACK = "handing-back"
    STANDBY = "standby"
    """Observing while another service leads."""


@dataclass(frozen=True)
class Decision:
    """A `wish` of None puts every device back. `idle` means that this service leads, and only
    observes. While it `protects` the groups, it may shift homes to keep their limits, whatever the
    wish."""

    situation: Situation
    wish: Wish | None
    state: State
    idle: bool
    limiting_rebound: bool
    protects: bool

    @property
    def tracking(self) -> bool:
        return self.state is State.TRACKING


class Supervisor:
    """`strategy` is None when nothing is to be driven."""

    def __init__(self, strategy: StrategyRunner | None, control: Control, notify: Notify) -> None:
        self._strategy, self._control, self._notify = strategy, control, notify
        self._state, self._resume_s, self._has_tracked = State.WARMUP, -math.inf, False
        self._hand_back: HandBack | None = None
        self._resumed = self._keeps_shifts = False
        self._first_cycle_s, self._offset_c = math.inf, 0.0
        self._released_s, self._was_free = math.inf, False
        self._orders: Orders | None = None

    def resume(self, in_control: bool, offset_c: float) -> None:
        """After a restart, leave the shifts in place until it is known whether they are wanted.

        If the last run was `in_control`, this one starts in control too. Shifts that are no longer
        wanted then end in a gradual hand-back, and not all at once.
        """
        self._resumed = self._keeps_shifts = True
        if in_control and self._strategy:
            self._state, self._offset_c = State.TRACKING, offset_c

    def awaits_first_reports(self, now_s: float, controls: Controls) -> bool:
        early = now_s < self._first_cycle_s + _FIRST_READINGS_S
        return self._resumed and early and not controls.stop

    def decide(
        self,
        estimate: Estimate,
        target: Target,
        freedom: Freedom,
        controls: Controls,
        journal_works: bool,
    ) -> Decision:
        if controls.orders is not self._orders:  # A trial begins on time, and from no offset.
            self._orders, self._resume_s, self._offset_c = controls.orders, -math.inf, 0.0
        situation = Situation(
            time_s=estimate.time_s,
            target_kw=target.aim_kw,
            power_kw=estimate.power_kw,
            devices=estimate.devices,
            freedom=_sparing(freedom) if target.thrifty else freedom,
            population=estimate.population,
            outlook=target.outlook,
            tolerance_kw=target.tolerance_kw,
            power_sd_kw=estimate.power_sd_kw,
            offset_c=self._offset_c,
            local_time=target.local_time,
            event=target.event,
            next_event=target.next_event,
        )
        faults = {
            "meter": estimate.meter_fault,
            "reference": target.fault,
            "journal": "" if journal_works else _NO_JOURNAL,
        }
        self._first_cycle_s = min(self._first_cycle_s, estimate.time_s)
        if self._state is State.WARMUP and estimate.time_s >= self._control.warmup:
            self._state = State.OBSERVING
        warming = self._state is State.WARMUP
        wish = None if warming else self._wish(situation, estimate, target, controls, faults)
        observing = self._state is State.OBSERVING
        state = State.STANDBY if observing and controls.another_leads else self._state
        limiting = self._hand_back is not None and self._hand_back.limiting
        protects = self._protects(estimate.time_s, controls) and journal_works and not warming
        return Decision(situation, wish, state, observing and controls.leads, limiting, protects)

    def _protects(self, now_s: float, controls: Controls) -> bool:
        """Whether the groups' limits are enforced. After a stop or a pause they still are for as
        long as a hand-back may take, since that is when the rebound comes."""
        if controls.stop or controls.paused:
            self._released_s = min(self._released_s, now_s)
        else:
            self._released_s = math.inf
        is_over = now_s >= self._released_s + self._control.handback
        is_over |= controls.stop >= Stop.AT_ONCE or (controls.paused and not self._was_free)
        self._was_free |= not controls.paused
        return bool(self._strategy) and controls.leads and not is_over

    def _wish(
        self,
        situation: Situation,
        estimate: Estimate,
        target: Target,
        controls: Controls,
        faults: dict[str, str],
    ) -> Wish | None:
        """`faults` says, by kind, what would make control unsafe; an empty text is no fault."""
        now_s, orders = situation.time_s, controls.orders
        strategy = orders.strategy if orders else self._strategy
        if self._keeps_shifts:
            self._keeps_shifts = self._is_too_early(situation, controls, faults)
        if self._keeps_shifts or (controls.reloading and not controls.stop):
            nobody = np.zeros(situation.devices.known.size, dtype=bool)
            return OnOff(nobody, nobody, kept=~nobody)
        blocked = any(faults.values()) or bool(controls.stop) or controls.paused
        needs_target = not (orders and orders.open_loop)
        blocked |= (needs_target and math.isnan(situation.target_kw)) or not controls.leads
        if not controls.stop:
            for kind, message in faults.items():
                self._notify(Notice(kind, "site", message or _MENDED[kind], active=bool(message)))
        lapsed = self._has_tracked and any(faults.values())
        if lapsed or (blocked and self._state is not State.OBSERVING):
            self._resume_s = now_s + _RESUME_AFTER_S
        free = not blocked and now_s >= self._resume_s
        fixed = None if target.offset_c is None else Offset(target.offset_c, rounded=True)
        if free and strategy and (wish := fixed or strategy.decide(situation)):
            self._state, self._hand_back, self._has_tracked = State.TRACKING, None, True
            self._offset_c = float(wish.offset_c) if isinstance(wish, Offset) else 0.0
            return wish
        self._offset_c = 0.0
        if self._state is State.TRACKING:
            lasts_s = min(self._control.handback, orders.handback_s if orders else math.inf)
            self._state, deadline_s = State.HANDING_BACK, now_s + lasts_s
            self._hand_back = HandBack(estimate.rated_baseline_kw, estimate.devices, deadline_s)
        if self._hand_back is None:
            return None
        if controls.stop >= Stop.AT_ONCE:
            self._hand_back.hurry()
        if target.rebound_kw is not None:
            self._hand_back.after_a_shed(estimate.houses, now_s, target.rebound_kw)
        wish = self._hand_back.decide(situation, controls.leads and not faults["journal"])
        if self._hand_back.finished:
            self._state, self._hand_back = State.OBSERVING, None
        return wish

    def _is_too_early(
        self, situation: Situation, controls: Controls, faults: dict[str, str]
    ) -> bool:
        """Whether a restarted run still lacks the reports or the plan that it needs to decide."""
        if controls.stop or controls.another_leads or faults["journal"] or not self._strategy:
            return False
        waited_s = situation.time_s - self._first_cycle_s
        if situation.devices.known.mean() < LEAST_KNOWN_SHARE:
            return waited_s < _FIRST_POLLS_S
        if controls.paused or waited_s >= _FIRST_READINGS_S:
            return False
        if any(faults.values()) or not controls.leads:
            return True
        unplanned = controls.schedule and controls.schedule.awaits_plan(situation.time_s)
        return math.isnan(situation.target_kw) and bool(unplanned)


def _sparing(freedom: Freedom) -> Freedom:
    """Offer the strategy no device that has used 60 % of its write budget, so that the rest is left
    for events. The guard can still put such a device back."""
    fresh = freedom.wear < _MOST_WEAR_FOR_MONEY
    return replace(
        freedom,
        can_switch=freedom.can_switch & fresh,
        can_hold=freedom.can_hold & fresh,
        can_raise=None if freedom.can_raise is None else freedom.can_raise & fresh,
        can_nudge=None if freedom.can_nudge is None else freedom.can_nudge & fresh,
    )
