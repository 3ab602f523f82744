"""Which homes are under which transformer and feeder. The whole site is the last group."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from controller.config.keys.groups import lineage
from controller.config.keys.schema import Config
from device_drivers.types import Bools, Floats, Ints

SITE = -1
"""The site's place in an array that has an entry for each group."""


@dataclass(frozen=True)
class Groups:
    """Arrays have an entry for each of the `names`, and a last one for the site.

    `chain` has a column for each home: the site, then the groups that the home is in from the top
    down, and then its own group again as often as there are deeper rows. A group without a limit
    has an infinite `limit_kw`. `stated_other_kw` is what the config says of its other loads.
    """

    names: list[str]
    chain: Ints
    parent: Ints
    depth: Ints
    limit_kw: Floats
    stated_other_kw: Floats

    @staticmethod
    def of(config: Config, size: int) -> "Groups":
        """Of the first `size` homes."""
        tables, site = config.groups, len(config.groups)
        places = {name: place for place, name in enumerate(tables)}
        lines = [[site, *(places[n] for n in lineage(tables, name))] for name in (*tables, None)]
        rows = max(map(len, lines))
        padded = np.array([line + line[-1:] * (rows - len(line)) for line in lines])
        homes = [places.get(name or "", site) for name in config.memberships[:size]]
        limits_kw = [*(table.limit_kw for table in tables.values()), config.schedule.peak_kw]
        return Groups(
            names=list(tables),
            chain=np.ascontiguousarray(padded[homes].T),
            parent=np.array([line[max(len(line) - 2, 0)] for line in lines]),
            depth=np.array([len(line) - 1 for line in lines]),
            limit_kw=np.array([limit_kw or np.inf for limit_kw in limits_kw]),
            stated_other_kw=np.array([*(table.other_load_kw for table in tables.values()), 0.0]),
        )

    @property
    def count(self) -> int:
        return len(self.names) + 1

    @functools.cached_property
    def places(self) -> dict[str | None, int]:
        """By name, which is None for the site."""
        return {name: place for place, name in enumerate([*self.names, None])}

    @functools.cached_property
    def members(self) -> csr_array:
        """A row for each group, which is 1 for its homes."""
        depths, homes = np.nonzero(self.depth[self.chain] == np.arange(len(self.chain))[:, None])
        entries = np.ones(homes.size), (self.chain[depths, homes], homes)
        return csr_array(entries, shape=(self.count, self.chain.shape[1]))

    @functools.cached_property
    def sizes(self) -> Ints:
        """How many homes each has."""
        return np.diff(self.members.indptr).astype(int)

    def sums(self, of_homes: Floats | Bools) -> Floats:
        """The homes are on the last axis, and so are the groups."""
        return np.asarray(self.members @ of_homes.T).T

    def least(self, of_groups: Floats) -> Floats:
        """For each home, the least among the groups that it is in."""
        return np.asarray(of_groups[self.chain].min(axis=0))

    def homes_in(self, names: Iterable[str | None]) -> Bools:
        """None stands for the site. A group that the config no longer has is empty."""
        chosen = np.zeros(self.count, dtype=bool)
        chosen[[self.places[name] for name in names if name in self.places]] = True
        return np.asarray(chosen[self.chain].any(axis=0))

    def other_kw(self, measured_kw: Floats) -> Floats:
        """Each group's other loads: as measured, or where that is NaN, as stated for it or summed
        over the groups below it, whichever is more."""
        other_kw, below_kw = np.zeros((2, self.count))
        for depth in range(len(self.chain) - 1, -1, -1):
            here, stated_kw = self.depth == depth, self.stated_other_kw
            unmeasured_kw = np.where(stated_kw > 0, np.maximum(stated_kw, below_kw), below_kw)
            other_kw[here] = np.where(np.isnan(measured_kw), unmeasured_kw, measured_kw)[here]
            below_kw[:] = np.bincount(self.parent[here], other_kw[here], self.count)
        return other_kw
