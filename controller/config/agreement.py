"""The residents' agreement as it holds for each home, and the cautions about it."""

from collections.abc import Iterator, Sequence
from datetime import datetime, time, timedelta
from typing import Any

from controller.config.keys.degrees import WithUnit, difference_in, shown_difference, unit_typed
from controller.config.keys.devices import Device
from controller.config.keys.events import EventSection
from controller.config.keys.schema import Config
from controller.config.site import Site
from controller.inputs.times.stamps import timestamp_in

_LIKELY_FAHRENHEIT = 3.0
_LIKELY_AMONG_FAHRENHEIT = 2.0
_SWING_C = 1.0
"""What a band needs beyond a shift, as a room swings around its set-point."""
_SAME_C = 1e-6
_USUAL_QUIET_HOURS = 18
_PUT_BACK_S = 900.0
_PERIODS_DAYS = {"events_per_week": 7, "events_per_month": 30}


def limit_of(config: Config, device: Device | None, key: str) -> Any:
    """The device's, or else the site's. A simulated home has no `device`."""
    overridden = getattr(device, key) if device else None
    return getattr(config.limits, key) if overridden is None else overridden


def agreement_cautions(site: Site) -> Iterator[str]:
    yield from _of_bare_numbers(site)
    yield from _of_narrow_bands(site.config)
    yield from _of_event_offsets(site.config)
    yield from _of_quiet_hours(site)
    yield from _of_event_counts(site)
    if site.config.events and site.config.schedule.recovery < _PUT_BACK_S:
        yield (
            "recovery is shorter than it takes to put the thermostats back, so that begins "
            'before each event ends. To shed until the end, set recovery = "20m" or more.'
        )


def _of_each_home(config: Config, key: str) -> list[Any]:
    """The simulated homes are all alike, so one stands for them."""
    homes: list[Device | None] = [*config.devices]
    if config.simulation.devices:
        homes.append(None)
    return [limit_of(config, home, key) for home in homes]


def _and_more(found: Sequence[Any]) -> str:
    return f" The same goes for {len(found) - 1} more." if found[1:] else ""


def _looks_like_fahrenheit(value: float | None, among_fahrenheit: bool) -> bool:
    if value is None or isinstance(value, WithUnit):
        return False
    if among_fahrenheit and value >= _LIKELY_AMONG_FAHRENHEIT and value % 1 == 0:
        return True
    return value >= _LIKELY_FAHRENHEIT


def _of_bare_numbers(site: Site) -> Iterator[str]:
    config = site.config
    endpoints = [wired.endpoint for wired in site.wiring.devices]
    units = [endpoint.unit or endpoint.profile.unit for endpoint in endpoints]
    site_in_f = "F" in (config.site.unit, config.residents and config.residents.unit)
    any_in_f = site_in_f or "F" in units
    kinds = [
        [(f"limits.{key}", getattr(config.limits, key), any_in_f)]
        + [
            (f"{key} of {device.name!r}", getattr(device, key), site_in_f or unit == "F")
            for device, unit in zip(config.devices, units, strict=True)
        ]
        for key in ("max_offset", "max_precool")
    ]
    if any_in_f:
        kinds.append([("limits.comfort_band", config.limits.comfort_band, True)])
    numbered = enumerate(config.events, 1)
    kinds.append([(f"events[{n}].offset", event.offset, any_in_f) for n, event in numbered])
    for kind in kinds:
        others_in_f = any(value and unit_typed(value) == "F" for _, value, _ in kind)
        found = [
            (key, value)
            for key, value, in_f in kind
            if _looks_like_fahrenheit(value, in_f or others_in_f)
        ]
        if found:
            key, value = found[0]
            yield (
                f"{key} is {value:g}, which is taken as °C and is {shown_difference(value, 'F')}. "
                f'Write "{value:g}F" if you mean °F, or else "{value:g}C".{_and_more(found)}'
            )


