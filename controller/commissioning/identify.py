"""`identify`: fit a house to a thermostat's export, or to the service's own log."""

import json
from datetime import UTC, tzinfo
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field
from sqlalchemy import Engine

from controller.config.arguments import File, Time, checked, writable, zone_named
from controller.config.keys.values import Name
from controller.errors import InputError
from controller.inputs.tables.table import read_table
from controller.inputs.thermostats.history import history_log, outdoor_sensor, thermostats
from controller.inputs.thermostats.logs import thermostat_log_from
from controller.inputs.times.timeline import ReadOptions
from controller.reporting.pages.plots import BLUE, GREY, ORANGE, legend, new_axes, png, time_axis
from controller.reporting.runs import DATABASE_SUFFIXES, logged_run
from db import schema
from db.log import queries
from db.log.runs import Run
from device_drivers.endpoint import Unit, from_celsius
from device_drivers.schema import nearest
from estimator.identification import Fit, RoomLog, UnfittableError, fit_house
from estimator.thermal import MODEL_FORMAT

_STEP_S = 60.0
_PLOTTED_S = 4 * 86400


def _logged_room(engine: Engine, run: Run, device: str | None) -> RoomLog:
    """One device's history in a run, by the minute."""
    names = [row["name"] for row in queries.run_devices(engine, run.id)]
    if device is None and len(names) == 1:
        device = names[0]
    if device not in names:
        raise InputError(
            f"choose a device of run {run.id} with --device. {nearest(device or '', names)}"
        )
    row, table = names.index(device), schema.device_states
    states = queries.numbers(
        engine, table, run.id, ["temperature_c", "running"], table.c.device == row
    )
    weather = queries.numbers(engine, schema.cycles, run.id, ["outdoor_c"])
    times_s = states["time_ms"] / 1000
    if times_s.size < 3:
        raise InputError(f"run {run.id} has too few states of {device!r} to fit.")
    grid_s = np.arange(times_s[0], times_s[-1], _STEP_S)
    spans_s = np.diff(times_s)

    def share(values: np.ndarray) -> np.ndarray:
        total_s = np.concatenate([[0.0], np.cumsum(values[:-1] * spans_s)])
        return np.asarray(
            np.asarray(
                np.interp(grid_s + _STEP_S, times_s, total_s) - np.interp(grid_s, times_s, total_s)
            )
            / _STEP_S
        )

    unknown = share(np.isnan(states["running"])) > 0
    run_share = np.where(unknown, np.nan, share(np.nan_to_num(states["running"])))
    configured = run.config.get("devices", [])
    load = (
        configured[row].get("load") if row < len(configured) else run.config["simulation"]["load"]
    )
    return RoomLog(
        float(grid_s[0]),
        _STEP_S,
        np.interp(grid_s, times_s, states["temperature_c"]),
        np.interp(grid_s, weather["time_ms"] / 1000, weather["outdoor_c"]),
        run_share[:, None],
        np.array([-1.0 if load == "heating" else 1.0]),
    )


@checked
def identify(
    file: File,
    *,
    holdout: Annotated[float, Field(ge=0, le=0.9)] = 0.25,
    plot: File | None = None,
    output: File | None = None,
    device: str | None = None,
    run: Annotated[int, Field(ge=1)] | None = None,
    heating: bool = False,
    column: Name | None = None,
    outdoor: Name | None = None,
    timezone: str | None = None,
    day_first: bool | None = None,
    unit: Literal["C", "F"] | None = None,
    step: Time | None = None,
) -> dict[str, Any]:
    """Fit a thermal model to a thermostat's export or to a site's log, and test it an hour ahead.

    The arguments are the options of `thermofleet identify`, and the result is its JSON.
    """
    source, plot, output, zone = Path(file), writable(plot), writable(output), zone_named(timezone)
    if source.suffix in (".toml", *DATABASE_SUFFIXES):
        with logged_run(source, run) as (engine, chosen):
            log = _logged_room(engine, chosen, device)
        unit = chosen.config["site"].get("unit")
        zone = zone or zone_named(chosen.config["site"]["timezone"])
    else:
        # A fit needs only the hour of the day, so times without a zone are taken as they are.
        how = ReadOptions(column, float(step) if step else None, zone, day_first, UTC, unit=unit)
        if thermostats(table := read_table(source)):
            log = history_log(table, how, outdoor_sensor(table, outdoor)).regular()
        else:
            log = thermostat_log_from(table, how, heating, outdoor).regular()
    try:
        fit = fit_house(log, holdout)
    except UnfittableError as error:
        raise InputError(f"{source}: the data cannot support a fit: {error}.") from None
    model = fit.model.record(0)
    result = {
        "rmse_1h_c": round(fit.rmse_c, 4),
        "persistence_rmse_1h_c": round(fit.persistence_rmse_c, 4),
        "tested_on": f"the last {holdout:.0%}" if holdout else "the fitted data",
        "warning": None
        if fit.rmse_c < fit.persistence_rmse_c
        else "the model predicts no better than assuming no change; do not rely on it",
        "model": model,
    }
    if output:
        output.write_text(json.dumps({"format": MODEL_FORMAT, "models": [model]}, indent=2) + "\n")
    if plot:
        plot.write_bytes(_plot(log, fit, zone or UTC, unit or "C"))
    return result | {"plot": plot and str(plot.resolve())}


def _plot(log: RoomLog, fit: Fit, zone: tzinfo, unit: Unit) -> bytes:
    """The last days, which are held out if any are."""
    shown = slice(max(fit.tested_from, log.room_c.size - round(_PLOTTED_S / log.step_s)), None)
    days = (log.start_s + log.step_s * np.arange(log.room_c.size))[shown] / 86400
    figure, (rooms, runs) = new_axes(5.0, rows=2)
    measured, predicted = (
        [from_celsius(value_c, unit) for value_c in series_c[shown].tolist()]
        for series_c in (log.room_c, fit.predicted_c)
    )
    rooms.plot(days, measured, color=ORANGE, linewidth=2, label="Measured")
    rooms.plot(days, predicted, color=BLUE, linewidth=1, label="Predicted an hour earlier")
    rooms.set_ylabel(f"Room, °{unit}")
    legend(rooms)
    runs.fill_between(
        days, log.run[shown].max(axis=1), step="post", color=GREY, alpha=0.5, linewidth=0
    )
    runs.set_ylabel("Share of time running")
    time_axis(runs, zone)
    return png(figure)
