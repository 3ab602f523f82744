"""The cycle's use of the links, apart from writes: snapshots, prompts, and policies for agents."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from controller.cycle.status import Context
from device_drivers.board import Board
from device_drivers.link import Link
from device_drivers.types import Bools, Ints, PolicyUpdate, Snapshot
from planner.strategy import Policy, Wish

_LEAST_LEASE_S = 60.0
_ASK_EVERY_S = 4.0
_ASKS_AT_ONCE = 100


class Links:
    def __init__(self, context: Context, board: Board, links: Sequence[Link]) -> None:
        self._roster, self._clock, self._feeds = context.roster, context.clock, context.feeds
        self._board, self._links = board, links
        self._lease_s = max(_LEAST_LEASE_S, 4 * context.run.period_s)
        self._sent: Policy | None = None
        self._labels = np.full(self._roster.size, -1)
        self._sent_s = self._ask_at_s = -math.inf

    def tick(self) -> None:
        for link in self._links:
            link.tick(self._clock.now())

    def snapshot(self) -> Snapshot:
        self._feeds.post(self._board, self._clock.now())
        return self._board.snapshot()

    def prompt(self, choose: Callable[[Bools, int], Ints]) -> None:
        """Ask the devices that `choose` picks for a report. A device that is only observed is never
        asked."""
        if self._clock.now() >= self._ask_at_s:
            self._ask_at_s = self._clock.now() + _ASK_EVERY_S
            rows = choose(self._roster.drivable, max(_ASKS_AT_ONCE, self._roster.size // 10))
            if rows.size:
                for link in self._links:
                    link.ask(rows)

    def broadcast(self, wish: Wish | None, usable: Bools, deadline_s: float) -> None:
        """Send a policy to the agents that the guard finds `usable`.

        A policy changes no set-point and ends with its lease, so it needs no journal entry. An
        unchanged one is sent again after a third of its lease. When the wish is no longer a policy,
        the leases are ended.
        """
        now_s = self._clock.now()
        policy = wish if isinstance(wish, Policy) else None
        if not self._roster.agent.any() or (policy is None and self._sent is None):
            return
        labels = np.where(self._roster.agent & usable, policy.labels if policy else -1, -1)
        same = policy is self._sent and np.array_equal(labels, self._labels)
        if same and now_s < self._sent_s + self._lease_s / 3:
            return
        self._sent, self._labels, self._sent_s = policy, labels, now_s
        rates, lease_s = (policy.rates, self._lease_s) if policy else (np.zeros((1, 2, 1)), 0.0)
        limits = self._roster.limits
        for link in self._links:
            link.broadcast(
                PolicyUpdate(rates, labels, limits.min_on_s, limits.min_off_s, lease_s, deadline_s)
            )
