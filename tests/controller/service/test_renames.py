"""A home is its thermostat, not its name."""

import contextlib
import re
import sqlite3
from pathlib import Path

import pytest
import sqlalchemy as sa

from controller.config.site import database, load_site
from controller.cycle.requests import Stop
from controller.cycle.status import Mailbox
from controller.emulation.bench import make_bench
from controller.errors import InputError
from controller.service import lifetime
from controller.service.live import live_service
from controller.service.pending import journalled
from controller.service.release import release
from controller.service.restarts.renames import check_renames, follow_renames
from db import schema
from db.events import active_switches, store_switch
from db.homes import KnownHomes
from tests.support.dashboard import Api, served
from tests.support.processes import cli, cli_json
from tests.support.servers import free_port
from tests.support.sites import make_site, thermostats, write_site
from tests.support.waiting import wait_for

RELEASED = Path(__file__).parents[2] / "released"
GATEWAYS = [f"modbus-tcp://127.0.0.1:{5020 + number}" for number in range(3)]
BROKER = {"broker": {"url": "mqtt://127.0.0.1:1883"}}


def named(*names, **keys):
    return [
        device | {"name": name}
        for device, name in zip(thermostats(len(names), **keys), names, strict=True)
    ]


def rows(folder, query):
    with contextlib.closing(sqlite3.connect(folder / "pilot.db")) as log:
        return log.execute(query).fetchall()


def on_gateways(*numbers):
    """Unit 1 on each gateway. Links and devices are numbered from 0, whichever these are."""
    links = {f"gateway-{n}": {"url": GATEWAYS[number]} for n, number in enumerate(numbers)}
    devices = [
        {"name": f"flat-{n}", "link": link, "profile": "intesis", "address": 1}
        for n, link in enumerate(links)
    ]
    return {"links": links, "devices": devices}


AB = {"links": BROKER, "devices": named("a", "b")}
MOVED = {"url": "mqtt://127.0.0.2:1883"}
CHANGES = {
    "swapped": (AB, {"devices": named("b", "a")}, "b"),
    "link renamed": (
        AB,
        {"links": {"hub": BROKER["broker"]}, "devices": named("b", "a", link="hub")},
        "b",
    ),
    "broker moved": (AB, {"links": {"broker": MOVED}, "devices": named("b", "c")}, "b"),
    "link moved and renamed": (
        AB,
        {"links": {"hub": MOVED}, "devices": named("a", "b", link="hub")},
        "a",
    ),
    "heating now": (AB, {"devices": named("b", "a", load="heating")}, "b"),
    "site renamed": (AB, {"site": {"name": "new"}, "devices": named("c", "a")}, "c"),
    "one home to another site": (AB, {"site": {"name": "new"}, "devices": named("c")}, "c"),
    "name on a neighbour's thermostat": (AB, {"devices": named("a", first=1)}, "a (until run 0)"),
    "gateways swapped": (on_gateways(0, 1), on_gateways(1, 0), "flat-1"),
    "first gateway gone": (on_gateways(0, 1), on_gateways(1, 2), "flat-0 (until run 0)"),
}


@pytest.mark.parametrize("kind", ["sqlite", pytest.param("postgresql", marks=pytest.mark.long)])
@pytest.mark.parametrize(("before", "after", "name"), CHANGES.values(), ids=CHANGES)
def test_an_opt_out_stays_with_its_thermostat(tmp_path, request, kind, before, after, name):
    url = request.getfixturevalue(kind).new_database() if kind != "sqlite" else "sqlite:///pilot.db"
    first = make_site(tmp_path, site={"name": "old", "database": url}, **before)
    section = {"name": "old", "database": url} | after.get("site", {})
    second = make_site(tmp_path, **before | after | {"site": section})
    with database(first) as engine:
        follow_renames(first, engine)
        store_switch(engine, "old", "opted-out", first.config.devices[0].name, True)
        for _ in range(2):
            follow_renames(second, engine)
            assert active_switches(engine, second.name, "opted-out") == {name}
        follow_renames(first, engine)
        assert active_switches(engine, "old", "opted-out") == {first.config.devices[0].name}


