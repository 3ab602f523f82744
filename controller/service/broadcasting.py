"""Send randomized policies to the agents, which draw for themselves."""

import math
from collections.abc import Sequence

import numpy as np

from controller.service.roster import Roster
from device_drivers.link import Link
from device_drivers.types import Bools, PolicyUpdate
from planner.strategy import Policy, Wish

_LEAST_LEASE_S = 60.0


class Broadcaster:
    """A policy changes no set-point and ends with its lease, so it needs no journal entry.

    An unchanged policy is renewed at a third of its lease.
    """

    def __init__(self, roster: Roster, links: Sequence[Link], period_s: float) -> None:
        self._roster, self._links = roster, links
        self._lease_s = max(_LEAST_LEASE_S, 4 * period_s)
        self._sent: Policy | None = None
        self._labels = np.full(roster.size, -1)
        self._sent_s = -math.inf

    def send(self, wish: Wish | None, usable: Bools, now_s: float, deadline_s: float) -> None:
        """`usable` is the guard's word on who may follow. Without a policy, leases are ended."""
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
