"""`discover`: what a broker announces, as config to paste."""

import json
from collections import Counter
from typing import Any

from device_drivers.mqtt.discovery import Found
from device_drivers.urls import LinkUrl


def describe(found: list[Found], url: LinkUrl, link: str) -> dict[str, Any]:
    """`devices` can be used, `skipped` cannot, and `config` is the TOML for the former."""
    devices, names = [], Counter[str]()
    for own in (f for f in found if not f.problem):
        name = own.keys["name"]
        names[name] += 1
        unique = name if names[name] == 1 else f"{name}-{names[name]}"
        devices.append({"name": unique, "link": link} | own.keys | {"name": unique})
    lines = [f"[links.{link if link.isalnum() else _toml(link)}]", f"url = {_toml(str(url))}"]
    for device, own in zip(devices, (f for f in found if not f.problem), strict=True):
        lines += ["", *(_comment(text) for text in (own.model, own.note) if text), "[[devices]]"]
        lines += [f"{key} = {_toml(value)}" for key, value in device.items()]
        lines.append("# rated_kw = 2.6  # put in the nameplate's electric power")
        device |= {"model": own.model or None, "note": own.note or None}
    skipped = [{"name": f.keys["name"], "problem": f.problem} for f in found if f.problem]
    lines += ["", *(_comment(f"Skipped {s['name']}: {s['problem']}") for s in skipped)]
    return {"devices": devices, "skipped": skipped, "config": "\n".join(lines).rstrip() + "\n"}


def _comment(text: str) -> str:
    return "# " + "".join(c if c.isprintable() else " " for c in text)


def _toml(value: Any) -> str:
    """Announced names come from the network, so they are always quoted and escaped."""
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(own)}" for key, own in value.items()) + " }"
    if isinstance(value, str):
        escaped = (c if c.isprintable() and c not in '"\\' else _escape(c) for c in value)
        return f'"{"".join(escaped)}"'
    return json.dumps(value)


def _escape(character: str) -> str:
    code = ord(character)
    return f"\\U{0xFFFD if 0xD800 <= code <= 0xDFFF else code:08X}"
