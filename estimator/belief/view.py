"""What a belief says about the present and the next minutes."""

import math

from device_drivers.types import Floats
from estimator.belief.records import INVERTER, Record
from estimator.belief.room import (
    AIR,
    NEED,
    OFF,
    ON,
    SENSOR,
    STATES,
    bound,
    chance,
    deviation,
    forecast,
)
from estimator.belief.unit import level_of, load_of
from estimator.belief.update import (
    NOISE_C,
    OWN_LOCK_S,
    PROMPT_S,
    follows_thermostat,
    past_edge,
    rates_of,
)
from estimator.compiling import compiled

_IN_FLIGHT = 0.3
"""A write is usually on its way for this share of the time to react."""


@compiled
def fill(
    view: Record, belief: Record, seen: Record, now_s: float, dt_s: float, scratch: Floats
) -> None:
    """`scratch` has room for a gradient, a state and a covariance."""
    gradient, x, covariance = scratch[:2], scratch[2], scratch[3:]
    for i in range(STATES):
        x[i] = belief.x[i]
        for j in range(STATES):
            covariance[i, j] = belief.covariance[i, j]
    prompt = seen.window_s <= PROMPT_S + dt_s
    if prompt:
        _use_silence(belief, seen, x, covariance, now_s, dt_s)
    _present(belief, seen, view, x, covariance, prompt)
    _future(belief, seen, view, x, covariance, prompt, now_s, gradient)


@compiled
def _use_silence(
    belief: Record, seen: Record, x: Floats, covariance: Floats, now_s: float, dt_s: float
) -> None:
    """Use the fact that a device which reports at once has reported no new reading and no switch.

    It updates a copy of the belief. In the belief itself, the same fact would be counted again in
    every cycle.
    """
    half_c = seen.resolution / 2
    bound(x, covariance, SENSOR, 1.0, seen.reading - half_c, seen.reading + half_c, NOISE_C)
    free = now_s - belief.latest_s > OWN_LOCK_S and now_s - belief.set_s > PROMPT_S + dt_s
    if (
        free
        and follows_thermostat(belief, seen)
        and not (math.isnan(seen.state) or belief.defied_s)
    ):
        heading, edge = (-1.0, OFF) if belief.running else (1.0, ON)
        bound(x, covariance, edge, heading, -math.inf, heading * belief.setpoint, NOISE_C)


@compiled
def _present(
    belief: Record,
    seen: Record,
    view: Record,
    x: Floats,
    covariance: Floats,
    prompt: bool,
) -> None:
    scale, running = math.sqrt(belief.misfit), belief.running
    view.fine, view.fine_sd = x[SENSOR] - seen.occupant, math.sqrt(covariance[SENSOR, SENSOR])
    view.air, view.air_sd = x[AIR] - seen.occupant, scale * math.sqrt(covariance[AIR, AIR])
    edge, sd = past_edge(x, covariance, running, seen.occupant)
    view.edge, view.edge_sd = edge, scale * sd
    view.hysteresis = max((belief.x[ON] + belief.x[OFF]) / 2, 0.05)
    past_c = edge - (seen.written - seen.occupant) * (-1.0 if running else 1.0)
    unseen = math.isnan(seen.state) or not prompt
    modulates = running and belief.kind == INVERTER
    view.switched = 0.0
    if unseen and seen.enabled and not (modulates or belief.defied_s or math.isnan(past_c)):
        view.switched = chance(past_c, view.edge_sd)
    share, demand_c = abs(running - view.switched), x[SENSOR] - seen.written
    demand_c = 0.0 if math.isnan(demand_c) else demand_c
    level = level_of(belief, demand_c)
    view.load = share * load_of(level)
    view.more = view.less = load_of(level_of(belief, 0.6))
    view.response = 0.0
    if modulates:
        stronger_c = demand_c + 0.1 * (seen.occupant - seen.written)
        view.response = (load_of(level_of(belief, stronger_c)) - view.load) / math.log(1.1)
        view.more = load_of(level_of(belief, demand_c + 1)) - view.load
        view.less = view.load - load_of(level_of(belief, demand_c - 1))
    elif running:
        view.less = load_of(level)


@compiled
def _future(
    belief: Record,
    seen: Record,
    view: Record,
    x: Floats,
    covariance: Floats,
    prompt: bool,
    now_s: float,
    gradient: Floats,
) -> None:
    heading, edge = (-1.0, OFF) if belief.running else (1.0, ON)
    rates, mass, scale = rates_of(x), belief.mass, math.sqrt(belief.misfit)
    working = level_of(belief, 0.0 if math.isnan(seen.written) else x[SENSOR] - seen.written)
    level, other = (working, 0.0) if belief.running else (0.0, level_of(belief, 1.0))
    view.rise = rates[0] * max(x[NEED], 0.05)
    view.fall = rates[0] * max(1 - x[NEED], 0.05)

    view.lock_edge, view.lock_edge_sd = view.edge, view.edge_sd
    left_s = min(seen.lock_s - (now_s - belief.latest_s), seen.lock_s)
    if left_s > 0:
        sensor, _ = forecast(x, rates, mass, level, left_s, gradient)
        gradient[SENSOR, edge] = -heading
        edge_c = heading * (sensor - seen.occupant) - x[edge]
        sd = scale * deviation(covariance, gradient[SENSOR])
        if edge_c + 2 * sd > view.edge + 2 * view.edge_sd:
            view.lock_edge, view.lock_edge_sd = edge_c, sd

    sensor, air = forecast(x, rates, mass, level, seen.react_s, gradient)
    view.soon = view.later = heading * (air - seen.occupant)
    view.soon_sd = view.later_sd = scale * deviation(covariance, gradient[AIR])
    past_c = heading * (x[SENSOR] - belief.setpoint) - x[edge]
    view.leaving = chance(past_c + max(heading * (sensor - x[SENSOR]), 0.0), view.edge_sd)
    if prompt and not math.isnan(seen.state) and now_s - belief.set_s > seen.react_s:
        # It is known not to have left yet.
        before = min(chance(past_c, view.edge_sd), 0.9)
        view.leaving = _IN_FLIGHT * (view.leaving - before) / (1 - before)
    view.leaving *= not belief.defied_s
    if not prompt:
        sensor, air = forecast(x, rates, mass, level, seen.react_s + seen.window_s, gradient)
        view.later = heading * (air - seen.occupant)
        view.later_sd = scale * deviation(covariance, gradient[AIR])
    for i in range(STATES):
        gradient[AIR, i] -= gradient[SENSOR, i]
    gradient[AIR, edge] = heading
    view.swing = x[edge] + max(heading * (air - sensor), 0.0)
    view.swing_sd = scale * deviation(covariance, gradient[AIR])

    ahead_s = max(seen.next_lock_s, seen.window_s) + seen.react_s / 2
    sensor, air = forecast(x, rates, mass, other, ahead_s, gradient)
    view.rebound = -heading * (air - seen.occupant)
    view.rebound_sd = scale * deviation(covariance, gradient[AIR])
    if ahead_s > seen.next_lock_s + seen.react_s:
        sensor, _ = forecast(x, rates, mass, other, seen.next_lock_s, gradient)
    gradient[SENSOR, SENSOR] -= 1.0
    gradient[SENSOR, ON] = gradient[SENSOR, OFF] = heading
    view.reserve = x[ON] + x[OFF] - max(heading * (x[SENSOR] - sensor), 0.0)
    view.reserve_sd = scale * deviation(covariance, gradient[SENSOR])
