"""The OpenADR client (a VEN): it keeps a session of the configured version while it leads."""

import asyncio
import contextlib
import logging
import threading
import warnings
from collections.abc import Iterator
from typing import Protocol
from urllib.parse import urlsplit

from sqlalchemy.exc import SQLAlchemyError

from controller.config.keys.interfaces import OpenAdr
from controller.config.site import Site
from controller.cycle.status import Context
from controller.errors import InputError
from controller.grid.access import client_secret, tls_context
from controller.grid.bookings import Bookings
from controller.grid.orders import ServerError
from controller.scheduling.operator import Operator
from db.engine import cause_of
from device_drivers.link import Notice
from device_drivers.urls import is_loopback

_log = logging.getLogger(__name__)

_RETRY_S, _TICK_S = 10.0, 0.1
_LISTEN_FIRST_S = 130.0


class Session(Protocol):
    async def run(self) -> None:
        """Until it is cancelled, or raises."""


def require_extra() -> None:
    try:
        with warnings.catch_warnings(action="ignore"):  # Of OpenLEADR's own dependencies.
            import oauthlib  # noqa: F401
            import openleadr  # noqa: F401
    except ImportError:
        raise InputError('[openadr] needs an extra: pip install ".[openadr]" in a clone.') from None


def check_openadr(site: Site, section: OpenAdr) -> None:
    """All that can be checked without the server. Raises InputError."""
    require_extra()
    tls_context(site, section)
    url = urlsplit(section.url)
    if (
        client_secret(site, section)
        and url.scheme == "http"
        and not is_loopback(url.hostname or "")
    ):
        _log.warning("Caution: openadr.url is http://, so the secret is sent unencrypted.")


@contextlib.contextmanager
def following_the_grid(context: Context, operator: Operator) -> Iterator[None]:
    section = context.site.config.openadr
    if not (section and section.version == "3"):  # No server is left to lift its limits.
        with contextlib.suppress(SQLAlchemyError):
            Bookings(context, operator).set_limits({})
    with Ven(section, context, operator).running() if section else contextlib.nullcontext():
        yield


class Ven:
    def __init__(self, section: OpenAdr, context: Context, operator: Operator) -> None:
        self._context, self._scheduler, self._stop = context, operator.scheduler, threading.Event()
        self._url, bookings = section.url, Bookings(context, operator)
        self._session: Session
        if section.version == "3":
            from controller.grid.v3.session import Polling

            self._session = Polling(section, context, bookings)
        else:
            from controller.grid.v2.session import Registration

            self._session = Registration(section, context, bookings)

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        thread = threading.Thread(
            target=lambda: asyncio.run(self._serve()), name="ven", daemon=True
        )
        thread.start()
        try:
            yield
        finally:
            self._stop.set()
            thread.join(5)

    async def _serve(self) -> None:
        while not self._stop.is_set():
            if self._is_ready() and (cause := await self._run_while_ready()):
                self._context.alarms.notify(Notice("openadr", "server", cause))
                await asyncio.to_thread(self._stop.wait, _RETRY_S)
            await asyncio.sleep(_TICK_S)

    def _is_ready(self) -> bool:
        """An event cannot be judged before the fleet is known, so the client waits for that."""
        status = self._context.mailbox.status
        if not (status and status.controls.leads and self._scheduler.capacity):
            return False
        return status.time_s > _LISTEN_FIRST_S and not status.controls.stop

    async def _run_while_ready(self) -> str:
        """Returns why the session ended, if that was a fault."""
        task = asyncio.create_task(self._session.run())
        while not (task.done() or self._stop.is_set()) and self._is_ready():
            await asyncio.wait([task], timeout=_TICK_S)
        task.cancel()
        try:
            with contextlib.suppress(asyncio.CancelledError):
                await task
        except (ServerError, InputError) as error:
            return str(error)
        except SQLAlchemyError as error:
            return f"the client waits for the database: {cause_of(error)}"
        except Exception as error:  # Control goes on, and so must the client.
            _log.debug("The OpenADR client failed.", exc_info=True)
            return f"the client of {self._url} has failed, and starts again: {error!r}"
        return ""
