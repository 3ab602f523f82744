"""Who is in the fleet: the configured devices first, then the simulated ones."""

import functools
import hashlib
from dataclasses import dataclass

import numpy as np

from controller.config.site import Site
from controller.fleet.groups import Groups
from controller.fleet.limits import DeviceLimits
from device_drivers.profiles.profile import Traits
from device_drivers.types import Bools, Floats
from estimator.devices import Nameplates
from sim_fallback.fleet import SimulatedFleet

_USUAL_HYSTERESIS_C = 0.5
_UNKNOWN, _AGENT = Traits(), Traits(echoes=False, write_starts=False, remembers=False)


@dataclass(frozen=True)
class Roster:
    """`fixed_setpoint_c` is a relay's set-point. An `askable` device can be prompted to report.

    A `leased` device undoes our write by itself when the lease ends. The `control_group` is
    never shifted.
    """

    names: list[str]
    traits: list[Traits]
    askable: Bools
    simulated: Bools
    drivable: Bools
    leased: Bools
    agent: Bools
    control_group: Bools
    fixed_setpoint_c: Floats
    rating_is_guessed: Bools
    plates: Nameplates
    limits: DeviceLimits
    groups: Groups

    @property
    def size(self) -> int:
        return len(self.names)

    @property
    def cools(self) -> bool:
        """Whether most of the fleet does."""
        return bool(self.plates.sign.sum() >= 0)

    @functools.cached_property
    def journalled(self) -> Bools:
        """Simulated devices end with the process, and must never reach a real site's journal."""
        return self.drivable & ~self.simulated


def build_roster(site: Site, fleet: SimulatedFleet | None, *, drive_real: bool) -> Roster:
    """`fleet` stands for the last rows: the site's simulated devices, or all in a dry run."""
    config, wired = site.config, site.wiring.devices
    plant_size = fleet.size if fleet else 0
    extra = config.simulation.devices if fleet else 0
    size = len(wired) + extra
    simulated = np.arange(size) >= size - plant_size

    def column(of_wired: list[float] | list[bool], rest: float | bool) -> np.ndarray:
        return np.array([*of_wired, *[rest] * extra], dtype=type(rest))

    rated_kw = column([device.total_kw for device in config.devices], np.nan)
    is_guessed = column(["rated_kw" not in d.model_fields_set for d in config.devices], False)
    if fleet and extra:
        rated_kw[-extra:] = fleet.plant.nameplate_kw[-extra:]
        is_guessed[-extra:] = fleet.plant.is_guessed[-extra:]
    heating = column([w.endpoint.heating for w in wired], config.simulation.load == "heating")
    # The street's thermostats differ, and nobody has measured them.
    alike = fleet and not fleet.options.hysteresis_spread_c
    hysteresis_c = fleet.options.hysteresis_c if fleet and alike else _USUAL_HYSTERESIS_C
    agent = column([w.endpoint.profile.agent for w in wired], False)
    if fleet and extra:
        agent[-extra:] = fleet.hardware.agent[-extra:]
    names = [d.name for d in config.devices] + [f"simulated-{i + 1}" for i in range(extra)]
    # Of a simulated thermostat as little is known as of one that a profile says nothing about.
    traits = [device.endpoint.profile.traits for device in wired]
    traits += [_AGENT if is_agent else _UNKNOWN for is_agent in agent[len(wired) :].tolist()]
    kinds = [device.compressor for device in wired]
    inverter, two_stage = (
        column([k == kind for k in kinds], False) for kind in ("inverter", "two-stage")
    )
    if fleet and extra and config.simulation.compressors_told:
        inverter[-extra:] = fleet.equipment.inverter[-extra:]
        two_stage[-extra:] = fleet.equipment.two_stage[-extra:]
    # A dry run does not simulate plugs, so the twin of a device with one tells its own state.
    can_be_told = column([w.has_plug or w.relay for w in wired], True)
    compressor, first_heads = np.arange(size), dict[str, int]()
    for row, device in enumerate(config.devices):
        if device.outdoor_unit and not simulated[row]:  # A simulated home has its own unit.
            compressor[row] = first_heads.setdefault(device.outdoor_unit, row)
    return Roster(
        names=names,
        agent=agent,
        control_group=_control_group(site, names),
        traits=traits,
        askable=column([device.capabilities.askable for device in wired], True) | simulated,
        simulated=simulated,
        drivable=simulated | drive_real,
        leased=column([w.leased for w in wired], False) | agent,
        fixed_setpoint_c=column([d.setpoint_c or np.nan for d in config.devices], np.nan),
        rating_is_guessed=is_guessed,
        plates=Nameplates(
            rated_kw=rated_kw / np.bincount(compressor)[compressor],
            compressor=compressor,
            sign=np.where(heating, -1.0, 1.0),
            hysteresis_c=column([d.hysteresis for d in config.devices], hysteresis_c),
            relay=column([w.relay for w in wired], False),
            tells_state=column([w.tells_state for w in wired], True) | (simulated & can_be_told),
            has_plug=column([w.has_plug for w in wired], False) & ~simulated,
            inverter=inverter,
            two_stage=two_stage,
            stands_for=column([float(d.stands_for) for d in config.devices], 1.0),
            follows_weather=~heating & bool(config.weather and not config.model.thermal_kw),
        ),
        limits=DeviceLimits.of(config.limits, config.devices, extra).within(traits, config.devices),
        groups=Groups.of(config, size),
    )


def _control_group(site: Site, names: list[str]) -> Bools:
    """Drawn by a hash of the homes' first names, so it is random but the same in every run. It is
    empty where each event draws its own."""
    chosen, control = np.zeros(len(names), dtype=bool), site.config.control
    if (share := control.control_group) and not control.redraw_control_group:
        texts = (site.lots.get(name, f"{site.name}/{name}") for name in names)
        lots = [hashlib.sha256(text.encode()).digest() for text in texts]
        chosen[sorted(range(len(names)), key=lots.__getitem__)[: round(share * len(names))]] = True
    return chosen
