"""`detectable`: how small an effect a pilot could show, from its homes' past use alone.

Control groups are drawn on the file's busiest days, as the service would draw them, and compared
as `settle` would. The least effect is (t at 97.5 % + t at 80 %) times the standard error that
this gives (Bloom 1995).
"""

import math
import re
from datetime import datetime, timedelta
from typing import Annotated, Any
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import Field, PlainValidator, TypeAdapter
from scipy.special import stdtrit

from controller.config.arguments import File, Time, checked, zone_named
from controller.config.keys.values import Share
from controller.errors import InputError
from controller.inputs.meters.homes import HomeLoads, on_one_grid, read_each_meter
from controller.inputs.times.timeline import ReadOptions
from controller.reporting.figures import known_mean, plain
from controller.reporting.markets.days import Span
from controller.reporting.randomized.contrast import FEWEST_IN_ARM, Assignment, Effect, contrast
from controller.reporting.randomized.matching import as_paths
from controller.reporting.randomized.usual import UsualUse
from controller.scheduling.turns.line_up import draw_control_group

POWER, SIGNIFICANCE = 0.8, 0.05
_SHARE = TypeAdapter[float](Share)
_FEWEST_DAYS, _DRAWS = 5, 200
_HOURS = re.compile(r"(\d\d?)(?::([0-5]\d))? *(?:-|–|to) *(\d\d?)(?::([0-5]\d))?")


@checked
def detectable(
    meters: File | list[File],
    *,
    events: Annotated[int, Field(ge=1, le=1000)] = 10,
    control_group: Annotated[float | str, PlainValidator(_SHARE.validate_python)] = 0.25,
    hours: str = "16:00-19:00",
    homes: Annotated[int, Field(ge=4, le=10**7)] | None = None,
    precool: Time = 3600.0,
    timezone: str | None = None,
    column: str | None = None,
    unit: str | None = None,
    day_first: bool | None = None,
) -> dict[str, Any]:
    """The least effect that so many events would show, with a control group drawn for each.

    `meters` is the utility's file of all homes, or several. The arguments are the options of
    `thermofleet detectable`, and the result is its JSON.
    """
    paths, zone, share = as_paths(meters), zone_named(timezone), float(control_group)
    from_s, length_s = _daily_hours(hours)
    if zone is None:
        raise InputError("the events' hours are local. Set timezone (--timezone).")
    options = ReadOptions(usual_zone=zone, column=column, unit=unit, day_first=day_first)
    read = read_each_meter(paths, options)
    loads = on_one_grid(list(read.meters.values()), paths[0])
    days = _busiest_days(loads, zone, from_s, length_s, events)
    if not days:
        raise InputError(f"{paths[0]}: no day has readings of most meters in the hours {hours}.")
    effects = _placebos(loads, zone, days, share, float(precool))
    homes = homes or loads.size
    if not effects or min(share, 1 - share) * homes < FEWEST_IN_ARM:
        raise InputError(
            f"{paths[0]}: {100 * share:g} % of {min(homes, loads.size)} homes leaves fewer than "
            f"{FEWEST_IN_ARM} in a group. Give more homes, or a control_group nearer to 50 %."
        )
    # The variance of a mean falls with the number of homes, and its degrees of freedom grow.
    scale = homes / loads.size
    sd_kw = math.sqrt(np.mean([(e.sd_kwh / e.hours.sum()) ** 2 for e in effects]) / scale)
    freedom = max(float(np.mean([effect.freedom for effect in effects])) * scale, 1.0)
    usual_kw = float(np.mean([known_mean(loads.mean_kw(*span)) for span in days]))

    def least(count: int) -> dict[str, float | None]:
        factor = stdtrit(count * freedom, [1 - SIGNIFICANCE / 2, POWER]).sum()
        per_home_kw = float(factor) * sd_kw / math.sqrt(count)
        return {
            "per_home_kw": plain(per_home_kw, 3),
            "fleet_kw": plain(per_home_kw * (1 - share) * homes, 2),
            "share_of_use": plain(per_home_kw / usual_kw, 3) if usual_kw > 0 else None,
        }

    few = [f"It rests on only {len(days)} days of readings."] if len(days) < _FEWEST_DAYS else []
    return {
        "homes": homes,
        "meters": loads.size,
        "events": events,
        "control_group": share,
        "hours": hours,
        "power": POWER,
        "significance": SIGNIFICANCE,
        "season": least(events),
        "one_event": least(1),
        "usual_kw": plain(usual_kw, 3),
        "days": sorted(datetime.fromtimestamp(span[0], zone).date().isoformat() for span in days),
        "notes": [*few, *read.notes],
    }


def _daily_hours(text: str) -> tuple[float, float]:
    """The second of the day at which they begin, and their length."""
    if match := _HOURS.fullmatch(text.strip()):
        hour, minute, end_hour, end_minute = (int(part or 0) for part in match.groups())
        from_s, to_s = 3600 * hour + 60 * minute, 3600 * end_hour + 60 * end_minute
        if from_s < to_s <= 24 * 3600:
            return from_s, to_s - from_s
    raise InputError(f"hours: {text!r} is not a span within a day. Write it as 16:00-19:00.")


def _busiest_days(
    loads: HomeLoads, zone: ZoneInfo, from_s: float, length_s: float, events: int
) -> list[Span]:
    """Events are called on days of high use, when homes also differ the most. The median
    home tells those days, as the mean would pick the ones on which a few cars were charged."""
    first = datetime.fromtimestamp(loads.start_s, zone).replace(hour=0, minute=0, second=0)
    found = []
    for day in range(math.ceil((loads.end_s - loads.start_s) / 86400) + 1):
        start_s = (first + timedelta(days=day, seconds=from_s)).timestamp()
        means_kw = loads.mean_kw(start_s, start_s + length_s)
        if np.isnan(means_kw).mean() < 0.5:
            found.append((float(np.nanmedian(means_kw)), (start_s, start_s + length_s)))
    return [span for _, span in sorted(found, reverse=True)[: max(events, _FEWEST_DAYS)]]


def _placebos(
    loads: HomeLoads, zone: ZoneInfo, days: list[Span], share: float, precool_s: float
) -> list[Effect]:
    usual, effects = UsualUse(loads, zone, []), []
    everyone = np.ones(loads.size, dtype=bool)
    for number, (start_s, end_s) in enumerate(days):
        hours = (end_s - start_s) / 3600
        covariates = usual.covariates((start_s, end_s), (start_s - precool_s, end_s))
        used_kwh = loads.mean_kw(start_s, end_s) * hours
        for seed in range(number, max(_DRAWS, len(days)), len(days)):
            control, stratum = draw_control_group(everyone, covariates[:, 0], share, seed)
            assignment = Assignment(~control, control, stratum, seed)
            effects.append(contrast(assignment, used_kwh, covariates, hours))
    return [effect for effect in effects if effect]
