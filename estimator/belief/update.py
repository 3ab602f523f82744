"""Advance one device's belief, and correct it by what was reported."""

import math

from device_drivers.types import Floats
from estimator.belief.records import INVERTER, Record
from estimator.belief.room import (
    AIR,
    COUPLING,
    DRIVE,
    FOLLOW,
    NEED,
    OFF,
    ON,
    SENSOR,
    STATES,
    bound,
    chance,
    forecast,
    responses,
    transform,
)
from estimator.belief.unit import LEAST_LEVEL, RESET_S, level_of
from estimator.compiling import compiled

PROMPT_S = 10.0
"""A device counts as late if a change may wait longer than this, plus a cycle, to be reported."""
NOISE_C = 0.015
OWN_LOCK_S = 310.0
"""A thermostat's own lock may put a switch off for this long."""
_RATE_WALK, _EDGE_WALK_C = 0.0005, 0.0003
"""The random walk of the rates' logarithms and of the switching points, over one second."""
_MASS_SHARE = 0.15
_SURE = 0.93
_TURN_C, _UNMODELLED_C = 0.19, 0.12
_SLOWEST_C_PER_S = 0.01 / 60
_WEAKEST = math.log(0.5)
"""The weakest drive that is believed: half the typical one, as for the downstairs ecobee in
Austin."""
_STIFF, _MOST_PARTS = 0.1, 60
_FURTHEST_C, _LEAST_VARIANCE, _MOST_VARIANCE = 10.0, 1e-12, 25.0


@compiled
def rates_of(x: Floats) -> tuple[float, float, float]:
    return math.exp(x[DRIVE]), math.exp(x[COUPLING]), math.exp(x[FOLLOW])


@compiled
def past_edge(x: Floats, covariance: Floats, running: bool, setpoint: float) -> tuple[float, float]:
    """How far the sensor is past the point at which the unit switches, with its deviation."""
    heading, edge = (-1.0, OFF) if running else (1.0, ON)
    variance = covariance[SENSOR, SENSOR] + covariance[edge, edge]
    variance += NOISE_C**2 - 2 * heading * covariance[SENSOR, edge]
    return heading * (x[SENSOR] - setpoint) - x[edge], math.sqrt(max(variance, NOISE_C**2))


@compiled
def update(belief: Record, seen: Record, now_s: float, dt_s: float, gradient: Floats) -> None:
    if not belief.alive:
        _begin(belief, seen, now_s)
        return
    if seen.setpoint != belief.setpoint and not math.isnan(seen.setpoint):
        if belief.kind == INVERTER and belief.running:
            belief.covariance[NEED, NEED] += (
                0.1 * min(abs(seen.setpoint - belief.setpoint), 2)
            ) ** 2
        belief.setpoint, belief.set_s = seen.setpoint, now_s
    parts, setpoint = (
        _parts(belief, dt_s),
        seen.written if now_s >= seen.arrives_s else belief.setpoint,
    )
    for _ in range(parts):
        _advance(belief, setpoint, dt_s / parts, gradient)
    trusted = True
    if math.isnan(seen.state):
        trusted = _replay(belief, seen, now_s, gradient)
    elif (seen.state == 1) != belief.running:
        _take_switch(belief, seen, now_s, gradient)
    elif seen.told:
        _take_no_switch(belief, seen, now_s, dt_s)
    if seen.heard and trusted:
        _take_reading(belief, seen, now_s, dt_s)
    belief.reading = seen.reading
    x = belief.x
    # A running unit that has its room within its thermostat's swing may be as weak as any.
    copes = belief.running and belief.kind != INVERTER and x[SENSOR] - belief.setpoint < x[ON]
    least_drive = belief.least_drive + _WEAKEST * copes
    if x[DRIVE] < least_drive:
        level = level_of(belief, x[SENSOR] - belief.setpoint) if belief.running else 0.0
        x[NEED] = level + (x[NEED] - level) * math.exp(x[DRIVE] - least_drive)
        x[DRIVE] = least_drive
    _keep_in_bounds(belief)


@compiled
def _parts(belief: Record, dt_s: float) -> int:
    """Into how many parts to divide a step. An inverter's level is held constant within each, so
    one with a high gain needs shorter parts to stay stable."""
    if not (belief.kind == INVERTER and belief.running):
        return 1
    stiffness = belief.gain * math.exp(belief.x[DRIVE]) * dt_s
    return int(min(1 + stiffness / _STIFF, _MOST_PARTS)) if stiffness > 0 else 1


