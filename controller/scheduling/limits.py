"""The groups' limits over time."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from controller.fleet.groups import Groups
from db.grid_limits import GridLimit
from device_drivers.types import Floats


@dataclass(frozen=True)
class Limits:
    """The config's limits, and those that the grid has set `for_a_while`."""

    groups: Groups
    for_a_while: tuple[GridLimit, ...] = ()

    def lowest_kw(self, start_s: float, end_s: float) -> Floats:
        """Of each group between these UTC times; infinite where it has none."""
        limit_kw = self.groups.limit_kw.copy()
        if self.for_a_while:
            places, starts_ms, ends_ms, limits_kw = self._columns
            applies = (starts_ms < 1000 * end_s) & (ends_ms > 1000 * start_s)
            np.minimum.at(limit_kw, places[applies].astype(int), limits_kw[applies])
        return limit_kw

    def by_step_kw(self, starts_s: Iterable[float], step_s: float) -> Floats:
        """With a row for each group, and a column for each step."""
        return np.column_stack([self.lowest_kw(start_s, start_s + step_s) for start_s in starts_s])

    @cached_property
    def _columns(self) -> Floats:
        places = self.groups.places
        rows = [
            (places[limit.group_name], limit.start_ms, limit.end_ms, limit.limit_kw)
            for limit in self.for_a_while
            if limit.group_name in places
        ]
        return np.array(rows, dtype=float).reshape(-1, 4).T
