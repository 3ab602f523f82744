"""The priority stack: Zhao, Zhang, Hao and Kalsi (2017), with holds for when the stack runs out.

To raise power, start the idle devices nearest their upper switching point until the error is
covered; to lower it, the reverse. The last few are chosen by size as well.
"""

import numpy as np

from device_drivers.types import Bools, Floats, Ints
from planner.strategies.selection import Stack, select
from planner.strategy import OnOff, Settings, Situation

_WEAR_C = 0.4
"""A device with its write budget spent ranks as if it were this much further from switching."""
_PACE_C = 0.3
"""A room that moves e times as fast ranks this much nearer, as it would soon switch anyway."""
_HELD_C = 0.3
"""A shifted device ranks this much nearer, as its put-back is then no write of its own."""
_INVERTER_C = 0.4
"""An inverter at its set-point ranks as if it were this far from switching."""
_DEAD_BAND, _DOUBTED = 0.004, 0.8
"""Errors below these shares of the fleet's rating, or of its power's doubt, are left alone."""
_SWITCH_COST, _COST_PER_C = 0.13, 2.5
"""In small units' power: for any switch, and for each °C that it is behind the stack's first."""
_DOUBT_COST = 1.2
"""For each kW of doubt about a unit's power. It also counts as that much larger."""
_NUDGE_SHARE, _NUDGE_WITHIN_S = 0.3, 300.0
"""One step changes a unit's power by about this share of its rating, within this time."""
_IMMINENT_C = 0.08
_RESERVE, _RESERVE_UNITS = 0.02, 8.0
"""A unit is held when what could make up for its switch is less than this share of the fleet's
rating, or than this many units of its size."""


class PriorityStack:
    """Keeps no state but its dice."""

    def __init__(self, settings: Settings | None = None) -> None:
        settings = settings or Settings()
        self._period_s, self._random = settings.period_s, np.random.default_rng(settings.seed)

    def decide(self, situation: Situation) -> OnOff:
        error_kw = situation.target_kw - situation.power_kw
        rated_kw = float(situation.devices.power_kw.sum())
        error_kw -= min(max(error_kw, -situation.tolerance_kw), situation.tolerance_kw)
        least_kw = max(_DEAD_BAND * rated_kw, _DOUBTED * situation.power_sd_kw)
        more, less = _pick(situation, error_kw if abs(error_kw) > least_kw else 0.0)
        hold = _holds(situation, more | less, _RESERVE * rated_kw)
        running = situation.freedom.running
        return OnOff(
            on=running & hold | ~running & more,
            off=less | ~running & hold,
            run_harder=running & more,
            kept=np.ones(running.size, dtype=bool),
            nudge=self._nudges(situation, error_kw, more, less),
        )

    def _nudges(
        self, situation: Situation, error_kw: float, more: Bools, less: Bools
    ) -> Ints | None:
        """Quick units that report seldom are hardly ever free to be switched. Where a schedule is
        missed for that, move the set-points that have gone least far, at a pace that makes it up
        in a few minutes."""
        devices, freedom = situation.devices, situation.freedom
        is_schedule = situation.tolerance_kw > 0 and situation.outlook.is_certain
        if not is_schedule or freedom.can_nudge is None or freedom.shift_c is None:
            return None
        way = 1 if error_kw < 0 else -1
        missed_kw = abs(error_kw) + way * float(devices.more_kw @ more - devices.less_kw @ less)
        rows = np.flatnonzero(freedom.can_nudge[int(way < 0)] & ~(more | less))
        rows = rows[np.argsort(way * freedom.shift_c[rows] + _WEAR_C * freedom.wear[rows])]
        each_kw = _NUDGE_SHARE * float(devices.power_kw.mean())
        count = max(missed_kw, 0.0) / each_kw * min(self._period_s / _NUDGE_WITHIN_S, 1.0)
        steps = np.zeros(more.size, dtype=int)
        steps[rows[: int(count + self._random.random())]] = way
        return steps


def _pick(situation: Situation, error_kw: float) -> tuple[Bools, Bools]:
    """The devices that are to draw more, and less."""
    power_kw, sd_kw = situation.devices.power_kw, situation.devices.power_sd_kw
    more, less = np.zeros((2, power_kw.size), dtype=bool)
    if error_kw:
        small_kw = float(np.partition(power_kw, power_kw.size // 5)[power_kw.size // 5])
        # Doubt that all share is no reason to prefer one, or to wait.
        doubt_kw = sd_kw - sd_kw.min()
        stacks = (
            _stack(situation, down, small_kw, doubt_kw) for down in (error_kw < 0, error_kw > 0)
        )
        toward, against = (more, less) if error_kw > 0 else (less, more)
        added, dropped = select(abs(error_kw), *stacks)
        against[dropped] = toward[added] = True
        against[added] = False
    return more, less


def _stack(situation: Situation, down: bool, small_kw: float, doubt_kw: Floats) -> Stack:
    devices, freedom = situation.devices, situation.freedom
    able = freedom.can_switch & (freedom.running == down)
    rows = np.flatnonzero(able if down or freedom.can_raise is None else able | freedom.can_raise)
    toward_c = devices.fine_c[rows] * (-1 if down else 1)
    distance_c = np.where(devices.modulates[rows], _INVERTER_C - toward_c, -devices.past_c[rows])
    distance_c += _WEAR_C * freedom.wear[rows] - _HELD_C * freedom.held[rows]
    distance_c -= _PACE_C * np.log((devices.fall_c_per_s if down else devices.rise_c_per_s)[rows])
    behind_c = distance_c - distance_c.min(initial=np.inf)
    cost_kw = small_kw * (_SWITCH_COST + _COST_PER_C * behind_c) + _DOUBT_COST * doubt_kw[rows]
    order = np.argsort(cost_kw, kind="stable")
    rows, change_kw = rows[order], devices.less_kw if down else devices.more_kw
    return Stack(rows, change_kw[rows] + doubt_kw[rows], cost_kw[order])


def _holds(situation: Situation, switch: Bools, reserve_kw: float) -> Bools:
    """When few units could be stopped, keep idle ones from starting, and the reverse.

    A hold lasts until the guard ends it or the stack picks the device, which then costs one write.
    """
    devices, freedom = situation.devices, situation.freedom
    running, spare = freedom.running, freedom.can_switch & ~switch
    up_kw = float(devices.power_kw @ (spare & ~running))
    down_kw = float(devices.power_kw @ (spare & running))
    imminent = ~devices.modulates & (devices.past_c > -_IMMINENT_C - devices.spread_c)
    needed_kw = np.maximum(reserve_kw, _RESERVE_UNITS * devices.power_kw)
    short = (running & (up_kw < needed_kw)) | (~running & (down_kw < needed_kw))
    return imminent & freedom.can_hold & short & ~switch
