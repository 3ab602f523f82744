"""The strategies, by the names that `site.toml` uses."""

from collections.abc import Callable

from planner.one_step import OneStep
from planner.priority_stack import PriorityStack
from planner.strategy import Strategy

STRATEGIES: dict[str, Callable[[], Strategy]] = {
    "priority-stack": PriorityStack,
    "one-step": OneStep,
}
