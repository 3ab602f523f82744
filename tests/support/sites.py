"""Write site files for tests."""

import json
import uuid

from controller.config.site import load_site


def _value(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(k)} = {_value(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_value, value)) + "]"
    return json.dumps(value if isinstance(value, str | int | float) else str(value))


def write_site(folder, **tables):
    """The site's name is unique, as a running site is locked by name on the whole machine."""
    tables["site"] = {"name": f"test-{uuid.uuid4().hex[:8]}"} | tables.get("site", {})
    tables.setdefault("web", {"enabled": False})
    path = folder / "site.toml"
    path.write_text("".join(f"{name} = {_value(table)}\n" for name, table in tables.items()))
    return path


def make_site(folder, **tables):
    return load_site(write_site(folder, **tables))


def thermostats(count, profile="zigbee2mqtt", link="broker", first=0, **keys):
    return [
        {"name": f"d{i}", "link": link, "profile": profile, "address": f"d{i}"} | keys
        for i in range(first, first + count)
    ]


def meter(link="panel", profile="eastron-sdm630", address=1, name="feeder"):
    return {"name": name, "link": link, "profile": profile, "address": address}
