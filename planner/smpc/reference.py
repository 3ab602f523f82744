"""Theorem 6 of Soudjani and Abate (2015) as printed, for one sequence: the plain reference."""

from collections.abc import Sequence

from device_drivers.types import Floats


def theorem_6(
    transitions: Sequence[Floats], output: Floats, counts: Floats, targets: Floats, terminal: Floats
) -> float:
    """`transitions` holds P for each step, and `output` is H for counts of devices."""
    states = [counts]
    for transition in transitions:
        states.append(states[-1] @ transition)
    cost = float(terminal @ states[-1])
    for end in range(1, len(states)):
        cost += float(output @ states[end] - targets[end - 1]) ** 2
        row = output
        for step in range(end - 1, -1, -1):
            earlier = transitions[step] @ row
            cost += float((transitions[step] @ row**2 - earlier**2) @ states[step])
            row = earlier
    return cost
