"""What became of each turn of the dial in one odd home, judged from the plant's side."""

import math
from dataclasses import dataclass

from device_drivers.types import Setting

_LONGEST_LEFT_OFF_S = 1800


@dataclass
class Dial:
    """`undone` says how we undid it, and `excuse` names the open debt that hid it from us."""

    row: int
    at_s: float
    value_c: float
    was_ours: bool
    after_opting_out: bool
    excuse: str | None
    undone: str | None = None


class WatchedHome:
    """A dial stands until the twin's set-point changes, or the device's does without a write.

    While it stands, a write may take the device off it only as a fresh shift: after `hold_s`,
    within `max_offset_c` of it, while `is_event_time`, and to be put back to it afterwards.
    """

    def __init__(self, row, device, now, is_event_time, hold_s, max_offset_c):
        self.row, self.device, self.dials, self.trace = row, device, [], []
        self.written_c, self.writes_after_opting_out = set(), []
        self.is_out_and_restored, self.restorations = False, 0
        self._now, self._is_event_time = now, is_event_time
        self._hold_s, self._max_offset_c = hold_s, max_offset_c
        self._standing, self._left_at_c, self._off_since_s = None, None, math.inf
        self._out_from_s = self._out_until_s = math.inf
        self._send, device.send = device.send, self._note_and_send
        self._receive, device.receive = device.receive, self._receive_and_judge

    def turn_dial(self, value_c):
        """It counts if it changes what the device shows."""
        firmware = self.device.firmware
        before_c = firmware.setpoint_c
        excuse = self.device.turn_dial(value_c)
        self.note(f"dial to {value_c:.2f} [{excuse}]")
        self._standing, self._left_at_c, self._off_since_s = None, firmware.setpoint_c, math.inf
        if firmware.setpoint_c != before_c:
            was_ours = firmware.setpoint_c in self.written_c
            facts = (firmware.setpoint_c, was_ours, self.is_out_and_restored, excuse)
            self._standing = Dial(self.row, self._now(), *facts)
            self.dials.append(self._standing)

    def opt_out(self, from_s, until_s):
        """`from_s` is when the service has had a cycle in which to act on it."""
        self._out_from_s, self._out_until_s = min(from_s, self._out_from_s), until_s
        self.note("opts out")

    @property
    def has_left(self):
        return self._out_from_s < math.inf and self._out_until_s == math.inf

    def check(self):
        """Call it about once a minute."""
        now_s, device = self._now(), self.device
        if now_s >= self._out_until_s:
            self._out_from_s = self._out_until_s = math.inf
            self.is_out_and_restored = False
        elif now_s >= self._out_from_s and not self.is_out_and_restored:
            is_as_left = device.firmware.display() == device.twin.display()
            if is_as_left and device.blind_spots.debts.is_settled(now_s):
                self.is_out_and_restored, self.restorations = True, self.restorations + 1
                self.note("is restored")
        dial = self._standing_dial()
        can_be_put_back = device.firmware.is_at_work and not self._is_event_time(now_s)
        if dial and can_be_put_back and device.firmware.setpoint_c != dial.value_c:
            self._off_since_s = min(self._off_since_s, now_s)
            if now_s > self._off_since_s + _LONGEST_LEFT_OFF_S:
                self._undo(dial, "not put back to it")
        else:
            self._off_since_s = math.inf

    def note(self, text):
        day, minutes = divmod(self._now() / 60, 1440)
        device, twin = (firmware.display() for firmware in (self.device.firmware, self.device.twin))
        self.trace.append(
            f"day {day:.0f} {minutes // 60:02.0f}:{minutes % 60:05.2f} {text:42}"
            f" device {device.setpoint_c:.2f} {device.parts()['mode']} {device.programme}"
            f" | twin {twin.setpoint_c:.2f} {twin.programme}"
        )

    def _standing_dial(self):
        dial, device = self._standing, self.device
        if dial and device.twin.setpoint_c != dial.value_c:
            self._standing = None
        if device.firmware.setpoint_c != self._left_at_c:
            self._standing = None
        return self._standing

    def _note_and_send(self, write):
        self.note(f"we send {write.meaning if isinstance(write, Setting) else write}")
        if not isinstance(write, Setting):
            self.written_c.add(self.device.firmware.accepted(write))
        if self.is_out_and_restored and self._now() < self._out_until_s:
            self.writes_after_opting_out.append(self._now())
            self.note("WRITTEN AFTER OPTING OUT")
        self._send(write)

    def _receive_and_judge(self, write):
        dial, before_c = self._standing_dial(), self._left_at_c
        self._receive(write)
        self.note("it arrives")
        self._left_at_c = value_c = self.device.firmware.setpoint_c
        if dial is None or value_c in (dial.value_c, before_c):
            return
        landed = self.device.blind_spots.last_landed
        if landed.crossed_a_change or landed.sent_s <= dial.at_s:
            dial.excuse = dial.excuse or "crossed"
        if self._now() < dial.at_s + self._hold_s:
            self._undo(dial, "written over within override_hold")
        elif abs(value_c - dial.value_c) > self._max_offset_c + 1e-4:
            self._undo(dial, "shifted from another value")
        elif before_c == dial.value_c and not self._is_event_time(self._now()):
            self._undo(dial, "written over with no event")

    def _undo(self, dial, how):
        dial.undone, self._standing = how, None
        self.note(f"UNDONE: {how}")
