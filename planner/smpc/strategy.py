"""Stochastic model predictive control: Soudjani and Abate (2015), section IV-B and Example 1."""

import numpy as np

from estimator.meter.population import Population
from planner.smpc.costs import Objective
from planner.smpc.search import best_offsets
from planner.strategy import Offset, Settings, Situation

_WRITE_ERROR = 0.004
"""A write to every device costs as much as missing the target by this share of the full power."""
_TERMINAL_ERROR = 0.01
"""So does ending with every room at a switching point."""


class Smpc:
    """Moves of one bin are enumerated five steps ahead, as in the paper; longer ones, three. The
    search goes on from there only for a schedule, as a signal's future is a guess.

    Thermostats whose steps are coarser than the grid are switched at the offset's points, which
    costs writes for as long as the offset lasts. Finer ones cost a write for each move.
    """

    def __init__(self, settings: Settings) -> None:
        sizes = sorted({1, max(settings.max_move_bins // 2, 1), settings.max_move_bins})
        self.moves = (0, *(sign * size for size in sizes for sign in (-1, 1)))
        self.exact_steps, self._steps = 5 if len(sizes) == 1 else 3, settings.smpc_steps
        self._offset = 0
        self._decided_s: float | None = None

    def decide(self, situation: Situation) -> Offset:
        population = situation.population
        if population is None:
            return Offset(0.0)
        if self._decided_s is None:
            self._offset = round(situation.offset_c / population.grid.width_c)
        if population.time_s != self._decided_s:
            self._decided_s, exact = population.time_s, self.exact_steps
            steps = self._steps if situation.outlook.is_certain else min(self._steps, exact)
            objective = objective_of(situation, population, steps)
            offsets = best_offsets(population, self._offset, self.moves, objective, exact)
            self._offset = int(offsets[0])
        return Offset(self._offset * population.grid.width_c, _is_stock(situation, population))


def _is_stock(situation: Situation, population: Population) -> bool:
    return float(np.nanmedian(situation.freedom.step_c)) > 1.5 * population.grid.width_c


def objective_of(situation: Situation, population: Population, horizon: int) -> Objective:
    grid, full_kw, stock = population.grid, population.full_kw, _is_stock(situation, population)
    step_s = population.clusters[0].chain.model.step_s
    ahead_s = step_s * np.arange(1, horizon + 1, dtype=np.float64)
    # The fuller the budgets, the dearer a write.
    write_cost = (_WRITE_ERROR * full_kw) ** 2 / max(1 - float(situation.freedom.wear.mean()), 0.05)
    away = np.tile(grid.centres_c / grid.hysteresis_c, 2) ** 2
    prices = situation.outlook.prices(ahead_s)
    return Objective(
        targets_kw=situation.outlook.targets_kw(ahead_s),
        # A standard deviation of the day's prices is worth missing the target by 2 % of full power.
        prices=None if prices is None else 0.04 * full_kw * prices,
        terminal=(_TERMINAL_ERROR * full_kw) ** 2 * away / population.labels.size,
        move_cost=0.0 if stock else write_cost,
        offset_cost=write_cost / grid.band_bins if stock else 0.0,
    )
