"""Commands that look ahead: what can be promised, what to do, and which strategy to choose."""

from datetime import datetime, tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from controller.cli import options
from controller.cli.options import Duration, Json, SiteFile
from controller.cli.output import prints_aside, show, show_table

if TYPE_CHECKING:
    from controller.config.site import Site

CsvFile = Annotated[Path | None, typer.Option("--csv", help="Also write a table.")]
PlotFile = Annotated[Path | None, typer.Option("--plot", help="Also draw a PNG.")]
Group = Annotated[str | None, typer.Option(help="Only the homes of this transformer or feeder.")]


def capacity(
    context: typer.Context,
    site_file: SiteFile,
    horizon: Annotated[float, options.time_option("How far ahead.")] = 86400.0,
    start: Annotated[str | None, typer.Option(help="Local time, as 2026-07-16T14:00.")] = None,
    event: Annotated[
        float | None, options.time_option("Promise an event of this length, from --start.")
    ] = None,
    group: Group = None,
    step: Annotated[float, options.time_option("Of the batteries.")] = 3600.0,
    method: Annotated[Literal["optimal", "suboptimal", "older"], typer.Option()] = "optimal",
    confidence: Annotated[float, typer.Option(min=0.5, max=0.999, help="Of promises.")] = 0.95,
    trials: Annotated[int, typer.Option(min=3, max=200, help="Most dry runs for a candidate.")] = 5,
    offer: Annotated[
        bool | None,
        typer.Option(help="Search for the offer, which takes a while. On, except with --event."),
    ] = None,
    shed: Annotated[bool, typer.Option(help="Say what can be shed.")] = True,
    profile: Annotated[Path | None, typer.Option(help="Judge this power profile, in kW.")] = None,
    column: Annotated[str | None, typer.Option(help="Of the profile.")] = None,
    csv: CsvFile = None,
    plot: PlotFile = None,
    as_json: Json = False,
) -> None:
    """Show the fleet's power and energy limits, and the regulation capacity it can offer."""
    from controller.config.site import load_site
    from controller.studies.capacity import capacity, capacity_rows

    site = load_site(site_file)
    with prints_aside():
        result = capacity(site, **options.given(context, "site_file"))
    if not as_json and event:
        _show_promise(result, site)
        return
    if not as_json:
        table = capacity_rows(result)
        shown = {k.removeprefix("sufficient_"): v for k, v in table.items() if "necessary" not in k}
        shown["time"] = _on_the_sites_clock(table["time"], site.zone)
        rows = (
            [round(v, 1) if isinstance(v, float) else v for v in row]
            for row in zip(*shown.values(), strict=True)
        )
        show_table([list(shown), *rows])
        print("\nThe limits are the sufficient battery's, around the baseline.")
        if not result["fitted_devices"]:
            print("No house has been fitted yet, so all of this is for typical ones.")
        offers_kw = result["offer_kw"]
        result = {
            k: v for k, v in result.items() if k not in (*table, "times", "sufficient", "necessary")
        }
        if offers_kw:
            result["offer"] = f"{offers_kw[0]:.1f} kW at first, {min(offers_kw):.1f} kW at least"
        for own in result.pop("shed"):
            helps = f" ({own['setting']})" if own["setting"] else ""
            result[f"shed for {own['hours']:g} h"] = (
                f"{own['kw']:.1f} kW; then {own['cause']}{helps}"
            )
        judged = result.pop("feasibility", {})
        result |= {f"profile: {key}": own for key, own in judged.items() if own is not None}
    _show_with_bound(result, as_json)


