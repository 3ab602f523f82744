"""Commands that judge a run or a file."""

from pathlib import Path
from typing import Annotated, Any

import typer

from controller.cli import options, settling
from controller.cli.experimenting import show_experiment
from controller.cli.options import DayFirst, Json, LogSource, RunId, Zone
from controller.cli.output import printable, show

_METER_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xml")


def score(
    context: typer.Context,
    signal: Annotated[Path, typer.Argument(help="What was asked: -1 to 1, or kW.")],
    response: Annotated[Path, typer.Argument(help="What the fleet did.")],
    baseline: Annotated[float, typer.Option(help="Subtracted from series in kW.")] = 0.0,
    capacity: Annotated[
        float | None,
        typer.Option(parser=options.positive, metavar="KW", help="kW for a signal of 1."),
    ] = None,
    step: Annotated[float, options.time_option("Spacing of a file without times.")] = 2.0,
    period: Annotated[float, options.time_option("The market's, for scores.")] = 1800.0,
    signal_column: Annotated[str | None, typer.Option(help="Its name or number.")] = None,
    response_column: Annotated[str | None, typer.Option(help="Its name or number.")] = None,
    timezone: Zone = None,
    day_first: DayFirst = None,
    as_json: Json = False,
) -> None:
    """Score a response against a signal, with both regulation scores."""
    from controller.reporting.scoring.files import score

    result = score(**options.given(context))
    show({key: own for key, own in result.items() if as_json or key != "periods"}, as_json)


def report(
    context: typer.Context,
    source: Annotated[
        Path, typer.Argument(metavar="SITE", help="A site's file, its database, or a meter's file.")
    ],
    output: Annotated[Path, typer.Option("--output", "-o")] = Path("report.html"),
    run: RunId = None,
    start: settling.From = None,
    end: settling.To = None,
    method: settling.Method = None,
    period: Annotated[float, options.time_option("The market's, for scores.")] = 1800.0,
    csv: settling.CsvFile = None,
    home: Annotated[str | None, typer.Option(help="Write only this household's page.")] = None,
    homes: Annotated[
        Path | None, typer.Option(file_okay=False, help="A folder for each household's page.")
    ] = None,
    events: settling.EventList = None,
    timezone: Zone = None,
    rules: settling.Rules = None,
    weather: settling.Weather = None,
    column: settling.Column = None,
    control_column: settling.ControlColumn = None,
    unit: settling.Unit = None,
    day_first: DayFirst = None,
    as_json: Json = False,
    homes_csv: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write a line for each home.")
    ] = None,
    meters: settling.Meters = None,
    meter_ids: settling.MeterIds = None,
    tables: settling.Tables = None,
) -> None:
    """Write one self-contained HTML page about a run, an experiment, a season, or the events
    at a meter."""
    from controller.reporting.pages.site import report_site
    from controller.reporting.runs import is_site
    from controller.reporting.settlement.settle import settle, utility_files

    of_both = ("start", "end", "method", "csv")
    of_a_site = ("run", "period", "home", "homes", "homes_csv")
    if not is_site(source) and (events or source.suffix.lower() in _METER_SUFFIXES):
        if run or home or homes:
            raise typer.BadParameter("--run, --home and --homes are for a site, not for a meter.")
        if homes_csv:
            raise typer.BadParameter("--homes-csv is for a site, not for a meter.")
        given = options.given(context, "output", *of_a_site)
        settling.show_settlement(settle(**given, report=output), as_json)
        return
    meter_files = utility_files(**options.given(context, "source", "output", *of_both, *of_a_site))
    result = report_site(
        source,
        output,
        run=run,
        start=start,
        end=end,
        method=method,
        period=period,
        csv=csv,
        home=home,
        homes=homes,
        homes_csv=homes_csv,
        meter_files=meter_files,
        tables=tables,
    )
    if "experiment" in result:
        show_experiment(result, as_json)
    else:
        show(result if as_json else _in_brief(result), as_json)


def _in_brief(result: dict[str, Any]) -> dict[str, Any]:
    """Prints the randomized estimate, and returns the rest with its tables as counts."""
    from controller.reporting.figures import shown_request

    unit = result.pop("shown_unit")
    if "randomized" in result:
        settling.show_randomized(result.pop("randomized"))
    result |= {key: len(result[key]) for key in ("intervals", "periods", "homes") if key in result}
    if isinstance(result["events"], list):  # A household's result has their number.
        result["events"] = [
            f"{event['id']} delivered {printable(event['delivered_kw'])} "
            + ("kW, asked for " if event["asked_kw"] is None else "of ")
            + shown_request(event, unit)
            for event in result["events"]
        ]
    return _in_fahrenheit(result) if unit == "F" else result


def _in_fahrenheit(figures: dict[str, Any]) -> dict[str, Any]:
    """A report's temperatures are all differences. Their keys end in `_f` instead of `_c`."""
    from controller.config.keys.degrees import difference_in

    shown: dict[str, Any] = {}
    for key, value in figures.items():
        if key == "twin_events":
            shown[key] = list(map(_in_fahrenheit, value))
        elif key.endswith(("_c", "degree_hours")):
            value_f = None if value is None else round(difference_in("F", value), 2)
            shown[f"{key.removesuffix('_c')}_f"] = value_f
        else:
            shown[key] = value
    return shown


def export(
    source: LogSource,
    output: Annotated[
        Path, typer.Option("--output", "-o", file_okay=False, help="A folder.")
    ] = Path("export"),
    table: Annotated[
        list[str] | None, typer.Option(help="Only this table; may be repeated.")
    ] = None,
    run: RunId = None,
    as_json: Json = False,
    parquet: Annotated[bool, typer.Option("--parquet", help="Write Parquet beside CSV.")] = False,
) -> None:
    """Write the log of a run or an experiment as CSV, one file for each table."""
    from controller.reporting.export_log import export

    show(export(source, output=output, table=table, run=run, parquet=parquet), as_json)


COMMANDS = (score, report, export)
