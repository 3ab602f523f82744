"""The Modbus part of a profile: which registers hold a device's points, and which take writes."""

from collections.abc import Mapping
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from device_drivers.profiles.points import (
    Point,
    SettingPoint,
    check_points,
    check_settings,
)
from device_drivers.schema import Duration, Table

_WIDTHS = {"int16": 1, "uint16": 1, "int32": 2, "uint32": 2, "float32": 2, "int64": 4}


class Register(Point):
    """A point in a Modbus table, at a zero-based address."""

    table: Literal["holding", "input", "coil", "discrete"] = "holding"
    address: int = Field(ge=0, le=65535)
    type: Literal["int16", "uint16", "int32", "uint32", "float32", "int64"] = "uint16"
    word_order: Literal["high-first", "low-first"] = "high-first"
    exponent_address: int | None = Field(None, ge=0, le=65535)

    @property
    def width(self) -> int:
        return _WIDTHS[self.type]

    @property
    def span(self) -> range:
        """The addresses that must be read in one request."""
        ends = [self.address, self.address + self.width - 1]
        if self.exponent_address is not None:
            ends.append(self.exponent_address)
        return range(min(ends), max(ends) + 1)

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.span.stop > 65536 or len(self.span) > 125:
            raise ValueError("the value and its exponent must fit in one request, below 65536")
        if self.table in ("coil", "discrete") and self.width > 1:
            raise ValueError(f"a {self.table} holds one bit, so it takes no type")
        return self


class RegisterWrite(Register):
    """The holding register that takes a value, and the function code that writes it."""

    function: Literal[6, 16] = 6

    @model_validator(mode="after")
    def _is_writable(self) -> Self:
        if self.table != "holding":
            raise ValueError("only holding registers can be written")
        if self.width > 1 and self.function == 6:
            raise ValueError(f"a {self.type} needs function = 16")
        return self


class RegisterPoint(Register):
    """A register of a device. If it has a `write`, what it showed can be sent back."""

    write: RegisterWrite | None = None

    @model_validator(mode="before")
    @classmethod
    def _write_where_it_is_read(cls, data: Any) -> Any:
        if not (isinstance(data, dict) and isinstance(data.get("write"), dict)):
            return data
        place = () if "address" in data["write"] else ("table", "address")
        shared = {key: data[key] for key in (*place, "scale", "type", "word_order") if key in data}
        return data | {"write": shared | data["write"]}


class RegisterSetting(SettingPoint, RegisterPoint):
    """A setting in a Modbus table."""


class ModbusMap(Table):
    """A device's registers. Under `sunspec`, addresses count from each model's id register."""

    max_registers: int = Field(100, ge=1, le=125)
    gap: Duration = 0.0
    max_age: Duration = 120.0
    points: dict[str, RegisterPoint] = {}
    settings: dict[str, RegisterSetting] = {}
    sunspec: dict[int, dict[str, Register]] = {}
    write: RegisterWrite | None = None

    @model_validator(mode="before")
    @classmethod
    def _write_as_it_is_read(cls, data: Any) -> Any:
        """A forgotten scale would otherwise write 2.4 °C for 24."""
        try:
            read = data["points"]["setpoint"]
            shared = {key: read[key] for key in ("scale", "type", "word_order") if key in read}
            return data | {"write": shared | data["write"]}
        except (KeyError, TypeError):
            return data

    @model_validator(mode="after")
    def _check(self) -> Self:
        for points in self._models:
            check_points(points)
            for name, point in points.items():
                if len(point.span) > self.max_registers:
                    raise ValueError(f"{name} is wider than max_registers")
        if self.write and "setpoint" not in self.points:
            raise ValueError("write needs a setpoint point, to read the value back")
        check_settings(self.settings)
        if self.write:
            for name, point in self.registers.items():
                if point.table == "holding" and set(point.span) & set(self.write.span):
                    if name != "setpoint":
                        raise ValueError(
                            f"write has the address of {name}, which must not be written"
                        )
                    if point.scale != self.write.scale:
                        raise ValueError("write and setpoint are one register, but differ in scale")
        self._check_other_writes()
        return self

    def _check_other_writes(self) -> None:
        for name, point in self.registers.items():
            if len(point.span) > self.max_registers:
                raise ValueError(f"{name} is wider than max_registers")
            if point.write and self.write and set(point.write.span) & set(self.write.span):
                raise ValueError(f"the write of {name} has the address of the set-point's write")

    @property
    def _models(self) -> list[Mapping[str, Register]]:
        return [self.points, *self.sunspec.values()]

    @property
    def registers(self) -> dict[str, RegisterPoint]:
        """The points and the settings."""
        return {**self.points, **self.settings}

    @property
    def provides(self) -> set[str]:
        return {name for points in self._models for name in points} - self.settings.keys()
