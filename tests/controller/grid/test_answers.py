"""Events as a server might send them, through OpenLEADR's own XML, to a fleet of 60 homes."""

import asyncio
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from uuid import uuid4

import numpy as np
import pytest
from openleadr.messaging import create_message, parse_message, validate_xml_schema

from controller.config.keys.interfaces import OpenAdr
from controller.config.site import changed
from controller.grid.bookings import Bookings
from controller.grid.v2.answers import Answers
from controller.grid.v2.client import Client
from controller.scheduling.operator import Operator
from controller.scheduling.scheduler import Scheduler
from tests.support.dry import dry_run
from tests.support.sites import make_site

NOW = datetime(2026, 7, 15, 14, 10, tzinfo=UTC)
UNITS = {
    "powerReal": ("RealPower", "W"),
    "energyReal": ("RealEnergy", "Wh"),
    "voltage": ("Voltage", "V"),
}
IN, OUT = ("optIn", 200), ("optOut", 200)


def event(name="A", value=5.0, version=0, minutes=30, hours_ahead=1, unit="powerReal", **more):
    span = {"dtstart": NOW + timedelta(hours=hours_ahead), "duration": timedelta(minutes=minutes)}
    signal = {"signal_name": "SIMPLE", "signal_type": "level", "signal_id": "s"}
    if unit:
        measurement = dict(zip(("description", "unit"), UNITS[unit], strict=True))
        measurement |= {"name": unit, "scale": "k"}
        if unit == "powerReal":
            measurement["power_attributes"] = {"hertz": 60, "voltage": 240, "ac": True}
        signal |= {
            "signal_name": "LOAD_DISPATCH",
            "signal_type": "delta",
            "measurement": measurement,
        }
    descriptor = {"event_id": name, "modification_number": version, "test_event": False}
    descriptor |= {"priority": 0}
    descriptor |= {"event_status": more.get("status", "far"), "created_date_time": NOW}
    return {
        "event_descriptor": descriptor | {"market_context": "http://market.test"},
        "active_period": span | more.get("period", {}),
        "event_signals": [signal | {"intervals": [span | {"signal_payload": value}]}],
        "targets": [{"ven_id": more.get("ven", "ven")}],
        "response_required": "always",
    }


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    """The weather rises from 30 °C now to 36 °C in five hours."""
    folder, rises_c = tmp_path_factory.mktemp("ven"), np.clip(1.5 * np.arange(-2, 9), 0, 6)
    hours = "".join(f"2026-07-15T{13 + h}:00Z,{30 + c}\n" for h, c in enumerate(rises_c))
    (folder / "w.csv").write_text(f"time,outdoor_c\n{hours}")
    simulation = {"devices": 60, "start": "2026-07-15T14:00"}
    site = make_site(
        folder, control={"period": "20s"}, simulation=simulation, weather={"file": "w.csv"}
    )
    service = dry_run(site, 600, twin=False)[1]
    yield service
    service.context.engine.dispose()


class Ven(Client):
    """Its server's replies are handed to it as XML."""

    def __init__(self, service, name=None, **keys):
        super().__init__("fleet", "http://127.0.0.1:1", ven_id="ven")
        site, self.name = service.context.site, name or uuid4().hex
        context = replace(service.context, site=changed(site, site={"name": self.name}))
        self.operator = Operator(context, Scheduler(context, service.writer))
        section = OpenAdr(url="http://127.0.0.1:1", ven_name="fleet", **keys)
        self.answers, self.sent = Answers(section, context, Bookings(context, self.operator)), []

    async def _perform_request(self, service, message):
        self.sent.append(parse_message(message.encode()))
        if service != "OadrPoll" or not self.reply:
            return None, {}
        validate_xml_schema(self.reply)
        return parse_message(self.reply)

    def hear(self, kind, **content):
        self.reply, self.sent = kind and create_message(kind, **content).encode(), []
        asyncio.run(self._poll())

    def send(self, *events):
        self.hear("oadrDistributeEvent", request_id="r", vtn_id="VTN", events=list(events))
        answers = dict(self.sent).get("oadrCreatedEvent", {}).get("event_responses", [])
        return [(answer["opt_type"], answer["response_code"]) for answer in answers]

    @property
    def live(self):
        return [live for live in self.operator.scheduler.events if live.cancelled_ms is None]


@pytest.mark.parametrize(("sign", "answers"), [("positive", [IN, OUT]), ("negative", [OUT, IN])])
def test_only_one_sign_sheds(service, sign, answers):
    ven = Ven(service, shed_sign=sign)
    assert ven.send(event("A", 5), event("B", -5, hours_ahead=3)) == answers
    assert [live.shed_kw for live in ven.live] == [5]


