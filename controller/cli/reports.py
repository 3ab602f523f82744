"""Commands that judge a run or a file."""

from pathlib import Path
from typing import Annotated

import typer

from controller.cli import options, settling
from controller.cli.options import DayFirst, Json, LogSource, Page, RunId, Verbose, Zone
from controller.cli.output import show_json

_METER_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xml")


def score(
    context: typer.Context,
    signal: Annotated[Path, typer.Argument(help="What was asked: -1 to 1, or kW.")],
    response: Annotated[Path, typer.Argument(help="What the fleet did.")],
    baseline: Annotated[
        float, typer.Option(help="The baseline, subtracted from series in kW.")
    ] = 0.0,
    capacity: Annotated[
        float | None,
        typer.Option(parser=options.positive, metavar="KW", help="kW for a signal of 1."),
    ] = None,
    step: Annotated[float, options.time_option("Spacing of a file without times.")] = 2.0,
    period: Annotated[
        float, options.time_option("The length of a market's scoring period.")
    ] = 1800.0,
    signal_column: Annotated[
        str | None, typer.Option(help="The signal's column: a name or number.")
    ] = None,
    response_column: Annotated[
        str | None, typer.Option(help="The response's column: a name or number.")
    ] = None,
    timezone: Zone = None,
    day_first: DayFirst = None,
    as_json: Json = False,
    verbose: Verbose = False,
) -> None:
    """Score how well a response followed a regulation signal.

    Both scores go from 0 to 1, and 0.75 passes.
    """
    from controller.cli.text.display import Display
    from controller.cli.text.files import show_score
    from controller.reporting.scoring.files import score

    result = score(**options.given(context))
    if as_json:
        show_json(result)
    else:
        show_score(result, Display(verbose=verbose))


def report(
    context: typer.Context,
    source: Annotated[
        Path, typer.Argument(metavar="SITE", help="A site's file, its database, or a meter's file.")
    ],
    output: Page = Path("report.html"),
    run: RunId = None,
    start: settling.From = None,
    end: settling.To = None,
    method: settling.Method = None,
    period: Annotated[
        float, options.time_option("The length of a market's scoring period.")
    ] = 1800.0,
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
    verbose: Verbose = False,
    homes_csv: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write a line for each home.")
    ] = None,
    meters: settling.Meters = None,
    meter_ids: settling.MeterIds = None,
    tables: settling.Tables = None,
) -> None:
    """Write an HTML report of delivery and comfort.

    It covers the latest run or experiment; with --from or --to, a season; with --home, one
    household; and with a meter's file and --events, the events at that meter.
    """
    from controller.cli.text.reports import show_report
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
        settling.show_settled(settle(**given, report=output), as_json, verbose)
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
    if as_json:
        show_json(result)
    else:
        show_report(source, result, verbose)


def export(
    source: LogSource,
    output: Annotated[
        Path, typer.Option("--output", "-o", file_okay=False, help="The folder to write to.")
    ] = Path("export"),
    table: Annotated[
        list[str] | None, typer.Option(help="Only this table; may be repeated.")
    ] = None,
    run: RunId = None,
    as_json: Json = False,
    verbose: Verbose = False,
    parquet: Annotated[bool, typer.Option("--parquet", help="Write Parquet beside CSV.")] = False,
) -> None:
    """Write the log of a run or an experiment as CSV files."""
    from controller.cli.text.display import Display
    from controller.cli.text.files import show_export
    from controller.reporting.export_log import export

    result = export(source, output=output, table=table, run=run, parquet=parquet)
    if as_json:
        show_json(result)
    else:
        show_export(result, Display(verbose=verbose))


COMMANDS = (score, report, export)
