"""A thermostat's log from Home Assistant's history, put on a grid of minutes."""

import logging
import re

import numpy as np

from controller.errors import InputError
from controller.inputs.history import choose, entities, is_history
from controller.inputs.tables.cells import MISSING, is_number
from controller.inputs.tables.table import Table
from controller.inputs.temperatures import celsius_column, outdoor_unit
from controller.inputs.thermostats.logs import MOST_STEPS, ThermostatLog
from controller.inputs.times.timeline import ReadOptions, read_timeline
from device_drivers.types import Floats

_log = logging.getLogger(__name__)

_STEP_S = 60.0
_ROOM, _ACTION = "^current temperature$", "^hvac action$"


def thermostats(table: Table) -> list[str]:
    """The thermostats of a history; none for any other table."""
    found = entities(table) if is_history(table) and table.matching(_ROOM) else {}
    return [name for name in found if name.startswith("climate.")]


def outdoor_sensor(table: Table, wanted: str | None) -> str:
    """The entity that is wanted, or else the only one that it could be."""
    state = table.find("state")
    sensors = [name for name, entity in entities(table).items() if entity.mostly(state, is_number)]
    if not sensors:
        raise InputError(
            f"{table.path}: it has no outdoor temperature. Download the history again, "
            "with an outdoor sensor beside the thermostat."
        )
    likely = [name for name in sensors if re.search("out(door|side)(?!.*humid)", name)]
    name = choose(table, sensors if wanted else likely or sensors, wanted, "sensors", "outdoor")
    if not (wanted or likely):
        _log.warning("%s: its only sensor, %s, is taken to be outdoors.", table.path, name)
    return name


def history_log(table: Table, options: ReadOptions, outdoor: str | None = None) -> ThermostatLog:
    """Each value holds until the next. `outdoor` is an entity; without it that is unknown."""
    by_entity = entities(table)
    name = choose(
        table, thermostats(table), options.column or options.node, "thermostats", "column"
    )
    inside, room, state = by_entity[name], table.matching(_ROOM)[0], table.find("state")
    actions = [cell.lower() for i in table.matching(_ACTION)[:1] for cell in inside.column(i)]
    if not any(actions):
        raise InputError(
            f"{table.path}: {name} has no hvac_action, so the history does not say when it ran. "
            "Use the thermostat's own export."
        )
    changes_s = _times(inside, options)
    last_s = max(changes_s.max(), _times(by_entity[outdoor], options).max() if outdoor else 0.0)
    if not 2 <= (last_s - changes_s.min()) / _STEP_S <= MOST_STEPS:
        raise InputError(f"{table.path}: {name} spans too short or long a time; check its dates.")
    grid_s = np.arange(changes_s.min(), last_s, _STEP_S)
    modes = np.char.lower(inside.column(state))
    away = np.isin(modes, list(MISSING))
    unsaid = away | (np.isin(actions, list(MISSING)) & (modes != "off"))
    run = [
        _shares(changes_s, np.where(unsaid, np.nan, np.array(actions) == action), grid_s)
        for action in ("cooling", "heating")
    ]
    room_c = np.where(away, np.nan, celsius_column(inside, room, options.unit))
    outdoor_c = np.full(grid_s.size, np.nan)
    if outdoor:
        outside = celsius_column(
            by_entity[outdoor], state, options.unit or outdoor_unit(inside, room)
        )
        outdoor_c = _held(_times(by_entity[outdoor], options), outside, grid_s)
    room_c = _held(changes_s, room_c, grid_s)
    return ThermostatLog(grid_s, True, room_c, outdoor_c, np.column_stack(run), [False, True])


def _times(table: Table, options: ReadOptions) -> Floats:
    return read_timeline(table, table.matching("^last changed$")[:1], options).times_s


def _held(changes_s: Floats, values: Floats, times_s: Floats) -> Floats:
    order = np.argsort(changes_s, kind="stable")
    at = np.searchsorted(changes_s[order], times_s, side="right") - 1
    return np.where(at >= 0, values[order][at], np.nan)


def _shares(changes_s: Floats, running: Floats, grid_s: Floats) -> Floats:
    """The mean over each step; NaN if any part of it is unknown."""
    edges_s = np.union1d(changes_s[changes_s < grid_s[-1] + _STEP_S], grid_s)
    seconds = _held(changes_s, running, edges_s) * np.diff(edges_s, append=grid_s[-1] + _STEP_S)
    return np.add.reduceat(seconds, np.searchsorted(edges_s, grid_s)) / _STEP_S
