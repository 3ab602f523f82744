"""Print results: one JSON object, or plain lines for people."""

import json
import sys
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, redirect_stdout
from typing import Any

_SHOWN_APART = ("pending_details", "twin_events", "groups")


def prints_aside() -> AbstractContextManager[object]:
    """What a user's strategy prints goes to standard error, and not into the result."""
    return redirect_stdout(sys.stderr)


def printable(value: Any) -> str:
    """Text for a terminal. A device's name or payload cannot smuggle in control characters."""
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, dict):
        return "; ".join(f"{key} {printable(own)}" for key, own in value.items())
    if isinstance(value, list):
        return ", ".join(map(printable, value)) or "-"
    text = f"{value:.6g}" if isinstance(value, float) else str(value)
    text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def show(result: Mapping[str, Any], as_json: bool) -> None:
    if as_json:
        print(json.dumps(result, allow_nan=False))
    else:
        show_table([(key, value) for key, value in result.items() if key not in _SHOWN_APART])
        for event in result.get("twin_events", ()):
            _show_beside_twin(event)
        _show_groups(result.get("groups", ()))


def _show_groups(groups: Sequence[Mapping[str, Any]]) -> None:
    if groups:
        print()
        show_table([["group", *[*groups[0]][1:]], *([*own.values()] for own in groups)])


def _show_beside_twin(event: Mapping[str, Any]) -> None:
    print(f"\nEvent {event['id']}, beside the same homes left alone:")
    keys = ("start", "part", "fleet_kw", "twin_kw", "shed_kw")
    show_table([keys, *([half[key] for key in keys] for half in event["half_hours"])])
    apart = ("id", "start", "end", "half_hours", "homes")
    show_table([(key, value) for key, value in event.items() if key not in apart])


def show_table(rows: Sequence[Sequence[Any]]) -> None:
    cells = [[printable(value) for value in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


def _show_side_effects(device: Mapping[str, Any]) -> None:
    for own in device["settings"]:
        if own["kind"] not in ("mode", "switch"):
            way_back = "can be put back" if own["writable"] else "read only"
            shown = f"{own['raw']} -> {printable(own['meaning'])}"
            print(printable(f"  setting {own['name']}: {shown} ({own['kind']}, {way_back})"))
    traits = device["traits"]
    stand_in_c = traits["out_of_range_becomes"]
    assumed = {
        f"takes {device['min_setpoint_c']:g} to {device['max_setpoint_c']:g} °C": True,
        f"turns others into {printable(stand_in_c)} °C": stand_in_c,
        "may echo a write that it never got": traits["echoes"],
        "may be started by a write": traits["write_starts"],
        "may bring back an old set-point": traits["remembers"],
        f"allows {traits['writes_per_year']} writes a year": traits["writes_per_year"],
    }
    print(printable(f"  assumed: {'; '.join(text for text, holds in assumed.items() if holds)}"))


def _reading(key: str, value: Any, unit: str) -> str:
    if unit == "F" and key.endswith("_c"):
        return f"{key.removesuffix('_c')} {1.8 * value + 32:.1f} °F"
    return f"{key} {printable(value)}"


def show_check(result: Mapping[str, Any], unit: str = "C") -> None:
    print(printable(f"Site {result['site']!r} is valid; mode = {result['mode']}."))
    if result["simulated_devices"]:
        print(f"It has {result['simulated_devices']} simulated devices.")
    ways = {f"link {link['name']}": link for link in result["links"]}
    for label, way in ({"database": result["database"]} | ways).items():
        print(printable(f"{label}: {way['url']}, {'up' if way['online'] else 'DOWN'}"))
    for kind, keys in (
        ("meters", ("power_kw", "energy_kwh")),
        (
            "devices",
            ("temperature_c", "setpoint_c", "running", "relay_closed", "power_kw", "rated_kw"),
        ),
        ("feeds", ("value",)),
    ):
        for item in result[kind]:
            state = {True: "online", False: "OFFLINE", None: "not heard live"}[item["online"]]
            values = [_reading(key, item[key], unit) for key in keys if item[key] is not None]
            print("\n" + printable(f"{kind[:-1]} {item['name']}: {', '.join([state, *values])}"))
            points = item["points"].items()
            show_table([("", name, point["raw"], "->", point["value"]) for name, point in points])
            if item.get("traits"):
                _show_side_effects(item)
            if "usable_for" in item:
                uses = ", ".join(item["usable_for"]) or "nothing"
                uses += " (shedding only)" if item["can_only_shed"] and item["usable_for"] else ""
                print(f"  {item['compressor']}, usable for: {uses}")
                for why in item["why_not"]:
                    print(printable(f"  why not more: {why}"))
            if item["problem"]:
                print(printable(f"  problem: {item['problem']}"))
            for hint in item["hints"]:
                print(printable(f"  hint: {hint}"))
    items = [*result["meters"], *result["devices"]]
    if items:
        amiss = [
            item["name"]
            for item in items
            if not item["online"] or item["problem"] or item["hints"] or item.get("spared")
        ]
        fine = len(items) - len(amiss)
        print(f"\n{fine} of {len(items)} meters and devices answered with nothing amiss.")
        if amiss:
            print(f"See above for {printable(amiss[:10])}{' and more' if amiss[10:] else ''}.")
    _show_groups(result["groups"])
    for caution in result["cautions"]:
        print(printable(f"Caution: {caution}"))
