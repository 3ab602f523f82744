"""One registration with a 2.0b server, from its start until the server is lost."""

import asyncio
import contextlib
import logging
import math
from datetime import timedelta

from openleadr.objects import Measurement, PowerAttributes, SamplingRate

from controller.config.keys.interfaces import OpenAdr
from controller.cycle.status import Context
from controller.grid.access import tls_context
from controller.grid.bookings import Bookings
from controller.grid.orders import ServerError
from controller.grid.v2.answers import Answers
from controller.grid.v2.client import Client, Complaints
from device_drivers.link import Notice

_SAMPLING = SamplingRate(timedelta(seconds=1), timedelta(hours=24), on_change=False)
_ZONES_AT_60_HZ = ("America/", "US/", "Canada/", "Mexico/", "Pacific/Honolulu")


class Registration:
    def __init__(self, section: OpenAdr, context: Context, bookings: Bookings) -> None:
        self._section, self._context = section, context
        self._answers = Answers(section, context, bookings)

    async def run(self) -> None:
        log, complaints = logging.getLogger("openleadr"), Complaints(logging.WARNING)
        log.setLevel(logging.WARNING)
        log.handlers, log.propagate = [complaints], False
        client = self._client()
        try:
            await client.run()
            while client.registration_id and not client.lost:
                if client.polled:
                    self._context.alarms.notify(Notice("openadr", "server", "registered", False))
                await asyncio.sleep(0.2)
            cause = client.lost or "it did not register us"
        except Exception as error:  # OpenLEADR reports an absent server by assorted errors.
            cause = repr(error)
        finally:
            with contextlib.suppress(Exception):
                await client.stop()
        message = f"not registered at {self._section.url}: {cause}. {complaints.last}"
        raise ServerError(message.strip())

    def _client(self) -> Client:
        section, site = self._section, self._context.site
        signing = {}
        if section.cert_file:
            key_file = section.key_file or section.cert_file
            signing = {"cert": str(site.file(section.cert_file)), "key": str(site.file(key_file))}
        client = Client(
            section.client_name,
            section.url,
            vtn_fingerprint=section.vtn_fingerprint,
            show_fingerprint=False,
            **signing,
        )
        client.answers, client.notify = self._answers, self._context.alarms.notify
        client.tls = tls_context(site, section)
        client.add_report(
            self._power_kw,
            resource_id=section.client_name,
            measurement=Measurement(
                "powerReal", "RealPower", "W", scale="k", power_attributes=self._mains()
            ),
            scale="k",
            sampling_rate=_SAMPLING,
            report_duration=timedelta(hours=1),
        )
        return client

    def _mains(self) -> PowerAttributes:
        is_american = self._context.site.config.site.timezone.startswith(_ZONES_AT_60_HZ)
        hertz, volts = (60, 240) if is_american else (50, 230)
        return PowerAttributes(self._section.mains_hz or hertz, self._section.mains_v or volts)

    def _power_kw(self) -> float | list[float]:
        """Nothing is reported while the power is unknown."""
        status = self._context.mailbox.status
        power_kw = status.estimate.measured_kw if status else math.nan
        return [] if math.isnan(power_kw) else power_kw
