"""What an experiment logs in every cycle, beyond what any run does."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from controller.clock import stamp_ms
from controller.cycle.status import Status
from controller.experiments.setups import Setup
from controller.service.assembly import Service
from db import schema
from device_drivers.types import Floats, Snapshot
from planner.strategy import Offset

_MOST_WATCHED = 100
_MOST_WATCHED_SIMULATED = 20


@dataclass(frozen=True)
class Unit:
    """A device that is logged in every cycle. A `listed` one is real, or in a dry run stands in
    for one. `sign` is 1 if a higher setting asks for less power, and -1 if for more."""

    name: str
    device: int
    listed: bool
    sign: float


class BenchLog:
    """A simulated unit has no plug, so its power is read off the plant. That goes only into the
    log, and never to the cycle."""

    def __init__(self, service: Service, setups: list[Setup]) -> None:
        self._service, roster = service, service.context.roster
        wired, rows = service.context.site.wiring.devices, np.arange(roster.size)
        self._listed = rows < len(wired)
        named = np.any([setup.on | setup.off for setup in setups], axis=0)
        is_small = roster.size <= _MOST_WATCHED_SIMULATED
        wanted = np.concatenate([rows[named], rows[(self._listed | is_small) & ~named]])
        self._rows = np.sort(wanted[:_MOST_WATCHED])
        has_plug = np.array([*(device.has_plug for device in wired), *~self._listed[len(wired) :]])
        self._off_the_plant = roster.simulated & has_plug.astype(bool)
        meters, is_mixed = service.fleet.meters, 0 < roster.simulated.sum() < roster.size
        simulated_from = len(meters.names) - len(meters.simulated_groups)
        self._meter_rows = meters.site_rows[(meters.site_rows < simulated_from) | (not is_mixed)]
        behind = ~roster.simulated if is_mixed else np.ones(roster.size, dtype=bool)
        if not np.isin(rows[behind], self._rows).all():
            self._meter_rows = self._meter_rows[:0]
        self._meter_is_of_listed = bool(np.array_equal(behind, self._listed))

    def units(self) -> list[dict[str, Any]]:
        roster = self._service.context.roster
        signs = np.where(roster.plates.relay, -1.0, roster.plates.sign)
        return [
            vars(Unit(roster.names[row], row, bool(self._listed[row]), float(signs[row])))
            for row in self._rows.tolist()
        ]

    def add(self, status: Status, measured: Snapshot, setup: Setup | None) -> None:
        """`measured` is the cycle's snapshot before a trial made it coarser."""
        service, rows, devices = self._service, self._rows, status.fleet.devices
        time_ms = stamp_ms(service.context.clock, status.time_s)
        power_kw, age_s = self._plugs(measured)
        service.writer.add(
            schema.unit_readings,
            time_ms,
            device=rows,
            power_kw=power_kw[rows],
            power_age_s=age_s[rows],
            temperature_c=measured.temperature_c.value[rows],
            occupant_c=status.estimate.occupant_c[rows],
            humidity_percent=measured.humidity_percent.value[rows],
            setting=status.fleet.setpoints.setting[rows],
            running=np.where(devices.state_known, devices.running, np.nan)[rows],
            hindrance=self._hindrances(status, setup),
        )
        meters = measured.meter_kw.take(self._meter_rows)
        meter_kw = float(meters.value.sum()) if meters.value.size else math.nan
        wish = status.decision.wish
        service.writer.add(
            schema.bench_cycles,
            time_ms,
            asked_c=float(wish.offset_c) if isinstance(wish, Offset) else None,
            offset_c=self._mean_shift_c(status),
            real_kw=self._real_kw(status, power_kw, meter_kw),
            real_baseline_kw=self._sum_of_listed(status.estimate.houses.baseline_kw),
            meter_kw=meter_kw,
            meter_age_s=float(meters.age_s.mean()) if meters.value.size else None,
        )

    def _plugs(self, measured: Snapshot) -> tuple[Floats, Floats]:
        power_kw, age_s = measured.device_kw.value, measured.device_kw.age_s
        if plant := self._service.fleet.plant:
            simulated_kw = np.concatenate([power_kw[: -plant.size], plant.device_kw()])
            power_kw = np.where(self._off_the_plant, simulated_kw, power_kw)
            age_s = np.where(self._off_the_plant, 0.0, age_s)
        return power_kw, age_s

    def _sum_of_listed(self, each_kw: Floats) -> float:
        return float(each_kw[self._listed].sum()) if self._listed.any() else math.nan

    def _real_kw(self, status: Status, plugs_kw: Floats, meter_kw: float) -> float:
        """By the plugs if all have one, else by their meter, else by states and ratings."""
        devices, plates = status.fleet.devices, self._service.context.roster.plates
        plugs_kw = plugs_kw / plates.heads
        has_own_meter = self._meter_is_of_listed and self._meter_rows.size
        if has_own_meter and np.isnan(plugs_kw[self._listed]).any():
            return meter_kw
        rated_kw = np.where(devices.state_known, devices.power_kw * devices.load, np.nan)
        return self._sum_of_listed(np.where(np.isnan(plugs_kw), rated_kw, plugs_kw))

    def _mean_shift_c(self, status: Status) -> float:
        """Of the thermostats. A relay has no set-point."""
        shift_c = status.fleet.leeway.shift_c[~self._service.context.roster.plates.relay]
        shift_c = shift_c[~np.isnan(shift_c)]
        return float(shift_c.mean()) if shift_c.size else math.nan

    def _hindrances(self, status: Status, setup: Setup | None) -> list[str]:
        """Why each unit is not as an on, off or offset asks; empty if it is."""
        if setup is None or not setup.trial.is_open_loop:
            return [""] * self._rows.size
        fleet, roster = status.fleet, self._service.context.roster
        devices, leeway, relay = fleet.devices, fleet.leeway, roster.plates.relay
        wish = status.decision.wish
        if isinstance(wish, Offset):
            wants_more = np.full(roster.size, wish.offset_c < 0)
            is_met = np.abs(leeway.shift_c - wish.offset_c) < np.maximum(leeway.step_c, 0.05) - 0.01
            is_low = devices.position_c < wish.offset_c - devices.hysteresis_c
            is_met = np.where(relay, ~wants_more & ~(is_low & devices.running), is_met)
            is_missed = ~is_met & (wish.offset_c != 0)
        else:
            wants_more = setup.on
            is_missed = (setup.on & ~devices.running) | (setup.off & devices.running)
            is_missed &= ~(devices.modulates & (leeway.shift_c > 0) & setup.off)
        lock_s = np.where(devices.running, roster.limits.min_on_s, roster.limits.min_off_s)
        is_sent = np.isin(np.arange(roster.size), status.writes.commands.rows)
        causes = {
            "": ~is_missed,
            "handed back": np.full(roster.size, not status.decision.tracking),
            "can only shed": relay & wants_more,
            "not heard": ~devices.known,
            "left alone": ~leeway.usable,
            "on its way": is_sent | ~fleet.setpoints.ready | ~np.isnan(status.sent.told_s),
            "write budget": leeway.writes_left < 2,
            "lock": devices.phase_s < lock_s,
            "group limit": status.held,
        }
        named = np.select(list(causes.values()), list(causes), "comfort or max_offset")
        return [str(cause) for cause in named[self._rows]]
