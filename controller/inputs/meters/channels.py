"""The meters in a file, and the choice among them."""

import itertools
import re
from dataclasses import dataclass, replace

from controller.errors import InputError
from controller.inputs.meters.units import UNIT_COLUMN
from controller.inputs.power_units import unit_in
from controller.inputs.tables.cells import is_number
from controller.inputs.tables.table import Row, Table
from device_drivers.schema import nearest

ALL_METERS = "all"

METER_COLUMNS = (
    r"^(meter|service point|service agreement|sa|sp)( ?(id|no\.?|number|name|serial|#))?$",
    r"^(esi ?id|nmi|mpan|site|building|home|premise|account|customer)( ?(id|no\.?|number|name))?$",
    r"^(id|name|entity id)$",
)
CHANNEL_COLUMN = r"^(channel|(flow )?direction|type|consumption ?[/ ] ?generation)$"
_MAINS = re.compile(r"(.*?)(?<![a-z])mains(?![a-z])")
_TOTAL = re.compile(r"(?<![a-z])(total|sum|whole[ _-]?(home|house))(?![a-z])")
_UNIT_AFTER_NAME = re.compile(r"(?i)(?<=.)([ _]+([km] ?)?wh?| *[(\[]([km] ?)?wh?[)\]])+$")
_WITH_UNIT = re.compile(r"(?i)-?[\d.,]+ ?[km]?wh?")
_MONEY = r"cost|price|[$€£]|(/|per )[km]wh"
_NO_LOAD = (
    r"duration|length|\btemp|°|\b[km]?va(rh?|h)?\b|volt|factor|quality|flag|status"
    r"|^(hour|he|interval|period|year|month|day|start|end)( (start|end)\w*)?( time)?$"
)


@dataclass(frozen=True)
class Channel:
    """One meter's rows, and the column of its readings."""

    label: str
    table: Table
    index: int

    @property
    def heading(self) -> str:
        return self.table.names[self.index].casefold()

    @property
    def place(self) -> tuple[int, int]:
        return self.table.rows[0].line, self.index


def chosen(
    table: Table,
    clock: list[int],
    name: str | None,
    taken: list[Channel],
    notes: list[str],
    option: str,
) -> list[Channel]:
    """`name` is one channel's, several joined by + or commas, or `ALL_METERS`."""
    meters, wanted = _meters(table, clock), (name or "").strip().casefold()
    found, is_sum = _channels(meters, _load_columns(table, clock)), wanted == ALL_METERS
    if name and not is_sum:
        found, is_sum = _by_names(table, meters, found, name)
    elif wholes := _wholes(found) if is_sum else _mains_of_one_panel(found):
        labels = " and ".join(repr(channel.label) for channel in wholes[:20])
        if taken:
            raise InputError(
                f"{table.path}: {labels} may hold the control group's load too. Name the meters "
                f"with --{option}, joined by +."
            )
        notes.append(f"The load is {labels}. Other columns are taken to be parts of that.")
        found, is_sum = wholes, True
    free = [channel for channel in found if channel.place not in {other.place for other in taken}]
    if not free:
        cause = "besides the control group's" if found else "of readings"
        raise InputError(f"{table.path}: it has no column {cause}. Name one with --{option}.")
    if len(free) > 1 and not is_sum:
        labels = ", ".join(repr(channel.label) for channel in free[:20])
        raise InputError(
            f"{table.path}: it has several meters or columns of readings: {labels}. Choose one "
            f"with {option.replace('-', '_')} (--{option}), join several with +, "
            f"or add up every one with {ALL_METERS!r}."
        )
    if len({unit_in(table.names[channel.index]) for channel in free}) > 1:
        raise InputError(
            f"{table.path}: columns in different units may be the same load, so they are not "
            f"added up. Choose one with --{option}."
        )
    return free


def by_meter(table: Table, clock: list[int], name: str | None) -> dict[str, Channel]:
    """One channel for each meter: by the id in its rows, or else by its column's name less the
    unit. A total is no meter. `name` chooses among the columns or channels that all have."""
    meters = _meters(table, clock)
    found = _channels(meters, _load_columns(table, clock))
    ids = table.first(*METER_COLUMNS)[:1]
    if name and ids:
        found, _ = _by_names(table, meters, found, name)
    chosen_ones: dict[str, Channel] = {}
    for channel in found:
        first = channel.table.rows[0]
        if ids:
            meter = "".join(first.cells[ids[0] : ids[0] + 1])
        else:
            meter = _UNIT_AFTER_NAME.sub("", table.label(channel.index))
        if not meter:
            raise InputError(f"{table.path}, line {first.line}: it names no meter. Give its id.")
        if _TOTAL.search(meter.casefold()):
            continue
        if other := chosen_ones.get(meter):
            raise InputError(
                f"{table.path}: the meter {meter!r} has both {other.label!r} and "
                f"{channel.label!r}. Choose a column or channel with column (--column)."
            )
        chosen_ones[meter] = channel
    return chosen_ones


