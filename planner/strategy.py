"""What a strategy is told, and what it may wish for."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from typing import TYPE_CHECKING, Protocol, runtime_checkable

from device_drivers.types import Bools, Floats, Ints
from estimator.devices import DeviceStates

if TYPE_CHECKING:
    from estimator.meter.population import Population


@dataclass(frozen=True)
class Freedom:
    """What the guard would allow each device now.

    `running` counts switches that are still on their way as done. A device that `can_switch`
    could stay switched for its whole lock time; one that `can_hold` could be kept as it is past
    its own switching point, and `held` says that its set-point is already moved that way.
    `wear` is the share of its write budget that is used, and `step_c` its set-point's step. An
    agent `draws_itself` under a policy. An inverter that modulates `can_switch` if it could be
    slowed, and `can_raise` if it could be sped up. `shift_c` is each shift in force.
    `can_nudge` has those whose set-point could take one more step toward less power, and in a
    second row toward more, whether or not that switches them.
    """

    running: Bools
    can_switch: Bools
    can_hold: Bools
    held: Bools
    wear: Floats
    step_c: Floats
    draws_itself: Bools
    can_raise: Bools | None = None
    shift_c: Floats | None = None
    can_nudge: Bools | None = None


class Outlook(Protocol):
    """The future as far as it may be known. Times are seconds from now."""

    @property
    def is_certain(self) -> bool:
        """True for a schedule; false for a regulation signal, whose targets are only a guess."""

    def targets_kw(self, ahead_s: Floats) -> Floats: ...

    def ambient_change_c(self, ahead_s: Floats) -> Floats:
        """How far the weather will have moved in the direction of demand."""

    def prices(self, ahead_s: Floats) -> Floats | None:
        """In standard deviations from the coming day's mean; None without prices."""


@dataclass(frozen=True)
class Event:
    """A request to draw `shed_kw` less. Once it is under way, `starts_in_s` is negative."""

    id: str
    starts_in_s: float
    ends_in_s: float
    shed_kw: float


@dataclass(frozen=True)
class Situation:
    """One cycle's facts.

    `power_kw` counts commands in flight as done. `target_kw` is for the moment at which a command
    sent now takes effect; for a regulation signal it is extrapolated from the past. Errors within
    `tolerance_kw` do not matter, and those within `power_sd_kw` may not be real.
    `offset_c` is the Offset last wished for, also before a reload, which makes a strategy anew.
    `local_time` is the site's. `event` is under way, and `next_event` has yet to begin.
    """

    time_s: float
    target_kw: float
    power_kw: float
    devices: DeviceStates
    freedom: Freedom
    population: "Population | None"
    outlook: Outlook
    tolerance_kw: float = 0.0
    power_sd_kw: float = 0.0
    offset_c: float = 0.0
    local_time: datetime | None = None
    event: Event | None = None
    next_event: Event | None = None


@dataclass(frozen=True)
class OnOff:
    """Devices that should run, and that should be idle. The others follow their thermostats.

    An inverter that modulates is slowed while it is `off`, and sped up in each cycle in which it
    is to `run_harder`. The others are put back at once, except those whose shift is `kept` for as
    long as the guard allows: the next switch then often needs no write of its own. A `nudge`
    of 1 moves a set-point one step toward less power, and one of -1 toward more.
    """

    on: Bools
    off: Bools
    run_harder: Bools | None = None
    kept: Bools | None = None
    nudge: Ints | None = None


@dataclass(frozen=True)
class Offset:
    """Move every set-point by this much. Positive uses less power, when cooling or heating.

    Thermostats with coarser steps get whole steps on a share of the fleet, so that the mean is
    right. If `exact`, each is instead switched and held as if it had taken the offset itself.
    If `rounded`, each gets its nearest step, or the furthest that its limits allow.
    """

    offset_c: float
    exact: bool = False
    rounded: bool = False


@dataclass(frozen=True)
class Policy:
    """Unlocked devices inside their thermostat's band switch at random.

    `rates`, per second, has shape (tables, 2, bins): for idle and for running devices, over equal
    bins from the band's low end to its high end. `labels` gives each device's table.
    """

    rates: Floats
    labels: Ints
    planned_kw: float = math.nan


Wish = OnOff | Offset | Policy


@dataclass(frozen=True)
class Settings:
    """`locks_s` are the least times off and on. `start_timer` returns a function that says when a
    solver's time is up. Random draws repeat if they start from `seed`. The rest is `[policy]` of
    the config, and `precool` of `[schedule]`."""

    period_s: float = 2.0
    locks_s: tuple[float, float] = (300.0, 180.0)
    horizon_s: float = 1800.0
    replan_s: float = 60.0
    lease_s: float = 300.0
    solver: str = "dual"
    monotone: bool = False
    feedback: bool = True
    max_rate: float = 0.05
    max_move_bins: int = 4
    start_timer: Callable[[], Callable[[], bool]] = lambda: lambda: False
    seed: int = 0
    smpc_steps: int = 30
    setback_c: float = 1.5
    precool_c: float = 0.75
    precool_s: float = 3600.0


class Strategy(Protocol):
    """Called once a cycle. An exception hands the fleet back."""

    def decide(self, situation: Situation) -> Wish: ...


@runtime_checkable
class Replanning(Protocol):
    """A strategy with slow work, which is offered a turn beside every cycle."""

    def replan(self) -> bool:
        """Returns whether there was work. An exception raises an alarm, and control goes on."""
