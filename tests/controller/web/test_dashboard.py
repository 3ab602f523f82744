"""The API and the pages of a running service."""

import csv
import socket

import numpy as np
import pytest
from playwright.sync_api import expect
from prometheus_client.parser import text_string_to_metric_families

from controller.config.site import load_site
from controller.emulation.bench import make_bench
from tests.support.dashboard import served
from tests.support.processes import cli, cli_json
from tests.support.sites import thermostats, write_site
from tests.support.waiting import wait_for

NAMES = ["<script>window.hacked=1</script>", "=1+1", "'; drop table runs; --", 'a"b\\']
CHANGES = [
    ("/api/hand-back", "POST", None),
    ("/api/resume", "POST", None),
    ("/api/opt-out", "POST", {"name": "d5"}),
    ("/api/events", "POST", {"duration": "1h", "shed_kw": 1}),
    ("/api/events/x", "DELETE", None),
    ("/api/reload", "POST", None),
]
SIMULATED = {"reference": {"synthetic": True, "capacity": "30%"}, "simulation": {"devices": 500}}


@pytest.mark.long
def test_an_operator_watches_and_steers_and_names_stay_text(tmp_path, broker, browser):
    devices = thermostats(30)
    for device, name in zip(devices, NAMES, strict=False):
        device["name"] = name
    tables = {
        "control": {"mode": "active", "handback": 0},
        "limits": {"min_on": "1m", "min_off": "1m"},
        "reference": {"link": "broker", "topic": "signal", "capacity": "40%"},
        "links": {"broker": {"url": broker.url}},
        "devices": devices,
        "simulation": {"locks": False},
    }
    site = load_site(write_site(tmp_path, **tables))
    with (
        make_bench(site, 15, signal=lambda now: np.sin(now / 30)) as bench,
        served(tmp_path, 15, **tables) as api,
    ):
        page, errors = browser.new_page(), []
        page.on("pageerror", errors.append)
        page.goto(api.url)
        wait_for(lambda: bench.fleet.shifted.any(), 60)
        drawn = wait_for(lambda: page.get_attribute("#power", "data-until"))
        wait_for(lambda: page.get_attribute("#power", "data-until") != drawn)
        page.get_by_role("link", name="Homes", exact=True).click()
        page.get_by_role("link", name=NAMES[0]).click()
        expect(page.locator("#device-name")).to_have_text(NAMES[0], timeout=30_000)
        page.click("#pause")
        page.fill("#login input", api.token)
        page.click("#login .primary")
        expect(page.locator("#state")).to_have_text("Handed back", timeout=60_000)
        wait_for(lambda: not bench.fleet.shifted.any(), 60)
        assert (errors, page.evaluate("window.hacked")) == ([], None)
        assert api.json("/healthz")["links"] == {"broker": True}
        families = {
            family.name: family for family in text_string_to_metric_families(api.ask("/metrics")[1])
        }
        assert set(NAMES) < {
            sample.labels["device"] for sample in families["thermofleet_room_celsius"].samples
        }
        broker.stop()
        wait_for(lambda: api.ask("/healthz")[0] == 503)
        broker.start()
        api.process.terminate()
        api.process.result()
    cli_json("export", site.path, "-o", tmp_path / "out")
    with (tmp_path / "out/device_states.csv").open(newline="") as file:
        assert {NAMES[0], "'=1+1", *NAMES[2:]} < {row["device"] for row in csv.DictReader(file)}
    assert "handed back by 127.0.0.1" in (tmp_path / "out/alarms.csv").read_text()


def test_changes_need_the_token_and_survive_a_restart(tmp_path):
    tables = {"site": {"name": tmp_path.name}, "simulation": {"devices": 20}}
    with served(tmp_path, 10, **tables) as api:
        strangers = [{}, {"Authorization": "Bearer wrong"}, {"Cookie": f"token={api.token}"}]
        strangers.append({"Origin": "http://other.test", "Content-Type": "text/plain"})
        assert {api.ask(*change, headers)[0] for change in CHANGES for headers in strangers} == {
            401
        }
        assert api.ask("/api/status", headers={})[0] == 200
        assert api.ask("/api/status", headers={"Host": "rebound.test"})[0] == 401
        assert "shed_kw" in api.ask("/api/events", "POST", {"duration": "1h", "shed_kw": -1})[1]
        assert (api.json()["paused"], api.json()["events"]) == (False, [])
        event = api.json(*CHANGES[3])
        assert api.json("/api/opt-out", "POST", {"name": "simulated-2"})["stored"]
        assert api.json(*CHANGES[0])["stored"]
    assert (tmp_path / "site.token").stat().st_mode & 0o077 == 0
    with served(tmp_path, 10, **tables) as api:
        assert (api.json()["paused"], api.json()["events"][0]["id"]) == (True, event["id"])
        assert api.json("/api/device?name=simulated-2")["reason"] == "Opted out"
        assert "/api/hand-back" in api.json("/openapi.json")["paths"]


