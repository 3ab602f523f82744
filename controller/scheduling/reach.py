"""How far each room's mean can be moved, with thermostats as they are."""

import math
from dataclasses import dataclass

import numpy as np

from controller.fleet.limits import DeviceLimits
from controller.safety.comfort import INVERTER_OVERSHOOT_C, MODEL_ERROR_C, UNSEEN_ERROR_C
from device_drivers.types import Bools, Floats
from estimator.forecast import Houses


@dataclass(frozen=True)
class Thermostats:
    """Each takes set-points in steps of `step_c`, shows its room in steps of `display_c`, and may
    wait `silence_s` to report. A `mute` one never says whether it runs. `spare_writes` are left of
    its budget for the day."""

    step_c: Floats
    display_c: Floats
    silence_s: Floats
    mute: Bools
    spare_writes: Floats

    @property
    def poll_s(self) -> Floats:
        """0 for those that report a change at once."""
        return np.where(self.silence_s > 35.0, self.silence_s, 0.0)


class RoomReach:
    """How far a room's mean can be moved for so many `hours`, if its unit runs for this `duty`.

    A room swings around its mean as the unit cycles, and the whole swing must fit in the comfort
    band. Two writes in each cycle narrow the swing, as far as the locks allow. A device with too
    few writes left keeps its thermostat's full swing, and is `short_of_writes`.
    """

    def __init__(
        self, houses: Houses, limits: DeviceLimits, told: Thermostats, duty: Floats, hours: float
    ) -> None:
        inverter, own_swing_c = houses.plates.inverter, 2 * houses.hysteresis_c
        is_unseen = told.mute | (told.poll_s > 0)
        unsure_c = MODEL_ERROR_C + UNSEEN_ERROR_C * is_unseen + told.display_c / math.sqrt(12)
        rises_c, falls_c = houses.drive * duty, houses.drive * (1 - duty)  # In an hour.
        by_locks_c = np.maximum(falls_c * limits.min_on_s, rises_c * limits.min_off_s) / 3600
        writes = np.minimum(limits.writes_per_hour * max(hours, 1), told.spare_writes) - 2
        cycle_h = hours / (writes / 2).clip(min=1e-6)
        by_writes_c = (rises_c * (1 - duty) * cycle_h).clip(min=1e-6)
        swing_c = np.minimum(np.maximum(by_writes_c, by_locks_c), own_swing_c)
        margin_c = np.where(inverter, INVERTER_OVERSHOOT_C, unsure_c + swing_c / 2)
        self._relay, self._step_c = houses.plates.relay, told.step_c
        margin_c = np.where(self._relay, unsure_c + houses.hysteresis_c, margin_c)
        self._band_c, self._margin_c, self._limits = limits.comfort_band_c, margin_c, limits
        self._unwritten = (1 - own_swing_c / by_writes_c).clip(min=0.0) * ~inverter
        self.short_of_writes: Bools = self._unwritten > 0

    def within(self, agreed_c: Floats) -> Floats:
        """How far each room's mean can move, if its set-point may move by `agreed_c`."""
        whole_steps_c = self._step_c * np.floor((agreed_c + 1e-3) / self._step_c)
        reach_c = np.minimum(self._band_c - self._margin_c, np.nan_to_num(whole_steps_c))
        # The rest of a thermostat's step is won only in those cycles for which there are writes.
        reach_c -= self._unwritten * np.nan_to_num((reach_c + 1e-6) % self._step_c)
        band_c = np.where(agreed_c < self._limits.max_offset_c, agreed_c, np.inf)
        behind_relay_c = np.minimum(band_c, self._band_c) - self._margin_c
        return np.where(self._relay, behind_relay_c, reach_c).clip(min=0.0)
