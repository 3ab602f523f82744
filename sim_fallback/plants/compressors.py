"""Each unit's compressor: one stage, two, or an inverter; and a heat pump's extras."""

import numpy as np

from device_drivers.types import Bools, Floats
from sim_fallback.equipment import Equipment


class Compressors:
    """`level` is the share of its capacity at which each works while it runs.

    An inverter follows a PI law at a limited ramp. It stops only from its least speed, or when the
    room is `stop_c` past its set-point. Of heat pumps, `frosting` ones defrost in cold weather,
    and `backed` ones switch strips on while the room is too far below the set-point.
    """

    def __init__(
        self, rng: np.random.Generator, equipment: Equipment, frosting: Bools, backed: Bools
    ) -> None:
        def draw(low: float, high: float) -> Floats:
            return rng.uniform(low, high, frosting.size)

        self.inverter, self.two_stage = equipment.inverter, equipment.two_stage
        self.hysteresis_c, self.frosting, self.backed = equipment.hysteresis_c, frosting, backed
        self.gain_per_c, self.reset_s = draw(0.15, 0.5), draw(600.0, 2400.0)
        self.least, self.ramp_per_s = draw(0.2, 0.41), draw(0.006, 0.02)
        self.stop_c, self.backup_gap_c = draw(1.2, 2.0), draw(1.7, 2.8)
        self.between_defrosts_s = rng.choice([1800.0, 3600.0, 5400.0], frosting.size)
        self.defrost_s, self.frost_s = draw(120.0, 600.0), draw(0, 1) * self.between_defrosts_s
        self.integral = draw(0.4, 0.7)
        self.level = np.where(self.inverter, self.integral, 1.0)
