"""Temperature columns: their usual names, and their unit."""

import numpy as np

from controller.errors import InputError
from controller.inputs.tables.table import Table
from device_drivers.types import Floats

OUTDOOR_NAMES = (
    r"^hourlydrybulbtemperature",
    r"^dry.?bulb( \(.*\))?$",
    r"^temperature 2m",
    r"^oa temp$",
    r"^(outdoor|outside|ambient|external)(?!.*humid)|^t ?out\b",
)
INDOOR_NAMES = (
    r"^t ctrl$",
    r"^current temp",
    r"^zn temp$",
    r"^(indoor|inside|room|zone)(?!.*(humid|set ?point))|^t ?in\b",
    r"^(thermostat )?temp(erature)?( ?[(\[]?°?[cf][)\]]?)?$",
)
_SENTINEL = 900


def celsius_column(table: Table, index: int, unit: str | None) -> Floats:
    values = table.numbers(index, small=True)
    values[np.abs(values) > _SENTINEL] = np.nan
    return (values - 32) / 1.8 if unit_of(table, index, values, unit) == "F" else values


def named_unit(table: Table, index: int) -> str | None:
    for letter, word in (("f", "fahrenheit"), ("c", "celsius")):
        if table.named(index, rf"[ (\[°]{letter}[)\]]?$|deg ?{letter}\b|{word}"):
            return letter.upper()
    return None


def outdoor_unit(table: Table, room: int) -> str:
    """An unmarked outdoor column is in the unit of the room, which cannot be mistaken."""
    return "F" if np.nanmedian(table.numbers(room, small=True)) > 55 else "C"


def unit_of(table: Table, index: int, values: Floats, unit: str | None) -> str:
    """By the option; else by the name; else °F if no air on earth is that hot in °C."""
    if unit := unit or named_unit(table, index):
        if (letter := unit.upper().lstrip("°")) not in ("C", "F"):
            raise InputError(f'{table.path}: a temperature\'s unit is "C" or "F", not {unit!r}.')
        return letter
    if np.isnan(values).all():
        raise InputError(f"{table.where(index)}: it holds no temperatures.")
    low, high = np.nanpercentile(values, [2, 98])
    if high <= 55 and low > 38:
        raise InputError(
            f'{table.where(index)}: could be °C or °F. Set unit = "C" or "F" (--unit).'
        )
    return "F" if high > 55 else "C"