def plan(
    context: typer.Context,
    site_file: SiteFile,
    horizon: Annotated[float | None, options.time_option("How far ahead.")] = None,
    group: Group = None,
    csv: CsvFile = None,
    plot: PlotFile = None,
    split: Annotated[
        Path | None, typer.Option(help="Write each device's part of a schedule.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Find the best schedule, or the nearest reference that the fleet can follow."""
    from controller.config.site import load_site
    from controller.studies.plans import plan

    site = load_site(site_file)
    result = plan(site, **options.given(context, "site_file"))
    if not as_json:
        table = result.pop("table")
        table["time"] = _on_the_sites_clock(table["time"], site.zone)
        rows = list(zip(*table.values(), strict=True))
        show_table([list(table), *rows[:: -(-len(rows) // 24)]])
        print()
    _show_with_bound(result, as_json)


def study(
    site_file: SiteFile,
    strategies: Annotated[
        str | None, typer.Option(help="Names or FILE.py:CLASS, separated by commas.")
    ] = None,
    devices: Annotated[
        str | None, typer.Option(help="Numbers of devices besides those listed: 20,50,500.")
    ] = None,
    networks: Annotated[
        str, typer.Option(help="Of site, ideal, slow, lossy, periodic, outages.")
    ] = "site",
    seeds: Annotated[int, typer.Option(min=1, max=1000, help="How many.")] = 3,
    duration: Duration = None,
    scheduler: Annotated[str | None, typer.Option(help="A Dask cluster's address.")] = None,
    workers: Annotated[int | None, typer.Option(min=1, help="Local processes.")] = None,
    output: Annotated[Path, typer.Option("--output", "-o")] = Path("study.html"),
    as_json: Json = False,
) -> None:
    """Compare dry runs over strategies, fleet sizes, networks and seeds."""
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
    if as_json:
        show(result | {"report": str(output.resolve())}, as_json)
    else:
        show_table([list(result["groups"][0]), *(list(own.values()) for own in result["groups"])])
        print(f"\nThe report is {output.resolve()}")


def _show_promise(result: dict[str, Any], site: "Site") -> None:
    event = result["event"]
    start = f"{datetime.fromisoformat(event['start']).astimezone(site.zone):%a %Y-%m-%d %H:%M %Z}"
    weather = site.worded(f"{event['outdoor_c']:g} °C outdoors")
    if not event["has_weather"]:
        weather += ", which is a guess: [weather] has no forecast for then"
    helps = f" ({event['setting']})" if event["setting"] else ""
    print(
        f"{event['kw']:.1f} kW can be promised for {event['hours']:g} h from {start}, "
        f"with {result['confidence']:.0%} confidence.\n"
    )
    details = {
        "likely most": f"{event['likely_kw']:.1f} kW; then {event['cause']}{helps}",
        "baseline": f"{event['baseline_kw']:.1f} kW, at {weather}",
        "pre-cooling": f"up to {event['precool_kw']:.1f} kW above the baseline",
        "recovery": f"about {event['rebound_share']:.0%} above the baseline",
        "homes": f"{event['eligible_homes']} of {result['devices']} may serve, "
        f"and {event['overriding_share']:.0%} are expected to override",
    }
    if cause := result["not_in_control"]:
        details["not in control yet"] = cause
    if result["offer_kw"]:
        details["regulation offer"] = f"{min(result['offer_kw']):.1f} kW at least"
    if judged := result.get("feasibility"):
        details["profile"] = judged["verdict"]
    show(details, as_json=False)
    if not result["fitted_devices"]:
        print("\nNo house has been fitted yet, so all of this is for typical ones.")


def _show_with_bound(result: dict[str, Any], as_json: bool) -> None:
    """For people, the error bound is below the rest, and only where it is less than full power."""
    if as_json:
        show(result, as_json)
        return
    bound = result.pop("error_bound")
    if not result.get("group"):
        result.pop("group", None)
    for key, ahead in (
        ("one_step", f"{bound['step_s']:g} s ahead"),
        ("two_steps", f"{2 * bound['step_s']:g} s ahead"),
        ("horizon", "at the horizon"),
    ):
        share, kw = bound[f"{key}_share"], bound[f"{key}_kw"]
        if share < 1:
            result[f"error bound {ahead}"] = f"{kw:,.1f} kW, {share:.1%} of full power"
    show(result, as_json)
    if bound["one_step_share"] < 1:
        print(f"\n{bound['note']}")


def _on_the_sites_clock(times: list[str], zone: tzinfo) -> list[str]:
    return [f"{datetime.fromisoformat(own).astimezone(zone):%a %H:%M %Z}" for own in times]


COMMANDS = (capacity, plan, study)
