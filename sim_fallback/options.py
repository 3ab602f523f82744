"""What to simulate: the plant's options, and what is fixed about each device."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, get_args

import numpy as np

from device_drivers.hass.clouds import Account
from device_drivers.types import Bools, Compressor, Floats
from sim_fallback.plants.rooms import Plant

PlantName = Literal["realistic", "street", "soudjani-abate", "coffman", "zhao-zhang-cheng"]
OWN_PLANTS: tuple[PlantName, ...] = get_args(PlantName)
PAPER_PLANTS = OWN_PLANTS[2:]
OF_OUR_HOUSES = ("locks", "inverters", "two_stage", "holidays", "surge", "rating_error", "models")
"""The options that no other plant heeds."""
OddTrait = Literal[
    "mode_memory",
    "save_restore",
    "echo",
    "late_flash",
    "hold",
    "override",
    "write_starts",
    "limits",
    "whole_degrees",
    "dead_band",
]
ODD_TRAITS: tuple[OddTrait, ...] = get_args(OddTrait)
DIAL_RANGE_C = (18.0, 28.0)


@dataclass(frozen=True)
class PlantOptions:
    """The defaults are the realistic plant's; docs/reference/configuration.md explains each."""

    plant: str = "realistic"
    step_s: float = 1.0
    latency_s: tuple[float, float] = (2.0, 6.0)
    loss: float = 0.01
    locks: bool = True
    hysteresis_c: float = 0.5
    hysteresis_spread_c: float = 0.0
    setpoint_step_c: float = 0.5
    sensor_step_c: float = 0.1
    report_every_s: float = 30.0
    report_on_change: bool = True
    meter_noise: float = 0.005
    rating_error: float = 0.0
    surge: float = 0.0
    other_load_kw: float = 0.0
    occupant_changes_per_day: float = 0.0
    outages_per_day: float = 0.0
    weather_error_c: float = 0.0
    odd_devices: float = 0.0
    odd_traits: Collection[OddTrait] = ODD_TRAITS
    whole_celsius: float = 0.0
    whole_fahrenheit: float = 0.0
    half_degrees: float = 0.0
    polled: float = 0.0
    poll_every_s: tuple[float, float] = (60.0, 300.0)
    poll_latency_s: tuple[float, float] = (5.0, 30.0)
    mute: float = 0.0
    inverters: float = 0.0
    two_stage: float = 0.0
    holidays: float = 0.0
    household_loads: float = 0.0
    solar: float = 0.0
    sun: float = 0.0
    dew_point_c: float = 21.0
    programmes: float = 0.0
    overrides: float = 0.0

    @staticmethod
    def of(plant: str) -> "PlantOptions":
        """A plant's own defaults."""
        if plant == "gridlabd":
            return PlantOptions(plant, sun=1.0)
        if plant == "realistic" or plant not in OWN_PLANTS:
            return PlantOptions(plant)
        if plant == "street":
            return PlantOptions(
                plant,
                locks=False,
                hysteresis_c=0.55,
                hysteresis_spread_c=0.25,
                rating_error=0.1,
                occupant_changes_per_day=2.0,
                odd_devices=0.3,
                whole_celsius=1 / 3,
                whole_fahrenheit=1 / 3,
                half_degrees=1 / 6,
                polled=1 / 3,
                mute=1 / 6,
                inverters=0.4,
                two_stage=0.1,
                holidays=0.04,
                household_loads=1.0,
                solar=1.0,
                sun=1.0,
                programmes=0.5,
                overrides=1.0,
            )
        ideal = replace(
            PlantOptions(plant), latency_s=(0.0, 0.0), loss=0.0, locks=False, sensor_step_c=0.001
        )
        if plant == "soudjani-abate":
            return replace(ideal, step_s=10.0, hysteresis_c=0.25, setpoint_step_c=0.5 / 16)
        if plant == "coffman":
            return replace(ideal, step_s=10.0, hysteresis_c=1.0, meter_noise=0.001)
        return replace(ideal, step_s=2.0, hysteresis_c=2.0)


@dataclass(frozen=True)
class Scenario:
    """`clock_s` is what the site's clock shows at the plant's time 0, in seconds since 1970.

    `make_plant` builds houses in place of ours. Each home's totals are kept at `marks_s`.
    """

    clock_s: float = 14 * 3600.0
    make_plant: Callable[[], Plant] | None = None
    marks_s: tuple[float, ...] = ()


@dataclass(frozen=True)
class HouseRates:
    """Given houses, as rates per hour. `drive` and `gain` are °C per hour; `daily` adds to the
    gain the sine and cosine of two harmonics of the UTC day, in which the run starts at `hour`."""

    air_mass: Floats
    mass_air: Floats
    air_outdoor: Floats
    drive: Floats
    gain: Floats
    lag_s: Floats
    daily: Floats
    hour: float = 0.0


@dataclass(frozen=True)
class Abilities:
    """The odd traits that a device may have, and which of its states it has a way to show.

    `out_of_range_c` is what a write beyond its limits becomes, if it is not clamped.
    """

    traits: frozenset[OddTrait] = frozenset(ODD_TRAITS)
    shows_mode: bool = True
    shows_off: bool = True
    shows_away: bool = True
    out_of_range_c: float | None = None


@dataclass(frozen=True)
class Reporting:
    """Given thermostats: the step of each display, its polls (NaN for none), and who is mute."""

    display_c: Floats
    poll_s: Floats
    mute: Bools


@dataclass(frozen=True)
class Hardware:
    """Per device. A `rated_kw`, `step_c` or `setpoint_c` of NaN is left to the plant.

    `min_on_s` and `min_off_s` say what the audit counts as a short cycle; they and `band_c` are
    also an agent's own settings. `houses` and `reporting` replace the drawn ones. A row that is not
    in `abilities` has them all, and one that is not in `compressors` has its own drawn.

    Whatever else is drawn, the rows in `clouds` are behind those, the rows in `polls_s` are polled
    that often, and the `mute` ones never tell if they run.
    """

    rated_kw: Floats
    heating: Bools
    relay: Bools
    leased: Bools
    agent: Bools
    band_c: Floats
    setpoint_c: Floats
    step_c: Floats
    origin_c: Floats
    min_on_s: Floats
    min_off_s: Floats
    houses: HouseRates | None = None
    reporting: Reporting | None = None
    abilities: Mapping[int, Abilities] = field(default_factory=dict)
    compressors: Mapping[int, Compressor] = field(default_factory=dict)
    clouds: Mapping[int, Account] = field(default_factory=dict)
    polls_s: Mapping[int, float] = field(default_factory=dict)
    mute: Collection[int] = ()

    @staticmethod
    def plain(devices: int, *, heating: bool = False) -> "Hardware":
        """Stock thermostats, with everything left to the plant."""
        return Hardware(
            rated_kw=np.full(devices, np.nan),
            heating=np.full(devices, heating),
            relay=np.zeros(devices, dtype=bool),
            leased=np.zeros(devices, dtype=bool),
            agent=np.zeros(devices, dtype=bool),
            band_c=np.ones(devices),
            setpoint_c=np.full(devices, np.nan),
            step_c=np.full(devices, np.nan),
            origin_c=np.zeros(devices),
            min_on_s=np.full(devices, 180.0),
            min_off_s=np.full(devices, 300.0),
        )
