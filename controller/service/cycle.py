"""One cycle: links -> snapshot -> estimate -> strategy -> guard -> journal -> dispatch -> log."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from controller.config.schema import Control
from controller.safety.dispatcher import Dispatcher
from controller.safety.guard import Guard
from controller.safety.ledger import Ledger
from controller.safety.recovery import entries_for
from controller.service.actuation import Actuator, Options, Scene
from controller.service.broadcasting import Broadcaster
from controller.service.clock import Clock
from controller.service.estimation import Estimate, Estimation
from controller.service.feeds import Feeds
from controller.service.recorder import Recorder
from controller.service.roster import Roster
from controller.service.supervisor import State, Supervisor
from controller.service.targets import Goal, Targets
from controller.service.trim import Trim
from db.journal import Entry
from device_drivers.board import Board
from device_drivers.link import Link
from device_drivers.types import Commands, Snapshot
from planner.strategy import Offset, Policy, Situation, Wish

_ASK_EVERY_S = 4.0
_ASKS_AT_ONCE = 100
_DEVICES_FOR_FULL_LEAD = 40
"""A smaller fleet looks less far ahead, as a wrong guess costs it a start that it cannot spare."""


@dataclass
class Cycle:
    """The parts of the service, and the one step that joins them.

    The latest scene, situation, goal and estimate are frozen, so other threads may read them.
    """

    control: Control
    clock: Clock
    roster: Roster
    board: Board
    links: Sequence[Link]
    feeds: Feeds
    ledger: Ledger
    estimation: Estimation
    targets: Targets
    trim: Trim
    supervisor: Supervisor
    actuator: Actuator
    guard: Guard
    dispatcher: Dispatcher
    recorder: Recorder
    broadcaster: Broadcaster
    another_leads: Callable[[], bool] = lambda: False
    scene: Scene | None = None
    situation: Situation | None = None
    goal: Goal | None = None
    estimate: Estimate | None = None
    _ask_at_s: float = -math.inf

    def step(self, overrun: bool = False) -> None:
        for link in self.links:
            link.tick(self.clock.now())
        began = time.perf_counter()
        self.feeds.post(self.board, self.clock.now())
        snapshot = self.board.snapshot()

        scene, estimate = self._estimate(snapshot)
        options = self.actuator.survey(scene, reports_late=math.isfinite(estimate.acts_after_s))
        goal, situation = self._situation(snapshot, estimate, options)
        self.supervisor.leads = self.dispatcher.may_send()
        wish = self.supervisor.decide(situation, estimate, self._faults(estimate, goal))

        now_s, deadline_s = snapshot.time_s, self._deadline(snapshot.time_s)
        wished_c = self.actuator.shifts(wish, scene, options)
        commands = self.guard.admit(snapshot, scene.standing, scene.room, wished_c, deadline_s)
        ids = self.ledger.record(commands)
        self.dispatcher.submit(self._journal_entries(), commands, ids)
        if self.dispatcher.may_send():
            self.broadcaster.send(wish, scene.room.usable, now_s, deadline_s)
        self._note(commands, scene, wish)
        self._ask_for_reports(scene)

        self.recorder.commands(now_s, commands, ids)
        self.recorder.outcomes(now_s, self.ledger.outcomes)
        self.ledger.outcomes = []
        state = self.supervisor.state
        if wish is not None:
            decider = self.control.strategy if state is State.TRACKING else "hand-back"
            self.recorder.plan(decider, situation, wish)
        if state is State.OBSERVING and self.another_leads():
            state = State.STANDBY
        timing = {"elapsed_ms": 1000 * (time.perf_counter() - began), "overrun": overrun}
        self.recorder.cycle(scene, estimate, goal, state, writes=len(ids), **timing)

    def _estimate(self, snapshot: Snapshot) -> tuple[Scene, Estimate]:
        while self.dispatcher.unsent:
            self.ledger.cancel(*self.dispatcher.unsent.popleft())
        standing = self.ledger.observe(snapshot)
        self.estimate = estimate = self.estimation.update(snapshot, standing, self.actuator.told)
        patience_s = self.ledger.latency.patience_s
        room = self.guard.assess(snapshot, estimate.devices, standing, patience_s)
        if not self.dispatcher.may_send():
            nobody = np.zeros(self.roster.size, dtype=bool)
            room = replace(room, free=nobody, can_restore=nobody)
            # The leader's shifts look like occupants' choices from here.
            self.estimate = estimate = replace(estimate, occupant_c=np.nan * estimate.occupant_c)
        self.scene = Scene(snapshot, estimate.devices, standing, room)
        return self.scene, estimate

    def _situation(
        self, snapshot: Snapshot, estimate: Estimate, options: Options
    ) -> tuple[Goal, Situation]:
        lead_s = min(self.actuator.told.latency.typical_s, estimate.acts_after_s + 1)
        lead_s *= min(self.roster.size / _DEVICES_FOR_FULL_LEAD, 1.0)
        self.goal = goal = self.targets.at(
            snapshot, estimate.baseline_kw, max(lead_s, self.control.period)
        )
        devices = estimate.devices
        tracking = self.supervisor.state is State.TRACKING
        aim_kw, tolerance_kw = self.trim.aim(goal, estimate.measured_kw, devices.power_kw, tracking)
        self.situation = Situation(
            time_s=snapshot.time_s,
            target_kw=aim_kw,
            power_kw=estimate.power_kw,
            devices=devices,
            freedom=options.freedom,
            population=estimate.population,
            outlook=goal.outlook,
            tolerance_kw=tolerance_kw,
        )
        return goal, self.situation

    def commit_journal(self) -> None:
        """At the end of a run, bring the journal up to date."""
        self.dispatcher.close(self._journal_entries())

    def _journal_entries(self) -> dict[str, Entry]:
        if self.scene is None:
            return {}
        now_s, speed = self.scene.snapshot.time_s, self.clock.speed or 1.0
        return entries_for(self.roster, self.ledger, self.scene.devices, now_s, speed)

    def _faults(self, estimate: Estimate, goal: Goal) -> dict[str, str]:
        return {
            "meter": estimate.meter_fault,
            "reference": goal.fault,
            "journal": "" if self.dispatcher.healthy else "nothing is shifted without the journal",
        }

    def _deadline(self, now_s: float) -> float:
        return now_s + max(2 * self.control.period, 5.0, 0.5 * (self.clock.speed or 1.0))

    def _note(self, commands: Commands, scene: Scene, wish: Wish | None) -> None:
        """Tell the estimators what was done to the fleet."""
        estimation, plates, standing = self.estimation, self.roster.plates, scene.standing
        started_share = self.actuator.note_sent(commands, scene)
        estimation.undisturbed &= not (commands.lease_s.any() or isinstance(wish, Policy))
        estimation.idle = self.supervisor.state is State.OBSERVING and self.supervisor.leads
        estimation.offset_c = 0.0
        if isinstance(wish, Policy):
            estimation.tracker.switches_by_chance = self.roster.agent
        if not isinstance(wish, Offset):
            estimation.learning.population.note_switched(started_share)
        elif wish.exact:
            estimation.offset_c = wish.offset_c
        elif (stock := ~plates.relay & ~np.isnan(standing.occupant)).any():
            setting = standing.setting.copy()
            setting[commands.rows] = commands.setting
            estimation.offset_c = float((plates.sign * (setting - standing.occupant))[stock].mean())

    def _ask_for_reports(self, scene: Scene) -> None:
        """Prompt the devices that we must hear from. Only observed devices get no message."""
        now_s = scene.snapshot.time_s
        if now_s >= self._ask_at_s:
            self._ask_at_s = now_s + _ASK_EVERY_S
            rows = self.ledger.to_ask(self.roster.drivable, _ASKS_AT_ONCE)
            for link in self.links if rows.size else ():
                link.ask(rows)
