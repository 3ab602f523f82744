"""What may be asked of the cycle from outside, and the settings that result."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum

from controller.config.feeds.series import Playback
from controller.config.keys.feeds import Reference
from controller.cycle.decide.strategy import StrategyRunner
from controller.cycle.estimate.learning import PopulationModel
from controller.cycle.memory import Fits, Resume
from controller.cycle.targets import Schedule
from db.journal import Entry
from device_drivers.types import Bools, Snapshot


class Stop(IntEnum):
    """The most urgent request stands."""

    NO = 0
    GENTLY = 1
    AT_ONCE = 2
    WITHOUT_RESTORING = 3


@dataclass(frozen=True)
class Switches:
    """The operator's switches: `paused` hands the whole fleet back, and `opted_out` single devices.
    The residents of the `gentle` ones have asked for smaller shifts."""

    paused: bool
    opted_out: Bools
    gentle: Bools | None = None


@dataclass(frozen=True)
class EndForReload:
    """Leave every shift as it is, and end the run. The next one carries on with them."""


@dataclass(frozen=True)
class Follow:
    schedule: Schedule


@dataclass(frozen=True)
class TakeOver:
    """Take control from an earlier run or another service, in this `term` of the leadership.

    `entries` are the journal's, by row. `writes` has the time and row of each write that still
    counts against the budget. `baseline_kw` is the last leader's. `barred` rows are not used, as an
    entry made under another config may still have a shift on the same set-point.
    """

    entries: dict[int, Entry]
    writes: list[tuple[float, int]] = field(default_factory=list)
    term: int = 0
    baseline_kw: float | None = None
    barred: list[int] = field(default_factory=list)


@dataclass(frozen=True)
class Orders:
    """An experiment's strategy and reference, which replace the site's until its next orders.

    Without a `strategy` the fleet is handed back, within `handback_s`. One that is `open_loop`
    needs no target. Without a `playback`, the `reference` comes from its link. The cycle sees the
    devices' reports through `coarsen`.
    """

    strategy: StrategyRunner | None = None
    strategy_name: str = "none"
    open_loop: bool = False
    reference: Reference | None = None
    playback: Playback | None = None
    handback_s: float = math.inf
    coarsen: Callable[[Snapshot], Snapshot] | None = None


Request = (
    Stop | Switches | Follow | Fits | PopulationModel | TakeOver | Resume | EndForReload | Orders
)


@dataclass(frozen=True)
class Controls:
    """What holds for one cycle. `excluded` devices are opted out or in the control group. The
    residents of those that are `gentle` have asked for smaller shifts."""

    excluded: Bools
    gentle: Bools
    stop: Stop = Stop.NO
    paused: bool = False
    schedule: Schedule | None = None
    leads: bool = True
    another_leads: bool = False
    reloading: bool = False
    orders: Orders | None = None
