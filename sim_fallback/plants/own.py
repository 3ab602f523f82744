"""Our own plants: houses, their compressors, and thermostats that switch by a hysteresis."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from device_drivers.types import Bools, Floats
from sim_fallback.equipment import Equipment
from sim_fallback.options import Hardware, PlantOptions
from sim_fallback.plants.agents import Agents
from sim_fallback.plants.compressors import Compressors
from sim_fallback.plants.day import Moisture, hour_of
from sim_fallback.plants.houses import Houses, TwoMassHouses, paper_houses
from sim_fallback.plants.rooms import Rooms
from sim_fallback.thermostats import Thermostats

SPIN_UP_S = 2 * 3600
_OWN_LOCKS_S = np.array([[300.0], [180.0]])
_PAPER_SETPOINTS_C = {"soudjani-abate": 20.0, "coffman": 21.0, "zhao-zhang-cheng": 25.0}
_SURGE_S = 2.0
_HOLIDAY_SETBACK_C = 4.0
_BACKED_SHARE, _STRIP_RATINGS = 0.5, 2.0


class Chance(NamedTuple):
    """Streams of their own, so that one trait can be changed and the others stay as they were."""

    build: np.random.Generator
    street: np.random.Generator
    agents: np.random.Generator
    day: np.random.Generator


class OwnPlant:
    """It begins `SPIN_UP_S` before `start_s`, in the weather of that start.

    Beside set-points it heeds all else in its `thermostats`: modes, relays and outages. A relay
    cuts a unit whatever its lock. The site's clock is `clock_s` ahead of the plant's.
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
        self._options, self._equipment, size = options, equipment, hardware.rated_kw.size
        self._start_s, self._now_s, self._clock_s = start_s, start_s - SPIN_UP_S, clock_s
        self._weather, self._outdoor_c = outdoor_c, outdoor_c(start_s)
        setpoint_c = _draw_setpoints(hardware, options, equipment, chance)
        self.houses = _draw_houses(hardware, options, setpoint_c, chance)
        self._calling = chance.build.random(size) < 0.43
        self.thermostats = Thermostats(setpoint_c, self._calling.copy(), hardware.heating)
        agents_locks_s = np.array([hardware.min_off_s, hardware.min_on_s])
        self._locks_s = np.where(hardware.agent, agents_locks_s, options.locks * _OWN_LOCKS_S)
        self._stop_c = equipment.hysteresis_c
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

    def step(self, seconds: float, setpoint_c: Floats) -> Rooms:
        """The next mode follows the present temperature; the next temperature, the present mode."""
        self._now_s += seconds
        houses, was_running, outdoor_c = self.houses, self.thermostats.running, self._outdoor_c
        demand_c = self.thermostats.sign * (houses.sensed_c - setpoint_c)
        running = self._decide(demand_c)
        if self._has_agents:
            flips = self._agent_flips(seconds) & (running == was_running)
            self._calling ^= flips
            running = running ^ flips
        delivered = self._delivered(was_running, demand_c, seconds)
        houses.step(delivered, outdoor_c, hour_of(self._clock_s + self._now_s), seconds)
        self._moisture.step(was_running, houses.air_c, outdoor_c, seconds)
        self._outdoor_c = self._weather(max(self._now_s, self._start_s))
        return Rooms(
            temperature_c=houses.sensed_c,
            setpoint_c=setpoint_c,
            running=running,
            power_kw=self._power_kw(running),
            humidity_percent=self._moisture.percent,
            air_c=houses.air_c,
        )

    def _decide(self, demand_c: Floats) -> Bools:
        thermostats, calling, (min_off_s, min_on_s) = self.thermostats, self._calling, self._locks_s
        running, phase_s = thermostats.running, self._now_s - thermostats.switched_s
        wanted = (demand_c > self._equipment.hysteresis_c) | (calling & (demand_c >= -self._stop_c))
        free = (running & (phase_s >= min_on_s)) | (~running & (phase_s >= min_off_s))
        self._calling = ((free & wanted) | (~free & calling)) & thermostats.enabled
        return np.asarray(self._calling & (self._now_s >= thermostats.interrupted_until_s))

    def _agent_flips(self, dt_s: float) -> Bools:
        thermostats, now_s = self.thermostats, self._now_s
        demand_c = thermostats.sign * (self.houses.sensed_c - thermostats.occupant_c)
        state = demand_c, thermostats.running, now_s - thermostats.switched_s
        plain = thermostats.enabled & (thermostats.offline_until_s <= now_s)
        plain &= thermostats.setpoint_c == thermostats.occupant_c
        draws = self._agent_rng.random(demand_c.size)
        return np.asarray(self.agents.switches(*state, now_s, dt_s, draws) & plain)

    def _delivered(self, running: Bools, demand_c: Floats, dt_s: float) -> Bools | Floats:
        units = self.compressors
        if units.is_plain:
            return running
        share = units.step(running, demand_c, self._outdoor_c, dt_s)
        self._stop_c = units.stop_c()
        return share + units.backup * _STRIP_RATINGS / 3

    def _power_kw(self, running: Bools) -> Floats:
        power_kw = running * self.houses.electric_kw(self._outdoor_c)
        if not self.compressors.is_plain:
            power_kw *= self.compressors.power_share()
            power_kw += _STRIP_RATINGS * self.houses.rated_kw * self.compressors.backup
        if self._options.surge:
            thermostats = self.thermostats
            just_started = ~thermostats.running | (self._now_s - thermostats.switched_s < _SURGE_S)
            power_kw *= 1 + self._options.surge * just_started
        return power_kw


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
