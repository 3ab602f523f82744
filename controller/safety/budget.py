"""Count each device's writes, and keep within the rate limits that devices share (rule 6)."""

from collections.abc import Iterable

import numpy as np

from controller.fleet.limits import DeviceLimits
from device_drivers.types import Bools, Floats, Ints, Quota


class _Window:
    """Each device's writes in the last `span_s`, counted in buckets. A write may be counted for up
    to one bucket too long, but never too briefly."""

    def __init__(self, devices: int, span_s: float, buckets: int) -> None:
        self.total = np.zeros(devices, dtype=np.int32)
        self._bucket_s = span_s / buckets
        self._counts = np.zeros((buckets + 1, devices), dtype=np.int16)
        self._newest: int | None = None

    def slide(self, now_s: float) -> None:
        newest, size = int(now_s // self._bucket_s), len(self._counts)
        if self._newest is not None:
            for bucket in range(self._newest + 1, min(newest, self._newest + size) + 1):
                self.total -= self._counts[bucket % size]
                self._counts[bucket % size] = 0
        self._newest = newest if self._newest is None else max(newest, self._newest)

    def add(self, rows: Ints | int, time_s: float) -> None:
        self.slide(time_s)
        self._counts[int(time_s // self._bucket_s) % len(self._counts), rows] += 1
        self.total[rows] += 1


class WriteBudget:
    """Writes must be spent in the order of their times."""

    def __init__(self, limits: DeviceLimits) -> None:
        self._limits, devices = limits, limits.writes_per_hour.size
        self._hour, self._day = _Window(devices, 3600, 60), _Window(devices, 86400, 48)

    def spend(self, rows: Ints | int, time_s: float) -> None:
        self._hour.add(rows, time_s)
        self._day.add(rows, time_s)

    def left(self, now_s: float) -> Floats:
        self._hour.slide(now_s)
        self._day.slide(now_s)
        limits = self._limits
        return np.minimum(
            limits.writes_per_hour - self._hour.total, limits.writes_per_day - self._day.total
        )

    def wear(self) -> Floats:
        """The larger of the shares of the hour's and the day's budget that are used."""
        limits = self._limits
        return np.maximum(
            self._hour.total / np.maximum(limits.writes_per_hour, 1),
            self._day.total / np.maximum(limits.writes_per_day, 1),
        )


def have_quota(quotas: Iterable[Quota], shift_c: Floats) -> Bools:
    """The devices for which a shared rate limit has room for a shift."""
    has_room = np.ones(shift_c.size, dtype=bool)
    for quota in quotas:
        has_room[quota.rows] = _room_for_shifts(quota, shift_c) > 0
    return has_room


def keep_within(
    quota: Quota, shifts: Bools, restores: Bools, shift_c: Floats, urgent: Bools
) -> None:
    """Clear, in place, the `shifts` and `restores` that the quota has no room for.

    Put-backs get room before shifts, and `urgent` put-backs first. The rest wait for a later cycle.
    """
    restored = quota.rows[restores[quota.rows]]
    restores[restored[np.argsort(~urgent[restored], kind="stable")][quota.put_backs_left :]] = False
    room = max(_room_for_shifts(quota, shift_c) - restored.size, 0)
    shifts[quota.rows[shifts[quota.rows]][room:]] = False


def _room_for_shifts(quota: Quota, shift_c: Floats) -> int:
    """How many shifts the quota allows. Each needs a second call for its put-back: with 10 calls to
    spare and 4 put-backs owed, there is room for 3."""
    owed = int(np.count_nonzero(np.nan_to_num(shift_c[quota.rows])))
    return min(quota.shifts_left, (quota.put_backs_soon - owed) // 2)
