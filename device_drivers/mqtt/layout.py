"""Which points each topic's messages hold. Devices with the same profile share one layout, and its
cache of decoded values."""

import functools
import weakref
from collections.abc import Callable, Mapping

from device_drivers.mqtt.payload import AbsentError, Payload, pick
from device_drivers.profiles.mqtt_map import PLACEHOLDER, MqttMap, Source
from device_drivers.profiles.points import AVAILABILITY
from device_drivers.profiles.readings import Raw, Reading, decode

Combiners = Mapping[str, Callable[[list[float]], float | None]]

_KEPT_READINGS, _LONGEST_KEPT = 1024, 64


def fill(text: str, names: Mapping[str, str]) -> str:
    """Replace the `{placeholders}` that `names` knows. Other braces stay, as JSON needs them."""
    return PLACEHOLDER.sub(lambda match: names.get(match[1], match[0]), text)


class Layout:
    """The points and settings in one topic. A profile knows many settings and a device has few, so
    a message is searched only for those whose first JSON key it holds."""

    def __init__(self, mapping: MqttMap, patterns: tuple[str, ...], names: dict[str, str]) -> None:
        def source(key: str | None, template: str | None) -> Source:
            return Source(topic="-", key=key and fill(key, names), template=template)

        self._map = mapping
        self.points = [
            (name, source(origin.key, origin.template))
            for name, point in mapping.points.items()
            for origin in point.sources
            if origin.topic in patterns and name not in mapping.settings
        ]
        controlled = [origin for name, origin in self.points if name == "setpoint"]
        self._settings: dict[str | None, list[tuple[str, Source]]] = {}
        for pattern, places in mapping.setting_sources.items():
            if pattern in patterns:
                for name, key, template in places:
                    origin = source(key, template)
                    # The device's options may have made this set-point the one that is controlled.
                    if not (mapping.settings[name].kind == "setpoint" and origin in controlled):
                        first = (
                            origin.key.partition(".")[0] if origin.key and not template else None
                        )
                        self._settings.setdefault(first, []).append((name, origin))
        self._kept = functools.lru_cache(_KEPT_READINGS, typed=True)(self._decoded)

    def read(self, payload: Payload, combiners: Combiners) -> dict[str, Reading]:
        """The points that this message speaks of, each from the first source that has it."""
        readings: dict[str, Reading] = {}
        keys = payload.json if isinstance(payload.json, dict) else None
        for name, source in self.points:
            if name not in readings:
                try:
                    reading = self._reading(
                        name, pick(source, payload, combine=combiners.get(name))
                    )
                except AbsentError:
                    continue
                if reading.value is not None or name not in AVAILABILITY:
                    readings[name] = reading
        for key, sources in self._settings.items():
            if key is None or keys is None or key in keys:
                for name, source in sources:
                    if name not in readings and (found := self._setting(name, source, payload)):
                        readings[name] = found
        return readings

    def _setting(self, name: str, source: Source, payload: Payload) -> Reading | None:
        try:
            raw = pick(source, payload)
        except AbsentError:
            if payload.text or source.key or source.template:
                return None
            raw = None
        return self._reading(name, self._map.settings[name].unset if raw is None else raw)

    def _reading(self, name: str, raw: Raw) -> Reading:
        bulky = isinstance(raw, str) and len(raw) > _LONGEST_KEPT
        return self._decoded(name, raw) if bulky else self._kept(name, raw)

    def _decoded(self, name: str, raw: Raw) -> Reading:
        shown = "a huge number" if isinstance(raw, int) and abs(raw) > 1e30 else repr(raw)[:60]
        return Reading(decode(self._map.topics[name], raw), shown, raw)


class Layouts:
    """Of one profile. `listened` and `published` are the patterns of its topics."""

    def __init__(self, mapping: MqttMap) -> None:
        sources = [source for point in mapping.topics.values() for source in point.sources]
        self.mapping, self.published = mapping, {message.topic for message in mapping.messages}
        self.listened = list(dict.fromkeys(source.topic for source in sources))
        self._keys = "".join(source.key or "" for source in sources)
        self._made: dict[object, Layout] = {}

    def of(self, patterns: tuple[str, ...], names: Mapping[str, str]) -> Layout:
        """The layout of a topic to which all these patterns expand."""
        used = tuple(item for item in names.items() if f"{{{item[0]}}}" in self._keys)
        if (patterns, used) not in self._made:
            self._made[patterns, used] = Layout(self.mapping, patterns, dict(used))
        return self._made[patterns, used]


_in_use: weakref.WeakValueDictionary[int, Layouts] = weakref.WeakValueDictionary()


def layouts_of(mapping: MqttMap) -> Layouts:
    return _in_use.get(id(mapping)) or _in_use.setdefault(id(mapping), Layouts(mapping))
