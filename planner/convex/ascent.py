"""One stage of the dual's ascent, compiled whole: scipy's L-BFGS spends longer between two
evaluations than an evaluation takes. Arrays are those of `recursion`, with an axis of clusters."""

import numpy as np

from device_drivers.types import Floats, Ints
from planner.convex.recursion import backward, compiled, forward

_FLEET = "f4[:,:,:,::1], i8[:,::1], f4[:,:,::1], f4[:,::1], f4[::1], f4[:,:,::1], f4[:,:,::1]"
_LEAST_ITERATIONS, _MOST_ITERATIONS = 3, 200
_PRECISION = 0.2
"""A stage ends when its own error is this share of the gap."""


@compiled("f4(f4[::1], f4[::1])")
def _dot(first: Floats, second: Floats) -> np.float32:
    product = np.float32(0)
    for k in range(first.size):
        product += first[k] * second[k]
    return product


@compiled("void(f4[::1], f4, f4[::1])")
def _add(to: Floats, factor: float, more: Floats) -> None:
    for k in range(to.size):
        to[k] += factor * more[k]


@compiled(f"f8({_FLEET}, f4[::1], f8)")
def dual_value(
    tables: Floats,
    timing: Ints,
    starts: Floats,
    line: Floats,
    wanted: Floats,
    prior: Floats,
    switch: Floats,
    prices: Floats,
    stiffness: float,
) -> float:
    """With no stiffness, it is a lower bound on the cost of any policy."""
    value = -_dot(prices, prices) / 4
    for c in range(len(tables)):
        cluster = tables[c], timing[c], starts[c], line
        value += backward(*cluster, prices, wanted, stiffness, prior[c], switch[c])
    return float(value)


@compiled("f4[::1](f4[::1], f4[:,:,::1], f4[::1], i8)")
def _direction(slope: Floats, pairs: Floats, curvatures: Floats, count: int) -> Floats:
    """From a ring of moves, each with the fall of the slope that it caused."""
    memory = len(pairs)
    move, weights = slope.copy(), np.empty(min(count, memory), np.float32)
    for back in range(weights.size):
        at = (count - 1 - back) % memory
        weights[back] = _dot(pairs[at, 0], move) / curvatures[at]
        _add(move, -weights[back], pairs[at, 1])
    at = (count - 1) % memory
    move *= np.float32(curvatures[at] / _dot(pairs[at, 1], pairs[at, 1]) if count else 0.05)
    for back in range(weights.size - 1, -1, -1):
        at = (count - 1 - back) % memory
        _add(move, weights[back] - _dot(pairs[at, 1], move) / curvatures[at], pairs[at, 0])
    return move


@compiled(f"i8({_FLEET}, f4[::1], f8, f4[::1], f4[:,:,::1], f4[::1], i8, f8, f8)")
def ascend(
    tables: Floats,
    timing: Ints,
    starts: Floats,
    line: Floats,
    wanted: Floats,
    prior: Floats,
    switch: Floats,
    prices: Floats,
    stiffness: float,
    error: Floats,
    pairs: Floats,
    curvatures: Floats,
    count: int,
    cost: float,
    bound: float,
) -> int:
    """Moves `prices`, and leaves their policy in `switch` and its y - r in `error`. The pairs carry
    over from stage to stage, and their new `count` is returned."""
    move, slope, value, taken = np.zeros_like(prices), np.zeros_like(prices), -np.inf, 0
    for _ in range(_MOST_ITERATIONS):
        trial = prices + move
        after = dual_value(tables, timing, starts, line, wanted, prior, switch, trial, stiffness)
        np.negative(wanted, error)
        for c in range(len(tables)):
            forward(tables[c], timing[c], starts[c], line, switch[c], error)
        beyond = error - trial * np.float32(0.5)
        rise, left = _dot(slope, move), _dot(beyond, move)
        if taken and left < 0 and after < value + 1e-4 * rise:
            move *= np.float32(min(max(rise / (2 * (value + rise - after)), 0.05), 0.5))
            continue
        if rise - left > 1e-25:
            at, count = count % len(pairs), count + 1
            curvatures[at] = rise - left
            for k in range(move.size):
                pairs[at, 0, k], pairs[at, 1, k] = move[k], slope[k] - beyond[k]
        _add(prices, np.float32(1), move)
        value, slope, taken, cost = after, beyond, taken + 1, min(cost, _dot(error, error))
        if taken > _LEAST_ITERATIONS and _dot(slope, slope) < _PRECISION * (cost - bound):
            break
        move = _direction(slope, pairs, curvatures, count)
    return count
