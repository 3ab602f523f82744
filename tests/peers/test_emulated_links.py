"""Odd firmware behind the emulator's Home Assistant and its BACnet router."""

import asyncio
import collections
import contextlib

import numpy as np
import pytest
from bacpypes3.app import Application

from controller.commissioning.check import check_site
from controller.config.site import load_site
from controller.emulation.bench import make_bench
from device_drivers.bacnet.client import Client
from device_drivers.urls import parse_url
from sim_fallback.emulator import bacnet_server
from tests.support.doubles.bacnet import OPTIONS
from tests.support.processes import cli, cli_json, started
from tests.support.servers import free_port
from tests.support.sites import make_site
from tests.support.streets import only
from tests.support.told import told_site, wish
from tests.support.waiting import wait_for

MORE = {"mode": "multi-state-value,16", "other_setpoint": "analog-value,9"}
SPEED = 20


def site_on(folder, scheme, count, **simulation):
    bacnet = scheme == "bacnet"
    common = {"link": "it", "profile": "bacnet" if bacnet else "home-assistant"}
    devices = [
        common
        | {"name": f"d{n}"}
        | ({"address": n, "options": OPTIONS | MORE} if bacnet else {"address": f"climate.d{n}"})
        for n in range(count)
    ]
    place = {"address": 900, "options": {"power": "AI1"}} if bacnet else {"address": "sensor.mains"}
    links = {"it": {"url": f"{scheme}://127.0.0.1:{free_port()}", "poll": "15s"}}
    meters = [common | {"name": "mains"} | place]
    return told_site(folder, links, devices, meters=meters, simulation=simulation), links["it"][
        "url"
    ]


def let_late_writes_land(fleet):
    for household in fleet.odd.households.values():
        household.fall_quiet()
    until_s = fleet.now_s + 200
    wait_for(lambda: fleet.now_s > until_s, 90)


@pytest.fixture(autouse=True)
def token(monkeypatch):
    monkeypatch.setenv("HOME_ASSISTANT_TOKEN", "any")


@pytest.mark.parametrize("scheme", ["homeassistant", "bacnet"])
def test_a_bench_is_discovered_checked_and_commissioned(tmp_path, scheme):
    path, url = site_on(tmp_path, scheme, 3)
    with make_bench(load_site(path), 60) as bench:
        found = cli_json("discover", url, "--wait", "2s")
        assert [device["name"] for device in found["devices"]] == ["d0", "d1", "d2"]
        assert [suggestion["table"] for suggestion in found["suggested"]] == ["meters"]
        assert found["devices"][0].get("options", OPTIONS | MORE) == OPTIONS | MORE
        assert cli_json("check", path)["meters"][0]["power_kw"] is not None
        assert cli_json("commission", path, "d1", "--speed", 60)["switched"]
        assert not bench.fleet.shifted.any()


def test_an_answer_to_a_request_just_given_up_is_dropped(tmp_path, monkeypatch, caplog):
    async def too_late(app, apdu):
        for _, future in app._requests.get(apdu.pduSource, ()):
            future.cancel()
        await confirm(app, apdu)

    async def ask():
        client = Client(parse_url(next(iter(site.config.links.values())).url), 2.0)
        await client.open()
        with contextlib.closing(client), pytest.raises(asyncio.CancelledError):
            await client.at_address()

    confirm, site = Application.confirmation, load_site(site_on(tmp_path, "bacnet", 1)[0])
    monkeypatch.setattr(Application, "confirmation", too_late)
    with make_bench(site):
        asyncio.run(ask())
    assert "InvalidStateError" not in caplog.text


