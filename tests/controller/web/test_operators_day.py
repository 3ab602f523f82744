"""An operator's jobs in a real browser, on a simulated site."""

import re
import signal
import sqlite3
import time

import pytest
from playwright.sync_api import expect

from tests.support.dashboard import served
from tests.support.pages import LAPTOP, PHONE, faults_of, opened
from tests.support.processes import cli_json
from tests.support.waiting import wait_for

pytestmark = pytest.mark.long

ZONE = "America/Chicago"
TOMORROW = {"start": "2026-07-16T16:00", "duration": "1h", "shed_kw": 2}


def site_tables(folder, **more):
    return {
        "site": {"name": folder.name, "unit": "F", "timezone": ZONE},
        "control": {"period": "20s", "warmup": "5m", "handback": 0},
        "simulation": {"devices": 20, "start": "2026-07-15T14:00"},
    } | more


def press(page, button, *, then=None):
    page.get_by_role("button", name=button, exact=True).first.click()
    if then:
        page.get_by_role("dialog").get_by_role("button", name=then).click()


def test_an_event_has_a_promise_a_progress_and_a_result(tmp_path, browser):
    tables = site_tables(
        tmp_path,
        events=[{"start": "2026-07-15T14:30", "duration": "1h", "shed_kw": 5}, TOMORROW],
        schedule={"precool": "15m"},
        groups={"pole": {"simulated": 10, "limit_kw": 80}},
    )
    with served(tmp_path, 100, **tables) as api:
        page = opened(browser, api.url, token=api.token)
        today, tomorrow = (page.locator(".events li", has_text=f"Jul {day}") for day in (15, 16))
        expect(today).to_contain_text("So far it has delivered")
        api.json("/api/opt-out", "POST", {"name": "simulated-20"})
        expect(tomorrow).to_contain_text(re.compile(r"kW (can be counted on|is likely)"))
        expect(today).to_contain_text(re.compile(r"Over.*Delivered .* of the request"))
        assert not today.get_by_role("button").count()
        event_id = api.json("/api/events")["past"][0]["id"]
        assert api.ask(f"/api/events/{event_id}", "DELETE")[0] == 409
        wait_for(lambda: api.json("/api/events")["past"][0]["covered_share"] > 0.99, 60)

        today.get_by_role("link", name="Wed, Jul 15, 2:30 PM to 3:30 PM").click()
        expect(page.locator("#comfort")).to_contain_text(re.compile(r"We shifted [1-9]"))
        expect(page.locator("#comfort")).to_contain_text("simulated-20: Opted out")
        names = [f"simulated-{number}" for number in range(1, 20)]
        used = next(n for n in names if ", for an event" in api.ask(f"/api/actions?name={n}")[1])
        page.goto(f"{api.url}/#device={used}")
        press(page, "Opt this home out")
        for words in (
            r"We set it to [\d.]+ °F in place of the resident's [\d.]+ °F, for an event",
            r"We put it back to [\d.]+ °F, \w+",
            "Opted out by the operator, from 127.0.0.1",
        ):
            expect(page.locator("#done")).to_contain_text(re.compile(words))

        places = {"now": "#power", "events": "#events li", f"event={event_id}": "#power"}
        places |= {"homes": "#devices tr", f"device={used}": "#history", "history": "#power"}
        places |= {"groups": "#groups tr", "group=pole": "#load"}
        for size in (LAPTOP, PHONE):
            page = opened(browser, api.url, size)
            for place, last_to_load in places.items():
                page.goto(f"{api.url}/#{place}")
                page.wait_for_selector(last_to_load)
                assert (faults_of(page), page.errors) == ([], []), place
        shown = api.json(f"/api/event?id={event_id}")
    (settled,) = cli_json("settle", tmp_path / "site.toml")["events"]
    cli_json("report", tmp_path / "site.toml", "--home", "simulated-20", cwd=tmp_path)
    assert "has been taken out of the pilot" in (tmp_path / "report.html").read_text()
    assert settled["start_ms"] == shown["start_ms"]
    assert settled["delivered_kwh"] == pytest.approx(shown["delivered_kwh"], abs=0.01)


