"""Results side by side: an experiment's trials, a study's cases, and the demo's two methods."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from controller.cli.output import say, show_table
from controller.cli.text.display import Display, Result, duration, show_files
from controller.cli.text.harm import harm_in_runs, harm_lines
from controller.config.site import Site
from controller.reporting.harm.assessment import simulated_harm
from controller.reporting.scoring.scores import PASS_MARK
from controller.reporting.verdicts.comparisons import experiment_answer, study_answer
from controller.reporting.wording import counted, listed, number

_OF_TRIALS = ("name", "repeat", "asked_kw", "done_kw", "rmse_kw", "done_c", "writes")
_PASS_MARK = f"A score of {PASS_MARK} passes."


def show_preview(result: Result) -> None:
    least, most = duration(result["planned_s"]), duration(result["planned_most_s"])
    takes = least if least == most else f"{least} to {most}"
    say(f"{counted(len(result['trials']), 'trial')} would take {takes}, in this order:")
    show_table(("", trial["name"], f"repeat {trial['repeat']}") for trial in result["trials"])


def show_experiment(source: Site | Path, result: Result, display: Display) -> None:
    trials = result["trials"]
    say(f"Did experiment {result['experiment']} deliver? {experiment_answer(result).headline}")
    say(*harm_in_runs(source, result["runs"], display))
    if left := result["trials_left"]:
        say(f"Not done yet: {counted(left, 'trial')}. The same `experiment` command carries on.")
    if result.get("pending"):
        say(f"NOT restored: {listed(result['pending_devices'])}. Run `thermofleet release`.")
    if trials:
        rows = [
            (trial["name"], trial["repeat"], display.worded(trial["asked"]), _got(trial, display))
            for trial in trials
        ]
        print()
        show_table([("trial", "repeat", "asked", "result"), *rows])
    if any(trial["score_precision"] is not None for trial in trials):
        say(_PASS_MARK)
    pairs = [pair for comparison in result["comparisons"] for pair in comparison["pairs"]]
    say(*_differences(pairs))
    for trial in result["cut_trials"]:
        say(f"Trial {trial['number']}, {trial['name']!r}, was cut short in run {trial['run']}.")
    show_files(result)
    units = [
        {"trial": trial["name"], "repeat": trial["repeat"]} | unit
        for trial in trials
        for unit in trial["units"]
    ]
    display.show_rows(trials, _OF_TRIALS)
    for table in (units, result["units"], pairs):
        display.show_rows(table)


def _got(trial: Result, display: Display) -> str:
    if trial["score_precision"] is not None:
        return (
            f"three-part score {number(trial['score_three_part'], 3)}, "
            f"precision {number(trial['score_precision'], 3)}"
        )
    got = "power unknown" if trial["done_kw"] is None else f"{trial['done_kw']:+z.2f} kW"
    if trial["asked_c"] is not None and trial["done_c"] is not None:
        got += f", at an offset of {display.difference(trial['done_c'])}"
    return got


def _differences(pairs: Sequence[Result]) -> Iterator[str]:
    for pair in pairs:
        if pair["different"]:
            yield (
                f"{pair['first']!r} had {pair['error_ratio']:.2f} times the error of "
                f"{pair['second']!r}, which is more than chance."
            )


def show_study(result: Result, regulates: bool, display: Display) -> None:
    groups = result["groups"]
    columns = {"writes an hour": ("writes_per_device_hour", 1)}
    if regulates:
        say(f"Did they follow the signal? {study_answer(groups).headline} {_PASS_MARK}")
        scored = {"three-part": ("score_three_part", 3), "precision": ("score_precision", 3)}
        columns = scored | columns
    else:
        say(f"{counted(len(groups), 'case')} ran. With no regulation signal, none has a score.")
    say(*harm_lines(simulated_harm(result["runs"]), display))
    case = ("strategy", "devices", "network")
    rows = [
        [group[key] for key in case]
        + [number(group[key], digits) for key, digits in columns.values()]
        for group in groups
    ]
    print()
    show_table([(*case, *columns), *rows])
    show_files(result)
    scores = () if regulates else ("score_three_part", "score_precision", "least_three_part")
    display.show_rows(groups, [key for key in groups[0] if key not in scores])


def show_event_day(day: Result) -> None:
    say("", "An event day, by the plain method (one fixed setback for all) and by thermofleet:")
    show_table(day["table"])
    show_files(day)
