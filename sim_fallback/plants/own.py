"""Our own plants: houses, their compressors, and thermostats that switch by a hysteresis."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from device_drivers.types import Bools, Floats
from sim_fallback.compiling import Records, move_into
from sim_fallback.equipment import Equipment
from sim_fallback.options import Hardware, PlantOptions
from sim_fallback.plants.agents import Agents
from sim_fallback.plants.compressors import Compressors
from sim_fallback.plants.day import Moisture, hour_of
from sim_fallback.plants.houses import Houses, TwoMassHouses, paper_houses
from sim_fallback.plants.physics import home_records, live
from sim_fallback.plants.rooms import Rooms
from sim_fallback.thermostats import Thermostats

SPIN_UP_S = 2 * 3600
_OWN_LOCKS_S = np.array([[300.0], [180.0]])
_PAPER_SETPOINTS_C = {"soudjani-abate": 20.0, "coffman": 21.0, "zhao-zhang-cheng": 25.0}
_WEATHER_EVERY_S = 60.0
_HOLIDAY_SETBACK_C = 4.0
_BACKED_SHARE = 0.5


class Chance(NamedTuple):
    """Streams of their own, so that one trait can be changed and the others stay as they were."""

    build: np.random.Generator
    street: np.random.Generator
    agents: np.random.Generator
    day: np.random.Generator


class OwnPlant:
    """It begins `SPIN_UP_S` before `start_s`, in the weather of that start.

    Beside set-points it heeds all else in its `thermostats`: modes, relays and outages. The site's
    clock is `clock_s` ahead of the plant's. Weather, sun and moisture move once a minute.
    """

    def __init__(
        self,
        hardware: Hardware,
        options: PlantOptions,
        equipment: Equipment,
        chance: Chance,
        outdoor_c: Callable[[float], float],
        start_s: float,
        clock_s: float,
    ) -> None:
        size = hardware.rated_kw.size
        self._homes = homes = home_records(size)
        self._start_s, self._now_s, self._clock_s = start_s, start_s - SPIN_UP_S, clock_s
        self._weather, self._outdoor_c = outdoor_c, outdoor_c(start_s)
        setpoint_c = _draw_setpoints(hardware, options, equipment, chance)
        self.houses = _draw_houses(hardware, options, setpoint_c, chance)
        homes["calling"], homes["surge"] = chance.build.random(size) < 0.43, options.surge
        self.thermostats = Thermostats(setpoint_c, homes["calling"], hardware.heating)
        agents_locks_s = np.array([hardware.min_off_s, hardware.min_on_s])
        locks_s = np.where(hardware.agent, agents_locks_s, options.locks * _OWN_LOCKS_S)
        homes["min_off_s"], homes["min_on_s"] = locks_s
        pumps = hardware.heating & (options.plant == "street")
        backed = pumps & (chance.street.random(size) < _BACKED_SHARE)
        self.compressors = Compressors(chance.street, equipment, pumps, backed)
        error = options.rating_error * chance.build.uniform(-1.0, 1.0, size)
        self.houses.rated_kw = self.houses.rated_kw / (1 + error * ~np.isnan(hardware.rated_kw))
        self.rated_kw, self.nameplate_kw = self.houses.rated_kw, self.houses.rated_kw * (1 + error)
        self.is_guessed = np.zeros(size, dtype=bool)
        paces, band_c = self.houses.paces(self._outdoor_c), hardware.band_c
        self.agents = Agents(hardware.agent, paces, agents_locks_s, options.hysteresis_c, band_c)
        self._has_agents, self._agent_rng = bool(hardware.agent.any()), chance.agents
        self._moisture = Moisture(chance.day, setpoint_c, hardware.heating, options.dew_point_c)
        move_into(homes, self.houses)
        move_into(homes, self.compressors)
        self._follow_weather()

    @property
    def rooms(self) -> Rooms:
        return Rooms(
            temperature_c=self.houses.sensed_c,
            setpoint_c=self.thermostats.setpoint_c,
            running=self.thermostats.running,
            power_kw=self._homes["power_kw"].copy(),
            humidity_percent=self.humidity_percent,
            air_c=self.houses.air_c,
        )

    @property
    def humidity_percent(self) -> Floats:
        return self._moisture.percent

    def most_steps(self, dt_s: float) -> int:
        """That `live` can take at once."""
        left_s = self._weather_s + _WEATHER_EVERY_S - self._now_s
        return 1 if self._has_agents else max(math.ceil(left_s / dt_s - 1e-6), 1)

    def live(self, dt_s: float, history: Records) -> None:
        """Take a step for each row of `history`, and fill it."""
        steps = len(history)
        if self._has_agents:
            self._homes["flips"] = self._agent_flips(dt_s)
        fleet, noise_c = (self._homes, self.thermostats.records), self.houses.noise_c(steps, dt_s)
        live(*fleet, float(self._now_s), float(dt_s), self._outdoor_c, noise_c, history)
        self._now_s += steps * dt_s
        if (waited_s := self._now_s - self._weather_s) >= _WEATHER_EVERY_S - 1e-6:
            running, air_c = self.thermostats.running, self.houses.air_c
            self._moisture.step(running, air_c, self._outdoor_c, waited_s)
            self._follow_weather()

    def _follow_weather(self) -> None:
        self._weather_s = now_s = self._now_s
        self._outdoor_c = float(self._weather(max(now_s, self._start_s)))
        lived_h = (now_s - self._start_s + SPIN_UP_S) / 3600
        self._homes["day_kw"] = self.houses.gain_of_day_kw(hour_of(self._clock_s + now_s), lived_h)
        self._homes["full_kw"] = self.houses.electric_kw(self._outdoor_c)

    def _agent_flips(self, dt_s: float) -> Bools:
        thermostats, now_s = self.thermostats, self._now_s + dt_s
        demand_c = thermostats.sign * (self.houses.sensed_c - thermostats.occupant_c)
        state = demand_c, thermostats.running, now_s - thermostats.switched_s
        plain = thermostats.enabled & (thermostats.offline_until_s <= now_s)
        plain &= thermostats.setpoint_c == thermostats.occupant_c
        draws = self._agent_rng.random(demand_c.size)
        return np.asarray(self.agents.switches(*state, now_s, dt_s, draws) & plain)


def _draw_setpoints(
    hardware: Hardware, options: PlantOptions, equipment: Equipment, chance: Chance
) -> Floats:
    size, is_papers = hardware.rated_kw.size, options.plant in _PAPER_SETPOINTS_C
    if is_papers:
        drawn_c = np.full(size, _PAPER_SETPOINTS_C[options.plant])
    else:
        drawn_c = 22 + 0.5 * chance.build.integers(0, 7, size) - 3.0 * hardware.heating
    away = chance.street.random(size) < options.holidays
    drawn_c = equipment.on_grid(drawn_c + _HOLIDAY_SETBACK_C * away * (1 - 2 * hardware.heating))
    return np.where(np.isnan(hardware.setpoint_c), drawn_c, hardware.setpoint_c)


def _draw_houses(
    hardware: Hardware, options: PlantOptions, setpoint_c: Floats, chance: Chance
) -> Houses:
    if options.plant in _PAPER_SETPOINTS_C:
        air_c = setpoint_c + options.hysteresis_c * chance.build.uniform(-1, 1, setpoint_c.size)
        return paper_houses(options.plant, chance.build, air_c, hardware.heating)
    houses = TwoMassHouses(chance.build, setpoint_c, hardware.heating, hardware.rated_kw)
    if options.plant == "street":
        houses.widen(chance.street, hardware.rated_kw)
    if hardware.houses:
        houses.adopt(hardware.houses, SPIN_UP_S / 3600)
    elif options.sun:
        houses.stand_in_the_sun(chance.day, options.sun)
    return houses
