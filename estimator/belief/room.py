"""One room as a Gaussian, and what time, a switch and a bound do to it. Compiled with numba.

    air'    = drive (need - level) - coupling (air - mass)
    sensor' = follow (air - sensor)

Temperatures point in the direction of demand, and rates are per second. `level` is the share of
its capacity at which the unit works, and `need` the share that would hold the room steady. It
starts `ON` above the set-point and stops `OFF` below. The three rates are kept as logarithms.
"""

import math

import numpy as np

from device_drivers.types import Floats
from estimator.compiling import compiled

SENSOR, AIR, NEED, DRIVE, ON, OFF, FOLLOW, COUPLING = range(8)
STATES = 8


@compiled
def chance(mean: float, sd: float) -> float:
    """The probability that a normal variable is above zero."""
    return 0.5 * math.erfc(-mean / (sd * math.sqrt(2.0)))


@compiled
def deviation(covariance: Floats, weights: Floats) -> float:
    total = 1e-10
    for i in range(STATES):
        for j in range(STATES):
            total += weights[i] * covariance[i, j] * weights[j]
    return math.sqrt(max(total, 1e-10))


@compiled
def responses(coupling: float, follow: float, time_s: float) -> tuple[float, float, float]:
    """How far the air and the sensor have moved, `time_s` after a unit step in the air's rate; and
    the share of the sensor's initial lag that is left."""
    slow, quick = math.exp(-coupling * time_s), math.exp(-follow * time_s)
    air = (1 - slow) / coupling
    return air, air - (slow - quick) / (follow - coupling), quick


@compiled
def forecast(
    x: Floats,
    rates: tuple[float, float, float],
    mass: float,
    level: float,
    time_s: float,
    gradient: Floats,
) -> tuple[float, float]:
    """The sensor and the air after `time_s`. Fills their rows of `gradient`."""
    drive, coupling, follow = rates
    on_air, on_sensor, memory = responses(coupling, follow, time_s)
    push, pull = drive * (x[NEED] - level), coupling * (x[AIR] - mass)
    rate, lag = push - pull, x[SENSOR] - x[AIR]
    bend = time_s * (1 - coupling * on_air) - on_air
    for row, response in ((SENSOR, on_sensor), (AIR, on_air)):
        gradient[row, AIR] = 1 - coupling * response
        gradient[row, NEED], gradient[row, DRIVE] = drive * response, push * response
        gradient[row, COUPLING] = (
            rate * bend * (response / max(on_air, 1e-9)) ** 2 - pull * response
        )
        gradient[row, ON] = gradient[row, OFF] = 0.0
    gradient[SENSOR, SENSOR], gradient[AIR, SENSOR], gradient[AIR, FOLLOW] = memory, 0.0, 0.0
    gradient[SENSOR, AIR] -= memory
    behind = (on_air - on_sensor - time_s * memory) / (follow - coupling)
    gradient[SENSOR, FOLLOW] = follow * (rate * behind - time_s * memory * lag)
    return x[AIR] + lag * memory + rate * on_sensor, x[AIR] + rate * on_air


@compiled
def transform(covariance: Floats, gradient: Floats) -> None:
    """The sensor and the air become the first two rows of `gradient` times the state."""
    for j in range(STATES):
        sensor = air = 0.0
        for i in range(STATES):
            sensor += gradient[SENSOR, i] * covariance[i, j]
            air += gradient[AIR, i] * covariance[i, j]
        covariance[SENSOR, j], covariance[AIR, j] = sensor, air
    for j in range(STATES):
        sensor = air = 0.0
        for i in range(STATES):
            sensor += gradient[SENSOR, i] * covariance[j, i]
            air += gradient[AIR, i] * covariance[j, i]
        covariance[j, SENSOR], covariance[j, AIR] = sensor, air


@compiled
def bound(
    x: Floats,
    covariance: Floats,
    edge: int,
    side: float,
    low: float,
    high: float,
    noise: float,
    far: float = 3.0,
) -> float:
    """Update by the knowledge that `side * x[SENSOR] - x[edge]` is from `low` to `high`.

    It matches the moments of the truncated normal. With `edge = SENSOR`, the bound is on the sensor
    alone. Returns by how many standard deviations the mean was outside. If that is more than `far`,
    the variance is first widened, so that mainly the room's estimate moves.
    """
    weight = 0.0 if edge == SENSOR else 1.0
    mean = side * x[SENSOR] - weight * x[edge]
    variance = covariance[SENSOR, SENSOR] + noise**2
    variance += weight * (covariance[edge, edge] - 2 * side * covariance[SENSOR, edge])
    outside = max(low - mean, mean - high)
    surprise = outside / math.sqrt(variance)
    if surprise < -3.0:
        return 0.0
    if surprise > far:
        extra = (outside / far) ** 2 - variance
        for i in (SENSOR, AIR):
            covariance[i, SENSOR] += extra
            covariance[i, AIR] += extra
        variance += extra
    sd = math.sqrt(variance)
    lower = max((low - mean) / sd, -8.0)
    upper = max(min((high - mean) / sd, 8.0), lower + 1e-3)
    mass = chance(upper, 1.0) - chance(lower, 1.0)
    at_lower = math.exp(-0.5 * lower**2) / (math.sqrt(2 * math.pi) * mass)
    at_upper = math.exp(-0.5 * upper**2) / (math.sqrt(2 * math.pi) * mass)
    move = at_lower - at_upper
    shrink = min(max(move**2 - lower * at_lower + upper * at_upper, 0.0), 1.0)
    gain = np.empty(STATES)
    for i in range(STATES):
        gain[i] = (side * covariance[i, SENSOR] - weight * covariance[i, edge]) / sd
    for i in range(STATES):
        x[i] += move * gain[i]
        for j in range(STATES):
            covariance[i, j] -= shrink * gain[i] * gain[j]
    return max(surprise, 0.0)
