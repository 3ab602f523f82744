"""An embedded MQTT broker (amqtt), for when none is running."""

import logging
import socket

from amqtt.broker import Broker
from amqtt.errors import BrokerError

from device_drivers.link import LinkError
from device_drivers.urls import LinkUrl

for _name in ("amqtt", "transitions"):
    logging.getLogger(_name).setLevel(logging.CRITICAL)


def is_listening(url: LinkUrl) -> bool:
    try:
        socket.create_connection((url.host, url.port), timeout=1.0).close()
    except OSError:
        return False
    return True


async def start_broker(url: LinkUrl) -> Broker:
    """It takes anonymous clients, which is why the emulator serves loopback addresses only."""
    if url.scheme == "mqtts":
        raise LinkError(f"no broker runs at {url}, and the embedded one has no TLS. Start one.")
    broker = Broker(
        {
            "listeners": {"default": {"type": "tcp", "bind": str(url).partition("://")[2]}},
            "plugins": {
                "amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}
            },
        }
    )
    try:
        await broker.start()
    except (BrokerError, OSError) as error:
        raise LinkError(f"cannot start a broker at {url}: {error.__cause__ or error}.") from None
    return broker
