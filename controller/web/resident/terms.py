"""One home's agreement, in words for its residents."""

from datetime import UTC, time

import numpy as np

from controller.config.agreement import limit_of
from controller.config.keys.degrees import shown_difference, shown_temperature
from controller.config.keys.devices import Device
from controller.config.keys.schema import Config
from controller.cycle.status import Context
from controller.fleet.agreement import chosen_most_c, gentler_c
from controller.reporting.wording import WallClock
from device_drivers.endpoint import Unit


def unit_of(config: Config, row: int) -> Unit:
    device = _device(config, row)
    if config.residents and config.residents.unit:
        return config.residents.unit
    return device.unit if device and device.unit else config.site.unit


def terms_of(context: Context, row: int, gentle: bool) -> list[str]:
    """A sentence for each limit that is in force."""
    config, limits = context.site.config, context.roster.limits
    device, unit = _device(config, row), unit_of(config, row)
    heating = bool(context.roster.plates.sign[row] < 0)
    shed_c, precool_c = _reach_c(context, row, gentle)
    if context.roster.plates.relay[row]:
        band = shown_difference(shed_c, unit)
        terms = [f"We pause your unit only while your room is within {band} of your setting."]
    else:
        terms = [_shifts(shed_c, precool_c, heating, unit)]
        for side, ceiling_c in (("above", limits.never_above_c), ("below", limits.never_below_c)):
            if np.isfinite(ceiling_c[row]):
                terms.append(f"We never set it {side} {shown_temperature(ceiling_c[row], unit)}.")
    if np.isfinite(percent := limits.max_humidity_percent[row]):
        load = "heating" if heating else "cooling"
        terms.append(f"If your home reports humidity over {percent:g}%, we do not cut your {load}.")
    if hours := limit_of(config, device, "quiet_hours"):
        start, end = (_clock(moment, unit) for moment in hours)
        terms.append(f"From {start} to {end}, your own setting applies.")
    return terms + _counts(limits.events_per_week[row], limits.events_per_month[row])


def gentler_offer(context: Context, row: int) -> str | None:
    """How far the gentler level goes. None if that is no less than the usual one."""
    usual_c, gentle_c = (_reach_c(context, row, gentle) for gentle in (False, True))
    if np.isclose(usual_c[0], gentle_c[0]):
        return None
    return shown_difference(gentle_c[0], unit_of(context.site.config, row))


def _device(config: Config, row: int) -> Device | None:
    """None for a simulated home."""
    return config.devices[row] if row < len(config.devices) else None


def _reach_c(context: Context, row: int, gentle: bool) -> tuple[float, float]:
    """Toward less power, and toward more. A relay has no set-point, so its room's band counts."""
    limits, status = context.roster.limits, context.mailbox.status
    step_c = status.fleet.leeway.step_c if status else np.full(context.roster.size, np.nan)
    most_c = chosen_most_c(limits, np.full(context.roster.size, gentle))
    reach_c = np.array(gentler_c(limits, step_c, most_c))[:, row]
    if context.roster.plates.relay[row]:
        band_c = limits.comfort_band_c[row]
        return float(min(band_c, reach_c[0]) if gentle else band_c), 0.0
    return float(reach_c[0]), float(reach_c[1])


def _shifts(shed_c: float, precool_c: float, heating: bool, unit: Unit) -> str:
    if not shed_c:
        return "We do not change your setting."
    shed, precool, ahead = ("lower", "raise", "warm") if heating else ("raise", "lower", "cool")
    first = f"We {shed} your setting by at most {shown_difference(shed_c, unit)}"
    if not precool_c:
        return f"{first}, and never {precool} it."
    by = shown_difference(precool_c, unit)
    return f"{first}. To {ahead} your home ahead of time, we {precool} it by at most {by}."


def _clock(moment: time, unit: Unit) -> str:
    if moment == time(0):
        return "midnight"
    time_ms = 60_000 * (60 * moment.hour + moment.minute)
    return WallClock(UTC, twelve_hour=unit == "F").time(time_ms)


def _counts(per_week: float, per_month: float) -> list[str]:
    if min(per_week, per_month) == 0:
        return ["Your home takes part in no events."]
    counts = [
        f"{most:g} {'event' if most == 1 else 'events'} in any {days} days"
        for most, days in ((per_week, 7), (per_month, 30))
        if np.isfinite(most)
    ]
    return [f"Your home takes part in at most {', and '.join(counts)}."] if counts else []
