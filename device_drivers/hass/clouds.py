"""What the makers' clouds behind Home Assistant's integrations allow."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from device_drivers.types import Quota

_Limits = tuple[tuple[int, float], ...]
_FOR_SHIFTS = 0.6
"""The share of each rate limit that shifts may use. The rest is kept for put-backs, and for the
household's own use."""
_PUT_BACK_WITHIN_S = 600.0


@dataclass(frozen=True)
class Cloud:
    """How one maker's cloud behaves.

    `updates_s` is how often Home Assistant polls it. A limit of (10, 60.0) is ten calls a minute.
    If it `reads_back`, the state after a call comes from the cloud, and is not an echo.
    `counts_refreshes` is false where the integration throttles refreshes to its own polls, so that
    they cost no call.

    `hold` is what a write does to the programme: a hold that lasts until it is resumed, a timed
    one, or none. If it `spares_holds`, a device on its occupant's hold is not shifted.
    """

    updates_s: float = 0.0
    per_device: _Limits = ()
    per_account: _Limits = ()
    reads_back: bool = False
    counts_refreshes: bool = True
    hold: Literal["lasting", "timed", "none", "unknown"] = "unknown"
    spares_holds: bool = False

    @property
    def calls_per_write(self) -> int:
        """A polled device is refreshed before a write, and after one that may only be echoed."""
        refreshes = 1 if self.reads_back else 2
        return 1 + refreshes if self.updates_s and self.counts_refreshes else 1


CLOUDS = {
    # 85,000 requests a month are 118 an hour, which the integration's polls share.
    "ecobee": Cloud(
        180.0,
        per_account=((70, 3600.0),),
        reads_back=True,
        counts_refreshes=False,
        hold="lasting",
        spares_holds=True,
    ),
    # No limit is published, but owners report refusals.
    "honeywell": Cloud(30.0, per_account=((10, 60.0),), hold="timed"),
    "nest": Cloud(per_device=((5, 60.0), (100, 3600.0)), per_account=((10, 60.0),), hold="none"),
    "lyric": Cloud(300.0, reads_back=True, hold="timed"),
    "sensibo": Cloud(60.0),
    "nexia": Cloud(120.0),
    "evohome": Cloud(300.0),
    "fujitsu_fglair": Cloud(300.0),
    "melcloud": Cloud(900.0),
    # Every 5 to 30 minutes, by the calls that are left for the day.
    "tado": Cloud(1800.0),
}
_UNKNOWN_CLOUD = Cloud(300.0)


def cloud_of(integration: str, iot_class: str) -> Cloud:
    """`iot_class` is how the integration says that it gets states."""
    return CLOUDS.get(integration, _UNKNOWN_CLOUD if iot_class == "cloud_polling" else Cloud())


class Account(NamedTuple):
    """A link's entities of one integration are taken to share an account."""

    link: str
    integration: str

    @property
    def cloud(self) -> Cloud:
        return CLOUDS.get(self.integration, Cloud())


class Allowance:
    """The calls that have been made to the clouds, and how many are left."""

    def __init__(self) -> None:
        self._calls_s: dict[Account | int, deque[float]] = {}

    def calls_left(self, account: Account, row: int, now_s: float, *, restores: bool) -> float:
        share, cloud = 1.0 if restores else _FOR_SHIFTS, account.cloud
        of_device = self._left(row, cloud.per_device, share, now_s)
        return min(of_device, self._left(account, cloud.per_account, share, now_s))

    def allows_write(self, account: Account, row: int, now_s: float, *, restores: bool) -> bool:
        """Whether the limits have room for a write. A shift also needs room for its refreshes; a
        put-back goes ahead without them."""
        needed = 1 if restores else account.cloud.calls_per_write
        return self.calls_left(account, row, now_s, restores=restores) >= needed

    def spend(self, account: Account, row: int, now_s: float, calls: int = 1) -> None:
        for key in (account, row):
            self._calls_s.setdefault(key, deque(maxlen=100)).extend([now_s] * calls)

    def quota(self, account: Account, rows: Sequence[int], now_s: float) -> Quota | None:
        """None unless several devices share a limit."""
        limits, calls = account.cloud.per_account, account.cloud.calls_per_write
        if not limits or len(rows) < 2:
            return None
        left = self._left(account, limits, 1.0, now_s)
        renewed = min(most * (_PUT_BACK_WITHIN_S // span_s) for most, span_s in limits)
        per_hour = min(round(_FOR_SHIFTS * most) * 3600 / span_s for most, span_s in limits)
        return Quota(
            name=f"{account.integration} on link {account.link!r}",
            rows=np.array(rows),
            shifts_left=int(self._left(account, limits, _FOR_SHIFTS, now_s)) // calls,
            put_backs_left=int(left),
            put_backs_soon=int(left + renewed) // calls,
            writes_per_hour=per_hour / calls,
        )

    def _left(self, key: Account | int, limits: _Limits, share: float, now_s: float) -> float:
        calls_s = self._calls_s.get(key, ())
        left = (
            round(share * most) - sum(now_s - call_s <= span_s for call_s in calls_s)
            for most, span_s in limits
        )
        return max(min(left, default=math.inf), 0)
