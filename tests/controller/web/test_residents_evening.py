"""A resident's page in a real browser, and what both pages say while the homes are out of reach."""

import re

import pytest
from playwright.sync_api import expect

from controller.config.site import load_site
from controller.emulation.bench import make_bench
from tests.support.dashboard import served
from tests.support.pages import LAPTOP, PHONE, faults_of, opened
from tests.support.processes import cli_json
from tests.support.servers import free_port
from tests.support.sites import thermostats, write_site
from tests.support.waiting import wait_for

pytestmark = pytest.mark.long


def says(page, words):
    """Without waiting for the page's own timer."""

    def refreshed():
        page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")
        return re.search(words, " ".join(page.inner_text("main").split()))

    return wait_for(refreshed, 90)


def test_a_resident_is_told_what_happens_and_why(tmp_path, browser):
    tables = {
        "site": {"name": tmp_path.name, "unit": "F", "timezone": "America/Chicago"},
        "control": {"period": "20s", "warmup": "5m", "handback": 0},
        "limits": {"comfort_band": 3},
        "simulation": {"devices": 3, "start": "2026-07-15T15:00"},
        "residents": {"port": free_port(), "contact": "the office"},
    }
    with served(tmp_path, 60, **tables) as api:
        links = cli_json("residents", tmp_path / "site.toml")["links"]
        page = opened(browser, links["simulated-1"] + "/", PHONE)
        says(page, r"As of Wed, Jul 15, 2026, 3:\d\d PM Your own setting applies")
        start_s = api.json()["now_ms"] / 1000 + 1800
        api.json("/api/events", "POST", {"start": start_s, "duration": "3h", "offset": "2F"})
        says(page, "An event starts soon. We cool your home now")
        told = says(page, r"thermostat to ([\d.]+) °F. An event is on.* ([\d.]+) °F is your own")
        assert float(told[1]) > float(told[2])
        assert faults_of(page) == faults_of(opened(browser, page.url, LAPTOP)) == []

        page.get_by_role("button", name="Not today").press("Enter")
        expect(page.locator("#today")).to_contain_text("until midnight")
        says(page, "Your own setting applies.* Your home is left out")
        api.json("/api/hand-back", "POST")
        says(page, "None is planned for your home")
        api.json("/api/opt-out", "POST", {"name": "simulated-1"})
        assert "left the pilot" not in says(page, "This home is not taking part").string

        page.goto(links["simulated-2"][:-3])
        assert (page.inner_text("h1"), faults_of(page)) == ("This link does not work", [])
        page.goto(links["simulated-2"])
    says(page, "This page cannot be updated")
    assert page.errors == []


def test_nothing_is_called_handed_back_while_homes_are_out_of_reach(tmp_path, broker, browser):
    tables = {
        "site": {"name": tmp_path.name},
        "control": {"mode": "active", "period": "10s", "warmup": "1m", "handback": 0},
        "limits": {"min_on": "1m", "min_off": "1m", "comfort_band": 4},
        "links": {"broker": {"url": broker.url}},
        "devices": thermostats(4),
        "simulation": {"locks": False},
        "residents": {"port": free_port()},
    }
    with (
        make_bench(load_site(write_site(tmp_path, **tables)), 30) as bench,
        served(tmp_path, 30, **tables) as api,
    ):
        link = cli_json("residents", tmp_path / "site.toml")["links"]["d0"]
        home, dashboard = opened(browser, link, PHONE), opened(browser, api.url, token=api.token)
        api.json("/api/events", "POST", {"duration": "3h", "offset": 1})
        wait_for(lambda: bench.fleet.shifted.all(), 90)
        told = says(home, r"thermostat to ([\d.]+) °C.* ([\d.]+) °C is your own")
        broker.stop()
        says(home, f"cannot reach.* still be at {told[1]} °C.* set the thermostat to {told[2]} °C")
        dashboard.click("#pause")
        condition = dashboard.locator("#condition")
        expect(condition).to_contain_text("A fault is stopping control")
        expect(condition).to_contain_text("4 of them cannot be reached")
        expect(condition.locator("> ul > li")).to_have_count(1)
        expect(dashboard.locator("#state")).to_contain_text("Handing back: 4 homes still have")
        expect(dashboard.locator("#tiles")).not_to_contain_text("Could be shed")
        assert faults_of(dashboard) == faults_of(home) == []
        dashboard.get_by_role("link", name="Homes with a setting of ours").click()
        expect(dashboard.locator("#devices tr", has_text="Out of reach")).to_have_count(4)

        broker.start()
        expect(dashboard.locator("#state")).to_have_text("Handed back", timeout=120_000)
        assert not bench.fleet.shifted.any()
