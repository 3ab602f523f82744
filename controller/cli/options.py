"""Arguments that several commands share."""

import os
from pathlib import Path
from typing import Annotated, Any

import typer


def seconds(text: str) -> float:
    from device_drivers.schema import parse_duration

    try:
        value = parse_duration(text)
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None
    if value <= 0:
        raise typer.BadParameter("it must be longer than zero")
    return value


def positive(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = 0.0
    if not 0 < value < 1e9:
        raise typer.BadParameter(f"{text!r} is not a positive number")
    return value


def time_option(help_text: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(
        parser=seconds,
        metavar="TIME",
        help=f"{help_text} Such as 90s, 5m or 2h; a plain number is seconds.",
    )
    return option


def given(context: typer.Context, *without: str) -> dict[str, Any]:
    """A command's arguments, for the public function that has the same ones."""
    wanted = {
        key: value
        for key, value in context.params.items()
        if key not in ("as_json", "verbose", *without)
    }
    return {key: None if value == () else value for key, value in wanted.items()}


def _parsed_early(path: Path) -> Path:
    """A file that is no TOML is refused before the libraries take seconds to load."""
    from controller.inputs.text_files import read_toml

    if path.suffix == ".toml" and os.path.isfile(path):
        read_toml(path)
    return path


SiteFile = Annotated[
    Path, typer.Argument(metavar="SITE", help="The site's TOML file.", callback=_parsed_early)
]
LogSource = Annotated[Path, typer.Argument(metavar="SITE", help="A site's file, or its database.")]
RunId = Annotated[
    int | None, typer.Option("--run", min=1, help="The run's number. Default: the latest.")
]
Json = Annotated[bool, typer.Option("--json", help="Print the result as one JSON object.")]
Verbose = Annotated[bool, typer.Option("--verbose", "-v", help="Also print the detail.")]
Page = Annotated[Path, typer.Option("--output", "-o", help="The HTML file to write.")]
Duration = Annotated[float | None, time_option("How long to run, after the warm-up.")]
Seed = Annotated[
    int | None, typer.Option(min=0, max=2**62, help="Random seed of the simulated homes.")
]
Speed = Annotated[
    float,
    typer.Option(
        parser=positive, metavar="FACTOR", help="Speed up the clock, for simulated devices."
    ),
]
ReportFile = Annotated[Path | None, typer.Option("--report", help="Also write an HTML report.")]
Zone = Annotated[
    str | None, typer.Option(help="Time zone of times that name none, as Europe/Berlin.")
]
DayFirst = Annotated[
    bool | None, typer.Option("--day-first/--month-first", help="How to read 01/02/2026.")
]
