"""`commission`: switch each device once, measure what happens, and put it back.

It is the ordinary service with a strategy of one move each, so the guard and the journal apply.
"""

import logging
import math
import time
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from controller.config.agreement import limit_of
from controller.config.keys.feeds import Reference
from controller.config.keys.groups import lineage
from controller.config.keys.schema import Config
from controller.config.site import Site, changed, with_strategy
from controller.cycle.requests import Stop
from controller.cycle.status import Mailbox, Status
from controller.errors import InputError
from controller.fleet.agreement import Agreement
from controller.fleet.groups import Groups
from controller.fleet.roster import build_roster
from controller.reporting.figures import plain
from controller.service import runner
from controller.service.live import live_service
from controller.service.pending import journalled
from db.journal import Entry
from device_drivers.schema import nearest
from device_drivers.types import Ints
from planner.strategy import OnOff, Situation

_log = logging.getLogger(__name__)

_WATCH_S = 20.0
_SURGE_S, _RAMP_S = 4.0, 45.0
_GIVE_UP_S, _TURN_S = 120.0, 180.0


@dataclass
class _Probe:
    """A strategy for one device, and the record of what followed."""

    name: str
    row: int
    meter_rows: Ints
    others: Ints
    """The other devices behind those meters."""
    asked_s: float = math.nan
    echoed_s: float = math.nan
    switched_s: float = math.nan
    was_running: bool = False
    slowed: bool = False
    setting: float = math.nan
    sent_c: float = 0.0
    residual_kw: list[tuple[float, float]] = field(default_factory=list)

    def decide(self, situation: Situation) -> OnOff:
        move = np.zeros(situation.freedom.running.size, dtype=bool)
        watched = bool(self.residual_kw) and situation.time_s - self.residual_kw[0][0] >= _WATCH_S
        if math.isnan(self.asked_s) and watched and situation.freedom.can_switch[self.row]:
            self.asked_s, move[self.row] = situation.time_s, True
            self.was_running = bool(situation.devices.running[self.row])
            self.slowed = bool(situation.devices.modulates[self.row])
            _log.info("Asking %s to %s.", self.name, self.action)
        kept = np.full(move.size, self.slowed)
        return OnOff(on=move & (not self.was_running), off=move & self.was_running, kept=kept)

    @property
    def action(self) -> str:
        return "slow" if self.slowed else "stop" if self.was_running else "start"

    def watch(self, status: Status) -> bool:
        """Returns whether it is done."""
        fleet, now_s = status.fleet, status.time_s
        commands = status.writes.commands
        if (is_shift := (commands.lease_s > 0) & (commands.rows == self.row)).any():
            self.sent_c = float(commands.setting[is_shift][0])
        devices, meters = fleet.devices, fleet.snapshot.meter_kw.value[self.meter_rows]
        # Other units that switch meanwhile are taken out by their ratings.
        others_kw = float((devices.power_kw * devices.load)[self.others].sum())
        device_kw = float(fleet.snapshot.device_kw.value[self.row])
        self.residual_kw.append(
            (now_s, float(meters.sum()) - others_kw if meters.size else device_kw)
        )
        if now_s > self.asked_s:
            if math.isnan(self.echoed_s) and fleet.setpoints.shifted[self.row]:
                self.echoed_s, self.setting = now_s, float(fleet.setpoints.setting[self.row])
            ramped = self.slowed and now_s > self.echoed_s + _RAMP_S
            if math.isnan(self.switched_s) and (
                ramped or devices.running[self.row] != self.was_running
            ):
                self.switched_s = now_s
        return now_s > self.switched_s + _WATCH_S + _SURGE_S or now_s > self.asked_s + _GIVE_UP_S

    def step_kw(self) -> float:
        def level(start_s: float) -> float:
            window_kw = [
                kw for at_s, kw in self.residual_kw if start_s <= at_s <= start_s + _WATCH_S
            ]
            known = [kw for kw in window_kw if not math.isnan(kw)]
            return float(np.median(known)) if known else math.nan

        change_kw = level(self.switched_s + _SURGE_S) - level(self.asked_s - _WATCH_S)
        return -change_kw if self.was_running else change_kw


def _probe_of(config: Config, row: int) -> _Probe:
    """It is watched on the meter of its nearest group that has one, or else on the site's."""
    names, groups = [meter.name for meter in config.meters], Groups.of(config, len(config.devices))
    above = lineage(config.groups, config.devices[row].group)
    group = next((name for name in reversed(above) if config.groups[name].meter in names), None)
    meters = [str(config.groups[group].meter)] if group else config.site_meters
    behind = np.flatnonzero(groups.homes_in([group]))
    meter_rows = np.array([*map(names.index, meters)], dtype=int)
    return _Probe(config.devices[row].name, row, meter_rows, behind[behind != row])


class _Turns:
    """A strategy that probes one device at a time, so that each step on the meter is its own."""

    def __init__(self, probes: list[_Probe]) -> None:
        self._waiting = list(probes)
        self._probe: _Probe | None = None

    def decide(self, situation: Situation) -> OnOff:
        probe, free = self._probe, situation.freedom.can_switch
        if probe is None or (math.isnan(probe.asked_s) and not free[probe.row]):
            self._probe = probe = next(
                (waiting for waiting in self._waiting if free[waiting.row]), probe
            )
            if (
                probe
                and probe.residual_kw
                and probe.residual_kw[-1][0] < situation.time_s - _WATCH_S
            ):
                probe.residual_kw.clear()
        nobody = np.zeros(free.size, dtype=bool)
        return probe.decide(situation) if probe else OnOff(nobody, nobody)

    def watch(self, mailbox: Mailbox, status: Status) -> None:
        if self._probe and self._probe.watch(status):
            self._waiting, self._probe = [p for p in self._waiting if p is not self._probe], None
        if not self._waiting:
            mailbox.ask(Stop.AT_ONCE)


