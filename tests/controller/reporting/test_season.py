"""Events, homes and pages across runs and restarts."""

import csv
import shutil
import sqlite3

import numpy as np
import pytest

import thermofleet
from controller.errors import InputError
from tests.support.dry import dry_run
from tests.support.processes import cli_json
from tests.support.sites import make_site, thermostats

NAMES = [f"flat-{letter}" for letter in "abcdefghijklmnopqrs"] + ["../<i>loft</i>"]
EVENTS = [
    {"start": "2026-07-15T14:40", "duration": "30m", "shed_kw": 4},
    {"start": "2026-07-15T14:40", "duration": "30m", "shed_kw": 4.001},
    {"start": "2026-07-16T14:10", "duration": "40m", "shed_kw": 5},
]


def site_from(folder, start, **control):
    devices = [device | {"name": name} for device, name in zip(thermostats(20), NAMES, strict=True)]
    return make_site(
        folder,
        site={"name": "season"},
        links={"broker": {"url": "mqtt://127.0.0.1:1"}},
        devices=devices,
        control={"period": "20s", "handback": 0} | control,
        schedule={"precool": 0, "recovery": "15m"},
        simulation={"start": start},
        weather={"outdoor_c": 33},
        events=EVENTS,
    )


@pytest.fixture(scope="module")
def season(tmp_path_factory):
    """The third event is cut by a restart, which loses four minutes."""
    folder, summaries = tmp_path_factory.mktemp("season"), []
    for start, minutes in (("15T14:00", 90), ("16T14:00", 30), ("16T14:40", 20)):
        site = site_from(folder, f"2026-07-{start}")
        summaries.append(dry_run(site, 60 * minutes)[0])
    return site.path, summaries


def saved_kwh(path, event):
    """Straight from the log."""
    query = "SELECT SUM(baseline_kw - power_kw) FROM cycles WHERE time_ms >= ? AND time_ms < ?"
    database = sqlite3.connect(path.parent / "pilot.db")
    (total_kw,) = database.execute(query, (event["start_ms"], event["end_ms"])).fetchone()
    database.close()
    return total_kw * 20 / 3600


def test_overlapping_events_are_credited_once(season):
    first, second, _ = thermofleet.settle(season[0])["events"]
    assert (first["overlaps"], second["overlaps"]) == ([second["id"]], [first["id"]])
    both_kwh = first["delivered_kwh"] + second["delivered_kwh"]
    assert both_kwh == pytest.approx(saved_kwh(season[0], first), abs=0.02)
    assert both_kwh > 1


def test_an_event_is_joined_across_a_restart(season):
    (event,) = thermofleet.settle(season[0], start="2026-07-16")["events"]
    assert event["delivered_kwh"] == pytest.approx(saved_kwh(season[0], event), abs=0.02)
    assert event["covered_share"] == pytest.approx(0.9, abs=0.02)
    assert "Power is known for only" in event["note"]


def test_a_span_with_no_log_says_what_there_is(season):
    with pytest.raises(InputError, match="cover 2026-07-15"):
        thermofleet.settle(season[0], start="2026-08-01")


def test_too_little_history_gives_no_interval(tmp_path):
    site = site_from(tmp_path, "2026-07-15T14:30", strategy="none")
    dry_run(site, 2400)
    event = thermofleet.settle(site.path)["events"][0]
    assert event["uncertainty_kwh"] is None
    assert "No interval" in event["note"]
    assert "not being controlled" in event["note"]


def test_the_homes_add_up_and_each_page_shows_no_other(season, tmp_path):
    given = ("--from", "2026-07-15", "--to", "2026-07-16", "--homes", "homes", "--csv", "s.csv")
    result = cli_json("report", season[0], *given, cwd=tmp_path)
    homes = result["homes"]
    assert sum(home["delivered_kwh"] for home in homes) == pytest.approx(
        result["delivered_kwh"], abs=0.05
    )
    assert sum(home["writes"] for home in homes) == result["writes"] > 0
    assert sum(home["starts"] for home in homes) == result["starts"] > 0
    assert len([*csv.DictReader((tmp_path / "s.csv").read_text().splitlines())]) == 3
    pages = [path.read_text() for path in (tmp_path / "homes").iterdir()]
    shown = np.array([[name in page for name in (*NAMES[:-1], "loft")] for page in pages])
    assert shown.sum(axis=0).tolist() == shown.sum(axis=1).tolist() == [1] * 20
    assert not any("<i>" in page for page in pages)


def test_a_log_without_tallies_still_gives_each_homes_wear(season, tmp_path):
    """As those of the last release are."""
    copy = shutil.copy(season[0].parent / "pilot.db", tmp_path)
    new = cli_json("report", copy, "--home", "flat-a", cwd=tmp_path)
    with sqlite3.connect(copy) as database:
        database.execute("DELETE FROM device_tallies")
    database.close()
    old = cli_json("report", copy, "--home", "flat-a", cwd=tmp_path)
    assert old["writes"] == new["writes"] > 0
    assert old["starts"] == pytest.approx(new["starts"], abs=2)
    assert old["warmest_c"] == pytest.approx(new["warmest_c"], abs=0.2)
