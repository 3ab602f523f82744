"""The seam between a simulated fleet and its houses."""

from dataclasses import dataclass
from typing import Protocol

from device_drivers.types import Bools, Floats


@dataclass(frozen=True)
class Rooms:
    """The homes at the end of a step, with one entry for each.

    `temperature_c` is at the thermostat's sensor, `setpoint_c` the one in force, and `power_kw`
    what the unit draws. The rest may be left out: `rated_kw` is the unit's nameplate, and `air_c`
    is the room itself, where the sensor lags behind it.
    """

    temperature_c: Floats
    setpoint_c: Floats
    running: Bools
    power_kw: Floats
    rated_kw: Floats | None = None
    humidity_percent: Floats | None = None
    air_c: Floats | None = None


class PlantError(Exception):
    """A plant that we did not write cannot go on."""


class Plant(Protocol):
    """Houses with thermostats. A method `close()`, if there is one, is called at the end."""

    def step(self, seconds: float, setpoint_c: Floats) -> Rooms:
        """Write these set-points, but for those that are NaN, and let the time pass."""


def close(plant: Plant) -> None:
    if close_it := getattr(plant, "close", None):
        close_it()
