"""One cycle.

links -> snapshot -> estimate -> target -> strategy -> actuation -> guard -> journal -> dispatch
-> log
"""

import itertools
import time
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial

import numpy as np

from controller.config.keys.feeds import Reference
from controller.config.site import changed as with_changes
from controller.cycle.actuation import Actuator, FleetState
from controller.cycle.decide.supervisor import Supervisor
from controller.cycle.estimate.estimation import Estimate, Estimation
from controller.cycle.estimate.learning import PopulationModel
from controller.cycle.limiting import Limiting
from controller.cycle.links import Links
from controller.cycle.log.recorder import Recorder
from controller.cycle.memory import Fits, Memory, Resume
from controller.cycle.requests import (
    Controls,
    EndForReload,
    Follow,
    Orders,
    Stop,
    Switches,
    TakeOver,
)
from controller.cycle.sparing import leave_spared_alone
from controller.cycle.status import Context, Status
from controller.cycle.targets import Targets
from controller.fleet.agreement import Agreement, Terms
from controller.groups.loads import AHEAD_S, GroupLoads, LoadWatch
from controller.groups.paces import Paces
from controller.journal.advice import StandingAlarms
from controller.journal.balances import clock_time_s, restore_account
from controller.journal.dispatcher import Dispatcher
from controller.journal.entries import EntryWriter
from controller.safety.guard import Guard
from controller.safety.ledger import Ledger, Setpoints
from db.journal import Entry
from device_drivers.link import Notice
from device_drivers.types import Floats, Snapshot
from estimator.programme import coming_setpoints

_JUST_POLLED_S = 15.0

_STEP_AHEAD_S = 2400.0
"""From this long before a programme's next step, shifts stop short of that step's value, which they
would hide. The step's time is known only roughly, and a put-back needs time to show."""


