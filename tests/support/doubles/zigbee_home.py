"""One of the simulator's odd thermostats as Zigbee2MQTT shows it, over a radio that loses messages.

There is no house: the room follows the occupant's set-point. That keeps a street of them fast.
"""

import json
import math

import numpy as np

from device_drivers.types import Setting
from sim_fallback.odd.device import OddDevice
from sim_fallback.odd.household import Household
from sim_fallback.odd.quirks import Quirks
from sim_fallback.options import Abilities

COOL, HEAT = "occupied_cooling_setpoint", "occupied_heating_setpoint"
MAX_OFFSET_C = 1.5
_PRESETS = {"schedule": "auto", "hold": "manual", "away": "away"}
_MEANINGS = {preset: meaning for meaning, preset in _PRESETS.items()}


def quirks_of(*traits, **numbers):
    """For a device at 24 °C in which nothing happens unless a test makes it."""
    usual = {
        "floor_c": 23.5,
        "other_gap_c": 2.0,
        "dead_band_c": 2.0,
        "other_mode_gap_c": 2.0,
        "flash_every_s": 1e9,
        "stubborn_feature": True,
        "restarts_programme": False,
        "reports_writes": True,
    }
    return Quirks(frozenset(traits), **usual | numbers)


class ZigbeeHome:
    """`too_far` has, for each write beyond `max_offset`, its excuse or None.

    Set `trace` to a list, to have all that happens added to it.
    """

    def __init__(self, quirks, seed=0, loss=0.0):
        self.now_s, self.online, self.outbox, self.too_far, self.trace = 0.0, True, [], [], None
        self.latency_s, self._loss = (0.5, 3.0), loss
        self._rng, household_rng = np.random.default_rng(seed).spawn(2)
        self.device = OddDevice(
            quirks, 24.0, False, (0.5, 0.0), lambda: self.now_s, lambda: self.online, self._stir
        )
        self.firmware, self.twin = self.device.firmware, self.device.twin
        self._household = Household(self.device, Abilities(), household_rng, lambda: self.now_s)
        self._household.fall_quiet()
        self._under_way, self._published, self._traced = [], None, None
        self._publish_s = self._wake_s = 0.0
        self._running = self._is_asked = False

    def happen(self, event, *arguments):
        """One of OddDevice's choices or events."""
        blindness = getattr(self.device, event)(*arguments)
        self.note(f"{event}{arguments}" + (f"  [{blindness}]" if blindness else ""))

    def set_online(self, online):
        self.online = online
        self.note("online" if online else "offline")
        if not online:
            self.device.note_outage()
        elif self.device.quirks.reports_changes:
            self.device.report()
            self._stir()

    def lose_questions(self):
        """Those that are on their way."""
        self._under_way = [(at_s, write) for at_s, write in self._under_way if write is not None]

    def differences(self):
        """All that the occupant will meet, unless power fails."""
        return [found for found in self.device.differences() if not found.part.startswith("flash")]

    def writes(self, key):
        names = [write.name if isinstance(write, Setting) else COOL for write in self.device.sent]
        return names.count(key)

    def receive(self, verb, text):
        """A message from the controller: "set" or "get"."""
        ((key, value),) = json.loads(text).items()
        write = _decoded(key, value) if verb == "set" else None
        is_lost = self._rng.random() < self._loss or not self.online
        if verb == "set" or (key == COOL and is_lost):
            self.note(f"we {verb} {key} {value}" + ("  (lost)" if is_lost else ""))
        if key == COOL and verb == "set" and self.device.distance_c(write) > MAX_OFFSET_C + 1e-9:
            self.too_far.append(self.device.blind_spots.explain_write(write, MAX_OFFSET_C))
            self.note(f"TOO FAR  [{self.too_far[-1]}]")
        if verb == "set":
            self.device.send(write)
            if self.online and "echo" in self.device.quirks.traits:
                self._publish()
        if not is_lost:
            self._under_way.append((self.now_s + self._rng.uniform(*self.latency_s), write))
            self._under_way.sort(key=lambda message: message[0])
            self._stir()

    def advance(self, now_s):
        self.now_s = now_s
        if now_s < self._wake_s:
            return
        if self.online and self.device.shown != self._published:
            self._publish()
        while self._under_way and self._under_way[0][0] <= now_s:
            self._arrive(self._under_way.pop(0)[1])
        self._household.advance()
        self.note("")
        has_news = self._is_asked or self.device.shown != self._published
        if self.online and (has_news or now_s >= self._publish_s):
            self._publish()
        if now_s >= self._publish_s:
            self._publish_s = now_s + 30
        arrivals_s = [at_s for at_s, _ in self._under_way]
        self._wake_s = min(self._publish_s, self._household.next_s(), *arrivals_s)

    def note(self, text):
        """Add a line to the trace, and one more if the device or its twin has changed."""
        if self.trace is None:
            return
        if text and not (self.trace and self.trace[-1].endswith(text) and "answers" in text):
            self.trace.append(f"{self.now_s:6.0f}  {text}")
        state = f"device {_brief(self.firmware.display())} | twin {_brief(self.twin.display())}"
        if state != self._traced:
            self._traced = state
            self.trace.append(f"{self.now_s:6.0f}{'':46}{state}")

    def _stir(self, _by_us=False):
        self._wake_s = -math.inf

    def _arrive(self, write):
        if not self.online:
            return
        if write is None:
            self.device.answer()
            self._is_asked = True
        else:
            self._household.deliver(write)

    def _publish(self):
        shown = self.device.shown
        if self.trace is not None and (self._is_asked or shown != self._published):
            stale = "" if shown == self.firmware.display() else "  (not the device's state)"
            self.note(f"  {'answers' if self._is_asked else 'reports'} {_brief(shown)}{stale}")
        self._published, self._is_asked = shown, False
        room_c = self.twin.own_mode_c + 0.3 * math.sin(self.now_s / 200)
        self._running = room_c > self.firmware.own_mode_c + (-0.5 if self._running else 0.5)
        mode = shown.mode if shown.on else "off"
        state = {
            COOL: shown.setpoint_c,
            "system_mode": mode,
            "local_temperature": round(room_c, 1),
            "running_state": "cool" if self._running and mode == "cool" else "idle",
        }
        if shown.other_c is not None:
            state[HEAT] = shown.other_c
        if shown.programme:
            state["preset"] = _PRESETS[shown.programme]
        self.outbox.append(json.dumps(state))
        self.device.note_published()


def _decoded(key, value):
    if key == COOL:
        return float(value)
    if key == HEAT:
        return Setting(key, "setpoint", str(value), float(value))
    if key == "preset":
        return Setting(key, "programme", value, _MEANINGS[value])
    assert key == "system_mode", f"{key} was written"
    return Setting(key, "mode", value, value)


def _brief(display):
    return " ".join(str(value) for value in display.parts().values() if value is not None)
