"""Build a plant that is not ours, a user's or GridLAB-D's, and check all that it returns."""

import contextlib
import importlib.util
from collections.abc import Callable, Iterator
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from controller.config.site import Site
from controller.config.user_code import ReturningLine, blamed_on, class_in_file, place_of
from controller.errors import InputError
from device_drivers.types import Floats
from sim_fallback.options import OWN_PLANTS, Hardware, PlantOptions
from sim_fallback.plants.rooms import Plant, PlantError, Rooms, close

_RANGES = {
    "temperature_c": (-30.0, 60.0, "°C"),
    "setpoint_c": (4.5, 40.5, "°C"),
    "running": (0.0, 1.0, "or a bool"),
    "power_kw": (0.0, 500.0, "kW"),
    "rated_kw": (0.001, 500.0, "kW"),
    "humidity_percent": (1.0, 100.0, "%"),
    "air_c": (-30.0, 60.0, "°C"),
}
_OPTIONAL = ("rated_kw", "humidity_percent", "air_c")


class PlantMistakeError(InputError, PlantError):
    """It ends the run, once every real device has been handed back."""


def find_plant(site: Site) -> Callable[..., Any] | None:
    """The user's class, if the site has one. Raises InputError if its plant cannot be had."""
    section = site.config.simulation
    if site.own_plant or section.plant in OWN_PLANTS:
        return site.own_plant
    if section.plant != "gridlabd":
        file, _, name = section.plant.rpartition(":")
        return class_in_file(site.file(file), name, "step")
    if not importlib.util.find_spec("gridlabd"):
        raise InputError('plant = "gridlabd" needs an extra: pip install ".[gridlabd]" in a clone.')
    if section.file and not site.file(section.file).is_file():
        raise InputError(f"{site.path}: simulation.file: no such file: {site.file(section.file)}.")
    return None


def plant_maker(
    site: Site,
    hardware: Hardware,
    options: PlantOptions,
    outdoor_c: Callable[[float], float],
    clock: datetime,
    seed: int,
) -> Callable[[], Plant] | None:
    """None for one of our own plants. `clock` is the site's at time 0 of `outdoor_c`."""
    if make := find_plant(site):
        return lambda: UsersPlant(make, hardware.heating.size, seed)
    if options.plant in OWN_PLANTS:
        return None
    from sim_fallback.plants import town
    from sim_fallback.plants.gridlabd import GridlabdHouses

    file, step_s = site.config.simulation.file, round(options.step_s)

    def write_town(folder: Path) -> Path:
        return town.write_town(folder, hardware, options, outdoor_c, clock, seed)

    def make_gridlabd() -> Plant:
        if file:
            return GridlabdHouses(lambda _: site.file(file), hardware.heating, step_s, seed)
        return GridlabdHouses(write_town, hardware.heating, step_s, seed, town.SPIN_UP_S)

    return lambda: _NamedPlant(make_gridlabd, str(site.file(file)) if file else "GridLAB-D's town")


class UsersPlant:
    """Each of its failures names the user's own line."""

    def __init__(self, make: Callable[..., Any], devices: int, seed: int) -> None:
        self._devices, self._made_in = devices, place_of(getattr(make, "func", make))
        with _as_mistake(), blamed_on(*self._made_in):
            self._plant = make(devices, seed)
        if not callable(getattr(self._plant, "step", None)):
            needed = "a plant needs a method step(self, seconds, setpoint_c)"
            raise InputError(f"{self._made_in[1]}: {needed}.")
        self._steps_in = place_of(self._plant.step)

    def step(self, seconds: float, setpoint_c: Floats) -> Rooms:
        with _as_mistake(), blamed_on(*self._steps_in), ReturningLine(*self._steps_in) as line:
            rooms = self._plant.step(seconds, setpoint_c.copy())
        try:
            return _checked(rooms, self._devices)
        except ValueError as fault:
            raise PlantMistakeError(f"{line.where}: {fault}.") from None

    def close(self) -> None:
        with blamed_on(*self._made_in):
            close(self._plant)


class _NamedPlant:
    """Its errors begin with its `name`."""

    def __init__(self, make: Callable[[], Plant], name: str) -> None:
        self._name = name
        with self._named():
            self.plant = make()

    def step(self, seconds: float, setpoint_c: Floats) -> Rooms:
        with self._named():
            return self.plant.step(seconds, setpoint_c)

    def close(self) -> None:
        close(self.plant)

    @contextlib.contextmanager
    def _named(self) -> Iterator[None]:
        try:
            yield
        except PlantError as error:
            raise PlantMistakeError(f"{self._name}: {str(error).rstrip('.')}.") from None


@contextlib.contextmanager
def _as_mistake() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise PlantMistakeError(str(error)) from error.__cause__


def _checked(rooms: object, devices: int) -> Rooms:
    """With arrays of our own, as a plant may go on to change those that it has returned."""
    if not isinstance(rooms, Rooms):
        raise ValueError(f"step must return a thermofleet.Rooms, not {type(rooms).__name__}")
    columns: dict[str, Any] = {
        name: _column(name, getattr(rooms, name), devices)
        for name in _RANGES
        if not (name in _OPTIONAL and getattr(rooms, name) is None)
    }
    return Rooms(**columns | {"running": columns["running"] > 0})


def _column(name: str, given: object, devices: int) -> Floats:
    wanted = f"Rooms.{name} must have shape ({devices},), a number for each device"
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{wanted}, and cannot be {given!r:.60}") from None
    if values.shape != (devices,):
        raise ValueError(f"{wanted}, not {values.shape if values.ndim else repr(given)}")
    low, high, unit = _RANGES[name]
    if not (fits := (low <= values) & (values <= high)).all():
        row = int(fits.argmin())
        value = "NaN" if np.isnan(values[row]) else f"{values[row]:.4g}"
        raise ValueError(f"Rooms.{name}[{row}] is {value}; it must be {low:g} to {high:g} {unit}")
    return values
