"""Commands that set a site up."""

from pathlib import Path
from typing import Annotated

import typer

from controller.cli import options
from controller.cli.options import Json, SiteFile, Speed, Verbose
from controller.cli.output import prints_aside, say, show_json


def init(
    path: Annotated[Path, typer.Argument(help="The file, or a folder for it.")] = Path("site.toml"),
    as_json: Json = False,
) -> None:
    """Write a commented site.toml to start from. It never overwrites a file."""
    from importlib.resources import files

    from controller.errors import InputError

    path = path if path.suffix and not path.is_dir() else path / "site.toml"
    if path.exists():
        raise InputError(f"{path}: already exists. Move it away, or give another name.")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(files("controller.config").joinpath("template.toml").read_bytes())
    if as_json:
        show_json({"written": str(path)})
    else:
        say(f"Wrote {path}, a site of simulated homes.", f"Next: thermofleet simulate {path}")


def check(
    site_file: SiteFile,
    wait: Annotated[float, options.time_option("How long to listen for devices.")] = 5.0,
    as_json: Json = False,
    verbose: Verbose = False,
) -> None:
    """Check a site's file, and read every meter and device once.

    It changes no device.
    """
    from controller.cli.text.checks import show_check
    from controller.cli.text.display import Display
    from controller.commissioning.check import check_site
    from controller.config.site import load_site

    with prints_aside():
        result = check_site(site := load_site(site_file), wait)
    if as_json:
        show_json(result)
    else:
        show_check(result, Display.of(site, verbose))
    connections = result["database"], *result["links"]
    failures = [connection["problem"] for connection in connections if connection["problem"]]
    for failure in failures:
        typer.echo(f"error: {failure}", err=True)
    raise typer.Exit(1 if failures else 0)


def discover(
    url: Annotated[str, typer.Argument(help="An mqtt://, homeassistant:// or bacnet:// address.")],
    wait: Annotated[float, options.time_option("How long to listen at most.")] = 3.0,
    link: Annotated[
        str | None, typer.Option(help="The name to give the link in the site's file.")
    ] = None,
    prefix: Annotated[
        str, typer.Option(help="Topic prefix of Home Assistant's MQTT discovery.")
    ] = "homeassistant",
    username: Annotated[
        str | None, typer.Option(help="The MQTT user. Its password is $MQTT_PASSWORD.")
    ] = None,
    ca_file: Annotated[
        Path | None, typer.Option(exists=True, help="The CA certificate, for TLS.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Find thermostats on MQTT, Home Assistant or BACnet.

    Prints them as TOML for the site's file, and changes no device. For Home Assistant, put a
    long-lived access token in $HOME_ASSISTANT_TOKEN.
    """
    from controller.commissioning import discover as discovery
    from device_drivers.mqtt.topics import check_topic
    from device_drivers.urls import parse_url

    try:
        if url.lower().startswith(("http://", "https://")):
            raise ValueError(f"for Home Assistant, write homeassistant{url[4:].rstrip('/')}")
        if (parsed := parse_url(url)).protocol == "modbus":
            raise ValueError("Modbus devices do not announce themselves; use `check`")
        check_topic(prefix)
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None
    result = discovery.discover(parsed, link, wait, prefix, username, ca_file)
    typer.echo(_found(len(result["devices"]), len(result["skipped"])), err=True)
    if as_json:
        show_json(result)
    else:
        typer.echo(result["config"].encode(), nl=False)


def _found(usable: int, skipped: int) -> str:
    from controller.reporting.wording import counted

    sentence = "No usable thermostat was found there. Check the address, or use a longer --wait."
    if usable:
        sentence = f"Found {counted(usable, 'thermostat')}. Add the TOML to the site's file."
    return f"{sentence} Its comments say why {skipped} cannot be used." if skipped else sentence


def commission(
    site_file: SiteFile,
    device: Annotated[list[str] | None, typer.Argument(help="The devices' names.")] = None,
    everyone: Annotated[bool, typer.Option("--all", help="Test every device of the site.")] = False,
    wait: Annotated[float, options.time_option("How long to wait for a safe moment.")] = 1800.0,
    speed: Speed = 1.0,
    as_json: Json = False,
    verbose: Verbose = False,
) -> None:
    """Test real devices by switching each once.

    It measures each one's delay and power, and then restores it.
    """
    from controller.cli.text.commissions import show_commission
    from controller.cli.text.display import Display
    from controller.commissioning import commission as commissioning
    from controller.config.site import load_site

    if bool(device) == everyone:
        raise typer.BadParameter("name the devices, or give --all")
    site = load_site(site_file)
    names = [configured.name for configured in site.config.devices]
    results = commissioning.commission(site, device or names, wait, speed)
    failed = [found["device"] for found in results if not (found["switched"] and found["restored"])]
    if not as_json:
        relays = [
            name for name, wired in zip(names, site.wiring.devices, strict=True) if wired.relay
        ]
        show_commission(results, relays, Display.of(site, verbose))
    elif len(device or ()) == 1:
        show_json(results[0])
    else:
        show_json({"devices": results, "failed": failed})
    raise typer.Exit(1 if failed else 0)


COMMANDS = (init, discover, check, commission)
