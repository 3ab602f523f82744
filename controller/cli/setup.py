"""Commands that set a site up."""

from pathlib import Path
from typing import Annotated

import typer

from controller.cli import options
from controller.cli.options import Json, SiteFile, Speed
from controller.cli.output import prints_aside, show, show_check, show_table


def init(
    path: Annotated[Path, typer.Argument(help="The file, or a folder for it.")] = Path("site.toml"),
    as_json: Json = False,
) -> None:
    """Write a commented site.toml. Never overwrites."""
    from importlib.resources import files

    from controller.errors import InputError

    path = path if path.suffix and not path.is_dir() else path / "site.toml"
    if path.exists():
        raise InputError(f"{path}: already exists. Move it away, or give another name.")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(files("controller.config").joinpath("template.toml").read_bytes())
    show({"written": str(path)}, as_json)


def check(
    site_file: SiteFile,
    wait: Annotated[float, options.time_option("How long to listen for devices.")] = 5.0,
    as_json: Json = False,
) -> None:
    """Validate a site, then read every meter and device once. Never writes."""
    from controller.commissioning.check import check_site
    from controller.config.site import load_site

    with prints_aside():
        result = check_site(site := load_site(site_file), wait)
    if as_json:
        show(result, as_json)
    else:
        show_check(result, site.config.site.unit)
    failures = [own["problem"] for own in (result["database"], *result["links"]) if own["problem"]]
    for failure in failures:
        typer.echo(f"error: {failure}", err=True)
    raise typer.Exit(1 if failures else 0)


def discover(
    url: Annotated[str, typer.Argument(help="An mqtt://, homeassistant:// or bacnet:// address.")],
    wait: Annotated[float, options.time_option("How long to listen at most.")] = 3.0,
    link: Annotated[str | None, typer.Option(help="The link's name in the config.")] = None,
    prefix: Annotated[str, typer.Option(help="Home Assistant's prefix.")] = "homeassistant",
    username: Annotated[str | None, typer.Option(help="The password is $MQTT_PASSWORD.")] = None,
    ca_file: Annotated[Path | None, typer.Option(exists=True, help="For TLS.")] = None,
    as_json: Json = False,
) -> None:
    """List a link's thermostats, as config to paste. Never writes.

    Home Assistant's token is $HOME_ASSISTANT_TOKEN.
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
    if as_json:
        show(result, as_json)
    else:
        typer.echo(result["config"].encode(), nl=False)
    if not result["devices"]:
        typer.echo("No usable thermostat was found there.", err=True)


def commission(
    site_file: SiteFile,
    device: Annotated[list[str] | None, typer.Argument(help="One or more names.")] = None,
    everyone: Annotated[bool, typer.Option("--all", help="Every device of the site.")] = False,
    wait: Annotated[float, options.time_option("How long to wait for a safe moment.")] = 1800.0,
    speed: Speed = 1.0,
    as_json: Json = False,
) -> None:
    """Switch each device once, measure its latency and its step on the meter, and restore it."""
    from controller.commissioning import commission as commissioning
    from controller.config.site import load_site

    if bool(device) == everyone:
        raise typer.BadParameter("name the devices, or give --all")
    site = load_site(site_file)
    names = device or [own.name for own in site.config.devices]
    results = commissioning.commission(site, names, wait, speed)
    failed = [own["device"] for own in results if not (own["switched"] and own["restored"])]
    if len(device or ()) == 1:
        show(results[0], as_json)
    elif as_json:
        show({"devices": results, "failed": failed}, as_json)
    else:
        keys = ("device", "switched", "latency_s", "step_kw", "rated_kw", "restored", "problem")
        show_table([keys, *([own[key] for key in keys] for own in results)])
    raise typer.Exit(1 if failed else 0)


COMMANDS = (init, discover, check, commission)
