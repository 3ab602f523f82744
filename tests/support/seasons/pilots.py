"""A pilot's homes as the utility meters them, beside the same homes left alone."""

from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from controller.inputs.meters.homes import HomeLoads
from controller.inputs.series import Series
from controller.reporting.randomized.contrast import Assignment, contrast, total
from controller.reporting.randomized.usual import UsualUse
from controller.scheduling.turns.line_up import draw_control_group
from tests.support.dry import dry_run

QUARTER_S = 900


@dataclass(frozen=True)
class Lived:
    """True power of each unit (rows) in each quarter hour from `start_s`, and of its twin."""

    names: list[str]
    start_s: float
    unit_kw: np.ndarray
    twin_kw: np.ndarray
    rated_kw: np.ndarray

    def quarters(self, start_s, end_s):
        return slice(*(round((time_s - self.start_s) / QUARTER_S) for time_s in (start_s, end_s)))

    def saved_kwh(self, start_s, end_s):
        """By each home."""
        return (self.twin_kw - self.unit_kw)[:, self.quarters(start_s, end_s)].sum(axis=1) / 4


def live(site, duration_s, seed):
    """A dry run with cycles of a minute, which begins on a quarter hour."""
    minutes = {}

    def note(service, now_s):
        minutes[now_s] = service.fleet.plant.device_kw().copy()

    _, service = dry_run(site, duration_s, note, seed, twin=False)
    plant, times_s = service.fleet.plant, 60.0 * np.arange(1, duration_s // 60 + 1)
    twin, alone = plant.left_alone(), []
    for time_s in times_s:
        twin.advance(time_s)
        alone.append(twin.device_kw().copy())
    unit_kw, twin_kw = (
        np.reshape(powers_kw, (-1, 15, plant.size)).mean(axis=1).T
        for powers_kw in ([minutes[time_s] for time_s in times_s], alone)
    )
    names, start_s = list(service.context.roster.names), service.context.feeds.epoch_s
    return Lived(names, start_s, unit_kw, twin_kw, np.array(plant.plant.rated_kw)), service


def households(homes, quarters, seed):
    """kW by the quarter hour from a midnight. Homes differ in size, in habit and from day to day,
    and their appliances of 1 to 5 kW run mostly in the evening. One in ten charges a car."""
    random, hour = np.random.default_rng(seed), np.arange(quarters) % 96 / 4
    size = random.lognormal(0, 0.5, (homes, 1))
    evening = np.exp(-(((hour - random.normal(19, 1.5, (homes, 1))) / 2.5) ** 2))
    days = random.lognormal(0, 0.3, (homes, quarters // 96 + 1)).repeat(96, axis=1)[:, :quarters]
    starting = random.random((homes, quarters)) < (0.02 + 0.12 * evening) * days
    appliances_kw = starting * random.uniform(1, 5, (homes, quarters))
    appliances_kw += np.roll(appliances_kw * (random.random((homes, quarters)) < 0.5), 1, axis=1)
    plugging = (random.random((homes, quarters)) < 0.03 * evening) & (
        random.random((homes, 1)) < 0.1
    )
    cars_kw = 7.0 * np.max([np.roll(plugging, later, axis=1) for later in range(8)], axis=0)
    return size * (days * (0.3 + 0.4 * evening) + 0.7 * appliances_kw) + cars_kw


def real_households(data, homes, quarters, seed):
    """One real house's two days, scaled and begun at another time for each home and day."""
    lines = (data / "power/uci_household_1min_2010-07.txt").read_text().splitlines()[1:]
    cells = (line.split(";")[2] for line in lines)
    minutes_kw = np.array([float(cell) for cell in cells if cell not in ("", "?")])
    random = np.random.default_rng(seed)
    firsts = random.integers(minutes_kw.size, size=(homes, quarters // 96 + 1, 1))
    days_kw = minutes_kw[(firsts + np.arange(1440)) % minutes_kw.size]
    quarters_kw = days_kw.reshape(homes, -1, 15).mean(axis=2)[:, :quarters]
    return random.lognormal(0.3, 0.4, (homes, 1)) * quarters_kw


def write_meters(path, names, start_s, power_kw, step_s=QUARTER_S):
    """A row for each meter and interval, in kWh. A gap has no row."""
    stamps = [
        datetime.fromtimestamp(start_s + step_s * at, UTC).isoformat()
        for at in range(power_kw.shape[1])
    ]
    lines = [
        f"{name},{stamp},{kw * step_s / 3600:.4f}\n"
        for name, readings_kw in zip(names, power_kw.tolist(), strict=True)
        for stamp, kw in zip(stamps, readings_kw, strict=True)
        if not np.isnan(kw)
    ]
    path.write_text("meter_id,start,kWh\n" + "".join(lines))
    return path


def redrawn_errors(lived, spans_s, zone, household_kw, share, seed, fixed=False):
    """Draws control groups as the service does, and gives them their twins' power. Returns the
    error of each event and of the season, over its interval; and the season's interval in kW a
    home."""
    meter_kw, everyone = lived.twin_kw + household_kw, np.ones(len(lived.names), dtype=bool)
    assignments, truths_kwh = [], []
    for lot, (start_s, end_s) in enumerate(spans_s):
        usual_kw = lived.twin_kw[:, lived.quarters(start_s - 86400, end_s - 86400)].mean(axis=1)
        if fixed:
            control, stratum = draw_control_group(everyone, 0 * usual_kw, share, seed)
            control, stratum, lot = np.random.default_rng(seed).permutation(control), 0 * stratum, 0
        else:
            control, stratum = draw_control_group(everyone, usual_kw, share, 100 * seed + lot)
        assignments.append(Assignment(~control, control, stratum, lot))
        truths_kwh.append(lived.saved_kwh(start_s, end_s)[~control].sum())
        day = lived.quarters(start_s - 3600, end_s + 5 * 3600)
        meter_kw[~control, day] = (lived.unit_kw + household_kw)[~control, day]
    loads = loads_of(lived.start_s, meter_kw)
    usual = UsualUse(loads, zone, [(start_s - 3600, end_s + 7200) for start_s, end_s in spans_s])
    effects = [
        hourly_effect(loads, usual, assignment, *span_s)
        for assignment, span_s in zip(assignments, spans_s, strict=True)
    ]
    season = total(effects)
    errors = [
        abs(effect.kwh - truth_kwh) / effect.uncertainty_kwh
        for effect, truth_kwh in zip(
            [*effects, season], [*truths_kwh, sum(truths_kwh)], strict=True
        )
    ]
    return errors[:-1], errors[-1], season.uncertainty_kwh / season.hours.sum()


def loads_of(start_s, power_kw):
    times_s = start_s + QUARTER_S * np.arange(power_kw.shape[1], dtype=float)
    return HomeLoads(start_s, QUARTER_S, power_kw, Series(times_s, power_kw[0], dated=True))


def hourly_effect(loads, usual, assignment, start_s, end_s):
    """As `settle` adds an event up, with an hour's pre-cooling and two of recovery."""
    hours = [(time_s, time_s + 3600) for time_s in np.arange(start_s, end_s, 3600)]
    whole = start_s - 3600, end_s + 7200
    return total(
        contrast(assignment, loads.mean_kw(*hour), usual.covariates(hour, whole), 1.0)
        for hour in hours
    )
