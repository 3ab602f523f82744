"""Which rooms left their comfort band, and what control had to do with it.

A room also leaves its band when its occupant or a programme picks a new set-point, when a window
is open, or when its unit is too small. The quarter-hourly tallies say where to look, and the
devices' states say what came first.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from sqlalchemy import Engine

from controller.reporting.harm.states import LEAST_SHIFT_C, split_by_device, states_with_shifts
from db.log.queries import Columns, numbers, run_devices
from db.log.tallies import Span
from db.schema import device_tallies
from device_drivers.types import Floats

SLIGHT_C = 0.5
"""A thermostat that shows whole degrees may be this far off by rounding alone."""
_QUARTER_MS = 900_000
_DAY_MS = 96 * _QUARTER_MS
_SAME_C = 1e-6


class Cause(IntEnum):
    """From the least to the most that control had to do with it."""

    NOT_CONTROL = 0
    PERHAPS_CONTROL = 1
    CONTROL = 2


@dataclass(frozen=True, order=True)
class Excursion:
    """The room went `beyond_c` past the edge of its band. The worse of two is the greater."""

    cause: Cause
    beyond_c: float


def excursions(engine: Engine, run_id: int, span_ms: Span) -> Iterator[tuple[str, Excursion]]:
    """With the home's name. A home may come several times."""
    devices = {device["device"]: device for device in run_devices(engine, run_id)}
    for start_ms in range(span_ms[0], span_ms[1], _DAY_MS):
        day_ms = start_ms, min(start_ms + _DAY_MS, span_ms[1])
        suspects: dict[int, tuple[Floats, float]] = {}
        for row, tallies in _tallies(engine, run_id, day_ms).items():
            outside = (tallies["outside_s"] > 0) & (tallies["time_ms"] >= start_ms)
            furthest_c = np.fmax(tallies["warmest_c"], -tallies["coolest_c"])
            beyond_c = furthest_c - devices[row]["comfort_band_c"]
            suspect = outside & _is_near_a_shift(tallies)
            if suspect.any():
                suspects[row] = tallies["time_ms"][suspect], float(beyond_c[suspect].max())
            if (clear := outside & ~suspect).any():
                worst = Excursion(Cause.NOT_CONTROL, float(beyond_c[clear].max()))
                yield devices[row]["name"], worst
        if not suspects:
            continue
        times_ms = np.concatenate([quarters_ms for quarters_ms, _ in suspects.values()])
        around_ms = int(times_ms.min()) - 2 * _QUARTER_MS, int(times_ms.max()) + _QUARTER_MS
        states = states_with_shifts(engine, run_id, around_ms, suspects.keys())
        for row, (quarters_ms, most_c) in suspects.items():
            found = Excursion(Cause.PERHAPS_CONTROL, most_c)
            if row in states:
                spells = spells_outside(states[row], devices[row]["comfort_band_c"], quarters_ms)
                found = max(spells, default=found)
            yield devices[row]["name"], found


def _tallies(engine: Engine, run_id: int, span_ms: Span) -> dict[int, Columns]:
    """Those with a shift or a room out of band, from a quarter hour before the span."""
    c = device_tallies.c
    names = ("device", "shifted_s", "outside_s", "coolest_c", "warmest_c")
    within = c.time_ms.between(span_ms[0] - _QUARTER_MS, span_ms[1] - 1)
    telling = (c.shifted_s > 0) | (c.outside_s > 0)
    return split_by_device(numbers(engine, device_tallies, run_id, names, within, telling))


def _is_near_a_shift(tallies: Columns) -> np.ndarray:
    """Whether the device was shifted in each tally, or in the quarter hour before it."""
    quarters = tallies["time_ms"] // _QUARTER_MS
    last_shifted = np.maximum.accumulate(np.where(tallies["shifted_s"] > 0, quarters, -np.inf))
    return np.asarray(quarters - last_shifted <= 1)


def spells_outside(states: Columns, band_c: float, quarters_ms: Floats) -> Iterator[Excursion]:
    """One for each spell out of band that meets a quarter hour which begins at `quarters_ms`.

    With a band of 1 °C around 24 °C: a room that drifts to 26 °C under our 26 °C is control's
    doing. One that is at 24 °C when its occupant dials 21 °C is not. One that reaches 26 °C under
    our 24.5 °C perhaps is, and so is one on a plug, whose shifts show in no set-point.
    """
    known = ~np.isnan(states["temperature_c"] + states["occupant_c"])
    time_ms, room_c, occupant_c, shift_c = (
        states[name][known] for name in ("time_ms", "temperature_c", "occupant_c", "shift_c")
    )
    offset_c = room_c - occupant_c
    side = np.sign(offset_c) * (np.abs(offset_c) > band_c + _SAME_C)
    redialled = np.abs(np.diff(occupant_c, prepend=occupant_c[:1])) > LEAST_SHIFT_C
    firsts = np.flatnonzero((np.diff(side, prepend=np.nan) != 0) | redialled)
    shifts_show = bool(shift_c.any())
    for first, end in zip(firsts, [*firsts[1:], side.size], strict=False):
        meets = (quarters_ms <= time_ms[end - 1]) & (time_ms[first] < quarters_ms + _QUARTER_MS)
        if not side[first] or not meets.any():
            continue
        spell, drifted = slice(first, end), not redialled[first]
        lead_up = slice(np.searchsorted(time_ms, time_ms[first] - _QUARTER_MS), first)
        outward = side[first] * shift_c > 0
        beyond_c = np.abs(offset_c[spell]) - band_c
        held_out = outward[spell] & (side[first] * (shift_c - offset_c)[spell] >= -_SAME_C)
        if first and drifted and (beyond_c[held_out] > SLIGHT_C).any():
            cause = Cause.CONTROL
        elif outward[spell].any() or (drifted and (outward[lead_up].any() or not shifts_show)):
            cause = Cause.PERHAPS_CONTROL
        else:
            cause = Cause.NOT_CONTROL
        yield Excursion(cause, float(beyond_c.max()))


def furthest_shifted_c(engine: Engine, run_id: int, span_ms: Span) -> float | None:
    """How far any room got from its occupant's set-point, on the side to which it was shifted."""
    distances_c = []
    for states in states_with_shifts(engine, run_id, span_ms).values():
        offset_c, shift_c = states["temperature_c"] - states["occupant_c"], states["shift_c"]
        followed = (shift_c != 0) & (offset_c * shift_c >= 0)
        distances_c += np.abs(offset_c[followed]).tolist()
    return max(distances_c, default=None)
