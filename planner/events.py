"""Plan an event on the forecast: how much can be shed flat, and how much pre-cooling that takes.

The fleet follows a change of power as a strategy would make it: all rooms move by one offset, each
as far as it may. A flat change can be held if that offset is still enough in the last step.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from device_drivers.types import Bools, Floats
from estimator.forecast import Houses, Response
from planner.ceilings import Ceilings

_OFFSETS = 12
_HALVINGS = 7
_MOST_REBOUND = 2.0
_FLAT_SHARE = 0.85
"""Rooms that are cooled evenly, not at once, store less, as their walls have less time."""
_TOLERATED = 0.02
"""A step may fall short of a change by this share."""


@dataclass(frozen=True)
class Stretch:
    """Equal steps from `start_s`, in which the fleet would draw `alone_kw`.

    With a row for each home and a column for each step: its occupant's set-point, and how far its
    room's mean may move from that toward less power (`shed_c`) and toward more (`precool_c`).
    Groups of homes may have `ceilings`.
    """

    start_s: float
    step_s: float
    outdoor_c: Floats
    alone_kw: Floats
    setpoint_c: Floats
    shed_c: Floats
    precool_c: Floats
    ceilings: Ceilings | None = None

    @property
    def middles_s(self) -> Floats:
        return self.start_s + self.step_s * (np.arange(self.outdoor_c.size) + 0.5)


class Followed(NamedTuple):
    """The change of power that was reached in each step, and the rooms at the end."""

    change_kw: Floats
    rooms_c: Floats


def follow(houses: Houses, rooms_c: Floats, stretch: Stretch, change_kw: Floats) -> Followed:
    """Draw `change_kw` more than the baseline in each step, or come as near as the rooms allow."""
    if_on, reached_kw = houses.if_on, np.empty(change_kw.size)
    for k, middle_s in enumerate(stretch.middles_s.tolist()):
        outdoor_c, chance = float(stretch.outdoor_c[k]), houses.chance_on(middle_s)
        response, levels = _levels(houses, rooms_c, stretch, k)
        if stretch.ceilings:
            each_kw = if_on.drawn_kw(levels, outdoor_c) * chance
            levels = np.minimum(levels, stretch.ceilings.cap(levels, each_kw, k).level)
        changes_kw = if_on.drawn_kw(levels, outdoor_c) @ chance - stretch.alone_kw[k]
        reached_kw[k] = min(max(change_kw[k], changes_kw[-1]), changes_kw[0])
        place = float(np.interp(-reached_kw[k], -changes_kw, np.arange(_OFFSETS)))
        row = min(int(place), _OFFSETS - 2)
        rooms_c = response.rooms_after(
            levels[row] + (place - row) * (levels[row + 1] - levels[row])
        )
    return Followed(reached_kw, rooms_c)


def overloads_kw(houses: Houses, rooms_c: Floats, stretch: Stretch) -> Floats:
    """By how much each group passes its ceiling in each step, although its rooms go as far as they
    may. Until a group reaches its ceiling, it is left alone."""
    assert stretch.ceilings is not None
    ceilings, stretch = stretch.ceilings, replace(stretch, precool_c=0 * stretch.precool_c)
    over_kw = np.zeros(ceilings.kw.shape)
    for k, middle_s in enumerate(stretch.middles_s.tolist()):
        response, levels = _levels(houses, rooms_c, stretch, k)
        each_kw = houses.if_on.drawn_kw(levels, float(stretch.outdoor_c[k]))
        level, over_kw[:, k] = ceilings.cap(levels, each_kw * houses.chance_on(middle_s), k)
        rooms_c = response.rooms_after(level)
    return over_kw


def _levels(houses: Houses, rooms_c: Floats, stretch: Stretch, k: int) -> tuple[Response, Floats]:
    """How the rooms answer in step `k`, and each unit's level at each of several rising offsets."""
    outdoor_c, middle_s = float(stretch.outdoor_c[k]), float(stretch.middles_s[k])
    response = houses.response(rooms_c, outdoor_c, middle_s, stretch.step_s / 3600)
    offsets_c = np.linspace(-stretch.precool_c.max(), stretch.shed_c.max(), _OFFSETS)[:, None]
    moved_c = offsets_c.clip(-stretch.precool_c[:, k], stretch.shed_c[:, k])
    wanted_c = houses.plates.sign * stretch.setpoint_c[:, k] + moved_c
    return response, response.level(wanted_c) * houses.if_on.enabled


def most_shed_kw(
    houses: Houses, rooms_c: Floats, stretch: Stretch, shape: Floats, top_kw: float
) -> float:
    """The most, up to `top_kw`, of which each step's share in `shape` can be shed."""

    def holds(level_kw: float) -> bool:
        reached_kw = -follow(houses, rooms_c, stretch, -level_kw * shape).change_kw
        return _is_met(reached_kw[shape > 0], level_kw * shape[shape > 0])

    return _largest(holds, top_kw)


def most_precool_kw(houses: Houses, rooms_c: Floats, stretch: Stretch, steps: Bools) -> float:
    """The largest flat rise of power in these `steps` that takes no room past its limit."""
    at_once_kw = follow(houses, rooms_c, stretch, np.where(steps, np.inf, 0.0)).change_kw
    return _FLAT_SHARE * max(float(at_once_kw[steps].mean()), 0.0)


def least_recovery_share(houses: Houses, rooms_c: Floats, stretch: Stretch, steps: int) -> float:
    """The least share above the baseline to which the fleet can be held for so many `steps`, and
    which it does not pass in the rest of the stretch, when it has been let go."""
    shed_c = stretch.shed_c * (np.arange(stretch.alone_kw.size) < steps)
    stretch = replace(stretch, shed_c=shed_c, precool_c=0 * shed_c)

    def peaks_later(share: float) -> bool:
        most_kw = share * stretch.alone_kw
        reached_kw = follow(houses, rooms_c, stretch, most_kw).change_kw
        return bool(reached_kw[steps:].sum() > most_kw[steps:].sum())

    return _largest(peaks_later, _MOST_REBOUND)


def _is_met(reached_kw: Floats, wanted_kw: Floats) -> bool:
    """On the whole, and at the end. A room that begins past its limit may spoil the first step."""
    enough_kw = (1 - _TOLERATED) * wanted_kw
    return bool(reached_kw.sum() >= enough_kw.sum() and (reached_kw >= enough_kw)[-1:].all())


def _largest(holds: Callable[[float], bool], high: float) -> float:
    if high <= 0 or holds(high):
        return max(high, 0.0)
    low = 0.0
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low
