"""Commands that read a user's data file."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from controller.cli import options
from controller.cli.options import DayFirst, Json, Zone
from controller.cli.output import show
from controller.cli.sources import RunId, logged_run, zone_named

if TYPE_CHECKING:
    from controller.inputs.timeline import ReadOptions

Column = Annotated[str | None, typer.Option(help="The column's name or number.")]
Unit = Annotated[Literal["C", "F"] | None, typer.Option(help="Of temperatures that do not say.")]
Step = Annotated[float | None, options.time_option("Spacing of a file without times.")]


def inspect(
    file: Annotated[Path, typer.Argument(help="A signal, price, weather or thermostat file.")],
    kind: Annotated[
        Literal["signal", "price", "weather", "thermostat"] | None,
        typer.Option(help="Default: recognised from the file."),
    ] = None,
    column: Column = None,
    node: Annotated[
        str | None, typer.Option("--node", "--zone", help="A price zone or node.")
    ] = None,
    timezone: Zone = None,
    day_first: DayFirst = None,
    unit: Unit = None,
    step: Step = None,
    as_json: Json = False,
) -> None:
    """Show how a file is understood."""
    from dataclasses import replace

    from controller.inputs.inspection import inspect_file

    chosen = replace(_read_options(column, step, timezone, day_first, unit), node=node)
    show(inspect_file(file, chosen, kind), as_json)


def identify(
    file: Annotated[Path, typer.Argument(help="An ecobee, Nest or CSV log; or a site or its .db.")],
    holdout: Annotated[float, typer.Option(min=0, max=0.9, help="Test on this last share.")] = 0.25,
    plot: Annotated[Path | None, typer.Option(help="Draw prediction and measurement.")] = Path(
        "identify.png"
    ),
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Save the model.")] = None,
    device: Annotated[str | None, typer.Option(help="Which device of the service's log.")] = None,
    run: RunId = None,
    heating: Annotated[bool, typer.Option("--heating", help="A plain run column heats.")] = False,
    column: Column = None,
    timezone: Zone = None,
    day_first: DayFirst = None,
    unit: Unit = None,
    step: Step = None,
    as_json: Json = False,
) -> None:
    """Fit a thermal model to a log, and test it an hour ahead."""
    from controller.commissioning import identify as fitting
    from controller.inputs.table import read_table
    from controller.inputs.thermostat_logs import on_the_wall_clock, thermostat_log_from

    for path in filter(None, (plot, output)):
        options.writable(path)
    if file.suffix in (".toml", ".db", ".sqlite", ".sqlite3"):
        with logged_run(file, run) as (engine, chosen):
            log = fitting.own_log(engine, chosen, device)
    else:
        how = on_the_wall_clock(_read_options(column, step, timezone, day_first, unit))
        log = thermostat_log_from(read_table(file), how, heating).regular()
    show(fitting.identify(log, file, holdout, plot, output, zone_named(timezone or "UTC")), as_json)


def _read_options(
    column: str | None,
    step_s: float | None,
    zone: str | None,
    day_first: bool | None,
    unit: str | None,
) -> "ReadOptions":
    from controller.inputs.timeline import ReadOptions

    return ReadOptions(column, step_s, zone_named(zone) if zone else None, day_first, unit=unit)


COMMANDS = (inspect, identify)
