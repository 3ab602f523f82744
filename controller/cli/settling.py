"""The command that settles events, and the options that `report` shares with it."""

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
) -> None:
    """Say what each event delivered, by our baseline and the markets' (not certified)."""
    from controller.reporting.settlement.settle import settle

    show_settlement(settle(**options.given(context)), as_json)


def show_settlement(result: Mapping[str, Any], as_json: bool) -> None:
    from zoneinfo import ZoneInfo

    from controller.inputs.times.stamps import local_time

    if as_json:
        show(result, as_json)
        return
    zone, rows = ZoneInfo(result["timezone"]), result["events"]
    keys = ("method", "asked_kw", "baseline_kw", "delivered_kw", "delivered_kwh", "uncertainty_kwh")
    lines = [
        (row["id"], local_time(row["start_ms"] / 1000, zone), *map(row.get, keys)) for row in rows
    ]
    show_table([("id", "start", *keys), *lines])
    print()
    notes = [f"{row['id']}: {row[key]}" for row in rows for key in _NOTES if row.get(key)]
    for note in notes + result["notes"]:
        print(printable(note))
    show({key: result[key] for key in ("csv", "report") if key in result}, as_json)


COMMANDS = (settle,)
