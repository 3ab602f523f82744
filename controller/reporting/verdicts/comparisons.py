"""Did it deliver, for the pages that set trials, strategies or methods side by side?"""

from collections.abc import Sequence

from controller.reporting.scoring.scores import PASS_MARK
from controller.reporting.verdicts.answer import Answer, Tone
from controller.reporting.verdicts.delivery import ENOUGH, Row, is_enough
from controller.reporting.wording import counted, listed, number, percent

_SCORES = ("score_three_part", "score_precision")


def _is_scored(row: Row) -> bool:
    return all(row[key] is not None for key in _SCORES)


def _passes(row: Row) -> bool:
    return all(row[key] >= PASS_MARK for key in _SCORES)


def _tally(met: int, judged: int) -> tuple[Tone, str]:
    if met == judged:
        return Tone.GOOD, "Yes"
    return Tone.CAUTION, "In part" if met else "No"


def experiment_answer(results: Row) -> Answer:
    trials = results["trials"]
    if not trials:
        return Answer(Tone.NEUTRAL, "Not known. No trial has run to its end.")
    kinds = {
        f"Trials that followed a signal, with both scores (0 to 1) at {PASS_MARK} or more": [
            (trial, _passes(trial)) for trial in trials if _is_scored(trial)
        ],
        f"Trials that asked for a change of power, and got {percent(ENOUGH)} of it or more": [
            (trial, is_enough(trial["done_kw"] / trial["asked_kw"]))
            for trial in trials
            if trial["kind"] in ("step", "event") and trial["asked_kw"] and _has_power(trial)
        ],
        f"Trials that set the units, which obeyed for at least {percent(ENOUGH)} of the time": [
            (trial, is_enough(_obeyed_share(trial))) for trial in trials if _sets_units(trial)
        ],
    }
    details = [_outcomes(kind, outcomes) for kind, outcomes in kinds.items() if outcomes]
    judged = [met for outcomes in kinds.values() for _, met in outcomes]
    if unjudged := len(trials) - len(judged):
        details.append(f"Not judged: {counted(unjudged, 'trial')} with no figure to reach.")
    if left := results["trials_left"]:
        details.append(f"Not done yet: {counted(left, 'trial')}. The same command carries on.")
    if not judged:
        return Answer(Tone.NEUTRAL, f"{counted(len(trials), 'trial')} ran to the end.", details)
    tone, word = _tally(sum(judged), len(judged))
    headline = f"{word}. {sum(judged)} of {counted(len(judged), 'trial')} did what was asked."
    return Answer(tone, headline, details)


def _has_power(trial: Row) -> bool:
    return trial["done_kw"] is not None


def _sets_units(trial: Row) -> bool:
    return trial["kind"] in ("offset", "units") and bool(trial["units"])


def _obeyed_share(trial: Row) -> float:
    return float(sum(unit["done_share"] for unit in trial["units"]) / len(trial["units"]))


def _outcomes(kind: str, outcomes: Sequence[tuple[Row, bool]]) -> str:
    short = list(dict.fromkeys(trial["name"] for trial, met in outcomes if not met))
    sentence = f"{kind}: {sum(met for _, met in outcomes)} of {len(outcomes)}."
    return f"{sentence} Short of that: {listed(short)}." if short else sentence


def study_answer(groups: Sequence[Row]) -> Answer:
    """A case is one strategy on one fleet size and one network, with its mean over the seeds."""
    scored = [group for group in groups if _is_scored(group)]
    if not scored:
        return Answer(Tone.NEUTRAL, "Not known. No run could be scored.")
    passed, best = sum(map(_passes, scored)), max(scored, key=lambda g: g["score_three_part"])
    tone, word = _tally(passed, len(scored))
    details = [
        "A case is one strategy on one fleet size and network. Two scores from 0 to 1 say how "
        f"well it followed the grid's regulation signal, and {PASS_MARK} passes.",
        f"The highest three-part score, {number(best['score_three_part'], 3)}, is that of "
        f"{_case(best)}.",
    ]
    if failed := [_case(group) for group in scored if not _passes(group)]:
        details.append(f"Below the pass mark: {listed(failed)}.")
    headline = f"{word}. {passed} of {counted(len(scored), 'case')} passed both scores."
    return Answer(tone, headline, details)


def unscored_study_answer(groups: Sequence[Row]) -> Answer:
    """Of a site with no regulation signal, whose groups have their mean `rmse_kw`."""
    measured = [group for group in groups if group["rmse_kw"] is not None]
    if not measured:
        return Answer(Tone.NEUTRAL, "Nothing was asked: no run had a target.")
    best = min(measured, key=lambda group: group["rmse_kw"] / group["devices"])
    return Answer(
        Tone.NEUTRAL,
        f"The closest to its target, for its size, was {_case(best)}.",
        [
            f"Its RMS error was {number(best['rmse_kw'], 1, 'kW')}. With no regulation signal "
            "there is no score and no pass mark."
        ],
    )


def _case(group: Row) -> str:
    return f"{group['strategy']} ({group['devices']:,} devices, network “{group['network']}”)"


def event_day_answer(ours: Row, plain: Row) -> Answer:
    """Of one event beside its twin, under thermofleet and under the plain method."""
    share = ours["shed_kw"] / ours["asked_kw"]
    tone, word = (Tone.GOOD, "Yes") if is_enough(share) else (Tone.CAUTION, "In part")
    return Answer(
        tone,
        f"{word}. thermofleet shed {percent(share)} of the {ours['asked_kw']:g} kW asked.",
        [
            f"Its half hours lay between {_range(ours)} of the request, and the plain method's "
            f"between {_range(plain)}. This page says yes from a mean of {percent(ENOUGH)}.",
            f"Afterwards the homes drew up to {percent(ours['snap_back_share'])} more than if left "
            f"alone, and {percent(plain['snap_back_share'])} more under the plain method.",
        ],
    )


def _range(event: Row) -> str:
    shed_kw = [half["shed_kw"] for half in event["half_hours"] if half["part"] == "during"]
    return " and ".join(percent(end(shed_kw) / event["asked_kw"]) for end in (min, max))
