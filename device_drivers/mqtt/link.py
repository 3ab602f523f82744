"""An MQTT link: decodes what devices publish, and publishes commands to them."""

from collections.abc import Callable, Sequence

from device_drivers.agent_wire import AgentChannel, next_seq
from device_drivers.board import Board
from device_drivers.endpoint import Endpoint, from_celsius
from device_drivers.link import LinkError, Notice, Notify
from device_drivers.mqtt import home_assistant
from device_drivers.mqtt.connection import Connection, Credentials
from device_drivers.mqtt.payload import Payload, PayloadError, parse
from device_drivers.mqtt.templates import TemplateRefusedError
from device_drivers.mqtt.topics import Topics
from device_drivers.profiles.mqtt_map import Message
from device_drivers.profiles.profile import Profile
from device_drivers.reporter import Reporter
from device_drivers.settings import value_to_send
from device_drivers.types import INTERRUPT, Commands, Ints, PolicyUpdate, Setting
from device_drivers.urls import LinkUrl


class _Device:
    def __init__(self, reporter: Reporter) -> None:
        self.reporter = reporter
        self.stays_off = False
        self.use(reporter.endpoint.profile)

    def use(self, profile: Profile) -> None:
        assert profile.mqtt is not None
        self.profile = profile
        self.topics = Topics(self.reporter.endpoint, profile.mqtt)
        held = [name for name, point in profile.mqtt.topics.items() if point.held]
        self.reporter.configure(profile, profile.mqtt.topics, profile.mqtt.max_age, held)

    def command_for(self, setting: float | Setting) -> tuple[Message | None, str | float]:
        """The message that writes a set-point, a relay or a setting, and the value to put in it."""
        mapping, unit = self.topics.map, self.reporter.unit
        if isinstance(setting, Setting):
            point = mapping.topics.get(setting.name)
            return (point.write, value_to_send(setting, point, unit)) if point else (None, "")
        message = mapping.write or (mapping.interrupt if setting == INTERRUPT else mapping.allow)
        return message, from_celsius(setting, unit)


