"""Events from OpenLEADR's own server."""

import asyncio
import contextlib
import threading
from datetime import UTC, datetime, timedelta

import pytest
from openleadr import OpenADRServer

from controller.config.site import load_site
from controller.emulation.bench import make_bench
from tests.support.dashboard import served
from tests.support.servers import free_port
from tests.support.sites import thermostats, write_site
from tests.support.waiting import wait_for


class Vtn:
    def __init__(self, port=None):
        self.port, self.answers, self.offered = port or free_port(), {}, []
        self.url = f"http://127.0.0.1:{self.port}/OpenADR2/Simple/2.0b"
        self._loop = asyncio.new_event_loop()

    @contextlib.contextmanager
    def running(self):
        thread = threading.Thread(target=self._loop.run_forever)
        thread.start()
        try:
            self.do(self._start())
            yield self
            self.do(self._server.stop())
        finally:
            self._loop.call_soon_threadsafe(self._loop.stop)
            thread.join()
            self._loop.close()

    def do(self, work):
        return asyncio.run_coroutine_threadsafe(work, self._loop).result(30)

    async def _start(self):
        self._server = server = OpenADRServer(
            "VTN",
            http_host="127.0.0.1",
            http_port=self.port,
            requested_poll_freq=timedelta(seconds=1),
        )
        server.add_handler("on_create_party_registration", lambda info: ("ven", "registration"))
        server.add_handler("on_register_report", self._on_report)
        await server.run()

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
        self.offered.append((measurement, unit, scale))
        return (lambda data: None), min_sampling_interval

    async def shed(self, kw, hours_ahead=0):
        interval = {
            "dtstart": datetime.now(UTC) + timedelta(hours=hours_ahead),
            "duration": timedelta(minutes=30),
            "signal_payload": kw,
        }

        def answered(ven_id, event_id, opt_type):
            self.answers[event_id] = opt_type

        return self._server.add_event(
            "ven", "LOAD_DISPATCH", "delta", [interval], callback=answered
        )

    async def cancel(self, event_id):
        self._server.cancel_event("ven", event_id)


@pytest.mark.long
def test_it_promises_nothing_empty_and_registers_again_with_a_server_that_was_away(tmp_path):
    vtn = Vtn()
    tables = {
        "control": {"strategy": "none", "period": "10s"},
        "simulation": {"devices": 60},
        "openadr": {"url": vtn.url, "ven_name": "fleet"},
    }
    with served(tmp_path, 50, **tables) as api:
        with vtn.running():
            wait_for(lambda: vtn.offered, 60)
            event = vtn.do(vtn.shed(5, hours_ahead=2))
            assert wait_for(lambda: vtn.answers.get(event)) == "optOut"
        wait_for(lambda: "openadr" in str(api.json()["alarms"]), 60)
        with Vtn(vtn.port).running() as again:
            wait_for(lambda: again.offered and "openadr" not in str(api.json()["alarms"]), 60)


@pytest.mark.long
def test_an_event_is_followed_and_its_cancellation_hands_the_fleet_back(tmp_path, broker):
    with Vtn().running() as vtn:
        tables = {
            "control": {"mode": "active", "handback": 0},
            "limits": {"min_on": "1m", "min_off": "1m"},
            "schedule": {"recovery": 0, "precool": 0},
            "links": {"broker": {"url": broker.url}},
            "devices": thermostats(100),
            "weather": {"outdoor_c": 33},
            "openadr": {"url": vtn.url, "ven_name": "fleet"},
            "simulation": {"locks": False},
        }
        site = load_site(write_site(tmp_path, **tables))
        with make_bench(site, 5) as bench, served(tmp_path, 5, **tables) as api:
            wait_for(lambda: vtn.offered, 90)
            assert vtn.offered == [("RealPower", "W", "k")]
            huge = vtn.do(vtn.shed(5000))
            assert wait_for(lambda: vtn.answers.get(huge)) == "optOut"
            event = vtn.do(vtn.shed(15))
            assert wait_for(lambda: vtn.answers.get(event)) == "optIn"

            def followed():
                goal_kw = api.json()["baseline_kw"] - 15
                return (
                    bench.fleet.shifted.any() and abs(bench.fleet.device_kw().sum() - goal_kw) < 5
                )

            wait_for(followed, 60)
            vtn.do(vtn.cancel(event))
            wait_for(
                lambda: api.json()["state"] == "observing" and not bench.fleet.shifted.any(), 90
            )
            assert [listed["cancelled"] for listed in api.json()["events"]] == [True]
