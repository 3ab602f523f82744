"""The `thermofleet` command. Commands import what they need when run, so `--help` is quick."""

import logging
import sys
from typing import Annotated

import typer

from controller.cli import (
    experimenting,
    files,
    gateway,
    planning,
    reports,
    running,
    settling,
    setup,
    upkeep,
)

app = typer.Typer(
    name="thermofleet",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _module in (running, setup, experimenting, files, planning, reports, settling, upkeep, gateway):
    for _command in _module.COMMANDS:
        app.command()(_command)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"thermofleet {version('thermofleet')}")
        raise typer.Exit


@app.callback()
def _options(
    context: typer.Context,
    verbose: Annotated[
        bool, typer.Option("--verbose", "-v", help="Print the detail, and log for debugging.")
    ] = False,
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Make a fleet of air conditioners follow a power target. Try `thermofleet demo`."""
    if verbose:
        context.default_map = {str(context.invoked_subcommand): {"verbose": True}}
    logging.basicConfig(stream=sys.stderr, format="%(message)s", level=logging.WARNING, force=True)
    for package in ("controller", "sim_fallback", "device_drivers", "thermofleet"):
        logging.getLogger(package).setLevel(logging.DEBUG if verbose else logging.INFO)


def main() -> None:
    """Exit status: 0 done, 1 failed while running, 2 bad input."""
    try:
        app(prog_name="thermofleet")
    except Exception as error:
        status, message = _diagnose(error)
        print(f"error: {message}", file=sys.stderr)
        sys.exit(status)


def _diagnose(error: Exception) -> tuple[int, str]:
    """Anything not listed here is a defect, and keeps its traceback."""
    from sqlalchemy.exc import DBAPIError

    from controller.errors import InputError, SiteBusyError
    from db.engine import DatabaseError, MissingDriverError, cause_of
    from device_drivers.link import LinkError

    if isinstance(error, InputError | MissingDriverError):
        return 2, str(error)
    if isinstance(error, LinkError | SiteBusyError | DatabaseError):
        return 1, str(error)
    if isinstance(error, DBAPIError):
        return 1, f"the database failed: {cause_of(error)}."
    if isinstance(error, OSError) and error.filename:
        return 1, f"{error.filename}: {error.strerror}."
    raise error
