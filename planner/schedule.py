"""A schedule over the sufficient battery, in cvxpy: least cost, a peak limit, and shed events.

Peaks, events and rebound limits are soft, with steep penalties, so there is always a schedule and
it says by how much it falls short.
"""

from dataclasses import dataclass

import numpy as np

from device_drivers.types import Floats
from estimator.flexibility import Batteries

_SHORTFALL_WEIGHT = 1000.0
_SMOOTHING = 0.02


@dataclass(frozen=True)
class Request:
    """Arrays have one entry for each step; NaN asks for nothing.

    `shed_kw` is wanted below the baseline, and `most_extra_kw` bounds the power above it. Where
    `free` is false the fleet should stay at its baseline.
    """

    baseline_kw: Floats
    price: Floats
    peak_kw: Floats
    shed_kw: Floats
    most_extra_kw: Floats
    free: np.ndarray


@dataclass(frozen=True)
class Schedule:
    """`change_kw` is on top of the baseline. `shortfall_kw` is by how much a request is missed."""

    change_kw: Floats
    energy_kwh: Floats
    shortfall_kw: Floats


def best_schedule(battery: Batteries, request: Request) -> Schedule:
    """With prices, the fleet ends no emptier than its baseline, so no saving is merely borrowed."""
    import cvxpy as cp  # It takes most of a second, and most runs have no schedule.

    scale_kw = max(float((battery.high_kw - battery.low_kw).max()), 1e-6)
    steps = request.baseline_kw.size
    change, energy = cp.Variable(steps), cp.Variable(steps)
    before = cp.hstack([battery.start_kwh / scale_kw, energy[:-1]])
    constraints = [
        energy == float(battery.keep[0]) * before + float(battery.hours[0]) * change,
        change >= battery.low_kw[0] / scale_kw,
        change <= battery.high_kw[0] / scale_kw,
        energy >= battery.low_kwh[0] / scale_kw - 1e-7,
        energy <= battery.high_kwh[0] / scale_kw + 1e-7,
    ]
    ceilings = [request.peak_kw - request.baseline_kw, -request.shed_kw, request.most_extra_kw]
    ceiling_kw = np.fmin.reduce(ceilings)
    bounded = np.flatnonzero(~np.isnan(ceiling_kw))
    cost = _SMOOTHING * cp.sum_squares(change) + _SMOOTHING * cp.sum_squares(cp.diff(change))
    cost += 100 * cp.sum_squares(cp.multiply(~request.free * 1.0, change))
    cost += cp.sum_squares(cp.multiply(~request.free * 1.0, cp.neg(energy)))  # Recover in time.
    if bounded.size:
        excess = cp.pos(change[bounded] - ceiling_kw[bounded] / scale_kw)
        cost += _SHORTFALL_WEIGHT * (cp.sum(excess) + 10 * cp.sum_squares(excess))
    known = ~np.isnan(request.price)
    if known.any():
        price = np.where(known, request.price, request.price[known].mean())
        cost += price / max(float(np.abs(price).mean()), 1e-9) @ change / 10
        cost += _SHORTFALL_WEIGHT / 10 * cp.pos(-energy[-1])
    programme = cp.Problem(cp.Minimize(cost), constraints)
    programme.solve(solver=cp.CLARABEL)
    if programme.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise ArithmeticError(f"the scheduler ended with status {programme.status}")
    change_kw = scale_kw * change.value
    shortfall_kw = np.nan_to_num(change_kw - ceiling_kw).clip(min=0.0)
    return Schedule(
        change_kw,
        scale_kw * energy.value,
        np.where(shortfall_kw > 1e-3 * scale_kw, shortfall_kw, 0.0),
    )
