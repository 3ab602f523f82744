"""Each unit's electric power, from how its home's meter rises with its logged running time.

Arrays have a row for each home and a column for each interval. The fit is least squares within
each time of day, as households have habits. Its errors are clustered in blocks of hours (Liang and
Zeger 1986), as appliances run for longer than an interval.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import stdtrit

from controller.inputs.times.stamps import DAY_S
from controller.reporting.figures import plain, ratio
from controller.reporting.joined import JoinedLog
from controller.reporting.randomized.matching import MatchedMeters
from db import queries, schema
from db.runs import Run
from device_drivers.types import Bools, Floats

_QUARTER_S, _BLOCK_S = 900.0, 4 * 3600.0
_LONGEST_S = 30 * DAY_S
_FEWEST_BLOCKS = 10
_MOST_DOUBT = 0.25
_MOST_VARYING = 0.35
"""Of the power at which the service took a running unit to be. Late reports make that vary by up
to a fifth for an on/off unit, and an inverter's varies by over a half."""
_MODULATES = "It modulates or has stages, so its running time does not tell its full power."


@dataclass(frozen=True)
class Rating:
    """`uncertainty_kw` is half of the 95 % interval. Without a figure, `note` says why."""

    kw: float = math.nan
    uncertainty_kw: float = math.nan
    note: str = ""


