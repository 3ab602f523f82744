"""`emulate` as the site's OpenADR 3 server, so that a bench can rehearse the utility's call."""

import json
import logging
import socket
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

from controller.config.site import Site
from controller.errors import InputError
from controller.grid.access import client_secret
from controller.grid.openadr import require_extra
from controller.inputs.text_files import read_text
from device_drivers.urls import is_loopback

if TYPE_CHECKING:
    from sim_fallback.emulator.openadr_server import OpenAdrServer

_log = logging.getLogger(__name__)

_MOST_BYTES = 4 * 2**20


def make_server(site: Site, events_file: Path | None) -> "OpenAdrServer | None":
    """None if the site's server is not one to play here, unless there are events to serve."""
    section = site.config.openadr
    if section is None or section.version != "3":
        obstacle = 'the site has no [openadr] with version = "3"'
    else:
        obstacle = _obstacle_at(section.url)
    if section is None or obstacle:
        if events_file:
            raise InputError(f"{site.path}: --events cannot be served: {obstacle}.")
        if section and section.version == "3":
            _log.warning("No OpenADR server is played: %s.", obstacle)
        return None
    require_extra()
    from sim_fallback.emulator.openadr_server import OpenAdrServer, check_object

    server = OpenAdrServer(section.url, section.client_id, client_secret(site, section))
    for number, event in enumerate(_read_events(events_file) if events_file else [], 1):
        try:
            check_object("events", event)
        except ValueError as error:
            raise InputError(f"{events_file}: event {number}: {error}.") from None
        server.add("events", event)
    return server


def _obstacle_at(url: str) -> str:
    address = urlsplit(url)
    if address.scheme != "http" or not is_loopback(address.hostname or ""):
        return f"emulate serves http://127.0.0.1 only, not {url}"
    try:
        socket.create_connection((address.hostname, address.port or 80), timeout=1.0).close()
    except OSError:
        return ""
    return f"another server is running at {url}"


def _read_events(path: Path) -> list[Any]:
    """One event, or a list of them."""
    try:
        content = json.loads(read_text(path, _MOST_BYTES))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}.") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: its JSON is too deep, or has a number too long.") from None
    return content if isinstance(content, list) else [content]
