"""Commands that set a site up."""

from pathlib import Path
from typing import Annotated

import typer

from controller.cli import options
from controller.cli.options import Json, SiteFile
from controller.cli.output import show, show_check


def init(
    path: Annotated[Path, typer.Argument(help="The file, or a folder for it.")] = Path("site.toml"),
    as_json: Json = False,
) -> None:
    """Write a commented site.toml. Never overwrites."""
    from importlib.resources import files

    from device_drivers.text_files import InputError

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

    result = check_site(load_site(site_file), wait)
    if as_json:
        show(result, as_json)
    else:
        show_check(result)
    failures = [link["problem"] for link in result["links"] if link["problem"]]
    for failure in failures:
        typer.echo(f"error: {failure}", err=True)
    raise typer.Exit(1 if failures else 0)


COMMANDS = (init, check)
