"""Hold each group of homes under a ceiling in the forecast, as the limiter would.

A step offers each home several levels, one for each of a rising list of offsets. A group that
would pass its ceiling takes the least offset that keeps it, so none of its homes works harder than
at that offset.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from device_drivers.types import Floats, Ints


class Capped(NamedTuple):
    """The highest level of each home, and what each group is still over by at the last offset."""

    level: Floats
    over_kw: Floats


@dataclass(frozen=True)
class Ceilings:
    """`members` has a row for each group, which is 1 for its homes, and `chain` a column for each
    home with the groups that it is in. `kw` is what each group's units may draw in each step."""

    members: csr_array
    chain: Ints
    kw: Floats

    def cap(self, levels: Floats, each_kw: Floats, step: int) -> Capped:
        """`levels` and `each_kw` have a row for each offset, and a column for each home."""
        over_kw = (self.members @ each_kw.T).T - self.kw[:, step]
        over_kw = np.maximum(over_kw, -1e9)
        groups, last = np.arange(over_kw.shape[1]), len(levels) - 1
        enough = (over_kw > 0).sum(axis=0).clip(1, last)
        before_kw, after_kw = over_kw[enough - 1, groups], over_kw[enough, groups]
        part = (before_kw / np.maximum(before_kw - after_kw, 1e-9)).clip(0, 1)
        place = (enough - 1 + part)[self.chain].max(axis=0)
        row, homes = np.minimum(place.astype(int), last - 1), np.arange(place.size)
        level = levels[row, homes] + (place - row) * (levels[row + 1, homes] - levels[row, homes])
        return Capped(level, over_kw[last].clip(min=0.0))