@pytest.mark.long
def test_every_device_can_be_found_and_history_outlasts_a_restart(tmp_path, browser):
    tables = SIMULATED | {"site": {"name": tmp_path.name}, "simulation": {"devices": 120}}
    with served(tmp_path, 100, control={"period": "10s"}, **tables) as api:
        first_ms = api.json()["now_ms"]
        wait_for(lambda: api.json()["now_ms"] > first_ms + 400_000, 60)
    with served(tmp_path, 100, control={"period": "10s"}, **tables) as api:
        history = api.json("/api/history?hours=6")
        metered = [t for t, kw in zip(history["time_ms"], history["power_kw"], strict=True) if kw]
        assert metered[0] < first_ms + 120_000
        week = api.json("/api/device?name=simulated-7&hours=168")["history"]
        assert week["time_ms"][0] < first_ms + 600_000
        page, errors = browser.new_page(), []
        page.on("pageerror", errors.append)
        page.goto(f"{api.url}/#homes")
        for shown in ("1 to 50", "51 to 100", "101 to 120"):
            expect(page.locator("#found")).to_have_text(f"{shown} of 120", timeout=30_000)
            page.evaluate("document.getElementById('later').click()")
        page.click("[data-sort=name]")
        expect(page.locator("#devices a").first).to_have_text("simulated-120")
        page.fill("#search", "ed-11")
        expect(page.locator("#found")).to_have_text("1 to 11 of 11")
        page.get_by_role("link", name="History").click()
        page.select_option("#span", "168")
        expect(page.locator("#power")).to_have_attribute("data-points", "720")
        assert errors == []
        rooms = [d["temperature_c"] for d in api.json("/api/devices?sort=temperature_c")["devices"]]
        assert rooms == sorted(rooms)


def test_a_port_in_use_does_not_stop_control(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        path = write_site(tmp_path, web={"port": taken.getsockname()[1]}, simulation={"devices": 5})
        done = cli("run", path, "--speed", 20, "--duration", "20s")
    assert (done.returncode, "Control goes on" in done.stderr) == (0, True)


@pytest.mark.slow
def test_ten_dashboards_cause_no_overrun(tmp_path, browser):
    with served(tmp_path, 1, **SIMULATED) as api:
        for _ in range(10):
            browser.new_page().goto(api.url)
        wait_for(lambda: len(api.json()["series"]["time_ms"]) > 60, 200)
        api.process.terminate()
        print(summary := api.process.result())
    assert summary["overruns"] == 0


@pytest.mark.long
def test_events_of_three_kinds_come_by_the_api_and_by_the_form(tmp_path, browser):
    def asked(event):
        return event["kind"], event["shed_kw"], event["offset_c"]

    def listed():
        return sorted(map(asked, api.json()["events"]))

    wanted = [("kw", 2, None), ("most", None, None), ("offset", None, 1)]
    tables = {"site": {"name": tmp_path.name, "unit": "F"}, "simulation": {"devices": 10}}
    with served(tmp_path, 10, **tables) as api:
        requests = [{"shed_kw": 2}, {"shed_kw": "most"}, {"offset": 1}]
        answers = [api.json("/api/events", "POST", {"duration": "1h"} | keys) for keys in requests]
        assert [*map(asked, answers)] == wanted
        for keys, words in (
            ({}, "say what it asks for"),
            ({"shed_kw": 1, "offset": 1}, "leave one out"),
            ({"shed_kw": 1e8}, "shed_kw: it is above"),
            ({"offset": "12F"}, "at most 9 °F"),
        ):
            status, text = api.ask("/api/events", "POST", {"duration": "1h"} | keys)
            assert (status, words in text) == (422, True), text
    with served(tmp_path, 10, **tables) as api:
        assert listed() == wanted
        page, errors = browser.new_page(), []
        page.on("pageerror", errors.append)
        page.add_init_script(f"sessionStorage.token = {api.token!r}")
        page.goto(f"{api.url}/#events")
        for words in ("2.0 kW less", "the most that can be held", "a shift of 1.8 °F"):
            expect(page.locator("#events")).to_contain_text(words, timeout=30_000)
        page.fill("[name=minutes]", "90")
        for count, (kind, amount) in enumerate([("kw", "2"), ("most", ""), ("offset", "1.8")], 4):
            page.select_option("[name=kind]", kind)
            if amount:
                page.fill("[name=shed]", amount)
            expect(page.locator("#event .result")).not_to_have_text("Working…", timeout=30_000)
            page.click("#event button")
            expect(page.locator("#events li")).to_have_count(count, timeout=30_000)
        assert (listed(), errors) == (sorted(2 * wanted), [])
