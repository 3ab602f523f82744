"""One-step regulation: Soudjani and Abate (2015), section IV-A.

Of the set-point offsets from -l to l bins, take the one whose predicted power at the next step is
nearest the target. It needs only the filter's distribution, and so only a meter.
"""

import numpy as np

from planner.strategy import Offset, Settings, Situation


class OneStep:
    """Chooses anew each time the filter has stepped."""

    def __init__(self, settings: Settings | None = None) -> None:
        self._offset_c = 0.0
        self._decided_s: float | None = None

    def decide(self, situation: Situation) -> Offset:
        population = situation.population
        if self._decided_s is None:
            self._offset_c = situation.offset_c
        if population is not None and population.time_s != self._decided_s:
            grid = population.grid
            offsets = np.arange(-grid.band_bins, grid.band_bins + 1)
            powers_kw = [population.power_kw(grid.runs_next(k)) for k in offsets.tolist()]
            misses_kw = np.abs(np.array(powers_kw) - situation.target_kw)
            # Among offsets that predict the same power, the smallest disturbs least.
            best = offsets[np.argmin(misses_kw + 1e-6 * population.full_kw * np.abs(offsets))]
            self._offset_c, self._decided_s = float(best * grid.width_c), population.time_s
        return Offset(self._offset_c)