@compiled
def _keep_in_bounds(belief: Record) -> None:
    """Clip each state to what a real home can have, and keep the covariance symmetric and
    bounded."""
    x, covariance = belief.x, belief.covariance
    for node in (SENSOR, AIR):
        x[node] = min(max(x[node], belief.reading - _FURTHEST_C), belief.reading + _FURTHEST_C)
    x[NEED], x[DRIVE] = min(max(x[NEED], -0.3), 1.5), min(max(x[DRIVE], -9.0), -3.5)
    x[ON], x[OFF] = min(max(x[ON], -0.3), 2.5), min(max(x[OFF], -0.3), 2.5)
    x[COUPLING] = min(max(x[COUPLING], -10.0), -5.5)
    x[FOLLOW] = min(max(x[FOLLOW], x[COUPLING] + 0.2, -6.2), 1.0)
    for i in range(STATES):
        covariance[i, i] = max(covariance[i, i], 0.0) + _LEAST_VARIANCE
        if covariance[i, i] > _MOST_VARIANCE:
            scale = math.sqrt(_MOST_VARIANCE / covariance[i, i])
            for j in range(STATES):
                covariance[i, j] *= scale
                covariance[j, i] *= scale
    for i in range(STATES):
        for j in range(i):
            covariance[i, j] = covariance[j, i] = (covariance[i, j] + covariance[j, i]) / 2


@compiled
def _begin(belief: Record, seen: Record, now_s: float) -> None:
    """Start the room's temperatures from a first reading. What was learned of the house stays."""
    x, covariance = belief.x, belief.covariance
    belief.setpoint = seen.reading if math.isnan(seen.setpoint) else seen.setpoint
    belief.running = seen.reading > belief.setpoint if math.isnan(seen.state) else seen.state == 1
    for i in range(STATES):
        for node in (SENSOR, AIR):
            covariance[i, node] = covariance[node, i] = 0.0
    spread = (seen.resolution**2 / 12 + NOISE_C**2) * (0.3 if belief.kind == INVERTER else 1.0)
    heading = -1.0 if belief.running else 1.0
    lead_c = 0.0 if belief.kind == INVERTER else 0.35 * math.exp(x[DRIVE] - x[FOLLOW])
    x[SENSOR], x[AIR] = seen.reading, seen.reading + heading * lead_c
    covariance[SENSOR, SENSOR] = covariance[SENSOR, AIR] = covariance[AIR, SENSOR] = spread
    covariance[AIR, AIR] = spread + lead_c**2 + 0.03**2
    belief.mass = min(max(belief.setpoint, seen.reading - 1), seen.reading + 1)
    belief.reading = belief.extreme = seen.reading
    belief.alive, belief.set_s, belief.defied_s = True, -math.inf, 0.0
    belief.switched_s = belief.bounded_s = now_s
    belief.borne_out_s = -math.inf
    # Until it has been seen to switch, a mute unit may be doing either.
    belief.latest_s = math.inf if math.isnan(seen.state) else now_s


@compiled
def _advance(belief: Record, setpoint: float, dt_s: float, gradient: Floats) -> None:
    x, covariance = belief.x, belief.covariance
    rates, demand_c = rates_of(x), x[SENSOR] - setpoint
    level = level_of(belief, demand_c) if belief.running else 0.0
    sensor, air = forecast(x, rates, belief.mass, level, dt_s, gradient)
    if belief.kind == INVERTER and belief.running:
        integral = belief.integral + belief.gain * demand_c * dt_s / RESET_S
        belief.integral = min(max(integral, LEAST_LEVEL), 1.0)
        if LEAST_LEVEL < level < 1:
            # Its feedback also corrects the errors of our belief, which narrows the covariance.
            gradient[AIR, SENSOR] -= belief.gain * gradient[AIR, NEED]
            pull = belief.gain * dt_s / RESET_S
            for i in range(STATES):
                covariance[NEED, i] -= pull * covariance[SENSOR, i]
            for i in range(STATES):
                covariance[i, NEED] -= pull * covariance[i, SENSOR]
    transform(covariance, gradient)
    belief.mass += (air - belief.mass) * min(_MASS_SHARE * rates[1] * dt_s, 1.0)
    x[SENSOR], x[AIR] = sensor, air
    scale = dt_s * belief.misfit
    covariance[AIR, AIR] += scale * belief.noise**2
    covariance[NEED, NEED] += scale * belief.walk**2 * (covariance[NEED, NEED] < 0.1)
    for index in (DRIVE, FOLLOW, COUPLING):
        covariance[index, index] += scale * _RATE_WALK**2 * (covariance[index, index] < 0.3)
    for index in (ON, OFF):
        covariance[index, index] += scale * _EDGE_WALK_C**2 * (covariance[index, index] < 0.03)


