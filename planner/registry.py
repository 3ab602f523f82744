"""The strategies, by the names that `site.toml` uses."""

from collections.abc import Callable

from planner.one_step import OneStep
from planner.priority_stack import PriorityStack
from planner.semi_markov import SemiMarkov
from planner.smpc import Smpc
from planner.strategy import Settings, Strategy
from planner.switching_rate import SwitchingRate


def _convex_policy(settings: Settings) -> Strategy:
    from planner.convex.strategy import ConvexPolicy  # Importing it compiles its solver.

    return ConvexPolicy(settings)


STRATEGIES: dict[str, Callable[[Settings], Strategy]] = {
    "priority-stack": lambda _: PriorityStack(),
    "one-step": lambda _: OneStep(),
    "smpc": Smpc,
    "convex-policy": _convex_policy,
    "switching-rate": SwitchingRate,
    "semi-markov": SemiMarkov,
}
