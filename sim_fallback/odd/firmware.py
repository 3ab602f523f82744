"""The settings of one odd thermostat, and what each write, button and event does to them.

It has no clock and no chance, so two that are treated alike stay alike.
"""

import math
from typing import NamedTuple

from device_drivers.types import Setting
from sim_fallback.odd.quirks import Quirks


class Display(NamedTuple):
    """What a device shows. `programme` and `other_c` are None where it has no such thing."""

    setpoint_c: float
    mode: str
    on: bool
    programme: str | None = None
    other_c: float | None = None

    def parts(self) -> dict[str, float | str | None]:
        return {
            "setpoint": self.setpoint_c,
            "mode": self.mode if self.on else "off",
            "programme": self.programme,
            "other_setpoint": self.other_c,
        }

    def settings(self) -> tuple[Setting, ...]:
        mode = self.mode if self.on else "off"
        found = [Setting("mode", "mode", mode, mode, True)]
        if self.programme is not None:
            found.append(Setting("programme", "programme", self.programme, self.programme, True))
        if self.other_c is not None:
            raw = f"{self.other_c:g}"
            found.append(Setting("other_setpoint", "setpoint", raw, self.other_c, True))
        return tuple(found)


class Firmware:
    """Starts switched on in `own_mode`, the mode that is controlled, and on its programme if any.

    While a feature such as "open window" runs, `feature_c` is shown and the set-point waits
    behind it. `grid` is the step and the origin of the values that it takes.
    """

    def __init__(
        self, quirks: Quirks, setpoint_c: float, heating: bool, grid: tuple[float, float]
    ) -> None:
        self.quirks, self._traits = quirks, quirks.traits
        self._step_c, self._origin_c = (1.0, 0.0) if "whole_degrees" in self._traits else grid
        self._limits_c = (-math.inf, math.inf)
        if "limits" in self._traits:
            self._limits_c = (self._on_grid(quirks.floor_c), self._on_grid(quirks.ceiling_c))
        self.own_mode, self.other_mode = ("heat", "cool") if heating else ("cool", "heat")
        self._towards_other = 1.0 if heating else -1.0
        self.mode, self.on = self.own_mode, True
        self.has_programme = bool(self._traits & {"hold", "override"})
        self.on_programme, self.has_missed_step = self.has_programme, False
        self.feature_c: float | None = None
        self.scheduled_c = setpoint_c = self.accepted(setpoint_c)
        self._memory = {self.own_mode: setpoint_c}
        if "mode_memory" in self._traits:
            self._memory[self.other_mode] = self._beyond(setpoint_c, quirks.other_mode_gap_c)
        self._flash = dict(self._memory)
        self.other_c: float | None = None
        if "dead_band" in self._traits:
            self.other_c = self._beyond(setpoint_c, quirks.other_gap_c)

    @property
    def setpoint_c(self) -> float:
        return self.stored_c if self.feature_c is None else self.feature_c

    @property
    def stored_c(self) -> float:
        """The set-point of the present mode, whether or not a feature covers it."""
        return self._memory[self._slot]

    @property
    def own_mode_c(self) -> float:
        """The set-point at which it works, or would work, in the controlled mode."""
        return self.setpoint_c if self.mode == self.own_mode else self._memory[self.own_mode]

    @property
    def own_stored_c(self) -> float:
        return self._memory[self.own_mode]

    @property
    def setpoints_c(self) -> frozenset[float]:
        """The one on display, and those that wait behind a feature or another mode."""
        return frozenset({self.setpoint_c, self.stored_c, self.own_stored_c})

    @property
    def is_at_work(self) -> bool:
        """It shows that it is on, in the controlled mode, and not away."""
        return self.on and self.mode == self.own_mode and not self._away

    def display(self) -> Display:
        programme = None
        if self._away:
            programme = "away"
        elif self.has_programme or self.quirks.shows_away:
            programme = "schedule" if self.on_programme else "hold"
        return Display(self.setpoint_c, self.mode, self.on, programme, self.other_c)

    def memories(self) -> dict[str, float | str | None]:
        """All that it keeps, shown or not."""
        kept: dict[str, float | str | None] = {
            "stored_mode": self.mode,
            "stored_programme": "schedule" if self.on_programme else "hold",
        }
        for mode, value_c in self._memory.items():
            kept[f"stored_{mode}_setpoint"] = value_c
            if "late_flash" in self._traits:
                kept[f"flash_{mode}_setpoint"] = self._flash[mode]
        return kept

    def accepted(self, value_c: float) -> float:
        """A set-point after rounding and clamping."""
        return min(max(self._on_grid(value_c), self._limits_c[0]), self._limits_c[1])

    def write(self, value_c: float) -> None:
        """A set-point from the network. One that comes during a feature goes when that ends."""
        fallback_c = self.quirks.out_of_range_c
        if fallback_c is not None and self.accepted(value_c) != self._on_grid(value_c):
            value_c = fallback_c
        if self.feature_c is None:
            self._store(self._slot, value_c)
        else:
            self.feature_c = self.accepted(value_c)
        self.on_programme &= "hold" not in self._traits
        self.on |= "write_starts" in self._traits

    def write_setting(self, setting: Setting) -> None:
        """One that it does not have, or does not understand, is ignored."""
        meaning = setting.meaning
        if not isinstance(meaning, str):
            if setting.kind == "setpoint" and self.other_c is not None:
                self.turn_other_dial(meaning)
                self.on |= "write_starts" in self._traits
        elif setting.kind == "programme" and meaning in ("schedule", "hold"):
            self.choose_programme(meaning == "schedule")
        elif setting.kind == "switch":
            self.switch(meaning != "off")
        elif setting.kind == "mode":
            self.choose_mode(meaning if meaning in (self.own_mode, "off") else self.other_mode)

    def turn_dial(self, value_c: float) -> None:
        self._interrupt_feature()
        if self.feature_c is None:
            self._store(self._slot, value_c)
        else:
            self.feature_c = self.accepted(value_c)
        self.on_programme &= "hold" not in self._traits

    def turn_other_dial(self, value_c: float) -> None:
        """The dead band is kept from this side too, by pushing the controlled set-point."""
        if self.other_c is None:
            return
        self.other_c = self._on_grid(value_c)
        nearest_c = self._beyond(self.other_c, -self.quirks.dead_band_c)
        if self._towards_other * (self._memory[self.own_mode] - nearest_c) > 0:
            self._store(self.own_mode, nearest_c)
        self.on_programme &= "hold" not in self._traits

    def choose_mode(self, mode: str, switches_on: bool = True) -> None:
        self.on = mode != "off" and (self.on or switches_on)
        if mode not in ("off", self.mode):
            self._interrupt_feature()
            self.mode = mode

    def switch(self, on: bool) -> None:
        self.on = on

    def choose_programme(self, follow: bool) -> None:
        """Resume the programme at the value that is due, or hold the present one."""
        if self._away:
            self._interrupt_feature()
        self.on_programme = follow and self.has_programme
        self.step_programme(self.scheduled_c)

    def step_programme(self, value_c: float) -> None:
        self.scheduled_c = value_c
        is_missed = self.feature_c is not None and self.quirks.stubborn_feature
        if self.on_programme and not is_missed:
            self._store(self.own_mode, value_c)
        self.has_missed_step = self.on_programme and is_missed

    def start_feature(self, value_c: float) -> None:
        self.feature_c = self._on_grid(value_c)

    def end_feature(self) -> None:
        self.feature_c = None

    def save_to_flash(self) -> None:
        self._flash = dict(self._memory)
        if self.feature_c is not None and self.quirks.stubborn_feature:
            self._flash[self._slot] = self.feature_c

    def cut_power(self) -> None:
        self._interrupt_feature()
        if self.feature_c is not None:
            return
        if "late_flash" in self._traits:
            for mode, value_c in self._flash.items():
                self._store(mode, value_c)
        if self.quirks.restarts_programme:
            self.step_programme(self.scheduled_c)

    def _interrupt_feature(self) -> None:
        if not self.quirks.stubborn_feature:
            self.end_feature()

    @property
    def _slot(self) -> str:
        return self.mode if self.mode in self._memory else self.own_mode

    @property
    def _away(self) -> bool:
        return self.feature_c is not None and self.quirks.shows_away

    def _store(self, mode: str, value_c: float) -> None:
        is_own_mode = mode == self.own_mode
        self.has_missed_step &= not is_own_mode
        self._memory[mode] = value_c = (
            self.accepted(value_c) if is_own_mode else self._on_grid(value_c)
        )
        if is_own_mode and self.other_c is not None:
            nearest_c = self._beyond(value_c, self.quirks.dead_band_c)
            if self._towards_other * (nearest_c - self.other_c) > 0:
                self.other_c = nearest_c

    def _beyond(self, value_c: float, gap_c: float) -> float:
        return self._on_grid(value_c + self._towards_other * gap_c)

    def _on_grid(self, value_c: float) -> float:
        if math.isinf(value_c):
            return value_c
        steps = math.floor((value_c - self._origin_c) / self._step_c + 0.5)
        return round(self._origin_c + steps * self._step_c, 6)
