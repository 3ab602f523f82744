"""One device's objects: what their properties mean, and how its set-point is written."""

from typing import Any

from device_drivers.bacnet.client import Client, Peer, Property, RefusedError
from device_drivers.bacnet.layout import CELSIUS, FAHRENHEIT, KELVIN, SCALES, layout_of, mode_of
from device_drivers.endpoint import Unit, from_celsius, to_celsius
from device_drivers.profiles.points import Point
from device_drivers.profiles.profile import OwnPoint, OwnSetting
from device_drivers.profiles.readings import Reading
from device_drivers.reporter import Reporter
from device_drivers.settings import value_to_send
from device_drivers.types import OWN_SLOT, Command, Setting

_VALUE, _FLAGS, _SLOTS, _DEFAULT = (
    "present-value",
    "status-flags",
    "priority-array",
    "relinquish-default",
)
_LIMITS = {"min_setpoint": "min-pres-value", "max_setpoint": "max-pres-value"}
_FAULT, _OVERRIDDEN, _OUT_OF_SERVICE = 1, 2, 3
_TEMPERATURES = ("temperature", "setpoint", "other_setpoint")
_RUNNING = {"cool": "cooling", "heat": "heating"}
_ROUNDING = 0.5
"""How far a present value may be from the default that it follows, in the object's degrees."""


