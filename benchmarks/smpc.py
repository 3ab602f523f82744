"""SMPC's searches, on states from the running service, against enumeration."""

import itertools
from typing import Any

import numpy as np
from captured import situation_of
from harness import interleaved, main, timed

from planner.smpc.costs import sequence_costs
from planner.smpc.reference import theorem_6
from planner.smpc.search import best_offsets
from planner.smpc.strategy import Smpc, objective_of
from planner.strategy import Settings, Situation

SMPC = {"strategy": "smpc"}


def exact(situation: Situation, settings: Settings, rounds: int) -> dict[str, Any]:
    """The steps that are enumerated, against scoring each sequence by Theorem 6 on its own. Both
    start from matrices that are already built."""
    strategy, population = Smpc(settings), situation.population
    assert population
    (cluster,), band, steps = population.clusters, population.grid.band_bins, strategy.exact_steps
    objective = objective_of(situation, population, steps)
    assert objective.terminal is not None
    matrices = {offset: cluster.chain.transition(offset) for offset in range(-band, band + 1)}
    moves = np.array(list(itertools.product(strategy.moves, repeat=steps)))
    offsets = moves.cumsum(axis=1)
    allowed = np.abs(offsets).max(axis=1) <= band
    writes = objective.move_cost * np.abs(moves) + objective.offset_cost * np.abs(offsets)
    targets_kw = objective.targets_kw - population.other_kw
    facts = (
        cluster.device_kw * cluster.chain.running,
        cluster.counts,
        targets_kw,
        objective.terminal,
    )

    def plain() -> Any:
        each = [theorem_6([matrices[k] for k in row], *facts) for row in offsets[allowed].tolist()]
        return each + writes[allowed].sum(axis=1)

    def ours() -> Any:
        return sequence_costs(population, 0, strategy.moves, objective)[1]

    plain_s, ours_s = interleaved(rounds, lambda: timed(plain)[0], lambda: timed(ours, 3)[0])
    return {
        "baseline_s": plain_s,
        "ours_s": ours_s,
        "same_optimum": bool(ours()[allowed].argmin() == plain().argmin()),
        "speedup": plain_s / ours_s,
        "error": float(np.abs(ours()[allowed] / plain() - 1).max()),
    }


def pruned(situation: Situation, settings: Settings, rounds: int) -> dict[str, Any]:
    """Six steps against their batched enumeration; `error` is the chosen sequence's excess cost."""
    strategy, population = Smpc(settings), situation.population
    assert population
    short, full = (objective_of(situation, population, steps) for steps in (6, settings.smpc_steps))

    def plain() -> Any:
        return sequence_costs(population, 0, strategy.moves, short)

    def ours(objective: Any = short) -> Any:
        return best_offsets(population, 0, strategy.moves, objective, strategy.exact_steps)

    sides = (plain, ours, lambda: ours(full))
    plain_s, ours_s, full_s = interleaved(rounds, *(lambda f=f: timed(f)[0] for f in sides))
    offsets, costs = plain()
    return {
        "full_horizon_s": full_s,
        "speedup": plain_s / ours_s,
        "error": float(costs[(offsets == ours()).all(axis=1)][0] / costs.min() - 1),
    }


def benchmark(quick: bool) -> dict[str, Any]:
    """`speedup` is the paper's search: 243 sequences of one-bin moves. `regulation` is the
    service's on a signal, and `schedule` its search half a minute before a step in the target."""
    rounds = 5 if quick else 20
    paper = situation_of("paper-one-step.toml", 270, control=SMPC, policy={"max_move_bins": 1})
    return {
        "regulation": exact(*situation_of("regulation.toml", 300, control=SMPC), rounds),
        "schedule": pruned(*situation_of("paper-one-step.toml", 570, control=SMPC), rounds),
    } | exact(*paper, rounds)


if __name__ == "__main__":
    main(benchmark)
