"""Against real Home Assistants: the last for Python 3.11, and a current one."""

import contextlib
import threading
import time
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from controller.config.feeds.series import Feeds
from controller.config.site import load_site
from controller.service.links import close_links, make_links, open_links
from device_drivers.board import Board
from device_drivers.hass.session import ask, talk
from device_drivers.mqtt.connection import Credentials
from device_drivers.shared_loop import run_shared
from device_drivers.types import INTERRUPT, Commands
from device_drivers.urls import parse_url
from tests.support.dashboard import Api
from tests.support.doubles.hass import VERSIONS, HomeAssistant
from tests.support.processes import cli, cli_json, started
from tests.support.rooms import KW, Rooms, shed_kill_and_release
from tests.support.servers import listening
from tests.support.sites import make_site, write_site
from tests.support.told import told_site, wish
from tests.support.waiting import wait_for


@pytest.fixture(scope="module", params=VERSIONS)
def running(request, peers, tmp_path_factory):
    with HomeAssistant(peers, tmp_path_factory.mktemp("hass"), 30, request.param) as server:
        yield server


@pytest.fixture
def hass(running, monkeypatch):
    monkeypatch.setenv("HOME_ASSISTANT_TOKEN", running.token)
    return running


def device(entity, link="home", **keys):
    return {"name": entity, "link": link, "profile": "home-assistant", "address": entity} | keys


@contextlib.contextmanager
def linked(folder, hass, *devices, **tables):
    tables = {"links": {"home": {"url": hass.url}}, "devices": list(devices)} | tables
    board, notices = Board(len(devices), 1, time.monotonic), []
    links = make_links(make_site(folder, **tables), board, notices.append)
    try:
        assert open_links(links) == {}
        yield links[0], board, notices
    finally:
        close_links(links)


def send(link, setting, lease_s):
    arrays = (np.array([value]) for value in (0, setting, lease_s, np.nan))
    link.send(Commands(*arrays, time.monotonic() + 5))


def test_thirty_thermostats_shed_and_are_restored_after_a_kill(tmp_path, hass):
    shown = np.zeros(30)

    def exchange(room_f):
        for n in np.flatnonzero(np.abs(room_f - shown) >= 0.1):
            shown[n] = round(room_f[n], 1)
            hass.put(f"sensor.room_{n}", shown[n], unit_of_measurement="°F")
        states.update({state["entity_id"]: state for state in hass.ask("/api/states")})
        return [states[f"input_boolean.ac_{n}"]["state"] == "on" for n in range(30)]

    def shifted():
        now = {state["entity_id"]: state["attributes"] for state in hass.ask("/api/states")}
        return sum(now[f"climate.room_{n}"]["temperature"] != 75 for n in range(30))

    states = {}
    with Rooms(30, exchange) as rooms:
        share = shed_kill_and_release(tmp_path, [hass.url], rooms, shifted)
    assert share > 0.7
    assert hass.state("climate.cloud")["preset_mode"] == "Home"


def test_three_commands_lead_to_an_observing_service(tmp_path, hass):
    (tmp_path / "site.toml").write_text(cli("discover", hass.url).stdout)
    assert "31 of 31" in cli("check", "site.toml", cwd=tmp_path).stdout
    with started("run", "site.toml", cwd=tmp_path) as run:
        wait_for(lambda: listening(8765), 60)
        wait_for(lambda: Api(tmp_path, 8765, run).json().get("state") == "observing")
        run.terminate()
    assert hass.token.encode() not in b"".join(file.read_bytes() for file in tmp_path.iterdir())


def test_a_hold_on_a_range_ends_by_resuming_the_programme(tmp_path, hass):
    path = told_site(tmp_path, {"home": {"url": hass.url}}, [device("climate.cloud")])
    wish(tmp_path, 1.2)
    with started("run", path, "--speed", 60) as run:
        wait_for(lambda: hass.state("climate.cloud")["preset_mode"] == "temp", 90)
        held = hass.state("climate.cloud")
        assert (held["target_temp_low"], held["target_temp_high"] > 76) == (68, True)
        run.kill()
    assert cli_json("release", path)["pending"] == 0
    resumed = hass.state("climate.cloud")
    assert (resumed["preset_mode"], resumed["target_temp_high"]) == ("Home", 76)


