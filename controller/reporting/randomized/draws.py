"""Who was drawn for what, and the hours in which the two groups are compared."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from controller.config.keys.events import ScheduleSection
from controller.reporting.joined import JoinedLog
from controller.reporting.randomized.contrast import Assignment
from controller.reporting.settlement.rebound import WATCHED_S
from controller.scheduling.calls import Call, calls_of
from db.log.queries import run_devices
from db.log.turns import Role, StoredTurn

PARTS = PRECOOLING, EVENT, RECOVERY = "pre-cooling", "event", "recovery"
_HOUR_S = 3600.0
_FIXED_LOT = -1
_NO_GROUP = "It had no control group. Set control_group under [control]."


@dataclass(frozen=True)
class Window:
    """An `hour` of a part, or a piece of it. The pre-cooling's count back from -1, and the others'
    up from 1."""

    part: str
    hour: int
    start_s: float
    end_s: float

    @property
    def hours(self) -> float:
        return (self.end_s - self.start_s) / _HOUR_S


@dataclass(frozen=True)
class Draw:
    """Of events that touch or overlap. Without an `assignment`, `lacking` says why."""

    call: Call
    windows: list[Window]
    assignment: Assignment | None
    seed: int | None = None
    lacking: str = ""

    @property
    def span_s(self) -> tuple[float, float]:
        return self.windows[0].start_s, self.windows[-1].end_s


def logged_draws(log: JoinedLog, names: Sequence[str]) -> list[Draw]:
    """Of every event in the log, with an entry for each of `names` in its arrays."""
    calls: list[Call] = []
    for call in calls_of(log.events, ScheduleSection()):
        schedule = log.run_at(call.start_s).config["schedule"]
        opens_s = max([call.start_s - schedule["precool"], *(last.end_s for last in calls[-1:])])
        closes_s = call.end_s + max(schedule["recovery"], WATCHED_S)
        calls.append(Call(call.events, opens_s, call.start_s, call.end_s, closes_s))
    next_opens_s = [*(call.opens_s for call in calls[1:]), np.inf]
    return [
        _draw(log, names, call, _windows(call, min(call.closes_s, until_s)))
        for call, until_s in zip(calls, next_opens_s, strict=False)
    ]


def _windows(call: Call, until_s: float) -> list[Window]:
    """The hours are also cut where one of its events begins or ends."""
    cuts_s = [time_s for event in call.events for time_s in (event.start_s, event.end_s)]
    windows = []
    for part, origin_s, first_s, last_s in (
        (PRECOOLING, call.start_s, call.opens_s, call.start_s),
        (EVENT, call.start_s, call.start_s, call.end_s),
        (RECOVERY, call.end_s, call.end_s, until_s),
    ):
        hours_s = np.arange(first_s + (origin_s - first_s) % _HOUR_S, last_s, _HOUR_S)
        edges_s = np.unique(np.clip([first_s, last_s, *hours_s, *cuts_s], first_s, last_s))
        for start_s, end_s in itertools.pairwise(edges_s.tolist()):
            hour = int(((start_s + end_s) / 2 - origin_s) // _HOUR_S) + (part != PRECOOLING)
            windows.append(Window(part, hour, start_s, end_s))
    return windows


def _draw(log: JoinedLog, names: Sequence[str], call: Call, windows: list[Window]) -> Draw:
    if not log.redraws_at(call.start_s):
        fixed = _fixed(log, names, call)
        return Draw(call, windows, fixed, lacking="" if fixed else _NO_GROUP)
    turns = [turn for turn in log.turns_in(call.start_s, call.end_s) if turn.seed is not None]
    if not turns:
        lacking = "No control group was drawn for it: the service was not in control then."
        return Draw(call, windows, None, lacking=lacking)
    if len({turn.start_ms for turn in turns}) > 1:
        lacking = "It joins events for which different control groups had been drawn."
        return Draw(call, windows, None, lacking=lacking)
    return Draw(call, windows, _drawn(turns, names), turns[0].seed)


def _drawn(turns: Sequence[StoredTurn], names: Sequence[str]) -> Assignment:
    """By the lot alone. Who was then called, took part or overrode is no matter of chance."""
    by_name = {turn.name: turn for turn in turns if turn.stratum is not None}
    roles = [by_name[name].role if name in by_name else Role.OUT for name in names]
    return Assignment(
        treated=np.array([role in (Role.CALLED, Role.RESTED) for role in roles]),
        control=np.array([role is Role.CONTROL for role in roles]),
        stratum=np.array([by_name[name].stratum if name in by_name else -1 for name in names]),
        lot=turns[0].start_ms,
    )


def _fixed(log: JoinedLog, names: Sequence[str], call: Call) -> Assignment | None:
    """All other homes count as treated, also those that opted out or had had their share of events:
    nobody knows which homes of the control group would have."""
    devices = run_devices(log.engine, log.run_at(call.start_s).id)
    control = np.isin(names, [device["name"] for device in devices if device["control_group"]])
    treated = np.isin(names, [device["name"] for device in devices]) & ~control
    if not control.any():
        return None
    return Assignment(treated, control, np.zeros(len(names), dtype=int), _FIXED_LOT)
