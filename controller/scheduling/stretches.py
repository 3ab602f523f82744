"""Spans of the forecast as the event planner takes them, with what each home has agreed to."""

import numpy as np

from controller.scheduling.forecast import FleetForecast
from controller.scheduling.reach import RoomReach
from device_drivers.types import Floats
from estimator.forecast import Course
from planner.events import Stretch, least_recovery_share

_STEP_S, _FEWEST_STEPS, _MOST_STEPS = 900.0, 3, 24
_WATCHED_S = 1800.0
"""A rebound is the mean of this long, from when the homes are let go."""


def stretch_of(
    view: FleetForecast, start_s: float, end_s: float, alone_c: Floats
) -> tuple[Stretch, Course, RoomReach]:
    """The forecast from `start_s` to `end_s`, in steps of about 15 minutes. Also returns the course
    that the rooms `alone_c` take if left alone, and how far they could be moved."""
    houses, step_c = view.houses, view.thermostats.step_c
    steps = min(max(round((end_s - start_s) / _STEP_S), _FEWEST_STEPS), _MOST_STEPS)
    step_s = (end_s - start_s) / steps
    middles_s = start_s + step_s * (np.arange(steps) + 0.5)
    outdoor_c, setpoint_c = view.conditions(middles_s)
    alone = houses.course(alone_c, start_s, step_s, outdoor_c, setpoint_c)
    duty, hours = alone.need.mean(axis=1).clip(0, 1), (end_s - start_s) / 3600
    reach = RoomReach(houses, view.roster.limits, view.thermostats, duty, hours)
    shed_c, precool_c = np.zeros((2, *setpoint_c.shape))
    for k, middle_s in enumerate(middles_s.tolist()):
        agreed_c = view.agreement.reach_c(setpoint_c[:, k], step_c, view.most_c)
        awake = view.usable & (view.agreement.quiet_in_s(middle_s) > 0)
        shed_c[:, k], precool_c[:, k] = (reach.within(limit_c) * awake for limit_c in agreed_c)
    precool_c[houses.plates.relay] = 0.0
    alone_kw = alone.each_kw.sum(axis=0)
    ceilings = view.ceilings(middles_s - step_s / 2, step_s)
    stretch = Stretch(start_s, step_s, outdoor_c, alone_kw, setpoint_c, shed_c, precool_c, ceilings)
    return stretch, alone, reach


def recovery_share(
    view: FleetForecast, rooms_c: Floats, alone_c: Floats, start_s: float, closes_s: float
) -> float:
    """How far above its baseline the fleet must draw from `start_s`, as a share, so that no higher
    peak follows when the homes are put back. They are put back by `closes_s`, or by the time most
    of them have quiet hours."""
    quiet_s = start_s + float(np.median(view.agreement.quiet_in_s(start_s)))
    put_back_s = float(np.median(view.agreement.put_back_s(view.thermostats.silence_s)))
    held_s = max(min(closes_s, quiet_s) - put_back_s - start_s, 0.0)
    stretch, *_ = stretch_of(view, start_s, start_s + held_s + _WATCHED_S, alone_c)
    return least_recovery_share(view.houses, rooms_c, stretch, round(held_s / stretch.step_s))
