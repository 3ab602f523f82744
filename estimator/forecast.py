"""Roll the beliefs forward under the weather, the programmes and a plan.

With no plan that is the baseline. With one it is the promise, the rebound and each room's course.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from device_drivers.types import Bools, Floats
from estimator.belief.building import (
    AIR_STORE,
    DRIFT,
    DRIFT_HOURS,
    LEAK,
    WALL_HOURS,
    WALLS,
    as_models,
    terms_of,
)
from estimator.belief.unit import drawn_share
from estimator.devices import Nameplates
from estimator.thermal import ThermalModels, power_factor

_THERMOSTAT_HOURS, _INVERTER_HOURS = 0.05, 0.2
"""The time constant with which each kind brings its air to a new set-point, if it is strong
enough."""
_BACK_TO_USUAL_S = 6 * 3600.0
"""In about this time a unit that is off comes back, if it usually is on."""
_REBOUND_HOURS, _KNOWN_AFTER_HOURS = 0.25, 2.5


def hour_of_day(epoch_s: float) -> int:
    return int(epoch_s // 3600 % 24)


class Step(NamedTuple):
    """`level` is the share of its capacity at which each unit worked, and `terms` those of its
    heat balance."""

    rooms_c: Floats
    level: Floats
    terms: Floats


class Response(NamedTuple):
    """How the rooms respond to their units in one step.

    At the level `holding` the air stays where it is, and for each `stiffness` less it rises by
    1 °C. In the step, the air covers the share `settles` of the way to a set-point, and the walls
    cover the share `follow` of the way to the air.
    """

    rooms_c: Floats
    holding: Floats
    stiffness: Floats
    settles: Floats
    follow: Floats

    def level(self, wanted_c: Floats) -> Floats:
        """The level at which each unit works toward `wanted_c`, which points in the direction of
        demand and may have several rows."""
        rise_c = (wanted_c - self.rooms_c[0]) * self.settles
        return np.asarray((self.holding - self.stiffness * rise_c).clip(0.0, 1.0))

    def rise_c(self, level: Floats) -> Floats:
        return (self.holding - level) / self.stiffness

    def rooms_after(self, level: Floats) -> Floats:
        air_c, walls_c = self.rooms_c[0] + self.rise_c(level), self.rooms_c[1:]
        return np.vstack([air_c, walls_c + self.follow * (air_c - walls_c)])


@dataclass(frozen=True)
class Course:
    """With a column for each step: each unit's mean power, and the level that would hold its
    set-point for good. `rooms_c` and `setpoint_c` are as at the end."""

    each_kw: Floats
    need: Floats
    rooms_c: Floats
    setpoint_c: Floats

    def in_steps_of(self, parts: int) -> "Course":
        def means(values: Floats) -> Floats:
            return np.asarray(values.reshape(*values.shape[:-1], -1, parts).mean(axis=-1))

        return replace(self, each_kw=means(self.each_kw), need=means(self.need))


@dataclass(frozen=True)
class Houses:
    """The fleet as it is believed to be at `epoch_s`.

    `rooms_c` has each home's air and walls, and `alone_c` has them as they would be if we had left
    it alone; both point in the direction of demand. `balance` has the coefficients of each one's
    heat balance, and `shared_covariance` is that of the part of them that all have in common.
    `day_shape` is the load that a balance usually misses in each UTC hour, as at sunset.
    `drive` is the °C an hour by which a running unit moves its air, and `power_kw` its learned
    rating. Left alone, each unit would now work at `alone_level`. `usually_enabled` is the share
    of the last day for which it was switched on.
    """

    epoch_s: float
    outdoor_c: float
    plates: Nameplates
    balance: Floats
    shared_covariance: Floats
    day_shape: Floats
    rooms_c: Floats
    alone_c: Floats
    setpoint_c: Floats
    enabled: Bools
    usually_enabled: Floats
    power_kw: Floats
    drive: Floats
    lag_s: Floats
    hysteresis_c: Floats
    watched_h: Floats
    alone_level: Floats

    @property
    def is_known(self) -> Bools:
        """Homes that have been watched for long enough to be told from a typical one."""
        return self.watched_h >= _KNOWN_AFTER_HOURS

    @cached_property
    def models(self) -> ThermalModels:
        return as_models(self.balance, self.plates.sign * self.drive, self.lag_s)

    def duty(self, outdoor_c: float, epoch_s: float) -> Floats:
        """The share of its capacity that each unit needs to hold its set-point for good."""
        steady_c = np.tile(self.plates.sign * self.setpoint_c, (len(self.rooms_c), 1))
        return self.holding_level(steady_c, outdoor_c, epoch_s)

    def holding_level(self, rooms_c: Floats, outdoor_c: float, epoch_s: float) -> Floats:
        """The share of its capacity at which each unit keeps its air where it is."""
        terms = self._terms(rooms_c, 0.0, outdoor_c, epoch_s)
        return np.asarray(np.einsum("ni,ni->n", terms, self.balance))

    def drawn_kw(self, level: Floats, outdoor_c: float | None = None) -> Floats:
        """What each unit draws at this level, by default in the present weather."""
        factor = power_factor(self.outdoor_c if outdoor_c is None else outdoor_c, self.plates)
        share = drawn_share(level.clip(0, 1), self.plates.inverter)
        return np.asarray(share * self.power_kw * factor * self.enabled)

    def step(
        self,
        rooms_c: Floats,
        setpoint_c: Floats,
        outdoor_c: float,
        epoch_s: float,
        hours: float,
        more: Floats | float = 0.0,
    ) -> Step:
        """Each unit works toward its set-point, as far as it can. `epoch_s` is the middle, and
        `more` a load beyond the balance."""
        response, terms, per_c = self._respond(rooms_c, outdoor_c, epoch_s, hours, more)
        level = response.level(self.plates.sign * setpoint_c) * self.enabled
        terms = terms - per_c * response.rise_c(level)[:, None]
        return Step(response.rooms_after(level), level, terms)

    def response(self, rooms_c: Floats, outdoor_c: float, epoch_s: float, hours: float) -> Response:
        """The rooms' response in a future step, whose middle is `epoch_s`."""
        return self._respond(rooms_c, outdoor_c, epoch_s, hours, self._usual_miss(epoch_s))[0]

    @cached_property
    def if_on(self) -> "Houses":
        """The same fleet, with every unit switched on that has been on lately."""
        return replace(self, enabled=self.enabled | (self.usually_enabled > 0))

    def chance_on(self, epoch_s: float) -> Floats:
        as_now = math.exp(-max(epoch_s - self.epoch_s, 0.0) / _BACK_TO_USUAL_S)
        return as_now * self.enabled + (1 - as_now) * self.usually_enabled

    def course(
        self, rooms_c: Floats, start_s: float, step_s: float, outdoor_c: Floats, setpoint_c: Floats
    ) -> Course:
        """Simulate the homes from `rooms_c` on. `setpoint_c` has a row for each home, and a column
        for each step."""
        each_kw, need = np.empty((2, *setpoint_c.shape))
        plates, balance, if_on = self.plates, self.balance, self.if_on
        for k, outside_c in enumerate(outdoor_c.tolist()):
            middle_s = start_s + (k + 0.5) * step_s
            more = self._usual_miss(middle_s)
            step = if_on.step(rooms_c, setpoint_c[:, k], outside_c, middle_s, step_s / 3600, more)
            chance = self.chance_on(middle_s)
            rooms_c, each_kw[:, k] = step.rooms_c, chance * if_on.drawn_kw(step.level, outside_c)
            step.terms[:, AIR_STORE], step.terms[:, WALLS] = 0.0, 0.0
            step.terms[:, LEAK] += rooms_c[0] - plates.sign * setpoint_c[:, k]
            need[:, k] = np.einsum("ni,ni->n", step.terms, balance) + more
        return Course(each_kw, need, rooms_c, setpoint_c[:, -1])

    def storage_doubt(self, hours: float) -> float:
        """The relative deviation of the heat that the fleet takes up while its air rises for so
        long. It comes from what the homes share, as their own errors average out."""
        per_c = np.zeros(DRIFT)
        per_c[LEAK], per_c[AIR_STORE] = hours / 2, np.mean(1 / self.drive)
        wall_h = WALL_HOURS[:, 0]
        per_c[WALLS] = wall_h * (1 + wall_h / hours * np.expm1(-hours / wall_h))
        stored = per_c @ self.balance[:, :DRIFT].mean(axis=0)
        return float(np.sqrt(per_c @ self.shared_covariance @ per_c) / stored)

    @cached_property
    def baseline_kw(self) -> Floats:
        """What each unit would draw now, had it been left alone."""
        return self.drawn_kw(self.alone_level)

    @cached_property
    def rebound_kw(self) -> float:
        """How far above its baseline the fleet's next quarter hour would be, if it were let go."""
        return self.rebound_over(_REBOUND_HOURS)

    def rebound_over(self, hours: float) -> float:
        """The mean power above the baseline by which the rooms recover in this time."""
        ahead = self.setpoint_c, self.outdoor_c, self.epoch_s, max(hours, _REBOUND_HOURS)
        let_go, alone = (
            self.step(rooms_c, *ahead).level for rooms_c in (self.rooms_c, self.alone_c)
        )
        return float((self.drawn_kw(let_go) - self.drawn_kw(alone)).sum())

    def _respond(
        self, rooms_c: Floats, outdoor_c: float, epoch_s: float, hours: float, more: Floats | float
    ) -> tuple[Response, Floats, Floats]:
        """The response; the balance's terms if the air stays where it is; and how much each term
        falls for each °C that the air rises."""
        follow = -np.expm1(-hours / WALL_HOURS)
        # Within a long step the walls draw near the air, and pull less.
        pulls = follow * WALL_HOURS / hours
        terms = self._terms(rooms_c, 0.0, outdoor_c, epoch_s)
        terms[:, WALLS] *= pulls.T
        per_c = np.zeros(terms.shape)
        per_c[:, LEAK], per_c[:, AIR_STORE], per_c[:, WALLS] = 1.0, 1 / self.drive / hours, pulls.T
        holding, stiffness = (
            np.einsum("ni,ni->n", factors, self.balance) for factors in (terms, per_c)
        )
        settles_h = np.where(self.plates.inverter, _INVERTER_HOURS, _THERMOSTAT_HOURS)
        settles = -np.expm1(-hours / settles_h)
        return Response(rooms_c, holding + more, stiffness, settles, follow), terms, per_c

    def _usual_miss(self, epoch_s: float) -> Floats:
        """The load that the balance usually misses at that hour of the day. The present hour's miss
        is subtracted, as far as the drift term still holds it."""
        now, then = (self.day_shape[:, hour_of_day(at_s)] for at_s in (self.epoch_s, epoch_s))
        return np.asarray(then - now * self._drift_left(epoch_s))

    def _drift_left(self, epoch_s: float) -> float:
        return math.exp(-max(epoch_s - self.epoch_s, 0.0) / 3600 / DRIFT_HOURS)

    def _terms(
        self, rooms_c: Floats, air_load: Floats | float, outdoor_c: float, epoch_s: float
    ) -> Floats:
        terms = terms_of(rooms_c, air_load, self.plates.sign * outdoor_c, epoch_s)
        terms[:, DRIFT] = self._drift_left(epoch_s)
        return terms
