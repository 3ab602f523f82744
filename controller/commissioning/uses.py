"""What a device can be used for, from its config and one reading, and why not for more."""

from collections.abc import Iterator
from typing import Any

from controller.config.keys.degrees import shown_difference
from controller.config.site import Site
from controller.fleet.roster import Roster
from device_drivers.endpoint import grid_of
from device_drivers.hass.clouds import Account

_ALL = ("regulation", "events", "prices")
_REGULATION_WRITES_PER_HOUR, _REGULATION_WRITES_PER_DAY = 8, 48


def uses_of(
    site: Site, roster: Roster, row: int, found: dict[str, Any], account: Account | None
) -> dict[str, Any]:
    """`found` is the device's entry in the result of `check`."""
    limits = list(_limits(site, roster, row, found))
    if account:
        limits.append(
            (("regulation",), f"{account.integration}'s cloud is too slow for regulation")
        )
    lost = {use for uses, _ in limits for use in uses}
    plates = roster.plates
    kind = (
        "inverter" if plates.inverter[row] else "two-stage" if plates.two_stage[row] else "on-off"
    )
    return {
        "compressor": kind,
        "usable_for": [use for use in _ALL if use not in lost],
        "can_only_shed": bool(plates.relay[row]),
        "why_not": [why for _, why in limits],
    }


def _limits(
    site: Site, roster: Roster, row: int, found: dict[str, Any]
) -> Iterator[tuple[tuple[str, ...], str]]:
    """Each with the uses that it rules out."""
    wired, limits, plates = site.wiring.devices[row], roster.limits, roster.plates
    endpoint, profile = wired.endpoint, wired.endpoint.profile
    needed = "relay_closed" if wired.relay else "setpoint_c"
    if not found["online"] or None in (found["temperature_c"], found[needed]):
        yield _ALL, "it has not reported both its temperature and its setting"
    if found["spared"]:
        yield _ALL, found["spared"]
    if found["enabled"] is False:
        yield _ALL, "it is off, or not in the mode that `load` names"
    if any(
        setting["meaning"] == "schedule" and not setting["writable"]
        for setting in found["settings"]
    ):
        yield _ALL, "it is on a programme that its profile cannot resume"
    if limits.comfort_band_c[row] <= plates.hysteresis_c[row]:
        yield _ALL, "its normal cycling fills comfort_band; widen that"
    per_hour, per_day = limits.writes_per_hour[row], limits.writes_per_day[row]
    if min(per_hour, per_day) < 2:
        yield _ALL, "it needs 2 writes, to change and to restore; raise writes_per_hour or _day"
    elif per_hour < _REGULATION_WRITES_PER_HOUR or per_day < _REGULATION_WRITES_PER_DAY:
        yield ("regulation",), f"{per_hour:g} writes an hour and {per_day:g} a day are too few"
    if wired.relay:
        yield (), "it can only shed: a relay interrupts its unit, and cannot start it or pre-cool"
        return
    unit = endpoint.unit or profile.unit
    step_c = grid_of(profile.setpoint, profile.unit, unit, endpoint.step)["step_c"]
    if step_c > limits.max_offset_c[row] + 1e-6:
        step = shown_difference(step_c, site.config.site.unit)
        yield _ALL, f"its step of {step} is above max_offset; raise that"
    if plates.inverter[row] and not site.config.site_meters:
        yield ("regulation",), "only a meter shows what an inverter draws"
    whole = step_c >= 1 and (found["temperature_c"] or 0) % 1 == 0
    if whole and not (wired.tells_state or wired.has_plug or plates.inverter[row]):
        yield ("regulation",), "whole degrees hardly show when it runs; add a plug or a sensor"
