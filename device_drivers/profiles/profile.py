"""The schema of a device profile. docs/reference/profiles.md describes it for users."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from device_drivers.profiles.modbus_map import ModbusMap
from device_drivers.profiles.mqtt_map import MqttMap
from device_drivers.profiles.points import Point, Role, SettingPoint
from device_drivers.schema import Duration, Table
from device_drivers.types import Compressor


class OwnMap(Table):
    """For a protocol whose devices say what they have. `options` are defaults for a device's."""

    max_age: Duration = 900.0
    options: dict[str, str] = {}


class OwnPoint(Point):
    """A point of such a device."""

    write: Literal[True] | None = None


class OwnSetting(SettingPoint, OwnPoint):
    """A setting of such a device."""


class SetpointRange(Table):
    """The set-points a device accepts, in the profile's unit."""

    step: float = Field(0.5, gt=0, le=5)
    min: float = 10.0
    max: float = 32.0
    stored_step_c: float = Field(0.0, ge=0, le=2)

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min >= self.max:
            raise ValueError("min must be below max")
        return self


class Traits(Table):
    """What a write does besides setting a number. What is not stated is assumed to be harmful."""

    echoes: bool = True
    write_starts: bool = True
    remembers: bool = True
    out_of_range_becomes: float | None = None
    writes_per_year: int | None = Field(None, ge=730)


class Profile(Table):
    """Everything that is particular to one kind of device."""

    name: str
    description: str = ""
    source: str = ""
    agent: bool = False
    unit: Literal["C", "F"] = "C"
    loads: list[Literal["cooling", "heating"]] = Field(["cooling", "heating"], min_length=1)
    compressor: Compressor = "on-off"
    setpoint: SetpointRange = SetpointRange()
    traits: Traits = Traits()
    hints: dict[Role | Literal["power_on"], str] = {}
    modbus: ModbusMap | None = None
    mqtt: MqttMap | None = None
    homeassistant: OwnMap | None = None
    bacnet: OwnMap | None = None
    variants: dict[str, dict[str, Any]] = {}

    @model_validator(mode="after")
    def _has_protocol(self) -> Self:
        mapped = any(part and part.provides for part in (self.modbus, self.mqtt))
        if not (mapped or self.homeassistant or self.bacnet):
            raise ValueError("a profile needs [modbus.points.NAME] or [mqtt.points.NAME] tables")
        return self
