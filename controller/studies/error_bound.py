"""How far the population model's expected power can be off: Soudjani and Abate (2015), Corollary 2
and Theorem 5, for the chains that the service would build of these houses.

It is worked out for the chains that the service would build, in the weather at the start. Real
devices are as the service has learned them, or typical houses without a log. Simulated ones are as
they were learned while watched; a reference is planned after the warm-up alone, in which little is
learned. A house stated under [`[model]`](configuration.md#model) replaces all of these.

More `band_bins`, `half_bins` and `clusters` narrow it: the paper's identical loads have 79 % after
two steps with 8 and 40 bins, and 9.0 % with 70 and 350.

The bound takes the houses to be first-order and known, with no control, locks or inverters, and
equal ratings within a cluster. For houses that differ, it uses the largest distance between the
matrices of up to 100 in each cluster, in place of the paper's Lipschitz constant. For its case with
70 bins, the paper prints 0.226 where its formula gives 0.0901; they differ by a factor of √(2π).
"""

from bisect import bisect_right
from typing import Any

import numpy as np

from controller.config.keys.schema import Config
from controller.cycle.estimate.learning import PopulationModeller
from controller.fleet.roster import Roster
from estimator.forecast import Houses

_USEFUL_SHARE = 0.1
"""Of full power. That is about a quarter of a usual baseline, and so as large as a usual offer."""


def error_bound(config: Config, roster: Roster, houses: Houses, span_s: float) -> dict[str, Any]:
    """The `error_bound` of `capacity` and `plan`. Each cluster's bound counts by its power."""
    chains = PopulationModeller(config, roster).build(houses).chains
    clusters_kw = np.bincount(chains.labels, houses.power_kw)
    full_kw, first = float(clusters_kw.sum()), chains.of_clusters[0]
    step_s = first.model.step_s
    last = max(round(span_s / step_s), 1)

    def share(steps: int) -> float:
        return (
            float(clusters_kw @ [chain.error_bound(steps) for chain in chains.of_clusters])
            / full_kw
        )

    def seconds_within(limit: float) -> float:
        """The bound is zero after one step, and grows with each further one."""
        return step_s * bisect_right(range(1, last + 1), limit, key=share)

    result: dict[str, Any] = {
        "step_s": step_s,
        "horizon_s": step_s * last,
        "states": 2 * first.grid.bins,
        "clusters": len(chains.of_clusters),
        "full_kw": round(full_kw, 3),
    }
    for name, bound in (("one_step", share(1)), ("two_steps", share(2)), ("horizon", share(last))):
        result |= {f"{name}_share": round(bound, 4), f"{name}_kw": round(bound * full_kw, 3)}
    result |= {
        "useful_share": _USEFUL_SHARE,
        "useful_for_s": seconds_within(_USEFUL_SHARE),
        "below_full_power_for_s": seconds_within(1.0),
        "too_loose": share(last) > _USEFUL_SHARE,
    }
    return result | {"note": _note(result)}


def _note(bound: dict[str, Any]) -> str:
    within = f"within {_USEFUL_SHARE:.0%} of the fleet's full power"
    if not bound["too_loose"]:
        return f"The population model's error bound stays {within} over the whole horizon."
    note = (
        "The population model's error bound is too loose to be of use over this horizon: "
        f"it is {within} for only {bound['useful_for_s']:g} s"
    )
    if (below_s := bound["below_full_power_for_s"]) < bound["horizon_s"]:
        note += f", and above all of that power from {below_s + bound['step_s']:g} s on"
    return f"{note}. It is a worst case, and no other figure here rests on it."
