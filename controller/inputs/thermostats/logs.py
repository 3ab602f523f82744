"""Thermostat logs: ecobee and Nest exports, and plain tables. Columns are found by name."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from controller.errors import InputError
from controller.inputs.history import is_history
from controller.inputs.series import Series, first_known, note_repeats
from controller.inputs.tables.cells import parse_numbers
from controller.inputs.tables.table import Table
from controller.inputs.temperatures import (
    INDOOR_NAMES,
    OUTDOOR_NAMES,
    celsius_column,
    named_unit,
    outdoor_unit,
)
from controller.inputs.times.timeline import ReadOptions, read_timeline, time_columns
from device_drivers.types import Floats

if TYPE_CHECKING:
    from estimator.identification import RoomLog

_COOLING = (
    r"^cool stage \d \(sec",
    r"^(comp ?cool ?\d|cooling ?equipment ?stage ?\d run ?time)$",
    r"^cooling time$",
    r"^cool(ing)?\b(?!.*(temp|target|set|capable|mode))",
)
_HEATING = (
    r"^(heat stage|aux heat) \d \(sec",
    r"^((comp|aux) ?heat ?\d|(heating ?equipment|heat ?pumps) ?stage ?\d run ?time)$",
    r"^heating time$",
    r"^heat(ing)?\b(?!.*(temp|target|set|capable|mode))",
)
_EITHER = (
    r"^stg$",
    r"^(running|run ?time|on|duty|compressor|state)\b",
    r"^(ac |hvac |od )?power\b",
)
_WORDS = {
    "true": "1",
    "on": "1",
    "cool": "1",
    "cooling": "1",
    "heat": "1",
    "heating": "1",
    "yes": "1",
}
_WORDS |= {"false": "0", "off": "0", "idle": "0", "no": "0"}
MOST_STEPS = 2_000_000


@dataclass(frozen=True)
class ThermostatLog:
    """As read: sorted by time, perhaps with gaps. `run` has one column for each stage, as the
    share of the interval that begins at that row; `heats` says which stages heat."""

    times_s: Floats
    dated: bool
    room_c: Floats
    outdoor_c: Floats
    run: Floats
    heats: list[bool]

    def regular(self) -> "RoomLog":
        """On an even grid of at least a minute, with NaN in the gaps."""
        from estimator.identification import RoomLog  # Slow to import, and only a fit needs it.

        step_s = max(Series(self.times_s, self.room_c).step_s, 60.0)
        slots = np.round((self.times_s - self.times_s[0]) / step_s).astype(int)
        if slots[-1] > MOST_STEPS:
            raise InputError("the log spans too long a time for its step; check its dates.")

        def gridded(values: Floats) -> Floats:
            known = ~np.isnan(values)
            counts = np.bincount(slots[known], minlength=slots[-1] + 1)
            sums = np.bincount(slots[known], values[known], minlength=slots[-1] + 1)
            return np.asarray(sums / np.where(counts > 0, counts, np.nan))

        run = np.column_stack([gridded(stage) for stage in self.run.T])
        signs = np.where(self.heats, -1.0, 1.0)
        room_c, outdoor_c = gridded(self.room_c), gridded(self.outdoor_c)
        return RoomLog(float(self.times_s[0]), step_s, room_c, outdoor_c, run, signs)


def is_thermostat_log(table: Table) -> bool:
    return bool(table.first(*INDOOR_NAMES) and table.first(*_COOLING, *_HEATING, *_EITHER))


def thermostat_log_from(
    table: Table, options: ReadOptions, heating: bool = False, outdoor_column: str | None = None
) -> ThermostatLog:
    """`heating` says what a run column means that does not say it itself."""
    if is_history(table):
        raise InputError(
            f"{table.path}: this history has no thermostat with a current_temperature. "
            "Download it again, with a climate entity and an outdoor sensor."
        )
    indoor = [table.find(options.column)] if options.column else table.first(*INDOOR_NAMES)
    outdoor = [table.find(outdoor_column)] if outdoor_column else table.first(*OUTDOOR_NAMES)
    cooling, warming = table.first(*_COOLING), table.first(*_HEATING)
    either = [] if cooling or warming else table.first(*_EITHER)[:1]
    for found, what, example in (
        (indoor, "room temperature", "room_c"),
        (outdoor, "outdoor temperature", "outdoor_c"),
        (cooling + warming + either, "run time", "running"),
    ):
        if not found:
            raise InputError(f"{table.path}: no column holds the {what}. Name one {example!r}.")
    timeline = read_timeline(table, time_columns(table), options)
    times_s = np.unique(timeline.times_s)
    if times_s.size < 3:
        raise InputError(f"{table.path}: it has fewer than three different times.")
    step_s = Series(times_s, times_s).step_s
    room_c = celsius_column(table, indoor[0], options.unit)
    unit = options.unit or named_unit(table, outdoor[0]) or outdoor_unit(table, indoor[0])
    outdoor_c = celsius_column(table, outdoor[0], unit)
    note_repeats(table, timeline.times_s, room_c, outdoor_c)
    stages = [_share(table, index, step_s) for index in cooling + warming + either]
    room_c, outdoor_c, *stages = (
        first_known(timeline.times_s, values)[1] for values in (room_c, outdoor_c, *stages)
    )
    heats = [False] * len(cooling) + [True] * len(warming) + [heating] * len(either)
    return ThermostatLog(times_s, timeline.dated, room_c, outdoor_c, np.column_stack(stages), heats)


def _share(table: Table, index: int, step_s: float) -> Floats:
    cells = [_WORDS.get(cell.lower(), cell) for cell in table.column(index)]
    values = parse_numbers(cells, table.lines, table.where(index))
    values[values < 0] = np.nan
    largest = float(np.nanmax(values, initial=0.0))
    if table.named(index, r"power|^stg$"):
        running = float(np.nanpercentile(values, 99)) if largest else 1.0
        return values / max(running, 1e-9)
    if table.named(index, r"\bmin"):
        return 60 * values / step_s
    if table.named(index, "%|percent"):
        return values / 100
    return values / step_s if largest > 1 or table.named(index, r"\bsec|time$") else values
