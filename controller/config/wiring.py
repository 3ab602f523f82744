"""Work out which endpoints sit on each link, and check that each suits its profile and role."""

import contextlib
import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from controller.config.capabilities import Capabilities, capabilities_of
from controller.config.keys.degrees import WithUnit
from controller.config.keys.devices import Device, Meter, Wired
from controller.config.keys.feeds import Feed
from controller.config.keys.schema import Config
from controller.config.strategies import is_built_in
from controller.errors import InputError
from controller.inputs.text_files import read_toml
from device_drivers.board import Field
from device_drivers.endpoint import Endpoint, to_celsius
from device_drivers.profiles.catalog import load_profile
from device_drivers.profiles.mqtt_map import MqttMap, Source, Topic
from device_drivers.profiles.profile import OwnMap, Profile
from device_drivers.schema import nearest
from device_drivers.types import Compressor
from device_drivers.urls import LinkUrl

_REFERENCE_MAX_AGE_S = {"regulation": 30.0, "power": 60.0}
_WEATHER_MAX_AGE_S = 3 * 3600.0
_OWN_MAPS = ("homeassistant", "bacnet")
_PARTS = {
    "sensor": ("temperature", Field.TEMPERATURE),
    "humidity": ("humidity", Field.HUMIDITY),
    "plug": ("power", Field.DEVICE_POWER),
}
"""What may stand beside a device, and the quantity that it then tells in the device's place."""
_HIGHEST_SETPOINT_C = 40.0
_LEAST_METER_LIMIT_KW = 5000.0


@dataclass(frozen=True)
class WiredDevice:
    """A real device: the endpoint that is written, and what is known of it from all its parts."""

    endpoint: Endpoint
    relay: bool
    tells_state: bool
    has_plug: bool
    leased: bool
    compressor: Compressor
    capabilities: Capabilities


@dataclass(frozen=True)
class Wiring:
    by_link: dict[str, list[Endpoint]] = field(default_factory=dict)
    devices: list[WiredDevice] = field(default_factory=list)
    meters: list[Endpoint] = field(default_factory=list)


def wire(path: Path, config: Config, urls: Mapping[str, LinkUrl], origins: Sequence[str]) -> Wiring:
    """`origins` says where each device was written, for messages. Raises InputError."""
    wirer = _Wirer(path.parent, config, urls)
    for origin, device in zip(origins, config.devices, strict=True):
        with _at(f"{origin} ({device.name!r})"):
            wirer.add_device(device)
    for number, meter in enumerate(config.meters, 1):
        with _at(f"{path}: meters[{number}] ({meter.name!r})"):
            wirer.add_meter(meter)
    for name, feed in (("reference", config.reference), ("weather", config.weather)):
        if feed and feed.link and not (name == "weather" and is_forecast(feed, urls)):
            with _at(f"{path}: {name}"):
                wirer.add_feed(name, feed)
    if (prices := config.prices) and prices.link:
        with _at(f"{path}: prices"):
            if wirer.url(prices.link).protocol != "homeassistant":
                raise ValueError(f"link {prices.link!r} is not Home Assistant; give file or url.")
    return wirer.wiring


def is_forecast(feed: Feed, urls: Mapping[str, LinkUrl]) -> bool:
    """A weather entity of Home Assistant, which is fetched like a web address."""
    url = urls.get(feed.link or "")
    return bool(url and url.protocol == "homeassistant" and str(feed.topic).startswith("weather."))


@contextlib.contextmanager
def _at(where: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, InputError) as error:
        raise InputError(f"{where}: {error}") from None


def _with_limits(endpoint: Endpoint, device: Device, relay: bool) -> Endpoint:
    """No set-point is above 40 °C or below 41 °F, so a limit shows its own unit."""
    low_c, high_c = (
        limit and to_celsius(limit, "F" if limit > _HIGHEST_SETPOINT_C else "C")
        for limit in (device.min_setpoint, device.max_setpoint)
    )
    if not (low_c or high_c):
        return endpoint
    if relay:
        raise ValueError("min_setpoint and max_setpoint are for thermostats, not for relays.")
    profile = endpoint.profile
    least_c = low_c or to_celsius(profile.setpoint.min, profile.unit)
    most_c = high_c or to_celsius(profile.setpoint.max, profile.unit)
    if least_c >= most_c:
        raise ValueError(
            f"min_setpoint ({least_c:.3g} °C) must be below max_setpoint ({most_c:.3g} °C); "
            "one that is left out is the profile's."
        )
    return replace(endpoint, min_c=low_c, max_c=high_c)


