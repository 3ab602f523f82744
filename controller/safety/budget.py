"""Count each device's writes over the last hour and the last day (safety rule 6)."""

import numpy as np

from controller.fleet.limits import DeviceLimits
from device_drivers.types import Floats, Ints


class _Window:
    """A sliding count in buckets. It remembers up to one bucket too long, never too short."""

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
