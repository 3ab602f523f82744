"""The dual policy solver against the sparse QP in cvxpy, with the faster of Clarabel and OSQP."""

import math
import warnings
from typing import Any

import cvxpy as cp
import numpy as np
from harness import interleaved, main, timed
from policy_cases import paper_case, service_cases

from planner.convex.dual import ERROR_FLOOR, solve_dual
from planner.convex.problem import Problem
from planner.convex.reference import STEADY, programme_of, replayed_cost, solve_qp

TOLERANCES = (3e-2, 1e-2, 3e-3, 1e-3, 1e-4, 1e-5, 1e-6, 1e-8)


def plain_solve(problem: Problem, options: dict[str, Any]) -> tuple[float, float]:
    """The time, without that of building the matrices, and the true cost of the policy."""
    programme, solution = programme_of(problem)
    try:
        seconds, _ = timed(lambda: programme.solve(**options))
    except cp.SolverError:
        return math.inf, math.inf
    solved = programme.value is not None and math.isfinite(programme.value)
    return seconds, replayed_cost(problem, solution().switch) if solved else math.inf


def fastest_options(problem: Problem, enough: float) -> dict[str, Any]:
    """Each solver gets the loosest tolerance at which its policy costs no more than `enough`."""
    best_s, best = math.inf, {}
    for solver in (cp.CLARABEL, cp.OSQP):
        for tolerance in TOLERANCES:
            options: dict[str, Any] = {"solver": solver}
            if solver == cp.CLARABEL:
                options |= STEADY | {
                    "tol_gap_rel": tolerance,
                    "tol_gap_abs": tolerance,
                    "tol_feas": tolerance,
                }
            else:
                options |= {"eps_abs": tolerance, "eps_rel": tolerance, "polishing": False}
                options |= {"time_limit": 2 * best_s, "max_iter": 10**6}
            seconds, cost = plain_solve(problem, options)
            if seconds < best_s and cost <= enough:
                best_s, best = seconds, options
            if seconds >= best_s and math.isfinite(best_s):
                break
    return best


def compared(problem: Problem, rounds: int) -> dict[str, Any]:
    """Where the wish is met, the optimum is zero, and the gap is null."""
    plan, floor = solve_dual(problem), ERROR_FLOOR**2 * problem.wanted.size
    assert plan.finished
    assert math.isclose(replayed_cost(problem, plan.switch), plan.cost, rel_tol=2e-4, abs_tol=1e-8)
    options = fastest_options(problem, max(1.005 * plan.cost, plan.cost + floor))
    plain_s, ours_s = interleaved(
        rounds,
        lambda: plain_solve(problem, options)[0],
        lambda: timed(lambda: solve_dual(problem), 20)[0],
    )
    return {
        "baseline": options["solver"],
        "baseline_s": plain_s,
        "ours_s": ours_s,
        "certified_gap": plan.gap / (plan.cost - plan.gap) if plan.cost > floor else None,
        "speedup": plain_s / ours_s,
    }


def benchmark(quick: bool) -> dict[str, Any]:
    """`speedup` is the paper's case from a cold start, and `worst_speedup` the worst of the
    service's. The warm start is from the plan of a minute earlier."""
    warnings.simplefilter("ignore")
    steps, rounds = (240, 2) if quick else (360, 3)
    problem = paper_case(steps)
    result, optimum = compared(problem, rounds), solve_qp(problem).cost
    earlier = solve_dual(paper_case(steps, first=-1)).prices
    warm_s, warm = timed(lambda: solve_dual(problem, np.append(earlier[1:], earlier[-1])), 60)
    cases = {name: compared(problem, rounds) for name, problem in service_cases(quick)}
    return result | {
        "steps": steps,
        "warm_speedup": result["baseline_s"] / warm_s,
        "warm_error": abs(warm.cost / optimum - 1),
        "cases": cases,
        "worst_speedup": min(case["speedup"] for case in cases.values()),
        "error": abs(solve_dual(problem).cost / optimum - 1),
    }


if __name__ == "__main__":
    main(benchmark)
