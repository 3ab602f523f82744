"""Whether the fleet can follow a power profile, at the profile's own resolution."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from controller.config.feeds.series import Playback
from controller.config.keys.feeds import Reference
from controller.config.site import Site
from controller.cycle.status import Status
from controller.errors import InputError
from controller.inputs.series import Series
from controller.inputs.times.stamps import iso
from controller.scheduling.feasibility import BEYOND_FORECAST, PRESENT_S
from controller.scheduling.forecast import Horizon
from controller.scheduling.turns.availability import ALL_OFF, ALL_ON, COMFORT, Cause
from controller.service import runner
from controller.studies.copies import Copies, Surety
from controller.studies.energy_bounds import proposition_1
from controller.studies.hindrances import Hindrances
from controller.studies.survey import Survey
from device_drivers.types import Floats

_FOLLOWED = 0.05
"""The RMS error of a profile that is followed, as a share of the baseline."""
_WORST_MINUTES = 0.15
_LARGER, _BASELINE_ERROR = 1.15, 0.03
"""The fits are not the houses, so trials change a profile's swings and its level by this much."""
_RATING_ERROR = 1.1
_BEYOND_HORIZON = Cause("the profile goes on beyond the horizon", "--horizon")


@dataclass(frozen=True)
class _Asked:
    """`kw` holds from each UTC time until the next, and is NaN where the fleet is left alone."""

    times_s: Floats
    kw: Floats
    baseline_kw: Floats
    end_s: float


@dataclass(frozen=True)
class _Outcome:
    """Errors are shares of the baseline; `worst` is of any two minutes."""

    error: float
    worst: float
    fails_s: float
    too_much: bool
    cause: Cause


def judge_profile(
    site: Site, found: Survey, horizon: Horizon, profile: Series, surety: Surety
) -> dict[str, Any]:
    """`profile` is the fleet's total power, in kW."""
    times_s = profile.times_s + (0.0 if profile.dated else found.start_s)
    ends_s = np.append(times_s[1:], times_s[-1] + min(profile.step_s, 1e7))
    said = ~np.isnan(profile.values) & (ends_s > found.start_s)
    if not said.any():
        raise InputError(f"the profile says nothing about the time from {iso(found.start_s)} on.")
    last_s = float(horizon.times_s[-1]) + horizon.step_s
    end_s = min(float(ends_s[said][-1]), last_s)
    first_s = max(float(times_s[said][0]), found.start_s)
    grid_s = np.union1d(times_s, np.arange(first_s, end_s, 300.0))
    grid_s = grid_s[(grid_s >= first_s) & (grid_s < end_s)]
    middles_s = horizon.times_s + horizon.step_s / 2
    asked = _Asked(
        grid_s,
        profile.values[np.searchsorted(times_s, grid_s, side="right") - 1],
        np.interp(grid_s, middles_s, horizon.baseline_kw),
        end_s,
    )
    unseen_s, unseen = _unforeseen(found, horizon, asked, times_s[said])
    result = _beyond_the_units(found, times_s[said].clip(found.start_s), profile.values[said])
    copies = Copies(site, found, found.available.driven)
    if result is None and grid_s.size:
        result = _tried(copies, found, asked, surety)
    sure = result and result["verdict"] == "infeasible" and result["fails_s"] < unseen_s
    if unseen and not (result and (sure or result["error_share"] is None)):
        result = _told(
            "undecided", unseen_s, None, unseen, result["error_share"] if result else None
        )
    assert result is not None
    change = Series(asked.times_s, asked.kw - asked.baseline_kw)
    fails_s, (paper, paper_s) = result.pop("fails_s"), proposition_1(found, horizon, change, end_s)
    return result | {
        "fails_at": fails_s and iso(fails_s),
        "dry_runs": copies.count,
        "proposition_1": paper,
        "proposition_1_from": paper_s and iso(paper_s),
    }


def _told(
    verdict: str, fails_s: float | None, limit: str | None, cause: Cause | None, error: float | None
) -> dict[str, Any]:
    return {
        "verdict": verdict,
        "fails_s": fails_s,
        "limit": limit,
        "cause": cause and cause.text,
        "setting": cause and cause.setting,
        "error_share": error and round(error, 4),
    }


def _unforeseen(
    found: Survey, horizon: Horizon, asked: _Asked, said_s: Floats
) -> tuple[float, Cause | None]:
    """A last row may mark the end of the one before."""
    if not asked.times_s.size or (said_s >= asked.end_s).sum() > 1:
        return max(asked.end_s, float(said_s[0])), _BEYOND_HORIZON
    blind = ~horizon.foreseen & (horizon.times_s >= found.start_s + PRESENT_S)
    blind_s = horizon.times_s[blind & (horizon.times_s < asked.end_s)]
    return (float(blind_s[0]), BEYOND_FORECAST) if blind_s.size else (math.inf, None)


