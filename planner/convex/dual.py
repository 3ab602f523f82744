"""The fast solver: dualise the outputs, which alone couple the states.

For prices λ the inner problem is a backward recursion over the chain. Smoothed by ε times the
Kullback-Leibler divergence from a low switching probability, each choice is a soft minimum, which
also discourages wear. The dual is V₀(λ)·ν₀ - λ·r - |λ|²/4, with gradient y - r - λ/2; L-BFGS
maximises it while ε falls. Every iterate is a valid policy, so it can stop at any time, and the
unsmoothed recursion certifies the gap.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from device_drivers.types import Floats
from planner.convex.problem import Plan, Problem
from planner.convex.recursion import backward, forward, quasi_newton

_FIRST_SMOOTHING = 0.03
_WARM_SMOOTHING = 0.05
"""As a share of the prices' size: they are twice the errors, and so tell how much is harmless."""
_LEAST_SMOOTHING = 2e-5
_SMOOTHING_RATIO = 3.0
_ITERATIONS = 100
_STAGE_PRECISION = 1.0
_CHECK_EVERY = 10
_MEMORY = 20
_ERROR_FLOOR = 1e-3
"""A gap that amounts to less than this share of full power in every step is none."""


class Dual:
    """Evaluates the dual, and keeps the best policy and the best lower bound met on the way."""

    def __init__(self, problem: Problem) -> None:
        self.cost, self.bound = np.inf, 0.0
        self._wanted = problem.wanted
        self._rules: list[Any] = [model.rules for model in problem.models]
        self._chains: list[Any] = []
        for model, start in zip(problem.models, problem.starts, strict=True):
            steps = len(model.up)
            flows = np.zeros((steps, 2, start.size + 2), dtype=np.float32)
            for way, shares in enumerate((model.up, model.down)):
                flows[:, way, 1:-1] = shares.repeat(model.shape[1], axis=1).reshape(steps, -1)
            kept, flipped = model.successors()
            choices = (1 + np.stack([kept[:, 0], flipped])).astype(np.uint32)
            kept = np.pad(1 + kept.ravel(), 1).astype(np.uint32)
            self._chains.append((flows, model.substeps, kept, choices, np.pad(start.ravel(), 1)))
        self._trial, self.switch = np.zeros((2, len(self._chains), *problem.models[0].up.shape))
        self.share = np.zeros(problem.wanted.size)

    def value(self, prices: Floats, smoothing: float) -> float:
        parts = zip(self._chains, self._rules, self._trial, strict=True)
        total = sum(backward(*chain, rules, prices, smoothing, own) for chain, rules, own in parts)
        return float(total - prices @ (self._wanted + prices / 4))

    def negated(self, prices: Floats, smoothing: float) -> tuple[float, Floats]:
        """With its gradient."""
        value, share = self.value(prices, smoothing), np.zeros(prices.size)
        for chain, switch in zip(self._chains, self._trial, strict=True):
            forward(*chain, switch, share)
        error = share - self._wanted
        if (cost := float(error @ error)) < self.cost:
            self.cost, self.share, self.switch, self._trial = cost, share, self._trial, self.switch
        return -value, prices / 2 - error

    def is_within(self, prices: Floats, tolerance: float) -> bool:
        self.bound = max(self.bound, self.value(prices, 0.0))
        return self.cost - self.bound <= tolerance * self.bound + _ERROR_FLOOR**2 * prices.size


def solve_dual(
    problem: Problem,
    warm: Floats | None = None,
    out_of_time: Callable[[], bool] = lambda: False,
    tolerance: float = 0.0045,
) -> Plan:
    """Stops when the certified gap is within `tolerance` of the optimum, or when out of time."""
    dual = Dual(problem)
    starts = [(np.zeros(problem.wanted.size), _FIRST_SMOOTHING)]
    if warm is not None:  # If the problem has changed too much for this, start afresh after it.
        smoothing = max(_WARM_SMOOTHING * float(np.sqrt(np.mean(warm**2))), _LEAST_SMOOTHING)
        starts.insert(0, (np.array(warm, dtype=float), smoothing))

    def done(trial: Floats) -> bool:
        return dual.is_within(trial, tolerance) or out_of_time()

    for prices, smoothing in starts:
        prices = _ascend(dual, prices, smoothing, done)
        while not (stop := done(prices)) and smoothing > _LEAST_SMOOTHING:
            smoothing = max(smoothing / _SMOOTHING_RATIO, _LEAST_SMOOTHING)
            prices = _ascend(dual, prices, smoothing, done)
        if stop:
            break
    finished = dual.is_within(prices, tolerance) or not out_of_time()
    return Plan(
        dual.switch, dual.share, dual.cost, max(dual.cost - dual.bound, 0.0), prices, finished
    )


def _ascend(dual: Dual, prices: Floats, smoothing: float, done: Callable[[Floats], bool]) -> Floats:
    """L-BFGS with backtracking. The dual is strongly concave, so every step shows curvature."""
    moves, changes = np.empty((2, _MEMORY, prices.size))
    value, gradient = dual.negated(prices, smoothing)
    for count in range(_ITERATIONS):
        move = quasi_newton(gradient, moves, changes, count)
        # Solving one stage much more finely than its own smoothing error would be wasted.
        if gradient @ gradient < _STAGE_PRECISION * smoothing * np.sqrt(dual.cost):
            break
        for _ in range(12):
            after, slope = dual.negated(prices + move, smoothing)
            if after <= value + 1e-4 * (gradient @ move):
                break
            move *= 0.3
        if not move @ (slope - gradient) > 1e-30:
            break
        moves[count % _MEMORY], changes[count % _MEMORY] = move, slope - gradient
        prices, value, gradient = prices + move, after, slope
        if count % _CHECK_EVERY == _CHECK_EVERY - 1 and done(prices):
            break
    return prices
