"""Warn ahead of time of a limit that comfort will not let a group keep."""

from datetime import tzinfo

import numpy as np

from controller.inputs.times.stamps import local_time
from controller.scheduling.forecast import FleetForecast
from controller.scheduling.stretches import stretch_of
from planner.events import overloads_kw

_AHEAD_S = 6 * 3600.0
_TOLERATED = 0.02


def foreseen_overloads(view: FleetForecast, now_s: float, zone: tzinfo) -> dict[str, str]:
    """In words, by the name of each group that will pass its limit in the next six hours."""
    if np.isinf(view.limits.lowest_kw(now_s, now_s + _AHEAD_S)).all():
        return {}
    stretch, *_ = stretch_of(view, now_s, now_s + _AHEAD_S, view.houses.alone_c)
    starts_s, names = stretch.middles_s - stretch.step_s / 2, [*view.roster.groups.names, "site"]
    over_kw = overloads_kw(view.houses, view.houses.rooms_c, stretch)
    limits_kw = view.limits.by_step_kw(starts_s.tolist(), stretch.step_s)
    is_over, found = over_kw > _TOLERATED * limits_kw, {}
    for place in np.flatnonzero(is_over.any(axis=1)).tolist():
        first, worst = is_over[place].argmax(), over_kw[place].argmax()
        found[names[place]] = (
            f"from {local_time(starts_s[first], zone)}, its limit of "
            f"{limits_kw[place, worst]:g} kW may be passed by {over_kw[place, worst]:.1f} kW. Its "
            "homes cannot shed more within what residents agreed to (see comfort_band, "
            "max_offset, quiet_hours)"
        )
    return found