def test_all_is_not_well_while_an_event_falls_short(tmp_path):
    events = [{"start": "2026-07-15T14:06", "duration": "2h", "shed_kw": 5}]
    with served(tmp_path, 100, **site_tables(tmp_path, events=events)) as api:
        api.json("/api/hand-back", "POST")
        wait_for(lambda: "delivered only" in str(api.json()["condition"]["needs"]), 90)
        assert api.json()["condition"]["level"] == "attention"


def test_every_button_is_safe_to_press_twice(tmp_path, browser):
    with served(tmp_path, 5, **site_tables(tmp_path)) as api:
        page = opened(browser, f"{api.url}/#events", PHONE, api.token)
        result = page.locator("#event .result")
        page.fill("[name=shed]", "900")
        page.dblclick("#event button")
        expect(result).to_contain_text("cheduled for Wed, Jul 15")
        expect(result).to_be_in_viewport()
        page.click("#event button")
        expect(result).to_contain_text("This is already scheduled")
        assert len(api.json()["events"]) == 1

        page.dblclick("#pause")
        expect(page.locator("#pause")).to_have_text("Resume control")
        press(page, "Resume control", then="No")
        assert (api.json()["paused"], api.json()["could_shed_kw"]) == (True, None)
        press(page, "Resume control", then="Yes")
        wait_for(lambda: not api.json()["paused"])

        page.goto(f"{api.url}/#device=simulated-1")
        page.dblclick("#opt")
        expect(page.locator("#opt")).to_have_text("Opt back in")
        assert api.json("/api/device?name=simulated-1")["opted_out"]
        status = wait_for(lambda: (now := api.json())["could_shed_kw"] is not None and now)
        assert status["could_shed_kw"] <= status["power_kw"] * 1.2


def test_the_form_takes_only_starts_that_are_to_come(tmp_path, browser):
    with served(tmp_path, 1, **site_tables(tmp_path)) as api:
        page = opened(browser, f"{api.url}/#events", token=api.token)
        page.fill("[name=shed]", "6,5")
        for start, words in (
            ("2026-07-15T13:30", "That start has passed"),
            ("2027-03-14T02:30", "does not exist"),
        ):
            page.fill("[name=start]", start)
            press(page, "Schedule")
            expect(page.locator("#event .result")).to_contain_text(words)
        page.fill("[name=start]", "2026-11-01T01:30")
        page.select_option("[name=which]", "1")
        press(page, "Schedule")
        (event,) = wait_for(lambda: api.json()["events"])
        assert (event["shed_kw"], event["start_ms"]) == (6.5, 1793518200_000)  # 07:30 UTC

        now_ms, begun = api.json()["now_ms"], TOMORROW | {"start": "2026-07-15T13:30"}
        event = api.json("/api/events", "POST", begun)
        assert (event["start_ms"] >= now_ms, event["end_ms"]) == (True, 1784143800_000)


def test_a_cancellation_outlasts_a_locked_database_and_a_restart(tmp_path, browser):
    with served(tmp_path, 10, **site_tables(tmp_path)) as api:
        api.json("/api/events", "POST", TOMORROW)
        page = opened(browser, f"{api.url}/#events", token=api.token)
        lock = sqlite3.connect(tmp_path / "pilot.db", isolation_level=None, timeout=30)
        lock.execute("BEGIN IMMEDIATE")
        press(page, "Cancel this event", then="Yes")
        expect(page.locator("#events li")).to_contain_text("the database cannot store this yet")
        lock.rollback()
        wait_for(lambda: lock.execute("SELECT cancelled_ms FROM events").fetchone()[0])
        lock.close()
    with served(tmp_path, 10, **site_tables(tmp_path)) as api:
        assert [event["cancelled"] for event in api.json()["events"]] == [True]


