"""Serve puppets as Modbus units, with pymodbus's own server."""

import functools
from collections.abc import Mapping, Sequence

from pymodbus import FramerType
from pymodbus.constants import ExcCodes
from pymodbus.exceptions import NoSuchIdException
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from device_drivers.agent_wire import POLICY_REGISTER
from device_drivers.link import LinkError
from device_drivers.modbus import sunspec
from device_drivers.modbus.codec import decode_words, encode_words
from device_drivers.profiles.modbus_map import Register, RegisterWrite
from device_drivers.profiles.readings import decode, encode
from device_drivers.urls import LinkUrl
from sim_fallback.emulator.puppet import Puppet

Server = ModbusTcpServer | ModbusSerialServer

_TABLES = {1: "coil", 2: "discrete", 3: "holding", 4: "input"}
_COMMON_MODEL_LENGTH = 66


class _Unit:
    """Only the profile's addresses exist, as on the strictest real devices."""

    def __init__(self, puppet: Puppet) -> None:
        assert puppet.endpoint.profile.modbus is not None
        self._puppet, self._map = puppet, puppet.endpoint.profile.modbus
        self._points: dict[str, Register] = dict(self._map.registers)
        self._fixed: dict[int, int] = {}
        self._setting_writes = {
            name: point.write for name, point in self._map.registers.items() if point.write
        }
        # A register must hold something, even on a device that has no such setting.
        self._unused = {
            name: "hold" if point.kind == "programme" else 0.0
            for name, point in self._map.settings.items()
        }
        if self._map.sunspec:
            self._lay_out_sunspec()

    def _lay_out_sunspec(self) -> None:
        """The marker, the common model, the profile's first meter model, and the end."""
        model, points = next(iter(self._map.sunspec.items()))
        base, length = sunspec.BASES[0], 124 if model > 210 else 105
        start = base + 4 + _COMMON_MODEL_LENGTH
        words = [*sunspec.MARKER, 1, _COMMON_MODEL_LENGTH, *[0] * _COMMON_MODEL_LENGTH]
        words += [model, length, *[0] * length, sunspec.END, 0]
        self._fixed = dict(enumerate(words, base))
        self._points |= {name: sunspec.moved(point, start) for name, point in points.items()}

    def addresses(self, table: str) -> set[int]:
        points = [*self._points.values(), *filter(None, [self._map.write])]
        points += self._setting_writes.values()
        served = {address for point in points if point.table == table for address in point.span}
        if self._puppet.endpoint.profile.agent and table == "holding":
            served |= set(range(POLICY_REGISTER, POLICY_REGISTER + 123))
        return served | set(self._fixed) if table == "holding" else served

    def words(self, table: str) -> dict[int, int]:
        words = dict(self._fixed) if table == "holding" else {}
        for name, value in (*self._unused.items(), *self._puppet.points().items()):
            point = self._points.get(name)
            if point and point.table == table and (raw := encode(point, value)) is not None:
                words |= _words_of(point, float(raw))
        return words

    def write(self, function: int, address: int, words: list[int]) -> ExcCodes | None:
        if address == POLICY_REGISTER and self._puppet.endpoint.profile.agent:
            self._puppet.policies.hear_registers(self._puppet.endpoint.row, words)
            return None
        for name, write in self._setting_writes.items():
            if (address, len(words)) == (write.address, write.width):
                return self._write_setting(name, write, function, words)
        point = self._map.write
        if point is None or address != point.address or len(words) != point.width:
            return ExcCodes.ILLEGAL_ADDRESS
        if function != point.function:
            return ExcCodes.ILLEGAL_FUNCTION
        value = decode_words(point, words)
        if not isinstance(value, float):
            return ExcCodes.ILLEGAL_VALUE
        self._puppet.write_setpoint(value)
        return None

    def _write_setting(
        self, name: str, write: RegisterWrite, function: int, words: list[int]
    ) -> ExcCodes | None:
        like = write if "function" in write.model_fields_set else self._map.write or write
        if function != like.function:
            return ExcCodes.ILLEGAL_FUNCTION
        if name not in self._puppet.settings:
            return None
        value, read = decode_words(write, words), self._points[name]
        if read.values:
            value = decode(read, value)
        return None if self._puppet.write_setting(name, value) else ExcCodes.ILLEGAL_VALUE

    @property
    def reachable(self) -> bool:
        return self._puppet.reachable


def _words_of(point: Register, raw: float) -> dict[int, int]:
    words = {}
    if point.exponent_address is not None:
        exponent = next(
            e for e in range(-1, 10) if abs(raw) / 10.0**e < 2 ** (16 * point.width - 1) - 1
        )
        words[point.exponent_address], raw = exponent & 0xFFFF, raw / 10.0**exponent
    return words | dict(enumerate(encode_words(point, raw), point.address))


async def _answer(
    units: Sequence[_Unit],
    function: int,
    start: int,
    address: int,
    count: int,
    registers: list[int],
    values: list[int] | list[bool] | None,
) -> ExcCodes | None:
    if not all(unit.reachable for unit in units):
        raise NoSuchIdException("silent")
    if values is not None:
        results = [unit.write(function, address, [int(v) for v in values]) for unit in units]
        return None if None in results else results[0]
    table = _TABLES.get(function)
    if table:
        for unit in units:
            for at, word in unit.words(str(table)).items():
                if table in ("holding", "input"):
                    registers[at - start] = word
                else:
                    index, bit = divmod(at, 16)
                    registers[index - start] = registers[index - start] & ~(1 << bit) | word << bit
    return None


def _device(unit_id: int, units: Sequence[_Unit]) -> SimDevice:
    def block(table: str) -> list[SimData]:
        addresses = sorted(set().union(*(unit.addresses(table) for unit in units)))
        if table in ("coil", "discrete"):
            bits = 16 * (max(addresses, default=0) // 16 + 1)
            return [SimData(0, values=[False] * bits, datatype=DataType.BITS)]
        registers = [SimData(address, datatype=DataType.REGISTERS) for address in addresses]
        return registers or [SimData(0, datatype=DataType.INVALID)]

    tables = (block("coil"), block("discrete"), block("holding"), block("input"))
    return SimDevice(unit_id, simdata=tables, action=functools.partial(_answer, units))


async def serve_modbus(url: LinkUrl, puppets: Sequence[Puppet]) -> Server:
    """Start serving. Raises LinkError if the port cannot be had."""
    by_id: Mapping[int, list[_Unit]] = {int(p.endpoint.address): [] for p in puppets}
    for puppet in puppets:
        by_id[int(puppet.endpoint.address)].append(_Unit(puppet))
    devices = [_device(unit_id, units) for unit_id, units in by_id.items()]
    server: Server
    if url.is_serial:
        server = ModbusSerialServer(
            devices,
            port=url.path,
            baudrate=url.baud,
            parity=url.parity,
            stopbits=url.stop_bits,
            ignore_missing_devices=True,
        )
    else:
        framer = FramerType.SOCKET if url.scheme == "modbus-tcp" else FramerType.RTU
        server = ModbusTcpServer(
            devices, framer=framer, address=(url.host, url.port), ignore_missing_devices=True
        )
    try:
        await server.serve_forever(background=True)
    except (RuntimeError, OSError):
        raise LinkError(f"cannot serve {url}: the port is in use, or does not exist.") from None
    return server
