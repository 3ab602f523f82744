"""Build the simulated fleet that a site asks for."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Any

import numpy as np

from controller.config.accounts import accounts_of
from controller.config.feeds.series import scenario_epoch_s
from controller.config.keys.simulation import Simulation
from controller.config.site import Site
from controller.errors import InputError
from controller.fleet.limits import DeviceLimits
from controller.inputs.thermostats.fits import read_fits
from controller.reporting.settlement.rebound import WATCHED_S
from controller.scheduling.commitments import configured_events
from controller.service.plants.external import plant_maker
from device_drivers.endpoint import grid_of
from device_drivers.types import Bools
from sim_fallback.fleet import SimulatedFleet
from sim_fallback.odd.profiles import abilities_of
from sim_fallback.options import (
    OF_OUR_HOUSES,
    OWN_PLANTS,
    PAPER_PLANTS,
    Hardware,
    HouseRates,
    PlantOptions,
    Scenario,
)

_LONGEST_STEP_S = 60
_SLOW_POLL_S = 10.0


@dataclass(frozen=True)
class RunningPlant:
    """A simulated fleet that outlasts a reload. Its clock is `ahead_s` ahead of the run's."""

    fleet: SimulatedFleet
    ahead_s: float

    def under(self, outdoor_c: Callable[[float], float]) -> SimulatedFleet:
        """The fleet, with this run's weather. Where that is unknown, it stays as it is now."""
        fleet = self.fleet
        steady_c = fleet.outdoor_c(fleet.now_s)

        def weather_c(time_s: float) -> float:
            value_c = outdoor_c(time_s - self.ahead_s)
            return steady_c if np.isnan(value_c) else value_c + fleet.options.weather_error_c

        fleet.outdoor_c = weather_c
        return fleet


def plant_options(section: Simulation, period_s: float) -> PlantOptions:
    given = {
        "latency_s": tuple(section.latency) if section.latency else None,
        "poll_every_s": tuple(section.poll_every) if section.poll_every else None,
        "poll_latency_s": tuple(section.poll_latency) if section.poll_latency else None,
        "hysteresis_c": section.hysteresis,
        "hysteresis_spread_c": 0.0 if section.hysteresis else None,
        "setpoint_step_c": section.setpoint_step,
        "sensor_step_c": section.sensor_step,
        "report_every_s": section.report_every,
    } | section.model_dump(include=set(PlantOptions.__dataclass_fields__))
    changes: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    # A street without odd firmware has no programmes, and one where nobody acts has no overrides.
    for key, follows in (("odd_devices", "programmes"), ("occupant_changes_per_day", "overrides")):
        if changes.get(key) == 0:
            changes.setdefault(follows, 0.0)
    if section.plant not in OWN_PLANTS:
        changes = {key: value for key, value in changes.items() if key not in OF_OUR_HOUSES}
        changes["step_s"] = section.step or float(np.clip(round(period_s), 1, _LONGEST_STEP_S))
    return replace(PlantOptions.of(section.plant), **changes)


def build_plant(
    site: Site,
    outdoor_c: Callable[[float], float],
    seed: int,
    *,
    twins: bool,
    extra: bool = True,
    start_s: float = 0.0,
    epoch_s: float | None = None,
    fitted: Callable[[Hardware], Hardware] | None = None,
) -> SimulatedFleet:
    """`twins` stand for the configured devices, and `extra` for those under [simulation]. With
    twins alone, it is for real links to reach.

    Its time 0 is `epoch_s`, or the scenario's start. Where `outdoor_c` gives NaN, the plant has
    steady weather of its own. `fitted` may put fitted houses in place of the drawn ones.
    """
    config, section = site.config, site.config.simulation
    options = plant_options(section, config.control.period)
    hardware = _hardware(site, len(config.devices) * twins, section.devices * extra)
    if twins:
        hardware = _behind_links(site, hardware, polls=extra)
    if section.models and options.plant in OWN_PLANTS:
        hardware = replace(hardware, houses=_houses_from(site, section.models, hardware.heating))
    if fitted:
        hardware = fitted(hardware)
    if options.plant not in OWN_PLANTS and hardware.agent.any():
        raise InputError(f"{site.path}: agents run only on our own plants, not {options.plant}.")
    usual_c = 32.0 if options.plant in PAPER_PLANTS else 33.0
    usual_c = 2.0 if hardware.heating.mean() > 0.5 else usual_c

    def weather_c(time_s: float) -> float:
        value_c = outdoor_c(time_s)
        return usual_c if np.isnan(value_c) else value_c

    def true_weather_c(since_start_s: float) -> float:
        return weather_c(start_s + since_start_s) + options.weather_error_c

    epoch_s = scenario_epoch_s(site) if epoch_s is None else epoch_s
    start = datetime.fromtimestamp(epoch_s + start_s, site.zone)
    scenario = Scenario(
        clock_s=start.replace(tzinfo=UTC).timestamp() - start_s,
        make_plant=plant_maker(site, hardware, options, true_weather_c, start, seed),
        marks_s=tuple(time_s - epoch_s for time_s in _around_events(site)),
    )
    return SimulatedFleet(hardware, options, weather_c, seed, start_s, scenario)