def test_the_token_the_keyboard_a_slow_link_and_a_hang(tmp_path, browser):
    with served(tmp_path, 10, **site_tables(tmp_path)) as api:
        page, held = opened(browser, f"{api.url}/#homes"), []
        page.fill("#search", "ÉD- 12 ")
        expect(page.locator("#found")).to_have_text("1 to 1 of 1")
        page.fill("#search", "")
        link = page.get_by_role("link", name="simulated-2", exact=True)
        link.focus()
        rooms = page.inner_text("#devices")
        wait_for(lambda: page.inner_text("#devices") != rooms)
        expect(link).to_be_focused()

        page.route(re.compile(r"device\?name=simulated-2&"), lambda route: held.append(route))
        page.keyboard.press("Enter")
        wait_for(lambda: page.title() and held)
        page.go_back()
        page.get_by_role("link", name="simulated-3", exact=True).click()
        page.wait_for_selector("#opt")
        held[0].continue_()
        page.press("#opt", "Enter")
        page.fill("#login input", "wrong")
        page.keyboard.press("Enter")
        expect(page.locator("#login-fault")).to_have_text("That token was not accepted.")
        assert faults_of(page) == []
        page.fill("#login input", f"“{api.token}” ")
        page.keyboard.press("Enter")
        expect(page.locator("#opt")).to_have_text("Opt back in")
        opted_out = api.json("/api/devices?only=opted-out")["devices"]
        assert [home["name"] for home in opted_out] == ["simulated-3"]

        page.goto(f"{api.url}/#now")
        expect(page.locator("#condition h2")).to_have_text("All is well")
        api.process.send_signal(signal.SIGSTOP)
        try:
            expect(page.locator("#condition h2")).to_have_text("The fleet's state is unknown")
            page.locator("footer").scroll_into_view_if_needed()
            expect(page.locator("#stale")).to_be_in_viewport()
        finally:
            api.process.send_signal(signal.SIGCONT)
        expect(page.locator("#stale")).to_have_count(0)


def test_a_phone_finds_any_hour_and_an_outage_is_a_gap(tmp_path, browser):
    def run_for(api, minutes):
        until_ms = api.json()["now_ms"] + 60_000 * minutes
        wait_for(lambda: api.json()["now_ms"] > until_ms, 90)

    tables = site_tables(tmp_path, reference={"synthetic": True, "capacity_kw": 500})
    with served(tmp_path, 100, **tables) as api:
        run_for(api, 15)
    stopped_at = time.monotonic()
    wait_for(lambda: time.monotonic() > stopped_at + 4)  # An outage of seven simulated minutes.
    with served(tmp_path, 100, **tables) as api:
        run_for(api, 20)
        for route, key in (("history?", "power_kw"), ("device?name=simulated-1&", "temperature_c")):
            answer = api.json(f"/api/{route}hours=3")
            known = "".join("-x"[v is not None] for v in answer.get("history", answer)[key])
            assert re.search("x-+x", known), route

        page = opened(browser, api.url, PHONE)
        expect(page.locator("#tiles b.bad")).to_contain_text("fails")
        expect(page.locator("#tiles")).to_contain_text("Each needs 0.75")
        page.goto(f"{api.url}/#history&hours=0.5")
        page.fill("[name=from]", "2026-07-15T14:00")
        press(page, "Show")
        expect(page.locator("#past")).to_contain_text("Wed, Jul 15, 2:00 PM to 2:30 PM")
        with page.expect_request(re.compile(r"api/history\?hours=0.25&end_ms=")):
            page.get_by_role("button", name="Zoom in").tap()
        expect(page.locator("#past")).to_contain_text("2:07 PM to 2:22 PM")
        press(page, "Back to now")
        expect(page.locator("#past")).to_have_count(0)
