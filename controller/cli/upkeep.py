"""Commands that look after a running site."""

import signal
from pathlib import Path
from typing import Annotated

import typer

from controller.cli.options import Json, SiteFile
from controller.cli.output import say, show_json, show_table


def backup(
    site_file: SiteFile,
    target: Annotated[
        Path, typer.Argument(metavar="FILE", help="The copy. It must not exist yet.")
    ],
    as_json: Json = False,
) -> None:
    """Copy the site's database, also while the service runs."""
    from controller.commissioning import upkeep
    from controller.config.site import load_site

    for name in ("SIGTERM", "SIGHUP"):  # End as Ctrl-C does, which removes the unfinished copy.
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) == signal.SIG_DFL:
            signal.signal(getattr(signal, name), signal.default_int_handler)
    result = upkeep.backup(load_site(site_file), target)
    if as_json:
        show_json(result)
    else:
        say(f"Copied the database ({result['bytes'] / 1e6:,.1f} MB) to {result['backup']}")


def notify(site_file: SiteFile, as_json: Json = False) -> None:
    """Send a test message to each address of [notify]."""
    from controller.commissioning import upkeep
    from controller.config.site import load_site

    result = upkeep.send_test(load_site(site_file))
    if as_json:
        show_json(result)
    else:
        say(*(f"The test message FAILED at address {name}. Check it." for name in result["failed"]))
        say(*(f"The test message was sent to address {name}." for name in result["sent"]))
    raise typer.Exit(1 if result["failed"] else 0)


def residents(
    site_file: SiteFile,
    homes: Annotated[
        list[str] | None, typer.Argument(help="Devices' names. Default: all that have no link.")
    ] = None,
    revoke: Annotated[
        bool, typer.Option("--revoke", help="End their links, and make no new ones.")
    ] = False,
    new_resident: Annotated[
        bool,
        typer.Option(
            "--new-resident", help="Someone moved in: clear the opt-out, set the history aside."
        ),
    ] = False,
    same_home: Annotated[
        bool,
        typer.Option(
            "--same-home", help="The thermostat was replaced: keep the link, choices and history."
        ),
    ] = False,
    as_json: Json = False,
) -> None:
    """Make each resident's private link to their page.

    A link is shown only once, and replaces that home's old one.
    """
    from controller.commissioning import upkeep
    from controller.config.site import load_site

    result = upkeep.resident_links(
        load_site(site_file),
        homes or [],
        revoke=revoke,
        new_resident=new_resident,
        same_home=same_home,
    )
    if as_json:
        show_json(result)
        return
    for name, former in result.get("former", {}).items():
        typer.echo(f"{name} starts afresh. Its history until now is under {former!r}.", err=True)
    if same_home:
        typer.echo("Kept. Reload or start the service now.", err=True)
    elif revoke:
        revoked = ", ".join(result["revoked"])
        say(f"Revoked the links of {revoked}." if revoked else "They had no link to revoke.")
    elif result["links"]:
        show_table([("home", "link"), *result["links"].items()])
    elif not new_resident:
        typer.echo("Every home has a link. Name a home to replace its link.", err=True)


COMMANDS = (backup, notify, residents)
