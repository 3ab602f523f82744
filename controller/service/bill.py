"""What a run's energy cost at the site's prices, beside what its baseline would have."""

import math

import numpy as np

from controller.service.cycle import Cycle


class Bill:
    """Counts the cycles after the warm-up in which the price, the power and the baseline are known.
    The hand-back is among them, so that heat left in the rooms is partly paid for."""

    def __init__(self, cycle: Cycle) -> None:
        self._cycle, self._costs, self._last_s = cycle, np.zeros(2), cycle.control.warmup

    def watch(self, now_s: float) -> None:
        """Called after each cycle."""
        price, estimate, goal = self._cycle.feeds.price, self._cycle.estimate, self._cycle.goal
        if price and estimate and goal and now_s > self._last_s:
            per_kw = price(np.array([now_s]))[0] * (now_s - self._last_s) / 3.6e6
            costs = per_kw * np.array([estimate.measured_kw, goal.baseline_kw])
            self._costs += 0.0 if math.isnan(costs.sum()) else costs
            self._last_s = now_s

    def summary(self) -> dict[str, object]:
        prices = self._cycle.feeds.prices
        if prices is None:
            return {}
        cost, baseline_cost = self._costs.round(2).tolist() if self._costs.any() else (None, None)
        return {"cost": cost, "baseline_cost": baseline_cost, "currency": prices.currency or None}
