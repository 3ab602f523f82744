"""Every report in a real browser, at a laptop's and a phone's size, and what its words claim."""

import re
import shutil
import sqlite3
from datetime import datetime, timedelta
from types import SimpleNamespace

import numpy as np
import pytest
from sqlalchemy import make_url

import thermofleet
from controller.reporting.pages.event_day import write_event_day
from controller.reporting.pages.study import write_study
from controller.studies.pictures import methods_plot
from controller.studies.study import Case, run_case
from db.engine import open_database
from db.log.retention import prune
from tests.support.dry import dry_run
from tests.support.lab import write_lab, write_plan
from tests.support.pages import LAPTOP, PHONE, faults_of
from tests.support.processes import cli_json
from tests.support.seasons.pilots import write_meters
from tests.support.sites import make_site, thermostats

pytestmark = pytest.mark.long

NAMES = [f"flat-{letter}" for letter in "abcdefghijklmno"] + ["<i>loft</i>" + "x" * 50]
CONTACT = "Ana <ana@example.org>, 555 0100"
EVENING = "Wed 15 Jul 2026, 19:00 to 20:00"
"""In UTC this is 16 July, which is the date in the event's id."""
RED = "rgb(180, 35, 24)"
PAGES = ["run", "season", "randomized", "home", "signal", "event-day", "meter", "lab", "study"]


@pytest.fixture(scope="module")
def pilot(tmp_path_factory):
    """An evening's event, in a run that ends at midnight."""
    folder = tmp_path_factory.mktemp("pilot")
    devices = [d | {"name": name} for d, name in zip(thermostats(16), NAMES, strict=True)]
    site = make_site(
        folder,
        site={"timezone": "America/Chicago", "unit": "F"},
        links={"broker": {"url": "mqtt://127.0.0.1:1"}},
        devices=[*devices[:-2], devices[-2] | {"unit": "C"}, devices[-1]],
        control={"period": "60s", "control_group": "25%", "redraw_control_group": True},
        limits={"comfort_band": "4F", "max_offset": "3F"},
        residents={"contact": CONTACT},
        weather={"outdoor_c": 33},
        simulation={"start": "2026-07-15T15:30"},
        events=[{"start": "2026-07-15T19:00", "duration": "1h", "shed_kw": 6}],
    )
    summary, _ = dry_run(site, 8.5 * 3600)
    return SimpleNamespace(site=site, folder=folder, summary=summary)


@pytest.fixture(scope="module")
def pages(pilot, tmp_path_factory):
    folder = tmp_path_factory.mktemp("pages")
    write_pilot_pages(pilot, folder)
    write_signal_pages(tmp_path_factory.mktemp("signal"), folder)
    write_meter_page(folder)
    lab = write_lab(tmp_path_factory.mktemp("lab"), control={"period": "10s"})
    trials = (
        {"name": "off", "duration": "6m", "off": ["ac-1", "ac-4"]},
        {"name": "shed", "duration": "6m", "shed_kw": 1},
    )
    plan = write_plan(lab.parent, *trials, rest="6m")
    thermofleet.experiment(lab, plan, dry_run=True, report=folder / "lab.html")
    return folder


def write_pilot_pages(pilot, folder):
    path, day = pilot.site.path, ("--from", "2026-07-15", "--to", "2026-07-15")
    cli_json("report", path, "-o", folder / "run.html")
    homes = cli_json("report", path, *day, "-o", "season.html", "--homes", "homes", cwd=folder)
    helper = max(homes["homes"][:-2], key=lambda home: home["delivered_kwh"])
    shutil.copy(folder / f"homes/{helper['name']}.html", folder / "home.html")
    start_s = datetime.fromisoformat("2026-07-15T15:00-05:00").timestamp()
    power_kw = np.random.default_rng(0).normal(3, 0.2, (len(NAMES), 10))
    meters = write_meters(folder / "utility.csv", NAMES, start_s, power_kw, 3600)
    thermofleet.settle(path, meters=meters, report=folder / "randomized.html")
    (event,) = pilot.summary["twin_events"]
    chart = methods_plot({"The plain method": event, "thermofleet": event}, pilot.site.zone)
    table = [["", "The plain method", "thermofleet"], ["Homes that overrode", "0", "0"]]
    write_event_day(pilot.summary, pilot.summary, table, chart, folder / "event-day.html")


def write_signal_pages(site_folder, folder):
    """On a street, where people move their set-points by degrees."""
    site = make_site(
        site_folder,
        reference={"synthetic": True, "capacity": "20%"},
        control={"period": "10s", "warmup": "10m"},
        weather={"outdoor_c": 33},
        simulation={"devices": 60, "plant": "street", "start": "2026-07-15T14:00"},
    )
    thermofleet.simulate(site.path, duration="30m", report=folder / "signal.html")
    case = Case("priority-stack", 20, "site", 0)
    run = vars(case) | run_case(site, case, 300)
    group = run | {"least_three_part": run["score_three_part"]}
    write_study({"runs": [run], "groups": [group]}, site, 300, folder / "study.html")


