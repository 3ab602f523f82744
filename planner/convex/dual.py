"""The fast solver: dualise the outputs, which alone couple the states.

For prices λ the inner problem is a backward recursion over the chain. A cost for each chance's
squared distance from a prior policy makes it smooth. The dual is then V₀(λ)·ν₀ - λ·r - |λ|²/4, with
gradient y - r - λ/2, and L-BFGS climbs it. Each stage's policy is the next one's prior, so the
smoothing leaves no bias; the first is the thermostats' own, which spares the compressors. Every
iterate is a valid policy, so it can stop at any time, and the plain recursion certifies the gap.
"""

from collections.abc import Callable

import numpy as np

from device_drivers.types import Floats
from estimator.markov.finite_volume import STAY, SWITCH
from planner.convex.ascent import ascend, dual_value
from planner.convex.lanes import LANE, STATE, WIDTH
from planner.convex.problem import Plan, Problem

_FIRST_STIFFNESS, _RATIO = 0.7, 1.35
_WARM_STIFFNESS, _LEAST_STIFFNESS = 1.0, 0.15
"""As shares of the prices' size: they are twice the errors, and so tell how much is harmless."""
_MEMORY, _MOST_STAGES = 12, 300
ERROR_FLOOR = 1e-4
"""Where the wish can be met, the optimum is zero and no gap is a share of it. One that amounts to
less than this share of full power in every step is then none."""


def _packed(problem: Problem) -> tuple[np.ndarray, ...]:
    """The tables, timing, starts and delay line of `recursion`."""
    clusters, steps, last = len(problem.models), problem.wanted.size, max(problem.models[0].locks)
    tables = np.empty((clusters, steps, 4, WIDTH), np.float32)
    starts = np.zeros((clusters, last + 1, WIDTH), np.float32)
    for table, rows, model, start in zip(
        tables, starts, problem.models, problem.starts, strict=True
    ):
        parts = (model.up, model.down, model.rules == SWITCH, model.rules != STAY)
        for place, part in enumerate(parts):
            table[:, place] = part.reshape(steps, WIDTH)
        left = np.maximum(np.array(model.locks)[:, None] - np.arange(last + 1) + 1, 1)
        left[:, 0] = 0
        np.add.at(rows, (left[:, :, None], LANE[:, None]), start)
    timing = np.array([(model.substeps, *model.locks) for model in problem.models], np.int64)
    return tables.take(STATE, axis=3), timing, starts, np.zeros((last + 2, WIDTH), np.float32)


def solve_dual(
    problem: Problem,
    warm: Floats | None = None,
    out_of_time: Callable[[], bool] = lambda: False,
    tolerance: float = 0.0049,
) -> Plan:
    """Stops when the certified gap is within `tolerance` of the optimum, or when out of time."""
    steps = problem.wanted.size
    fleet = (*_packed(problem), problem.wanted.astype(np.float32))
    prior, switch = fleet[0][:, :, 2].copy(), fleet[0][:, :, 2].copy()
    prices, error = np.zeros((2, steps), np.float32)
    memory = np.empty((_MEMORY, 2, steps), np.float32), np.empty(_MEMORY, np.float32)
    stiffness, count, cost, bound = _FIRST_STIFFNESS, 0, 1e30, 0.0
    if warm is not None:
        prices[:] = warm
        stiffness = _WARM_STIFFNESS * max(float(np.sqrt(np.mean(warm**2))), 0.05)
    for _ in range(_MOST_STAGES):
        count = ascend(*fleet, prior, switch, prices, stiffness, error, *memory, count, cost, bound)
        if (new_cost := float(error @ error)) < cost:
            cost, best, share = new_cost, switch.copy(), problem.wanted + error
        prior, switch = switch, prior
        bound = max(bound, dual_value(*fleet, prior, switch, prices, 0.0))
        finished = cost - bound <= max(tolerance * bound, ERROR_FLOOR**2 * steps)
        if finished or out_of_time():
            break
        stiffness = max(stiffness / _RATIO, _LEAST_STIFFNESS * 2 * (cost / steps) ** 0.5)
    gap = max(cost - bound, 0.0)
    return Plan(best[..., LANE].astype(float), share, cost, gap, prices.astype(float), finished)
