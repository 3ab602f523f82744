"""Choose the last few switches by size, so that a small fleet meets its target closely."""

import functools
from dataclasses import dataclass

import numpy as np

from device_drivers.types import Floats, Ints

_CONSIDERED = 6


@dataclass(frozen=True)
class Stack:
    """Devices that could switch one way, the most willing first. `cost_kw` is how much less error
    a switch must bring to be worth its writes and its shortened cycle."""

    rows: Ints
    power_kw: Floats
    cost_kw: Floats


def select(error_kw: float, toward: Stack, against: Stack) -> tuple[Ints, Ints]:
    """The rows to switch in each stack, for an error above zero that those of `toward` reduce.

    The bulk is taken in order. For the rest every subset of the next few in both stacks is tried,
    which may swap a large unit for small ones.
    """
    bulk = max(int(np.searchsorted(toward.power_kw.cumsum(), error_kw)) - 2, 0)
    left_kw = error_kw - float(toward.power_kw[:bulk].sum())
    near, far = slice(bulk, bulk + _CONSIDERED), slice(_CONSIDERED)
    adds, drops = _subsets(toward.rows[near].size), _subsets(against.rows[far].size)
    miss_kw = (left_kw - adds @ toward.power_kw[near])[:, None] + drops @ against.power_kw[far]
    cost_kw = (
        np.abs(miss_kw) + (adds @ toward.cost_kw[near])[:, None] + drops @ against.cost_kw[far]
    )
    add, drop = np.unravel_index(cost_kw.argmin(), cost_kw.shape)
    added = np.concatenate([toward.rows[:bulk], toward.rows[near][adds[add] > 0]])
    return added, against.rows[far][drops[drop] > 0]


@functools.cache
def _subsets(size: int) -> Floats:
    return ((np.arange(2**size)[:, None] >> np.arange(size)) & 1).astype(float)
