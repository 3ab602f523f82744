"""A seeded fleet: a plant, and laid over it displays, people, a network, a meter and an audit."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from device_drivers.types import INTERRUPT, Bools, Floats, Ints, PolicyUpdate, Setting
from sim_fallback.audit import Audit, Auditor, history_records
from sim_fallback.equipment import Equipment
from sim_fallback.network import Network
from sim_fallback.odd.devices import OddDevices
from sim_fallback.odd.truth import Difference
from sim_fallback.options import DIAL_RANGE_C, Hardware, PlantOptions, Scenario
from sim_fallback.people import Happenings, Patience, Routines
from sim_fallback.plants.outside import OutsidePlant
from sim_fallback.plants.own import SPIN_UP_S, Chance, OwnPlant
from sim_fallback.plants.rooms import PlantError, Rooms
from sim_fallback.premises import Premises
from sim_fallback.reports import Reports

_AGENT_HOLD_S = 7200.0
_SPIN_UP_STEP_S = 10.0
_HOME_STEPS_AT_ONCE = 20_000
"""Their history then stays in the processor's cache."""


class SimulatedFleet:
    """Starts at `start_s`, on our own plants in a steady state. `outdoor_c` gives the weather.

    Each source of chance has its own stream, so a controlled fleet and an uncontrolled twin with
    the same seed have the same houses, occupants and other loads. After a `failure` of an
    outside plant, which its link notes, it stands still.
    """

    def __init__(
        self,
        hardware: Hardware,
        options: PlantOptions,
        outdoor_c: Callable[[float], float],
        seed: int = 0,
        start_s: float = 0.0,
        scenario: Scenario | None = None,
    ) -> None:
        streams = map(np.random.default_rng, np.random.SeedSequence(seed).spawn(11))
        build, network, self._meter_rng, people_rng, load_rng, agents, *rest = streams
        odd_rng, street, day, routines_rng, patience_rng = rest
        self._again = hardware, options, outdoor_c, seed, start_s, scenario
        self._scenario, self.now_s = scenario or Scenario(), start_s
        self.equipment = equipment = Equipment.draw(street, hardware, options)
        self.hardware = hardware = replace(hardware, origin_c=equipment.origin_c)
        self.options, self.step_c, self.size = options, equipment.step_c, hardware.rated_kw.size
        self.outdoor_c: Callable[[float], float] = lambda t: outdoor_c(t) + options.weather_error_c
        self.plant = self._build_plant(Chance(build, street, agents, day))
        self.thermostats = thermostats = self.plant.thermostats
        self.offline_until_s = thermostats.offline_until_s
        latency_s = np.where(equipment.slow[:, None], options.poll_latency_s, options.latency_s).T
        self._network = Network(network, latency_s, options.loss)
        self._reports = Reports(build, equipment.poll_s, options)
        rated_kw, clock_s = float(self.plant.rated_kw.sum()), self._scenario.clock_s
        self._premises = Premises(load_rng, options, rated_kw, start_s, clock_s)
        self._happenings = Happenings(people_rng, self.size)
        self._history = history_records(max(_HOME_STEPS_AT_ONCE // max(self.size, 1), 1), self.size)
        self._has_leases = bool(hardware.leased.any())
        self._switched_by_us = np.zeros(self.size, dtype=bool)
        self._routines = Routines(routines_rng, self.size, self._scenario.clock_s)
        self._patience = Patience(patience_rng, self.size, options.overrides)
        self.odd = OddDevices(hardware, thermostats, self.step_c, odd_rng, lambda: self.now_s)
        self.odd.draw(options, self._routines, routines_rng)
        for row, device in self.odd.devices.items():
            device.blind_spots.debts.poll_s = float(np.nan_to_num(equipment.poll_s[row]))
        self.failure: PlantError | None = None
        self._spin_up()
        self.auditor = Auditor(hardware, thermostats, self.odd.is_odd, self._scenario.marks_s)
        self.auditor.begin(start_s)
        if isinstance(self.plant, OutsidePlant):  # It has taken a step to show its rooms.
            self._note_outside_step(options.step_s)

    @property
    def rooms(self) -> Rooms:
        return self.plant.rooms

    @property
    def audit(self) -> Audit:
        return self.auditor.audit

    def begin_audit(self) -> None:
        self.auditor.begin(self.now_s)

    def left_alone(self) -> "SimulatedFleet":
        """The same fleet, at its start."""
        return SimulatedFleet(*self._again)

    def close(self) -> None:
        if isinstance(self.plant, OutsidePlant):
            self.plant.close()

    def advance(self, to_s: float) -> None:
        """Take every whole step that ends by `to_s`."""
        step_s = self.options.step_s
        # A write counts from the start of a step. Where steps are long, it takes the nearest.
        arrived_within_s = step_s if isinstance(self.plant, OwnPlant) else step_s / 2
        while (left := math.floor((to_s - self.now_s + 1e-6) / step_s)) > 0:
            for row, setting, lease_s in self._network.arrivals(self.now_s + arrived_within_s):
                self._receive(row, setting, lease_s)
            self._disturb(step_s)
            if self.odd.next_s <= self.now_s:
                self.odd.advance()
            self._step(step_s, self._steps_undisturbed(step_s, left))

    def command(
        self, rows: Ints, settings: Floats, leases_s: Floats, at_s: float = -math.inf
    ) -> None:
        """Send settings over the network, now or at a time that the plant has yet to reach."""
        self._network.send(rows, settings, leases_s, max(self.now_s, at_s))
        odd = self.odd.is_odd[rows]
        offsets_c = np.abs(settings - self.thermostats.occupant_c[rows])
        worst_c = offsets_c.max(initial=0.0, where=~(odd | self.hardware.relay[rows]))
        self.auditor.note_writes(rows)
        self.auditor.note_offset(float(worst_c))
        for row, setpoint_c in zip(rows[odd].tolist(), settings[odd].tolist(), strict=True):
            self._send_to_odd(row, round(setpoint_c, 6))

    def command_setting(self, row: int, setting: Setting, at_s: float = -math.inf) -> None:
        """As `command`, for a mode, a switch, a programme or the second set-point."""
        self._network.send_setting(row, setting, max(self.now_s, at_s))
        self.auditor.note_writes(row)
        if row in self.odd.devices:
            self._send_to_odd(row, setting)

    def broadcast(self, update: PolicyUpdate) -> None:
        if isinstance(self.plant, OwnPlant):
            self.plant.agents.send(update, self.now_s + sum(self.options.latency_s) / 2)

    def expects_command(self, row: int) -> bool:
        return self._network.carries(row)

    def turn_dial(self, row: int, setpoint_c: float) -> None:
        """An occupant chooses a set-point."""
        if row in self.odd.devices:
            self.odd.devices[row].turn_dial(float(setpoint_c))
            return
        thermostats, chosen_c = self.thermostats, self.equipment.on_grid(setpoint_c, row)
        thermostats.setpoint_c[row] = thermostats.occupant_c[row] = chosen_c
        thermostats.dialled_s[row] = self.now_s
        if isinstance(self.plant, OwnPlant):
            self.plant.agents.hold_until_s[row] = self.now_s + _AGENT_HOLD_S

    @property
    def online(self) -> Bools:
        return self.offline_until_s <= self.now_s

    @property
    def relay_closed(self) -> Bools:
        return self.thermostats.interrupted_until_s <= self.now_s

    @property
    def shifted(self) -> Bools:
        """Devices that are not as their occupant left them: for an odd one, not as its twin is."""
        moved = np.abs(self.thermostats.setpoint_c - self.thermostats.occupant_c) > 0.01
        if self.odd.devices:
            moved = np.where(self.odd.is_odd, self.odd.differs, moved)
        return moved | self._switched_by_us | ~self.relay_closed

    def differences(self, row: int) -> list[Difference]:
        """What makes a device count as `shifted`."""
        if row in self.odd.devices:
            return self.odd.devices[row].differences()
        thermostats, found = self.thermostats, []
        if abs(thermostats.setpoint_c[row] - thermostats.occupant_c[row]) > 0.01:
            values_c = float(thermostats.setpoint_c[row]), float(thermostats.occupant_c[row])
            found.append(Difference("setpoint", *values_c))
        if self._switched_by_us[row]:
            words = ("on", "off") if thermostats.enabled[row] else ("off", "on")
            found.append(Difference("switch", *words))
        if not self.relay_closed[row]:
            found.append(Difference("relay", "off", "on"))
        return found

    def shown(self) -> tuple[Floats, Bools]:
        """The set-points, and who is enabled, as reported: a bridge's cache may be wrong."""
        thermostats, odd = self.thermostats, self.odd
        if not odd.devices:
            return thermostats.setpoint_c, thermostats.enabled
        return (
            np.where(odd.is_odd, odd.shown_c, thermostats.setpoint_c),
            np.where(odd.is_odd, odd.shown_enabled, thermostats.enabled),
        )

    def temperature_c(self) -> Floats:
        """As the thermostats report it."""
        return self.equipment.displayed(self.rooms.temperature_c)

    def humidity_percent(self, rows: Ints) -> Floats | None:
        """In whole percent, as the thermostats report it. None if the plant has no humidity."""
        source = self.plant if isinstance(self.plant, OwnPlant) else self.plant.rooms
        percent = source.humidity_percent
        return None if percent is None else percent[rows].round()

    def device_kw(self) -> Floats:
        return self.rooms.power_kw

    def meter_kw(self, rows: Ints | slice = slice(None)) -> float:
        """A noisy reading of a meter that has `rows`, and their share of other loads, behind it."""
        device_kw = self.device_kw()[rows]
        other_kw = self._premises.power_kw(self.now_s, self.options.step_s)
        true_kw = float(device_kw.sum()) + other_kw * device_kw.size / max(self.size, 1)
        return true_kw * (1 + self.options.meter_noise * self._meter_rng.normal())

    def meters_kw(self, behind: csr_array) -> Floats:
        """As `meter_kw`, for meters that each have a row with 1 for the homes behind it."""
        other_kw = self._premises.power_kw(self.now_s, self.options.step_s)
        true_kw = behind @ (self.device_kw() + other_kw / max(self.size, 1))
        noise = self._meter_rng.normal(size=true_kw.size)
        return np.asarray(true_kw * (1 + self.options.meter_noise * noise))

    def due_reports(self) -> Ints:
        """The online devices that have something new to say, or have been quiet for too long."""
        setpoint_c, enabled = self.shown()
        switches = (self.thermostats.running & ~self.equipment.mute) + 2.0 * enabled
        state = np.stack([self.temperature_c(), setpoint_c, switches, self.relay_closed])
        news, self.odd.news = self.odd.news, set()
        return self._reports.due(state, news, self.online, self.now_s)

    def ask(self, rows: Ints) -> None:
        """Make devices report at the next chance, past any cache. A poll is not hastened."""
        self._reports.hasten(rows[~self._reports.polled[rows]], self.now_s)
        for row in rows[self.odd.is_odd[rows]].tolist():
            self.odd.devices[row].answer()

    def _send_to_odd(self, row: int, write: float | Setting) -> None:
        device = self.odd.devices[row]
        self.auditor.note_offset(device.distance_c(write))
        device.send(write)
        if "echo" in device.quirks.traits and not self._reports.polled[row]:
            self._reports.hasten(row, self.now_s)

    def _build_plant(self, chance: Chance) -> OwnPlant | OutsidePlant:
        hardware, options, scenario = self.hardware, self.options, self._scenario
        if scenario.make_plant:
            plant = scenario.make_plant()
            return OutsidePlant(plant, hardware.heating, self.equipment, options.step_s)

        def outdoor_c(time_s: float) -> float:
            return self.outdoor_c(time_s)  # A reload replaces it.

        times_s = self.now_s, scenario.clock_s
        return OwnPlant(hardware, options, self.equipment, chance, outdoor_c, *times_s)

    def _spin_up(self) -> None:
        left = round(SPIN_UP_S / _SPIN_UP_STEP_S)
        while isinstance(self.plant, OwnPlant) and left:
            history = self._history[: min(left, self.plant.most_steps(_SPIN_UP_STEP_S))]
            self.plant.live(_SPIN_UP_STEP_S, history)
            left -= len(history)

    def _receive(self, row: int, setting: float | Setting, lease_s: float) -> None:
        if self.offline_until_s[row] > self.now_s:
            return
        self.thermostats.commanded_s[row] = self.now_s
        if row in self.hardware.clouds:  # A cloud is read again after each call.
            self._reports.hasten(row, self.now_s)
        if row in self.odd.devices:
            self.odd.deliver(row, setting)
            return
        if isinstance(setting, Setting):
            self._receive_setting(row, setting)
            return
        ends_s = self.now_s + lease_s if lease_s else math.inf
        if self.hardware.relay[row]:
            cut = setting == INTERRUPT
            self.thermostats.interrupted_until_s[row] = ends_s if cut else -math.inf
            return
        origin_c, step_c = float(self.hardware.origin_c[row]), float(self.step_c[row])
        steps = round((setting - origin_c) / step_c)
        self.thermostats.setpoint_c[row] = round(origin_c + steps * step_c, 6)
        if self.hardware.leased[row]:
            self.thermostats.lease_ends_s[row] = ends_s

    def _receive_setting(self, row: int, setting: Setting) -> None:
        """A plain thermostat has nothing else to set than whether it is enabled."""
        if setting.kind in ("mode", "switch"):
            enabled = setting.meaning in ("on", "heat" if self.hardware.heating[row] else "cool")
            self._switched_by_us[row] ^= enabled != self.thermostats.enabled[row]
            self.thermostats.enabled[row] = enabled

    def _disturb(self, dt_s: float) -> None:
        """What people and the network do at the start of a step."""
        dials, outages = self._happenings.take(self.options, dt_s)
        for row, change_c in dials:
            if row in self.odd.households:
                self.odd.households[row].act(change_c)
            else:
                chosen_c = self.thermostats.occupant_c[row] + change_c
                self.turn_dial(row, float(np.clip(chosen_c, *DIAL_RANGE_C)))
        for row, lasts_s in outages:
            self.offline_until_s[row] = self.now_s + lasts_s
            if row in self.odd.devices:
                self.odd.devices[row].note_outage()
        if self._patience.is_due(dt_s):
            are_out = self._routines.are_out(self.now_s)
            for row in self._patience.run_out(self.rooms, self.thermostats, are_out).tolist():
                self._override(row)

    def _steps_undisturbed(self, dt_s: float, most: int) -> int:
        """How many can be taken at once, as nothing touches a thermostat after the first began."""
        if most == 1 or not isinstance(self.plant, OwnPlant):
            return 1
        next_s = min(self._network.next_s - dt_s, self.odd.next_s, self.auditor.next_mark_s)
        next_s = min(next_s, self.now_s + self._patience.due_in_s)
        if self._has_leases:
            next_s = min(next_s, self.thermostats.lease_ends_s.min() - dt_s)
        most = min(most, self.plant.most_steps(dt_s), len(self._history))
        if next_s < self.now_s + most * dt_s:
            most = max(math.ceil((next_s - self.now_s) / dt_s - 1e-6), 1)
        later = self._happenings.skip_quiet(self.options, dt_s, most - 1)
        self._patience.wait(later * dt_s)
        return 1 + later

    def _override(self, row: int) -> None:
        """An occupant takes our shift back, by resuming the programme or by the dial."""
        self.auditor.totals.overrides[row] += 1
        device = self.odd.devices.get(row)
        if device and device.twin.on_programme:
            device.choose_programme(True)
        else:
            self.turn_dial(row, float(self.thermostats.occupant_c[row]))

    def _step(self, dt_s: float, steps: int) -> None:
        plant, thermostats = self.plant, self.thermostats
        if self._has_leases:
            thermostats.end_leases(self.now_s + dt_s)
        if isinstance(plant, OwnPlant):
            plant.live(dt_s, history := self._history[:steps])
            self.auditor.note_steps(history, plant.humidity_percent, self.now_s, dt_s)
            self.now_s += steps * dt_s
        else:
            relay_closed = thermostats.interrupted_until_s <= self.now_s + dt_s
            plant.step(dt_s, thermostats.setpoint_c, ~(thermostats.enabled & relay_closed))
            self._note_outside_step(dt_s)

    def _note_outside_step(self, dt_s: float) -> None:
        assert isinstance(self.plant, OutsidePlant)
        rooms, history, start_s = self.rooms, self._history[:1], self.now_s
        self.now_s += dt_s
        self._follow_setpoints(self.plant.chosen)
        self.thermostats.switch(rooms.running, self.now_s)
        history["air_c"] = rooms.temperature_c if rooms.air_c is None else rooms.air_c
        history["power_kw"], history["running"] = rooms.power_kw, rooms.running
        self.auditor.note_steps(history, rooms.humidity_percent, start_s, dt_s)

    def _follow_setpoints(self, chosen: Bools) -> None:
        """An outside plant may clamp a write, and may have people and programmes of its own."""
        thermostats, setpoint_c = self.thermostats, self.rooms.setpoint_c
        was_shifted = np.abs(thermostats.setpoint_c - thermostats.occupant_c) > 0.01
        is_taken_back = was_shifted & (np.abs(setpoint_c - thermostats.occupant_c) <= 0.01)
        self.auditor.totals.overrides[chosen & is_taken_back] += 1
        np.copyto(thermostats.setpoint_c, setpoint_c, where=~self.odd.is_odd)
        for row in np.flatnonzero(chosen).tolist():
            self.turn_dial(row, float(setpoint_c[row]))