@compiled
def _pace(belief: Record) -> float:
    x = belief.x
    return float(max(abs(x[AIR] - x[SENSOR]) * math.exp(x[FOLLOW]), _SLOWEST_C_PER_S))


@compiled
def _note(belief: Record, surprise: float) -> None:
    belief.misfit = max(belief.misfit + 0.08 * (min(2 * surprise**2, 25.0) - belief.misfit), 1.0)


@compiled
def _take_reading(belief: Record, seen: Record, now_s: float, dt_s: float) -> None:
    """Update by a rounded reading.

    When a display goes from 24 to 25 °C, the sensor has just crossed 24.5, which pins it closely. A
    repeated 24 adds little, and must not be counted in every cycle. So it is used only now and
    then: more often if reports are rare, or the belief has drifted out of 23.5 to 24.5.
    """
    x, step_c = belief.x, seen.reading - belief.reading
    low, high = seen.reading - seen.resolution / 2, seen.reading + seen.resolution / 2
    if 0 < abs(step_c) < 1.5 * seen.resolution:
        since_c = seen.window_s * (_pace(belief) + 0.5 * math.exp(x[DRIVE]) * (seen.window_s > 40))
        if step_c > 0:
            high = min(high, low + since_c)
        else:
            low = max(low, high - since_c)
    elif step_c == 0:
        strayed = max(low - x[SENSOR], x[SENSOR] - high) > 0
        if now_s - belief.bounded_s < (20.0 if strayed else 55.0):
            return
        if not strayed and seen.window_s <= PROMPT_S + dt_s and now_s - belief.bounded_s < 600:
            return
    belief.bounded_s = now_s
    # A heat pump that falls behind is more likely defrosting than weak.
    far = 1.0 if belief.heats and belief.running and x[SENSOR] < low else 3.0
    _note(belief, bound(x, belief.covariance, SENSOR, 1.0, low, high, NOISE_C, far))


@compiled
def follows_thermostat(belief: Record, seen: Record) -> bool:
    return bool(seen.enabled and not seen.by_chance and belief.kind != INVERTER)


@compiled
def _take_no_switch(belief: Record, seen: Record, now_s: float, dt_s: float) -> None:
    heading, edge = (-1.0, OFF) if belief.running else (1.0, ON)
    past_c, sd = past_edge(belief.x, belief.covariance, belief.running, belief.setpoint)
    late = seen.window_s > PROMPT_S + dt_s
    free = now_s - belief.latest_s > OWN_LOCK_S and (late or now_s - belief.set_s > PROMPT_S + dt_s)
    if not (free and follows_thermostat(belief, seen)):
        return
    if past_c > 2.5 * sd and past_c > 0.3:
        belief.defied_s = now_s  # It is stuck, or no on/off unit.
    elif past_c > sd or seen.window_s > 55:
        high = heading * belief.setpoint
        _note(belief, bound(belief.x, belief.covariance, edge, heading, -math.inf, high, NOISE_C))


@compiled
def _take_switch(belief: Record, seen: Record, now_s: float, gradient: Floats) -> None:
    """Update by a reported switch. It shows that the sensor was at the switching point, or only
    that it was past it if the set-point had just moved or a lock had just ended."""
    heading, edge = (-1.0, OFF) if belief.running else (1.0, ON)
    past_c, sd = past_edge(belief.x, belief.covariance, belief.running, belief.setpoint)
    if not follows_thermostat(belief, seen) or past_c < -max(3 * sd, 0.35):
        moved_s = max(now_s - seen.arrives_s, 0.0)
        _switch(
            belief, now_s, moved_s if moved_s < seen.window_s else seen.window_s / 2, 0.0, gradient
        )
        belief.latest_s = now_s
        return
    forced = now_s - belief.set_s <= PROMPT_S + seen.window_s * (seen.window_s < 25)
    unlocked = past_c > 2 * sd and now_s - belief.latest_s < OWN_LOCK_S + seen.window_s
    low = heading * belief.setpoint
    high = math.inf if forced or unlocked else low + 1.5 * _pace(belief) * seen.window_s
    _note(belief, bound(belief.x, belief.covariance, edge, heading, low, high, NOISE_C))
    _switch_at_edge(belief, seen, now_s, seen.window_s, gradient)
    belief.latest_s = min(belief.latest_s, now_s)


