"""The cycle's log step: choose what is worth keeping, and spool it for the writer."""

import math

import numpy as np

from controller.service.actuation import Scene
from controller.service.clock import Clock, stamp_ms
from controller.service.estimation import Estimate
from controller.service.roster import Roster
from controller.service.supervisor import State
from controller.service.targets import Goal
from db import schema
from db.writer import LogWriter
from device_drivers.link import Notice
from device_drivers.types import Commands
from planner.strategy import Offset, Policy, Situation, Wish


class Recorder:
    """A device's state is kept every `interval_s`, and whenever it switches or is set."""

    def __init__(
        self,
        writer: LogWriter,
        clock: Clock,
        roster: Roster,
        meters: list[str],
        interval_s: float,
        period_s: float,
    ) -> None:
        self._writer, self._clock, self._roster = writer, clock, roster
        self._meters, self._interval_s, self._period_s = meters, interval_s, period_s
        self._sampled_s = self._estimated_s = -math.inf
        self._logged = np.full((2, roster.size), -1.0)

    def alarm(self, notice: Notice) -> None:
        self._writer.add(schema.alarms, stamp_ms(self._clock, self._clock.now()), **vars(notice))

    def commands(self, now_s: float, commands: Commands, ids: list[int]) -> None:
        if ids:
            self._writer.add(
                schema.commands,
                stamp_ms(self._clock, now_s),
                command=ids,
                device=commands.rows,
                setting=commands.setting,
                lease_s=commands.lease_s,
                restores=commands.lease_s == 0,
            )

    def outcomes(self, now_s: float, outcomes: list[tuple[int, str]]) -> None:
        if outcomes:
            ids, words = map(list, zip(*outcomes, strict=True))
            time_ms = stamp_ms(self._clock, now_s)
            self._writer.add(schema.command_outcomes, time_ms, command=ids, outcome=words)

    def plan(self, strategy: str, situation: Situation, wish: Wish) -> None:
        details: dict[str, object] = dict.fromkeys(
            ("offset_c", "planned_kw", "wished_on", "wished_off")
        )
        if isinstance(wish, Offset):
            details["offset_c"] = wish.offset_c
        elif isinstance(wish, Policy):
            details["planned_kw"] = wish.planned_kw
        else:
            details |= {"wished_on": wish.on.sum(), "wished_off": wish.off.sum()}
        self._writer.add(
            schema.plans,
            stamp_ms(self._clock, situation.time_s),
            strategy=strategy,
            target_kw=situation.target_kw,
            expected_kw=situation.power_kw,
            **details,
        )

    def cycle(
        self, scene: Scene, estimate: Estimate, goal: Goal, state: State, **counts: float | bool
    ) -> None:
        snapshot, devices, limits = scene.snapshot, scene.devices, self._roster.limits
        time_ms = stamp_ms(self._clock, snapshot.time_s)
        offsets_c = snapshot.temperature_c.value - estimate.occupant_c
        offsets_c = offsets_c[~np.isnan(offsets_c) & (snapshot.enabled.value != 0)]
        # A switch is seen up to one cycle late, so a phase may look that much shorter than it was.
        # A real clock's cycles also begin a little off their time.
        least_s = np.where(devices.running, limits.min_off_s, limits.min_on_s)
        least_s -= (1.1 if self._clock.speed else 1.0) * self._period_s
        self._writer.add(
            schema.cycles,
            time_ms,
            state=str(state),
            power_kw=estimate.measured_kw,
            target_kw=None if state is State.WARMUP else goal.target_kw,
            control_group_kw=devices.power_kw @ (devices.running & self._roster.control_group),
            baseline_kw=goal.baseline_kw,
            capacity_kw=goal.capacity_kw,
            outdoor_c=snapshot.outdoor_c.value[0],
            coolest_c=offsets_c.min() if offsets_c.size else None,
            mean_c=offsets_c.mean() if offsets_c.size else None,
            warmest_c=offsets_c.max() if offsets_c.size else None,
            known=devices.known.sum(),
            running=(devices.running & devices.state_known).sum(),
            shifted=scene.standing.shifted.sum(),
            starts=devices.starts,
            short_cycles=(devices.ended_phase_s < least_s).sum(),
            **counts,
        )
        self._writer.add(
            schema.meter_readings,
            time_ms,
            meter=self._meters,
            power_kw=snapshot.meter_kw.value,
            energy_kwh=snapshot.meter_kwh.value,
            quality=snapshot.meter_kw.quality,
        )
        self._population(time_ms, estimate)
        self._device_states(time_ms, scene, estimate)

    def _population(self, time_ms: int, estimate: Estimate) -> None:
        population = estimate.population
        if population and population.time_s > self._estimated_s:
            self._estimated_s = population.time_s
            self._writer.add(
                schema.estimates,
                time_ms,
                on_share=population.on_share,
                on_share_sd=population.on_share_sd,
                power_kw=population.on_share * population.full_kw,
                innovation=population.innovation,
            )

    def _device_states(self, time_ms: int, scene: Scene, estimate: Estimate) -> None:
        snapshot, devices = scene.snapshot, scene.devices
        running = np.where(devices.state_known, devices.running, np.nan)
        state = np.fmax([running, snapshot.setpoint_c.value], -1.0)  # Unknown is -1.
        due = (state != self._logged).any(axis=0)
        self._logged = state
        if snapshot.time_s - self._sampled_s >= self._interval_s - 0.01:
            self._sampled_s, due[:] = snapshot.time_s, True
        if (rows := np.flatnonzero(due)).size:
            self._writer.add(
                schema.device_states,
                time_ms,
                device=rows,
                temperature_c=snapshot.temperature_c.value[rows],
                setpoint_c=snapshot.setpoint_c.value[rows],
                occupant_c=estimate.occupant_c[rows],
                running=running[rows],
                quality=snapshot.temperature_c.quality[rows],
            )
