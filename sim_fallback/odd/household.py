"""What happens to one odd device by itself, and at its occupant's hands.

Half of an occupant's changes to an odd device are turns of the dial. The others change the mode,
switch it off, or leave or resume the programme. A mode or a switch is set back after 3 minutes to 2
hours.
"""

import math
from collections.abc import Callable

import numpy as np

from device_drivers.types import Setting
from sim_fallback.odd.device import OddDevice
from sim_fallback.odd.quirks import DAY_S
from sim_fallback.options import DIAL_RANGE_C, Abilities

_BETWEEN_FEATURES_S = DAY_S / 6
_BETWEEN_POWER_CUTS_S = DAY_S / 2
_SPELL_S = (180.0, 7200.0)
_LATE_S = (20.0, 200.0)
_FEATURE_RANGE_C = (12.0, 30.0)


class Household:
    """Each choice follows from its own chance and from the twin, so our writes change none."""

    def __init__(
        self,
        device: OddDevice,
        abilities: Abilities,
        rng: np.random.Generator,
        now: Callable[[], float],
    ) -> None:
        self._device, self._abilities, self._rng, self._now = device, abilities, rng, now
        self._agenda: dict[Callable[[], None], float] = {}
        self._late_writes: list[tuple[float, float | Setting]] = []
        (self._write_rng,) = rng.spawn(1)
        quirks = device.quirks
        self._report_s, self._has_news = math.inf, False
        if "echo" in quirks.traits:
            self._report_s = now() + quirks.report_every_s * rng.uniform(0.5, 1.0)
        if "late_flash" in quirks.traits:
            self._plan(self._save, quirks.flash_every_s * rng.random())
            self._plan(self._cut_power, rng.exponential(_BETWEEN_POWER_CUTS_S))
        if "save_restore" in quirks.traits:
            self._plan(self._start_feature, rng.exponential(_BETWEEN_FEATURES_S))
        if device.twin.has_programme and quirks.steps:
            self._agenda[self._step], self._next_step_c = quirks.next_step(now())

    def next_s(self) -> float:
        """Of the next thing that may change anything. A report that has no news does not."""
        if self._report_s <= self._now() and not self._has_news:  # Those went by unnoticed.
            every_s = self._device.quirks.report_every_s
            self._report_s += every_s * (1 + (self._now() - self._report_s) // every_s)
        self._has_news = self._report_s < math.inf and self._device.has_news_for_bridge
        next_s = min(self._agenda.values(), default=math.inf)
        next_s = min(next_s, self._late_writes[0][0]) if self._late_writes else next_s
        return min(next_s, self._report_s) if self._has_news else next_s

    def deliver(self, write: float | Setting) -> None:
        """A write has crossed the network. Now and then the last hop holds it up."""
        if self._write_rng.random() < self._device.quirks.late_share:
            self._late_writes.append((self._now() + self._write_rng.uniform(*_LATE_S), write))
            self._late_writes.sort(key=lambda late: late[0])
        else:
            self._device.receive(write)

    def advance(self) -> None:
        """Let all happen that is due."""
        self.next_s()
        while self._late_writes and self._late_writes[0][0] <= self._now():
            _, write = self._late_writes.pop(0)
            if self._device.is_reachable:
                self._device.receive(write)
        if self._has_news and self._report_s <= self._now():
            self._report_s = self._now() + self._device.quirks.report_every_s
            self._device.report()
        while min(self._agenda.values(), default=math.inf) <= self._now():
            event = min(self._agenda, key=self._agenda.__getitem__)
            del self._agenda[event]
            event()

    def fall_quiet(self) -> None:
        """From now on the device only reports and saves, unless its occupant is made to act."""
        self._agenda = {event: at_s for event, at_s in self._agenda.items() if event == self._save}

    def hasten(self) -> None:
        """Let one of the rare events that lie ahead happen now, for a run too short to meet any."""
        if rare := [event for event in self._agenda if event != self._step]:
            self._agenda[rare[self._rng.integers(len(rare))]] = self._now()
            self.advance()

    def act(self, change_c: float) -> None:
        """The occupant turns the dial by `change_c`, or as often does something else."""
        device, twin = self._device, self._device.twin
        others: list[Callable[[], object]] = []
        if self._abilities.shows_mode:
            others.append(self._change_mode)
        if self._abilities.shows_off:
            others.append(self._switch)
        if twin.has_programme:
            others.append(lambda: device.choose_programme(not twin.on_programme))
        if others and self._rng.random() < 0.5:
            others[self._rng.integers(len(others))]()
        else:
            device.turn_dial(float(np.clip(twin.stored_c + change_c, *DIAL_RANGE_C)))

    def _plan(self, event: Callable[[], None], in_s: float) -> None:
        self._agenda[event] = self._now() + in_s

    def _spell_s(self) -> float:
        """Minutes as often as hours."""
        return math.exp(self._rng.uniform(*np.log(_SPELL_S)))

    def _change_mode(self) -> None:
        twin = self._device.twin
        self._agenda.pop(self._change_mode, None)
        if twin.mode == twin.own_mode:
            self._plan(self._change_mode, self._spell_s())
        mode = twin.other_mode if twin.mode == twin.own_mode else twin.own_mode
        self._device.choose_mode(mode, switches_on=False)

    def _switch(self) -> None:
        self._agenda.pop(self._switch, None)
        if self._device.twin.on:
            self._plan(self._switch, self._spell_s())
        self._device.switch(not self._device.twin.on)

    def _save(self) -> None:
        self._plan(self._save, self._device.quirks.flash_every_s)
        self._device.save_to_flash()

    def _cut_power(self) -> None:
        self._plan(self._cut_power, self._rng.exponential(_BETWEEN_POWER_CUTS_S))
        self._device.cut_power()

    def _step(self) -> None:
        self._device.step_programme(self._next_step_c)
        self._agenda[self._step], self._next_step_c = self._device.quirks.next_step(self._now())

    def _start_feature(self) -> None:
        """An open window rests the unit, and a boost drives it."""
        twin = self._device.twin
        rest_c = (-1.0 if twin.mode == "heat" else 1.0) * (6.0 if self._rng.random() < 0.5 else -3)
        self._plan(self._end_feature, self._spell_s())
        self._device.start_feature(float(np.clip(twin.stored_c + rest_c, *_FEATURE_RANGE_C)))

    def _end_feature(self) -> None:
        self._plan(self._start_feature, self._rng.exponential(_BETWEEN_FEATURES_S))
        self._device.end_feature()
