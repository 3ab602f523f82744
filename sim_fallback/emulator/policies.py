"""Read what is sent to agents (docs/reference/agent.md), and hand it to the simulated ones."""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np

from device_drivers.agent import RATE_UNIT
from device_drivers.types import Floats, PolicyUpdate
from sim_fallback.fleet import SimulatedFleet


class Policies:
    """Each agent has a table and a lease of its own."""

    def __init__(self, fleet: SimulatedFleet, now: Callable[[], float]) -> None:
        self._fleet, self._now, self._changed = fleet, now, False
        self._groups: dict[int, Any] = {}
        self._tables: dict[int, tuple[Floats, float]] = {}

    def hear(self, row: int, message: Any, *, broadcast: bool) -> None:
        with contextlib.suppress(TypeError, LookupError, ValueError):
            group = message["group"]
            if not broadcast and self._groups.get(row, group) != group:
                self._take(row, np.zeros((2, 1)), 0.0)
            self._groups |= {} if broadcast else {row: group}
            if "on" in message and self._groups[row] == group:
                self._take(
                    row, np.array([message["on"], message["off"]], float), message["lease_s"]
                )

    def hear_registers(self, row: int, words: list[int]) -> None:
        with contextlib.suppress(LookupError, ValueError):
            self._take(row, RATE_UNIT * np.array(words[7:], float).reshape(2, words[6]), words[3])

    def pass_on(self) -> None:
        now_s = self._now()
        live = {row: table for row, table in self._tables.items() if table[1] > now_s}
        if self._changed or len(live) < len(self._tables):
            self._changed, self._tables, hardware = False, live, self._fleet.hardware
            bins = max((rates.shape[1] for rates, _ in live.values()), default=1)
            labels, tables = np.full(self._fleet.size, -1), np.zeros((len(live) + 1, 2, bins))
            for label, (row, (rates, _)) in enumerate(live.items()):
                labels[row], tables[label] = (
                    label,
                    rates[:, np.arange(bins) * rates.shape[1] // bins],
                )
            locks_s = hardware.min_on_s, hardware.min_off_s
            self._fleet.broadcast(PolicyUpdate(tables, labels, *locks_s, np.inf, np.inf))

    def _take(self, row: int, rates: Floats, lease_s: float) -> None:
        if rates.ndim == 2 and rates.size:
            self._tables[row], self._changed = (rates, self._now() + lease_s), True
