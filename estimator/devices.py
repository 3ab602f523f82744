"""What is known of each device: what the config says, its state, and its prospects.

All arrays have shape (devices,). Temperatures point in the direction of demand: a positive
`position_c` is a room warmer than its occupant wants when cooling, and colder when heating.
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from device_drivers.types import Bools, Floats, Ints

_INVERTER_SD = 0.1
RUNNING_SHARE_OF_RATING = 0.25
"""A plug that shows more than this share of the rating means that the compressor runs. A fan or
standby draws far less."""


@dataclass(frozen=True)
class Nameplates:
    """What the config says. `sign` is 1 for cooling and -1 for heating.

    `tells_state` marks devices whose profile has a running state, and `has_plug` those that may
    have a power reading of their own. Either counts only once such a report has arrived. The
    power of one that `follows_weather` rises with the outdoor temperature. Indoor heads on one
    outdoor unit have the same `compressor`, and each has an even share of its rating.
    """

    rated_kw: Floats
    sign: Floats
    hysteresis_c: Floats
    relay: Bools
    tells_state: Bools
    has_plug: Bools
    inverter: Bools
    two_stage: Bools
    stands_for: Floats
    follows_weather: Bools
    compressor: Ints

    @functools.cached_property
    def heads(self) -> Ints:
        """How many devices are on each one's compressor."""
        return np.bincount(self.compressor)[self.compressor]

    @functools.cached_property
    def sampling_variance(self) -> float:
        """The variance that sampling adds to the fleet's power, where one device `stands_for`
        several and has their summed rating."""
        return float((self.rated_kw**2 / 4) @ (1 - 1 / self.stands_for))


@dataclass(frozen=True)
class DeviceStates:
    """`running` is the last known state; `known` says that it and the temperature are fresh.

    `phase_s` is the least time for which a device has been in that state, and `switched` the
    chance that it has left it since. `position_c` is the reading, which stands for all within
    `blur_c`. The thermostat acts on `fine_c`, give or take `spread_c`, and is `past_c` past the
    point at which it would switch at its occupant's set-point. A change may wait `silence_s` to be
    reported.

    A unit is expected to draw `load` of `power_kw`. It
    would draw `more_kw` if started, and `less_kw` less if stopped; for one that `modulates`, that
    is if its set-point moved by a degree.
    """

    known: Bools
    state_known: Bools
    running: Bools
    phase_s: Floats
    position_c: Floats
    fine_c: Floats
    age_s: Floats
    blur_c: Floats
    hysteresis_c: Floats
    rise_c_per_s: Floats
    fall_c_per_s: Floats
    next_air_c_per_s: Floats
    """How fast the air itself may move just after the next switch."""
    power_kw: Floats
    power_sd_kw: Floats
    starts: int
    ended_phase_s: Floats
    """The greatest length of a whole phase that was seen to end in this cycle; NaN elsewhere."""
    spread_c: Floats
    past_c: Floats
    switched: Floats
    silence_s: Floats
    load: Floats
    modulates: Bools
    more_kw: Floats
    less_kw: Floats

    def load_variance(self) -> Floats:
        """Of each unit's power about what is expected, as far as that changes within minutes."""
        doubt = self.switched * (1 - self.switched) + 0.25 * ~self.state_known
        doubt = np.where(self.modulates, _INVERTER_SD**2, doubt)
        return np.asarray(doubt * self.power_kw**2)


class Spread(NamedTuple):
    mean: Floats
    sd: Floats

    def at(self, deviations: float) -> Floats:
        return self.mean + deviations * self.sd


@dataclass(frozen=True)
class Prospects:
    """In °C from the occupant's set-point. All but `air` count toward the unit's next switch.

    `edge` is how far the sensor is past that switch, and `lock_edge` the furthest that it gets
    before the lock ends. The air is at `soon` when a write sent now has surely arrived, and at
    `later` when one could follow it. Left to its thermostat it turns at `swing`. If the unit
    switched now, the air would be at `rebound` the other way when it could switch back, and the
    sensor would end that lock with `reserve` to go. `leaving` is the chance that the unit switches
    before a write arrives. A `late` one's switches are not reported at once, and one that is
    `defiant` has gone far past its switching point without one. A `mute` one's state is guessed,
    and `doubted` unless its room has lately moved accordingly.
    """

    air: Spread
    edge: Spread
    lock_edge: Spread
    soon: Spread
    later: Spread
    swing: Spread
    rebound: Spread
    reserve: Spread
    leaving: Floats
    late: Bools
    mute: Bools
    doubted: Bools
    defiant: Bools
