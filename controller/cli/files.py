"""Commands that read a user's data file."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from controller.cli import options
from controller.cli.options import DayFirst, Json, RunId, Zone
from controller.cli.output import show

Column = Annotated[str | None, typer.Option(help="The column's name or number; or an entity.")]
Unit = Annotated[
    Literal["C", "F"] | None,
    typer.Option(case_sensitive=False, help="Of temperatures that do not say."),
]
Step = Annotated[float | None, options.time_option("Spacing of a file without times.")]


def inspect(
    file: Annotated[Path, typer.Argument(help="A signal, price, weather or thermostat file.")],
    kind: Annotated[
        Literal["signal", "price", "weather", "thermostat"] | None,
        typer.Option(case_sensitive=False, help="Default: recognised from the file."),
    ] = None,
    column: Column = None,
    node: Annotated[
        str | None, typer.Option("--node", "--zone", help="A price zone or node; or a station.")
    ] = None,
    timezone: Zone = None,
    day_first: DayFirst = None,
    unit: Annotated[
        str | None, typer.Option(help="C or F; or of prices, such as $/MWh or c/kWh.")
    ] = None,
    step: Step = None,
    as_json: Json = False,
) -> None:
    """Show how a file is understood."""
    from controller.config.arguments import zone_named
    from controller.inputs.inspection import inspect_file
    from controller.inputs.times.timeline import ReadOptions

    chosen = ReadOptions(column, step, zone_named(timezone), day_first, node=node, unit=unit)
    show(inspect_file(file, chosen, kind), as_json)


def identify(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(help="A thermostat's export; or a site or its .db.")],
    holdout: Annotated[float, typer.Option(min=0, max=0.9, help="Test on this last share.")] = 0.25,
    plot: Annotated[Path | None, typer.Option(help="Draw prediction and measurement.")] = Path(
        "identify.png"
    ),
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Save the model.")] = None,
    device: Annotated[str | None, typer.Option(help="Which device of the service's log.")] = None,
    run: RunId = None,
    heating: Annotated[bool, typer.Option("--heating", help="A plain run column heats.")] = False,
    column: Column = None,
    outdoor: Annotated[
        str | None, typer.Option(help="The column or entity of the outdoor temperature.")
    ] = None,
    timezone: Zone = None,
    day_first: DayFirst = None,
    unit: Unit = None,
    step: Step = None,
    as_json: Json = False,
) -> None:
    """Fit a thermal model to a log, and test it an hour ahead."""
    from controller.commissioning.identify import identify

    show(identify(**options.given(context)), as_json)


COMMANDS = (inspect, identify)
