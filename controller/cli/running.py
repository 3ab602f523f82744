"""Commands that run the cycle, or serve a fleet to it."""

from pathlib import Path
from typing import Annotated

import typer

from controller.cli import options
from controller.cli.options import Duration, Json, ReportFile, Seed, SiteFile, Speed
from controller.cli.output import prints_aside, show, show_table

Strategy = Annotated[
    str | None,
    typer.Option(help="A name or FILE.py:CLASS, instead of the site's; none leaves it alone."),
]


def demo(
    output: Annotated[Path, typer.Option("--output", "-o", help="Folder for the results.")] = Path(
        "thermofleet-demo"
    ),
    duration: Duration = None,
    seed: Seed = None,
    live: Annotated[bool, typer.Option("--live", help="Run on, with the dashboard.")] = False,
    speed: Annotated[
        float, typer.Option(parser=options.positive, metavar="FACTOR", help="Of --live.")
    ] = 10.0,
    port: Annotated[int, typer.Option(min=0, max=65535, help="Of the dashboard.")] = 8765,
    as_json: Json = False,
) -> None:
    """Dry-run a simulated street on a synthetic signal, and on an event day. Writes two pages.

    With --duration or --live, there is only the signal.
    """
    from importlib.resources import files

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
    typer.echo("Simulating a street of 300 homes on a synthetic regulation signal ...", err=True)
    if live:
        summary = run_live(site, duration, speed, fresh=True, read=lambda: load_site(path, brisk))
    else:
        summary = runner.simulate(site, duration or 2400.0, seed, command="demo")
    summary = with_report(site, summary, output / "report.html")
    if live or duration:
        show(summary, as_json)
        return
    typer.echo("Simulating an event day, by the plain method and by ours ...", err=True)
    day = event_day(output, seed)
    show(summary | {"event_day": day} if as_json else summary, as_json)
    if not as_json:
        print()
        show_table(day["table"])
        show({"report": day["report"]}, as_json)


def simulate(
    site_file: SiteFile,
    duration: Duration = None,
    seed: Seed = None,
    strategy: Strategy = None,
    report: ReportFile = None,
    as_json: Json = False,
) -> None:
    """Run the cycle on a simulated fleet, as fast as it goes. Opens no link."""
    from controller.studies.simulation import simulate

    with prints_aside():
        done = simulate(site_file, duration=duration, seed=seed, strategy=strategy, report=report)
    show(done.summary, as_json)


def run(
    site_file: SiteFile,
    duration: Duration = None,
    speed: Speed = 1.0,
    fresh: Annotated[
        bool, typer.Option("--fresh", help="Warm up anew, instead of carrying the last run on.")
    ] = False,
    report: ReportFile = None,
    as_json: Json = False,
) -> None:
    """Run the service. Ctrl-C or SIGTERM hands the fleet back, and SIGHUP reloads its file."""
    from controller.config.arguments import writable
    from controller.config.site import load_site
    from controller.reporting.pages.run import with_report
    from controller.service.lifetime import run as run_live

    site, report = load_site(site_file), writable(report)
    with prints_aside():
        summary = run_live(site, duration, speed, fresh=fresh)
    show(with_report(site, summary, report), as_json)
    raise typer.Exit(1 if summary["pending"] else 0)


def release(
    site_file: SiteFile,
    wait: Annotated[float, options.time_option("How long to wait for silent devices.")] = 35.0,
    speed: Annotated[
        float | None,
        typer.Option(parser=options.positive, metavar="FACTOR", help="Default: the last run's."),
    ] = None,
    accept: Annotated[
        list[str] | None,
        typer.Option(metavar="DEVICE", help="Leave this pending device as it is, for good."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Restore every device from the journal, as after a crash."""
    from controller.config.site import load_site
    from controller.service.release import release as release_site

    # Neither a strategy that is no longer installed nor an emptied device list is in the way.
    site = load_site(site_file, {"control": {"strategy": "none"}, "simulation": {"devices": 1}})
    result = release_site(site, wait, speed, accept or ())
    show(result, as_json)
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
) -> None:
    """Serve the site's devices, meters and OpenADR 3 server from the simulator, on loopback."""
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
    show(result, as_json)


COMMANDS = (demo, simulate, run, release, emulate)
