"""Commands that read a user's data file."""

from datetime import UTC
from pathlib import Path
from typing import Annotated, Literal

import typer

from controller.cli import options
from controller.cli.options import DayFirst, Json, RunId, Verbose, Zone
from controller.cli.output import show_json

Column = Annotated[
    str | None, typer.Option(help="The column to read: a name, a number or an entity's id.")
]
Unit = Annotated[
    Literal["C", "F"] | None,
    typer.Option(case_sensitive=False, help="The unit of temperatures, if the file names none."),
]
Step = Annotated[float | None, options.time_option("Spacing of a file without times.")]


def inspect(
    file: Annotated[Path, typer.Argument(help="A signal, price, weather or thermostat file.")],
    kind: Annotated[
        Literal["signal", "price", "weather", "thermostat"] | None,
        typer.Option(
            case_sensitive=False, help="What the file holds. Default: recognised from it."
        ),
    ] = None,
    column: Column = None,
    node: Annotated[
        str | None,
        typer.Option("--node", "--zone", help="The price zone, node or weather station to read."),
    ] = None,
    timezone: Zone = None,
    day_first: DayFirst = None,
    unit: Annotated[
        str | None, typer.Option(help="The unit, if the file names none: C, F, $/MWh, c/kWh.")
    ] = None,
    step: Step = None,
    as_json: Json = False,
    verbose: Verbose = False,
) -> None:
    """Show how a data file is read, before a site uses it."""
    from controller.cli.text.display import Display
    from controller.cli.text.files import show_inspection
    from controller.config.arguments import zone_named
    from controller.inputs.inspection import inspect_file
    from controller.inputs.times.timeline import ReadOptions

    zone = zone_named(timezone)
    result = inspect_file(
        file, ReadOptions(column, step, zone, day_first, node=node, unit=unit), kind
    )
    if as_json:
        show_json(result)
    else:
        in_fahrenheit = (unit or "").upper() in ("F", "°F")
        show_inspection(result, Display("F" if in_fahrenheit else "C", zone or UTC, verbose))


def identify(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(help="A thermostat's export; or a site or its .db.")],
    holdout: Annotated[
        float, typer.Option(min=0, max=0.9, help="Share of the data kept for testing.")
    ] = 0.25,
    plot: Annotated[Path | None, typer.Option(help="Draw prediction and measurement.")] = Path(
        "identify.png"
    ),
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Save the model as JSON.")
    ] = None,
    device: Annotated[
        str | None, typer.Option(help="The device to fit, if FILE is a site.")
    ] = None,
    run: RunId = None,
    heating: Annotated[
        bool, typer.Option("--heating", help="The running column means heating.")
    ] = False,
    column: Column = None,
    outdoor: Annotated[
        str | None, typer.Option(help="The column or entity of the outdoor temperature.")
    ] = None,
    timezone: Zone = None,
    day_first: DayFirst = None,
    unit: Unit = None,
    step: Step = None,
    as_json: Json = False,
    verbose: Verbose = False,
) -> None:
    """Fit a thermal model of a home to its thermostat's history."""
    from controller.cli.text.display import Display
    from controller.cli.text.files import show_fit
    from controller.commissioning.identify import identify
    from controller.config.site import load_site

    result = identify(**options.given(context))
    if as_json:
        show_json(result)
    elif file.suffix == ".toml":
        show_fit(result, Display.of(load_site(file), verbose))
    else:
        show_fit(result, Display(unit or "C", verbose=verbose))


COMMANDS = (inspect, identify)
