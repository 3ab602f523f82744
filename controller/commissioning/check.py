"""`check`: read everything once, and show raw values beside decoded ones. It sends nothing."""

import time
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from controller.commissioning.groups import check_groups
from controller.commissioning.hints import hints_for, humidity_hints, plug_hints
from controller.commissioning.uses import uses_of
from controller.config.accounts import accounts_of
from controller.config.cautions import cautions, refuse_made_up_signal
from controller.config.feeds.series import Feeds, scenario_epoch_s
from controller.config.site import Site, with_strategy
from controller.cycle.decide.user_strategy import OwnStrategy
from controller.fleet.roster import build_roster
from controller.grid.openadr import check_openadr
from controller.service.alerts.recipients import Recipients
from controller.service.assembly import strategy_settings
from controller.service.links import close_links, make_links, open_links
from controller.service.plants.built_in import try_plant
from controller.service.standby import check_standby
from db.engine import DatabaseError, shown_url, try_database
from device_drivers.board import Board, Field
from device_drivers.profiles.points import WORDS, SettingPoint
from device_drivers.profiles.readings import Reading
from device_drivers.reporter import Reporter
from estimator.devices import RUNNING_SHARE_OF_RATING

_NEEDED = {"temperature", "setpoint", "relay", "value"}


def check_site(site: Site, wait_s: float) -> dict[str, Any]:
    """Listens for up to `wait_s`, or until everything has been heard."""
    config = site.config
    check_standby(site)
    refuse_made_up_signal(site)
    if user_class := with_strategy(site).own_strategy:
        OwnStrategy(user_class, strategy_settings(config, simulated_time=False), False).renewed()
    try_plant(site)
    files = Feeds(site, time.time() if config.devices else scenario_epoch_s(site), dry=False)
    for source in files.sources.values():
        source.refresh(0.0)
    lapses = [trouble for name in files.sources if (trouble := files.trouble(name, 0.0))]
    if config.notify:
        Recipients(site)
    if config.openadr:
        check_openadr(site, config.openadr)
    board = Board(len(config.devices), len(config.meters), time.monotonic)
    links = make_links(site, board, lambda notice: None)
    reporters = [reporter for link in links for reporter in link.reporters]
    humidity_matters = [
        bool(device.max_humidity or config.limits.max_humidity) for device in config.devices
    ]
    try:
        failures = open_links(links)
        awaited = [r for link in links if link.name not in failures for r in link.reporters]
        deadline = time.monotonic() + wait_s
        while time.monotonic() < deadline and not all(
            _is_complete(reporter, humidity_matters) for reporter in awaited
        ):
            time.sleep(0.05)
        # The points of one state may come in several messages.
        time.sleep(min(0.2, wait_s) if awaited else 0)
    finally:
        close_links(links)
    parts: dict[int, list[Reporter]] = {row: [] for row in range(len(config.devices))}
    meters, feeds = {}, []
    for reporter in reporters:
        fields = set(reporter.endpoint.fields.values())
        if Field.METER_POWER in fields:
            meters[reporter.endpoint.row] = reporter
        elif fields & {Field.REFERENCE, Field.OUTDOOR}:
            feeds.append(_describe([reporter], wait_s) | {"value": reporter.values.get("value")})
        else:
            parts[reporter.endpoint.row].append(reporter)
    rated_kw = sum(device.total_kw for device in config.devices)
    devices = [
        _device(parts[row], wait_s, device.rated_kw, humidity_matters[row])
        for row, device in enumerate(config.devices)
    ]
    roster = build_roster(site, None, drive_real=False)
    integrations = {r.endpoint.row: r.integration for r in reporters if r.endpoint.writable}
    accounts = accounts_of(site, integrations)
    metered = [_meter(meters[row], wait_s, rated_kw) for row in sorted(meters)]
    groups, of_groups = check_groups(config, metered, devices)
    return {
        "site": site.name,
        "mode": config.control.mode,
        "database": _database(site),
        "links": [
            {
                "name": link.name,
                "url": str(site.urls[link.name]),
                "online": link.name not in failures,
                "problem": failures.get(link.name),
            }
            for link in links
        ],
        "meters": metered,
        "devices": [
            found | uses_of(site, roster, row, found, accounts.get(row))
            for row, found in enumerate(devices)
        ],
        "feeds": feeds,
        "groups": groups,
        "cautions": cautions(site, integrations=integrations) + lapses + of_groups,
        "simulated_devices": config.simulation.devices,
    }