def try_plant(site: Site) -> None:
    """Build a plant that is not ours, and take its first step. Raises InputError if that fails."""
    if site.config.simulation.plant not in OWN_PLANTS:
        build_plant(site, lambda _: np.nan, site.config.simulation.seed, twins=True).close()


def _hardware(site: Site, twins: int, extra: int) -> Hardware:
    config, section = site.config, site.config.simulation
    devices, wired_devices = config.devices[:twins], site.wiring.devices[:twins]
    limits = DeviceLimits.of(config.limits, devices, extra)
    hardware = replace(
        Hardware.plain(twins + extra, heating=section.load == "heating"),
        band_c=limits.comfort_band_c,
        min_on_s=limits.min_on_s,
        min_off_s=limits.min_off_s,
        abilities={row: abilities_of(wired.endpoint) for row, wired in enumerate(wired_devices)},
    )
    for row, (device, wired) in enumerate(zip(devices, wired_devices, strict=True)):
        endpoint, profile = wired.endpoint, wired.endpoint.profile
        grid = grid_of(profile.setpoint, profile.unit, endpoint.unit or profile.unit, endpoint.step)
        hardware.rated_kw[row], hardware.heating[row] = device.total_kw, endpoint.heating
        hardware.relay[row], hardware.leased[row] = wired.relay, wired.leased
        hardware.agent[row] = profile.agent
        hardware.setpoint_c[row] = device.setpoint_c or np.nan
        hardware.step_c[row], hardware.origin_c[row] = grid["step_c"], grid["origin_c"]
    if section.compressors_told:
        kinds = (wired.compressor for wired in wired_devices)
        hardware = replace(hardware, compressors=dict(enumerate(kinds)))
    agents = slice(twins, twins + round(section.agents * extra))
    hardware.agent[agents] = hardware.leased[agents] = True
    hardware.step_c[agents] = 0.1
    return hardware


def _behind_links(site: Site, hardware: Hardware, polls: bool) -> Hardware:
    """What the configured devices' clouds and profiles do to them. With `polls`, so does each
    link's own polling, which a real link would bring by itself."""
    clouds, polls_s, mute = accounts_of(site), {}, []
    for row, (device, wired) in enumerate(
        zip(site.config.devices, site.wiring.devices, strict=True)
    ):
        poll_s = site.config.links[device.link].poll or 0.0
        if row in clouds and clouds[row].cloud.updates_s:
            polls_s[row] = clouds[row].cloud.updates_s
        elif polls and poll_s >= _SLOW_POLL_S and not wired.capabilities.askable:
            polls_s[row] = poll_s
        if not (wired.tells_state or wired.has_plug or wired.relay):
            mute.append(row)
    return replace(hardware, clouds=clouds, polls_s=polls_s, mute=mute)


def _around_events(site: Site) -> Iterator[float]:
    """The UTC times between which each event's effect on the homes is summed up."""
    for event in configured_events(site.config.events, site.zone):
        yield from (event.start_s - site.config.schedule.precool, event.start_s)
        yield from (event.end_s, event.end_s + WATCHED_S)


def _houses_from(site: Site, name: str, heating: Bools) -> HouseRates:
    """The models in a file that `identify` wrote, repeated over the fleet."""
    models = read_fits(site.file(name))
    models = models.take(np.arange(heating.size) % models.drive.size)
    houses = HouseRates(**vars(models), hour=scenario_epoch_s(site) % 86400 / 3600)
    return replace(houses, drive=np.where(heating, -1, 1) * np.abs(houses.drive))
