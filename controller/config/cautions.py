"""Settings that are allowed, but are more often a slip than meant."""

import logging
import time
from collections.abc import Iterator, Mapping

from controller.config.accounts import accounts_of, crowded, unspent_quotas
from controller.config.agreement import agreement_cautions
from controller.config.keys.degrees import shown_difference
from controller.config.site import Site
from controller.errors import InputError
from controller.inputs.times.stamps import timestamp_in
from sim_fallback.options import OF_OUR_HOUSES, OWN_PLANTS, PlantOptions

_log = logging.getLogger(__name__)

_MOST_NAMED = 5
_SHORT_LOCK_S = 60.0
_SIMULATED_KW = {"realistic": 2.7, "street": 3.0, "zhao-zhang-cheng": 2.75}
_USUAL_DUTY = 0.5
_SLOW_STEP_S = 600.0
_ONE_STEP_WRITES = 200
_UNSUITED = {
    "semi-markov": "takes minutes to settle, so it only meets means over half an hour",
    "one-step": "sees only the meter, every 10 s, so it lags a fast signal",
}
_OF_ANY_TOWN = (*OF_OUR_HOUSES, "sun", "dew_point_c", "weather_error_c")
_ON_OFF_ONLY = ("convex-policy", "switching-rate", "semi-markov")


def cautions(
    site: Site, start_s: float | None = None, integrations: Mapping[int, str] | None = None
) -> list[str]:
    """`start_s` is when a dry run begins. `integrations` are those that links named, by row."""
    return [
        *_of_limits(site),
        *agreement_cautions(site),
        *_of_strategy(site),
        *_of_setback(site),
        *_of_sizes(site),
        *_of_targets(site, start_s),
        *_of_clouds(site, integrations),
        *_of_plant(site),
        *_of_ratings(site),
    ]


def warn_of_slips(site: Site, start_s: float | None = None) -> None:
    for caution in cautions(site, start_s):
        _log.warning("Caution: %s", caution)


def refuse_made_up_signal(site: Site) -> None:
    config = site.config
    driven = config.control.mode == "active" and config.devices
    if driven and config.reference and config.reference.synthetic:
        raise InputError(
            f"{site.path}: reference.synthetic would drive real devices by a made-up signal. "
            "Give a file or a topic; on a bench, use `emulate --signal synthetic`."
        )


def _of_sizes(site: Site) -> Iterator[str]:
    """A request in the wrong unit, or with a zero too many."""
    config, reference = site.config, site.config.reference
    rated_kw = sum(device.total_kw for device in config.devices)
    rated_kw += config.simulation.devices * _SIMULATED_KW.get(config.simulation.plant, 5.6)
    if quiet := sum(device.stands_for - 1 for device in config.devices):
        yield (
            f"stands_for adds {quiet:,} quiet agents, for {rated_kw:,.0f} kW in all. "
            "Only their own locks and comfort band protect them."
        )
    asked = {
        f"events[{n}].shed_kw": event.shed_kw
        for n, event in enumerate(config.events, 1)
        if isinstance(event.shed_kw, float)
    }
    asked["reference.capacity_kw"] = (reference and reference.capacity_kw) or 0.0
    for key, asked_kw in asked.items():
        if asked_kw > _USUAL_DUTY * rated_kw > 0:
            yield (
                f"{key} is {asked_kw:g}, but all units together draw about {rated_kw:.0f} kW, and "
                "many are off at any time. `thermofleet capacity` shows what they can deliver."
            )
    for number, event in enumerate(config.events, 1):
        if event.duration < _SHORT_LOCK_S:
            seconds = f"{event.duration:g} seconds"
            yield f'events[{number}].duration is only {seconds}. Hours are written like "3h".'
    if config.events and config.control.strategy == "none":
        yield 'no event is answered while strategy = "none". Choose "priority-stack".'
    elif config.events and config.devices and config.control.mode == "observe":
        yield 'no real device answers an event while mode = "observe". Set it to "active".'
    elif config.events and reference and reference.kind == "power":
        yield "a power reference overrides the events, so they are ignored. Remove one of the two."


def _of_limits(site: Site) -> Iterator[str]:
    config = site.config
    for key in ("min_on", "min_off", "override_hold"):
        values = [getattr(config.limits, key), *(getattr(d, key) for d in config.devices)]
        shortest_s = min(value for value in values if value is not None)
        # A simulated plant may well have no lock at all.
        if shortest_s < _SHORT_LOCK_S and (config.devices or shortest_s):
            yield f'{key} is only {shortest_s:g} seconds. Minutes are written like "3m".'
    for device, wired in zip(config.devices, site.wiring.devices, strict=True):
        step = wired.endpoint.step or wired.endpoint.profile.setpoint.step
        reach_c = config.limits.max_offset if device.max_offset is None else device.max_offset
        if not wired.relay and device.unit != "F" and reach_c < step:
            yield (
                f"max_offset is below one step of {device.name!r}, so that thermostat can never "
                "be changed. Raise max_offset."
            )
            break
    band_c, simulation = config.limits.comfort_band, config.simulation
    swings = [(device.comfort_band or band_c, device.hysteresis) for device in config.devices]
    if simulation.devices and simulation.plant == "realistic":
        swings.append((band_c, simulation.hysteresis or PlantOptions.hysteresis_c))
    if any(limit_c <= hysteresis_c for limit_c, hysteresis_c in swings):
        yield (
            "comfort_band is no wider than a thermostat's hysteresis, so its normal cycling "
            "fills the band and little can be shifted. Widen comfort_band."
        )


