"""The paper's quadratic programme, in cvxpy: the reference that the dual solver is tested against.

With x = ν × (switching probability) for each free state, the dynamics are linear and 0 ≤ x ≤ ν.
"""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from device_drivers.types import Floats
from estimator.markov.finite_volume import FREE, SWITCH, VolumeModel
from planner.convex.problem import Plan, Problem

STEADY = {"static_regularization_constant": 1e-7}
"""For Clarabel. States that no mass can reach leave the programme without an interior."""


def _step_matrices(model: VolumeModel, step: int) -> tuple[Any, Any, Any]:
    """Column-wise: what the policy step does with ν and with x, and then the drift."""
    index = np.arange(np.prod(model.shape)).reshape(model.shape)
    kept, flipped = model.successors()
    kept[:, 0] = np.where(model.rules[step] == SWITCH, flipped, kept[:, 0])
    identity, free = sparse.eye_array(index.size, format="csc"), model.rules[step] == FREE
    drifts = [sparse.csr_array(model.drift(step, m).T) for m in range(2)]
    return (
        identity[:, kept.ravel()],
        identity[:, flipped[free]] - identity[:, index[:, 0][free]],
        sparse.block_diag([drift for drift in drifts for _ in range(model.shape[1])]),
    )


def programme_of(problem: Problem, monotone: bool = False) -> tuple[Any, Callable[[], Plan]]:
    """And what reads its solution. `monotone` adds equations 51 and 52: the switched mass grows
    toward the band's edge."""
    steps = problem.wanted.size
    constraints, parts = [], []
    share: Any = 0
    for model, start in zip(problem.models, problem.starts, strict=True):
        keep, flip, drift = (
            sparse.block_diag(blocks, format="csr")
            for blocks in zip(*(_step_matrices(model, k) for k in range(steps)), strict=True)
        )
        free = model.rules == FREE
        unlocked = np.arange(steps * start.size).reshape(steps, *model.shape)[:, :, 0][free]
        mass, switched = cp.Variable(steps * start.size), cp.Variable(int(free.sum()))
        decided = keep @ mass + flip @ switched
        constraints += [
            switched >= 0,
            switched <= mass[unlocked],
            mass[: start.size] == start.ravel(),
        ]
        if steps > 1:
            constraints.append(mass[start.size :] == drift[: -start.size] @ decided)
        if monotone:
            _, mode, place = np.nonzero(free)
            pairs = np.flatnonzero((np.diff(place) == 1) & (np.diff(mode) == 0))
            rising = 1 - 2 * mode[pairs]
            constraints.append(cp.multiply(rising, switched[pairs + 1] - switched[pairs]) >= 0)
        running = np.repeat([[0.0, 1.0]], start.size // 2, axis=1)
        share = share + sparse.kron(sparse.eye_array(steps), running, format="csr") @ decided
        parts.append((model, mass[unlocked], switched))

    def solution() -> Plan:
        error = share.value - problem.wanted
        switch = np.array([_policy(model, mass.value, x.value) for model, mass, x in parts])
        return Plan(switch, share.value, float(error @ error), 0.0, 2 * error)

    return cp.Problem(cp.Minimize(cp.sum_squares(share - problem.wanted)), constraints), solution


def solve_qp(problem: Problem, monotone: bool = False) -> Plan:
    programme, solution = programme_of(problem, monotone)
    programme.solve(cp.CLARABEL, **STEADY)
    if programme.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise ArithmeticError(f"the QP solver ended with status {programme.status}")
    return solution()


def replayed_cost(problem: Problem, switch: Floats) -> float:
    return float(((replayed_share(problem, switch) - problem.wanted) ** 2).sum())


def replayed_share(problem: Problem, switch: Floats) -> Floats:
    """A policy's y, by carrying the distributions forward in plain numpy."""
    share = np.zeros(problem.wanted.size)
    for model, start, chances in zip(problem.models, problem.starts, switch, strict=True):
        mass, (kept, flipped) = start, model.successors()
        for step, chance in enumerate(chances):
            leaving, staying = mass[:, 0] * chance, mass.copy()
            staying[:, 0] -= leaving
            mass = np.bincount(kept.ravel(), staying.ravel(), start.size).astype(float)
            mass[flipped] += leaving
            mass = mass.reshape(start.shape)
            share[step] += mass[1].sum()
            mass = np.array([mass[mode] @ model.drift(step, mode) for mode in range(2)])
    return share


def _policy(model: VolumeModel, mass: Any, switched: Any) -> Floats:
    """x / ν, and the thermostat's own where ν is 0."""
    switch = (model.rules == SWITCH).astype(float)
    switch[model.rules == FREE] = np.where(mass > 1e-9, switched / mass.clip(min=1e-9), 0).clip(
        0, 1
    )
    return np.asarray(switch)
