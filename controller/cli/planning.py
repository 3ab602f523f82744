"""Commands that look ahead: what can be promised, what to do, and which strategy to choose."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from controller.cli import options
from controller.cli.options import Duration, Json, Page, SiteFile, Verbose
from controller.cli.output import prints_aside, show_json

CsvFile = Annotated[Path | None, typer.Option("--csv", help="Also write each step as CSV.")]
PlotFile = Annotated[Path | None, typer.Option("--plot", help="Also draw a PNG.")]
Group = Annotated[str | None, typer.Option(help="Only the homes of this transformer or feeder.")]


def capacity(
    context: typer.Context,
    site_file: SiteFile,
    horizon: Annotated[float, options.time_option("How far ahead to look.")] = 86400.0,
    start: Annotated[
        str | None, typer.Option(help="When to begin, in local time, as 2026-07-16T14:00.")
    ] = None,
    event: Annotated[
        float | None, options.time_option("Promise an event of this length, from --start.")
    ] = None,
    group: Group = None,
    step: Annotated[
        float, options.time_option("The length of each step of the forecast.")
    ] = 3600.0,
    method: Annotated[
        Literal["optimal", "suboptimal", "older"],
        typer.Option(help="How the virtual battery is derived."),
    ] = "optimal",
    confidence: Annotated[
        float, typer.Option(min=0.5, max=0.999, help="How sure a promise must be.")
    ] = 0.95,
    trials: Annotated[
        int, typer.Option(min=3, max=200, help="Simulations to test each offer.")
    ] = 5,
    offer: Annotated[
        bool | None,
        typer.Option(help="Find the regulation offer, which is slow. On, except with --event."),
    ] = None,
    shed: Annotated[bool, typer.Option(help="Say what can be shed.")] = True,
    profile: Annotated[
        Path | None, typer.Option(help="Say whether the fleet can follow this file of kW.")
    ] = None,
    column: Annotated[str | None, typer.Option(help="The column of --profile to read.")] = None,
    csv: CsvFile = None,
    plot: PlotFile = None,
    as_json: Json = False,
    verbose: Verbose = False,
) -> None:
    """Say how many kW the fleet can promise.

    For one event, give --event and --start. Otherwise it gives sheds of several lengths, and an
    offer for regulation.
    """
    from controller.cli.text.display import Display
    from controller.cli.text.plans import show_capacity
    from controller.config.site import load_site
    from controller.studies.capacity import capacity

    site = load_site(site_file)
    with prints_aside():
        result = capacity(site, **options.given(context, "site_file"))
    if as_json:
        show_json(result)
    else:
        show_capacity(result, Display.of(site, verbose))


def plan(
    context: typer.Context,
    site_file: SiteFile,
    horizon: Annotated[float | None, options.time_option("How far ahead to look.")] = None,
    group: Group = None,
    csv: CsvFile = None,
    plot: PlotFile = None,
    split: Annotated[
        Path | None, typer.Option(help="Write each device's part of a schedule.")
    ] = None,
    as_json: Json = False,
    verbose: Verbose = False,
) -> None:
    """Show what the fleet would draw in the coming hours.

    It plans for the site's events, prices and peak limit, or else for its [reference] file.
    """
    from controller.cli.text.display import Display
    from controller.cli.text.plans import show_plan
    from controller.config.site import load_site
    from controller.studies.plans import plan

    site = load_site(site_file)
    result = plan(site, **options.given(context, "site_file"))
    if as_json:
        show_json(result)
    else:
        show_plan(result, Display.of(site, verbose))


def study(
    site_file: SiteFile,
    strategies: Annotated[
        str | None, typer.Option(help="Names or FILE.py:CLASS, separated by commas.")
    ] = None,
    devices: Annotated[
        str | None, typer.Option(help="Numbers of devices besides those listed: 20,50,500.")
    ] = None,
    networks: Annotated[
        str, typer.Option(help="Any of site, ideal, slow, lossy, periodic, outages.")
    ] = "site",
    seeds: Annotated[int, typer.Option(min=1, max=1000, help="Random fleets for each case.")] = 3,
    duration: Duration = None,
    scheduler: Annotated[str | None, typer.Option(help="A Dask cluster's address.")] = None,
    workers: Annotated[
        int | None, typer.Option(min=1, help="How many local processes to use.")
    ] = None,
    output: Page = Path("study.html"),
    as_json: Json = False,
    verbose: Verbose = False,
) -> None:
    """Compare strategies, fleet sizes and networks by simulation."""
    from controller.cli.text.display import Display
    from controller.cli.text.experiments import show_study
    from controller.config.arguments import writable
    from controller.config.site import load_site
    from controller.reporting.pages.study import write_study
    from controller.studies import study as studies

    site = load_site(site_file)
    writable(output)
    names, sizes, faults = (
        list(dict.fromkeys(part.strip() for part in text.split(","))) if text else []
        for text in (strategies, devices or str(site.config.simulation.devices), networks or "site")
    )
    if not all(size.isdecimal() and int(size) <= 10**6 for size in sizes):
        raise typer.BadParameter("give whole numbers, as in 20,50,500", param_hint="--devices")
    with prints_aside():
        result = studies.study(
            site, names, list(map(int, sizes)), faults, seeds, duration, scheduler, workers
        )
    write_study(result, site, duration, output)
    result |= {"report": str(output.resolve())}
    if as_json:
        show_json(result)
    else:
        reference = site.config.reference
        regulates = reference is not None and reference.kind == "regulation"
        show_study(result, regulates, Display.of(site, verbose))


COMMANDS = (capacity, plan, study)
