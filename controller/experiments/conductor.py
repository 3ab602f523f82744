"""Lead a running service through a plan's trials and rests. It acts only by requests."""

import logging
import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np

from controller.clock import stamp_ms
from controller.cycle.decide.strategy import StrategyRunner
from controller.cycle.requests import Orders, Stop
from controller.cycle.status import Status
from controller.errors import InputError
from controller.experiments.bench_log import BenchLog
from controller.experiments.foresight import longest_lock_s
from controller.experiments.impairments import CoarseReports, ImpairedLink
from controller.experiments.moves import HoldUnits, PlayOffset
from controller.experiments.plan import Kind, Plan
from controller.experiments.rests import Settling
from controller.experiments.setups import Setup
from controller.service.assembly import Service, strategy_of
from db import schema
from db.events import Event
from db.experiments import BEGUN, CUT, DONE

_log = logging.getLogger(__name__)

_MOST_LAPSED = 0.1
"""A trial in which a fault had the fleet handed back for more than this share counts as cut."""
_PATIENCE_S = 900.0


@dataclass
class _Running:
    number: int
    setup: Setup
    orders: Orders
    end_s: float
    cycles: int = 0
    lapsed: int = 0


class Conductor:
    """Orders that are given after one cycle hold from the next. `mistake` is the failure of a
    user's strategy, which ends a dry run."""

    def __init__(
        self,
        service: Service,
        plan: Plan,
        setups: Sequence[Setup],
        numbers: Sequence[int],
        lead_in_s: tuple[float, float],
        log: BenchLog,
    ) -> None:
        self.mistake: InputError | None = None
        self._service, self._context, self._log = service, service.context, log
        self._plan, self._setups, self._order = plan, setups, plan.order()
        self._waiting, self._period_s = deque(numbers), service.context.run.period_s
        self._running: _Running | None = None
        self._settling = Settling(service.context.roster.size)
        self._least_until_s, self._most_until_s = lead_in_s
        self._is_over = False
        self._withdraw_events()
        self._context.mailbox.ask(Orders())

    def replan(self) -> None:
        """A slow job, for the strategy of the trial under way."""
        running = self._running
        if running and running.orders.strategy and running.orders.strategy.replans:
            running.orders.strategy.replan()

    def watch(self, status: Status) -> None:
        running, orders = self._running, status.controls.orders
        coarse = orders.coarsen if orders else None
        measured = coarse.measured if isinstance(coarse, CoarseReports) else None
        self._log.add(status, measured or status.fleet.snapshot, running.setup if running else None)
        if running:
            self._follow(running, status)
        if status.controls.stop:
            self._is_over = True
        if not (self._running or self._is_over):
            self._go_on(status)

    def _follow(self, running: _Running, status: Status) -> None:
        strategy = running.orders.strategy
        if not running.cycles:
            self._mark(running.number, BEGUN, status.time_s)
        running.cycles += 1
        has_aim = running.orders.open_loop or not math.isnan(status.target.aim_kw)
        is_unled = bool(strategy) and has_aim and not status.decision.tracking
        running.lapsed += is_unled or bool(status.target.fault or status.estimate.meter_fault)
        if strategy and strategy.mistake and not self._context.clock.speed:
            self.mistake = strategy.mistake
            self._stop(Stop.AT_ONCE)
        if status.controls.stop or self.mistake:
            self._end(running, CUT, status)
        elif self._is_due(running.end_s, status):
            is_spoilt = running.lapsed > _MOST_LAPSED * running.cycles
            self._end(running, CUT if is_spoilt else DONE, status)

    def _is_due(self, time_s: float, status: Status) -> bool:
        """Whether the next cycle is the nearest to that time, or later."""
        return status.time_s + 1.5 * self._period_s > time_s

    def _go_on(self, status: Status) -> None:
        if not self._waiting:
            self._stop(Stop.GENTLY)
            return
        is_settled = self._settling.has_settled(status)
        if not self._is_due(self._least_until_s, status):
            return
        if not (is_settled or self._is_due(self._most_until_s, status)):
            return
        fault = status.estimate.meter_fault
        if not status.fleet.leeway.usable.any() and not status.fleet.terms.resting.any():
            fault = "no device can be used; see `thermofleet check`"
        if not fault:
            if self._most_until_s > self._least_until_s and not is_settled:
                _log.warning("The rooms have not settled within longest_rest; going on.")
            self._begin(self._waiting.popleft(), status)
        elif status.time_s > self._most_until_s + _PATIENCE_S:
            _log.warning("The next trial cannot begin, as %s.", fault)
            self._stop(Stop.GENTLY)

    def _stop(self, how: Stop) -> None:
        self._is_over = True
        self._context.mailbox.ask(how)

    def _begin(self, number: int, status: Status) -> None:
        index, repeat = self._order[number - 1]
        setup, start_s = self._setups[index], status.time_s + self._period_s
        trial, seed = setup.trial, trial_seed(self._plan, number)
        self._settling.note_usual(status)
        self._impair(trial.delay, trial.loss or 0.0, seed)
        if trial.kind is Kind.EVENT:
            self._service.scheduler.put(self._event(number, setup, start_s))
        self._running = _Running(
            number, setup, self._orders(setup, start_s, seed), start_s + trial.length_s
        )
        self._context.mailbox.ask(self._running.orders)
        what = f"Trial {number} of {len(self._order)}: {trial.name!r}, repeat {repeat}"
        _log.info("%s, for %s.", what, timedelta(seconds=round(trial.length_s)))

    def _orders(self, setup: Setup, start_s: float, seed: int) -> Orders:
        trial, context, notify = setup.trial, self._context, self._context.alarms.notify
        playback = setup.playback
        if playback:  # Half a period early, as a real clock's cycles are a little off their time.
            played_s = playback.origin_s - start_s + self._period_s / 2
            playback = replace(playback, origin_s=played_s)
        strategy: StrategyRunner | None
        if trial.kind is Kind.UNITS:
            strategy = StrategyRunner(lambda: HoldUnits(setup.on, setup.off), notify)
        elif playback and trial.offset_size_c is not None:
            moves = PlayOffset(playback, abs(trial.offset_size_c), rounded=trial.wave is None)
            strategy, playback = StrategyRunner(lambda: moves, notify), None
        else:
            strategy = strategy_of(setup.site, seed, context.clock, notify)
        is_coarse = trial.sensor_step or trial.report_every
        return Orders(
            strategy,
            setup.strategy_name,
            trial.is_open_loop,
            setup.reference,
            playback,
            coarsen=CoarseReports(trial.sensor_step, trial.report_every) if is_coarse else None,
        )

    def _event(self, number: int, setup: Setup, start_s: float) -> Event:
        trial, epoch_s = setup.trial, self._context.feeds.epoch_s
        start_ms = round(1000 * (epoch_s + start_s + trial.precool - self._period_s / 2))
        shed_kw = trial.shed_kw if isinstance(trial.shed_kw, float) else 0.0
        name, end_ms = f"trial-{self._context.run.id}-{number}", start_ms + 1000 * trial.duration
        return Event(name, "experiment", start_ms, round(end_ms), shed_kw, most=not shed_kw)

    def _end(self, running: _Running, mark: str, status: Status) -> None:
        self._mark(running.number, mark, status.time_s + 0.001)
        if mark == CUT:
            _log.warning("Trial %d was cut. The same command does it again.", running.number)
        self._running = None
        self._impair(0.0, 0.0, 0)
        self._withdraw_events()
        least_s, most_s = self._plan.rest_s(running.setup.trial, longest_lock_s(self._context.site))
        start_s = status.time_s + self._period_s
        self._least_until_s, self._most_until_s = start_s + least_s, start_s + most_s
        self._settling.begin_rest(start_s)
        # The second half of a rest is the rooms' own.
        is_last = not self._waiting or status.controls.stop
        self._context.mailbox.ask(Orders(handback_s=math.inf if is_last else most_s / 2))
        if most_s and not is_last:
            length = f"for {timedelta(seconds=round(most_s))}"
            _log.info("Resting %s.", "until the rooms have settled" if least_s < most_s else length)

    def _withdraw_events(self) -> None:
        """From this run's schedule only. An event's recovery would hold up the next trial."""
        scheduler = self._service.scheduler
        for event in scheduler.events:
            scheduler.put(replace(event, end_ms=event.start_ms))

    def _impair(self, delay_s: float, loss: float, seed: int) -> None:
        for place, link in enumerate(self._service.fleet.links):
            if isinstance(link, ImpairedLink):
                link.impair(delay_s, loss, seed + place)

    def _mark(self, number: int, mark: str, time_s: float) -> None:
        time_ms = stamp_ms(self._context.clock, time_s)
        self._service.writer.add(schema.trial_marks, time_ms, number=number, mark=mark)


def trial_seed(plan: Plan, number: int) -> int:
    """For the trial's strategy and its lost commands."""
    return int(np.random.SeedSequence([plan.seed, number]).generate_state(1)[0])
