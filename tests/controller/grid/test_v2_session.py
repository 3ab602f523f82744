"""The 2.0b client with OpenLEADR's server: rates of reports, TLS, and the operator's word."""

import asyncio
import contextlib
import ssl
import time
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from uuid import uuid4

import pytest
import trustme
from aiohttp import web
from openleadr import OpenADRServer
from openleadr.messaging import create_message, parse_message, validate_xml_schema

from controller.alarms import Alarms
from controller.config.keys.interfaces import OpenAdr
from controller.config.site import changed
from controller.grid.bookings import Bookings
from controller.grid.v2.session import Registration
from controller.scheduling.operator import Operator
from controller.scheduling.scheduler import Scheduler
from tests.support.servers import free_port


class Bench:
    """`heard` has the messages that the server was sent. Its EiOpt service is a stand-in."""

    def __init__(self, street, every_s=10, tls=None, name=None, zone="UTC", **keys):
        self.name, self.heard, self.values, self.confirms = name or uuid4().hex, [], [], True
        site = changed(street.context.site, site={"name": self.name, "timezone": zone})
        self.context = replace(street.context, site=site, alarms=Alarms(silent=True))
        self.operator = Operator(self.context, Scheduler(self.context, street.writer))
        self._port, self._tls, self._every = free_port(), tls, timedelta(seconds=every_s)
        url = f"http{'s' if tls else ''}://127.0.0.1:{self._port}/OpenADR2/Simple/2.0b"
        section = OpenAdr(url=url, ven_name="fleet", **keys)
        self._session = Registration(section, self.context, Bookings(self.context, self.operator))

    @contextlib.asynccontextmanager
    async def running(self):
        self.server = OpenADRServer("VTN", requested_poll_freq=timedelta(hours=1))
        self.server.add_handler("on_create_party_registration", lambda info: ("ven", "registered"))
        self.server.add_handler("on_register_report", self._on_report)
        self.server.app.middlewares.append(self._listen)
        runner = web.AppRunner(self.server.app)
        await runner.setup()
        await web.TCPSite(runner, "127.0.0.1", self._port, ssl_context=self._tls).start()
        self.client = self._session._client()
        try:
            await self.client.run()
            yield self
        finally:
            await self.client.stop()
            await runner.cleanup()

    def _on_report(
        self,
        ven_id,
        resource_id,
        measurement,
        unit,
        scale,
        min_sampling_interval,
        max_sampling_interval,
    ):
        return self.values.extend, self._every

    @web.middleware
    async def _listen(self, request, handler):
        validate_xml_schema(body := await request.read())
        self.heard.append(message := parse_message(body))
        if message[0] != "oadrCreateOpt":
            return await handler(request)
        status = {"response_code": 200, "response_description": "OK", "request_id": "r"}
        reply = create_message("oadrCreatedOpt", response=status, opt_id=message[1]["opt_id"])
        return web.Response(text=reply, status=200 if self.confirms else 503)

    def sent(self, kind):
        return [content for name, content in self.heard if name == kind]

    @property
    def alarms(self):
        return [n.message for n in self.context.alarms.active() if n.kind == "openadr"]


def in_a_loop(bench, steps=None):
    async def run():
        async with bench.running():
            await steps() if steps else None

    asyncio.run(run())
    return bench


@pytest.mark.parametrize("every_s", [1, 10, 20, 45, 60, 90, 900, 5400])
def test_power_is_reported_at_the_rate_that_the_server_asks_for(street, every_s):
    bench = Bench(street, every_s)

    async def steps():
        (request,), now = bench.client.report_requests, datetime.now(UTC)
        trigger = request["job"].trigger
        first = trigger.get_next_fire_time(None, now)
        second = trigger.get_next_fire_time(first, first + timedelta(milliseconds=1))
        assert (second - first).total_seconds() == every_s
        await request["job"].func()
        async with asyncio.timeout(30):
            while not bench.values:
                await asyncio.sleep(0.01)

    in_a_loop(bench, steps)
    assert bench.values[0][1] == pytest.approx(street.context.mailbox.status.estimate.measured_kw)
    assert bench.alarms == []


def test_a_rate_that_cannot_be_met_raises_an_alarm(street):
    (message,) = in_a_loop(Bench(street, 3 * 86400)).alarms
    assert "every 1 s to 24 h" in message


@pytest.mark.parametrize(
    ("keys", "hertz", "volts"),
    [
        ({"zone": "America/Chicago"}, 60, 240),
        ({"zone": "Europe/Berlin"}, 50, 230),
        ({"zone": "Asia/Tokyo", "mains_hz": 60, "mains_v": 200}, 60, 200),
    ],
)
def test_the_mains_are_the_sites(street, keys, hertz, volts):
    (offer,) = in_a_loop(Bench(street, **keys)).sent("oadrRegisterReport")
    mains = offer["reports"][0]["report_descriptions"][0]["measurement"]["power_attributes"]
    assert (mains["hertz"], mains["voltage"]) == (hertz, volts)


@pytest.mark.parametrize(
    "keys", ["ca_file", "cert_file key_file", "ca_file cert_file key_file", "cert_file"]
)
def test_each_tls_file_works_by_itself(street, tmp_path, monkeypatch, keys):
    authority = trustme.CA(key_type=trustme.KeyType.RSA)
    ours = authority.issue_cert("fleet.test", key_type=trustme.KeyType.RSA)
    certificate = (
        ours.private_key_and_cert_chain_pem if keys == "cert_file" else ours.cert_chain_pems[0]
    )
    pems = {
        "ca_file": authority.cert_pem,
        "cert_file": certificate,
        "key_file": ours.private_key_pem,
    }
    for key, pem in pems.items():
        pem.write_to_path(str(tmp_path / key))
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(tls)
    if "cert_file" in keys:
        authority.configure_trust(tls)
        tls.verify_mode = ssl.CERT_REQUIRED
    if "ca_file" not in keys:
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca_file"))  # As the system's own.
    bench = Bench(street, tls=tls, **{key: str(tmp_path / key) for key in keys.split()})
    assert in_a_loop(bench).client.registration_id == "registered"


def test_an_operators_cancellation_is_sent_until_the_server_confirms_it(street):
    bench = Bench(street)

    async def steps():
        half_hour = timedelta(minutes=30)
        start = datetime.fromtimestamp(max(bench.context.utc_s(), time.time()) + 3600, UTC)
        intervals = [
            {"dtstart": start + n * half_hour, "duration": half_hour, "signal_payload": 2.0}
            for n in (0, 1)
        ]
        bench.server.add_event(
            "ven",
            "LOAD_DISPATCH",
            "delta",
            intervals,
            event_id="E",
            callback=lambda ven_id, event_id, opt_type: None,
        )
        await bench.client.poll()
        first, _ = bench.operator.scheduler.events
        bench.operator.cancel_event(first, "the dashboard")
        bench.confirms = False
        await bench.client.poll()
        assert bench.alarms == ["the server has not confirmed that we opted out"]
        bench.confirms = True
        await bench.client.poll()
        await bench.client.poll()

    in_a_loop(bench, steps)
    assert [(opt["opt_type"], opt["event_id"]) for opt in bench.sent("oadrCreateOpt")] == [
        ("optOut", "E")
    ] * 2
    assert all(part.cancelled_ms for part in bench.operator.scheduler.events)
    assert bench.alarms == []
