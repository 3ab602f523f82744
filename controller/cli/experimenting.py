"""The command that runs an experiment."""

from pathlib import Path
from typing import Annotated

import typer

from controller.cli.options import Json, ReportFile, Seed, SiteFile, Speed, Verbose
from controller.cli.output import prints_aside, show_json


def experiment(
    site_file: SiteFile,
    plan: Annotated[Path, typer.Argument(metavar="PLAN", help="The trials' TOML file.")],
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Rehearse it on simulated devices only.")
    ] = False,
    preview: Annotated[
        bool, typer.Option("--preview", help="Only say how long it takes, and what limits it.")
    ] = False,
    fresh: Annotated[
        bool, typer.Option("--fresh", help="Start over, instead of resuming an unfinished one.")
    ] = False,
    speed: Speed = 1.0,
    seed: Seed = None,
    report: ReportFile = None,
    as_json: Json = False,
    verbose: Verbose = False,
) -> None:
    """Run a plan of trials on a bench, within the site's limits.

    Ctrl-C restores every device, and the same command then resumes the plan.
    """
    from controller.cli.text.display import Display
    from controller.cli.text.experiments import show_experiment, show_preview
    from controller.config.site import load_site
    from controller.experiments.experiment import experiment

    site = load_site(site_file)
    with prints_aside():
        result = experiment(
            site,
            plan,
            dry_run=dry_run,
            preview=preview,
            fresh=fresh,
            speed=speed,
            seed=seed,
            report=report,
        ).summary
    if as_json:
        show_json(result)
    elif preview:
        show_preview(result)
    else:
        show_experiment(site, result, Display.of(site, verbose))
    raise typer.Exit(1 if result.get("pending") or result.get("trials_left") else 0)


COMMANDS = (experiment,)