class _Wirer:
    def __init__(self, folder: Path, config: Config, urls: Mapping[str, LinkUrl]) -> None:
        self.wiring = Wiring()
        self._config, self._urls = config, urls
        self._load = functools.cache(
            lambda name, variant: load_profile(name, folder, variant, read_toml)
        )
        self._names: set[tuple[str, str]] = set()
        self._places: dict[tuple[object, ...], str] = {}
        self._rated_kw = sum(device.total_kw for device in config.devices)

    def add_device(self, device: Device) -> None:
        loads = self._load(device.profile, ()).loads
        heating = (device.load or loads[0]) == "heating"
        if device.load and device.load not in loads:
            raise ValueError(f"profile {device.profile!r} cannot do {device.load}.")
        implied = ("heating",) * heating + ("fahrenheit",) * (device.unit == "F")
        row = len(self.wiring.devices)
        main, capabilities = self._endpoint("device", device, row, implied)
        relay = capabilities.relay
        if not (relay or capabilities.has_setpoint):
            what = f"profile {device.profile!r}"
            what = repr(device.address) if self.url(device.link).protocol in _OWN_MAPS else what
            raise ValueError(f"{what} has no set-point or relay to write.")
        if relay and device.setpoint_c is None:
            raise ValueError("a relay needs setpoint_c, the temperature its room is kept at.")
        if device.setpoint_c is not None and not relay:
            raise ValueError("setpoint_c is for relays; a thermostat's is read from the device.")
        if device.stands_for > 1:
            self._check_sample(device, main.profile.agent)
        fields = {"enabled": Field.ENABLED, "running": Field.RUNNING}
        fields |= {"relay": Field.RELAY} if relay else {"setpoint": Field.SETPOINT}
        main = replace(main, heating=heating, unit=device.unit, max_kw=20 * device.rated_kw)
        told_apart: set[str] = set()
        for part in _PARTS:
            told_apart |= self._add_part(device, main, part)
        tells_room = "temperature" in capabilities.provides and not relay
        if not (tells_room or "temperature" in told_apart):
            raise ValueError("it reports no room temperature; add sensor_address.")
        if relay:  # It is seldom in the room.
            told_apart.add("humidity")
        fields |= {name: channel for name, channel in _PARTS.values() if name not in told_apart}
        main = replace(main, fields=fields, writable=True, step=device.step)
        if isinstance(device.step, WithUnit):
            main = replace(main, step_c=float(device.step))
            main = replace(main, step=main.step_in(main.unit or main.profile.unit))
        main = _with_limits(main, device, relay)
        self.wiring.by_link.setdefault(device.link, []).append(main)
        has_plug = bool(device.plug_address) or (relay and "power" in capabilities.provides)
        leased = capabilities.leased or main.profile.agent
        tells_state = "running" in capabilities.provides
        kind = device.compressor or main.profile.compressor
        self.wiring.devices.append(
            WiredDevice(main, relay, tells_state, has_plug, leased, kind, capabilities)
        )

    def _check_sample(self, device: Device, is_agent: bool) -> None:
        """Quiet agents hear only the broadcasts to group 0, and only a meter hears them."""
        config = self._config
        if not (is_agent and self.url(device.link).is_mqtt) or device.plug_address:
            raise ValueError("stands_for is for agents on MQTT that have no plug.")
        if not config.site_meters:
            raise ValueError("stands_for needs a meter on the whole fleet, under [[meters]].")
        if config.model.clusters > 1 or config.control.control_group:
            raise ValueError("stands_for needs clusters = 1, and no control_group.")
        name = config.control.strategy
        if is_built_in(name) and name not in ("none", "convex-policy", "switching-rate"):
            raise ValueError(
                f"{name} cannot reach the quiet agents of stands_for. "
                'Set strategy = "convex-policy" or "switching-rate" under [control].'
            )

    def add_meter(self, meter: Meter) -> None:
        endpoint, capabilities = self._endpoint("meter", meter, len(self.wiring.meters), ())
        if "power" not in capabilities.provides:
            raise ValueError(f"profile {meter.profile!r} reports no power, so it is no meter.")
        endpoint = replace(
            endpoint,
            fields={"power": Field.METER_POWER, "energy": Field.METER_ENERGY},
            power_scale=-meter.scale if meter.invert else meter.scale,
            max_kw=meter.max_kw or max(_LEAST_METER_LIMIT_KW, 10 * self._rated_kw),
        )
        self.wiring.by_link.setdefault(meter.link, []).append(endpoint)
        self.wiring.meters.append(endpoint)

    def add_feed(self, name: str, feed: Feed) -> None:
        """A sensor entity, or a topic that carries a bare number or JSON with one under a key."""
        assert feed.link is not None
        assert feed.topic is not None
        url = self.url(feed.link)
        if url.protocol not in ("mqtt", "homeassistant"):
            raise ValueError(
                f"link {feed.link!r} is not MQTT or Home Assistant, so it has no topics."
            )
        reference, weather = self._config.reference, self._config.weather
        is_reference = feed is reference
        usual = ("value", "signal") if is_reference else ("value", "temperature", "outdoor_c")
        also = [] if feed.key else [Source(topic="{address}", key=key) for key in usual]
        point = Topic(topic="{address}", key=feed.key, also=also)
        max_age_s = _WEATHER_MAX_AGE_S
        if reference and is_reference:
            max_age_s = _REFERENCE_MAX_AGE_S[reference.kind]
        endpoint = Endpoint(
            name,
            feed.topic,
            Profile(name=name, mqtt=MqttMap(points={"value": point}), homeassistant=OwnMap()),
            row=0,
            fields={"value": Field.REFERENCE if is_reference else Field.OUTDOOR},
            unit=weather.unit if weather and not is_reference else None,
            max_age_s=feed.max_age or max(max_age_s, 3 * self._config.control.period),
        )
        if "value" not in capabilities_of(endpoint, url, feed.link).provides:
            raise ValueError(f"{feed.topic!r} is not a sensor.")
        self.wiring.by_link.setdefault(feed.link, []).append(endpoint)

    def _add_part(self, device: Device, main: Endpoint, part: str) -> set[str]:
        """Wire a device's separate sensor or plug, if it has one. Returns what that tells."""
        address, profile, link, options = (
            getattr(device, f"{part}_{key}") for key in ("address", "profile", "link", "options")
        )
        if not (address or profile or link or options):
            return set()
        if not (address and profile):
            what = "humidity sensor" if part == "humidity" else part
            raise ValueError(f"a {what} needs both {part}_address and {part}_profile.")
        wired = Wired(
            name=f"{device.name[:190]} {part}",
            link=link or device.link,
            profile=profile,
            address=address,
            options=options,
        )
        endpoint, capabilities = self._endpoint(part, wired, main.row, ())
        quantity, channel = _PARTS[part]
        if quantity not in capabilities.provides:
            raise ValueError(f"{part}_profile {profile!r} reports no {quantity}.")
        fields = {quantity: channel}
        tells_one_thing = self.url(wired.link).protocol == "homeassistant"
        tells_humidity = "humidity" in capabilities.provides and not tells_one_thing
        if part == "sensor" and tells_humidity and not device.humidity_address:
            fields["humidity"] = Field.HUMIDITY
        endpoint = replace(endpoint, fields=fields, max_kw=main.max_kw, max_age_s=device.max_age)
        self.wiring.by_link.setdefault(wired.link, []).append(endpoint)
        return set(fields)

    def _endpoint(
        self, role: str, item: Wired, row: int, implied: tuple[str, ...]
    ) -> tuple[Endpoint, Capabilities]:
        url = self.url(item.link)
        chosen = tuple(item.variant.split()) if item.variant else ()
        profile: Profile = self._load(item.profile, chosen + implied)
        address = item.address
        endpoint = Endpoint(
            item.name, address, profile, row, {}, max_age_s=item.max_age, options=item.options
        )
        capabilities = capabilities_of(endpoint, url, item.link)
        address = str(int(address)) if url.protocol in ("modbus", "bacnet") else address
        if role in ("device", "meter"):
            place = (role, url, address, profile.name, item.variant, *sorted(item.options.items()))
            self._claim(role, item.name, place)
        return endpoint, capabilities

    def _claim(self, role: str, name: str, place: tuple[object, ...]) -> None:
        if (role, name) in self._names:
            raise ValueError(f"another {role} has this name; names must differ.")
        self._names.add((role, name))
        if self._places.setdefault(place, name) != name:
            raise ValueError(f"it has the same link and address as {self._places[place]!r}.")

    def url(self, link: str) -> LinkUrl:
        if link not in self._urls:
            raise ValueError(f"there is no [links.{link}]. {nearest(link, self._urls)}")
        return self._urls[link]
