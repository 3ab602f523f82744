"""Commands on their way to devices: late, and sometimes lost."""

import heapq
import itertools

import numpy as np

from device_drivers.types import Floats, Ints, Setting


class Network:
    """Each command is delayed on its own, so two for one device can overtake each other."""

    def __init__(self, rng: np.random.Generator, latency_s: Floats, loss: float) -> None:
        """`latency_s` has each device's least and greatest delay, in shape (2, devices)."""
        self._rng, self.latency_s, self._loss = rng, latency_s, loss
        self._order = itertools.count()
        self._under_way: list[tuple[float, int, int, float | Setting, float]] = []

    def send(self, rows: Ints, settings: Floats, leases_s: Floats, now_s: float) -> None:
        arrivals_s = now_s + self._rng.uniform(self.latency_s[0, rows], self.latency_s[1, rows])
        kept = self._rng.random(rows.size) >= self._loss
        columns = (column[kept].tolist() for column in (arrivals_s, rows, settings, leases_s))
        for arrival_s, row, setting, lease_s in zip(*columns, strict=True):
            heapq.heappush(self._under_way, (arrival_s, next(self._order), row, setting, lease_s))

    def send_setting(self, row: int, setting: Setting, now_s: float) -> None:
        arrival_s = now_s + self._rng.uniform(*self.latency_s[:, row])
        if self._rng.random() >= self._loss:
            heapq.heappush(self._under_way, (arrival_s, next(self._order), row, setting, 0.0))

    @property
    def next_s(self) -> float:
        return self._under_way[0][0] if self._under_way else np.inf

    def carries(self, row: int) -> bool:
        return any(command[2] == row for command in self._under_way)

    def arrivals(self, now_s: float) -> list[tuple[int, float | Setting, float]]:
        """Row, setting and lease of each command that has arrived, in order of arrival."""
        arrived = []
        while self._under_way and self._under_way[0][0] <= now_s:
            arrived.append(heapq.heappop(self._under_way)[2:])
        return arrived