def write_meter_page(folder):
    """The first event sheds 30 kW. The second lies after the last reading."""
    times = [datetime(2026, 7, 20) + timedelta(hours=hour) for hour in range(31 * 24)]
    shed = {datetime(2026, 8, 19, 14), datetime(2026, 8, 19, 15)}
    rows = "".join(f"{time},{70 if time in shed else 100}\n" for time in times)
    (folder / "meter.csv").write_text(f"start,kWh\n{rows}")
    (folder / "events.csv").write_text(
        "id,start,end,shed_kw\n"
        "heat,2026-08-19 14:00,2026-08-19 16:00,30\nlate,2026-08-25 14:00,2026-08-25 16:00,30\n"
    )
    files = folder / "meter.csv", folder / "events.csv"
    thermofleet.settle(*files, timezone="America/Chicago", report=folder / "meter.html")


@pytest.fixture
def opened(browser):
    contexts = []

    def open_page(path, screen=LAPTOP):
        contexts.append(browser.new_context(**screen))
        page = contexts[-1].new_page()
        page.goto(path.as_uri())
        return page

    yield open_page
    for context in contexts:
        context.close()


def text_of(page):
    return " ".join(page.text_content("main").split())


def red_texts(page):
    return page.eval_on_selector_all(
        "main *",
        "(all, red) => all.filter(e => getComputedStyle(e).color == red).map(e => e.innerText)",
        RED,
    )


def edited_log(pilot, folder, *changes):
    """A copy of the log that has no summary, and so none of the simulator's truth."""
    copy = shutil.copy(pilot.folder / "pilot.db", folder)
    with sqlite3.connect(copy) as database:
        for change in ("UPDATE runs SET summary = NULL", *changes):
            database.execute(change)
    database.close()
    return copy


@pytest.mark.parametrize("screen", [LAPTOP, PHONE], ids=["laptop", "phone"])
@pytest.mark.parametrize("name", PAGES)
def test_a_page_works_by_keyboard_and_has_no_faults(pages, opened, name, screen):
    page = opened(pages / f"{name}.html", screen)
    for _ in range(3 * page.locator("summary, .wide, a").count()):
        page.keyboard.press("Tab")
        if page.evaluate("document.activeElement.matches('details:not([open]) > summary')"):
            page.keyboard.press("Enter")
    assert page.locator("details:not([open])").count() == 0
    assert faults_of(page) == []
    assert page.locator("i").count() == 0
    assert not re.search(r"(?<![\d:])-0(\.0+)?(?![.\d])|\bNone\b(?!\.)|\bnan\b", text_of(page))


@pytest.mark.parametrize("name", [name for name in PAGES if name != "home"])
def test_a_report_opens_with_its_verdict(pages, opened, name):
    page = opened(pages / f"{name}.html")
    assert page.locator("h2").all_inner_texts()[:2] == ["Did it deliver?", "Did it harm a home?"]
    for headline in page.locator(".headline").all():
        assert headline.bounding_box()["y"] < 400


@pytest.mark.parametrize("name", PAGES)
def test_a_phone_gets_charts_drawn_for_its_width(pages, opened, name):
    page = opened(pages / f"{name}.html", PHONE)
    shapes = page.eval_on_selector_all("img", "all => all.map(e => e.width / e.height)")
    assert shapes
    assert max(shapes) < 2.4


def test_what_control_did_not_cause_is_not_red_and_is_said_to_be_so(pages, opened):
    page = opened(pages / "signal.html")
    assert re.search(r"Not caused by control: \d+ rooms? left the band", text_of(page))
    assert red_texts(page) == []
    assert "the mark of 0.75" in page.locator(".card").first.inner_text()


OUT_OF_BAND = (
    "UPDATE device_tallies SET outside_s = 60, warmest_c = 5.6, shifted_s = {shifted_s} "
    "WHERE device = 0",
    "UPDATE device_states SET setpoint_c = occupant_c WHERE device = 0",
    "UPDATE device_states SET temperature_c = occupant_c + 5.6, setpoint_c = occupant_c + {shift} "
    "WHERE device = 0 AND time_ms > (SELECT MIN(start_ms) FROM turns)",
    "DELETE FROM commands WHERE device = 0",
    "INSERT INTO commands (run_id, time_ms, command, device, setting, restores) "
    "SELECT run_id, MIN(time_ms), 0, 0, setpoint_c, 0 FROM device_states "
    "WHERE device = 0 AND setpoint_c > occupant_c GROUP BY run_id",
    "UPDATE cycles SET warmest_c = 5.6",
)


