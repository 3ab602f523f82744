"""What a device tells the ledger. A value is a set-point in °C, or a relay's position."""

from typing import NamedTuple

from device_drivers.types import Setting

SAME_C = 0.004
LATE_S = 600.0
"""How long a write may take to arrive, or a bridge to show what really became of it."""


def same(one: float, other: float, tolerance: float = SAME_C) -> bool:
    return abs(one - other) <= tolerance  # False if either is NaN.


class Report(NamedTuple):
    """What is known of one device in one cycle.

    `value` is NaN when unknown. A `confirmed` report comes from the device itself, and not from a
    bridge's cache. The device is `enabled` when it is on, in the controlled mode, and under no away
    mode, boost or open window. A write usually shows within `patience_s`, and a slow one within
    `window_s`. `local_s` is the site's clock, in seconds since 1970.
    """

    now_s: float
    local_s: float
    value: float
    enabled: bool
    settings: tuple[Setting, ...]
    heard_s: float
    confirmed: bool
    opted_out: bool
    tolerance: float
    patience_s: float
    window_s: float

    @property
    def late_s(self) -> float:
        """How long a write may still show up: ten minutes or two polls, whichever is longer."""
        return max(LATE_S, 2 * self.patience_s)
