"""Meet a schedule on average, and stay under its ceiling, with few writes.

A strategy that tolerates some error settles at the edge of its tolerance, as the thermostats keep
pulling toward the baseline. So its aim is moved by the integral of that error.
"""

import math
from dataclasses import replace

from controller.cycle.outlook import Target
from device_drivers.types import Floats

_INTEGRAL_S = 240.0
_CHANCE = 0.4
"""How far a fleet's power strays by itself, as a share of the root of its summed squared ratings.
For 100 units of 3 kW that is 0.4 * 30 = 12 kW."""
_FIRM = 0.4
"""During an event, the tolerance is only this share of that."""
_MARGIN, _MOST_MARGIN, _FORGIVEN = 0.03, 0.12, 0.05
"""Shares of a shed."""
_MOST_BIAS, _MOST_PER_CHANGE = 0.02, 1.5


def _margin_kw(shed_kw: float, length_s: float, unit_kw: float, chance_kw: float) -> float:
    """How much more to shed than was asked.

    The baseline is an estimate, so without a margin a shed would fall short half the time. An event
    shorter than a thermostat's cycle needs more, as the fleet's chance swings do not average out.
    """
    stray_kw = chance_kw * math.pow(900 / length_s, 1.5) - _FORGIVEN * shed_kw
    return min(max(_MARGIN * shed_kw + unit_kw / 2, stray_kw), _MOST_MARGIN * shed_kw)


class BiasCorrection:
    def __init__(self, period_s: float) -> None:
        self._gain, self._correction_kw = min(period_s / _INTEGRAL_S, 0.5), 0.0
        self._firm = False

    def held(self, target: Target, measured_kw: float, ratings_kw: Floats) -> Target:
        """Correct the aim for a power reference. A large error is not integrated: it comes from a
        step in the reference or from the fleet's limits, and is not a bias."""
        most_kw = float(ratings_kw.mean() + _MOST_BIAS * ratings_kw.sum())
        if abs(error_kw := target.target_kw - measured_kw) < 2 * most_kw:
            self._integrate(error_kw, most_kw)
        return replace(target, aim_kw=target.aim_kw + self._correction_kw)

    def corrected(
        self,
        target: Target,
        firm_s: float,
        ceiling_kw: float,
        measured_kw: float,
        ratings_kw: Floats,
    ) -> Target:
        """Correct the aim for a schedule, and choose the tolerance around it.

        `firm_s` is the length of the event under way, or 0. Outside an event the tolerance is
        wider, to save writes. `measured_kw` is NaN while the fleet is not following the target.
        """
        if math.isnan(target.aim_kw):
            self._correction_kw = 0.0
            return target
        firm, chance_kw = firm_s > 0, _CHANCE * math.sqrt(ratings_kw @ ratings_kw)
        unit_kw, tolerance_kw = float(ratings_kw.mean()), chance_kw * (_FIRM if firm else 1.0)
        shed_kw = max(target.baseline_kw - target.target_kw, 0.0) if firm else 0.0
        if firm != self._firm:  # The tolerance has changed, so the old correction no longer fits.
            self._firm, self._correction_kw = firm, -min(tolerance_kw, shed_kw / 2)
        margin_kw = _margin_kw(shed_kw, firm_s, unit_kw, chance_kw) if firm else 0.0
        # A unit that starts by itself is on the meter before another can be stopped.
        ceiling_kw -= unit_kw
        error_kw = min(target.target_kw - margin_kw, ceiling_kw) - measured_kw
        if not math.isnan(error_kw):
            most_kw = tolerance_kw + unit_kw + _MOST_BIAS * float(ratings_kw.sum())
            # Ironing out the fleet's chance swings around its baseline would only spend writes.
            if not firm and target.target_kw + tolerance_kw < ceiling_kw:
                most_kw = min(
                    most_kw, _MOST_PER_CHANGE * abs(target.target_kw - target.baseline_kw)
                )
            self._integrate(error_kw, most_kw)
        aim_kw = min(target.aim_kw - margin_kw, ceiling_kw) + self._correction_kw
        high_kw = min(
            aim_kw + tolerance_kw, ceiling_kw + min(self._correction_kw + tolerance_kw / 2, 0)
        )
        low_kw = min(aim_kw - tolerance_kw, high_kw)
        return replace(
            target,
            aim_kw=(low_kw + high_kw) / 2,
            tolerance_kw=(high_kw - low_kw) / 2,
            thrifty=not firm and target.target_kw + tolerance_kw < ceiling_kw,
        )

    def _integrate(self, error_kw: float, most_kw: float) -> None:
        moved_kw = self._correction_kw + self._gain * error_kw
        self._correction_kw = min(max(moved_kw, -most_kw), most_kw)
