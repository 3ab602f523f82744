"""Many agents at once: the policy rule of `device_drivers/agent.py`, on arrays."""

from collections import deque

import numpy as np

from device_drivers.types import Bools, Floats, PolicyUpdate


class Agents:
    """`paces` has shape (2, devices): the fastest that each room moves while idle and running, as
    an installer would set it. `locks_s` are the least times off and on."""

    def __init__(
        self, present: Bools, paces: Floats, locks_s: Floats, hysteresis_c: float, band_c: Floats
    ) -> None:
        self.present, self.locks_s = present, locks_s
        self.hold_until_s = np.full(present.size, -np.inf)
        self._paces, self._hysteresis_c, self._band_c = paces, hysteresis_c, band_c
        self._under_way: deque[tuple[float, PolicyUpdate]] = deque()
        self._policy: PolicyUpdate | None = None
        self._until_s = -np.inf

    def send(self, update: PolicyUpdate, arrival_s: float) -> None:
        self._under_way.append((arrival_s, update))

    def switches(
        self,
        demand_c: Floats,
        running: Bools,
        phase_s: Floats,
        now_s: float,
        dt_s: float,
        draws: Floats,
    ) -> Bools:
        """Who switches by the policy. `demand_c` is each room's distance from its set-point."""
        while self._under_way and self._under_way[0][0] <= now_s:
            arrival_s, self._policy = self._under_way.popleft()
            self._until_s = arrival_s + self._policy.lease_s
        if self._policy is None or now_s >= self._until_s:
            return np.zeros(running.size, dtype=bool)
        rates, labels = self._policy.rates, self._policy.labels
        mode, rows = running.astype(int), np.arange(running.size)
        bins = ((demand_c / self._hysteresis_c + 1) / 2 * rates.shape[2]).astype(int)
        chance = -np.expm1(-rates[labels, mode, bins.clip(0, rates.shape[2] - 1)] * dt_s)
        progress_c = np.where(running, -demand_c, demand_c)
        safe = progress_c - (self._paces * self.locks_s)[1 - mode, rows] >= -self._band_c
        free = self.present & (labels >= 0) & (now_s >= self.hold_until_s)
        free &= (phase_s >= self.locks_s[mode, rows]) & (np.abs(demand_c) < self._hysteresis_c)
        return np.asarray(free & safe & (draws < chance))