def commission(site: Site, wanted: list[str], wait_s: float, speed: float) -> list[dict[str, Any]]:
    """Waits up to `wait_s`, and the others' turns, for a moment at which the guard allows each."""
    config = site.config
    names = [device.name for device in config.devices]
    for name in set(wanted) - set(names):
        raise InputError(f"{site.path}: no device is named {name!r}. {nearest(name, names)}")
    if not wanted:
        raise InputError(f"{site.path}: it has no real device. Add [[devices]].")
    if config.control.mode != "active":
        raise InputError(
            f'{site.path}: commission writes to the device; set mode = "active" first.'
        )
    _refuse_in_quiet_hours(site, wanted)
    reference = Reference(synthetic=True, capacity_kw=1.0, baseline_kw=1.0)
    turns = _Turns(
        probes := [_probe_of(config, names.index(name)) for name in dict.fromkeys(wanted)]
    )
    _log.info("Waiting until each can be switched safely: min_on or min_off must pass first.")
    site = changed(site, control={"warmup": 0.0}, reference=reference, simulation={"devices": 0})
    site, until_s = changed(site, weather=None, prices=None), wait_s + (len(probes) - 1) * _TURN_S
    with live_service(with_strategy(site, lambda: turns), speed, "commission") as service:
        ending = runner.drive(service, until_s, [partial(turns.watch, service.context.mailbox)])
        runner.finish(service, ending)
        entries = journalled(site, service.context.engine)[0]
    return [
        _result(probe, site, entries.get(probe.row), probe.row not in ending.pending)
        for probe in probes
    ]


def _refuse_in_quiet_hours(site: Site, wanted: list[str]) -> None:
    roster = build_roster(site, None, drive_real=True)
    waits_s = Agreement(roster, site.zone).quiet_in_s(time.time())
    for device, wait_s in zip(site.config.devices, waits_s.tolist(), strict=True):
        if wait_s == 0 and device.name in wanted:
            _, end = limit_of(site.config, device, "quiet_hours")
            raise InputError(
                f"{site.path}: {device.name!r} has its quiet_hours until {end:%H:%M}, and is not "
                "shifted in them. Try again after that."
            )


def _result(probe: _Probe, site: Site, entry: Entry | None, restored: bool) -> dict[str, Any]:
    state = entry.state if entry else {}
    name, rated_kw = (device := site.config.devices[probe.row]).name, device.rated_kw
    advice = site.worded(state["advice"]) if state.get("owed") else None
    return {
        "device": name,
        "switched": not math.isnan(probe.switched_s),
        "action": None if math.isnan(probe.asked_s) else probe.action,
        "written": plain(probe.setting, 2),
        "echo_latency_s": plain(probe.echoed_s - probe.asked_s, 1),
        "latency_s": None if probe.slowed else plain(probe.switched_s - probe.asked_s, 1),
        "step_kw": plain(probe.step_kw(), 2),
        "rated_kw": rated_kw,
        "restored": restored,
        "traits": _traits(probe, site, state),
        "problem": _problem(probe, rated_kw) or advice,
    }


def _traits(probe: _Probe, site: Site, state: dict[str, Any]) -> dict[str, Any]:
    """What one write showed, beside what the profile assumes. None where it could not show."""
    found, stated = (
        state.get("findings", {}),
        site.wiring.devices[probe.row].endpoint.profile.traits,
    )
    settings = [home for home, _ in state.get("settings", ())]
    on_programme = any(setting["meaning"] == "schedule" for setting in settings)
    has_other = any(setting["kind"] == "setpoint" for setting in settings)
    # A device that shows a write long before it acts on it has most likely not got it yet.
    early = probe.switched_s - probe.echoed_s > 2 * (probe.echoed_s - probe.asked_s)
    early &= not probe.slowed
    limits_c = [found.get(key, math.nan) for key in ("low_c", "high_c")]
    return {
        "programme": [setting["name"] for setting in settings if setting["kind"] == "programme"],
        "write_ends_programme": found["ends_programme"] if on_programme else None,
        "other_setpoints": [
            setting["name"] for setting in settings if setting["kind"] == "setpoint"
        ],
        "write_moves_other_setpoint": found["dead_band_c"] is not None if has_other else None,
        "clamps": found.get("clamps"),
        "min_setpoint_c": limits_c[0] if abs(limits_c[0]) < 100 else None,
        "max_setpoint_c": limits_c[1] if abs(limits_c[1]) < 100 else None,
        "whole_degrees": found.get("whole_degrees") if probe.sent_c % 1 else None,
        "echoes": found.get("echoes") or early or None,
        "write_starts": found.get("starts") or None,
        "assumed": stated.model_dump(),
    }


def _problem(probe: _Probe, rated_kw: float) -> str | None:
    if math.isnan(probe.asked_s):
        return (
            "no safe moment came. Use `check` to see that it is online and in the right mode, and "
            "see that [limits] leave it a step to move"
        )
    if math.isnan(probe.echoed_s):
        return "it did not take the write. Check its profile, its step and its keypad lock"
    if math.isnan(probe.switched_s):
        return "it took the set-point but did not switch. Check its hysteresis, min_on and min_off"
    if probe.step_kw() < (0.03 if probe.slowed else 0.3) * rated_kw:
        return "the meter barely moved. Is it behind this meter, and is the sign right?"
    return None
