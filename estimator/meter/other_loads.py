"""Tell whether what the devices leave unexplained on the meter is their doing, or other loads'."""

import math
from collections.abc import Mapping

_EVERY_S = 60.0
_MEMORY = 90.0
_MODEL_ERROR = 0.4
"""The relative error of a change in power that the beliefs predict."""
_LARGE = 0.3
_BENEFIT = 2.5
"""Swings are put down to the fleet until their variance is this many times what the beliefs
explain. That does not apply if the residual is over 30 % of the fleet's power."""
_REMEMBERED = ("other_share", "other_weight", "other_swing", "other_doubt", "other_level")


class OtherLoads:
    """`share` is how much of the residual's swings is put down to other loads.

    It is 0 while the fleet's own uncertainty can explain them, and 1 at twice that variance.
    Minutes in which the fleet's power changes much get little weight.
    """

    def __init__(self) -> None:
        self.share = 0.0
        self._last = (-math.inf, math.nan, math.nan)
        self._weight = self._swing = self._doubt = self._level = 0.0

    def remember(self) -> dict[str, float]:
        values = self.share, self._weight, self._swing, self._doubt, self._level
        return dict(zip(_REMEMBERED, values, strict=True))

    def resume(self, kept: Mapping[str, float]) -> None:
        """`kept` may lack what `remember` gave, if it is from an earlier release."""
        values = (kept.get(name, 0.0) for name in _REMEMBERED)
        self.share, self._weight, self._swing, self._doubt, self._level = values

    def is_due(self, now_s: float) -> bool:
        return now_s >= self._last[0] + _EVERY_S

    def update(self, now_s: float, residual_kw: float, fleet_kw: float, variance: float) -> None:
        """`variance` is of the beliefs' sum, `fleet_kw`."""
        (_, before_kw, fleet_before_kw), self._last = self._last, (now_s, residual_kw, fleet_kw)
        if math.isnan(swing := (residual_kw - before_kw) ** 2):
            return
        moved = (_MODEL_ERROR * (fleet_kw - fleet_before_kw)) ** 2
        weight = (variance + 1e-9) / (variance + moved + 1e-9)
        self._weight = min(self._weight + weight, _MEMORY)
        gain = weight / self._weight
        self._swing += gain * (swing - self._swing)
        self._doubt += gain * (variance + 0.1 * moved - self._doubt)
        self._level += gain * (abs(residual_kw) - _LARGE * fleet_kw - self._level)
        benefit = (0.5 if self._level > 0 else _BENEFIT) * (1 + 5 / self._weight)
        self.share = min(max(self._swing / max(benefit * self._doubt, 1e-9) - 1, 0.0), 1.0)