@compiled
def _switch_at_edge(
    belief: Record, seen: Record, now_s: float, most_s: float, gradient: Floats
) -> None:
    """It switched when the sensor crossed its threshold, or when our write moved that."""
    past_c, sd = past_edge(belief.x, belief.covariance, belief.running, belief.setpoint)
    pace, moved_s = _pace(belief), max(now_s - seen.arrives_s, 0.0)
    most_s = min(most_s, moved_s)
    ago_s = min(max(past_c / pace, 0.0), most_s)
    # However slow the room, the switch was within `most_s`.
    s_per_c = min(1 / pace, most_s / (3.5 * sd)) if 0 < ago_s < most_s else 0.0
    _switch(belief, now_s, ago_s, s_per_c, gradient)
    belief.latest_s = now_s - min((past_c - 3 * sd - _UNMODELLED_C) / pace, most_s - 25.0)


@compiled
def _switch(belief: Record, now_s: float, ago_s: float, s_per_c: float, gradient: Floats) -> None:
    """`s_per_c` is how much longer ago it was for each °C that the sensor is past its threshold."""
    x = belief.x
    heading, edge = (-1.0, OFF) if belief.running else (1.0, ON)
    drive, coupling, follow = rates_of(x)
    change = -heading * drive * level_of(belief, x[SENSOR] - belief.setpoint)
    on_air, on_sensor, _ = responses(coupling, follow, ago_s)
    for i in range(STATES):
        gradient[SENSOR, i] = gradient[AIR, i] = 0.0
    for row, response, slope in (
        (SENSOR, on_sensor, follow * (on_air - on_sensor)),
        (AIR, on_air, 1 - coupling * on_air),
    ):
        x[row] += change * response
        gradient[row, row], gradient[row, DRIVE] = 1.0, change * response
        gradient[row, SENSOR] += change * slope * s_per_c * heading
        gradient[row, edge] = -change * slope * s_per_c
    transform(belief.covariance, gradient)
    belief.covariance[AIR, AIR] += (0.3 * change * min(ago_s, 30.0 if s_per_c else 150.0)) ** 2
    belief.borne_out_s = -math.inf
    belief.running, belief.switched_s = not belief.running, now_s - ago_s
    belief.extreme, belief.defied_s, belief.least_drive = belief.reading, 0.0, -math.inf


@compiled
def _replay(belief: Record, seen: Record, now_s: float, gradient: Floats) -> bool:
    """Guess the state of a unit that does not report it, by its thermostat's rule. A room that
    turns round overrules the guess. Returns whether the state is sure enough to learn from a
    reading."""
    heading = -1.0 if belief.running else 1.0
    if belief.kind == INVERTER:
        belief.running, belief.latest_s = True, min(belief.latest_s, now_s)
        return True
    past_c, sd = past_edge(belief.x, belief.covariance, belief.running, belief.setpoint)
    switched = chance(past_c, sd)
    # Just after a switch the sensor still drifts the old way, which is no evidence.
    settling = now_s - belief.switched_s < 2 * math.exp(-belief.x[FOLLOW])
    if heading * (seen.reading - belief.reading) > 0 and not settling:
        belief.borne_out_s = now_s
    if settling or heading * (seen.reading - belief.extreme) > 0:
        belief.extreme = seen.reading
    turned = heading * (belief.extreme - seen.reading) > _TURN_C
    if switched > _SURE or (turned and switched > 0.1):
        _switch_at_edge(belief, seen, now_s, 600.0, gradient)
        belief.latest_s = min(belief.latest_s, now_s + 600.0 * (not turned))
    elif turned:
        _switch(belief, now_s, 150.0, 0.0, gradient)
        belief.latest_s = now_s
    else:
        return switched < 0.1
    return True
