"""How much the fleet can shed, flat and without pre-cooling, by its forecast."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from controller.safety.comfort import INVERTER_OVERSHOOT_C, MODEL_ERROR_C, UNSEEN_ERROR_C
from controller.scheduling.availability import ALL_OFF, BUDGET, COMFORT, LOCKS, Cause
from controller.scheduling.feasibility import STOPPABLE
from controller.studies.survey import Survey
from device_drivers.types import Bools, Floats

_HOURS = (0.25, 0.5, 1.0, 2.0, 4.0)
_STEP_S = 300.0
_COUNTS_AS_MET = 0.95


def find_sheds(found: Survey, confidence: float) -> list[dict[str, Any]]:
    """From the survey's start. Delivery is against the same homes left alone."""
    rows: list[dict[str, Any]] = []
    for hours in _HOURS:
        sure_kw, cause = _shed(found, hours, float(ndtri(confidence)))
        kw = max(min([sure_kw / _COUNTS_AS_MET, *(row["kw"] for row in rows)]), 0.0)
        cause = found.available.blame(cause, if_driven=True)
        rows.append(
            {"hours": hours, "kw": round(kw, 2), "cause": cause.text, "setting": cause.setting}
        )
    return rows


def _shed(found: Survey, hours: float, deviations: float) -> tuple[float, Cause]:
    """So many deviations below the likely shed, and what limits it.

    A heat balance is linear. So a room that would rise by 4 °C with its unit off, and may rise by
    1 °C, can shed a quarter of its baseline throughout.
    """
    view, houses, limits = found.view, found.view.houses, found.roster.limits
    span = found.start_s, _STEP_S, round(3600 * hours / _STEP_S)
    alone = view.left_alone(*span)
    never = np.zeros(found.roster.size)
    off = replace(view, houses=replace(houses, enabled=never > 0, usually_enabled=never))
    rise_c = (off.left_alone(*span).rooms_c[0] - alone.rooms_c[0]).clip(min=1e-6)
    baseline_kw, duty = alone.each_kw.mean(axis=1) * view.usable, alone.need.mean(axis=1).clip(0, 1)
    reach_c, lacks_writes = _reach_c(found, duty, hours)
    # A unit that is too weak for the weather has used some of its room's band already.
    reach_c = (reach_c - (alone.rooms_c[0] - houses.plates.sign * alone.setpoint_c).clip(0)).clip(0)
    # A unit that has just started runs on for its least time, and a polled one waits for its poll.
    waits = (limits.min_on_s + np.nan_to_num(found.reporting.poll_s)) / 2 / (3600 * hours)
    stoppable, stored = STOPPABLE * (1 - waits).clip(min=0.0), reach_c / rise_c
    likely_kw, light_kw = (
        float(baseline_kw @ np.minimum(stored * factor, stoppable))
        for factor in (1.0, math.exp(-deviations * houses.storage_doubt(hours)))
    )
    # By chance, each room begins anywhere in its thermostat's swing, and would have ended so too.
    chance_kw = baseline_kw * np.minimum(math.sqrt(2 / 3) * houses.hysteresis_c / rise_c, 1.0)
    doubt_kw = math.hypot(likely_kw - light_kw, deviations * np.linalg.norm(chance_kw))
    causes = {
        COMFORT: (stored < stoppable) & ~lacks_writes,
        BUDGET: (stored < stoppable) & lacks_writes,
        LOCKS if waits.mean() > 0.1 else ALL_OFF: stored >= stoppable,
    }
    return likely_kw - doubt_kw, max(causes, key=lambda own: baseline_kw @ causes[own])


def _reach_c(found: Survey, duty: Floats, hours: float) -> tuple[Floats, Bools]:
    """How far each room's mean can rise, and where a lack of writes keeps that low.

    Two writes in each cycle narrow a room's swing, as far as its locks allow. Without them it
    keeps its thermostat's swing.
    """
    houses, limits, told = found.view.houses, found.roster.limits, found.reporting
    inverter, own_swing_c = houses.plates.inverter, 2 * houses.hysteresis_c
    is_unseen = told.mute | ~np.isnan(told.poll_s)
    unsure_c = MODEL_ERROR_C + UNSEEN_ERROR_C * is_unseen + told.display_c / math.sqrt(12)
    rises_c, falls_c = houses.drive * duty, houses.drive * (1 - duty)  # In an hour.
    by_locks_c = np.maximum(falls_c * limits.min_on_s, rises_c * limits.min_off_s) / 3600
    writes_today = limits.writes_per_day - found.written
    spare_writes = np.minimum(limits.writes_per_hour * max(hours, 1), writes_today) - 2
    cycle_h = hours / (spare_writes / 2).clip(min=1e-6)
    by_writes_c = (rises_c * (1 - duty) * cycle_h).clip(min=1e-6)
    swing_c = np.minimum(np.maximum(by_writes_c, by_locks_c), own_swing_c)
    margin_c = np.where(inverter, INVERTER_OVERSHOOT_C, unsure_c + swing_c / 2)
    reach_c = np.minimum(limits.comfort_band_c - margin_c, limits.max_offset_c)
    # The rest of a thermostat's step is won only in those cycles for which there are writes.
    unwritten = (1 - own_swing_c / by_writes_c).clip(min=0.0) * ~inverter
    reach_c -= unwritten * ((reach_c + 1e-6) % found.step_c)
    behind_relay_c = limits.comfort_band_c - unsure_c - houses.hysteresis_c
    return np.where(houses.plates.relay, behind_relay_c, reach_c), unwritten > 0
