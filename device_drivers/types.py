"""What crosses the border between the links and the controller.

Every per-device quantity is one array, indexed by the device's row. Unknown is NaN.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]
Ints = NDArray[np.int64]

ALLOW = 1.0
"""A relay's setting when the load has power."""
INTERRUPT = 0.0
"""A relay's setting when the load is cut off."""


Compressor = Literal["on-off", "two-stage", "inverter"]


class Quality(IntEnum):
    """Why a value can or cannot be used. The numbers are stored in the log."""

    GOOD = 0
    MISSING = 1
    STALE = 2
    RETAINED = 3
    IMPLAUSIBLE = 4
    OFFLINE = 5


@dataclass(frozen=True)
class Channel:
    """One quantity for all rows. `value` is NaN wherever `quality` is not GOOD."""

    value: Floats
    age_s: Floats
    quality: NDArray[np.int8]

    @property
    def known(self) -> Bools:
        return ~np.isnan(self.value)

    def take(self, rows: Ints) -> "Channel":
        return Channel(self.value[rows], self.age_s[rows], self.quality[rows])

    @staticmethod
    def missing(size: int) -> "Channel":
        """Of a quantity that no row has reported."""
        quality = np.full(size, Quality.MISSING, dtype=np.int8)
        return Channel(np.full(size, np.nan), np.full(size, np.inf), quality)


_NOT_GIVEN = Channel.missing(0)


@dataclass(frozen=True)
class SetpointGrid:
    """The set-points each device accepts: `origin_c + k * step_c`, from `min_c` to `max_c`.

    `tolerance_c` is how far a read-back may be from the value written.
    """

    step_c: Floats
    origin_c: Floats
    min_c: Floats
    max_c: Floats
    tolerance_c: Floats


@dataclass(frozen=True)
class Setting:
    """Something besides the controlled set-point that a write may change, as a device shows it.

    `raw` is its form on the wire, which can be sent back if it is `writable`. `meaning` is, by
    `kind`: for a "programme", "schedule", "hold" or "away"; for a "mode", "cool", "heat", "other"
    or "off"; for a "switch", "on" or "off"; for a "setpoint", °C, which is then what is written.
    """

    name: str
    kind: Literal["programme", "mode", "switch", "setpoint", "other"]
    raw: str
    meaning: str | float
    writable: bool = False


OWN_SLOT = Setting("own_slot", "other", "true", "true")
"""Shown by a device that keeps our value apart from everyone else's, so it never comes back."""


@dataclass(frozen=True)
class Quota:
    """What is left of a rate limit that the devices in `rows` share, in writes.

    `put_backs_soon` could be made within ten minutes. In the long run, it allows
    `writes_per_hour` for steering.
    """

    name: str
    rows: Ints
    shifts_left: int
    put_backs_left: int
    put_backs_soon: int
    writes_per_hour: float


@dataclass(frozen=True)
class Snapshot:
    """All that the controller knows about the site at one instant.

    `running`, `enabled` and `relay_closed` hold 0 or 1. A device is enabled when it is switched
    on and in the mode that is being controlled. `interim_setpoint_c` is a set-point that was
    reported and then replaced since the previous snapshot, and so are `interim_settings`, by row.
    `settings` holds a tuple of those that each device has reported live; it is the same array for
    as long as none changes.

    A `spared` device takes no new shift, as its link could not undo one. `dropped` has the writes
    that links have held back since the previous snapshot, as the device had changed or a rate
    limit was reached.

    `humidity_percent` is the room's relative humidity. If it is left out, it is unknown everywhere.
    """

    time_s: float
    temperature_c: Channel
    setpoint_c: Channel
    running: Channel
    enabled: Channel
    relay_closed: Channel
    device_kw: Channel
    meter_kw: Channel
    meter_kwh: Channel
    reference: Channel
    outdoor_c: Channel
    interim_setpoint_c: Floats
    grid: SetpointGrid
    settings: NDArray[np.object_] | None = None
    spared: Bools | None = None
    dropped: tuple["Command", ...] = ()
    interim_settings: Mapping[int, tuple[Setting, ...]] = field(default_factory=dict)
    quotas: tuple[Quota, ...] = ()
    humidity_percent: Channel = _NOT_GIVEN

    def __post_init__(self) -> None:
        if self.humidity_percent is _NOT_GIVEN:
            unknown = Channel.missing(self.temperature_c.value.size)
            object.__setattr__(self, "humidity_percent", unknown)


@dataclass(frozen=True)
class Command:
    """One of `Commands`."""

    row: int
    value: float | Setting
    lease_s: float
    old_c: float
    even_if_off: bool
    deadline_s: float

    def __str__(self) -> str:
        value = self.value
        return f"{value.raw} to {value.name}" if isinstance(value, Setting) else f"{value:g} °C"


@dataclass(frozen=True)
class Commands:
    """Writes to some devices. A link drops those it has not sent by `deadline_s`.

    A setting is a set-point in °C, or ALLOW or INTERRUPT for a relay. A device that can hold a
    lease undoes the write by itself after `lease_s`; a write that restores has a lease of 0.
    `replacing` is the set-point last seen (NaN for a relay): a write is dropped if the device is
    found at another, since that may be an occupant's choice. So is a write to a thermostat that is
    no longer enabled, unless its row is `even_if_off`. A row that is in `instead` gets that setting
    and no set-point.
    """

    rows: Ints
    setting: Floats
    lease_s: Floats
    replacing: Floats
    deadline_s: float
    instead: Mapping[int, Setting] = field(default_factory=dict)
    even_if_off: frozenset[int] = frozenset()

    def writes(self) -> Iterator["Command"]:
        columns = (self.rows, self.setting, self.lease_s, self.replacing)
        for row, setting, lease_s, old_c in zip(
            *(column.tolist() for column in columns), strict=True
        ):
            value, even_if_off = self.instead.get(row, setting), row in self.even_if_off
            yield Command(row, value, lease_s, old_c, even_if_off, self.deadline_s)

    def only(self, keep: Bools) -> "Commands":
        columns = (self.setting[keep], self.lease_s[keep], self.replacing[keep])
        return Commands(self.rows[keep], *columns, self.deadline_s, self.instead, self.even_if_off)


@dataclass(frozen=True)
class PolicyUpdate:
    """Switching rates for agents, per second, of shape (tables, 2, bins): to start and to stop.

    `labels` gives each row's table, or -1 for none. An agent keeps the longer of its own locks and
    these, and is a plain thermostat again after `lease_s`.
    """

    rates: Floats
    labels: Ints
    min_on_s: Floats
    min_off_s: Floats
    lease_s: float
    deadline_s: float
