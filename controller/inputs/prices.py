"""Electricity prices as markets export them, recognised by structure and column names."""

import logging
import re
from dataclasses import dataclass, replace
from datetime import timedelta, timezone
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from controller.errors import InputError
from controller.inputs.history import one_entity
from controller.inputs.price_units import PriceUnit, names_price_unit, price_unit, unit_beside
from controller.inputs.series import Series, in_order, one_node, value_column
from controller.inputs.tables.cells import is_number
from controller.inputs.tables.limits import check_size
from controller.inputs.tables.rows import Row, Rows
from controller.inputs.tables.table import Table, read_table
from controller.inputs.times.spacing import (
    LONGEST_INTERVAL_S,
    interval_lengths,
    missing_times,
    usual_step,
)
from controller.inputs.times.stamps import iso, parse_stamp
from controller.inputs.times.timeline import (
    ReadOptions,
    names_intervals,
    read_timeline,
    time_columns,
)

_log = logging.getLogger(__name__)

PRICE_NAMES = (
    r"^total lmp",
    r"^l?b?lmp\b(?! type)|^lbmp|^locational marginal price|^settlement ?point ?price$|^rrp$",
    r"price|preis|/[mk]wh|^reg [cp]cp$|^mcp$",
)
_NODE_NAMES = (
    r"^settlement ?point( ?name)?$",
    r"^(pnode ?name|node|name|location ?name|settlement ?location)$",
    r"^(zone|location|region|regionid|area|hub|bidding zone|price ?area)$",
)
_PUBLISHER_ZONES = (
    (r"^settlement ?point", "America/Chicago"),
    (r"^ptid$", "America/New_York"),
    (r"^datum von$", "Europe/Berlin"),
)
_PUBLISHER_UNITS = (
    (r"lb?mp|^locational marginal|^settlement ?point|^reg [cp]cp$|^ptid$|^pnode", "USD"),
    (r"^(rrp|mcp|datetime beginning.*)$", ""),
)
_HOURS = r"^(he|hour) ?\d{1,2}$"
_EST = timezone(timedelta(hours=-5))


@dataclass(frozen=True)
class Prices:
    """Each value holds from its time until the next, in `currency` per MWh. A gap has NaN."""

    series: Series
    currency: str


def read_prices(path: Path, options: ReadOptions) -> Prices:
    return prices_from(read_table(path), options)


def is_prices(table: Table) -> bool:
    if table.first(*PRICE_NAMES, "^lmp type$") or _is_miso(table):
        return True
    return any(map(names_price_unit, [*table.names, table.notes, unit_beside(table)]))


def prices_from(table: Table, options: ReadOptions) -> Prices:
    table, options = one_entity(table, options)
    if _is_miso(table):
        table = _miso_dated(table)
        options = replace(options, zone=_EST, day_first=options.day_first or False)
    for index in table.matching("^row is current$"):
        table = table.keeping(index, lambda cell: cell.lower() not in ("false", "0", "falsch"))
    for index in table.matching("^lmp type$"):  # The other types are its components.
        table = table.keeping(index, lambda cell: cell.upper() == "LMP")
    table = one_node(table, _NODE_NAMES, options.node, "zones or nodes")
    published = [
        PriceUnit(1.0, 1.0, code) for pattern, code in _PUBLISHER_UNITS if table.matching(pattern)
    ]
    table = _hours_stacked(table)
    clock = time_columns(table)
    index = table.find(options.column) if options.column else _price_column(table, clock)
    for pattern, zone in _PUBLISHER_ZONES:
        if table.matching(pattern):
            options = replace(
                options, usual_zone=ZoneInfo(zone), day_first=options.day_first or False
            )
    if table.matching("^datetime beginning"):
        options = replace(options, day_first=options.day_first or False)
    timeline = read_timeline(table, clock, options, intervals=True)
    if not timeline.dated:
        raise InputError(f"{table.path}: prices need dates, and it has none.")
    series = in_order(table, timeline, table.numbers(index))
    unit = price_unit(table, index, series.values, options.unit, [*published, PriceUnit()][0])
    series = _with_gaps(table, series, bool(published) or names_intervals(table, clock))
    return Prices(replace(series, values=unit.scale * series.values), unit.currency)


def _with_gaps(table: Table, series: Series, by_interval: bool) -> Series:
    """A market's missing interval is unknown, but a tariff lists only the changes of its price."""
    times_s = series.times_s
    if series.on_change or times_s.size < 3:
        return series
    spans_s, lengths_s = np.diff(times_s), interval_lengths(times_s)
    if not (missing_s := missing_times(times_s, lengths_s)).size:
        return series
    mostly_there = 2 * (spans_s == lengths_s).mean() >= 1 or missing_s.size < times_s.size
    if by_interval or (mostly_there and usual_step(times_s) <= LONGEST_INTERVAL_S):
        _log.warning(
            "%s: the price is unknown from %s, where rows are missing (%d in all). "
            "Give a row for every interval.",
            *(table.path, iso(missing_s[0]), missing_s.size),
        )
        return series.with_missing(missing_s)
    _log.warning(
        "%s: its times are uneven, so it is read as a tariff: each price holds until the next. "
        "To end one earlier, add a row without a price.",
        table.path,
    )
    return series


def _price_column(table: Table, clock: list[int]) -> int:
    patterns = ("^(mw|prc|value)$",) if table.matching("^lmp type$") else PRICE_NAMES
    for pattern in patterns:
        if found := [index for index in table.matching(pattern) if table.mostly(index, is_number)]:
            return table.only(found, "prices")
    named = [i for i, name in enumerate(table.names) if names_price_unit(name)]
    return table.only(named, "prices") if named else value_column(table, clock)


def _is_miso(table: Table) -> bool:
    return all(map(table.matching, ("^node$", "^value$", _HOURS)))


def _miso_dated(table: Table) -> Table:
    """MISO's date stands above the header, and `Value` tells a price from its components."""
    names = ["lmp type" if table.named(i, "^value$") else n for i, n in enumerate(table.names)]
    if time_columns(table):
        return replace(table, names=names)
    cells = (cell for row in table.preamble for cell in row.cells)
    day = next((cell for cell in cells if (stamp := parse_stamp(cell)) and stamp.days), None)
    if day is None:
        raise InputError(f"{table.path}: no date stands above the header. Add one, as 2026-07-15.")
    rows = [Row(row.line, [day.removesuffix("T00:00:00"), *row.cells]) for row in table.rows]
    return replace(table, names=["date", *names], rows=rows)


def _hours_stacked(table: Table) -> Table:
    """Some markets give a row for each day and a column for each hour ending."""
    hours = table.matching(_HOURS)
    if len(hours) < (1 if table.matching("^lmp type$") else 23):
        return table
    if len(clock := time_columns(table)) != 1:
        return table
    check_size(f"{table.path}, hour after hour", len(table.rows) * len(hours))
    unit, rows = unit_beside(table), Rows()
    numbers = {index: re.sub(r"\D", "", table.names[index]) for index in hours}
    for row in table.rows:
        cells = row.cells + [""] * (len(table.names) - len(row.cells))
        for index, hour in numbers.items():
            rows.add(row.line, [cells[clock[0]], hour, cells[index], unit])
    return replace(table, names=["date", "hour ending", "price", "unit"], rows=rows)