def test_a_device_that_knows_only_single_reads_is_read_at_its_given_station(tmp_path, monkeypatch):
    monkeypatch.setattr(bacnet_server._Device, "do_ReadPropertyMultipleRequest", None)
    monkeypatch.setattr(bacnet_server._Device, "i_am", lambda *_, **__: None)
    path, _ = site_on(tmp_path, "bacnet", 2)
    path.write_text(
        path.read_text().replace('"options" = {', '"options" = {network = 2, mac = "0x0001", ', 1)
    )
    with make_bench(load_site(path)):
        assert [device["online"] for device in cli_json("check", path)["devices"]] == [True, False]


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 2, 3))])
@pytest.mark.parametrize("scheme", ["homeassistant", "bacnet"])
def test_odd_devices_are_restored_or_listed(tmp_path, scheme, seed):
    path, _ = site_on(tmp_path, scheme, 16, odd_devices=1, seed=seed)
    wish(tmp_path, 1.0)
    with make_bench(load_site(path), SPEED) as bench:
        fleet = bench.fleet
        with started("run", path, "--speed", SPEED) as run:
            wait_for(lambda: fleet.shifted.sum() >= 8, 90)
            first, second = (fleet.odd.devices[row] for row in np.flatnonzero(fleet.shifted)[:2])
            bench.call(lambda: (first.turn_dial(27.5), second.choose_mode("heat")))
            for offset_c, then_s in ((-1.0, fleet.now_s + 150), (1.0, fleet.now_s + 300)):
                wish(tmp_path, offset_c)
                wait_for(lambda then_s=then_s: fleet.now_s > then_s, 90)
                bench.call(lambda puppet=second: puppet.choose_mode("cool"))
            run.kill()
        done = cli("release", path, "--json")
        let_late_writes_land(fleet)
        ends = collections.Counter(
            "as left"
            if not fleet.shifted[row]
            else "pending"
            if f'"d{row}"' in done.stdout
            else device.blindness()
            for row, device in fleet.odd.devices.items()
        )
    print("FIGURE", scheme, seed, ends, fleet.audit)
    assert None not in ends
    assert ends["as left"] >= 12


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 2))])
def test_run_and_the_emulator_agree_on_homes_whose_programme_a_write_holds(tmp_path, seed):
    """Eighty street homes in whole °F, pre-cooled and shed, and then dialled to our values."""
    street = only(whole_fahrenheit=1, odd_devices=1, odd_traits=["hold"], seed=seed, devices=0)
    path, _ = site_on(tmp_path, "homeassistant", 80, **street)
    path.write_text(
        path.read_text().replace('"address" = "climate', '"unit" = "F", "address" = "climate')
    )
    wish(tmp_path, -1.2)
    with make_bench(load_site(path), SPEED) as bench:
        fleet, homes = bench.fleet, list(bench.fleet.odd.devices.values())
        for household in fleet.odd.households.values():
            household.fall_quiet()
        with started("run", path, "--speed", SPEED) as run:
            wait_for(lambda: fleet.shifted.sum() >= 60, 90)
            used = [(home, home.firmware.setpoint_c) for home in homes if home.differences()][:10]
            for offset_c in (1.2, 0):
                wish(tmp_path, offset_c)
                until_s = fleet.now_s + 360
                wait_for(lambda until_s=until_s: fleet.now_s > until_s, 90)
            bench.call(lambda: [home.turn_dial(value_c) for home, value_c in used])
            until_s = fleet.now_s + 200
            wait_for(lambda: fleet.now_s > until_s, 90)
            run.terminate()
            result = run.result()
        assert (len(homes), result["pending"], bench.shifted_names()) == (80, 0, [])
        assert fleet.audit.worst_offset_c <= 1.5


@pytest.mark.parametrize("scheme", ["homeassistant", "bacnet", "mqtt"])
def test_a_bench_reports_its_plants_humidity(tmp_path, scheme):
    device = {"name": "d", "link": "it", "profile": "home-assistant", "address": "climate.d"}
    if scheme == "bacnet":
        device |= {"profile": "bacnet", "address": 1, "options": OPTIONS | {"humidity": "AI3"}}
    links = {"it": {"url": f"{scheme}://127.0.0.1:{free_port()}"}}
    site = make_site(tmp_path, links=links, devices=[device], limits={"max_humidity": "60%"})
    with make_bench(site, 30) as bench:
        (found,) = check_site(site, 20)["devices"]
        in_plant = bench.fleet.rooms.humidity_percent[0]
    assert found["humidity_percent"] == pytest.approx(in_plant, abs=3)
