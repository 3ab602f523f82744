"""Who serves in an event, who rests, and who is left alone for comparison."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from controller.scheduling.calls import Call
from db.log.turns import Role
from device_drivers.types import Bools, Floats, Ints

_FEWEST_CALLED = 20
"""Fewer units cannot hold a power flat."""
_CONTROLS_IN_STRATUM = 2
"""With two control homes, a stratum's variance can be estimated."""


@dataclass(frozen=True)
class LineUp:
    """Each home's role in the call from `start_s` to `end_s`, whose first event is `event`.

    A home that has overridden lately is shed no further than `most_c`. With a `seed`, the control
    group was drawn at random within each `stratum`, which is -1 for homes that were not in the
    draw.
    """

    event: str
    start_s: float
    end_s: float
    roles: np.ndarray
    most_c: Floats
    seed: int | None
    stratum: Ints

    def has(self, role: Role) -> Bools:
        return np.asarray(self.roles == role.value)


def line_up_for(call: Call, line_ups: Iterable[LineUp]) -> LineUp | None:
    """A call keeps its line-up when its times are changed."""
    return next((found for found in line_ups if call.overlaps(found.start_s, found.end_s)), None)


def draw_control_group(
    eligible: Bools, usual_kw: Floats, share: float, seed: int
) -> tuple[Bools, Ints]:
    """A stratified random sample of the `eligible` homes, and each home's stratum.

    Homes are ranked by their usual power, and cut into strata of similar ones. Every home has the
    same chance `share`, whatever the size of its stratum.
    """
    control, stratum = np.zeros(eligible.size, dtype=bool), np.full(eligible.size, -1)
    rows, random = np.flatnonzero(eligible), np.random.default_rng(seed)
    rows = rows[np.argsort(usual_kw[rows], kind="stable")]
    count = max(int(min(share, 1 - share) * rows.size / _CONTROLS_IN_STRATUM), 1)
    owed = random.random()
    for number, members in enumerate(np.array_split(rows, count)):
        drawn, owed = divmod(owed + share * members.size, 1)
        control[random.permutation(members)[: int(drawn)]] = True
        stratum[members] = number
    return control, stratum


def least_burdened(candidates: Bools, burden: Floats, shares: Floats, needed: float) -> Bools:
    """The homes to call, beginning with the least `burden`, until their `shares` of the possible
    shed add up to `needed`. At least 20 are called, if there are that many."""
    rows = np.flatnonzero(candidates)
    rows = rows[np.argsort(burden[rows], kind="stable")]
    enough = int(np.searchsorted(shares[rows].cumsum(), needed)) + 1
    called = np.zeros(candidates.size, dtype=bool)
    called[rows[: max(enough, _FEWEST_CALLED)]] = True
    return called
