"""How hard a running unit works, and what it then draws, as shares of its full figures."""

import numpy as np

from device_drivers.types import Bools, Floats
from estimator.belief.records import INVERTER, TWO_STAGE, Record
from estimator.compiling import compiled

LEAST_LEVEL = 0.28
RESET_S = 1500.0
"""Of an inverter: the speed below which it cycles, and its integral time. HILFT's modulating heat
pump draws a fifth of its power at the least, and its ramps after a step give 1,200 to 2,100 s."""
_LOW_STAGE, _SECOND_STAGE_C = 0.72, 1.1
"""OCHRE's low stage, and the 2 °F of error at which a GoControl thermostat starts the second."""
_POWER_EXPONENT = 1.26
"""So the low stage draws 66 %, as OCHRE's does."""


@compiled
def level_of(belief: Record, demand_c: float) -> float:
    if belief.kind == INVERTER:
        return float(min(max(belief.integral + belief.gain * demand_c, LEAST_LEVEL), 1.0))
    return _LOW_STAGE if belief.kind == TWO_STAGE and demand_c < _SECOND_STAGE_C else 1.0


@compiled
def load_of(level: float) -> float:
    return float(level**_POWER_EXPONENT) if level < 1 else 1.0


def drawn_share(level: Floats, inverter: Bools) -> Floats:
    """The mean share of its rating that a unit draws at this level. An inverter is more efficient
    when slowed, down to its least speed; below that it cycles, as other units do."""
    efficiency = np.maximum(level, LEAST_LEVEL) ** (_POWER_EXPONENT - 1)
    return np.asarray(level * np.where(inverter, efficiency, 1.0))
