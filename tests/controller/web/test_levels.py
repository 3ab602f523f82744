"""A resident reads their agreement and chooses a level."""

import re
from dataclasses import replace
from types import SimpleNamespace

import pytest
from sqlalchemy.exc import OperationalError

from controller.config.site import database
from controller.cycle.requests import Switches
from controller.cycle.status import Mailbox
from controller.fleet.households import move_in
from controller.fleet.roster import build_roster
from controller.scheduling.operator import Operator
from controller.scheduling.scheduler import Scheduler
from controller.service.restarts.renames import follow_renames
from controller.web.resident.terms import gentler_offer, terms_of
from db.homes import KnownHomes, load_homes
from tests.controller.config.test_agreement import AGREEMENT, LINKS
from tests.support.dashboard import Api, served
from tests.support.dry import dry_run
from tests.support.processes import cli_json
from tests.support.servers import free_port
from tests.support.sites import make_site, thermostats


def context_of(folder, device, **tables):
    site = make_site(folder, links=LINKS, devices=thermostats(1, **device), **tables)
    roster = build_roster(site, None, drive_real=False)
    return SimpleNamespace(site=site, roster=roster, mailbox=Mailbox())


def test_the_agreement_is_told_in_the_homes_unit(tmp_path):
    context = context_of(tmp_path, {"unit": "F", "events_per_week": 1}, limits=AGREEMENT)
    assert terms_of(context, 0, gentle=False) == [
        "We raise your setting by at most 4 °F. "
        "To cool your home ahead of time, we lower it by at most 2 °F.",
        "We never set it above 80 °F.",
        "We never set it below 68 °F.",
        "If your home reports humidity over 60%, we do not cut your cooling.",
        "From 10:00 PM to 7:00 AM, your own setting applies.",
        "Your home takes part in at most 1 event in any 7 days, and 6 events in any 30 days.",
    ]
    assert gentler_offer(context, 0) == "2 °F"


@pytest.mark.parametrize(
    ("device", "tables", "words"),
    [
        (
            {"load": "heating", "max_precool": 0},
            {},
            "lower your setting by at most 1.5 °C, and never",
        ),
        ({}, {"site": {"unit": "F"}}, "at most 2.7 °F"),
        ({"unit": "C"}, {"residents": {"unit": "F"}}, "at most 2.7 °F"),
        (
            {"profile": "shelly", "setpoint_c": "75F"}
            | {"sensor_profile": "shelly", "sensor_address": "s"},
            {},
            "pause your unit only while your room is within 1 °C",
        ),
    ],
)
def test_only_what_is_in_force_is_told(tmp_path, device, tables, words):
    (term,) = terms_of(context_of(tmp_path, device, **tables), 0, gentle=False)
    assert words in term


def test_the_level_follows_its_home_and_ends_with_its_resident(tmp_path):
    a, b = thermostats(2)
    swapped = [a | {"name": "d1"}, b | {"name": "d0"}]
    first = make_site(tmp_path, site={"name": "s"}, links=LINKS, devices=[a, b])
    second = make_site(tmp_path, site={"name": "s"}, links=LINKS, devices=swapped)
    with database(first) as engine:
        follow_renames(first, engine)
        KnownHomes(engine, "s").store_gentle("d0", True)
        follow_renames(second, engine)
        with engine.connect() as connection:
            homes = KnownHomes(engine, "s", load_homes(connection))
        assert (homes.gentle(), homes.opted_out()) == ({"d1"}, set())
        move_in(engine, homes, ["d1"])
        assert homes.gentle() == set()


def test_the_cycle_is_told_at_once_and_the_database_when_it_is_back(tmp_path, monkeypatch):
    def down(*_):
        raise OperationalError("", None, OSError("down"))

    service = dry_run(make_site(tmp_path, simulation={"devices": 3}), 10, twin=False)[1]
    asked = []
    context = replace(service.context, mailbox=SimpleNamespace(ask=asked.append, status=None))
    operator = Operator(context, Scheduler(context, service.writer))
    with monkeypatch.context() as patch:
        patch.setattr("db.homes.upsert", down)
        assert not operator.choose_level("simulated-2", True, "a test")
        operator.recall()
    told = [request for request in asked if isinstance(request, Switches)][-1]
    assert (told.gentle.tolist(), told.opted_out.any()) == ([False, True, False], False)
    assert context.homes.gentle() == set()
    assert operator.store_unstored()
    assert context.homes.gentle() == {"simulated-2"}
    context.engine.dispose()


@pytest.mark.long
def test_a_resident_chooses_a_level_that_outlasts_a_restart(tmp_path):
    port = free_port()
    tables = {
        "site": {"name": tmp_path.name},
        "limits": {"max_offset": 2, "max_precool": 0.5},
        "simulation": {"devices": 2, "setpoint_step": 0.5},
        "residents": {"port": port},
    }

    def shifts(query="", method="GET"):
        page = Api(tmp_path, port, None).ask(link + query, method, None, {})[1]
        return re.findall(r"at most ([\d.]+)\s°C", page.partition("</ul>")[0])

    def levels():
        return [device["level"] for device in api.json("/api/devices")["devices"]]

    with served(tmp_path, 10, **tables) as api:
        links = cli_json("residents", tmp_path / "site.toml")["links"]
        link = links["simulated-1"].removeprefix(f"http://127.0.0.1:{port}")
        assert (shifts(), shifts("?choice=gentle", "POST")) == (["2", "0.5"], ["1", "0.5"])
    with served(tmp_path, 10, **tables) as api:
        assert levels() == ["gentle", "usual"]
        assert (shifts("?choice=usual", "POST"), levels()) == (["2", "0.5"], ["usual"] * 2)