def _wholes(channels: list[Channel]) -> list[Channel]:
    """The total or the mains, which already include the other columns."""
    totals = [channel for channel in channels if _TOTAL.search(channel.heading)]
    if len({channel.index for channel in totals}) == 1 and len(totals) < len(channels):
        return totals
    mains = _mains(channels)
    return mains if len(mains) < len(channels) else []


def _mains(channels: list[Channel]) -> list[Channel]:
    return [channel for channel in channels if _MAINS.match(channel.heading)]


def _mains_of_one_panel(channels: list[Channel]) -> list[Channel]:
    """A panel has a column for each phase. Of several panels, one may feed another."""
    mains = _mains(channels)
    panels = {(channel.table.rows[0].line, _MAINS.findall(channel.heading)[0]) for channel in mains}
    return mains if len(panels) == 1 and len(channels) > 1 else []


def _by_names(
    table: Table, meters: dict[str, Table], channels: list[Channel], name: str
) -> tuple[list[Channel], bool]:
    """The channels that are named, and whether they are meant to be added up."""
    wanted = name.strip().casefold()
    if wanted == "mains" and (mains := _mains(channels)):
        return mains, True
    begins_heading = any(heading.casefold().startswith(wanted) for heading in table.names)
    parts = [name]
    if not (begins_heading or _named(channels, wanted)):
        parts = [part.strip() for part in name.split("+" if "+" in name else ",")]
    if not all(parts):
        raise InputError(f"{table.path}: {name!r} lacks the name of a meter or column.")
    found = [
        _named(channels, part.strip().casefold())
        or _channels(meters, [_column_named(table, part, channels)])
        for part in parts
    ]
    distinct = {channel.place: channel for channel in itertools.chain(*found)}
    return list(distinct.values()), len(parts) > 1 and all(len(matches) == 1 for matches in found)


def _named(channels: list[Channel], wanted: str) -> list[Channel]:
    whole = [channel for channel in channels if channel.label.casefold() == wanted]
    return whole or [
        channel for channel in channels if wanted in channel.label.casefold().split(":")
    ]


def _column_named(table: Table, name: str, channels: list[Channel]) -> int:
    try:
        return table.find(name)
    except InputError:
        word = rf"(?<!\w){re.escape(name.strip().casefold())}(?!\w)"
        holding = [
            at for at, heading in enumerate(table.names) if re.search(word, heading.casefold())
        ]
        if len(holding) == 1:
            return holding[0]
        hint = nearest(name, [channel.label for channel in channels])
        raise InputError(f"{table.path}: no meter or column {name!r}. {hint}") from None


def _meters(table: Table, clock: list[int]) -> dict[str, Table]:
    """The rows of each meter and channel. A file with only one has it under the empty name."""
    found = table.first(*METER_COLUMNS)[:1] + table.matching(UNIT_COLUMN)
    times = set(zip(*map(table.column, clock), strict=True))
    if len(table.rows) > 1.2 * len(times):  # Else a "type" tells estimates from readings.
        found += table.matching(CHANNEL_COLUMN)
    columns = [table.column(index) for index in found]
    telling = [cells for cells in columns if 1 < len(set(cells) - {""}) <= len(cells) / 2]
    rows: dict[str, list[Row]] = {}
    for row, *names in zip(table.rows, *telling, strict=True):
        rows.setdefault(":".join(names), []).append(row)
    return {name: replace(table, rows=meter_rows) for name, meter_rows in rows.items()}


def _load_columns(table: Table, clock: list[int]) -> list[int]:
    """Those with a unit in their name, or else those of numbers that are nothing else."""
    columns = [i for i in range(len(table.names)) if i not in clock + table.matching(_MONEY)]
    numeric = [index for index in columns if any(map(_is_reading, table.column(index)))]
    other = table.matching("|".join([_NO_LOAD, CHANNEL_COLUMN, *METER_COLUMNS]))
    other += [0] * table.is_row_number(0)
    with_unit = [index for index in numeric if unit_in(table.names[index])]
    return with_unit or [index for index in numeric if index not in other]


def _is_reading(cell: str) -> bool:
    """Also "2.6 kWh", so that its column is refused with the line, and not passed over."""
    return is_number(cell) or bool(_WITH_UNIT.fullmatch(cell))


def _channels(meters: dict[str, Table], columns: list[int]) -> list[Channel]:
    channels = []
    for (name, table), index in itertools.product(meters.items(), columns):
        column = table.label(index) if len(columns) > 1 or not name else ""
        channels.append(Channel(":".join(filter(None, (name, column))), table, index))
    return channels