def _beyond_the_units(found: Survey, times_s: Floats, asked_kw: Floats) -> dict[str, Any] | None:
    """No weather allows less than nothing, or more than all units together."""
    most_kw = _RATING_ERROR * float(found.view.houses.power_kw.sum())
    if not (beyond := np.flatnonzero((asked_kw < 0) | (asked_kw > most_kw))).size:
        return None
    limit, cause = ("least power", ALL_OFF) if asked_kw[beyond[0]] < 0 else ("most power", ALL_ON)
    return _told("infeasible", float(times_s[beyond[0]]), limit, cause, None)


def _tried(copies: Copies, found: Survey, asked: _Asked, surety: Surety) -> dict[str, Any]:
    """Feasible if harder versions are followed, and infeasible if easier ones are not."""
    plain = _trial(copies, 0, asked, 1.0, 0.0)
    followed, outcomes = plain.error <= _FOLLOWED, [plain]
    for seed in range(1, surety.trials):
        scale = _LARGER if followed else 1 / _LARGER
        outcomes.append(_trial(copies, seed, asked, scale, _BASELINE_ERROR * (-1) ** seed))
        settled = seed >= 2 and (not followed or _surely_followed(outcomes, surety))
        if settled or (outcomes[-1].error <= _FOLLOWED) != followed:
            break
    errors, worst = (
        [outcome.error for outcome in outcomes],
        max(outcomes, key=lambda outcome: outcome.worst),
    )
    if not followed:
        verdict = "infeasible" if min(errors) > _LARGER * _FOLLOWED else "undecided"
        worst = plain
    elif _surely_followed(outcomes, surety):
        verdict = "feasible" if worst.worst <= _WORST_MINUTES else "undecided"
    else:
        verdict = "undecided"
    if verdict == "feasible":
        return _told(verdict, None, None, None, plain.error)
    cause = found.available.blame(worst.cause)
    kind = "energy" if worst.cause is COMFORT else "power"
    limit = f"{'least' if worst.too_much else 'most'} {kind}"
    return _told(verdict, worst.fails_s, limit, cause, plain.error)


def _surely_followed(outcomes: list[_Outcome], surety: Surety) -> bool:
    errors = [outcome.error for outcome in outcomes]
    return max(*errors, -surety.least([-error for error in errors])) <= _FOLLOWED


def _trial(copies: Copies, seed: int, asked: _Asked, scale: float, shift: float) -> _Outcome:
    start_s, baseline_kw = float(asked.times_s[0]), asked.baseline_kw
    wanted_kw = copies.share * (baseline_kw * (1 + shift) + scale * (asked.kw - baseline_kw))
    series = Series(np.append(asked.times_s, asked.end_s), np.append(wanted_kw, wanted_kw[-1]))
    playback, span_s = Playback(series, start_s - copies.warmup_s, math.inf), asked.end_s - start_s
    period_s = 2.0 if span_s <= 1800 else 4.0 if span_s <= 7200 else 10.0
    rows: list[tuple[float, float]] = []
    with copies.service(
        seed, start_s, period_s, playback, reference=Reference(kind="power", file="profile")
    ) as service:
        hindrances, period_s = Hindrances(service.context.roster), service.context.run.period_s

        def note(status: Status) -> None:
            if 0 <= status.time_s - copies.warmup_s < span_s:
                error_kw = status.estimate.measured_kw - status.target.target_kw
                rows.append((status.time_s - copies.warmup_s, error_kw))

        runner.drive(service, copies.warmup_s + span_s, [note, hindrances.watch])
    times_s, errors_kw = np.array(rows).T
    errors = errors_kw / max(copies.share * float(baseline_kw.mean()), 1e-9)
    width = min(math.ceil(120 / period_s), errors.size)
    smoothed = np.convolve(np.nan_to_num(errors), np.ones(width) / width, "same")
    at = int(np.argmax(np.abs(smoothed) >= min(2 * _FOLLOWED, np.abs(smoothed).max())))
    return _Outcome(
        error=math.sqrt(np.nansum(errors**2) / max(np.isfinite(errors).sum(), 1)),
        worst=float(np.abs(smoothed).max()),
        fails_s=start_s + float(times_s[at]),
        too_much=bool(smoothed[np.abs(smoothed).argmax()] > 0),
        cause=hindrances.main,
    )
