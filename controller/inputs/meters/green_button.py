"""Green Button's XML (NAESB's ESPI), as a table of each meter's net power.

An Atom feed holds blocks of readings. Its links lead from a block to a meter reading, and from
that to the meter and to the reading's type: its unit, its multiplier and its direction.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError, XMLPullParser

from controller.errors import InputError
from controller.inputs.tables.limits import MAX_TABLE_BYTES, check_size
from controller.inputs.tables.table import Row, Table
from controller.inputs.text_files import decode_text, read_bytes
from controller.inputs.times.spacing import LONGEST_INTERVAL_S
from controller.inputs.times.stamps import iso

_WATT_HOURS, _WATTS = 72, 38
_ELECTRICITY = (0, 1, 2)
_DELIVERED, _NET, _RECEIVED = 1, 4, 19
_REGISTERS, _PEAK_DEMAND = (1, 2, 3, 9), 8
_LATEST_S, _CHUNK = 4e9, 2**16

_Powers = dict[float, float]
"""Mean kW, by the start of the interval."""


@dataclass
class _Entry:
    """`codes` are those of a reading type. Each of `readings` is a start, a length and a value."""

    title: str = ""
    links: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    codes: dict[str, int] | None = None
    readings: list[tuple[float, float, float]] = field(default_factory=list)

    def leads_to(self, other: "_Entry") -> bool:
        return any(
            link in self.links["related"] for link in other.links["self"] + other.links["up"]
        )


def is_xml(path: Path) -> bool:
    """A pipe is not looked at, as it can be read only once."""
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            head = file.read(400).replace(b"\0", b"")
    except (OSError, ValueError):
        return False
    return re.match(rb"[^\w<]*<(\?xml|!--|(\w+:)?(feed|entry)\b)", head) is not None


def green_button_table(path: Path, notes: list[str]) -> Table:
    entries = list(_entries(path))
    parents = [entry for entry in entries if entry.links["related"]]
    found: dict[str, dict[tuple[int, float, bool], _Powers]] = defaultdict(dict)
    for at, block in enumerate(entries):
        if not block.readings:
            continue
        reading = next((parent for parent in parents if parent.leads_to(block)), _Entry())
        meter = next((parent for parent in parents if parent.leads_to(reading)), _Entry())
        codes = _codes_of(path, reading, entries, at)
        if why := _why_not_a_load(codes):
            notes.append(f"Readings that are {why} are left out.")
            continue
        direction, is_power = codes.get("flowDirection") or _DELIVERED, codes["uom"] == _WATTS
        per_kilo = 10.0 ** (codes.get("powerOfTenMultiplier", 0) - 3)
        for start_s, length_s, value in block.readings:
            powers = found[_name_of(meter, parents)].setdefault((direction, length_s, is_power), {})
            power_kw = value * per_kilo * (1 if is_power else 3600 / length_s)
            if powers.setdefault(start_s, power_kw) != power_kw:
                raise InputError(f"{path}: it has two different readings for {iso(start_s)}.")
    if not found:
        raise InputError(
            f"{path}: it has no readings of electricity. {' '.join(notes[:1])}".strip()
        )
    cells = [
        [name, iso(start_s), repr(power_kw)]
        for name, kinds in found.items()
        for start_s, power_kw in sorted(_net(path, kinds, notes).items())
    ]
    rows = [Row(number, row_cells) for number, row_cells in enumerate(cells, 1)]
    return Table(path, [], ["meter", "start", "Green Button (kW)"], rows)


def _name_of(meter: _Entry, parents: list[_Entry]) -> str:
    """Its title, unless others have the same."""
    if meter.title and sum(parent.title == meter.title for parent in parents) == 1:
        return meter.title
    return "".join(meter.links["self"][:1]).rstrip("/").rpartition("/")[2]


def _codes_of(path: Path, reading: _Entry, entries: list[_Entry], at: int) -> dict[str, int]:
    """Of the block at `at`. Without links, its type is the only one, or the one just before it."""
    types = [entry for entry in entries if entry.codes is not None]
    linked = [entry for entry in types if reading.leads_to(entry)]
    if linked or len(types) == 1:
        return (linked or types)[0].codes or {}
    order = "".join(
        ("" if entry.codes is None else "T") + ("B" if entry.readings else "") for entry in entries
    )
    if not re.fullmatch("(TB+)+", order):
        raise InputError(
            f"{path}: it does not say which ReadingType its readings have, so their unit is "
            "unknown. Download it again, or as CSV."
        )
    return [entry.codes for entry in entries[: at + 1] if entry.codes is not None][-1]


def _why_not_a_load(codes: dict[str, int]) -> str | None:
    if codes.get("commodity", 0) not in _ELECTRICITY:
        return "not of electricity"
    if codes.get("uom") not in (_WATT_HOURS, _WATTS):
        return f"in neither Wh nor W (uom {codes.get('uom', 'is missing')})"
    if codes.get("accumulationBehaviour") in _REGISTERS:
        return "a register's totals"
    if codes.get("dataQualifier") == _PEAK_DEMAND:
        return "peak demands"
    if codes.get("flowDirection", 0) not in (0, _DELIVERED, _NET, _RECEIVED):
        return f"neither delivered, received nor net (flowDirection {codes['flowDirection']})"
    return None


def _net(path: Path, kinds: dict[tuple[int, float, bool], _Powers], notes: list[str]) -> _Powers:
    """`kinds` are by direction and length. Of each direction, the one with most readings counts."""
    best: dict[int, tuple[float, _Powers]] = {}
    for (direction, length_s, _), powers in sorted(kinds.items(), key=lambda item: len(item[1])):
        if direction in best and best[direction][0] != length_s:
            notes.append(f"Readings of {best[direction][0] / 60:g} min are left out.")
        best[direction] = length_s, powers
    if (longest_s := max(length_s for length_s, _ in best.values())) > LONGEST_INTERVAL_S:
        raise InputError(
            f"{path}: its readings last {longest_s / 3600:g} hours. Download intervals of an hour "
            "or less."
        )
    if _NET in best or _RECEIVED not in best:
        return best.get(_NET, best.get(_DELIVERED, (0.0, {})))[1]
    length_s, received = best[_RECEIVED]
    if _DELIVERED not in best:
        notes.append("It has only the energy sent to the grid, which counts as negative load.")
        return {start_s: -power_kw for start_s, power_kw in received.items()}
    if best[_DELIVERED][0] != length_s:
        raise InputError(f"{path}: its two directions have different intervals.")
    notes.append("The load is the energy taken from the grid, less that sent to it.")
    delivered = best[_DELIVERED][1]
    return {
        start_s: delivered[start_s] - received[start_s] for start_s in delivered.keys() & received
    }


def _entries(path: Path) -> Iterator[_Entry]:
    entry, block_start_s, interval_s, count = _Entry(), None, None, 0
    for element in _elements(path):
        match _tag(element):
            case "link":
                entry.links[element.get("rel", "")].append(element.get("href", "").rstrip("/"))
            case "title":
                entry.title = (element.text or "").strip()
            case "ReadingType":
                texts = {_tag(child): (child.text or "").strip() for child in element}
                whole = re.compile(r"-?\d{1,6}").fullmatch
                entry.codes = {tag: int(text) for tag, text in texts.items() if whole(text)}
                interval_s = entry.codes.get("intervalLength")
                if abs(entry.codes.get("powerOfTenMultiplier", 0)) > 12:
                    raise InputError(f"{path}: its powerOfTenMultiplier is out of range.")
            case "interval":
                block_start_s = _number(path, element, "start")
            case "IntervalReading":
                check_size(path, count := count + 1)
                start_s, length_s = _period_s(path, element, block_start_s, interval_s)
                if (value := _number(path, element, "value")) is not None:
                    entry.readings.append((start_s, length_s, value))
                block_start_s = start_s + length_s
                element.clear()
            case "entry":
                yield entry
                entry, block_start_s = _Entry(), None
                element.clear()
    yield entry
    if not count:
        raise InputError(f"{path}: it is XML, but has no IntervalReading as Green Button's has.")


def _period_s(
    path: Path, reading: Element, next_s: float | None, interval_s: float | None
) -> tuple[float, float]:
    """A reading without a period of its own follows the one before."""
    start_s = _number(path, reading, "timePeriod/{*}start") or next_s
    length_s = _number(path, reading, "timePeriod/{*}duration") or interval_s
    if not (start_s and length_s and 0 < start_s < _LATEST_S and length_s > 0):
        raise InputError(f"{path}: a reading has no start in seconds since 1970, or no duration.")
    return start_s, length_s


def _number(path: Path, element: Element, child: str) -> float | None:
    text = (element.findtext("{*}" + child) or "").strip()
    if text and not re.fullmatch(r"[-+]?\d{1,15}(\.\d*)?", text):
        raise InputError(f"{path}: {text[:40]!r} in an {_tag(element)} is not a number.")
    return float(text) if text else None


def _tag(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _elements(path: Path) -> Iterator[Element]:
    """Each one when it has ended. Entities are refused, as they can swell without limit."""
    text = decode_text(path, read_bytes(path, MAX_TABLE_BYTES), names_matter=False).lstrip()
    if "<!DOCTYPE" in text or "<!doctype" in text:
        raise InputError(f"{path}: it has a DOCTYPE, so it is no Green Button file.")
    parser: XMLPullParser[Element] = XMLPullParser()
    try:
        for at in range(0, len(text), _CHUNK):
            parser.feed(text[at : at + _CHUNK])
            yield from (
                event[-1] for event in parser.read_events() if isinstance(event[-1], Element)
            )
        parser.close()
    except ParseError as error:
        raise InputError(f"{path}: its XML is damaged ({error}). Download it again.") from None
