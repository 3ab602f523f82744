"""How hard each running unit works: one stage, two, or an inverter; and a heat pump's extras."""

import numpy as np

from device_drivers.types import Bools, Floats
from sim_fallback.equipment import Equipment

_LOW_STAGE, _LOW_STAGE_POWER = 0.72, 0.66
_SECOND_STAGE_C = 0.55
_POWER_EXPONENT = 1.25
_DEFROSTS_BELOW_C = 5.0


class Compressors:
    """`level` is the share of its capacity at which each works while it runs.

    An inverter follows a PI law at a limited ramp. It stops only from its least speed, or when the
    room is far past its set-point. Of heat pumps, `frosting` ones defrost in cold weather, and
    `backed` ones switch strips on while the room is too far below the set-point.
    """

    def __init__(
        self, rng: np.random.Generator, equipment: Equipment, frosting: Bools, backed: Bools
    ) -> None:
        def draw(low: float, high: float) -> Floats:
            return rng.uniform(low, high, frosting.size)

        self._inverter, self._two_stage = equipment.inverter, equipment.two_stage
        self._hysteresis_c, self._frosting, self._backed = equipment.hysteresis_c, frosting, backed
        self.has_backup = bool(backed.any())
        self.is_plain = not (self._inverter | self._two_stage | frosting | backed).any()
        self._gain_per_c, self._reset_s = draw(0.15, 0.5), draw(600.0, 2400.0)
        self._least, self._ramp_per_s = draw(0.2, 0.41), draw(0.006, 0.02)
        self._stop_c, self._backup_gap_c = draw(1.2, 2.0), draw(1.7, 2.8)
        self._between_defrosts_s = rng.choice([1800.0, 3600.0, 5400.0], frosting.size)
        self._defrost_s, self._frost_s = draw(120.0, 600.0), draw(0, 1) * self._between_defrosts_s
        self._integral = draw(0.4, 0.7)
        self.level = np.where(self._inverter, self._integral, 1.0)
        self.backup = np.zeros(frosting.size, dtype=bool)

    def stop_c(self) -> Floats:
        """How far past its set-point each room must be for the unit to stop."""
        modulating = self._inverter & (self.level > self._least + 0.01)
        return np.where(modulating, self._stop_c, self._hysteresis_c)

    def power_share(self) -> Floats:
        stage = np.where(self.level < 1, _LOW_STAGE_POWER, 1.0)
        return np.where(self._inverter, self.level**_POWER_EXPONENT, stage)

    def step(self, running: Bools, demand_c: Floats, outdoor_c: float, dt_s: float) -> Floats:
        """Returns the share of its capacity that each delivers."""
        push, least = self._gain_per_c * demand_c, self._least
        integral = np.minimum(self._integral + push * dt_s / self._reset_s, 1.0)
        self._integral = np.where(running, np.maximum(integral, least), self._integral)
        wanted, most = np.minimum(self._integral + push, 1.0), self._ramp_per_s * dt_s
        speed = np.maximum(self.level + (wanted - self.level).clip(-most, most), least)
        high = demand_c > self._hysteresis_c + _SECOND_STAGE_C * (self.level < 1)
        stage = np.where(self._two_stage & ~(high & running), _LOW_STAGE, 1.0)
        self.level = np.where(self._inverter, np.where(running, speed, least), stage)
        self.backup = self._backed & running & (demand_c > self._backup_gap_c - 0.5 * self.backup)
        if outdoor_c >= _DEFROSTS_BELOW_C:
            return np.where(running, self.level, 0.0)
        self._frost_s += dt_s * (running & self._frosting)
        self._frost_s %= self._between_defrosts_s + self._defrost_s
        return np.where(running & (self._frost_s <= self._between_defrosts_s), self.level, 0.0)
