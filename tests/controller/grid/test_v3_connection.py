"""The OpenADR 3 client's log-in and lists, and servers that fail."""

import ssl

import pytest
import trustme
from sqlalchemy.exc import OperationalError

from controller.grid import access
from controller.grid.openadr import following_the_grid
from db.grid_limits import load_grid_limits
from tests.support.doubles.vtn import event

LIMIT = "IMPORT_CAPACITY_LIMIT"
both_versions = pytest.mark.parametrize("vtn", ["3.0", "3.1"], indirect=True)


@both_versions
def test_one_log_in_lasts_until_its_token_is_denied(ven, vtn):
    ven.poll().poll()
    assert len(vtn.forms) == 1
    vtn.tokens.clear()
    assert len(ven.hear(event("A", LIMIT, 50)).limits) == 1
    assert (len(vtn.forms), ven.alarms) == (2, {})


@pytest.mark.parametrize(("expires_in", "log_ins"), [(3600, 1), ("3600", 1), (1, 2), (None, 1)])
def test_a_token_is_renewed_before_it_ends(ven, vtn, expires_in, log_ins):
    vtn.token_keys = {"expires_in": expires_in, "scope": "read_all write_reports"}
    assert ven.poll().poll().alarms == {}
    assert len(vtn.forms) == log_ins


def test_a_wrong_secret_is_named_and_not_shown(make_ven):
    message = make_ven(secret="mistyped").poll().alarms["server"]
    assert "Check client_id and the secret" in message
    assert "mistyped" not in message


def test_a_server_may_need_no_log_in(make_ven, vtn):
    vtn.tokens.add("")
    ven = make_ven(secret="", client_id=None, client_secret_env=None, ven_name="fleet")
    assert (len(ven.hear(event("A", LIMIT, 50)).limits), vtn.forms) == (1, [])


def test_times_without_a_zone_are_utc(ven, vtn):
    vtn.events = [event("A", LIMIT, 50, start="2026-07-15 16:00:00", createdDateTime="14:13:26")]
    assert ven.poll().limits == [("16:00", "16:30", 50)]


@both_versions
@pytest.mark.parametrize("page", [50, 20])
def test_every_page_is_read(ven, vtn, page):
    vtn.page, vtn.events = page, [event(f"E{n}", LIMIT, n) for n in range(120)]
    assert [kw for *_, kw in ven.poll().limits] == list(range(120))


def test_a_server_that_ignores_skip_is_not_asked_for_ever(ven, vtn):
    vtn.faults["/events"] = lambda request: (200, [event(f"E{n}", LIMIT, n) for n in range(50)])
    assert (len(ven.poll().limits), ven.alarms) == (50, {})


@pytest.mark.parametrize("vtn", ["3.0"], indirect=True)
def test_a_deletion_between_two_pages_cancels_no_other_event(ven, vtn):
    vtn.page = 2
    booked = ven.hear(*(event(name, "SIMPLE", 1) for name in "ABCD")).live

    def delete_the_first(request):
        if "skip=2" in request.path:
            vtn.events = [content for content in vtn.events if content["id"] != "A"]

    vtn.faults["/events"] = delete_the_first
    assert set(ven.poll().poll().live) == {e for e in booked if e.source != "openadr:A"}


def test_the_filters_are_the_programme_and_our_targets(make_ven, vtn):
    """Not `active`: an event to come must be prepared for, and one that is over reported on."""
    many = [f"north-{n}" for n in range(30)]
    ven = make_ven(program_id="44", targets=many)
    ven.hear(event("A", LIMIT, 1, targets=["feeder", "pole"]), event("B", LIMIT, 2, programID="45"))
    assert {limit.group_name for limit in ven.scheduler.limits} == {"feeder", "pole"}
    asked = {name for query in vtn.queries for name in query.get("targets", [])}
    assert asked == {*many, "pilot", "feeder", "pole", "pad"}
    assert {key for query in vtn.queries for key in query} == {
        "programID",
        "targets",
        "skip",
        "limit",
    }


def hang(request):
    request.server.vtn.stopping.wait()


def drip(request):
    request.wfile.write(b"HTTP/1.1 200 OK\r\nContent-Length: 99999\r\n\r\n[")
    while not request.server.vtn.stopping.wait(0.05):
        request.wfile.write(b" ")


