"""`convex-policy`: re-plan from the estimate again and again, and correct in between."""

import math
from dataclasses import dataclass

import numpy as np

from device_drivers.types import Floats
from estimator.markov.finite_volume import BINS, distribution_of, volume_model
from planner.convex.dual import solve_dual
from planner.convex.problem import Plan, Problem
from planner.strategies.feedback import corrected
from planner.strategy import Policy, Settings, Situation

STEP_S = 60.0
_LASTING_STEPS = 6


@dataclass(frozen=True)
class TimedPlan:
    """A plan in kW at the meter, from `start_s` on."""

    start_s: float
    plan: Plan
    wanted_kw: Floats
    planned_kw: Floats


def problem_of(situation: Situation, settings: Settings) -> tuple[Problem, float, float]:
    """With the other loads and the fleet's full power, in kW. Unheard devices are other load."""
    devices, population = situation.devices, situation.population
    if population is None or not devices.known.any():
        raise ValueError("no device has been heard")
    ahead_s = STEP_S * np.arange(max(round(settings.horizon_s / STEP_S), 2), dtype=np.float64)
    change_c = situation.outlook.ambient_change_c(ahead_s)
    full_kw = float(devices.power_kw[devices.known].sum())
    models, starts = [], []
    for label, cluster in enumerate(population.clusters):
        rows = devices.known & (population.labels == label)
        hysteresis_c = population.grid.hysteresis_c
        model = volume_model(cluster.chain.model, hysteresis_c, change_c, STEP_S, settings.locks_s)
        position = (devices.fine_c / devices.hysteresis_c)[rows]
        state = (position, devices.running[rows], devices.phase_s[rows] / STEP_S)
        models.append(model)
        starts.append(distribution_of(model, *state, devices.power_kw[rows] / full_kw))
    other_kw = situation.power_kw - float(
        devices.power_kw[devices.known & situation.freedom.running].sum()
    )
    wanted_kw = situation.outlook.targets_kw(ahead_s + STEP_S / 2)
    return Problem(models, starts, (wanted_kw - other_kw) / full_kw), other_kw, full_kw


def make_plan(situation: Situation, settings: Settings, last: TimedPlan | None = None) -> TimedPlan:
    """The policy that comes nearest the outlook's targets."""
    problem, other_kw, full_kw = problem_of(situation, settings)
    if settings.solver == "cvxpy":
        from planner.convex.reference import solve_qp

        plan = solve_qp(problem, settings.monotone)
    else:
        warm = None
        if last:
            ahead_s = STEP_S * np.arange(problem.wanted.size)
            warm = np.interp(situation.time_s + ahead_s, last.start_s + ahead_s, last.plan.prices)
        plan = solve_dual(problem, warm, settings.start_timer())
    wanted_kw, planned_kw = (other_kw + full_kw * share for share in (problem.wanted, plan.share))
    return TimedPlan(situation.time_s, plan, wanted_kw, planned_kw)


def _given_up_kw(timed: TimedPlan, step: int) -> float:
    """The part of the plan's miss that lasts. A brief one is due to locks, and holding the fleet
    to it would restart units as they come free, and so renew it for ever."""
    misses_kw = (timed.planned_kw - timed.wanted_kw)[step : step + _LASTING_STEPS]
    return float(np.median([0.0, misses_kw.min(), misses_kw.max()]))


class ConvexPolicy:
    """`replan` runs beside the cycle. If it fails, the last plan stays in force for its lease.

    A regulation signal is followed by the feedback alone: a plan on its guessed future adds wear.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._situation: Situation | None = None
        self._plan: TimedPlan | None = None
        self._tried_s = self._began_s = -math.inf

    def replan(self) -> bool:
        situation = self._situation
        if situation is None or situation.time_s < self._tried_s + self._settings.replan_s - 1e-6:
            return False
        self._tried_s = situation.time_s
        self._plan = make_plan(situation, self._settings, self._plan)
        if not self._plan.plan.finished:
            raise TimeoutError(f"the solver stopped with a gap of {self._plan.plan.gap:.3g}")
        return True

    def decide(self, situation: Situation) -> Policy:
        settings, now_s = self._settings, situation.time_s
        labels = np.zeros(situation.freedom.running.size, dtype=np.int64)
        rates, aim_kw, planned_kw = np.zeros((1, 2, BINS - 2)), situation.target_kw, math.nan
        if settings.feedback and not situation.outlook.is_certain:
            return corrected(Policy(rates, labels), situation, aim_kw, settings)
        if (
            self._situation is None
            or now_s - self._situation.time_s > 3 * settings.period_s + STEP_S
        ):
            self._plan, self._began_s, self._tried_s = None, now_s, -math.inf
        self._situation, timed = situation, self._plan
        age_s = now_s - (timed.start_s if timed else self._began_s)
        if age_s > min(
            settings.replan_s + settings.lease_s, max(settings.horizon_s, settings.lease_s)
        ):
            raise TimeoutError("the last valid plan's lease has ended")
        population = situation.population
        if timed and population and len(population.clusters) == len(timed.plan.switch):
            step = min(int(age_s / STEP_S + 1e-6), timed.planned_kw.size - 1)
            labels, planned_kw = population.labels, float(timed.planned_kw[step])
            rates = -np.log1p(-timed.plan.switch[:, step, :, 1:-1].clip(max=0.99)) / STEP_S
            # What the plan could not foresee is followed at once; what it gave up, stays given up.
            aim_kw += _given_up_kw(timed, step)
        policy = Policy(rates, labels, planned_kw)
        return corrected(policy, situation, aim_kw, settings) if settings.feedback else policy
