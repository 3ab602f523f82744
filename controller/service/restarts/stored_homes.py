"""Keep what is learned of each home in the database, where it outlasts any gap between runs."""

import contextlib
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from sqlalchemy import Engine
from sqlalchemy.exc import SQLAlchemyError

from controller.config.site import Site
from controller.cycle.memory import Fits, Memory
from controller.cycle.status import Context, Status
from controller.errors import InputError
from controller.fleet.roster import Roster
from controller.inputs.thermostats.fits import read_fits
from db.models import load_models, store_models
from estimator.thermal import ThermalModels

_BALANCE = ("balance", "balance_covariance", "watched_h", "day_shape")
_FIRST_AFTER_S, _LONGEST_PAUSE_S = 3600.0, 6 * 3600.0
_LEAST_WATCHED_H = 0.9


def stored_fits(engine: Engine, site: str, roster: Roster) -> dict[int, dict[str, Any]]:
    """By row, for real devices only: a simulated house is another one with every seed."""
    stored = load_models(engine, site, simulated=False)
    real = ((row, name) for row, name in enumerate(roster.names) if not roster.simulated[row])
    records = {row: stored[name] for row, name in real if name in stored}
    for row, record in records.items():  # A value that was not a number is stored as null.
        record["hysteresis_c"] = record["hysteresis_c"] or float(roster.plates.hysteresis_c[row])
    return records


def fits_of(site: Site, roster: Roster, records: dict[int, dict[str, Any]]) -> Fits:
    """From `stored_fits`, or else from a device's `fit`. One that was learned in the other season's
    mode says nothing."""
    plates = roster.plates
    fits = Fits({}, {}, {}, plates.rated_kw.copy())
    for row, device in enumerate(site.config.devices):
        if device.fit:
            fits.models[row] = _seed_from(site.file(device.fit), plates.sign[row], device.name)
    for row, record in records.items():
        model = record["model"]
        fits.hysteresis_c[row] = float(record["hysteresis_c"])
        if not model["drive"] * plates.sign[row] > 0:
            continue
        fits.models[row] = ThermalModels.from_record(model)
        if all(name in model for name in _BALANCE):
            fits.balances[row] = {name: np.array(model[name]) for name in _BALANCE}
        # A rating that the user has changed since is better news than the fit.
        if model.get("rated_kw", plates.rated_kw[row]) == plates.rated_kw[row]:
            fits.power_kw[row] = record["power_kw"]
    return fits


def _seed_from(path: Path, sign: float, name: str) -> ThermalModels:
    model = read_fits(path).take(np.array([0]))
    if model.drive[0] * sign < 0:
        modes = ("heating", "cools") if sign > 0 else ("cooling", "heats")
        raise InputError(f"{path}: this fit is of {modes[0]}, but {name} {modes[1]}.")
    return model


def reporting_of(status: Status) -> dict[str, np.ndarray]:
    """What has been learned of how each thermostat reports."""
    devices = status.fleet.devices
    return {
        "display_c": 2 * devices.blur_c,
        "silence_s": devices.silence_s,
        "mute": status.fleet.prospects.mute,
    }


class StoredHomes:
    """Starts the cycle from what is stored. `watch` takes what it has learned now and then, and
    the job `store` writes that. A standby keeps what it learns to itself."""

    def __init__(self, context: Context, remember: Callable[[Status], Memory]) -> None:
        self._context, self._remember = context, remember
        self._due_s = _FIRST_AFTER_S
        self._taken: list[tuple[Status, dict[str, np.ndarray]]] = []
        records = stored_fits(context.engine, context.site.name, context.roster)
        context.mailbox.ask(fits_of(context.site, context.roster, records))

    def watch(self, status: Status) -> None:
        if status.time_s >= self._due_s and status.controls.leads:
            self._due_s = status.time_s + min(status.time_s, _LONGEST_PAUSE_S)
            self._taken = [(status, self._remember(status).devices)]

    def close(self) -> None:
        """The log's alarm tells of a database that fails."""
        if status := self._context.mailbox.status:
            self._due_s = -np.inf
            self.watch(status)
            with contextlib.suppress(SQLAlchemyError):
                self.store()

    def store(self) -> None:
        context, taken, self._taken = self._context, self._taken, []
        for status, remembered in taken:
            rows = np.flatnonzero(remembered["watched_h"] >= _LEAST_WATCHED_H).tolist()
            columns = reporting_of(status) | {name: remembered[name] for name in _BALANCE}
            if records := [self._record(status, row, columns) for row in rows]:
                store_models(context.engine, context.site.name, records)

    def _record(self, status: Status, row: int, columns: dict[str, np.ndarray]) -> dict[str, Any]:
        context, houses, latency_s = self._context, status.estimate.houses, status.sent.latency_s
        roster, programme = context.roster, status.fleet.setpoints.programmes.get(row)
        model = houses.models.record(row) | {
            name: column[row].tolist() for name, column in columns.items()
        }
        model["rated_kw"] = float(roster.plates.rated_kw[row])
        model["programme"] = programme.stored() if programme else []
        return {
            "device": context.homes.stored_name(context.homes.key(roster.names[row])),
            "simulated": bool(roster.simulated[row]),
            "fitted_ms": round(1000 * time.time()),
            "model": model,
            "rmse_c": None,
            "hysteresis_c": float(houses.hysteresis_c[row]),
            "power_kw": float(houses.power_kw[row]),
            "latency_s": None if np.isnan(latency_s[row]) else float(latency_s[row]),
        }
