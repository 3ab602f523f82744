"""The odd devices of a fleet, and their part in its arrays."""

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from device_drivers.types import Bools, Floats, Ints, Setting
from sim_fallback.odd.device import OddDevice
from sim_fallback.odd.household import Household
from sim_fallback.odd.quirks import WEEK_S, Quirks, draw_habits, draw_quirks
from sim_fallback.options import Abilities, Hardware, OddTrait, PlantOptions
from sim_fallback.people import Routines
from sim_fallback.thermostats import Thermostats

_HOLDS: dict[str, OddTrait] = {"lasting": "hold", "timed": "override"}
"""The trait for each kind of hold that a write can make."""


class OddDevices:
    """`devices` and `households` are by row. `news` collects the rows that show something new."""

    def __init__(
        self,
        hardware: Hardware,
        thermostats: Thermostats,
        step_c: Floats,
        rng: np.random.Generator,
        now: Callable[[], float],
    ) -> None:
        self._hardware, self._thermostats, self._step_c = hardware, thermostats, step_c
        self._rng, self._now = rng, now
        self.devices: dict[int, OddDevice] = {}
        self.households: dict[int, Household] = {}
        self.news: set[int] = set()
        self._unchecked: set[int] = set()
        self.is_odd, self._differs, self.shown_enabled = np.zeros((3, step_c.size), dtype=bool)
        self.shown_c = np.full(step_c.size, np.nan)
        self._due_s = np.full(step_c.size, np.inf)
        self.next_s = np.inf  # No household has anything due before then.
        self._shown: dict[int, object] = {}

    @property
    def differs(self) -> Bools:
        """From its twin. That is worked out only when it is asked for, on any thread."""
        for row in list(self._unchecked):
            self._unchecked.discard(row)
            self._differs[row] = bool(self.devices[row].differences())
        return self._differs

    def draw(
        self, options: PlantOptions, routines: Routines, routines_rng: np.random.Generator
    ) -> None:
        """Odd firmware, and firmware that only runs a programme or is behind a known cloud."""
        hardware = self._hardware
        stock = np.flatnonzero(~(hardware.relay | hardware.agent | hardware.leased))
        odd = self._draw_odd(options, stock) if options.odd_devices else {}
        with_programme = set(
            routines_rng.permutation(stock)[: round(options.programmes * stock.size)]
        )
        for row in sorted({*odd, *map(int, with_programme), *hardware.clouds}):
            quirks = odd.get(row, Quirks(frozenset()))
            if hold := self._hold_of(row, quirks, row in with_programme, routines_rng):
                quirks = replace(quirks, traits=quirks.traits - {"hold", "override"} | {hold})
                if options.programmes and (quirks.steps or row in with_programme):
                    quirks = self._on_routine(row, quirks, routines)
            if quirks.traits:
                self.add(row, quirks)

    def _draw_odd(self, options: PlantOptions, stock: Ints) -> dict[int, Quirks]:
        chosen = self._rng.permutation(stock)[: round(options.odd_devices * stock.size)]
        habits_rng, odd = np.random.default_rng(self._rng.bit_generator.state["state"]["state"]), {}
        for row in sorted(chosen.tolist()):
            setpoint_c, heating = self._thermostats.occupant_c[row], self._hardware.heating[row]
            wanted, abilities = options.odd_traits, self._abilities(row)
            if quirks := draw_quirks(self._rng, wanted, abilities, float(setpoint_c), heating):
                odd[row] = draw_habits(habits_rng, quirks)
        return odd

    def _hold_of(
        self, row: int, quirks: Quirks, wants_programme: bool, rng: np.random.Generator
    ) -> OddTrait | None:
        """What a write does to the device's programme; None if it has none."""
        account = self._hardware.clouds.get(row)
        if account and account.cloud.hold in _HOLDS:
            return _HOLDS[account.cloud.hold]
        if drawn := [trait for trait in _HOLDS.values() if trait in quirks.traits]:
            return drawn[0]
        if wants_programme and "hold" in self._abilities(row).traits:
            return "hold" if rng.random() < 0.5 else "override"
        return None

    def _on_routine(self, row: int, quirks: Quirks, routines: Routines) -> Quirks:
        """It begins at the step that is due."""
        thermostats, week_s = self._thermostats, self._now() % WEEK_S
        home_c, sign = float(thermostats.occupant_c[row]), float(thermostats.sign[row])
        steps = routines.programme(row, home_c, sign)
        thermostats.occupant_c[row] = max(steps, key=lambda step: (step[0] <= week_s, step[0]))[1]
        routines.have_programme[row] = True
        return replace(quirks, steps=steps)

    def add(self, row: int, quirks: Quirks) -> OddDevice:
        """Give a thermostat this firmware, at its occupant's set-point."""
        device = self.devices[row] = OddDevice(
            quirks,
            float(self._thermostats.occupant_c[row]),
            bool(self._hardware.heating[row]),
            (float(self._step_c[row]), float(self._hardware.origin_c[row])),
            self._now,
            lambda: bool(self._thermostats.offline_until_s[row] <= self._now()),
            functools.partial(self._take_over, row),
        )
        (rng,) = self._rng.spawn(1)
        self.households[row] = Household(device, self._abilities(row), rng, self._now)
        self.is_odd[row] = True
        self._take_over(row, True)
        return device

    def deliver(self, row: int, write: float | Setting) -> None:
        self.households[row].deliver(write)
        self._note_due(row)

    def advance(self) -> None:
        for row in np.flatnonzero(self._due_s <= self._now()).tolist():
            self.households[row].advance()
            self._note_due(row)
        self.next_s = float(self._due_s.min())

    def _note_due(self, row: int) -> None:
        self._due_s[row] = due_s = self.households[row].next_s()
        self.next_s = min(self.next_s, due_s)

    def _abilities(self, row: int) -> Abilities:
        abilities = self._hardware.abilities.get(row, Abilities())
        if self._hardware.origin_c[row] or self._step_c[row] >= 1:  # Whole degrees already, or °F.
            return replace(abilities, traits=abilities.traits - {"whole_degrees"})
        return abilities

    def _take_over(self, row: int, by_us: bool) -> None:
        """Copy a device's state into the arrays."""
        device, thermostats = self.devices[row], self._thermostats
        firmware, shown = device.firmware, device.shown
        thermostats.setpoint_c[row] = firmware.setpoint_c
        thermostats.occupant_c[row] = device.twin.own_mode_c
        thermostats.enabled[row] = firmware.on and firmware.mode == firmware.own_mode
        self._unchecked.add(row)
        self.shown_c[row] = shown.setpoint_c
        at_work = shown.on and shown.programme != "away"
        self.shown_enabled[row] = at_work and shown.mode == firmware.own_mode
        self._note_due(row)
        if shown != self._shown.get(row):
            self._shown[row] = shown
            self.news.add(row)
        if not by_us:
            thermostats.dialled_s[row] = self._now()