class Station:
    """Reads and writes one device.

    A shift usually goes into our own slot of the set-point's priority array, where it would hide an
    occupant's choice at a lower priority. So the slot is relinquished as soon as anything else in
    the array changes, or when it has no effect.

    Where the relinquish default is written instead, that property is the set-point: it is what is
    reported, and so what is journalled and restored. While a slot hides it, nothing is written.
    """

    def __init__(self, reporter: Reporter, client: Client, may_write: bool) -> None:
        self.reporter, self.layout = reporter, layout_of(reporter.endpoint)
        self.peer: Peer | None = None
        self._client, self._may_write = client, may_write and reporter.endpoint.writable
        self._facts: dict[Property, Any] = {}
        self._others: list[Any] | None = None
        self._commandable = self._writes_default = False
        self._default_hidden_by = ""

    async def poll(self) -> None:
        """Raises SilentError or RefusedError."""
        peer, objects = self.peer or await self._find(), self.layout.objects
        wanted = [(object_id, name) for object_id in objects.values() for name in (_VALUE, _FLAGS)]
        if self._commandable or self._writes_default:
            wanted += [(objects["setpoint"], name) for name in (_SLOTS, _DEFAULT)]
        values = await self._client.read(peer, wanted)
        if self._commandable and self._is_in_the_way(values):
            await self._client.write(
                peer, (objects["setpoint"], _VALUE), None, self.layout.priority
            )
            values = await self._client.read(peer, wanted)
        problems: list[str] = []
        if self._writes_default:
            self._default_hidden_by = self._what_hides_default(values)
            values[objects["setpoint"], _VALUE] = values[objects["setpoint"], _DEFAULT]
        if self._default_hidden_by:
            problems.append(f"{self._default_hidden_by} hides its relinquish default")
        self.reporter.report(self._readings(values, problems))
        self.reporter.problem = "; ".join(problems) or self.reporter.problem

    async def write(self, command: Command) -> None:
        assert self.peer is not None
        if self._default_hidden_by:
            raise RefusedError(f"{self._default_hidden_by} hides its relinquish default")
        self._may_write = True
        value, objects, unit = command.value, self.layout.objects, self.reporter.unit
        priority, place = None, (objects["setpoint"], _VALUE)
        sent: float | None
        if isinstance(value, Setting):
            if value.name not in objects or not self._is_plain(value.name):
                raise RefusedError("it cannot be written without taking a priority")
            place, sent = (objects[value.name], _VALUE), float(value_to_send(value, Point(), unit))
            sent = sent if value.kind == "setpoint" else int(sent)
        elif self._commandable:
            priority = self.layout.priority
            sent = round(from_celsius(value, unit), 2) if command.lease_s else None
        else:
            place = (place[0], _DEFAULT if self._writes_default else _VALUE)
            sent = round(from_celsius(value, unit), 2)
        await self._client.write(self.peer, place, sent, priority)

    async def _find(self) -> Peer:
        """Find the device, and read what does not change: units, state names and limits."""
        layout, endpoint = self.layout, self.reporter.endpoint
        peer, wanted = await self._client.find(layout.instance, layout.station), []
        for name, object_id in layout.objects.items():
            kinds = {"a": ("units",), "m": ("state-text",), "b": ()}[object_id[0]]
            if name == "setpoint":
                kinds += tuple(_LIMITS.values())
            if name not in ("temperature", "humidity", "running") and "input" not in object_id:
                kinds += (_SLOTS, _DEFAULT)
            wanted += [(object_id, kind) for kind in kinds]
        self._facts = await self._client.read(peer, wanted)
        has_slots = "setpoint" in layout.objects and not self._is_plain("setpoint")
        self._commandable = has_slots and layout.priority is not None
        self._writes_default = has_slots and layout.priority is None
        self._default_hidden_by = ""
        points: dict[str, Point] = {
            name: OwnPoint(write=self._is_plain(name) or None)
            for name in ("mode", "switch")
            if name in layout.objects
        }
        points["other_setpoint"] = OwnSetting(
            kind="setpoint", write=self._is_plain("other_setpoint") or None
        )
        points[OWN_SLOT.name] = OwnSetting(kind="other")
        assert endpoint.profile.bacnet is not None
        self.reporter.configure(endpoint.profile, points, endpoint.profile.bacnet.max_age)
        self.peer = peer
        return peer

    def _is_plain(self, name: str) -> bool:
        """Whether the object can be written directly: it is no input, and has no priority array."""
        object_id = self.layout.objects.get(name, "input")
        has_slots = (object_id, _SLOTS) in self._facts or (object_id, _DEFAULT) in self._facts
        return "input" not in object_id and not has_slots

    def _slots_and_default(self, values: dict[Property, Any]) -> list[Any]:
        setpoint = self.layout.objects["setpoint"]
        slots = values.get((setpoint, _SLOTS), ())
        if len(slots) != 16:
            raise RefusedError("its set-point's priority array cannot be read")
        return [*slots, values.get((setpoint, _DEFAULT))]

    def _what_hides_default(self, values: dict[Property, Any]) -> str:
        """Empty if the relinquish default is the set-point in force."""
        *slots, default = self._slots_and_default(values)
        if not isinstance(default, int | float):
            raise RefusedError("its set-point's relinquish default cannot be read")
        for priority, value in enumerate(slots, 1):
            if value is not None:
                return f"a set-point of {value:g} at priority {priority}"
        present = values.get((self.layout.objects["setpoint"], _VALUE))
        if isinstance(present, int | float) and abs(present - default) > _ROUNDING:
            return f"a set-point of {present:g} from the device itself"
        return ""

    def _is_in_the_way(self, values: dict[Property, Any]) -> bool:
        """Whether to relinquish our slot: another slot or the mode has changed, a higher priority
        hides ours, or ours equals the value below it."""
        objects, at = self.layout.objects, (self.layout.priority or 0) - 1
        slots = self._slots_and_default(values)
        ours, below = slots[at], next((slot for slot in slots[at + 1 :] if slot is not None), None)
        others = [*slots[:at], *slots[at + 1 :], values.get((objects.get("mode", ""), _VALUE))]
        changed, self._others = self._others not in (None, others), others
        hidden = any(slot is not None for slot in slots[:at])
        return self._may_write and ours is not None and (changed or hidden or ours == below)

    def _readings(self, values: dict[Property, Any], problems: list[str]) -> dict[str, Reading]:
        objects, found = self.layout.objects, {}
        unit = self._unit_of("setpoint" if "setpoint" in objects else "temperature")
        for name, object_id in objects.items():
            raw = values.get((object_id, _VALUE))
            flags = [*values.get((object_id, _FLAGS), ()), 0, 0, 0, 0]
            value, problem = None, "is not there"
            if flags[_FAULT] or flags[_OUT_OF_SERVICE]:
                problem = "has a fault" if flags[_FAULT] else "is out of service"
            elif isinstance(raw, int | float):
                value = self._meaning(name, raw, unit or "C")
                problem = "has states that are not named; add options.modes"
                if object_id.startswith("analog"):
                    problem = "has no unit that fits"
                    if name in _TEMPERATURES:
                        problem += '; add unit = "C" or "F"'
            if value is None:
                problems.append(f"its {name}, {object_id}, {problem}")
            found[name] = Reading(value, repr(raw), None if value is None else raw)
            if name == "setpoint":
                overridden = flags[_OVERRIDDEN] or self._default_hidden_by
                found["health"] = Reading("fault" if overridden else "ok", str(flags[:4]))
                for point, fact in _LIMITS.items():
                    found[point] = Reading(limit := self._facts.get((object_id, fact)), repr(limit))
        if self._commandable:
            found[OWN_SLOT.name] = Reading(None, "true", True)
        return found | ({"unit": Reading(unit, str(unit))} if unit else {})

    def _unit_of(self, name: str) -> Unit | None:
        stated = self._facts.get((self.layout.objects.get(name, ""), "units"))
        known: dict[Any, Unit] = {CELSIUS: "C", FAHRENHEIT: "F"}
        known |= {KELVIN: "C"} if name == "temperature" else {}
        return known.get(stated, self.reporter.endpoint.unit)

    def _meaning(self, name: str, raw: float, unit: Unit) -> float | str | None:
        object_id = self.layout.objects[name]
        stated = self._facts.get((object_id, "units"))
        if name in SCALES:
            return raw * SCALES[name][stated] if stated in SCALES[name] else None
        if name in _TEMPERATURES:
            if stated == KELVIN:
                raw -= 273.15
            its = self._unit_of(name)
            return its and (float(raw) if its == unit else from_celsius(to_celsius(raw, its), unit))
        if name != "mode" and not object_id.startswith("multi"):
            return float(raw) if name == "running" else "on" if raw else "off"
        told = self.layout.modes if name == "mode" else []
        texts = told or self._facts.get((object_id, "state-text"), [])
        at = int(raw) - 1 if object_id.startswith("multi") else int(raw)  # Those count from 1.
        if not 0 <= at < len(texts) or texts[at].strip().lower().startswith("state"):
            return None
        word, load = mode_of(texts[at]), "heat" if self.reporter.endpoint.heating else "cool"
        if name == "switch":
            return "off" if word == "off" else "on"
        if name == "running":
            return _RUNNING.get(word, "running" if texts[at].lower() == "on" else "idle")
        return load if word == "auto" else word
