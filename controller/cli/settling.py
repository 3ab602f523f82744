"""The commands that settle events and size a trial, and the options that `report` shares."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from controller.cli import options
from controller.cli.options import DayFirst, Json, ReportFile, Verbose, Zone
from controller.cli.output import show_json

EventList = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="The events at a meter: start, and end or duration."),
]
Method = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        help="A market's baseline: caiso-10-in-10, caiso-5-in-10, caiso-weather, pjm-cbl or "
        "caiso-control-group.",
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
    typer.Option("--unit", metavar="UNIT", help="The readings' unit: W, kW, MW, Wh, kWh or MWh."),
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
    verbose: Verbose = False,
    meters: Meters = None,
    meter_ids: MeterIds = None,
    tables: Tables = None,
) -> None:
    """Say what each event delivered.

    It compares with a control group, or with a baseline. The markets' baselines are not certified.
    """
    from controller.reporting.settlement.settle import settle

    show_settled(settle(**options.given(context)), as_json, verbose)


def detectable(
    context: typer.Context,
    meters: Annotated[
        list[Path], typer.Argument(help="The utility's file of all homes' past use.")
    ],
    events: Annotated[int, typer.Option(help="How many events the season will have.")] = 10,
    control_group: Annotated[
        str, typer.Option(metavar="SHARE", help="The share of homes left alone in each event.")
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
    verbose: Verbose = False,
) -> None:
    """Say how small a saving a pilot of this size could prove."""
    from controller.cli.text.settlements import show_detectable
    from controller.reporting.randomized.detectable import detectable

    result = detectable(**options.given(context))
    if as_json:
        show_json(result)
    else:
        show_detectable(result, verbose)


def show_settled(result: Mapping[str, Any], as_json: bool, verbose: bool) -> None:
    from controller.cli.text.settlements import show_settlement

    if as_json:
        show_json(result)
    else:
        show_settlement(result, verbose)


COMMANDS = (settle, detectable)