@pytest.mark.parametrize("follow", [check_renames, follow_renames])
def test_a_new_address_for_a_home_that_opted_out_is_refused(tmp_path, follow):
    first = make_site(tmp_path, site={"name": "old"}, **AB)
    second = make_site(tmp_path, site={"name": "old"}, links=BROKER, devices=named("a", first=7))
    with database(first) as engine:
        follow_renames(first, engine)
        store_switch(engine, "old", "opted-out", "a", True)
        with pytest.raises(InputError, match=r"'a' has opted out.* a --same-home"):
            follow(second, engine)
        assert active_switches(engine, "old", "opted-out") == {"a"}
        store_switch(engine, "old", "opted-out", "a", False)
        follow(second, engine)


def test_homes_that_cannot_be_told_apart_are_refused(tmp_path):
    (tmp_path / "mine.toml").write_text('extends = "zigbee2mqtt"\n')
    (tmp_path / "yours.toml").write_text('extends = "zigbee2mqtt"\n')
    one = {"link": "broker", "address": "d0"}
    before = [
        one | {"name": "a", "profile": "zigbee2mqtt"},
        one | {"name": "b", "profile": "yours.toml"},
    ]
    after = [one | {"name": "c", "profile": "mine.toml", "load": "heating"}]
    first = make_site(tmp_path, site={"name": "old"}, links=BROKER, devices=before)
    second = make_site(tmp_path, site={"name": "old"}, links=BROKER, devices=after)
    with database(first) as engine:
        follow_renames(first, engine)
        with pytest.raises(InputError, match="cannot tell which"):
            follow_renames(second, engine)
    assert rows(tmp_path, "SELECT name FROM homes ORDER BY id") == [("a",), ("b",)]


def released(folder, commit, url="mqtt://127.0.0.1:1883"):
    dump = (RELEASED / f"{commit}-killed.sql").read_text()
    with contextlib.closing(sqlite3.connect(folder / "pilot.db")) as log:
        log.executescript(dump.replace("mqtt://127.0.0.1:1883", url))


@pytest.mark.parametrize("commit", ["24c2366", "e422cfa"])
def test_a_released_database_follows_whole_or_not_at_all(tmp_path, commit):
    """It is renamed at its first opening, and the process dies at each write in turn."""
    released(tmp_path, commit)
    count = len(rows(tmp_path, "SELECT * FROM devices"))
    names = [f"d{number + 1}" for number in range(count)]
    site = make_site(tmp_path, site={"name": "new"}, links=BROKER, devices=named(*names))

    def everything():
        return [rows(tmp_path, f"SELECT * FROM {table}") for table in schema.metadata.tables]

    class Crash(BaseException):
        pass

    def crash_in_turn(connection, cursor, statement, *_):
        nonlocal writes_left
        writes_left -= statement.startswith(("UPDATE", "INSERT", "DELETE"))
        if writes_left < 0:
            raise Crash

    with database(site, durable=False) as engine:
        store_switch(engine, "old", "opted-out", "d0", True)
        before, crashes = everything(), 0
        sa.event.listen(engine, "before_cursor_execute", crash_in_turn)
        while True:
            writes_left = 7 * crashes
            try:
                follow_renames(site, engine)
                break
            except Crash:
                crashes += 1
                assert everything() == before
        entries, orphans = journalled(site, engine)
    assert crashes > 3
    assert rows(tmp_path, "SELECT site, subject FROM switches WHERE active") == [("new", "d1")]
    assert rows(tmp_path, "SELECT name FROM devices ORDER BY device") == [(n,) for n in names]
    assert rows(tmp_path, "SELECT site FROM runs") == [("new",)]
    assert {row: entry.address for row, entry in entries.items()} == {
        n: f"d{n}" for n in range(count)
    }
    assert orphans == []