def test_a_level_is_a_share_of_the_baseline_during_the_event(service):
    ven, now_kw = Ven(service), service.context.mailbox.status.target.baseline_kw
    assert ven.send(event(value=2, hours_ahead=5, unit=None)) == [IN]
    assert ven.live[0].shed_kw > 1.4 * 0.2 * now_kw
    then_s = np.array([5.25 * 3600])
    assert ven.operator.scheduler._schedule.change_kw(then_s[0], then_s, 90.0) == [-18]


def test_no_duration_means_until_cancelled(service):
    ven = Ven(service)
    assert ven.send(event(minutes=0)) == [IN]
    assert ven.live[0].is_open
    ven.send(event(minutes=0, version=1, status="cancelled"))
    assert ven.live == []


def test_an_event_that_is_left_out_is_cancelled(service):
    (ven := Ven(service)).send(event("A"))
    ven.send(event("B"))
    assert [live.source for live in ven.live] == ["openadr:B"]
    ven.send()
    assert ven.live == []


@pytest.mark.parametrize("restarted", [False, True])
def test_an_older_version_is_refused(service, restarted):
    (ven := Ven(service)).send(event(value=4, version=2))
    ven = Ven(service, ven.name) if restarted else ven
    assert ven.send(event(value=8, version=1)) == [("optOut", 450)]
    assert ven.send(event(value=4, version=2)) == [IN]
    assert [live.shed_kw for live in ven.live] == [4]
    assert ven.send(event(value=6, version=3)) == [IN]
    assert [live.shed_kw for live in ven.live] == [6]


@pytest.mark.parametrize("restarted", [False, True])
def test_the_operators_cancellation_is_an_opt_out_that_no_modification_undoes(service, restarted):
    (ven := Ven(service)).send(event())
    ven.operator.cancel_event(ven.live[0], "the dashboard")
    ven = Ven(service, ven.name) if restarted else ven
    assert ven.send(event()) == [OUT]
    assert dict(ven.sent)["oadrCreateOpt"]["opt_type"] == "optOut"
    assert ven.send(event(value=6, version=1)) == [OUT]
    assert ven.live == []


def test_anothers_event_is_not_followed(service):
    ven = Ven(service)
    assert ven.send(event(ven="other")) == [("optOut", 462)]
    assert ven.live == []


def test_start_and_end_are_delayed_by_one_random_offset(service):
    period = {"tolerance": {"startafter": timedelta(minutes=10)}}
    ven = Ven(service, "drawn")
    ven.send(*(event(f"E{n}", 1, hours_ahead=n, period=period) for n in range(1, 5)))
    delays_s = [live.start_s - NOW.timestamp() - 3600 * n for n, live in enumerate(ven.live, 1)]
    assert len(set(delays_s)) == 4
    assert 0 <= min(delays_s) < max(delays_s) <= 600
    assert {live.end_s - live.start_s for live in ven.live} == {1800}


def test_energy_is_spread_over_its_interval_and_other_units_are_refused(service):
    ven, others = Ven(service), event("B", hours_ahead=3, unit="voltage")
    assert ven.send(event(unit="energyReal"), others) == [IN, ("optOut", 460)]
    assert [live.shed_kw for live in ven.live] == [10]


def test_each_event_is_answered_by_itself(service):
    ven, cancelled = Ven(service), event("X", version=1, status="cancelled")
    ven.send(event("X"))
    ven.send(cancelled)
    assert ven.send(event("N"), cancelled, event("H", 5000, hours_ahead=49)) == [IN, IN, OUT]
    assert [live.source for live in ven.live] == ["openadr:N"]


def test_a_server_that_forgets_us_is_noticed(service, caplog):
    caplog.set_level("WARNING", "openleadr")
    response = {"response_code": 452, "response_description": "Invalid ID", "request_id": "r"}
    (refused := Ven(service)).hear("oadrResponse", response=response, ven_id="ven")
    (cancelled := Ven(service)).registration_id = "ours"
    cancelled.hear(
        "oadrCancelPartyRegistration", request_id="r", registration_id="ours", ven_id="ven"
    )
    silent = Ven(service)
    for _ in range(3):
        assert not silent.lost
        silent.hear(None)
    assert "452" in refused.lost
    assert ("cancelled" in cancelled.lost, "not answer" in silent.lost) == (True, True)