def _of_narrow_bands(config: Config) -> Iterator[str]:
    """A bare max_offset is often only meant as a ceiling, as the default one is."""
    bands_c, offsets_c = (_of_each_home(config, key) for key in ("comfort_band", "max_offset"))
    event_c = max((event.offset or 0.0 for event in config.events), default=0.0)
    short = []
    for band_c, offset_c in zip(bands_c, offsets_c, strict=True):
        if isinstance(offset_c, WithUnit):
            what, wanted_c = "max_offset", float(offset_c)
        else:
            what, wanted_c = "an event's offset", min(event_c, offset_c)
        if band_c < wanted_c - _SAME_C:
            short.append((wanted_c, band_c, what))
    if short:
        (wanted_c, band_c, what), unit = max(short), config.site.unit
        enough = round(difference_in(unit, min(wanted_c + _SWING_C, 5.0)), 1)
        yield (
            f"comfort_band keeps rooms within {shown_difference(band_c, unit)} of their setting, "
            f"so they never reach {what} of {shown_difference(wanted_c, unit)}. If residents "
            f'agreed to that much, set comfort_band = "{enough:g}{unit}".'
        )


def _of_event_offsets(config: Config) -> Iterator[str]:
    offsets_c, unit = _of_each_home(config, "max_offset"), config.site.unit
    least_c = min(offsets_c, default=float("inf"))
    found = [
        (number, event.offset)
        for number, event in enumerate(config.events, 1)
        if event.offset and event.offset > least_c + _SAME_C
    ]
    if found:
        number, offset_c = found[0]
        where = "" if max(offsets_c) == least_c else " in some homes"
        yield (
            f"events[{number}].offset is above max_offset, so its "
            f"{shown_difference(offset_c, unit)} are cut to {shown_difference(least_c, unit)}"
            f"{where}.{_and_more(found)}"
        )


def _meets(start: datetime, end: datetime, hours: tuple[time, time]) -> bool:
    """Whether any of this stretch of the site's clock is in these quiet hours."""
    first, last = hours
    for days in range(-1, 2):
        day = start.date() + timedelta(days=days)
        last_day = day + timedelta(days=1) if last < first else day
        if datetime.combine(day, first) < end and start < datetime.combine(last_day, last):
            return True
    return False


def _clash(site: Site, event: EventSection, all_hours: Sequence[tuple[time, time]]) -> str:
    """Empty if there is none."""
    start_s = timestamp_in(event.start, site.zone)
    end_s = start_s + event.duration
    try:
        start, end, recovered = (
            datetime.fromtimestamp(time_s, site.zone).replace(tzinfo=None)
            for time_s in (start_s, end_s, end_s + site.config.schedule.recovery)
        )
        for what, until, effect in (
            ("the event", end, "those homes shed nothing then"),
            ("the recovery after the event", recovered, "those homes are put back sooner"),
        ):
            for first, last in all_hours:
                if _meets(start, until, (first, last)):
                    return (
                        f"{what} of {start:%Y-%m-%d %H:%M} overlaps the quiet_hours from "
                        f"{first:%H:%M} to {last:%H:%M}, so {effect}."
                    )
    except (OverflowError, ValueError):  # A year such as 1 or 9999.
        return ""
    return ""


def _of_quiet_hours(site: Site) -> Iterator[str]:
    all_hours = sorted({tuple(h) for h in _of_each_home(site.config, "quiet_hours") if h})
    for first, last in all_hours:
        if (hours := (last.hour - first.hour) % 24) > _USUAL_QUIET_HOURS:
            yield (
                f"quiet_hours from {first:%H:%M} to {last:%H:%M} last about {hours} hours. They "
                'are on the 24-hour clock, so 10 pm is "22:00".'
            )
    clashes = [_clash(site, event, all_hours) for event in site.config.events if all_hours]
    if found := [clash for clash in clashes if clash]:
        yield found[0] + _and_more(found)


def _of_event_counts(site: Site) -> Iterator[str]:
    events = sorted(site.config.events, key=lambda event: timestamp_in(event.start, site.zone))
    starts_s = [timestamp_in(event.start, site.zone) for event in events]
    for key, days in _PERIODS_DAYS.items():
        allowed = _of_each_home(site.config, key)
        if not allowed or None in allowed:
            continue
        most = max(allowed)
        for first in range(len(events) - most):
            if starts_s[first + most] - starts_s[first] < days * 86400:
                yield (
                    f"{key} lets no home serve in more than {most}, but the event of "
                    f"{events[first + most].start:%Y-%m-%d %H:%M} is number {most + 1} in {days} "
                    "days. Only homes that sat out an earlier one can serve in it."
                )
                break