def break_off(request):
    request.wfile.write(b"HTTP/1.1 200 OK\r\nContent-Length: 99999\r\n\r\n[]")
    raise ConnectionError


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (hang, "no answer to GET /events in 1 s"),
        (drip, "no answer to GET /events in 1 s"),
        (break_off, "no answer to GET /events"),
        (lambda request: (500, {"detail": "the disk is full"}), "500: the disk is full"),
        (lambda request: (403, {}), "with 403"),
        (lambda request: (302, {}), "with 302"),
        (lambda request: (200, b"<html>Maintenance</html>"), "is no list"),
        (lambda request: (200, b" " * 17_000_000), "is over 16 MB"),
        (lambda request: (503, {}) if "skip=1" in request.path else None, "with 503"),
    ],
)
def test_a_failing_server_cancels_nothing(make_ven, vtn, monkeypatch, fault, cause):
    monkeypatch.setattr(access, "LONGEST_REQUEST_S", 1.0 if fault in (hang, drip) else 20.0)
    vtn.page = 1
    ven = make_ven().hear(event("A", "SIMPLE", 1), event("B", LIMIT, 50))
    vtn.faults["/events"] = fault
    assert cause in ven.poll(at="15:00").alarms["server"]
    assert len(ven.sheds) == len(ven.limits) == 1
    vtn.faults.clear()
    assert ven.poll().alarms == {}


def test_a_server_that_restarts_and_gets_its_events_back_late(ven, vtn):
    call = event("A", "SIMPLE", 1)
    ven.hear(call)
    vtn.stop()
    assert (list(ven.poll().alarms), len(ven.sheds)) == (["server"], 1)
    vtn.start()
    assert (ven.hear().alarms, ven.sheds) == ({}, [])
    assert ven.hear(call).sheds == [("16:00", "16:30", 0.1)]


def test_our_restart_keeps_everything_though_the_server_is_away(ven, make_ven, vtn):
    ven.hear(event("A", "SIMPLE", 1), event("B", LIMIT, 50), event("C", "PRICE", 0.2))
    vtn.stop()
    again = make_ven(ven.name).poll()
    assert (again.scheduler.events, again.limits) == (ven.scheduler.events, ven.limits)
    assert again.context.feeds.prices.series.values[0] == 200
    vtn.start()
    assert (again.poll().scheduler.events, again.alarms) == (ven.scheduler.events, {})


def test_a_limit_holds_while_the_database_is_away_and_is_stored_later(ven, monkeypatch):
    def fail(*arguments):
        raise OperationalError("", None, Exception("database is locked"))

    with monkeypatch.context() as patch:
        patch.setattr("controller.scheduling.switches.store_event", fail)
        patch.setattr("controller.scheduling.operator.store_grid_limits", fail)
        ven.hear(event("A", "SIMPLE", 1), event("B", LIMIT, 50))
        assert (len(ven.limits), ven.sheds) == (1, [])
        assert "database is locked" in ven.alarms["A"]
    assert (len(ven.poll().sheds), ven.alarms) == (1, {})
    assert len(load_grid_limits(ven.context.engine, ven.name)) == 1


def test_a_site_that_leaves_its_server_is_freed_of_its_limits(ven):
    assert ven.hear(event("B", LIMIT, 50, each="P9999Y")).limits
    with following_the_grid(ven.context, ven.operator):
        assert ven.limits == load_grid_limits(ven.context.engine, ven.name) == []


def test_https_trusts_the_ca_file_and_sends_no_secret_unencrypted(make_ven, vtn, tmp_path):
    authority, plain_url = trustme.CA(), vtn.url
    authority.cert_pem.write_to_path(ca_file := str(tmp_path / "ca.pem"))
    vtn.stop()
    vtn.tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(vtn.tls)
    vtn.start()
    assert "certificate" in make_ven().poll().alarms["server"]
    assert make_ven(ca_file=ca_file).poll().alarms == {}
    vtn.faults["/auth/server"] = lambda request: (200, {"tokenURL": f"{plain_url}/auth/token"})
    assert "unencrypted" in make_ven(ca_file=ca_file).poll().alarms["server"]
    assert make_ven(ca_file=ca_file, token_url=f"{vtn.url}/oauth/elsewhere").poll().alarms == {}
