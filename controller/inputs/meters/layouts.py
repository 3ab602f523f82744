"""The layouts of meter files, as a table with one row for each interval."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

from controller.errors import InputError
from controller.inputs.meters.channels import CHANNEL_COLUMN, METER_COLUMNS
from controller.inputs.meters.units import UNIT_COLUMN
from controller.inputs.power_units import unit_in
from controller.inputs.tables.cells import is_number
from controller.inputs.tables.table import Row, Table, table_from
from controller.inputs.times.clock_changes import offsets_at
from controller.inputs.times.stamps import DAY_S, parse_stamp, parse_stamps, wall_seconds
from controller.inputs.times.timeline import ReadOptions, time_columns

BEGINS, ENDS = r"start|begin|\bfrom\b|\bvon\b", r"(?<!week)end(ing|time)?\b|\bbis\b|^to$"
_CLOCK_RANGE = re.compile(r"(\d\d?:\d\d(?: ?[ap]m)?) ?(?:-|–|to) ?\d\d?:\d\d(?: ?[ap]m)?", re.I)
_NUMBERED = re.compile(r"[a-z_ ]{0,16}(\d{1,3})(?:[ _]?\(?[km]?wh?\)?)?", re.I)
_TITLE_ROWS = 40


def interval_table(
    path: Path, rows: Sequence[Row], options: ReadOptions, notes: list[str]
) -> Table:
    rows = [row for row in rows if not re.fullmatch(r"(?i)(grand )?totals?:?|sum", row.cells[0])]
    for at, row in enumerate(rows[:_TITLE_ROWS]):
        if starts_s := _interval_columns(row.cells):
            body = [below for below in rows[at + 1 :] if below.cells != row.cells]
            days = Table(path, rows[:at], row.cells, body, _titles(rows, at))
            return _stacked(tidied(days), starts_s, options, notes)
        if _is_header(row.cells, rows[at + 1 : at + 4]):
            # An account's details can look like rows of a narrow table.
            table = table_from(path, rows[at:])
            return replace(table, notes=f"{_titles(rows, at)} {table.notes}")
    return table_from(path, rows)


def _titles(rows: list[Row], header: int) -> str:
    comments = [text for row in rows[: header + 1] for text in row.above]
    return " ".join([*(cell for row in rows[:header] for cell in row.cells), *comments])


def _is_header(names: list[str], below: list[Row]) -> bool:
    if len(names) < 2 or any(is_number(name) or parse_stamp(name) for name in names):
        return False
    return any(
        re.search(r"(?i)date|time|start|end", name)
        and all(any(map(parse_stamp, row.cells[index : index + 1])) for row in below)
        for index, name in enumerate(names)
    )


def _interval_columns(names: list[str]) -> dict[int, float]:
    """If this is the header of a row for each day: the second at which each column begins."""
    if len(names) < 24:
        return {}
    clocks, numbers = {}, {}
    for index, name in enumerate(names):
        clock = re.search(r"(?i)(?<![\d:])\d\d?:\d\d(:\d\d)?( ?[ap]m)?", name)
        if clock and (stamp := parse_stamp(clock[0])):
            clocks[index] = stamp.seconds
        elif number := _NUMBERED.fullmatch(name):
            numbers[index] = int(number[1])
    for count, first in itertools.product((288, 144, 96, 48, 24), (0, 1)):
        step_s, wanted = DAY_S / count, list(range(first, first + count))
        if [s % DAY_S for s in clocks.values()] == [step_s * n % DAY_S for n in wanted]:
            return {index: step_s * n for n, index in enumerate(clocks)}
        # An autumn day's extra hour may have columns of its own.
        if list(numbers.values()) in (wanted, list(range(first, first + count * 25 // 24))):
            return {index: step_s * n for n, index in enumerate(numbers)}
    return {}


def _stacked(
    days: Table, starts_s: dict[int, float], options: ReadOptions, notes: list[str]
) -> Table:
    """Utilities disagree on where a clock change puts its hour, so such a day is left out."""
    others = [index for index in range(len(days.names)) if index not in starts_s]
    dates = [index for index in others if days.mostly(index, parse_stamp)]
    if not dates:
        raise InputError(f"{days.path}: it has a column for each interval, but none of dates.")
    if (zone := options.zone or options.usual_zone) is None:
        raise InputError(f"{days.path}: its times name no zone. Set timezone (--timezone).")
    where = days.where(dates[0])
    stamps = parse_stamps(days.column(dates[0]), days.lines, where)
    kept = days.matching("|".join([*METER_COLUMNS, CHANNEL_COLUMN, UNIT_COLUMN]))
    rows = []
    for row, day_s in zip(days.rows, wall_seconds(stamps, where, options.day_first), strict=True):
        day = datetime(1970, 1, 1) + timedelta(days=day_s // DAY_S)
        cells = row.cells + [""] * len(days.names)
        readings = {s: cells[index] for index, s in starts_s.items() if s < DAY_S}
        before_s, after_s = (offsets_at(day + timedelta(n), zone)[0] for n in (0, 1))
        if before_s < after_s and all(re.search("[1-9]", cell) for cell in readings.values()):
            raise InputError(
                f"{days.path}, line {row.line}: {day:%Y-%m-%d} has 23 hours in {zone}, but "
                "readings for 24. If the file ignores summer time, set a fixed timezone such as "
                f"Etc/GMT{-before_s // 3600:+.0f}."
            )
        if before_s != after_s:
            notes.append(
                f"{day:%Y-%m-%d} is left out: its columns do not say where the clocks change."
            )
            continue
        labels = [cells[index] for index in kept]
        for s, cell in readings.items():
            rows.append(Row(row.line, [f"{day + timedelta(seconds=s)}", cell, *labels]))
    if not rows:
        raise InputError(f"{days.path}: it has no day that can be used.")
    unit = unit_in(days.names[next(iter(starts_s))]) or unit_in(" ".join(days.names))
    names = ["start", f"readings ({unit})" if unit else "readings", *(days.names[i] for i in kept)]
    return replace(days, names=names, rows=rows)


def tidied(table: Table) -> Table:
    """Dates without the midnight that workbooks add, ranges of time by their starts, and no
    dates that are not the readings' own."""
    names, changed = list(table.names), {}
    for index in range(len(names)):
        if table.named(index, r"revis|updated|modified|created|published"):
            changed[index] = [""] * len(table.rows)
        elif table.mostly(index, _CLOCK_RANGE.fullmatch):
            changed[index] = [_CLOCK_RANGE.sub(r"\1", cell) for cell in table.column(index)]
            names[index] += " start"
        elif table.mostly(index, re.compile(r":\d\d.*\s(to|-|–)\s+\d").search):
            changed[index] = [
                re.split(r"\s(?:to|-|–)\s", c)[0].strip() for c in table.column(index)
            ]
            names[index] += " start"
        elif table.mostly(index, parse_stamp):
            parts = [re.split(r"[T ]0?0:00(?::00)?$", cell) for cell in table.column(index)]
            if all(len(pieces) == 2 for pieces in parts):
                changed[index] = [pieces[0] for pieces in parts]
    if not changed:
        return table
    columns = [changed.get(index) or table.column(index) for index in range(len(names))]
    rows = [Row(line, cells) for line, *cells in zip(table.lines, *columns, strict=True)]
    return replace(table, names=names, rows=rows)


def clock_columns(table: Table) -> list[int]:
    """The columns of the intervals' times: of their starts, if the file has both."""
    if not (clock := time_columns(table)):
        raise InputError(f"{table.path}: it has no column of dates and times.")
    starts = [index for index in table.matching(BEGINS) if table.mostly(index, is_clock)]
    return [clock[0], starts[0]] if len(clock) == 2 and starts else clock


def is_clock(cell: str) -> bool:
    stamp = parse_stamp(cell)
    return stamp is not None and stamp.days is None
