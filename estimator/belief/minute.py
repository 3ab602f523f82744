"""What the heat balances learn from."""

from dataclasses import dataclass

from device_drivers.types import Bools, Floats


@dataclass(frozen=True)
class Minute:
    """The `hours` up to `epoch_s`, which are 0 for a run's first minute. Unknown is NaN.

    `load` and `measured_kw` are means over it, and the rest are values at its end. `air_c` and
    `shift_c` count from the occupant's `setpoint_c`. `counted` units are in the measured power.
    """

    epoch_s: float
    hours: float
    outdoor_c: float
    air_c: Floats
    air_sd_c: Floats
    load: Floats
    measured_kw: float
    setpoint_c: Floats
    shift_c: Floats
    enabled: Bools
    counted: Bools
    power_kw: Floats
    drive: Floats
    lag_s: Floats
    hysteresis_c: Floats