@pytest.mark.long
@pytest.mark.parametrize("command", ["run", "release"])
def test_opt_outs_are_in_force_from_the_first_cycle(tmp_path, broker, monkeypatch, command):
    released(tmp_path, "e422cfa", broker.url)
    tables = {"site": {"name": "old"}, "control": {"mode": "active"}}
    devices, links = named(*"abcdef"), {"broker": {"url": broker.url}}
    site = make_site(tmp_path, links=links, devices=devices, **tables)
    with database(site) as engine:
        store_switch(engine, "old", "opted-out", "d1", True)
        KnownHomes(engine, "old").store_skip("d4", 2**42)
    excluded, publish = [], Mailbox.publish

    def note(mailbox, status):
        excluded.append(status.controls.excluded.nonzero()[0].tolist())
        publish(mailbox, status)
        mailbox.ask(Stop.WITHOUT_RESTORING)

    monkeypatch.setattr(Mailbox, "publish", note)
    if command == "run":
        lifetime.run(site, speed=20)
    else:
        release(site, 1.0)
    assert excluded[0] == [1, 4]


def test_a_debt_does_not_go_with_a_name_to_another_thermostat(tmp_path):
    """Two brokers each have a d0 and a d1. The first is dropped, and the second takes its names."""
    released(tmp_path, "24c2366")
    others = [device | {"name": f"e{n}"} for n, device in enumerate(thermostats(2, link="second"))]
    both = {"links": BROKER | {"second": MOVED}, "devices": thermostats(2) + others}
    for tables in (both, {"links": {"broker": MOVED}, "devices": thermostats(2)}):
        site = make_site(tmp_path, site={"name": "old"}, **tables)
        with database(site) as engine:
            follow_renames(site, engine)
            entries, orphans = journalled(site, engine)
    assert (entries, len(orphans)) == ({}, 2)


def test_the_control_group_is_the_same_homes_under_any_names(tmp_path, broker):
    groups = []
    for site, first in (("old", 0), ("old", 1), ("new", 5)):
        tables = {"site": {"name": site}, "control": {"control_group": 0.5}}
        devices = named(*(f"flat-{first + number}" for number in range(12)))
        links = {"broker": {"url": broker.url}}
        with live_service(make_site(tmp_path, links=links, devices=devices, **tables)) as service:
            groups.append(service.context.roster.control_group.tolist())
    assert groups[0] == groups[1] == groups[2]
    assert sum(groups[0]) == 6


@pytest.mark.long
def test_the_operator_can_say_that_a_new_address_is_the_same_home(tmp_path):
    first = make_site(tmp_path, site={"name": "old"}, **AB)
    with database(first) as engine:
        follow_renames(first, engine)
        store_switch(engine, "old", "opted-out", "a", True)
        devices = named("a", first=7) + named("b", first=1)
        second = make_site(tmp_path, site={"name": "old"}, links=BROKER, devices=devices)
        assert cli_json("residents", second.path, "a", "--same-home")["kept"] == ["a"]
        assert follow_renames(second, engine).opted_out() == {"a"}


class Street:
    """Three emulated homes, whose rooms are far enough apart to be told by their temperature."""

    def __init__(self, folder, broker):
        self.folder, self.port, self.door_port = folder, free_port(), free_port()
        self.tables = {
            "site": {"name": folder.name},
            "control": {"mode": "active"},
            "links": {"broker": {"url": broker.url}},
            "devices": named("flat-0", "flat-1", "flat-2"),
            "residents": {"port": self.door_port},
            "log": {"device_interval": 10},
        }
        self.bench = make_bench(load_site(self.write()), 20)
        for row, setpoint_c in enumerate((21.0, 24.0, 27.0)):
            self.bench.fleet.turn_dial(row, setpoint_c)

    def write(self, **changes):
        self.tables |= changes
        return write_site(self.folder, web={"port": self.port}, **self.tables)

    def served(self):
        return served(self.folder, 20, self.port, **self.tables)

    def visit(self, link, choice=None):
        door = Api(self.folder, self.door_port, None)
        path = link.removeprefix(door.url) + (f"?choice={choice}" if choice else "")
        return door.ask(path, "POST" if choice else "GET")

    def seen(self, link):
        """The occupant's set-point on that page, and whether they have left or are out today."""
        found = wait_for(
            lambda: re.search(r"(\d+)\.\d\s°C</b> is your own setting", self.visit(link)[1])
        )
        page = found.string
        return int(found[1]), "is not taking part" in page, "Take part today" in page


