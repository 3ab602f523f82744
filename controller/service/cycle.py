"""One cycle: links -> snapshot -> estimate -> strategy -> guard -> journal -> dispatch -> log."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from controller.config.schema import Control
from controller.safety.dispatcher import Dispatcher
from controller.safety.guard import Guard
from controller.safety.ledger import Ledger
from controller.safety.recovery import entries_for
from controller.service.actuation import Actuator, Scene
from controller.service.clock import Clock
from controller.service.estimation import Estimate, Estimation
from controller.service.feeds import Feeds
from controller.service.recorder import Recorder
from controller.service.roster import Roster
from controller.service.supervisor import State, Supervisor
from controller.service.targets import Goal, Targets
from db.journal import Entry
from device_drivers.board import Board
from device_drivers.link import Link
from device_drivers.types import Commands
from planner.strategy import Offset, Situation

_LEAST_LEARNING_S = 60.0
_ASK_EVERY_S = 4.0
_ASKS_AT_ONCE = 100


@dataclass
class Cycle:
    """The parts of the service, and the one step that joins them."""

    control: Control
    clock: Clock
    roster: Roster
    board: Board
    links: Sequence[Link]
    feeds: Feeds
    ledger: Ledger
    estimation: Estimation
    targets: Targets
    supervisor: Supervisor
    actuator: Actuator
    guard: Guard
    dispatcher: Dispatcher
    recorder: Recorder
    expects_reference: bool
    scene: Scene | None = None
    _offset_c: float = 0.0
    _undisturbed: bool = True
    _ask_at_s: float = -math.inf

    def step(self, overrun: bool = False) -> None:
        for link in self.links:
            link.tick(self.clock.now())
        began = time.perf_counter()
        self.feeds.post(self.board, self.clock.now())
        snapshot = self.board.snapshot()
        now_s = snapshot.time_s

        while self.dispatcher.unsent:
            self.ledger.cancel(*self.dispatcher.unsent.popleft())
        standing = self.ledger.observe(snapshot)
        learning = self._undisturbed and now_s < max(self.control.warmup, _LEAST_LEARNING_S)
        estimate = self.estimation.update(
            snapshot, standing, self.actuator.told, self._offset_c, learning
        )
        room = self.guard.assess(
            snapshot, estimate.devices, standing, self.ledger.latency.patience_s
        )
        self.scene = scene = Scene(snapshot, estimate.devices, standing, room)
        options = self.actuator.survey(scene, reports_late=math.isfinite(estimate.acts_after_s))

        lead_s = max(
            min(self.actuator.told.latency.typical_s, estimate.acts_after_s + 1),
            self.control.period,
        )
        goal = self.targets.at(snapshot, estimate.baseline_kw, lead_s)
        situation = Situation(
            now_s,
            goal.ahead_kw,
            estimate.power_kw,
            estimate.devices,
            options.freedom,
            estimate.population,
        )
        wish = self.supervisor.decide(situation, estimate, self._faults(estimate, goal))

        wished_c = self.actuator.shifts(wish, scene, options)
        commands = self.guard.admit(snapshot, standing, room, wished_c, self._deadline(now_s))
        ids = self.ledger.record(commands)
        self.dispatcher.submit(self._journal_entries(), commands, ids)
        self._note(commands, scene, wish.offset_c if isinstance(wish, Offset) else None)
        self._ask_for_reports(scene)

        self.recorder.commands(now_s, commands, ids)
        self.recorder.outcomes(now_s, self.ledger.outcomes)
        self.ledger.outcomes = []
        if wish is not None:
            tracking = self.supervisor.state is State.TRACKING
            self.recorder.plan(self.control.strategy if tracking else "hand-back", situation, wish)
        elapsed_ms = 1000 * (time.perf_counter() - began)
        self.recorder.cycle(
            scene, estimate, goal, self.supervisor.state,
            writes=len(ids), elapsed_ms=elapsed_ms, overrun=overrun,
        )  # fmt: skip

    def commit_journal(self) -> None:
        """At the end of a run, bring the journal up to date."""
        self.dispatcher.close(self._journal_entries())

    def _journal_entries(self) -> dict[str, Entry]:
        if self.scene is None:
            return {}
        now_s, speed = self.scene.snapshot.time_s, self.clock.speed or 1.0
        return entries_for(self.roster, self.ledger, self.scene.devices, now_s, speed)

    def _faults(self, estimate: Estimate, goal: Goal) -> dict[str, str]:
        lacks_target = self.expects_reference and math.isnan(goal.target_kw)
        lacks_signal = lacks_target and not math.isnan(goal.baseline_kw)
        return {
            "meter": estimate.meter_fault,
            "reference": "it is missing, stale, out of range or over" if lacks_signal else "",
            "journal": "" if self.dispatcher.healthy else "without it nothing is shifted",
        }

    def _deadline(self, now_s: float) -> float:
        return now_s + max(2 * self.control.period, 5.0, 0.5 * (self.clock.speed or 1.0))

    def _note(self, commands: Commands, scene: Scene, offset_c: float | None) -> None:
        """Tell the estimators what was done to the fleet."""
        started_share = self.actuator.note_sent(commands, scene)
        self._undisturbed &= not commands.lease_s.any()
        self._offset_c = 0.0
        if offset_c is None:
            self.estimation.population.note_switched(started_share)
        elif (stock := ~self.roster.plates.relay & ~np.isnan(scene.standing.occupant)).any():
            setting = scene.standing.setting.copy()
            setting[commands.rows] = commands.setting
            shift_c = self.roster.plates.sign * (setting - scene.standing.occupant)
            self._offset_c = float(shift_c[stock].mean())

    def _ask_for_reports(self, scene: Scene) -> None:
        """Prompt the devices that we must hear from. Only observed devices get no message."""
        now_s = scene.snapshot.time_s
        if now_s >= self._ask_at_s:
            self._ask_at_s = now_s + _ASK_EVERY_S
            rows = self.ledger.to_ask(self.roster.drivable, _ASKS_AT_ONCE)
            for link in self.links if rows.size else ():
                link.ask(rows)
