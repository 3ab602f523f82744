"""A list of events: a row for each, with its start, and its end or duration."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from pathlib import Path

from controller.errors import InputError
from controller.inputs.tables.cells import MISSING, is_number, parse_numbers
from controller.inputs.tables.table import Row, Table, read_rows
from controller.inputs.times.stamps import DAY_S, Stamp, parse_stamp, timestamp_in
from controller.inputs.times.timeline import ReadOptions
from db.events import Event
from device_drivers.schema import parse_duration

_START = r"\b(dt)?start|\bbegin|^from\b"
_END = r"\b(dt)?end(s|ed|ing|time|date|datetime)?\b|\bstop|\bfinish|^(to|until)\b"
_DAY = r"^((event|delivery|settlement|operating|trade|trading) )?(date|day)\b"
_UTC = r"\b(utc|gmt)\b"
_DURATION = r"duration|length|^(hours|minutes)$"
_ID = (r"^(event ?)?id$", r"^(event|(event )?(name|number|no\.?))$")
_SHED = (r"shed|asked|request|nominat|commit|target", r"reduction|curtail|\b[km]w\b")
_DURATION_UNITS = ((r"h|hrs?|hours?", 3600), (r"m|mins?|minutes?", 60), (r"s|secs?|seconds?", 1))
_LONGEST_S = 7 * DAY_S
_TITLE_ROWS = 30


@dataclass(frozen=True)
class _Written:
    """One time as the list has it."""

    stamp: Stamp
    text: str
    where: str
    zone: tzinfo | None


def read_events(path: Path, options: ReadOptions) -> list[Event]:
    """In order of time. `shed_kw` is NaN where the list gives none. Raises InputError."""
    table = _table(path, read_rows(path, names_matter=True))
    zone = options.zone or options.usual_zone
    starts, ends = _times(table, _START, zone), _times(table, _END, zone)
    order = _date_order(table, [time for time in (*starts, *ends) if time], options.day_first)
    events = []
    for line, name, start, end, duration_s, shed_kw, cancelled in zip(
        table.lines,
        _ids(table),
        starts,
        ends,
        _durations_s(table),
        _sheds_kw(table),
        _cancelled(table),
        strict=True,
    ):
        span_s = _span_s(f"{path}, line {line}", start, end, duration_s, order)
        start_ms, end_ms = (round(1000 * time_s) for time_s in span_s)
        events.append(
            Event(name, "file", start_ms, end_ms, shed_kw, start_ms if cancelled else None)
        )
    return _joined(path, events, table.lines)


def _joined(path: Path, events: list[Event], lines: Sequence[int]) -> list[Event]:
    """Rows with one id that follow on from each other are one event, as half hours often are."""
    joined: dict[str, tuple[Event, int]] = {}
    for event, line in sorted(zip(events, lines, strict=True), key=lambda pair: pair[0].start_ms):
        before, first_line = joined.setdefault(event.id, (event, line))
        if before is event:
            continue
        is_alike = (before.cancelled_ms is None) == (event.cancelled_ms is None)
        if before.end_ms != event.start_ms or not is_alike:
            raise InputError(
                f"{path}, lines {min(first_line, line)} and {max(first_line, line)}: both events "
                f"are named {event.id[:40]!r}. Give each an id of its own."
            )
        share = (event.end_ms - event.start_ms) / (event.end_ms - before.start_ms)
        shed_kw = before.shed_kw + share * (event.shed_kw - before.shed_kw)
        joined[event.id] = replace(before, end_ms=event.end_ms, shed_kw=shed_kw), first_line
    return [event for event, _ in joined.values()]


def _table(path: Path, rows: Sequence[Row]) -> Table:
    for at, row in enumerate(rows[:_TITLE_ROWS]):
        names = [re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", cell) for cell in row.cells]
        body = [below for below in rows[at + 1 :] if below.cells != row.cells]
        table = Table(path, list(rows[:at]), names, body)
        starts = table.matching(_START)
        if not starts or not set(table.matching(f"{_END}|{_DURATION}")) - set(starts):
            continue
        if not body:
            raise InputError(f"{path}: it has no events under its header.")
        for body_row in body:
            if len(body_row.cells) > len(names):
                raise InputError(
                    f"{path}, line {body_row.line}: it has more cells than the header. "
                    "Put quotes around a cell that holds a comma."
                )
        return table
    raise InputError(
        f"{path}: no header names a start, and an end or a duration. "
        "Begin the list with a row such as id,start,end,shed_kw."
    )


def _cells(table: Table, index: int) -> list[str]:
    return ["" if cell.lower() in MISSING else cell for cell in table.column(index)]


def _times(table: Table, pattern: str, zone: tzinfo | None) -> list[_Written | None]:
    """From one column, or from a column of dates and one of times."""
    columns = table.matching(pattern)
    if pattern == _START and not any(table.mostly(index, _has_date) for index in columns):
        columns = [i for i in table.matching(_DAY) if table.mostly(i, _has_date)][:1] + columns
    dated = [index for index in columns if table.mostly(index, _has_date)]
    clocks = [index for index in columns if index not in dated]
    # A date that stands apart is the local one, so a local time goes with it.
    clocks.sort(key=lambda index: table.named(index, _UTC))
    if not (columns := dated[:1] + clocks[:1]):
        return [None] * len(table.rows)
    if any(table.named(index, _UTC) for index in columns):
        zone = UTC
    times: list[_Written | None] = []
    for line, *cells in zip(table.lines, *(_cells(table, i) for i in columns), strict=True):
        days = [re.sub(r"[T ]0?0:00(:00)?$", "", cell) for cell in cells[:-1]]
        text = " ".join([*days, _with_minutes(cells[-1])]).strip()
        where, stamp = f"{table.path}, line {line}", parse_stamp(text)
        if text and (stamp is None or ":" not in text or stamp.seconds > DAY_S):
            raise InputError(
                f"{where}: {text[:40]!r} is not a date with a time. Write it like 2026-07-15 14:00."
            )
        times.append(_Written(stamp, text, where, zone) if stamp else None)
    return times


def _has_date(cell: str) -> bool:
    stamp = parse_stamp(_with_minutes(cell))
    return bool(stamp and stamp.days)


def _with_minutes(cell: str) -> str:
    """4 PM is 4:00 PM."""
    return re.sub(r"(?i)(^| )(\d{1,2}) ?([ap]\.?m\.?)$", r"\1\2:00 \3", cell)


def _date_order(table: Table, times: Sequence[_Written], day_first: bool | None) -> int:
    """0 for month first, 1 for day first. Events are too few for their spacing to tell."""
    dated = [(time, time.stamp.days) for time in times if time.stamp.days]
    orders = [order for order in (0, 1) if all(days[order] is not None for _, days in dated)]
    if not orders:
        raise InputError(f"{table.path}: some dates have the day first and others the month.")
    doubtful = [time for time, days in dated if days[0] != days[1]]
    if len(orders) == 1 or not doubtful:
        return orders[0]
    if day_first is None:
        raise InputError(
            f"{doubtful[0].where}: {doubtful[0].text!r} could have the day or the month first. "
            "Set day_first = true or false (--day-first, --month-first)."
        )
    return int(day_first)


def _span_s(
    where: str, start: _Written | None, end: _Written | None, duration_s: float, order: int
) -> tuple[float, float]:
    """An end without a date is the next time that the clock shows it."""
    if start is None or start.stamp.days is None:
        raise InputError(f"{where}: the start needs a date and a time, like 2026-07-15 14:00.")
    day = start.stamp.days[order] or 0
    start_s = _epoch_s(start, day)
    if end is None:
        end_s = start_s + duration_s
    elif end.stamp.days:
        end_s = _epoch_s(end, end.stamp.days[order] or 0)
    else:
        is_past_midnight = end.stamp.seconds < start.stamp.seconds
        end_s = _epoch_s(end, day + 1 if is_past_midnight else day)
    if math.isnan(end_s):
        raise InputError(f"{where}: the event has neither an end nor a duration.")
    if end_s <= start_s:
        raise InputError(f"{where}: the event does not end after its start.")
    if end_s - start_s > _LONGEST_S:
        raise InputError(
            f"{where}: the event lasts over {_LONGEST_S // DAY_S} days. Check its end."
        )
    if abs(end_s - start_s - duration_s) > 60:
        raise InputError(f"{where}: the end and the duration disagree. Correct one, or remove it.")
    return start_s, end_s


def _epoch_s(time: _Written, day: int) -> float:
    offset_s = time.stamp.offset_s
    if not 0 < day < 100_000 or abs(offset_s or 0) >= DAY_S:
        raise InputError(f"{time.where}: {time.text!r} is out of range. Check its year and offset.")
    zone = time.zone if offset_s is None else timezone(timedelta(seconds=offset_s))
    if zone is None:
        raise InputError(f"{time.where}: its times name no zone. Set timezone (--timezone).")
    try:
        return timestamp_in(datetime(1970, 1, 1) + timedelta(day, time.stamp.seconds), zone)
    except InputError as error:
        raise InputError(f"{time.where}: {error}") from None


def _durations_s(table: Table) -> list[float]:
    for index in table.matching(_DURATION)[:1]:
        unit_s = next((s for unit, s in _DURATION_UNITS if table.named(index, rf"\b({unit})\b")), 0)
        return [
            _duration_s(cell, unit_s, f"{table.where(index)}, line {line}")
            for cell, line in zip(_cells(table, index), table.lines, strict=True)
        ]
    return [math.nan] * len(table.rows)


def _duration_s(cell: str, unit_s: int, where: str) -> float:
    if not cell:
        return math.nan
    if is_number(cell) and unit_s:
        return unit_s * float(parse_numbers([cell], [0], where, small=True)[0])
    if is_number(cell):
        raise InputError(
            f"{where}: {cell!r} has no unit. Write it like 2h or 90m, "
            "or name the column duration_h, duration_min or duration_s."
        )
    if (stamp := parse_stamp(cell)) and stamp.days is None:
        return stamp.seconds
    text = re.sub(r"^pt| ", "", cell.lower().replace(",", "."))
    for words, _ in _DURATION_UNITS:
        text = re.sub(rf"(?<=\d)({words})(?![a-z])", words[0], text)
    try:
        return parse_duration(text)
    except ValueError:
        raise InputError(
            f"{where}: {cell[:40]!r} is not a duration. Write it like 2h, 90m or 1:30."
        ) from None


def _ids(table: Table) -> list[str]:
    found = table.first(*_ID)
    cells = table.column(found[0]) if found else [""] * len(table.rows)
    return [cell or f"event-{number}" for number, cell in enumerate(cells, 1)]


def _sheds_kw(table: Table) -> list[float]:
    others = table.matching(rf"{_START}|{_END}|{_DURATION}|wh\b|%|percent|\b(by|at|date|time)\b")
    others += table.matching("(service|system) requirement")  # The whole grid's, not the site's.
    for pattern in _SHED:
        for index in (column for column in table.matching(pattern) if column not in others):
            cells = [re.sub(r"(?i) ?kw$", "", cell) for cell in table.column(index)]
            values = parse_numbers(cells, table.lines, table.where(index)).tolist()
            for value, line in zip(values, table.lines, strict=True):
                if value < 0:
                    raise InputError(
                        f"{table.where(index)}, line {line}: write a reduction without a minus."
                    )
            scale = 1e3 if table.named(index, r"\bmw\b") else 1.0
            return [value * (1e-3 if table.named(index, r"\bw\b") else scale) for value in values]
    return [math.nan] * len(table.rows)


def _cancelled(table: Table) -> list[bool]:
    for index in table.matching(r"^cancell?ed$"):
        return [cell.lower() in ("yes", "y", "true", "1", "x") for cell in table.column(index)]
    for index in table.matching(r"^(event )?status$"):
        return [cell.lower().startswith("cancel") for cell in table.column(index)]
    return [False] * len(table.rows)