def _database(site: Site) -> dict[str, Any]:
    problem = None
    try:
        try_database(site.database)
    except DatabaseError as error:
        problem = str(error)
    return {"url": shown_url(site.database), "online": not problem, "problem": problem}


def _is_complete(reporter: Reporter, humidity_matters: Sequence[bool]) -> bool:
    fields = set(reporter.endpoint.fields)
    needed = _NEEDED & fields or fields & {"power", "humidity"}
    if "humidity" in fields and humidity_matters[reporter.endpoint.row]:
        needed.add("humidity")
    return reporter.heard and needed <= set(reporter.values)


def _describe(parts: Sequence[Reporter], wait_s: float, rated_kw: float = 0.0) -> dict[str, Any]:
    """The first of `parts` is the device itself, the others its sensor and plug."""
    main, problems = parts[0], []
    for part in parts:
        problem = part.problem
        if not (problem or part.heard):
            quiet = "only a retained state, of unknown age," if part.values else "no state"
            problem = f"{quiet} arrived in {wait_s:g} s; check the address, or use a longer --wait"
        if problem:
            problems.append(problem if part is main else f"{part.endpoint.name}: {problem}")
    readings = {
        name: reading
        for part in parts
        for name, reading in (part.readings | part.set_up).items()
        if _is_shown(part, name, reading)
    }
    return {
        "name": main.endpoint.name,
        "online": None if main.online is None and main.values else bool(main.online),
        "problem": "; ".join(problems) or None,
        "hints": [hint for part in parts for hint in hints_for(part, rated_kw)],
        "points": {name: {"raw": r.raw, "value": r.value} for name, r in readings.items()},
    }


def _is_shown(reporter: Reporter, name: str, reading: Reading) -> bool:
    """Settings are listed apart, and a humidity only where there is one."""
    if name == reporter.humidity_point:
        return reading.wire is not None or reading.value is not None
    return name in WORDS and not isinstance(reporter.points.get(name), SettingPoint)


def _rounded(value: float | None, digits: int) -> float | None:
    return None if value is None else round(value, digits)


def _meter(reporter: Reporter, wait_s: float, rated_kw: float) -> dict[str, Any]:
    return _describe([reporter], wait_s, rated_kw) | {
        "power_kw": _rounded(reporter.values.get("power"), 4),
        "energy_kwh": _rounded(reporter.values.get("energy"), 3),
    }


def _device(
    parts: list[Reporter], wait_s: float, rated_kw: float, humidity_matters: bool
) -> dict[str, Any]:
    parts = sorted(parts, key=lambda part: not part.endpoint.writable)
    values = {name: value for part in parts for name, value in part.values.items()}
    power_kw = values.get("power")
    if values.get("running") is None and power_kw is not None:
        values["running"] = power_kw > RUNNING_SHARE_OF_RATING * rated_kw
    flags = {"running": "running", "enabled": "enabled", "relay_closed": "relay"}
    described = _describe(parts, wait_s)
    hints = described["hints"] + plug_hints(parts)
    if humidity_matters:
        hints += humidity_hints(parts)
    return (
        described
        | {"hints": hints, "humidity_percent": _rounded(values.get("humidity"), 1)}
        | {f"{name}_c": _rounded(values.get(name), 2) for name in ("temperature", "setpoint")}
        | {key: None if values.get(n) is None else bool(values[n]) for key, n in flags.items()}
        | {"power_kw": _rounded(power_kw, 4), "rated_kw": rated_kw}
        | _side_effects(parts[0])
    )


def _side_effects(main: Reporter) -> dict[str, Any]:
    """What a write may change besides the set-point, and what is assumed of the device."""
    low_c, high_c = main.limits_c or (None, None)
    return {
        "min_setpoint_c": _rounded(low_c, 2),
        "max_setpoint_c": _rounded(high_c, 2),
        "spared": main.why_spared or None,
        "settings": [asdict(setting) for setting in main.settings.shown],
        "traits": main.profile.traits.model_dump() if main.limits_c else None,
    }
