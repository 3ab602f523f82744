"""One connection to a gateway or serial line, carrying one request at a time."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable

from pymodbus import FramerType
from pymodbus.client import AsyncModbusSerialClient, AsyncModbusTcpClient
from pymodbus.exceptions import ConnectionException, ModbusException
from pymodbus.pdu import ModbusPDU

from device_drivers.urls import LinkUrl

logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # Faults are reported once, by the link.

ILLEGAL_ADDRESS = 2
_GATEWAY_LOST_UNIT = (10, 11)
_MEANINGS = {
    1: "illegal function; check the table, or the profile's write function (6 or 16)",
    2: "illegal address; check the profile, whose addresses count from 0",
    3: "illegal value",
    4: "device failure",
    6: "device busy",
}


class DownError(Exception):
    """The gateway or port cannot be reached."""


class SilentError(Exception):
    """One unit gave no usable answer."""


class RefusedError(Exception):
    """A unit answered with a Modbus exception."""

    def __init__(self, code: int) -> None:
        super().__init__(f"Modbus exception {code} ({_MEANINGS.get(code, 'unknown')})")
        self.code = code


class Bus:
    """Must be used from one task, inside a running event loop."""

    def __init__(self, url: LinkUrl, timeout_s: float, gap_s: float) -> None:
        self.url = url
        self._timeout_s = timeout_s
        # RTU frames are separated by 3.5 characters of silence.
        self._gap_s = max(gap_s, 3.5 * 11 / url.baud if url.is_serial else 0.0)
        self._quiet_at = 0.0
        self._client: AsyncModbusSerialClient | AsyncModbusTcpClient | None = None

    @property
    def pairs_replies(self) -> bool:
        """Whether replies carry a transaction id. RTU replies do not."""
        return self.url.scheme == "modbus-tcp"

    async def connect(self) -> AsyncModbusSerialClient | AsyncModbusTcpClient:
        if self._client and self._client.connected:
            return self._client
        self.close()
        url = self.url
        if url.is_serial:
            self._client = AsyncModbusSerialClient(
                url.path,
                baudrate=url.baud,
                parity=url.parity,
                stopbits=url.stop_bits,
                timeout=self._timeout_s,
                retries=0,
                reconnect_delay=0,
            )
        else:
            self._client = AsyncModbusTcpClient(
                url.host,
                port=url.port,
                framer=FramerType.SOCKET if self.pairs_replies else FramerType.RTU,
                timeout=self._timeout_s,
                retries=0,
                reconnect_delay=0,
            )
        if not await self._client.connect():
            advice = (
                "the port exists, that you may open it and that nothing else has it open"
                if url.is_serial
                else "the address, that Modbus is switched on and that no other client holds it"
            )
            raise DownError(f"cannot connect to {url}. Check {advice}.")
        return self._client

    def close(self) -> None:
        if self._client:
            self._client.close()
            self._client = None

    async def read(self, unit: int, table: str, span: range) -> list[int]:
        client = await self.connect()
        call = {
            "holding": client.read_holding_registers,
            "input": client.read_input_registers,
            "coil": client.read_coils,
            "discrete": client.read_discrete_inputs,
        }[table]
        reply = await self._request(lambda: call(span.start, count=len(span), device_id=unit))
        in_bits = table in ("coil", "discrete")
        words = [int(bit) for bit in reply.bits[: len(span)]] if in_bits else reply.registers
        if len(words) != len(span):
            raise SilentError(f"it answered {len(words)} registers instead of {len(span)}")
        return list(words)

    async def write(self, unit: int, address: int, words: list[int], function: int) -> None:
        client = await self.connect()
        if function == 6:
            await self._request(lambda: client.write_register(address, words[0], device_id=unit))
        else:
            await self._request(lambda: client.write_registers(address, words, device_id=unit))

    async def _request(self, send: Callable[[], Awaitable[ModbusPDU]]) -> ModbusPDU:
        await asyncio.sleep(max(0.0, self._quiet_at - time.monotonic()))
        try:
            reply = await send()
        except (ConnectionException, OSError):
            self.close()
            raise DownError(f"the connection to {self.url} was lost.") from None
        except ModbusException:
            raise SilentError(f"no valid answer within {self._timeout_s:g} s") from None
        finally:
            self._quiet_at = time.monotonic() + self._gap_s
        if reply.isError():
            if reply.exception_code in _GATEWAY_LOST_UNIT:
                raise SilentError("the gateway cannot reach this unit id")
            raise RefusedError(reply.exception_code)
        return reply
