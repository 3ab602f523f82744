"""The strategies, by the names that `site.toml` uses.

Each is imported when it is made, so reading a config loads no filter and compiles no solver.
"""

import pkgutil
from collections.abc import Callable

from planner.strategy import Settings, Strategy


def _made_by(name: str) -> Callable[[Settings], Strategy]:
    """`name` is a class that takes the settings."""

    def make(settings: Settings) -> Strategy:
        strategy: Strategy = pkgutil.resolve_name(name)(settings)
        return strategy

    return make


STRATEGIES = {
    "priority-stack": _made_by("planner.strategies.priority_stack:PriorityStack"),
    "one-step": _made_by("planner.strategies.one_step:OneStep"),
    "smpc": _made_by("planner.smpc.strategy:Smpc"),
    "convex-policy": _made_by("planner.convex.strategy:ConvexPolicy"),
    "switching-rate": _made_by("planner.strategies.switching_rate:SwitchingRate"),
    "semi-markov": _made_by("planner.strategies.semi_markov:SemiMarkov"),
    "setback": _made_by("planner.strategies.setback:Setback"),
}
