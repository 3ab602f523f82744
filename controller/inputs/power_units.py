"""The units of power and energy, as a column's name may give them."""

import re

UNITS = {"W": 1e-3, "kW": 1.0, "MW": 1e3, "Wh": 1e-3, "kWh": 1.0, "MWh": 1e3}
"""In kW or kWh."""

_SPELLED_OUT = (
    (r"\bk w", "kw"),
    (r"kilo ?-?(?=watt)", "k"),
    (r"mega ?-?(?=watt)", "m"),
    (r"watts?[- _]?(hours?|hrs?|h)(?![a-z])", "wh"),
    (r"watts?(?![a-z])", "w"),
)
_UNIT = re.compile(r"(?<![a-z/])([km]?(?:wh(?=(?:rs?|s)?(?![a-z/]))|w(?![a-z/])))")


def unit_in(text: str) -> str | None:
    """The unit that a text names, if it names just one."""
    text = text.lower()
    for words, short in _SPELLED_OUT:
        text = re.sub(words, short, text)
    found = set(_UNIT.findall(text))
    return next((unit for unit in UNITS if found == {unit.lower()}), None)
