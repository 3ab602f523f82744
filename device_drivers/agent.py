"""The on-device agent: a thermostat that follows a leased policy. See docs/reference/agent.md.

This file imports only what MicroPython has too, and can be copied to a board by itself. It does no
I/O: give it messages and temperatures, and it says whether the unit should run. Whatever it is
sent, it keeps its own locks and comfort band, and without a valid lease it is a plain thermostat.
"""

import json
import math
import random

VERSION = 1
MAX_MESSAGE_BYTES = 2048
MAX_BINS = 32
MAX_LEASE_S = 3600
RATE_UNIT = 1e-5
"""Of a switching rate in a Modbus register, per second."""


def _number(value: object, low: float, high: float) -> float:
    if isinstance(value, bool) or not isinstance(value, (int, float)) or not low <= value <= high:
        raise ValueError("a number is missing or out of range")
    return value


def _rates(values: object) -> "list[float]":
    if not isinstance(values, list) or not 0 < len(values) <= MAX_BINS:
        raise ValueError("a table of rates is missing or too long")
    return [_number(value, 0, 100) for value in values]


class Agent:
    """Times are seconds on any monotonic clock. The two paces are the fastest that the room moves
    with the unit running and idle, in °C per second. With a `group` it needs no enrolment."""

    def __init__(
        self,
        now_s: float,
        setpoint_c: float,
        heating: bool = False,
        hysteresis_c: float = 0.5,
        comfort_band_c: float = 1.0,
        max_offset_c: float = 1.5,
        min_on_s: float = 180,
        min_off_s: float = 300,
        running_pace: float = 0.3 / 60,
        idle_pace: float = 0.2 / 60,
        override_hold_s: float = 7200,
        group: "float | None" = None,
    ) -> None:
        self.occupant_c, self.enabled, self.running = setpoint_c, True, False
        self.temperature_c: float | None = None
        self._sign = -1 if heating else 1
        self._hysteresis_c, self._band_c, self._max_offset_c = (
            hysteresis_c,
            comfort_band_c,
            max_offset_c,
        )
        self._own_locks_s = self._locks_s = (min_off_s, min_on_s)
        self._paces = (idle_pace, running_pace)
        self._hold_s, self._hold_until_s = override_hold_s, now_s
        # After a power cut the compressor may have stopped only a moment ago.
        self._switched_s = self._stepped_s = now_s
        self._group = group
        self._seq = [-1.0, -1.0]
        self._seq_until_s = now_s
        self._table: tuple[list[float], list[float]] | None = None
        self._table_until_s = now_s
        self._leased_c: float | None = None
        self._leased_until_s = now_s

    @property
    def setpoint_c(self) -> float:
        return self.occupant_c if self._leased_c is None else self._leased_c

    def turn_dial(self, setpoint_c: float, now_s: float) -> None:
        """The occupant wins: drop everything, and take no orders for a while."""
        if setpoint_c != self.occupant_c:
            self.occupant_c, self._hold_until_s = setpoint_c, now_s + self._hold_s
            self._table = self._leased_c = None

    def take_json(self, payload: bytes, now_s: float, broadcast: bool = False) -> bool:
        """A malformed message ends every lease, and returns false."""
        try:
            if len(payload) > MAX_MESSAGE_BYTES or payload.count(b"[") + payload.count(b"{") > 8:
                raise ValueError("too large")
            self._take(json.loads(payload), now_s, broadcast)
        except (ValueError, KeyError, TypeError):
            self._table = self._leased_c = None
            return False
        return True

    def take_registers(self, words: "list[int]", now_s: float) -> bool:
        """The policy block as written over Modbus."""
        bins = words[6] if len(words) > 6 and len(words) == 7 + 2 * words[6] else 0
        rates = [word * RATE_UNIT for word in words[7:]]
        message: dict[str, object] = {"on": rates[:bins], "off": rates[bins:]}
        if bins:
            message.update({"v": words[0], "seq": words[1] * 65536 + words[2], "lease_s": words[3]})
            message.update({"min_on_s": words[4], "min_off_s": words[5]})
        return self.take_json(json.dumps(message).encode(), now_s)

    def lease_setpoint(self, setpoint_c: float, lease_s: float, now_s: float) -> None:
        """A lease of 0 restores the occupant's."""
        offset_c = min(max(setpoint_c - self.occupant_c, -self._max_offset_c), self._max_offset_c)
        wanted = lease_s > 0 and now_s >= self._hold_until_s
        self._leased_c = self.occupant_c + offset_c if wanted else None
        self._leased_until_s = now_s + lease_s

    def step(
        self, temperature_c: "float | None", now_s: float, draw: "float | None" = None
    ) -> bool:
        """Call every second or two. With no temperature the unit stops, once its lock allows."""
        elapsed_s, self._stepped_s = now_s - self._stepped_s, now_s
        self.temperature_c = (
            temperature_c if temperature_c is not None and 1 <= temperature_c <= 50 else None
        )
        if now_s >= self._table_until_s:
            self._table = None
        if now_s >= self._leased_until_s:
            self._leased_c = None
        unlocked = now_s - self._switched_s >= self._locks_s[self.running]
        if not self.enabled:
            switch = self.running
        elif self.temperature_c is None:
            switch = self.running and unlocked
        else:
            draw = random.random() if draw is None else draw
            switch = unlocked and self._wants_to_switch(self.temperature_c, elapsed_s, draw)
        if switch:
            self.running, self._switched_s = not self.running, now_s
        return self.running

    def state(self) -> "dict[str, object]":
        mode = ("cool" if self._sign > 0 else "heat") if self.enabled else "off"
        return {
            "v": VERSION,
            "temperature_c": None if self.temperature_c is None else round(self.temperature_c, 1),
            "setpoint_c": round(self.setpoint_c, 2),
            "mode": mode,
            "running": self.running,
            "following": self._table is not None,
        }

    def _wants_to_switch(self, temperature_c: float, elapsed_s: float, draw: float) -> bool:
        heading = -self._sign if self.running else self._sign
        progress_c = heading * (temperature_c - self.occupant_c)
        delay_c = heading * (self.setpoint_c - self.occupant_c)
        hysteresis_c, following = self._hysteresis_c, not self.running
        if progress_c > min(hysteresis_c + max(delay_c, 0), max(self._band_c, hysteresis_c)):
            return True
        if progress_c - self._paces[following] * self._locks_s[following] < -self._band_c:
            return False
        if progress_c > hysteresis_c + delay_c:
            return True
        if self._table is None or self._leased_c is not None or abs(progress_c) >= hysteresis_c:
            return False
        rates = self._table[self.running]
        position = (-progress_c if self.running else progress_c) / hysteresis_c
        return draw < 1 - math.exp(-rates[int((position + 1) / 2 * len(rates))] * elapsed_s)

    def _take(self, message: "dict[str, object]", now_s: float, broadcast: bool) -> None:
        _number(message["v"], VERSION, VERSION)
        seq = _number(message["seq"], 0, 2**53)
        lease_s = _number(message["lease_s"], 0, MAX_LEASE_S)
        table = (_rates(message["on"]), _rates(message["off"])) if "on" in message else None
        if broadcast and (table is None or _number(message["group"], 0, 255) != self._group):
            return
        if now_s >= self._seq_until_s:  # A new controller may count from anywhere.
            self._seq = [-1.0, -1.0]
        if seq <= self._seq[broadcast]:
            return
        self._seq[broadcast], self._seq_until_s = (
            seq,
            max(self._seq_until_s, now_s + max(lease_s, 30)),
        )
        if "min_on_s" in message:
            off_s, on_s = (_number(message[key], 0, 3600) for key in ("min_off_s", "min_on_s"))
            self._locks_s = (max(self._own_locks_s[0], off_s), max(self._own_locks_s[1], on_s))
        if "group" in message and not broadcast:
            self._group = None if message["group"] is None else _number(message["group"], 0, 255)
            self._table = None if self._group is None else self._table
        if "setpoint_c" in message and not broadcast:
            self.lease_setpoint(_number(message["setpoint_c"], 0, 50), lease_s, now_s)
        if table and now_s >= self._hold_until_s:
            self._table, self._table_until_s = table, now_s + lease_s
