"""`capacity`: the virtual batteries, the offer, and whether a profile is feasible."""

import math
import time
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator

from controller.config.arguments import File, SiteOrFile, Time, as_site, checked, writable
from controller.config.keys.values import Name, parse_moment
from controller.config.site import Site, with_strategy
from controller.errors import InputError
from controller.inputs.series import read_power
from controller.inputs.times.stamps import iso, local_time, timestamp_in
from controller.inputs.times.timeline import ReadOptions
from controller.reporting.export import write_columns
from controller.scheduling.forecast import Horizon
from controller.studies.copies import Copies, Surety
from controller.studies.error_bound import error_bound
from controller.studies.offer import find_offer
from controller.studies.pictures import capacity_plot
from controller.studies.profiles import judge_profile
from controller.studies.sheds import find_sheds, promise_event
from controller.studies.survey import Survey, survey
from device_drivers.types import Floats
from estimator.flexibility import Batteries
from planner import battery as batteries


def horizon_of(found: Survey, span_s: float, step_s: float, most: int | None = None) -> Horizon:
    steps = math.ceil(span_s / step_s)
    if not 1 <= steps <= 400 or step_s > 6 * 3600:
        raise InputError("--horizon must be 1 to 400 times --step, and a step six hours at most.")
    horizon = found.view.horizon(found.start_s, step_s, steps, most)
    if not horizon.rows.size:
        absence = None if found.available.present.any() else found.available.absence
        cause = absence.text if absence else "no device can hold its comfort band in this weather"
        raise InputError(f"{cause}, so there is no capacity.")
    return horizon


@checked
def capacity(
    site: SiteOrFile,
    *,
    horizon: Time = 86400.0,
    start: Annotated[datetime | str, PlainValidator(parse_moment)] | None = None,
    event: Time | None = None,
    group: Name | None = None,
    step: Time = 3600.0,
    method: Literal["optimal", "suboptimal", "older"] = "optimal",
    confidence: Annotated[float, Field(ge=0.5, le=0.999)] = 0.95,
    trials: Annotated[int, Field(ge=3, le=200)] = 5,
    offer: bool | None = None,
    shed: bool = True,
    profile: File | None = None,
    column: Name | None = None,
    csv: File | None = None,
    plot: File | None = None,
) -> dict[str, Any]:
    """The fleet's power and energy limits, and the regulation capacity that it can offer.

    The arguments are the options of `thermofleet capacity`, and the result is its JSON.
    """
    site, step_s, csv, plot = as_site(site), float(step), writable(csv), writable(plot)
    reading = ReadOptions(column, step_s, usual_zone=site.zone)
    asked = read_power(Path(profile), reading) if profile else None
    site = with_strategy(site)
    start_s = timestamp_in(parse_moment(start), site.zone) if start else None
    if event is None:
        found, promise = survey(site, start_s, group), {}
    else:
        found = _survey_for_event(site, start_s, float(event), group)
        promise = {"event": promise_event(site, found, float(event), confidence)}
    offer = event is None if offer is None else offer
    ahead, surety = horizon_of(found, float(horizon), step_s), Surety(confidence, trials)
    result = promise | _batteries(found, ahead, method)
    result |= _promises(site, found, ahead, surety, shed, offer)
    span_s = ahead.times_s.size * step_s
    result["error_bound"] = error_bound(site.config, found.roster, found.view.houses, span_s)
    if asked:
        result["feasibility"] = judge_profile(site, found, ahead, asked, surety)
        result["dry_runs"] += result["feasibility"].pop("dry_runs")
    if csv:
        write_columns(csv, capacity_rows(result))
    if plot:
        plot.write_bytes(capacity_plot(result, site.zone, found.start_s, step_s))
    return result


def _survey_for_event(
    site: Site, start_s: float | None, span_s: float, group: str | None
) -> Survey:
    """The fleet as it will be when pre-cooling may begin."""
    if start_s is None:
        raise InputError("say when the event begins, as in --start 2026-07-15T16:00.")
    if start_s < time.time() and site.config.devices and not site.config.simulation.start:
        raise InputError(f"{local_time(start_s, site.zone)} is past. Give a --start to come.")
    if not 60 <= span_s <= 86400:
        raise InputError('an event lasts from a minute to 24 hours. Write it like "3h".')
    return replace(survey(site, start_s - site.config.schedule.precool, group), start_s=start_s)


def _batteries(found: Survey, horizon: Horizon, method: str) -> dict[str, Any]:
    steps = horizon.times_s.size
    at_best = found.view.horizon(found.start_s, horizon.step_s, steps, at_best=True).devices
    if method == "older":
        sufficient = batteries.older_batteries(horizon.devices)[0]
        necessary = batteries.older_batteries(at_best)[1]
    else:
        optimal = method == "optimal"
        sufficient = batteries.sufficient_battery(horizon.devices, optimal=optimal).battery
        necessary = batteries.necessary_battery(at_best, optimal=optimal).battery
    available = found.available
    return {
        "group": found.group,
        "devices": int(found.homes.sum()),
        "fitted_devices": found.fitted,
        "available_devices": int(available.present.sum()),
        "not_in_control": None
        if available.driven.any()
        else available.cause and available.cause.text,
        "set_aside": [found.roster.names[row] for row in horizon.set_aside],
        "times": [iso(time_s) for time_s in horizon.times_s.tolist()],
        "outdoor_c": _listed(horizon.outdoor_c),
        "baseline_kw": _listed(horizon.baseline_kw),
        "sufficient": _limits(sufficient),
        "necessary": _limits(necessary),
    }


def _promises(
    site: Site, found: Survey, horizon: Horizon, surety: Surety, shed: bool, offer: bool
) -> dict[str, Any]:
    """Of the devices that are available, once the site is in control."""
    copies = Copies(site, found, found.available.present)
    result: dict[str, Any] = {"shed": find_sheds(found, surety.confidence) if shed else []}
    result["offer_kw"] = None
    if offer:
        best = find_offer(site, found, copies, horizon, surety)
        result["offer_kw"] = _listed(best.offer_kw)
        if best.writes_per_device_hour:
            hours = site.config.limits.writes_per_day / best.writes_per_device_hour
            result["offer_hours_per_day"] = round(min(hours, 24.0), 1)
    return result | {"confidence": surety.confidence, "dry_runs": copies.count}


def _listed(values: Floats) -> list[float]:
    return [round(value, 3) for value in values.tolist()]


def _limits(battery: Batteries) -> dict[str, Any]:
    return {
        "keep_per_step": round(float(battery.keep[0]), 6),
        "start_kwh": round(float(battery.start_kwh[0]), 3),
        "min_kw": _listed(battery.low_kw[0]),
        "max_kw": _listed(battery.high_kw[0]),
        "min_kwh": _listed(battery.low_kwh[0]),
        "max_kwh": _listed(battery.high_kwh[0]),
    }


def capacity_rows(result: dict[str, Any]) -> dict[str, list[Any]]:
    """One row for each step."""
    columns = {"time": result["times"]} | {key: result[key] for key in ("outdoor_c", "baseline_kw")}
    for kind in ("sufficient", "necessary"):
        columns |= {
            f"{kind}_{key}": limits
            for key, limits in result[kind].items()
            if isinstance(limits, list)
        }
    return columns | ({"offer_kw": result["offer_kw"]} if result["offer_kw"] else {})
