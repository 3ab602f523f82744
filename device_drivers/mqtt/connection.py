"""A connection to a broker that resubscribes, survives bad messages and replays nothing."""

import logging
import socket
import ssl
import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from device_drivers.link import LinkError
from device_drivers.urls import LinkUrl

_log = logging.getLogger(__name__)

_KEEPALIVE_S = 15
_CONNECT_TIMEOUT_S = 5.0
_TOPICS_PER_REQUEST = 200


@dataclass(frozen=True)
class Credentials:
    """How to log in, and which certificates to trust and show."""

    username: str | None = None
    password: str | None = field(default=None, repr=False)
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None


class Connection:
    """Calls `on_message(topic, payload, retained)` and `on_state(connected)` on its own thread.

    Everything is published at QoS 0, which paho drops during an outage; at QoS 1 it would queue
    commands and deliver them long after they were meant.
    """

    def __init__(
        self,
        url: LinkUrl,
        credentials: Credentials,
        on_message: Callable[[str, bytes, bool], None],
        on_state: Callable[[bool], None] = lambda connected: None,
        will: tuple[str, str] | None = None,
    ) -> None:
        self.url = url
        self._credentials = credentials
        self._deliver, self._on_state = on_message, on_state
        self._topics: set[str] = set()
        self._lock = threading.Lock()
        self._answered = threading.Event()
        self._refusal = ""
        self._closing = False
        self._client = client = Client(CallbackAPIVersion.VERSION2)
        client.suppress_exceptions = True
        client.connect_timeout = _CONNECT_TIMEOUT_S
        client.reconnect_delay_set(1, 4)
        client.on_connect = self._on_connect
        client.on_disconnect = self._on_disconnect
        client.on_message = self._on_message
        client.on_socket_open = _tune_socket
        if will:
            client.will_set(*will, retain=True)
        if username := credentials.username or url.username:
            client.username_pw_set(username, credentials.password or url.password)

    def open(self) -> None:
        """Connect, or raise LinkError. Either way, reconnect by itself until closed."""
        if self.url.scheme == "mqtts":
            self._client.tls_set_context(self._tls_context())
        try:
            self._client.connect(self.url.host, self.url.port, _KEEPALIVE_S)
        except ssl.SSLError as error:
            raise LinkError(
                f"TLS with the broker at {self.url} failed: {error}. "
                "Check ca_file, and that the certificate names this host."
            ) from None
        except (OSError, UnicodeError) as error:
            raise LinkError(
                f"cannot connect to the MQTT broker at {self.url}: "
                f"{getattr(error, 'strerror', None) or error}. "
                "Check the address, mqtt:// or mqtts://, and that the broker is running."
            ) from None
        finally:
            self._client.loop_start()
        if not self._answered.wait(_CONNECT_TIMEOUT_S):
            self._refusal = "it did not answer as a broker. Check the port, and mqtt:// or mqtts://"
        if self._refusal:
            raise LinkError(f"cannot use the MQTT broker at {self.url}: {self._refusal}.")

    def close(self) -> None:
        self._closing = True
        self._client.disconnect()
        self._client.loop_stop()

    def subscribe(self, topics: Iterable[str]) -> None:
        """Listen to `topics`, now and after every reconnection."""
        wanted = sorted(set(topics))
        with self._lock:
            self._topics.update(wanted)
        self._request(wanted)

    def unsubscribe(self, topics: Iterable[str]) -> None:
        if unwanted := list(topics):
            with self._lock:
                self._topics.difference_update(unwanted)
            self._client.unsubscribe(unwanted)

    def publish(self, topic: str, payload: str, *, retain: bool = False) -> bool:
        """Returns false if the message was dropped because the broker is away."""
        if not self._client.is_connected():
            return False
        info = self._client.publish(topic, payload, qos=0, retain=retain)
        return info.rc == MQTTErrorCode.MQTT_ERR_SUCCESS

    def _tls_context(self) -> ssl.SSLContext:
        files = self._credentials
        try:
            context = ssl.create_default_context(cafile=files.ca_file)
            if files.cert_file:
                context.load_cert_chain(files.cert_file, files.key_file, password="")
        except OSError as error:
            raise LinkError(
                f"cannot load ca_file, cert_file or key_file for {self.url}: {error}. "
                "They must be unencrypted PEM files."
            ) from None
        return context

    def _request(self, topics: list[str]) -> None:
        for first in range(0, len(topics), _TOPICS_PER_REQUEST):
            self._client.subscribe([(t, 0) for t in topics[first : first + _TOPICS_PER_REQUEST]])

    def _on_connect(self, _: Client, data: Any, flags: Any, reason: ReasonCode, extra: Any) -> None:
        if reason.is_failure:
            self._refusal = f"it refused us ({reason}). Check the username and password"
        else:
            self._refusal = ""
            with self._lock:
                topics = sorted(self._topics)
            self._request(topics)
            self._on_state(True)
        self._answered.set()

    def _on_disconnect(self, *_: Any) -> None:
        if not self._answered.is_set():
            self._refusal = "it hung up. Check mqtt:// or mqtts://, and any client certificate"
            self._answered.set()
        if not (self._closing or self._refusal):
            self._on_state(False)

    def _on_message(self, _: Client, data: Any, message: MQTTMessage) -> None:
        try:
            self._deliver(message.topic, bytes(message.payload), message.retain)
        except Exception:  # An exception here would end paho's thread without a word.
            _log.exception("Defect while handling a message from %s", self.url)


def _tune_socket(_: Client, data: Any, sock: Any) -> None:
    sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    if hasattr(socket, "TCP_USER_TIMEOUT"):
        # Otherwise the kernel keeps retransmitting a command for minutes into an outage.
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, 1000 * _KEEPALIVE_S)
