"""The records that the compiled filter reads and writes, one of each for a device."""

from typing import Any

import numpy as np

from estimator.belief.room import STATES

Record = Any
ON_OFF, TWO_STAGE, INVERTER = range(3)


def _record(numbers: str, flags: str = "", *more: tuple[Any, ...]) -> np.dtype[Any]:
    fields = [(name, "f8") for name in numbers.split()] + [(name, "?") for name in flags.split()]
    return np.dtype((np.record, np.dtype([*more, *fields], align=True)))


BELIEF = _record(
    "mass integral gain noise walk misfit reading extreme setpoint set_s switched_s latest_s "
    "bounded_s defied_s borne_out_s least_drive",
    "alive running heats",
    ("x", "f8", (STATES,)),
    ("covariance", "f8", (STATES, STATES)),
    ("kind", "i8"),
)
"""One device's filter.

The state `x` is advanced as if the unit were still `running`, or still idle, until there is
evidence of a switch. The last switch was most likely at `switched_s`, and no later than `latest_s`.
At `borne_out_s` the room last moved as that state predicts. An inverter's level is its `integral`,
plus `gain` for each °C of error. `misfit` is the mean square of recent innovations.

Until a unit has been seen to switch, its drive is kept above `least_drive`. Otherwise a room that
stands still would make the unit seem weak.
"""

EVIDENCE = _record(
    "reading resolution window_s state setpoint written arrives_s occupant "
    "lock_s next_lock_s react_s",
    "heard told enabled by_chance",
)
"""What one cycle knows of a device.

`state` is 1 for running, 0 for idle, and NaN if it is not reported. `heard` marks a new report of
the temperature, and `told` one of the state. A change may have waited `window_s` to be reported.
`written` is the set-point in force from `arrives_s` on. A unit that switches `by_chance`, under a
policy, shows nothing of where its thermostat switches.
"""

VIEW = _record(
    "fine fine_sd air air_sd edge edge_sd lock_edge lock_edge_sd soon soon_sd later later_sd "
    "swing swing_sd rebound rebound_sd reserve reserve_sd "
    "hysteresis rise fall switched leaving load more less response"
)
"""What follows from a belief. `Prospects` and `DeviceStates` explain the fields."""
