"""The commands that settle events and size a trial, and the options that `report` shares."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from controller.cli import options
from controller.cli.options import DayFirst, Json, ReportFile, Zone
from controller.cli.output import printable, show, show_table

_NOTES = ("note", "rebound_note")

EventList = Annotated[
    Path | None, typer.Option(metavar="FILE", help="A meter's events: start, and end or duration.")
]
Method = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        help="caiso-10-in-10, caiso-5-in-10, caiso-weather, pjm-cbl or caiso-control-group.",
    ),
]
Rules = Annotated[Path | None, typer.Option(metavar="FILE", help="A TOML file with [settlement].")]
Weather = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Measured outdoor temperatures, for caiso-weather."),
]
Column = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME",
        help="The meter or column to settle. Give several, or all, for their sum.",
    ),
]
ControlColumn = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME", help="The meter or column of a control group; or several."),
]
Unit = Annotated[
    str | None,
    typer.Option("--unit", metavar="UNIT", help="Of the readings: W, kW, MW, Wh, kWh or MWh."),
]
From = Annotated[
    str | None, typer.Option("--from", metavar="DATE", help="Only events from this day or time on.")
]
To = Annotated[
    str | None,
    typer.Option("--to", metavar="DATE", help="Only events up to this day, or before this time."),
]
CsvFile = Annotated[
    Path | None, typer.Option("--csv", metavar="FILE", help="Also write a line for each event.")
]
Meters = Annotated[
    list[Path] | None,
    typer.Option(
        metavar="FILE",
        help="The utility's file of all homes, to settle against the control group; or several.",
    ),
]
MeterIds = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Each home's name and meter, where the two differ."),
]
Tables = Annotated[
    Path | None,
    typer.Option(metavar="FOLDER", help="With --meters, write hours, homes and ratings as CSV."),
]


def settle(
    context: typer.Context,
    source: Annotated[
        Path, typer.Argument(help="An interval meter's file, a site's file, or its database.")
    ],
    events: EventList = None,
    timezone: Zone = None,
    method: Method = None,
    rules: Rules = None,
    weather: Weather = None,
    column: Column = None,
    control_column: ControlColumn = None,
    unit: Unit = None,
    day_first: DayFirst = None,
    start: From = None,
    end: To = None,
    csv: CsvFile = None,
    report: ReportFile = None,
    as_json: Json = False,
    meters: Meters = None,
    meter_ids: MeterIds = None,
    tables: Tables = None,
) -> None:
    """Say what each event delivered, by a control group or by baselines (not certified)."""
    from controller.reporting.settlement.settle import settle

    show_settlement(settle(**options.given(context)), as_json)


def detectable(
    context: typer.Context,
    meters: Annotated[
        list[Path], typer.Argument(help="The utility's file of all homes' past use.")
    ],
    events: Annotated[int, typer.Option(help="How many events the season will have.")] = 10,
    control_group: Annotated[
        str, typer.Option(metavar="SHARE", help="Of the homes, drawn anew for each event.")
    ] = "25%",
    hours: Annotated[str, typer.Option(metavar="SPAN", help="The events' hours.")] = "16:00-19:00",
    homes: Annotated[
        int | None, typer.Option(help="How many will take part. Default: those in the file.")
    ] = None,
    precool: Annotated[float, options.time_option("How long homes are pre-cooled.")] = 3600.0,
    timezone: Zone = None,
    column: Annotated[
        str | None, typer.Option(metavar="NAME", help="The column or channel of the readings.")
    ] = None,
    unit: Unit = None,
    day_first: DayFirst = None,
    as_json: Json = False,
) -> None:
    """Say how small an effect so many homes and events could show, from their past use."""
    from controller.reporting.randomized.detectable import detectable

    result = detectable(**options.given(context))
    if as_json:
        show(result, as_json)
        return
    season, single = result["season"], result["one_event"]
    print(
        f"{result['events']} events in {result['homes']} homes can show "
        f"{season['per_home_kw']:.2f} kW for each treated home, or {season['fleet_kw']:.1f} kW in "
        f"all.\nOne event can show {single['per_home_kw']:.2f} kW, or {single['fleet_kw']:.1f} kW "
        f"in all.\nSuch an effect is found four times in five, at the 5 % level. A home used "
        f"{result['usual_kw']:.2f} kW in those hours of the {len(result['days'])} busiest days."
    )
    for note in result["notes"]:
        print(printable(note))


def show_randomized(trial: Mapping[str, Any]) -> None:
    from controller.reporting.randomized.matching import some

    if trial["clock_note"]:
        print(f"Caution: {trial['clock_note']}\n")
    if trial["delivered_kwh"] is None:
        print("No event could be compared with a control group.")
    else:
        kwh, _, each_kw = _with_intervals(trial)
        answer = f"The events delivered {kwh} kWh, or {each_kw} kW for each treated home"
        print(printable(f"{answer} (against the control group, at 95 %).") + "\n")
        lines = [
            (row["part"], row.get("hour", "all"), *_with_intervals(row))
            for row in (*trial["hours"], *trial["parts"])
        ]
        show_table([("part", "hour", "delivered_kwh", "delivered_kw", "per_home_kw"), *lines])
    print()
    for key, what in (
        ("homes_without_meter", "Homes without readings, which are not credited"),
        ("meters_without_home", "Meters of no home in the log, which are left out"),
    ):
        if trial[key]:
            print(printable(f"{what}: {some(trial[key])}."))
    rated = sum(row["rated_kw"] is not None for row in trial["ratings"])
    print(f"{rated} of {len(trial['ratings'])} units have a rating; --tables writes each home's.")
    for note in trial["notes"]:
        print(printable(note))
    print()


def _with_intervals(row: Mapping[str, Any]) -> list[str]:
    if row["delivered_kwh"] is None:
        return ["-"] * 3
    return [
        f"{row['delivered_kwh']:.1f} ± {row['uncertainty_kwh']:.1f}",
        f"{row['delivered_kw']:.1f} ± {row['uncertainty_kw']:.1f}",
        f"{row['per_home_kw']:.2f} ± {row['per_home_uncertainty_kw']:.2f}",
    ]


def show_settlement(result: Mapping[str, Any], as_json: bool) -> None:
    from zoneinfo import ZoneInfo

    from controller.inputs.times.stamps import local_time
    from controller.reporting.figures import shown_request

    if as_json:
        show(result, as_json)
        return
    if "randomized" in result:
        show_randomized(result["randomized"])
    zone, rows = ZoneInfo(result["timezone"]), result["events"]
    keys = ("method", "asked_kw", "baseline_kw", "delivered_kw", "delivered_kwh", "uncertainty_kwh")
    lines = [
        (row["id"], local_time(row["start_ms"] / 1000, zone), *map(row.get, keys)) for row in rows
    ]
    show_table([("id", "start", *keys), *lines])
    print()
    notes = [
        f"{row['id']}: It asked for {shown_request(row, result['shown_unit'])}."
        for row in rows
        if row["asked_kw"] is None and "request" in row
    ]
    notes += [f"{row['id']}: It was for {row['group']}." for row in rows if row.get("group")]
    notes += [f"{row['id']}: {row[key]}" for row in rows for key in _NOTES if row.get(key)]
    for note in notes + result["notes"]:
        print(printable(note))
    show({key: result[key] for key in ("csv", "report", "tables") if key in result}, as_json)


COMMANDS = (settle, detectable)
