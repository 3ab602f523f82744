"""One connection to Home Assistant, for as long as some work lasts."""

import asyncio
import contextlib
import logging
import ssl
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

from hass_client import HomeAssistantClient
from hass_client.exceptions import AuthenticationFailed, FailedCommand

from device_drivers.link import LinkError
from device_drivers.mqtt.connection import Credentials
from device_drivers.urls import LinkUrl

_T = TypeVar("_T")
ANSWER_S = 10.0
logging.getLogger("hass_client").setLevel(logging.ERROR)


class TokenError(LinkError):
    """Trying again soon would not help, and may have this machine banned."""


async def ask(client: HomeAssistantClient, command: str, **fields: Any) -> Any:
    async with asyncio.timeout(ANSWER_S):
        return await client.send_command(command, **fields)


async def integrations(client: HomeAssistantClient) -> dict[str, str]:
    """By entity, as far as the token may know."""
    try:
        return {
            name: source["domain"] for name, source in (await ask(client, "entity/source")).items()
        }
    except FailedCommand:
        return {}


async def iot_classes(client: HomeAssistantClient) -> dict[str, str]:
    """How each integration gets its states, such as `cloud_polling`, as far as that is told."""
    try:
        manifests = await ask(client, "manifest/list")
    except FailedCommand:
        return {}
    if not isinstance(manifests, list):
        return {}
    return {manifest["domain"]: manifest.get("iot_class") or "" for manifest in manifests}


async def talk(
    url: LinkUrl,
    credentials: Credentials,
    work: Callable[[HomeAssistantClient], Coroutine[Any, Any, _T]],
) -> _T:
    """Raises LinkError. The client has no time-outs, and cancels calls when it is cut off."""
    address = str(url).replace("homeassistant", "ws", 1) + "/api/websocket"
    client, tasks = HomeAssistantClient(address, (credentials.password or "").strip() or "-"), []
    try:
        async with asyncio.timeout(ANSWER_S):
            await client.connect(_tls(credentials) if url.scheme.endswith("s") else True)
        working = asyncio.create_task(work(client))
        tasks = [working, asyncio.create_task(client.start_listening())]
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        if not working.done() or working.cancelled():
            raise LinkError(f"the connection to {url} was lost")
        return working.result()
    except AuthenticationFailed:
        raise TokenError(
            f"{url} refuses the token. Make a long-lived access token in that user's profile"
        ) from None
    except LinkError:
        raise
    except TimeoutError:
        raise LinkError(f"{url} does not answer") from None
    except Exception as error:  # Whatever answers there, it need not be Home Assistant.
        cause = error.__cause__ or error
        raise LinkError(
            f"no Home Assistant answers at {url}: {getattr(cause, 'strerror', None) or cause}"
        ) from None
    finally:
        for task in tasks:
            task.cancel()
        with contextlib.suppress(Exception):
            async with asyncio.timeout(2):
                await asyncio.gather(*tasks, return_exceptions=True)
                await client.disconnect()


def _tls(credentials: Credentials) -> ssl.SSLContext:
    context = ssl.create_default_context(cafile=credentials.ca_file)
    if credentials.cert_file:
        context.load_cert_chain(credentials.cert_file, credentials.key_file)
    return context
