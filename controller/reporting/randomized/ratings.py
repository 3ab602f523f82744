"""Each unit's electric power, from how its home's meter steps with its logged running time.

Arrays have a row for each home and a column for each interval. If a unit runs for half an interval
longer than in the one before, and the meter rises by 1.5 kW, that step says 3 kW. The rating is the
median of the steps, which an oven or a car's charger does not move.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from controller.inputs.times.stamps import DAY_S
from controller.reporting.figures import plain, ratio
from controller.reporting.joined import JoinedLog
from controller.reporting.randomized.matching import MatchedMeters
from db import schema
from db.log import queries
from db.log.queries import Columns
from db.log.runs import Run
from device_drivers.types import Bools, Floats

_QUARTER_S = 900.0
_LONGEST_S = 30 * DAY_S
_DELAYS_S = 60.0 * np.arange(6)
"""By which polled thermostats may be heard after they switch."""
_LEAST_STEP, _FEWEST_STEPS = 0.2, 20
_LEAST_UNCERTAINTY, _MOST_UNCERTAINTY = 0.02, 0.25
_BEYOND_CHANCE = 5.0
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


def rate_units(
    log: JoinedLog, meters: MatchedMeters, start_s: float, end_s: float
) -> dict[str, Any]:
    """The `ratings`, and a `clock_note` if the meters' times seem to be misread. Both are from the
    latest month of this span that is both logged and metered."""
    loads = meters.loads
    step_s = loads.coarsest.step_s * math.ceil(_QUARTER_S / loads.coarsest.step_s)
    end_s = min(end_s, loads.end_s)
    start_s = loads.interval_start_s(max(start_s, loads.start_s, end_s - _LONGEST_S))
    count = max(int((end_s - start_s) // step_s), 1)
    edges_s = start_s + step_s * np.arange(count + 1.0)
    meter_kw = np.array([loads.mean_kw(time_s, time_s + step_s) for time_s in edges_s[:-1]]).T
    by_delay, modulates = _logged_running(log, meters.names, edges_s)
    running = max(by_delay, key=lambda shares: _agreement(meter_kw, shares))
    rows = []
    for row, name in enumerate(meters.names):
        if meters.ids[row] is None:
            rating = Rating(note="It has no meter.")
        elif modulates[row]:
            rating = Rating(note=_MODULATES)
        else:
            rating = fit_rating(meter_kw[row], running[row])
        kw, uncertainty_kw = plain(rating.kw, 2), plain(rating.uncertainty_kw, 2)
        rows.append(
            {"name": name, "rated_kw": kw, "uncertainty_kw": uncertainty_kw, "note": rating.note}
        )
    return {"ratings": rows, "clock_note": clock_note(meter_kw, running, step_s)}


def fit_rating(meter_kw: Floats, running: Floats) -> Rating:
    """Of one home. The interval is the sign test's, for half as many steps, since each reading is
    in two of them."""
    steps_kw, steps = np.diff(meter_kw), np.diff(running)
    telling = (np.abs(steps) >= _LEAST_STEP) & ~np.isnan(steps_kw)
    if telling.sum() < _FEWEST_STEPS:
        return Rating(note="It was too seldom seen to start and stop.")
    reach = 1.96 * 0.5 / math.sqrt(telling.sum() / 2)
    powers_kw = steps_kw[telling] / steps[telling]
    low_kw, kw, high_kw = np.quantile(powers_kw, [0.5 - reach, 0.5, 0.5 + reach]).tolist()
    uncertainty_kw = max(high_kw - kw, kw - low_kw, _LEAST_UNCERTAINTY * kw)
    if not uncertainty_kw < _MOST_UNCERTAINTY * kw:
        return Rating(
            note=f"Its meter tells too little: {kw:.1f} ± {uncertainty_kw:.1f} kW. "
            "Wait for more days, and check that the meter is this home's."
        )
    return Rating(kw, uncertainty_kw)


def clock_note(meter_kw: Floats, running: Floats, step_s: float) -> str:
    """A wrong zone, or ends taken for starts, would else credit the wrong hours unnoticed."""
    reach = int(DAY_S / 2 / step_s)
    scores = {
        late: _agreement(meter_kw, np.roll(running, late, axis=1))
        for late in sorted(range(-reach, reach + 1), key=abs)
    }
    late = max(scores, key=lambda late: scores[late])
    if scores[late] < max(scores[0], 0) + _BEYOND_CHANCE:
        return ""
    return (
        f"The meters' times seem {abs(late) * step_s / 60:g} min {'late' if late > 0 else 'early'}"
        ", by when the units ran, so these figures may be of the wrong hours. Check --timezone, "
        "and name the column of times start or end."
    )


def _agreement(meter_kw: Floats, running: Floats) -> float:
    """How well the meters' steps follow the units', in standard deviations of chance."""
    products = np.nan_to_num(np.diff(meter_kw) * np.diff(running))
    return float(products.sum() / (np.linalg.norm(products) or 1.0))


def _logged_running(log: JoinedLog, names: list[str], edges_s: Floats) -> tuple[Floats, Bools]:
    """For each of the delays, the share of its rating that each unit drew; and which modulate."""
    running = np.full((_DELAYS_S.size, len(names), edges_s.size - 1), np.nan)
    modulates = np.zeros(len(names), dtype=bool)
    outdoor_c = log.bins(edges_s[0], edges_s[-1], edges_s[1] - edges_s[0]).outdoor_c
    for run in log.within(edges_s[0], edges_s[-1]):
        listed = [device["name"] for device in queries.run_devices(log.engine, run.id)]
        if not set(listed) <= set(names):  # It ended just before the span.
            continue
        rows = [names.index(name) for name in listed]
        last_ms = min(log.spans_ms[run.id][1], round(1000 * edges_s[-1]))
        switches = queries.switches_logged(log.engine, run.id, round(1000 * edges_s[0]), last_ms)
        factors = _weather_factors(run, len(rows), outdoor_c)
        shares = factors * [
            _running_shares(switches, last_ms, len(rows), edges_s + delay_s)
            for delay_s in _DELAYS_S
        ]
        running[:, rows] = np.where(np.isnan(shares), running[:, rows], shares)
        modulates[rows] |= _modulating(log, run, listed, edges_s, shares[0], factors)
    return running, modulates


def _running_shares(switches: Columns, last_ms: int, devices: int, edges_s: Floats) -> Floats:
    """Of each interval. It is NaN unless the run knew throughout whether the unit ran."""
    shares, lengths_s = np.full((devices, edges_s.size - 1), np.nan), np.diff(edges_s)
    for device in np.unique(switches["device"]).astype(int):
        rows = switches["device"] == device
        times_s = np.append(switches["time_ms"][rows], last_ms) / 1000
        running = switches["running"][rows]
        known_s = _seconds_in(~np.isnan(running), times_s, edges_s)
        ran_s = _seconds_in(running == 1, times_s, edges_s)
        shares[device] = np.where(known_s > 0.99 * lengths_s, ran_s / lengths_s, np.nan)
    return shares


def _seconds_in(state: Bools, times_s: Floats, edges_s: Floats) -> Floats:
    """Of each interval, for a `state` that holds from each of `times_s` to the next."""
    so_far_s = np.append(0, np.cumsum(state * np.diff(times_s)))
    return np.asarray(np.diff(np.interp(edges_s, times_s, so_far_s)))


def _weather_factors(run: Run, devices: int, outdoor_c: Floats) -> Floats:
    """`rated_kw` holds at 35 °C, and the service takes cooling to draw 2 % more for each degree."""
    config = run.config
    loads = [device.get("load") for device in config["devices"]]
    loads += [config["simulation"].get("load")] * (devices - len(loads))
    cools = np.array([load != "heating" for load in loads[:devices]])
    more = np.nan_to_num(0.02 * (outdoor_c - 35)).clip(min=-0.5)
    return np.asarray(1 + np.outer(cools, more if config.get("weather") else np.zeros_like(more)))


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
