"""Against an independent BACnet stack."""

import contextlib

import pytest

from tests.support.doubles.bacnet import OPTIONS, ROOM, NarrowPath, Thermostat
from tests.support.links import connected
from tests.support.processes import cli, cli_json, started
from tests.support.rooms import Rooms, shed_kill_and_release
from tests.support.sites import write_site
from tests.support.told import told_site, wish
from tests.support.waiting import wait_for


def test_thirty_thermostats_shed_and_are_restored_after_a_kill(tmp_path):
    def shifted():
        return sum(device.read() != 75 for device in devices)

    with contextlib.ExitStack() as stack:
        kinds = ["commandable", "commandable", "writable"] * 10
        devices = [stack.enter_context(Thermostat(1000 + n, kinds[n])) for n in range(30)]
        rooms = Rooms(30, lambda all_f: [*map(Thermostat.sense, devices, all_f.tolist())])
        with rooms:
            urls = [device.url for device in devices]
            share = shed_kill_and_release(tmp_path, urls, rooms, shifted)
        assert all(device.read("PRIORITY_ARRAY", 13) is None for device in devices[::3])
    assert share > 0.7


def test_discover_and_check_name_objects_units_and_faults(tmp_path):
    """Neither the list of objects nor their names fit into one answer."""
    with Thermostat(1001, more=320) as thermostat:
        (found,) = cli_json("discover", thermostat.url, "--wait", "1s")["devices"]
        assert (found["name"], found["address"], found["options"]) == ("room 1001", 1001, OPTIONS)
        absent = thermostat.device("lab") | {"name": "absent", "address": 5}
        wrong = thermostat.device("lab", temperature="AI99") | {"name": "wrong"}
        path = write_site(
            tmp_path,
            links={"lab": {"url": thermostat.url}},
            devices=[thermostat.device("lab"), absent, wrong],
        )
        good, absent, wrong = cli_json("check", path)["devices"]
        assert (good["temperature_c"], good["setpoint_c"], good["running"]) == (24.44, 23.89, False)
        assert "does not answer" in absent["problem"]
        assert "analog-input,99, is not there" in wrong["problem"]
        thermostat.write(True, None, ROOM, "OUT_OF_SERVICE")
        idle = cli_json("check", path, "--wait", "1s")["devices"][0]
        assert (idle["temperature_c"], "out of service" in idle["problem"]) == (None, True)
    assert (
        cli("check", path).returncode
        == cli("discover", thermostat.url, "--wait", "1s").returncode
        == 1
    )


def test_an_occupant_wins_below_and_above_our_priority(tmp_path):
    with contextlib.ExitStack() as stack:
        below, above, after, flash = homes = [stack.enter_context(Thermostat(n)) for n in range(4)]
        flash.write(75.0, None, name="RELINQUISH_DEFAULT")
        flash.write(None)
        links = {f"l{n}": {"url": home.url} for n, home in enumerate(homes)}
        devices = [home.device(f"l{n}", priority=10) for n, home in enumerate(homes[:3])]
        path = told_site(
            tmp_path, links, [*devices, flash.device("l3", priority="relinquish-default")]
        )
        wish(tmp_path, 2 / 1.8)
        with started("run", path, "--speed", 30) as run:
            wait_for(lambda: all(home.read() > 75 for home in homes), 90)
            assert min(below.read("PRIORITY_ARRAY", 10), flash.read("RELINQUISH_DEFAULT")) > 75
            below.write(72.0)
            above.write(71.0, 8)
            wait_for(
                lambda: all(home.read("PRIORITY_ARRAY", 10) is None for home in (below, above))
            )
            wait_for(lambda: run.log_text().count("by someone else") == 2)
            run.kill()
        after.write(70.0, 8)
        assert cli_json("release", path)["pending"] == 0
        assert [home.read() for home in homes] == [72, 71, 70, 75]
        assert [home.read("PRIORITY_ARRAY", 10) for home in homes] == [None] * 4


def test_the_relinquish_default_ends_at_its_own_value(tmp_path):
    def default(home):
        return home.read("RELINQUISH_DEFAULT")

    with contextlib.ExitStack() as stack:
        hidden, free, covered = homes = [stack.enter_context(Thermostat(n)) for n in range(3)]
        for home in homes:
            home.write(72.0 if home is hidden else 75.0, None, name="RELINQUISH_DEFAULT")
        free.write(None)
        covered.write(None)
        links = {f"l{n}": {"url": home.url} for n, home in enumerate(homes)}
        devices = [
            home.device(f"l{n}", priority="relinquish-default") for n, home in enumerate(homes)
        ]
        path = told_site(tmp_path, links, devices)
        assert "75 at priority 16 hides" in cli_json("check", path)["devices"][0]["problem"]
        wish(tmp_path, 2 / 1.8)
        with started("run", path, "--speed", 30) as run:
            wait_for(lambda: default(free) > 75 and default(covered) > 75, 90)
            run.kill()
        covered.write(70.0, 8)
        shifted = default(covered)
        assert cli_json("release", path, "--wait", "5s", status=1)["pending_devices"] == ["d2"]
        assert [default(home) for home in homes] == [72, 75, shifted]
        covered.write(None, 8)
        assert cli_json("release", path)["pending"] == 0
        assert [default(home) for home in homes] == [72, 75, 75]
        assert [home.read() for home in homes] == [75, 75, 75]


@pytest.mark.parametrize(("largest", "tells"), [(206, True), (206, False), (50, True)])
def test_a_device_with_a_small_apdu_is_discovered_and_shifted(tmp_path, largest, tells):
    with Thermostat(1001, more=40) as home, NarrowPath(home, largest, tells) as path:
        (found,) = cli_json("discover", path.url, "--wait", "1s")["devices"]
        assert found["options"] == OPTIONS
        link = {"url": path.url, "timeout": 0.5}
        with connected(tmp_path, link, devices=[home.device("link")]) as site:
            site.expect("setpoint_c", 23.889)
            site.write(25.0, lease_s=60.0)
            site.expect("setpoint_c", 25.0)
        assert home.read("PRIORITY_ARRAY", 13) == 77
        assert (path.dropped_requests == 0) == tells


def test_humidity_is_read_from_an_object_in_percent(tmp_path):
    with Thermostat(1001) as thermostat:
        devices = [
            thermostat.device("link", humidity="AI3"),
            thermostat.device("link", humidity="AI1") | {"name": "in-degrees"},
        ]
        with connected(tmp_path, {"url": thermostat.url}, devices=devices) as site:
            site.expect("humidity_percent", 58.5)
            site.expect("temperature_c", 24.444, row=1)
            assert site.value("humidity_percent", row=1) is None
