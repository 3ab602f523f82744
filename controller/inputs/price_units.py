"""A price's unit: read from any usual spelling, assumed aloud, or asked for."""

import logging
import re
from dataclasses import dataclass

import numpy as np

from controller.errors import InputError
from controller.inputs.tables.table import Table
from device_drivers.types import Floats

_log = logging.getLogger(__name__)

_ENERGIES = {
    "kwh": r"kw[ -]?h(?:rs?)?|kilowatt.?hours?",
    "mwh": r"mw[ -]?h(?:rs?)?|megawatt.?hours?",
}
_CENTS = (
    r"¢|c€|\b(cts?|(euro|us)?cents?|centimes?|pence|gbx|[oöø]re|rp|rappen)\b|\b[cp]\W+(per )?kwh"
)
_CODES = r"\b(aud|cad|nzd|chf|sek|nok|dkk|pln|czk|huf|jpy|inr|zar|brl|mxn)\b"
_CURRENCIES = {
    "EUR": r"€|\beur(os?|ocents?)?\b",
    "GBP": r"£|\b(gb[px]|pounds?|pence)\b|\bp\W+(per )?kwh",
    "USD": r"\$|\b(usd|dollars?)\b",
    "": r"\bkr\b|[¥₹]",
}
_UNIT_COLUMNS = r"^(price ?)?(units?|uom|currency)( of measure(ment)?)?$|^(einheit|währung)$"
_LEAST_PEAK_PER_MWH = 20.0
_MOST_PER_KWH = 2.0
_REMEDY = 'Set unit under [prices] (--unit), such as "$/MWh", "EUR/kWh" or "c/kWh".'


@dataclass(frozen=True)
class PriceUnit:
    """`money` is 1 or 0.01, and `per_mwh` is 1 or 1,000; each is None where it is not said."""

    money: float | None = None
    per_mwh: float | None = None
    currency: str = ""

    @property
    def complete(self) -> bool:
        return bool(self.per_mwh == 1 or (self.money and self.per_mwh))

    @property
    def scale(self) -> float:
        return (self.money or 1.0) * (self.per_mwh or 1.0)

    def completed_by(self, other: "PriceUnit") -> "PriceUnit":
        currency = self.currency or other.currency
        if self.complete:
            return PriceUnit(self.money, self.per_mwh, currency)
        return PriceUnit(self.money or other.money, self.per_mwh or other.per_mwh, currency)


def parse_unit(text: str) -> PriceUnit:
    """What a name such as `cents_per_kwh`, `PriceEURperMWh` or `Tariff in p/kWh` says."""
    for word, spellings in _ENERGIES.items():
        text = re.sub(f"(?:per)?(?:{spellings})", f" {word} ", text, flags=re.IGNORECASE)
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", text.replace("GBp", "pence")).lower()
    text = re.sub(r"/ ?mw\b", "/mwh", " ".join(text.split()))
    energies = set(re.findall(r"\b[km]wh\b", text))
    if len(energies) > 1:
        return PriceUnit()
    named = [code.upper() for code in re.findall(_CODES, text)]
    named += [code for code, marks in _CURRENCIES.items() if re.search(marks, text)]
    money = 0.01 if re.search(_CENTS, text) else 1.0 if named else None
    per_mwh = {"kwh": 1000.0, "mwh": 1.0}[energies.pop()] if energies else None
    return PriceUnit(money, per_mwh, named[0] if named else "")


def check_unit(text: str) -> str:
    if not parse_unit(text).complete:
        raise ValueError(f'{text!r} is not a price unit; write it like "$/MWh" or "c/kWh"')
    return text


def names_price_unit(text: str) -> bool:
    unit = parse_unit(text)
    return bool(unit.money and unit.per_mwh)


def unit_beside(table: Table) -> str:
    """What the columns of units and currencies say."""
    said = []
    for index in table.matching(_UNIT_COLUMNS):
        cells = sorted(set(table.column(index)) - {""})
        if len({parse_unit(cell) for cell in cells} - {PriceUnit()}) > 1:
            raise InputError(
                f"{table.where(index)}: it has several units: {', '.join(cells[:10])}. "
                "Keep the rows of one."
            )
        said += cells
    return " ".join(said)


def price_unit(
    table: Table, index: int, values: Floats, given: str | None, usual: PriceUnit
) -> PriceUnit:
    """By the option; else by the column's name, a column of units, the publisher or the title."""
    where, unit = table.where(index), parse_unit(table.names[index])
    title = parse_unit(table.notes)
    for other in (
        parse_unit(unit_beside(table)),
        usual,
        title if title.money or re.search("(/|per) ?[km]w", table.notes.lower()) else PriceUnit(),
        parse_unit(" ".join(table.sample(index))),
    ):
        unit = unit.completed_by(other)
    if not given:
        return unit if unit.complete else _assumed(where, unit, values)
    try:
        chosen = parse_unit(check_unit(given))
    except ValueError as error:
        raise InputError(f"{table.path}: unit: {error}.") from None
    if unit.complete and unit.scale != chosen.scale:
        _log.warning("%s: the file gives another unit, but is read in %s as set.", where, given)
    return chosen.completed_by(unit)


def _assumed(where: str, said: PriceUnit, values: Floats) -> PriceUnit:
    peak = float(np.nanmax(np.abs(values)))
    if said.money == 0.01:
        per_mwh, words = 1000.0, "cents per kWh"
    elif (np.nanmedian(np.abs(values)) if said.per_mwh else peak) < _MOST_PER_KWH:
        per_mwh, words = 1000.0, "whole currency per kWh, not cents"
    elif not said.per_mwh and peak >= _LEAST_PEAK_PER_MWH:
        per_mwh, words = 1.0, "per MWh"
    else:
        raise InputError(f"{where}: prices of up to {peak:g} could be in several units. {_REMEDY}")
    _log.warning("%s: the unit is not stated, so prices are taken as %s. %s", where, words, _REMEDY)
    return PriceUnit(said.money, per_mwh, said.currency)