def _of_strategy(site: Site) -> Iterator[str]:
    config, simulation = site.config, site.config.simulation
    share = simulation.inverters
    share = PlantOptions.of(simulation.plant).inverters if share is None else share
    count = round(share * simulation.devices) * simulation.compressors_told
    count += sum(wired.compressor == "inverter" for wired in site.wiring.devices)
    if count and config.control.strategy in _ON_OFF_ONLY:
        yield (
            f"{config.control.strategy} only starts and stops units, so it leaves {count} "
            "inverters alone. priority-stack and smpc drive them."
        )
    reference, name = config.reference, config.control.strategy
    fast = reference and reference.kind == "regulation" and (reference.step or 0) < _SLOW_STEP_S
    if fast and name in _UNSUITED:
        yield f"{name} {_UNSUITED[name]}. For a regulation signal, take priority-stack."
    elif reference and not config.policy.feedback and name == "switching-rate":
        yield "switching-rate drifts from its target while feedback = false. Set it to true."
    if name == "one-step" and not fast and config.limits.writes_per_hour < _ONE_STEP_WRITES:
        step = shown_difference(0.1, config.site.unit)
        yield f"one-step needs steps under {step}, and about {_ONE_STEP_WRITES} writes an hour."


def _of_setback(site: Site) -> Iterator[str]:
    config, limits, unit = site.config, site.config.limits, site.config.site.unit
    if config.control.strategy != "setback":
        return
    if config.reference or config.prices:
        yield "setback answers only events, and no reference or price."
    for key in ("setback", "precool_by"):
        if (getattr(config.policy, key) or 0) > limits.max_offset:
            cut = shown_difference(limits.max_offset, unit)
            yield f"{key} is above max_offset, so it is cut to {cut}."
    offset_c = min(config.policy.setback or limits.max_offset, limits.max_offset)
    if limits.comfort_band < offset_c + PlantOptions.hysteresis_c:
        band = f'"{1.8 * (offset_c + 1):.3g}F"' if unit == "F" else f"{offset_c + 1:.3g}"
        yield (
            f"a setback of {shown_difference(offset_c, unit)} would take rooms out of "
            "comfort_band, so the guard will end it early. For the plain method, set "
            f"comfort_band = {band}."
        )


def _of_clouds(site: Site, integrations: Mapping[int, str] | None) -> Iterator[str]:
    accounts = accounts_of(site, integrations)
    yield from crowded(unspent_quotas(accounts))
    if unstated := sorted(accounts.keys() - accounts_of(site).keys()):
        name, integration = site.config.devices[unstated[0]].name, accounts[unstated[0]].integration
        yield (
            f"{len(unstated)} devices are behind a cloud that the site's file does not name, so "
            f"`simulate` and `capacity` miss its polls and limits. To {name!r}, for one, add "
            f'options = {{ integration = "{integration}" }}.'
        )


def _of_plant(site: Site) -> Iterator[str]:
    section = site.config.simulation
    keys = OF_OUR_HOUSES if section.plant == "gridlabd" and not section.file else _OF_ANY_TOWN
    unheeded = [key for key in keys if getattr(section, key) is not None]
    if unheeded and section.plant not in OWN_PLANTS:
        yield f"{section.plant} has houses of its own, and ignores {', '.join(unheeded)}."


def _of_ratings(site: Site) -> Iterator[str]:
    if names := site.unmatched_ratings:
        listed = ", ".join(map(repr, names[:_MOST_NAMED]))
        if len(names) > _MOST_NAMED:
            listed += f" and {len(names) - _MOST_NAMED} more"
        yield (
            f"{site.config.site.ratings_file} names {listed}, but the site has no such device, so "
            "that rating is not used. Correct the name, or remove the row."
        )


def _of_targets(site: Site, start_s: float | None) -> Iterator[str]:
    config, reference = site.config, site.config.reference
    if reference and (reference.capacity_kw or 0) > (reference.baseline_kw or float("inf")):
        yield "capacity_kw is above baseline_kw, which asks for negative power. Lower capacity_kw."
    if reference and config.schedule.peak_kw and config.control.strategy != "setback":
        what = "power reference" if reference.kind == "power" else "regulation signal"
        yield (
            f"peak_kw outranks the {what}, which is cut wherever it asks for more than "
            f"{config.schedule.peak_kw:g} kW."
        )
    if start := config.simulation.start:
        start_s = start_s or timestamp_in(start, site.zone)
    over = [
        event.start
        for event in (config.events if start_s or config.devices else ())
        if timestamp_in(event.start, site.zone) + event.duration <= (start_s or time.time())
    ]
    if over:
        more = f", as are {len(over) - 1} more" if over[1:] else ""
        yield f"the event of {over[-1]:%Y-%m-%d %H:%M} is over before the run begins{more}."
    for event in config.events if start_s else ():
        if 0 <= timestamp_in(event.start, site.zone) - (start_s or 0) < config.control.warmup:
            when = f"{event.start:%Y-%m-%d %H:%M}"
            yield f"the event of {when} begins in the warm-up, when nothing is controlled yet."
