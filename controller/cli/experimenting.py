"""The command that runs an experiment, and its results in plain lines."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from controller.cli.options import Json, ReportFile, Seed, SiteFile, Speed
from controller.cli.output import printable, prints_aside, show, show_table

_OF_TRIALS = ("name", "repeat", "asked", "asked_kw", "done_kw", "rmse_kw", "done_c", "writes")
_OF_THE_END = ("experiment", "trials_left", "pending", "pending_devices", "report")


def experiment(
    site_file: SiteFile,
    plan: Annotated[Path, typer.Argument(metavar="PLAN", help="The trials' TOML file.")],
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Rehearse it on simulated devices. Opens no link.")
    ] = False,
    preview: Annotated[
        bool, typer.Option("--preview", help="Only say how long it takes, and what limits it.")
    ] = False,
    fresh: Annotated[
        bool, typer.Option("--fresh", help="Begin anew, instead of carrying a cut one on.")
    ] = False,
    speed: Speed = 1.0,
    seed: Seed = None,
    report: ReportFile = None,
    as_json: Json = False,
) -> None:
    """Run a plan of trials under the guard. Ctrl-C restores every device, and the same command
    carries on."""
    from controller.experiments.experiment import experiment

    with prints_aside():
        result = experiment(
            site_file,
            plan,
            dry_run=dry_run,
            preview=preview,
            fresh=fresh,
            speed=speed,
            seed=seed,
            report=report,
        ).summary
    if preview and not as_json:
        _show_rows(result["trials"], ("name", "repeat"))
    else:
        show_experiment(result, as_json)
    raise typer.Exit(1 if result.get("pending") or result.get("trials_left") else 0)


def _show_rows(rows: Sequence[Mapping[str, Any]], keys: Sequence[str] = ()) -> None:
    if rows:
        keys = keys or list(rows[0])
        show_table([keys, *([row[key] for key in keys] for row in rows)])
        print()


def show_experiment(result: Mapping[str, Any], as_json: bool) -> None:
    if as_json:
        show(result, as_json)
        return
    _show_rows(result["trials"], _OF_TRIALS)
    units = [
        {"trial": trial["name"], "repeat": trial["repeat"]} | unit
        for trial in result["trials"]
        for unit in trial["units"]
    ]
    _show_rows(units)
    _show_rows(result["units"])
    _show_rows([pair for own in result["comparisons"] for pair in own["pairs"]])
    for trial in result["cut_trials"]:
        print(
            printable(f"Trial {trial['number']}, {trial['name']!r}, was cut in run {trial['run']}.")
        )
    show({key: result[key] for key in _OF_THE_END if key in result}, as_json)


COMMANDS = (experiment,)
