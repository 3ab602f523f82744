"""Interval meters as utilities export them, as mean kW on a regular grid."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from controller.errors import InputError
from controller.inputs.meters.channels import chosen
from controller.inputs.meters.green_button import green_button_table, is_xml
from controller.inputs.meters.intervals import powers_of
from controller.inputs.meters.layouts import clock_columns, interval_table, tidied
from controller.inputs.meters.units import unit_named
from controller.inputs.series import Series
from controller.inputs.tables.table import read_rows
from controller.inputs.times.stamps import parse_stamp
from controller.inputs.times.timeline import ReadOptions


@dataclass(frozen=True)
class Meter:
    """Each value is the mean kW of the interval that starts at its time, or NaN in a gap.

    `notes` say how the file was read. `offsets_s` are the UTC offsets written in its times.
    """

    power: Series
    control: Series | None
    notes: list[str]
    offsets_s: frozenset[int]


def read_meter(path: Path, options: ReadOptions, control_column: str | None = None) -> Meter:
    """`options.column` and `control_column` each name columns or meters. Raises InputError."""
    notes: list[str] = []
    options = replace(options, unit=unit_named(options.unit))
    if is_xml(path):
        table = green_button_table(path, notes)
    else:
        table = tidied(interval_table(path, read_rows(path), options, notes))
    clock = clock_columns(table)
    group = (
        chosen(table, clock, control_column, [], notes, "control-column") if control_column else []
    )
    settled = chosen(table, clock, options.column, group, notes, "column")
    power = _total(powers_of(settled, clock, options, notes), path)
    control = _total(powers_of(group, clock, options, notes), path) if group else None
    if len(settled) > 1:
        notes.append(f"The load is the sum of {len(settled)} meters, and unknown where one is.")
    if missing := int(np.isnan(power.values).sum()):
        notes.append(
            f"{missing} of {power.values.size} intervals have no reading, and stay unknown."
        )
    stamps = map(parse_stamp, set(table.column(clock[-1])))
    offsets_s = frozenset(
        stamp.offset_s for stamp in stamps if stamp and stamp.offset_s is not None
    )
    return Meter(power, control, list(dict.fromkeys(notes)), offsets_s)


def _total(loads: list[Series], path: Path) -> Series:
    first = loads[0]
    total_kw = first.values.copy()
    for load in loads[1:]:
        if load.step_s != first.step_s or (load.times_s[0] - first.times_s[0]) % first.step_s:
            raise InputError(f"{path}: its meters have different intervals, and cannot be added.")
        total_kw += load.held(first.times_s)
    if np.isnan(total_kw).all():
        raise InputError(f"{path}: there is no interval in which all its meters have a reading.")
    return replace(first, values=total_kw)
