"""The cycle's log step: choose what is worth keeping, and spool it for the writer."""

import math

import numpy as np

from controller.clock import stamp_ms
from controller.cycle.actuation import FleetState
from controller.cycle.decide.supervisor import Decision, State
from controller.cycle.estimate.estimation import Estimate
from controller.cycle.log.group_log import GroupLog
from controller.cycle.log.tallies import Tallies
from controller.cycle.reasons import write_reasons
from controller.cycle.status import Context, Status
from db import schema
from db.log.writer import LogWriter
from device_drivers.link import Notice
from planner.strategy import Offset, Policy


class Recorder:
    """A device's state is kept every `device_interval`, and whenever it switches or is set."""

    def __init__(self, context: Context, writer: LogWriter, meters: list[str]) -> None:
        config, roster = context.site.config, context.roster
        self._writer, self._clock, self._roster = writer, context.clock, roster
        self._meters, self._interval_s = meters, config.log.device_interval
        self._period_s, self._strategy = config.control.period, config.control.strategy
        self._config = config
        self._sampled_s = self._estimated_s = -math.inf
        self._logged = np.full((2, roster.size), -1.0)
        self._tallies, self._groups = Tallies(context, writer), GroupLog(context, writer)

    def alarm(self, notice: Notice) -> None:
        self._writer.add(schema.alarms, stamp_ms(self._clock, self._clock.now()), **vars(notice))

    def log(self, status: Status, elapsed_ms: float, overrun: bool) -> None:
        time_ms = stamp_ms(self._clock, status.time_s)
        self._writes(time_ms, status)
        orders = status.controls.orders
        self._plan(time_ms, status.decision, orders.strategy_name if orders else self._strategy)
        self._cycle(time_ms, status, elapsed_ms, overrun)
        self._population(time_ms, status.estimate)
        self._device_states(time_ms, status.fleet, status.estimate)
        self._tallies.add(status)
        self._groups.add(status)

    def close(self) -> None:
        self._tallies.flush()
        self._groups.flush()

    def _writes(self, time_ms: int, status: Status) -> None:
        writes, commands = status.writes, status.writes.commands
        if writes.ids:
            self._writer.add(
                schema.commands,
                time_ms,
                command=writes.ids,
                device=commands.rows,
                setting=commands.setting,
                lease_s=commands.lease_s,
                restores=commands.lease_s == 0,
                reason=write_reasons(status, self._config),
            )
        if writes.outcomes:
            ids, words = map(list, zip(*writes.outcomes, strict=True))
            self._writer.add(schema.command_outcomes, time_ms, command=ids, outcome=words)

    def _plan(self, time_ms: int, decision: Decision, strategy: str) -> None:
        wish, situation = decision.wish, decision.situation
        if wish is None:
            return
        details: dict[str, object] = dict.fromkeys(
            ("offset_c", "planned_kw", "wished_on", "wished_off")
        )
        if isinstance(wish, Offset):
            details["offset_c"] = float(wish.offset_c)
        elif isinstance(wish, Policy):
            details["planned_kw"] = wish.planned_kw
        else:
            details |= {"wished_on": wish.on.sum(), "wished_off": wish.off.sum()}
        self._writer.add(
            schema.plans,
            time_ms,
            strategy=strategy if decision.tracking else "hand-back",
            target_kw=situation.target_kw,
            expected_kw=situation.power_kw,
            **details,
        )

    def _cycle(self, time_ms: int, status: Status, elapsed_ms: float, overrun: bool) -> None:
        fleet, estimate, target = status.fleet, status.estimate, status.target
        state = status.decision.state
        snapshot, devices, limits = fleet.snapshot, fleet.devices, self._roster.limits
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
            target_kw=None if state is State.WARMUP else target.target_kw,
            control_group_kw=devices.power_kw @ (devices.load * fleet.terms.control),
            baseline_kw=target.baseline_kw,
            capacity_kw=target.capacity_kw,
            outdoor_c=snapshot.outdoor_c.value[0],
            coolest_c=offsets_c.min() if offsets_c.size else None,
            mean_c=offsets_c.mean() if offsets_c.size else None,
            warmest_c=offsets_c.max() if offsets_c.size else None,
            known=devices.known.sum(),
            running=(devices.running & devices.state_known).sum(),
            shifted=fleet.setpoints.shifted.sum(),
            starts=devices.starts,
            short_cycles=(devices.ended_phase_s < least_s).sum(),
            writes=len(status.writes.ids),
            elapsed_ms=elapsed_ms,
            overrun=overrun,
        )
        self._writer.add(
            schema.meter_readings,
            time_ms,
            meter=self._meters,
            power_kw=snapshot.meter_kw.value,
            energy_kwh=snapshot.meter_kwh.value,
            quality=snapshot.meter_kw.quality,
        )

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

    def _device_states(self, time_ms: int, fleet: FleetState, estimate: Estimate) -> None:
        snapshot, devices = fleet.snapshot, fleet.devices
        running = np.where(devices.state_known, devices.running, np.nan)
        state = np.fmax([running, snapshot.setpoint_c.value], -1.0)  # Unknown is -1.
        due = (state != self._logged).any(axis=0)
        self._logged = state
        if snapshot.time_s - self._sampled_s >= self._interval_s - 0.01:
            self._sampled_s, due[:] = snapshot.time_s, True
        if (rows := np.flatnonzero(due)).size:
            # Most fleets report neither, and empty columns would only slow their log.
            optional = {
                "power_kw": snapshot.device_kw,
                "humidity_percent": snapshot.humidity_percent,
            }
            reported = {
                name: column.value[rows] for name, column in optional.items() if column.known.any()
            }
            self._writer.add(
                schema.device_states,
                time_ms,
                device=rows,
                temperature_c=snapshot.temperature_c.value[rows],
                setpoint_c=snapshot.setpoint_c.value[rows],
                occupant_c=estimate.occupant_c[rows],
                running=running[rows],
                quality=snapshot.temperature_c.quality[rows],
                **reported,
            )