class Cycle:
    """Only the loop calls it. Everything else goes through the context's mailbox."""

    def __init__(
        self,
        context: Context,
        links: Links,
        estimation: Estimation,
        load_watch: LoadWatch,
        supervisor: Supervisor,
        dispatcher: Dispatcher,
        recorder: Recorder,
    ) -> None:
        config, roster = context.site.config, context.roster
        self._context, self._period_s = context, config.control.period
        self._links, self._estimation, self._supervisor = links, estimation, supervisor
        self._load_watch, self._dispatcher, self._recorder = load_watch, dispatcher, recorder
        self._command_ids, self._paces = itertools.count(1), Paces(roster.size)
        self._ledger = Ledger(roster, self._period_s, self._notify, self._command_ids)
        self._standing_alarms = StandingAlarms(roster.names, self._notify)
        self._journal = EntryWriter(context.site, roster, context.clock.speed or 1.0, {})
        self._targets = Targets(config, roster, context.feeds)
        self._actuator = Actuator(roster, self._period_s)
        poll_age_s = self._poll_age_s(config.reference)
        self._guard = Guard(roster.limits, roster.plates, roster.drivable, poll_age_s)
        self._opted_out, self._barred = np.zeros((2, roster.size), dtype=bool)
        self._agreement = Agreement(roster, context.site.zone, self._period_s)
        self._controls = Controls(roster.control_group, gentle=np.zeros(roster.size, dtype=bool))

    def step(self, overrun: bool = False) -> Status:
        controls, last = self._take_requests(), self._context.mailbox.status
        sent = last.sent if last else None
        self._links.tick()
        began = time.perf_counter()
        snapshot = self._links.snapshot()
        if controls.orders and controls.orders.coarsen:
            snapshot = controls.orders.coarsen(snapshot)
        self._dispatcher.note_dropped(snapshot.dropped)

        silence_s = last.fleet.devices.silence_s if last else None
        local_s, unsent = self._local_s(snapshot.time_s), self._dispatcher.take_unsent()
        setpoints = self._ledger.observe(snapshot, local_s, controls.excluded, unsent, silence_s)
        estimate = self._estimation.update(snapshot, setpoints, sent, controls.leads)
        devices, prospects = estimate.devices, estimate.prospects
        if self._supervisor.awaits_first_reports(snapshot.time_s, controls):
            # A set-point may be reported before its room is, which is no reason to put it back.
            setpoints = replace(setpoints, ready=setpoints.ready & devices.known)
        setpoints = leave_spared_alone(setpoints, snapshot)
        loads = self._group_loads(snapshot, estimate, controls)
        terms = self._terms(snapshot, estimate, setpoints, loads, controls)
        leeway = self._guard.assess(
            snapshot, devices, prospects, setpoints, terms, controls.excluded, controls.leads
        )
        fleet = FleetState(snapshot, devices, prospects, setpoints, terms, leeway)
        moves = self._actuator.possible_moves(fleet)
        limiting = Limiting(self._context.roster, loads, self._paces, fleet, estimate)

        tracking = last is not None and last.decision.tracking
        target = self._targets.at(snapshot, estimate, moves.latency_s, controls.schedule, tracking)
        decision = self._supervisor.decide(
            estimate, target, limiting.narrowed(moves.freedom), controls, self._dispatcher.healthy
        )
        shifts_c = self._actuator.shifts(decision.wish, fleet, moves)
        limited = limiting.limited(shifts_c, self._actuator, moves, decision.protects)
        deadline_s = self._deadline(snapshot.time_s)
        commands = self._guard.admit(snapshot, leeway, limited.wished_c, deadline_s)

        writes = self._ledger.record(commands)
        changed = self._ledger.take_changes()
        self._standing_alarms.update(changed)
        entries = self._journal.entries(changed, devices, snapshot.time_s)
        self._dispatcher.submit(entries, writes.commands, writes.ids)
        if self._dispatcher.may_send():
            self._links.broadcast(decision.wish, limiting.may_follow_policy(), deadline_s)
        self._links.prompt(self._ledger.to_ask)
        sent = self._actuator.note_sent(commands, decision.wish, fleet, moves, decision.idle)

        status = Status(
            controls, fleet, estimate, loads, target, decision, limited.held, writes, sent
        )
        self._recorder.log(status, 1000 * (time.perf_counter() - began), overrun)
        self._context.mailbox.publish(status)
        return status

    def remember(self, last: Status) -> Memory:
        return self._estimation.remember(last.time_s)

    def close(self, last: Status) -> dict[int, Entry]:
        """At the end of a run, bring the journal up to date. Returns what is pending, by row."""
        self._ledger.close()
        changed = self._ledger.take_changes()
        entries = self._journal.entries(changed, last.fleet.devices, last.time_s)
        self._dispatcher.close(entries)
        self._recorder.close()
        return {
            row: entry for row, entry in entries.items() if last.writes.pending[row] and entry.owed
        }

    def _group_loads(
        self, snapshot: Snapshot, estimate: Estimate, controls: Controls
    ) -> GroupLoads:
        groups, schedule = self._context.roster.groups, controls.schedule
        limit_kw, shed_kw = groups.limit_kw, np.full(groups.count, np.nan)
        if schedule:
            limit_kw = schedule.limits_kw(snapshot.time_s, AHEAD_S.max())
            shed_kw = schedule.group_sheds_kw(snapshot.time_s)
        powers_kw = estimate.houses.baseline_kw, estimate.measured_kw, limit_kw, shed_kw
        return self._load_watch.update(snapshot, estimate.devices, *powers_kw)

    def _terms(
        self,
        snapshot: Snapshot,
        estimate: Estimate,
        setpoints: Setpoints,
        loads: GroupLoads,
        controls: Controls,
    ) -> Terms:
        turn = controls.schedule.turn(snapshot.time_s) if controls.schedule else None
        utc_s, silence_s = self._context.feeds.epoch_s + snapshot.time_s, estimate.devices.silence_s
        state = snapshot, estimate.occupant_c, setpoints.whole_degrees, silence_s
        limited = np.isfinite(self._context.roster.groups.least(loads.allowed_kw[0]))
        terms = self._agreement.terms(utc_s, *state, controls.gentle, turn, limited)
        if setpoints.programmes and (turn or setpoints.shifted.any()):
            return terms.short_of(self._coming_steps_c(setpoints))
        return terms

    def _coming_steps_c(self, setpoints: Setpoints) -> Floats:
        """How far each programme is about to move its set-point; positive toward less power."""
        now_s, occupant_c = setpoints.local_s, setpoints.occupant
        ahead_s = np.array([now_s + _STEP_AHEAD_S])
        coming_c = coming_setpoints(occupant_c, setpoints.programmes, now_s, ahead_s)[:, 0]
        return np.asarray(self._context.roster.plates.sign * (coming_c - occupant_c))

    def _take_requests(self) -> Controls:
        controls = self._controls
        for request in self._context.mailbox.take_requests():
            match request:
                case Stop():
                    controls = replace(controls, stop=max(controls.stop, request))
                case Switches(paused, opted_out, gentle):
                    gentle = controls.gentle if gentle is None else gentle
                    controls = replace(controls, paused=paused, gentle=gentle)
                    self._opted_out = opted_out
                case EndForReload():
                    controls = replace(controls, reloading=True)
                case Follow(schedule):
                    controls = replace(controls, schedule=schedule)
                case Fits() | PopulationModel():
                    self._estimation.adopt(request)
                case Resume():
                    self._estimation.resume(request)
                    self._supervisor.resume(request.in_control, request.offset_c)
                case TakeOver():
                    self._take_over(request)
                case Orders():
                    controls = replace(controls, orders=request)
                    self._aim_as_ordered(request)
        self._controls, dispatcher = controls, self._dispatcher
        excluded = self._context.roster.control_group | self._opted_out | self._barred
        return replace(
            controls,
            excluded=excluded,
            leads=dispatcher.may_send(),
            another_leads=dispatcher.another_leads(),
        )

    def _aim_as_ordered(self, orders: Orders) -> None:
        context = self._context
        control = {"strategy": orders.strategy_name}
        config = with_changes(context.site, reference=orders.reference, control=control).config
        self._targets = Targets(config, context.roster, context.feeds, orders.playback)
        self._guard.write_within(self._poll_age_s(orders.reference))

    def _poll_age_s(self, reference: Reference | None) -> float:
        """Events and prices can wait for a device's next poll; a grid signal cannot."""
        return np.inf if reference else max(self._period_s, _JUST_POLLED_S)

    def _take_over(self, request: TakeOver) -> None:
        """Start a new ledger from the journal. As a standby, this service took the leader's writes
        for occupants' choices, so what it noted of set-points is wrong. What it learned of rooms
        and locks stays."""
        site, roster, clock = self._context.site, self._context.roster, self._context.clock
        self._ledger = Ledger(roster, self._period_s, self._notify, self._command_ids)
        self._dispatcher.begin_term(request.term)
        self._guard.recall(request.writes)
        self._barred = np.isin(np.arange(self._barred.size), request.barred)
        self._journal = EntryWriter(site, roster, clock.speed or 1.0, request.entries)
        for row, entry in request.entries.items():
            then_s = clock_time_s(entry.updated_ms, clock.now(), entry.speed)
            restore = partial(restore_account, entry, then_s, clock.now())
            self._ledger.recall(row, restore, clock.now())
            if entry.owed and entry.running is not None:
                self._estimation.recall_phase(row, entry.running, then_s - entry.phase_s, then_s)
        self._estimation.take_over(request.baseline_kw)

    def _notify(self, notice: Notice) -> None:
        if self._dispatcher.may_send():
            self._context.alarms.notify(notice)

    def _local_s(self, now_s: float) -> float:
        """What a clock on the wall shows, in seconds since 1970."""
        local = datetime.fromtimestamp(self._context.feeds.epoch_s + now_s, self._context.site.zone)
        return local.replace(tzinfo=UTC).timestamp()

    def _deadline(self, now_s: float) -> float:
        return now_s + max(2 * self._period_s, 5.0, 0.5 * (self._context.clock.speed or 1.0))
