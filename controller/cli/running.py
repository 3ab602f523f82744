"""Commands that run the cycle, or serve a fleet to it."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from controller.cli import options
from controller.cli.options import Duration, Json, ReportFile, Seed, SiteFile, Speed, Verbose
from controller.cli.output import prints_aside, show_json

Strategy = Annotated[
    str | None,
    typer.Option(help="Use this strategy: a name, FILE.py:CLASS, or none for no control."),
]


def _hide_alarms_of_single_homes() -> None:
    """Simulated residents turn their dials all day, and those alarms would bury the answer."""
    from controller.alarms import HOMES_LOG

    HOMES_LOG.setLevel(logging.ERROR)


def demo(
    output: Annotated[Path, typer.Option("--output", "-o", help="Folder for the results.")] = Path(
        "thermofleet-demo"
    ),
    duration: Duration = None,
    seed: Seed = None,
    live: Annotated[bool, typer.Option("--live", help="Keep running, with the dashboard.")] = False,
    speed: Annotated[
        float,
        typer.Option(
            parser=options.positive,
            metavar="FACTOR",
            help="How much faster the clock runs with --live.",
        ),
    ] = 10.0,
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="The dashboard's port, with --live.")
    ] = 8765,
    as_json: Json = False,
    verbose: Verbose = False,
) -> None:
    """Try it on simulated homes, with no setup.

    A street follows a made-up regulation signal, and then sheds load on an event day. Each part
    writes an HTML report. With --duration or --live, only the first part runs.
    """
    from importlib.resources import files

    from controller.cli.text.experiments import show_event_day
    from controller.cli.text.runs import show_run
    from controller.config.site import load_site
    from controller.reporting.pages.run import with_report
    from controller.service import runner
    from controller.service.lifetime import run as run_live
    from controller.studies.event_day import event_day

    output.mkdir(parents=True, exist_ok=True)
    path = output / "demo.toml"
    path.write_bytes(files("controller.config").joinpath("demo.toml").read_bytes())
    brisk = {
        "control": {"warmup": "5m"},
        "web": {"port": port},
        "simulation": {"seed": seed or 0, "start": None},
    }
    site = load_site(path, brisk if live else None)
    if not verbose:
        _hide_alarms_of_single_homes()
    typer.echo("Simulating a street of 300 homes on a synthetic regulation signal ...", err=True)
    if live:
        summary = run_live(site, duration, speed, fresh=True, read=lambda: load_site(path, brisk))
    else:
        summary = runner.simulate(site, duration or 2400.0, seed, command="demo")
    summary = with_report(site, summary, output / "report.html")
    if not as_json:
        show_run(site, summary, verbose)
    if not (live or duration):
        typer.echo("Simulating an event day, by the plain method and by ours ...", err=True)
        summary |= {"event_day": event_day(output, seed)}
    if as_json:
        show_json(summary)
    elif "event_day" in summary:
        show_event_day(summary["event_day"])


def simulate(
    site_file: SiteFile,
    duration: Duration = None,
    seed: Seed = None,
    strategy: Strategy = None,
    report: ReportFile = None,
    as_json: Json = False,
    verbose: Verbose = False,
) -> None:
    """Rehearse a site on simulated homes, as fast as possible.

    No real device is contacted. It covers an hour, or the whole [reference] file, unless
    --duration is given.
    """
    from controller.cli.text.runs import show_run
    from controller.config.site import load_site
    from controller.studies.simulation import simulate

    site = load_site(site_file)
    if not verbose:
        _hide_alarms_of_single_homes()
    with prints_aside():
        done = simulate(site, duration=duration, seed=seed, strategy=strategy, report=report)
    if as_json:
        show_json(done.summary)
    else:
        show_run(site, done.summary, verbose)


def run(
    site_file: SiteFile,
    duration: Duration = None,
    speed: Speed = 1.0,
    fresh: Annotated[
        bool, typer.Option("--fresh", help="Start afresh, instead of resuming the last run.")
    ] = False,
    report: ReportFile = None,
    as_json: Json = False,
    verbose: Verbose = False,
) -> None:
    """Run the controller and its dashboard until stopped.

    Ctrl-C or SIGTERM restores every thermostat and ends the run. SIGHUP reloads the site's file.
    """
    from controller.cli.text.runs import show_run
    from controller.config.arguments import writable
    from controller.config.site import load_site
    from controller.reporting.pages.run import with_report
    from controller.service.lifetime import run as run_live

    site, report = load_site(site_file), writable(report)
    with prints_aside():
        summary = run_live(site, duration, speed, fresh=fresh)
    summary = with_report(site, summary, report)
    if as_json:
        show_json(summary)
    else:
        show_run(site, summary, verbose)
    raise typer.Exit(1 if summary["pending"] else 0)


def release(
    site_file: SiteFile,
    wait: Annotated[float, options.time_option("How long to wait for silent devices.")] = 35.0,
    speed: Annotated[
        float | None,
        typer.Option(
            parser=options.positive, metavar="FACTOR", help="Clock speed. Default: the last run's."
        ),
    ] = None,
    accept: Annotated[
        list[str] | None,
        typer.Option(metavar="DEVICE", help="Stop trying to restore this device."),
    ] = None,
    as_json: Json = False,
    verbose: Verbose = False,
) -> None:
    """Restore every thermostat, for example after a crash.

    Each goes back to its resident's setting. Stop `run` first.
    """
    from controller.cli.text.display import Display
    from controller.cli.text.runs import show_release
    from controller.config.site import load_site
    from controller.service.release import release as release_site

    # Neither a strategy that is no longer installed nor an emptied device list is in the way.
    site = load_site(site_file, {"control": {"strategy": "none"}, "simulation": {"devices": 1}})
    result = release_site(site, wait, speed, accept or ())
    if as_json:
        show_json(result)
    else:
        show_release(result, Display.of(site, verbose))
    raise typer.Exit(1 if result["pending"] else 0)


def emulate(
    site_file: SiteFile,
    duration: Annotated[float | None, options.time_option("Stop after this long.")] = None,
    speed: Speed = 1.0,
    seed: Seed = None,
    signal: Annotated[
        str | None, typer.Option(help="Publish this file, or `synthetic`, on the reference topic.")
    ] = None,
    step: Annotated[float, options.time_option("Spacing of a signal file without times.")] = 2.0,
    events: Annotated[
        Path | None, typer.Option(help="Serve the OpenADR 3 events in this JSON file.")
    ] = None,
    as_json: Json = False,
    verbose: Verbose = False,
) -> None:
    """Stand in for a site's hardware, to test `run` without any.

    Serves simulated devices, meters and an OpenADR 3 server at the site's addresses, which must be
    on 127.0.0.1.
    """
    from controller.cli.text.display import Display
    from controller.cli.text.runs import show_emulation
    from controller.config.site import load_site
    from controller.emulation import bench as emulation
    from controller.emulation.utility import make_server

    site = load_site(site_file)
    source = emulation.signal_to_publish(site, signal, step) if signal else None
    server = make_server(site, events)
    with prints_aside():
        if server and not site.config.devices:
            result = emulation.emulate_server(server, speed, duration)
        else:
            bench = emulation.make_bench(site, speed, seed, source)
            result = emulation.emulate(site, bench, duration, server)
    if as_json:
        show_json(result)
    else:
        show_emulation(result, Display.of(site, verbose))


COMMANDS = (demo, simulate, run, release, emulate)