class MqttLink:
    """Subscribes to exactly the topics of its endpoints."""

    def __init__(
        self,
        name: str,
        url: LinkUrl,
        endpoints: Sequence[Endpoint],
        board: Board,
        notify: Notify,
        credentials: Credentials | None = None,
    ) -> None:
        self.name = name
        self.reporters = [Reporter(endpoint, board) for endpoint in endpoints]
        self._board, self._notify = board, notify
        self._connection = Connection(url, credentials or Credentials(), self._hear, self._on_state)
        self._listeners: dict[str, list[_Device]] = {}
        self._announced: dict[str, list[_Device]] = {}
        self._extra: dict[str, Callable[[Payload], None]] = {}
        self._by_row: dict[int, _Device] = {}
        self._parts: dict[int, list[_Device]] = {}
        self._down = False
        for reporter in self.reporters:
            self._add(_Device(reporter))
        self._agents = AgentChannel(
            {
                row: (device.topics.names["base"], device.topics.names["address"])
                for row, device in self._by_row.items()
                if device.profile.agent
            }
        )
        self._connection.subscribe([*self._listeners, *self._announced])

    def start(self) -> None:
        try:
            self._connection.open()
        except LinkError as error:
            self._down = True
            for reporter in self.reporters:
                reporter.lose(str(error))
            raise LinkError(f"link {self.name!r}: {error}") from None

    def tick(self, now_s: float) -> None:
        """Messages arrive on their own."""

    def stop(self) -> None:
        self._connection.close()

    def send(self, commands: Commands) -> None:
        for command in commands.writes():
            if command.row in self._by_row and self._board.allows(command):
                self._write(self._by_row[command.row], command.value, command.lease_s)

    def broadcast(self, update: PolicyUpdate) -> None:
        for message in self._agents.messages(update, self._board.now()):
            self._connection.publish(*message)

    def ask(self, rows: Ints) -> None:
        for row in rows.tolist():
            for part in self._parts.get(row, ()):
                for message in part.topics.map.ask:
                    if part.reporter.endpoint.role in message.to:
                        self._connection.publish(*part.topics.compose(message, seq=next_seq()))

    def listen(self, topic: str, hear: Callable[[Payload], None]) -> None:
        """Pass live messages on a topic that belongs to no device to `hear`."""
        self._extra[topic] = hear
        self._connection.subscribe([topic])

    def say(self, topic: str, payload: str) -> None:
        """Publish something that is not a command."""
        self._connection.publish(topic, payload)

    def _add(self, device: _Device) -> None:
        endpoint = device.reporter.endpoint
        if endpoint.writable:
            self._by_row[endpoint.row] = device
        if endpoint.role != "meter":
            self._parts.setdefault(endpoint.row, []).append(device)
        if device.topics.map.discovery:
            device.reporter.problem = "no Home Assistant announcement with this id has arrived"
            prefix = device.topics.names["prefix"]
            for topic in home_assistant.config_topics(prefix, endpoint.address):
                self._announced.setdefault(topic, []).append(device)
        for topic in device.topics.sources:
            self._listeners.setdefault(topic, []).append(device)

    def _write(self, device: _Device, setting: float | Setting, lease_s: float) -> None:
        name = device.reporter.endpoint.name
        message, value = device.command_for(setting)
        if message is None:
            if isinstance(setting, Setting):
                cause = f"its profile has no write for {setting.name}"
                self._notify(Notice("write-refused", name, cause))
            return
        try:
            command = device.topics.compose(message, value, lease_s, next_seq())
        except TemplateRefusedError as error:
            self._notify(Notice("write-refused", name, f"its command template failed: {error}"))
        else:
            self._connection.publish(*command)

    def _hear(self, topic: str, data: bytes, retained: bool) -> None:
        listeners = self._listeners.get(topic, ())
        try:
            payload = parse(data)
        except PayloadError as error:
            for device in (*listeners, *self._announced.get(topic, ())):
                device.reporter.problem = str(error)
                self._notify(Notice("payload", device.reporter.endpoint.name, str(error)))
            return
        for device in listeners:
            if readings := device.topics.read(topic, payload):
                device.reporter.report(readings, retained=retained)
                if "power_on" in readings:
                    self._warn_of_power_cuts(device, readings["power_on"].value != "on")
            elif payload.text and not device.reporter.heard:
                device.reporter.problem = f"{topic} carries {payload.text[:80]!r}: no known value"
        for device in self._announced.get(topic, ()):
            self._adopt(device, topic, payload)
        if topic in self._extra and not retained:
            self._extra[topic](payload)

    def _warn_of_power_cuts(self, device: _Device, stays_off: bool) -> None:
        if device.reporter.endpoint.writable and stays_off != device.stays_off:
            device.stays_off = stays_off
            risk = "a power cut while we hold it off would leave it off; see `thermofleet check`"
            message = risk if stays_off else "it switches on after a power cut"
            self._notify(Notice("power-on", device.reporter.endpoint.name, message, stays_off))

    def _adopt(self, device: _Device, topic: str, payload: Payload) -> None:
        """Follow a device's announcement, its change, or its removal."""
        endpoint = device.reporter.endpoint
        try:
            profile = home_assistant.profile_for(endpoint, topic, payload)
        except home_assistant.UnusableError as error:
            self._switch(device, endpoint.profile)
            device.reporter.lose(str(error))
            self._notify(Notice("discovery", endpoint.name, str(error)))
            return
        if profile is not None and profile != device.profile:
            device.reporter.lose("it was announced, but has published no state")
            device.reporter.online = None
            self._switch(device, profile)
            self._connection.subscribe(device.topics.sources)

    def _switch(self, device: _Device, profile: Profile) -> None:
        old = set(device.topics.sources)
        device.use(profile)
        for topic in old:
            self._listeners[topic] = [d for d in self._listeners[topic] if d is not device]
        for topic in device.topics.sources:
            self._listeners.setdefault(topic, []).append(device)
        unused = [topic for topic in old if not self._listeners[topic]]
        for topic in unused:
            del self._listeners[topic]
        self._connection.unsubscribe(t for t in unused if t not in self._announced | self._extra)

    def _on_state(self, connected: bool) -> None:
        url = self._connection.url
        if connected and self._down:
            self._notify(Notice("link", self.name, f"connected to {url} again", active=False))
        elif not connected and not self._down:
            # An occupant may turn a dial unheard, so nothing known before the outage still counts.
            for reporter in self.reporters:
                reporter.lose(f"the connection to {url} was lost")
            self._notify(Notice("link", self.name, f"the connection to {url} was lost"))
        self._down = not connected