def setpoints_in_history(api, name):
    return set(api.json(f"/api/device?name={name}&hours=24")["history"]["setpoint_c"]) - {None}


@pytest.mark.long
def test_residents_keep_their_own_homes_through_renumbering(tmp_path, broker):
    street = Street(tmp_path, broker)
    expected = [(21, True, False), (24, False, True), (27, False, False)]
    with street.bench:
        with street.served() as api:
            links = list(cli_json("residents", street.write())["links"].values())
            street.visit(links[0], "leave")
            # The command sees the new file before the service does.
            path = street.write(devices=named("flat-1", "flat-2", "flat-3"))
            links[2] = cli_json("residents", path, "flat-3")["links"]["flat-3"]
            street.visit(links[1], "not-today")
            assert [street.seen(link) for link in links] == expected
            began_ms = api.json()["now_ms"]

            api.json("/api/reload", "POST")
            wait_for(lambda: api.ask("/api/device?name=flat-3")[0] == 200)
            assert [street.seen(link) for link in links] == expected
            assert setpoints_in_history(api, "flat-1") == {21}
            assert api.json("/api/device?name=flat-1")["history"]["time_ms"][0] < began_ms

        street.write(
            site={"name": f"{tmp_path.name}-renamed"},
            links={"hub": {"url": broker.url}},
            devices=named("flat-3", "flat-2", "flat-1", link="hub"),
        )
        with street.served() as api:
            assert [street.seen(link) for link in links] == expected
            assert setpoints_in_history(api, "flat-1") == {27}
            assert api.json("/api/device?name=flat-1")["history"]["time_ms"][0] < began_ms

            street.write(
                devices=named("flat-3", first=9, link="hub") + street.tables["devices"][1:]
            )
            assert "has opted out" in api.ask("/api/reload", "POST")[1]
            assert street.seen(links[0]) == expected[0]

            street.write(
                devices=named("flat-9", first=9, link="hub") + street.tables["devices"][1:]
            )
            api.json("/api/reload", "POST")
            wait_for(lambda: street.visit(links[0])[0] == 404, 60)
            wait_for(lambda: api.run_id() == 4)
            wait_for(lambda: "series" in api.json())
            assert not api.json("/api/device?name=flat-9")["opted_out"]
            assert setpoints_in_history(api, "flat-9") == set()


@pytest.mark.long
def test_a_new_resident_starts_afresh(tmp_path, broker):
    street = Street(tmp_path, broker)
    with street.bench, street.served() as api:
        path = street.write()
        old = cli_json("residents", path)["links"]
        for link in old.values():
            street.seen(link)
            street.visit(link, "not-today")
            street.visit(link, "leave")
        wait_for(lambda: setpoints_in_history(api, "flat-0"))
        assert cli("residents", path, "--new-resident").returncode == 2
        moved_ms = api.json()["now_ms"]

        by_command = cli_json("residents", path, "flat-0", "--new-resident")
        assert by_command["former"] == {"flat-0": "flat-0 (until run 1)"}
        assert street.seen(by_command["links"]["flat-0"]) == (21, False, False)
        wait_for(lambda: api.run_id() == 2)
        assert api.ask("/api/new-resident", "POST", {"name": "flat-1"}, {})[0] == 401
        by_api = api.json("/api/new-resident", "POST", {"name": "flat-1"})
        assert street.seen(by_api["link"]) == (24, False, False)
        wait_for(lambda: api.run_id() == 3)

        assert [street.visit(link)[0] for link in old.values()] == [404, 404, 200]
        assert street.seen(old["flat-2"])[:2] == (27, True)
        wait_for(lambda: setpoints_in_history(api, "flat-1"))
        firsts_ms = [api.json(f"/api/device?name={n}")["history"]["time_ms"][0] for n in old]
        assert [first_ms > moved_ms for first_ms in firsts_ms] == [True, True, False]
        api.process.terminate()
        api.process.result()
    homes = cli_json("report", path, "--homes", tmp_path / "pages", cwd=tmp_path)["homes"]
    names = {home["name"] for home in homes}
    assert names == {*old, "flat-0 (until run 1)", "flat-1 (until run 2)"}
