"""What a strategy is told, and what it may wish for."""

from dataclasses import dataclass
from typing import Protocol

from device_drivers.types import Bools, Floats
from estimator.devices import DeviceStates
from estimator.population import Population


@dataclass(frozen=True)
class Freedom:
    """What the guard would allow each device now.

    `running` counts switches that are still on their way as done. A device that `can_switch`
    could stay switched for its whole lock time; one that `can_hold` could be kept as it is past
    its own switching point, and `held` says that its set-point is already moved that way.
    `wear` is the share of its write budget that is used.
    """

    running: Bools
    can_switch: Bools
    can_hold: Bools
    held: Bools
    wear: Floats


@dataclass(frozen=True)
class Situation:
    """One cycle's facts.

    `power_kw` counts commands in flight as done. `target_kw` is for the moment at which a command
    sent now takes effect; for a regulation signal it is extrapolated from the past.
    """

    time_s: float
    target_kw: float
    power_kw: float
    devices: DeviceStates
    freedom: Freedom
    population: Population | None


@dataclass(frozen=True)
class OnOff:
    """Devices that should run, and that should be idle. The others follow their thermostats."""

    on: Bools
    off: Bools


@dataclass(frozen=True)
class Offset:
    """Move every set-point by this much. Positive uses less power, when cooling or heating."""

    offset_c: float


Wish = OnOff | Offset


class Strategy(Protocol):
    """Called once a cycle. An exception hands the fleet back."""

    def decide(self, situation: Situation) -> Wish: ...
