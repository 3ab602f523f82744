"""One-step regulation: Soudjani and Abate (2015), section IV-A.

Of the set-point offsets from -l to l bins, take the one whose predicted power at the next step is
nearest the target. It uses the filter's distribution only, and so only the meter.
"""

import numpy as np

from planner.strategy import Offset, Situation


class OneStep:
    """Chooses anew each time the filter has stepped."""

    def __init__(self) -> None:
        self._offset_c = 0.0
        self._decided_s: float | None = None

    def decide(self, situation: Situation) -> Offset:
        population = situation.population
        if population is not None and population.time_s != self._decided_s:
            grid = population.chain.grid
            offsets = np.arange(-grid.band_bins, grid.band_bins + 1)
            shares = np.array(
                [population.distribution[grid.runs_next(k)].sum() for k in offsets.tolist()]
            )
            misses_kw = np.abs(shares * population.full_kw - situation.target_kw)
            # Among offsets that predict the same power, the smallest disturbs least.
            best = offsets[np.argmin(misses_kw + 1e-6 * population.full_kw * np.abs(offsets))]
            self._offset_c, self._decided_s = float(best * grid.width_c), population.time_s
        return Offset(self._offset_c)
