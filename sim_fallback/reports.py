"""When each device reports: on a change, at its interval, or only when it is polled."""

import numpy as np

from device_drivers.types import Bools, Floats, Ints
from sim_fallback.options import PlantOptions


class Reports:
    """`poll_s` is NaN for a device that is not polled."""

    def __init__(self, rng: np.random.Generator, poll_s: Floats, options: PlantOptions) -> None:
        self.polled, self._on_change = ~np.isnan(poll_s), options.report_on_change
        self._every_s = np.where(self.polled, poll_s, options.report_every_s)
        self._phase_s = rng.uniform(0.0, self._every_s)
        self._due_s = np.full(poll_s.size, -np.inf)
        self._reported = np.full((4, poll_s.size), np.nan)

    def hasten(self, rows: Ints | int, now_s: float) -> None:
        self._due_s[rows] = now_s

    def due(self, state: Floats, news: set[int], online: Bools, now_s: float) -> Ints:
        """`state` has a column for each device. `news` are rows with any other change."""
        due = self._due_s <= now_s
        if self._on_change:
            changed = (state != self._reported).any(axis=0)
            changed[list(news)] = True
            due |= changed & ~self.polled
        rows = np.flatnonzero(due & online)
        first = np.isinf(self._due_s[rows])
        self._due_s[rows] = now_s + np.where(first, self._phase_s[rows], self._every_s[rows])
        self._reported[:, rows] = state[:, rows]
        return rows