def test_a_switch_comes_back_on_when_its_last_lease_ends(tmp_path, hass):
    relay = "input_boolean.ac_relay"
    hass.call("input_boolean.turn_on", relay)
    hass.put("sensor.den", 77, unit_of_measurement="°F")
    hass.put("sensor.mains", 1000 * KW, unit_of_measurement="W")
    parts = {"setpoint_c": 24, "sensor_profile": "home-assistant", "sensor_address": "sensor.den"}
    with linked(tmp_path, hass, device(relay, **parts), meters=[device("sensor.mains")]) as (
        link,
        board,
        _,
    ):
        seen = board.snapshot()
        assert (seen.temperature_c.value[0], seen.meter_kw.value[0]) == pytest.approx((25, KW))
        send(link, INTERRUPT, 3.0)
        wait_for(lambda: board.snapshot().relay_closed.value[0] == 0)
        renewed_at = time.monotonic()
        send(link, INTERRUPT, 6.0)
        wait_for(lambda: time.monotonic() > renewed_at + 1)
    wait_for(lambda: hass.state(relay)["state"] == "on", 30)
    assert time.monotonic() - renewed_at > 5.9


def test_weather_and_prices(tmp_path, hass):
    hour = datetime.now(UTC).replace(minute=0, second=0, microsecond=0)
    coming = [
        {"start": (hour + timedelta(hours=n)).isoformat(), "value": 0.1 * (n + 1)} for n in range(9)
    ]
    hass.put("sensor.price", 0.1, unit_of_measurement="EUR/kWh", raw_today=coming)
    feeds = {"weather": "weather.town", "prices": "sensor.price"}
    tables = {name: {"link": "home", "entity": entity} for name, entity in feeds.items()}
    path = write_site(
        tmp_path, links={"home": {"url": hass.url}}, devices=[device("climate.room_0")], **tables
    )
    assert {
        suggestion["table"] for suggestion in cli_json("discover", hass.url)["suggested"]
    } >= feeds.keys()
    assert cli_json("check", path)["cautions"] == []
    cached = Feeds(load_site(path), now_s := time.time(), dry=True)
    assert (cached.outdoor_c(0), cached.outdoor_c(5 * 3600)) == pytest.approx((35, 30), abs=0.3)
    assert cached.price(np.array([hour.timestamp() + 7300 - now_s])) == pytest.approx([300])


def test_a_hundred_homes_share_a_thread(tmp_path, hass):
    for n in range(100):
        hass.put(f"climate.flat_{n}", "cool", temperature=77, current_temperature=80)
    links = {f"home-{n}": {"url": hass.url} for n in range(100)}
    devices, before = (
        [device(f"climate.flat_{n}", f"home-{n}") for n in range(100)],
        threading.active_count(),
    )
    with linked(tmp_path, hass, *devices, links=links) as (_, board, _):
        assert board.snapshot().setpoint_c.value.tolist() == [25] * 100
        assert threading.active_count() <= before + 1


def test_it_outlasts_a_lost_entity_a_rename_a_restart_and_a_revoked_token(
    tmp_path, hass, monkeypatch
):
    def setpoints():
        return np.nan_to_num(board.snapshot().setpoint_c.value).round(1).tolist()

    def rename(client):
        names = {"entity_id": "climate.room_0", "new_entity_id": "climate.loft"}
        return ask(client, "config/entity_registry/update", **names)

    monkeypatch.setenv("HOME_ASSISTANT_TOKEN", (tokens := hass.log_in())["access_token"])
    hass.put("climate.shed", "cool", temperature=77, current_temperature=80)
    with linked(tmp_path, hass, device("climate.room_0"), device("climate.shed")) as (
        link,
        board,
        notices,
    ):
        assert setpoints() == [23.9, 25]
        hass.put("climate.shed", "unavailable")
        wait_for(lambda: setpoints() == [23.9, 0])
        run_shared(talk(parse_url(hass.url), Credentials(None, hass.token), rename))
        wait_for(lambda: "renamed" in [notice.kind for notice in notices] and setpoints()[0])
        send(link, 25.0, 60.0)
        wait_for(lambda: setpoints()[0] == 25 and hass.state("climate.loft")["temperature"] == 77)
        hass.__exit__()
        wait_for(lambda: setpoints() == [0, 0])
        hass.__enter__()
        wait_for(lambda: setpoints()[0], 60)
        hass.ask("/auth/revoke", form={"token": tokens["refresh_token"]})
        wait_for(lambda: "refuses the token" in notices[-1].message, 60)
        assert setpoints() == [0, 0]
    failed = cli("discover", hass.url)
    assert (failed.returncode, "refuses the token" in failed.stderr) == (1, True)