def test_a_room_with_no_write_is_not_the_events_furthest(pilot, opened, tmp_path):
    log = edited_log(pilot, tmp_path, *(c.format(shifted_s=0, shift=0) for c in OUT_OF_BAND))
    cli_json("report", log, cwd=tmp_path)
    page = opened(tmp_path / "report.html")
    cells = page.get_by_role("group", name="Events").locator("td").all_inner_texts()
    assert 0 < float(cells[6]) <= 4
    assert "Not caused by control: 1 room left the band, by up to 6.1 °F" in text_of(page)
    assert red_texts(page) == []


def test_a_room_that_our_setting_let_go_is_red_on_both_pages(pilot, opened, tmp_path):
    log = edited_log(pilot, tmp_path, *(c.format(shifted_s=60, shift=6) for c in OUT_OF_BAND))
    cli_json("report", log, cwd=tmp_path)
    page = opened(tmp_path / "report.html")
    assert red_texts(page) == ["Yes. Control took 1 room out of the comfort band."]
    assert "by up to 6.1 °F: flat-a." in text_of(page)
    cli_json("report", log, "--home", "flat-a", cwd=tmp_path)
    assert "A change of ours took it 10.1 °F" in text_of(opened(tmp_path / "report.html"))


def test_the_household_reads_temperatures_in_its_unit_and_clock(pages, opened):
    text = text_of(opened(pages / "home.html", PHONE))
    assert "That is called an event." in text
    assert "Wed, Jul 15, 2026, 7:00 PM to 8:00 PM" in text
    assert re.search(r"Your own setting was [67]\d[.\d]* °F", text)
    assert re.search(r"Your room was between [67]\d[.\d]* °F and [78]\d[.\d]* °F", text)
    assert CONTACT in text
    assert "°C" not in text


def test_a_thermostat_in_celsius_gives_its_household_celsius(pages, opened):
    text = text_of(opened(pages / f"homes/{NAMES[-2]}.html"))
    assert "Wed 15 Jul 2026" in text
    assert "°C" in text
    assert not re.search("°F|PM", text)


def test_the_household_still_reads_temperatures_after_pruning(pilot, pages, opened, tmp_path):
    name = opened(pages / "home.html").inner_text("h1")
    log = edited_log(pilot, tmp_path, "UPDATE runs SET speed = 1")
    engine = open_database(make_url(f"sqlite:///{log}"))
    prune(engine, pilot.site.name, 2**60, 0)
    engine.dispose()
    with sqlite3.connect(log) as database:
        database.execute("UPDATE runs SET speed = NULL")
    database.close()
    cli_json("report", log, "--home", name, cwd=tmp_path)
    text = text_of(opened(tmp_path / "report.html"))
    assert re.search(r"Your room was between [67]\d[.\d]* °F", text)
    assert "we set it" not in text


def test_a_delivery_that_cannot_be_computed_is_not_zero(pilot, pages, opened, tmp_path):
    name = opened(pages / "home.html").inner_text("h1")
    log = edited_log(pilot, tmp_path, "UPDATE cycles SET power_kw = NULL")
    cli_json("report", log, "--from", "2026-07-15", cwd=tmp_path)
    row = cli_json("report", log, "--home", name, "-o", "home.html", cwd=tmp_path)
    assert row["delivered_kwh"] is None
    season, home = (text_of(opened(tmp_path / file)) for file in ("report.html", "home.html"))
    assert "Not known. No event's delivery can be computed." in season
    assert "We cannot tell how much less electricity your unit used." in home
    assert "0.0 kWh" not in season + home
    assert "The delivery of 1 more event cannot be" in text_of(opened(pages / "meter.html"))


@pytest.mark.parametrize("name", ["run", "season", "randomized", "home"])
def test_a_page_for_one_day_names_one_day(pages, opened, name):
    heading = opened(pages / f"{name}.html").inner_text("h1 + p")
    assert heading.count("2026") == 1


@pytest.mark.parametrize("name", ["run", "season", "randomized"])
def test_an_event_goes_by_its_local_time_and_has_no_regulation_score(pilot, pages, opened, name):
    assert pilot.summary["twin_events"][0]["id"].startswith("config-0716")
    text = text_of(opened(pages / f"{name}.html"))
    assert EVENING in text
    assert not re.search("config-|score[ s]|°C", text)


def test_an_experiment_says_what_kept_a_unit_from_obeying(pages, opened):
    text = text_of(opened(pages / "lab.html"))
    assert re.search(r"ac-\d did as asked for \d+ % of the trial's time. For \d+ %, \w+ ", text)
    assert "Three-part" not in text
