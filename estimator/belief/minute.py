"""What the heat balances learn from."""

from dataclasses import dataclass

from device_drivers.types import Bools, Floats


@dataclass(frozen=True)
class Minute:
    """The `hours` up to `epoch_s`; none for the first. Unknown is NaN.

    `load` and `measured_kw` are means, and the rest is as it ended. `air_c` and `shift_c` count
    from the occupant's `setpoint_c`, toward demand. `counted` units are in the measured power.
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
