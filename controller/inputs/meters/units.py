"""The units of a meter's readings."""

import re

from controller.errors import InputError
from controller.inputs.power_units import UNITS, unit_in
from controller.inputs.tables.table import Table

UNIT_COLUMN = r"^(\w+ )?(units?|uom|unit of measure(ment)?)$"


def unit_named(name: str | None) -> str | None:
    unit = next((unit for unit in UNITS if unit.lower() == (name or "").lower()), None)
    if name and not unit:
        raise InputError(f"unit: {name!r} is not one of {', '.join(UNITS)}.")
    return unit


def unit_of(table: Table, index: int, given: str | None, notes: list[str]) -> str:
    beside = [cell for column in table.matching(UNIT_COLUMN) for cell in table.sample(column)[:1]]
    # An address may have a W for West, and a customer may be called Watts.
    titles = re.sub(r"(?i)\b(w|watts?(?![- ]?h))\b", "", table.notes)
    texts = [table.names[index], *(beside or [titles])]
    written = next(filter(None, map(unit_in, texts)), None)
    if given and written and given != written:
        notes.append(f"The file says {written}, but is read in {given} as asked.")
    if unit := given or written:
        return unit
    raise InputError(
        f"{table.where(index)}: it does not say whether its readings are power or energy. "
        f"Give unit (--unit): {', '.join(UNITS)}."
    )
