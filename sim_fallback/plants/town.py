"""Write a varied town, and its weather, as a model for GridLAB-D."""

import math
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from device_drivers.types import Bools
from sim_fallback.options import Hardware, PlantOptions
from sim_fallback.plants.day import saturation_kpa, sunshine

SPIN_UP_S = 3600
HOUSES_PER_TRANSFORMER = 5
_WEATHER_EVERY_S = 900
_INTEGRITIES = ("BELOW_NORMAL", "NORMAL", "ABOVE_NORMAL", "GOOD", "VERY_GOOD")
_YEAR = 2025
"""Any will do that, like the next, has no 29 February: the weather file names no year."""

_FEEDER = """\
clock {{ timezone GMT0; starttime '{start}'; stoptime '{stop}'; }}
module climate;
module tape;
module residential {{ implicit_enduses NONE; }}
module powerflow {{ solver_method FBS; }}
object csv_reader {{ name reader; filename "weather.csv"; }}
object climate {{ name weather; tmyfile "weather.csv"; reader reader; }}
object meter {{ name feeder; bustype SWING; phases ABCN; nominal_voltage 7200; }}
"""
_TRANSFORMER = """\
object transformer_configuration {{
    name pole_{number}; connect_type SINGLE_PHASE_CENTER_TAPPED; install_type POLETOP;
    primary_voltage 7200; secondary_voltage 120; impedance 0.006+0.0136j;
    power_rating 37.5; power{phase}_rating 37.5;
}}
object triplex_meter {{ name meter_{number}; phases {phase}S; nominal_voltage 120; }}
object transformer {{
    name transformer_{number}; phases {phase}S; from feeder; to meter_{number};
    configuration pole_{number};
}}
"""
# The clock is the site's in summer, so the town lies an hour west of its time zone.
_WEATHER_HEAD = """\
$lat_deg=32
$lat_min=0
$long_deg=-15
$long_min=0
$timezone_offset=0
temperature,humidity,solar_dir,solar_diff,solar_global
"""


def fahrenheit(celsius: float) -> float:
    return celsius * 1.8 + 32


def write_town(
    folder: Path,
    hardware: Hardware,
    options: PlantOptions,
    outdoor_c: Callable[[float], float],
    clock: datetime,
    seed: int,
) -> Path:
    """It begins `SPIN_UP_S` before `clock`, which is the site's at time 0 of `outdoor_c`."""
    day = 28 if (clock.month, clock.day) == (2, 29) else clock.day
    clock = clock.replace(year=_YEAR, day=day, microsecond=0, tzinfo=None)
    start, size = clock - timedelta(seconds=SPIN_UP_S), hardware.heating.size
    parts = [_FEEDER.format(start=start, stop=start.replace(year=2035))]
    for number in range(math.ceil(size / HOUSES_PER_TRANSFORMER)):
        parts.append(_TRANSFORMER.format(number=number + 1, phase="ABC"[number % 3]))
    parts += _houses(np.random.default_rng(seed), hardware.heating, options.hysteresis_c)
    (folder / "weather.csv").write_text("".join(_weather(outdoor_c, clock, options)))
    (path := folder / "town.glm").write_text("".join(parts))
    return path


def _houses(rng: np.random.Generator, heating: Bools, hysteresis_c: float) -> Iterator[str]:
    """All that is not stated here, such as a unit's size and its locks, is GridLAB-D's own."""
    for row, heats in enumerate(heating.tolist()):
        setpoint_f = fahrenheit(22 + 0.5 * int(rng.integers(0, 7)) - 3 * heats)
        properties = {
            "name": f"house_{row + 1}",
            "parent": f"meter_{row // HOUSES_PER_TRANSFORMER + 1}",
            "floor_area": round(rng.uniform(1000, 3000)),
            "number_of_stories": rng.integers(1, 3),
            "thermal_integrity_level": rng.choice(_INTEGRITIES),
            "window_wall_ratio": round(rng.uniform(0.1, 0.2), 3),
            "cooling_COP": round(rng.uniform(3.0, 4.2), 2),
            "cooling_system_type": "ELECTRIC",
            "heating_system_type": "HEAT_PUMP" if heats else "GAS",
            "cooling_setpoint": 110 if heats else round(setpoint_f, 2),
            "heating_setpoint": round(setpoint_f, 2) if heats else 35,
            "thermostat_deadband": round(2 * 1.8 * hysteresis_c, 3),
            "air_temperature": round(setpoint_f + 1.8 * hysteresis_c * rng.uniform(-1, 1), 2),
            "mass_temperature": round(setpoint_f, 2),
        }
        stated = " ".join(f"{key} {value};" for key, value in properties.items())
        yield f"object house {{ {stated} }}\n"


def _weather(
    outdoor_c: Callable[[float], float], clock: datetime, options: PlantOptions
) -> Iterator[str]:
    """A year of the site's temperatures under a clear sky, in °F and W/ft²."""
    first = clock.replace(hour=0, minute=0, second=0) - timedelta(days=1)
    lines = {}
    for step in range(365 * 86400 // _WEATHER_EVERY_S):
        moment = first + timedelta(seconds=step * _WEATHER_EVERY_S)
        air_c = outdoor_c(max((moment - clock).total_seconds() + _WEATHER_EVERY_S / 2, 0.0))
        humidity = saturation_kpa(min(options.dew_point_c, air_c - 2)) / saturation_kpa(air_c)
        height = float(sunshine(moment.hour + moment.minute / 60))
        direct, diffuse = options.sun * 75 * height**0.3, options.sun * 12 * height
        values = fahrenheit(air_c), humidity, direct, diffuse, direct * height + diffuse
        stamp = moment.month, moment.day, moment.hour, moment.minute, 0
        lines[stamp] = ",".join([":".join(map(str, stamp)), *(f"{v:.2f}" for v in values)]) + "\n"
    yield _WEATHER_HEAD
    yield from (lines[stamp] for stamp in sorted(lines))
