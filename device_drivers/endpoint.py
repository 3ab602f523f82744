"""One addressable thing on a link, and its temperature unit and set-point grid."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from device_drivers.board import Field
from device_drivers.profiles.points import Role
from device_drivers.profiles.profile import Profile, SetpointRange

Unit = Literal["C", "F"]


def to_celsius(value: float, unit: Unit) -> float:
    return (value - 32) / 1.8 if unit == "F" else value


def from_celsius(value_c: float, unit: Unit) -> float:
    return value_c * 1.8 + 32 if unit == "F" else value_c


@dataclass(frozen=True)
class Endpoint:
    """A thermostat, relay, sensor, meter or signal, and where on the board its readings go.

    `fields` maps quantities (temperature, humidity, setpoint, running, enabled, relay, power,
    energy, value) to channels. `unit`, `step`, `min_c`, `max_c` and `max_age_s` override the
    profile's. `step` is in the device's unit, which some links learn only from the device. So a
    step that was configured with a unit is also in `step_c`.
    """

    name: str
    address: str
    profile: Profile
    row: int
    fields: Mapping[str, Field]
    writable: bool = False
    heating: bool = False
    unit: Unit | None = None
    step: float | None = None
    max_age_s: float | None = None
    power_scale: float = 1.0
    max_kw: float = 20_000.0
    options: Mapping[str, str] = field(default_factory=dict)
    min_c: float | None = None
    max_c: float | None = None
    step_c: float | None = None

    def step_in(self, unit: Unit) -> float | None:
        """The configured step, for a device that talks in `unit`."""
        if self.step_c is None:
            return self.step
        return round(self.step_c * 1.8, 9) if unit == "F" else self.step_c

    @property
    def role(self) -> Role:
        """A signal counts as a meter: neither belongs to a device."""
        if self.writable:
            return "device"
        if {Field.TEMPERATURE, Field.HUMIDITY} & set(self.fields.values()):
            return "sensor"
        return "plug" if Field.DEVICE_POWER in self.fields.values() else "meter"


def grid_of(
    accepted: SetpointRange, stated_in: Unit, unit: Unit, step: float | None
) -> dict[str, float]:
    """The fields of SetpointGrid for a device that talks in `unit`, with `step` if configured."""
    if step is None:
        step = accepted.step if unit == stated_in else {"F": 1.0, "C": 0.5}[unit]
    step_c = step / 1.8 if unit == "F" else step
    # A device that stores a coarser value than it accepts reads back up to one step off.
    lossy = accepted.stored_step_c > 0 and unit == "F"
    return {
        "step_c": step_c * math.ceil(accepted.stored_step_c / step_c) if lossy else step_c,
        "origin_c": to_celsius(0.0, unit),
        "min_c": to_celsius(accepted.min, stated_in),
        "max_c": to_celsius(accepted.max, stated_in),
        "tolerance_c": step_c + 0.01 if lossy else min(0.06, step_c / 4),
    }