def rating_rows(
    log: JoinedLog, meters: MatchedMeters, start_s: float, end_s: float
) -> list[dict[str, Any]]:
    """From the latest month of this span that is both logged and metered."""
    loads = meters.loads
    step_s = loads.coarsest.step_s * math.ceil(_QUARTER_S / loads.coarsest.step_s)
    end_s = min(end_s, loads.end_s)
    start_s = loads.interval_start_s(max(start_s, loads.start_s, end_s - _LONGEST_S))
    count = max(int((end_s - start_s) // step_s), 1)
    edges_s = start_s + step_s * np.arange(count + 1.0)
    meter_kw = np.array([loads.mean_kw(time_s, time_s + step_s) for time_s in edges_s[:-1]]).T
    outdoor_c = log.bins(edges_s[0], edges_s[-1], step_s).outdoor_c
    running, modulates = np.full(meter_kw.shape, np.nan), np.zeros(loads.size, dtype=bool)
    for run in log.within(edges_s[0], edges_s[-1]):
        names = [device["name"] for device in queries.run_devices(log.engine, run.id)]
        rows = [meters.names.index(name) for name in names]
        factors = _weather_factors(run, len(names), outdoor_c)
        shares = running_shares(log, run, len(names), edges_s) * factors
        running[rows] = np.where(np.isnan(shares), running[rows], shares)
        modulates[rows] |= _modulating(log, run, names, edges_s, shares, factors)
    found = []
    for row, name in enumerate(meters.names):
        if meters.ids[row] is None:
            rating = Rating(note="It has no meter.")
        elif modulates[row]:
            rating = Rating(note=_MODULATES)
        else:
            rating = fit_rating(meter_kw[row], running[row], step_s)
        figures = {
            "rated_kw": plain(rating.kw, 2),
            "uncertainty_kw": plain(rating.uncertainty_kw, 2),
        }
        found.append({"name": name, **figures, "note": rating.note})
    return found


def fit_rating(meter_kw: Floats, running: Floats, step_s: float) -> Rating:
    """Of one home. A thermostat reports late and a meter's clock may be off, so the neighbouring
    intervals' running time may explain a part too."""
    earlier, later = np.append(np.nan, running[:-1]), np.append(running[1:], np.nan)
    columns = np.column_stack([meter_kw, running, earlier - running, later - running])
    rows = np.flatnonzero(~np.isnan(columns).any(axis=1))
    blocks, block = np.unique(rows * step_s // _BLOCK_S, return_inverse=True)
    times, time_of_day = np.unique(rows * step_s % DAY_S, return_inverse=True)
    freedom = rows.size - times.size - 3
    if blocks.size < _FEWEST_BLOCKS or freedom < rows.size / 4:
        return Rating(note="It needs two days of readings in which it said whether it ran.")
    columns = columns[rows]
    for column in columns.T:
        column -= (np.bincount(time_of_day, column) / np.bincount(time_of_day))[time_of_day]
    used_kw, causes = columns[:, 0], columns[:, 1:]
    solver = np.linalg.pinv(causes, rcond=1e-8)
    slopes_kw = solver @ used_kw
    errors_kw = np.bincount(block, solver[0] * (used_kw - causes @ slopes_kw))
    # A unit that switched in few blocks has only those to show its errors.
    weights = np.bincount(block, solver[0] ** 2)
    telling = weights.sum() ** 2 / (weights**2).sum() if weights.any() else 0.0
    if telling < 3:
        return Rating(note="It ran too seldom, or never stopped.")
    variance = errors_kw @ errors_kw * telling / (telling - 1) * rows.size / freedom
    doubt_kw = float(stdtrit(telling - 1, 0.975)) * math.sqrt(variance)
    if not doubt_kw < _MOST_DOUBT * slopes_kw[0]:
        return Rating(
            note=f"Its meter tells too little: {slopes_kw[0]:.1f} ± {doubt_kw:.1f} kW. Wait for "
            "more days, and check that the meter is this home's."
        )
    return Rating(float(slopes_kw[0]), doubt_kw)


def running_shares(log: JoinedLog, run: Run, devices: int, edges_s: Floats) -> Floats:
    """Of each interval. It is NaN unless the run knew throughout whether the unit ran."""
    last_ms = min(log.spans_ms[run.id][1], round(1000 * edges_s[-1]))
    switches = queries.switches_logged(log.engine, run.id, round(1000 * edges_s[0]), last_ms)
    shares, lengths_s = np.full((devices, edges_s.size - 1), np.nan), np.diff(edges_s)
    for device in np.unique(switches["device"]).astype(int):
        rows = switches["device"] == device
        times_s, running = (
            np.append(switches["time_ms"][rows], last_ms) / 1000,
            switches["running"][rows],
        )
        known_s, ran_s = (
            np.diff(np.interp(edges_s, times_s, np.append(0, np.cumsum(state * np.diff(times_s)))))
            for state in (~np.isnan(running), running == 1)
        )
        shares[device] = np.where(known_s > 0.99 * lengths_s, ran_s / lengths_s, np.nan)
    return shares


def _weather_factors(run: Run, devices: int, outdoor_c: Floats) -> Floats:
    """`rated_kw` holds at 35 °C, and the service takes cooling to draw 2 % more for each degree."""
    config = run.config
    loads = [device.get("load") for device in config["devices"]]
    loads += [config["simulation"].get("load")] * (devices - len(loads))
    follows = np.array([load != "heating" for load in loads[:devices]]) & bool(
        config.get("weather")
    )
    return np.asarray(1 + follows[:, None] * np.nan_to_num(0.02 * (outdoor_c - 35)).clip(min=-0.5))


def _modulating(
    log: JoinedLog, run: Run, names: list[str], edges_s: Floats, shares: Floats, factors: Floats
) -> Bools:
    """The units that are configured so, that the service took to run at varying power, or of whose
    kind it warned. A profile's default is not in the log."""
    within = schema.device_tallies.c.time_ms.between(*(round(1000 * s) for s in edges_s[[0, -1]]))
    wanted = ["device", "energy_kwh"]
    tallies = queries.numbers(log.engine, schema.device_tallies, run.id, wanted, within)
    interval = np.searchsorted(edges_s, tallies["time_ms"] / 1000, side="right") - 1
    believed_kwh = np.zeros((len(names), edges_s.size))
    np.add.at(believed_kwh, (tallies["device"].astype(int), interval), tallies["energy_kwh"])
    modulates = np.isin(names, list(queries.alarm_subjects(log.engine, run.id, "compressor")))
    for row, device in enumerate(run.config["devices"][: len(names)]):
        modulates[row] |= device.get("compressor") in ("inverter", "two-stage")
    for row, powers in enumerate(ratio(believed_kwh[:, :-1], shares)):
        powers = powers[shares[row] > 0.5 * factors[row]]
        if powers.size:
            low, high = np.quantile(powers, [0.1, 0.9])
            modulates[row] |= high - low > _MOST_VARYING * high
    return modulates
