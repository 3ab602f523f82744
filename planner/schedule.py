"""A schedule over the sufficient battery, in cvxpy: least cost, a peak limit, and shed events.

Peaks, events and rebound limits are soft, with steep penalties, so there is always a schedule and
it says by how much it falls short.
"""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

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


@functools.lru_cache(maxsize=200)
def _matrices(steps: int) -> tuple[Any, ...]:
    """Those that pick the change, the energy and the energy a step before; the rows of all limits;
    and the cost of a change that is not smooth."""
    change, energy, excess, debt = (
        sparse.eye(steps, 4 * steps, k * steps, format="csr") for k in range(4)
    )
    limited = [change, -change, energy, -energy, change - excess, -energy - debt, -excess, -debt]
    moves = change[1:] - change[:-1]
    before = sparse.eye(steps, k=-1) @ energy
    return change, energy, before, sparse.vstack(limited, "csc"), _SMOOTHING * moves.T @ moves


def best_schedule(battery: Batteries, request: Request) -> Schedule:
    """With prices, the fleet ends no emptier than its baseline, so no saving is merely borrowed."""
    import cvxpy as cp  # It takes most of a second, and most runs have no schedule.

    scale_kw = max(float((battery.high_kw - battery.low_kw).max()), 1e-6)
    steps, held = request.baseline_kw.size, ~request.free * 1.0
    ceilings = [request.peak_kw - request.baseline_kw, -request.shed_kw, request.most_extra_kw]
    ceiling_kw = np.fmin.reduce(ceilings)
    has_price = not np.isnan(request.price).all()
    price = np.nan_to_num(request.price, nan=float(np.nanmean(request.price)) if has_price else 0.0)
    # One variable and a few matrices, as cvxpy takes longer over each expression than the solver.
    # Its parts: the change, the energy, the excess over the ceiling, and the energy below zero.
    parts, (change, energy, before, rows, smoothing) = cp.Variable(4 * steps), _matrices(steps)
    stored = energy - battery.keep[0] * before - battery.hours[0] * change
    start = np.eye(1, steps)[0] * battery.keep[0] * battery.start_kwh[0] / scale_kw
    most = [
        *(battery.high_kw[0], -battery.low_kw[0]),
        *(battery.high_kwh[0] + 1e-7 * scale_kw, -battery.low_kwh[0] + 1e-7 * scale_kw),
        np.fmin(ceiling_kw, battery.high_kw[0] + scale_kw).clip(min=battery.low_kw[0]),
        np.zeros(3 * steps),
    ]
    # Where it is not free, the fleet stays at its baseline, and has recovered.
    squares = np.concatenate(
        [_SMOOTHING + 100 * held, 0 * held, 0 * held + 10 * _SHORTFALL_WEIGHT, held]
    )
    curvature = sparse.diags(squares) + smoothing
    slope = np.zeros((4, steps))
    slope[0], slope[2] = price / max(float(np.abs(price).mean()), 1e-9) / 10, _SHORTFALL_WEIGHT
    slope[3, -1] = _SHORTFALL_WEIGHT / 10 if has_price else 0.0
    cost = cp.quad_form(parts, curvature.tocsc(), assume_PSD=True) + slope.ravel() @ parts
    programme = cp.Problem(
        cp.Minimize(cost),
        [stored @ parts == start, rows @ parts <= np.concatenate(most) / scale_kw],
    )
    programme.solve(solver=cp.CLARABEL)
    if programme.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise ArithmeticError(f"the scheduler ended with status {programme.status}")
    change_kw, energy_kwh = scale_kw * np.reshape(parts.value, (4, steps))[:2]
    shortfall_kw = np.nan_to_num(change_kw - ceiling_kw).clip(min=0.0)
    return Schedule(
        change_kw,
        energy_kwh,
        np.where(shortfall_kw > 1e-3 * scale_kw, shortfall_kw, 0.0),
    )
