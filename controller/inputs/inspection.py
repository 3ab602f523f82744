"""`inspect`: recognise what a file is, read it as the service would, and describe the result."""

from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from controller.inputs.forecasts import is_forecast, read_forecast
from controller.inputs.history import is_history, one_entity
from controller.inputs.meters import read_meter
from controller.inputs.meters.green_button import is_xml
from controller.inputs.price_units import parse_unit
from controller.inputs.prices import is_prices, prices_from
from controller.inputs.series import REGULATION_BOUND, Series, series_from
from controller.inputs.tables.table import Table, read_rows, table_from
from controller.inputs.temperatures import OUTDOOR_NAMES
from controller.inputs.thermostats.history import history_log, thermostats
from controller.inputs.thermostats.logs import is_thermostat_log, thermostat_log_from
from controller.inputs.times.stamps import iso
from controller.inputs.times.timeline import NOMINAL_YEAR, ReadOptions, time_columns
from controller.inputs.weather import TypicalYear, Weather, is_epw, weather_from


def inspect_file(path: Path, options: ReadOptions, kind: str | None = None) -> dict[str, Any]:
    if is_forecast(path):
        return _describe("weather", read_forecast(path), "°C")
    if is_xml(path):
        return _describe("meter", read_meter(path, options).power, "kW")
    rows = read_rows(path)
    if is_epw(rows):
        return _weather(weather_from(path, rows, options))
    table = table_from(path, rows)
    kind = kind or _kind_of(table, options)
    if kind == "weather":
        return _weather(weather_from(path, rows, options))
    if kind == "price":
        prices = prices_from(table, options)
        return _describe(kind, prices.series, f"{prices.currency}/MWh")
    if kind == "thermostat":
        log = (history_log if thermostats(table) else thermostat_log_from)(table, options)
        series = Series(log.times_s, log.room_c, log.dated)
        hours = np.nansum(log.run, axis=0) * series.step_s / 3600
        return _describe(kind, series, "°C") | {
            "cooling_h": round(float(hours[~np.array(log.heats)].sum()), 2),
            "heating_h": round(float(hours[log.heats].sum()), 2),
        }
    timed = bool(time_columns(table) or options.step_s)
    series = series_from(table, replace(options, step_s=options.step_s or 1.0))
    unit = "-1 to 1" if np.nanmax(np.abs(series.values)) <= REGULATION_BOUND else "as in the file"
    return _describe(kind, series, unit) | ({} if timed else {"step_s": None})


def _kind_of(table: Table, options: ReadOptions) -> str:
    if is_history(table):
        wanted = (options.column or options.node or "").lower()
        if any(wanted in ("", name, name.partition(".")[2]) for name in thermostats(table)):
            return "thermostat"
        table = one_entity(table, options)[0]
        if table.named(1, "temp"):
            return "weather"
    if is_thermostat_log(table):
        return "thermostat"
    if is_prices(table) or parse_unit(options.unit or "").per_mwh:
        return "price"
    return "weather" if options.unit or table.first(*OUTDOOR_NAMES, r"^(air )?temp") else "signal"


def _weather(weather: Weather) -> dict[str, Any]:
    if not isinstance(weather, TypicalYear):
        return _describe("weather", weather.series, "°C")
    start_s = datetime(NOMINAL_YEAR, 1, 1, tzinfo=UTC).timestamp() - weather.utc_offset_s
    series = Series(start_s + weather.seconds, weather.outdoor_c, dated=True)
    return _describe("weather", series, "°C") | {"typical_year": True}


def _describe(kind: str, series: Series, unit: str) -> dict[str, Any]:
    """`start` and `end` are the times of the first and the last row."""
    values, times_s = series.values, series.times_s
    return {
        "kind": kind,
        "rows": values.size,
        "missing": int(np.isnan(values).sum()),
        "start": iso(times_s[0]) if series.dated else None,
        "end": iso(times_s[-1]) if series.dated else None,
        "step_s": series.step_s if times_s.size > 1 else None,
        "unit": unit,
        "min": round(float(np.nanmin(values)), 6),
        "mean": round(float(np.nanmean(values)), 6),
        "max": round(float(np.nanmax(values)), 6),
    }
