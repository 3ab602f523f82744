"""What `check` found: what needs attention first, and every raw value with `-v`."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from controller.cli.output import printable, say, show_table
from controller.cli.text.display import Display, Result
from controller.reporting.wording import counted, listed, number

_MOST_LISTED = 10
_STATES = {True: "online", False: "OFFLINE", None: "not heard live"}
_MODES = {
    "observe": 'It only observes: no real device is changed until mode = "active".',
    "active": 'Its mode is "active", so `run` will change the thermostats.',
}


def show_check(result: Result, display: Display) -> None:
    say(*_verdict(result))
    say(*_findings([*result["meters"], *result["devices"], *result["feeds"]], display))
    say(*(f"Caution: {caution}" for caution in result["cautions"]))
    if display.verbose:
        _show_detail(result, display)
    else:
        _show_readings(result, display)
    _show_groups(result["groups"])


def _verdict(result: Result) -> Iterator[str]:
    connections = {"the database": result["database"]}
    connections |= {f"the link {link['name']}": link for link in result["links"]}
    down = [name for name, connection in connections.items() if not connection["online"]]
    valid = f"The file of site {result['site']!r} is valid"
    yield f"{valid}, but {listed(down)} cannot be reached." if down else f"{valid}."
    if items := [*result["meters"], *result["devices"]]:
        fine = sum(map(_is_fine, items))
        yield f"{fine} of {len(items)} meters and devices answered with nothing amiss."
    if devices := result["devices"]:
        events, prices, regulation = (
            sum(use in device["usable_for"] for device in devices)
            for use in ("events", "prices", "regulation")
        )
        yield (
            f"Of {counted(len(devices), 'device')}, {events} can serve events, {prices} can follow "
            f"prices, and {regulation} a regulation signal."
        )
        yield _MODES[result["mode"]]
    if simulated := result["simulated_devices"]:
        yield f"It has {counted(simulated, 'simulated device')}. Try `thermofleet simulate`."


def _is_fine(item: Result) -> bool:
    return bool(item["online"]) and not (item["problem"] or item["hints"] or item.get("spared"))


def _findings(items: Sequence[Result], display: Display) -> Iterator[str]:
    """Each once, with all that it is true of."""
    for label, key in (("Problem", "problem"), ("Hint", "hints"), ("Limited", "why_not")):
        names = defaultdict[str, list[str]](list)
        for item in items:
            if key == "why_not" and item["problem"] and not item["online"]:
                continue
            found = item.get(key) or []
            for text in [found] if isinstance(found, str) else found:
                names[text].append(item["name"])
        for text, named in names.items():
            yield f"{label}, {listed(named)}: {display.worded(text)}"


def _readings(item: Result, display: Display) -> str:
    parts = [_STATES[item["online"]]]
    for key, label in (("temperature_c", "room"), ("setpoint_c", "set to")):
        if item.get(key) is not None:
            parts.append(f"{label} {display.temperature(item[key])}")
    for key, if_true, if_false in (
        ("running", "running", "idle"),
        ("relay_closed", "relay on", "relay off"),
    ):
        if item.get(key) is not None:
            parts.append(if_true if item[key] else if_false)
    for key, unit in (("power_kw", "kW"), ("energy_kwh", "kWh"), ("value", "")):
        if item.get(key) is not None:
            parts.append(f"{printable(item[key])} {unit}".rstrip())
    return ", ".join(parts)


def _items(result: Result) -> list[tuple[str, Result]]:
    kinds = ("meter", "feed", "device")
    return [(f"{kind} {item['name']}", item) for kind in kinds for item in result[f"{kind}s"]]


def _show_readings(result: Result, display: Display) -> None:
    if items := _items(result):
        print()
        show_table((label, _readings(item, display)) for label, item in items[:_MOST_LISTED])
        more = f"{len(items) - _MOST_LISTED:,} more, and " if items[_MOST_LISTED:] else ""
        say(f"-v shows {more}each one's raw values.")


def _show_detail(result: Result, display: Display) -> None:
    print()
    connections = {f"link {link['name']}": link for link in result["links"]}
    for label, connection in ({"database": result["database"]} | connections).items():
        say(f"{label}: {connection['url']}, {'up' if connection['online'] else 'DOWN'}")
    for label, item in _items(result):
        say("", f"{label}: {_readings(item, display)}")
        points = item["points"].items()
        show_table(("", name, point["raw"], "->", point["value"]) for name, point in points)
        if item.get("traits"):
            say(*_settings(item, display), f"  assumed: {'; '.join(_assumed(item, display))}")
        if "usable_for" in item:
            uses = ", ".join(item["usable_for"]) or "nothing"
            if item["can_only_shed"] and item["usable_for"]:
                uses += " (shedding only)"
            say(f"  {item['compressor']}, rated {item['rated_kw']:g} kW, usable for: {uses}")
        if item["problem"]:
            say(f"  problem: {display.worded(item['problem'])}")


def _settings(device: Result, display: Display) -> Iterator[str]:
    """Those that a write may change besides the set-point."""
    for setting in device["settings"]:
        if setting["kind"] not in ("mode", "switch"):
            meaning = setting["meaning"]
            if setting["kind"] == "setpoint" and isinstance(meaning, float):
                meaning = display.temperature(meaning)
            access = "can be put back" if setting["writable"] else "read only"
            shown = f"{setting['raw']} -> {printable(meaning)}"
            yield f"  setting {setting['name']}: {shown} ({setting['kind']}, {access})"


def _assumed(device: Result, display: Display) -> Iterator[str]:
    traits = device["traits"]
    low, high = (display.temperature(device[f"{end}_setpoint_c"]) for end in ("min", "max"))
    yield f"takes {low} to {high}"
    if traits["out_of_range_becomes"]:
        yield f"turns others into {display.temperature(traits['out_of_range_becomes'])}"
    if traits["echoes"]:
        yield "may echo a write that it never got"
    if traits["write_starts"]:
        yield "may be started by a write"
    if traits["remembers"]:
        yield "may bring back an old set-point"
    if traits["writes_per_year"]:
        yield f"allows {traits['writes_per_year']} writes a year"


def _show_groups(groups: Sequence[Result]) -> None:
    if groups:
        rows = [
            (
                group["name"],
                group["devices"],
                number(group["limit_kw"], 1, "kW"),
                number(group["load_kw"], 1, "kW"),
                "metered" if group["metered"] else "estimated",
            )
            for group in groups
        ]
        print()
        show_table([("group", "devices", "limit", "load now", ""), *rows])
