"""`discover`: what a link has to offer, as config to paste."""

import json
import os
from collections import Counter
from pathlib import Path
from typing import Any

from controller.config.capabilities import require_library
from controller.config.site import TOKEN_VARIABLE
from controller.errors import InputError
from device_drivers.found import Found
from device_drivers.mqtt import discovery
from device_drivers.mqtt.connection import Credentials
from device_drivers.urls import LinkUrl

LINK_NAMES = {"mqtt": "broker", "homeassistant": "home", "bacnet": "lab"}


def discover(
    url: LinkUrl,
    link: str | None,
    wait_s: float,
    prefix: str,
    username: str | None,
    ca_file: Path | None,
) -> dict[str, Any]:
    require_library(url)
    keys = {"ca_file": str(ca_file.resolve())} if ca_file else {}
    if url.protocol == "bacnet":
        from device_drivers.bacnet.discovery import discover as on_bacnet

        found = on_bacnet(url, wait_s)
    elif url.protocol == "homeassistant":
        from device_drivers.hass.discovery import discover as on_hass

        if not (token := os.environ.get(TOKEN_VARIABLE)):
            raise InputError(
                f"set {TOKEN_VARIABLE} to a long-lived access token of Home Assistant."
            )
        found = on_hass(url, Credentials(None, token, ca_file))
        keys["password_env"] = TOKEN_VARIABLE
    else:
        credentials = Credentials(username, os.environ.get("MQTT_PASSWORD"), ca_file)
        found = discovery.discover(url, credentials, wait_s, prefix)
        keys |= {"username": username, "password_env": "MQTT_PASSWORD"} if username else {}
    return describe(found, link or LINK_NAMES[url.protocol], {"url": str(url)} | keys)


def describe(found: list[Found], link: str, link_keys: dict[str, str]) -> dict[str, Any]:
    """`devices` can be used, `skipped` cannot, and `config` is the TOML for the former. Which of
    the `suggested` are the right ones only the user knows, so they are comments."""
    devices, suggested, names = [], [], Counter[str]()
    lines = [f"[links.{link if link.isalnum() else _toml(link)}]", *_lines(link_keys)]
    for entry in sorted((f for f in found if not f.problem), key=lambda f: f.table != "devices"):
        lines += ["", *(_comment(text) for text in (entry.model, entry.note) if text)]
        if entry.table != "devices":
            suggested.append({"table": entry.table, "link": link} | entry.keys)
            title = "[[meters]]" if entry.table == "meters" else f"[{entry.table}]"
            lines += map(_comment, [title, *_lines({"link": link} | entry.keys)])
            continue
        name = entry.keys["name"]
        names[name] += 1
        unique = name if names[name] == 1 else f"{name}-{names[name]}"
        device = {"name": unique, "link": link} | entry.keys | {"name": unique}
        lines += ["[[devices]]", *_lines(device)]
        lines.append("# rated_kw = 2.6  # put in the nameplate's electric power")
        devices.append(device | {"model": entry.model or None, "note": entry.note or None})
    skipped = [{"name": f.keys["name"], "problem": f.problem} for f in found if f.problem]
    lines += ["", *(_comment(f"Skipped {s['name']}: {s['problem']}") for s in skipped)]
    config = "\n".join(lines).rstrip() + "\n"
    return {"devices": devices, "suggested": suggested, "skipped": skipped, "config": config}


def _lines(keys: dict[str, Any]) -> list[str]:
    return [f"{key} = {_toml(value)}" for key, value in keys.items()]


def _comment(text: str) -> str:
    return "# " + "".join(c if c.isprintable() else " " for c in text)


def _toml(value: Any) -> str:
    """Announced names come from the network, so they are always quoted and escaped."""
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + " }"
    if isinstance(value, str):
        escaped = (c if c.isprintable() and c not in '"\\' else _escape(c) for c in value)
        return f'"{"".join(escaped)}"'
    return json.dumps(value)


def _escape(character: str) -> str:
    code = ord(character)
    return f"\\U{0xFFFD if 0xD800 <= code <= 0xDFFF else code:08X}"
