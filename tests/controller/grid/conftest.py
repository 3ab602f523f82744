"""An OpenADR 3 client on a fleet of 60 homes, whose clock and polls are the test's to make."""

import asyncio
import copy
import os
from dataclasses import replace
from datetime import UTC, datetime
from uuid import uuid4

import pytest

from controller.alarms import Alarms
from controller.clock import SimulatedClock
from controller.config.keys.interfaces import OpenAdr
from controller.config.site import changed
from controller.cycle.status import Mailbox
from controller.grid.access import http_session, tls_context
from controller.grid.bookings import Bookings
from controller.grid.v3.connection import Connection
from controller.grid.v3.session import Polling
from controller.scheduling.operator import Operator
from controller.scheduling.scheduler import Scheduler
from tests.support.doubles.vtn import SECRET, Specification, Vtn
from tests.support.dry import dry_run
from tests.support.sites import make_site

MIDNIGHT_S = datetime(2026, 7, 15, tzinfo=UTC).timestamp()


def clock_time(time_s):
    """Hours go on past 24."""
    minutes = round((time_s - MIDNIGHT_S) / 60)
    return f"{minutes // 60}:{minutes % 60:02}" if minutes < 10**6 else "open"


@pytest.fixture(scope="session")
def street(tmp_path_factory):
    """It has been logged from 14:00 to after 14:30."""
    groups = {
        "feeder": {},
        "pole": {"parent": "feeder", "simulated": 20, "other_load_kw": 7},
        "pad": {"parent": "feeder", "simulated": 30},
    }
    site = make_site(
        tmp_path_factory.mktemp("street"),
        control={"period": "20s", "warmup": "10m"},
        simulation={"devices": 60, "start": "2026-07-15T14:00"},
        weather={"outdoor_c": 33},
        groups=groups,
    )
    service = dry_run(site, 1260, twin=False)[1]
    yield service
    service.context.engine.dispose()


class Ven:
    """Another with the same `name` is this one after a restart."""

    def __init__(self, street, vtn, name=None, at="14:30", secret=SECRET, tables=None, **keys):
        self.vtn, self.name, self._secret = vtn, name or uuid4().hex, secret
        old, mailbox = street.context, Mailbox()
        mailbox.publish(old.mailbox.status)
        site = changed(old.site, site={"name": self.name}, **tables or {})
        fresh = {"feeds": copy.copy(old.feeds), "alarms": Alarms(silent=True), "mailbox": mailbox}
        self.context = replace(old, site=site, clock=SimulatedClock(old.clock.epoch_s), **fresh)
        self.wait_until(at)
        self.scheduler = Scheduler(self.context, street.writer)
        self.operator = Operator(self.context, self.scheduler)
        log_in = {"client_id": "pilot", "client_secret_env": "VTN_SECRET"}
        self._section = OpenAdr(version="3", url=vtn.url, **log_in | keys)
        self._polling = Polling(self._section, self.context, Bookings(self.context, self.operator))
        self._runner = asyncio.Runner(loop_factory=asyncio.new_event_loop)
        self._runner.run(self._open())

    async def _open(self):
        await self._polling.recall()
        self._http = http_session(self.vtn.url, tls_context(self.context.site, self._section))
        self._connection = Connection(self._http, self._section, self._secret)

    def close(self):
        self._runner.run(self._http.close())
        self._runner.close()

    def wait_until(self, at):
        hours, minutes = map(int, at.split(":"))
        time_s = MIDNIGHT_S + 3600 * hours + 60 * minutes
        self.context.clock.wait_until(time_s - self.context.feeds.epoch_s)

    def poll(self, at=None):
        if at:
            self.wait_until(at)
        self._runner.run(self._polling.poll(self._connection))
        return self

    def hear(self, *events, at=None):
        self.vtn.serve(*events)
        return self.poll(at)

    @property
    def live(self):
        events = (event for event in self.scheduler.events if event.cancelled_ms is None)
        return sorted(events, key=lambda event: event.start_ms)

    @property
    def sheds(self):
        return [
            (clock_time(e.start_s), clock_time(e.end_s), e.share or e.shed_kw) for e in self.live
        ]

    @property
    def limits(self):
        return sorted(
            (clock_time(limit.start_ms / 1000), clock_time(limit.end_ms / 1000), limit.limit_kw)
            for limit in self.scheduler.limits
        )

    @property
    def alarms(self):
        active = self.context.alarms.active()
        return {
            n.subject.removeprefix("openadr:"): n.message for n in active if n.kind == "openadr"
        }


@pytest.fixture
def vtn(request):
    """3.1, unless the test names versions. The schemas are among the real data files."""
    version, has_data = getattr(request, "param", "3.1"), os.environ.get("THERMOFLEET_DATA")
    server = Vtn(version, has_data and Specification(request.getfixturevalue("data"), version))
    server.start()
    yield server
    server.stop()
    server.check_what_was_sent()


@pytest.fixture
def make_ven(street, vtn):
    made = []

    def make(*arguments, **keys):
        made.append(Ven(street, vtn, *arguments, **keys))
        return made[-1]

    yield make
    for ven in made:
        ven.close()


@pytest.fixture
def ven(make_ven):
    return make_ven()
