"""Events of three kinds, settled against control groups on the utility's meters."""

import csv
import shutil
import sqlite3
from datetime import UTC, datetime
from types import SimpleNamespace

import numpy as np
import pytest

import thermofleet
from controller.errors import InputError
from controller.reporting.daily import day_in_words
from tests.support.dry import dry_run
from tests.support.processes import cli, cli_json
from tests.support.seasons.afternoons import STREET, afternoons
from tests.support.seasons.pilots import (
    households,
    live,
    real_households,
    redrawn_errors,
    write_meters,
)
from tests.support.sites import make_site, thermostats

pytestmark = pytest.mark.long

NAMES = [f"flat-{letter}" for letter in "abcdefghijklmnopqrstuv"] + ["=2+2", "<i>loft</i>"]
START_S = datetime(2026, 7, 15, 8, tzinfo=UTC).timestamp()
EVENTS = [
    {"start": "2026-07-15T10:00", "duration": "2h", "shed_kw": 4},
    {"start": "2026-07-15T15:00", "duration": "1h", "shed_kw": "most"},
    {"start": "2026-07-15T15:00", "duration": "1h", "offset": 1},
]
REDRAWN = {"control_group": "25%", "redraw_control_group": True}
SAVED_KW = {9: -0.5, 10: 1.0, 11: 0.75, 12: -0.25, 15: 2.0}
"""By each treated home, in the made-up meters' hours."""


def small_site(folder, control, names=NAMES, events=EVENTS, **tables):
    devices = [d | {"name": name} for d, name in zip(thermostats(len(names)), names, strict=True)]
    return make_site(
        folder,
        links={"broker": {"url": "mqtt://127.0.0.1:1"}},
        devices=devices,
        control={"period": "60s", "warmup": 0} | control,
        weather={"outdoor_c": 33},
        events=events,
        **{"simulation": {"start": "2026-07-15T08:00"}} | tables,
    )


def query(folder, text):
    with sqlite3.connect(folder / "pilot.db") as database:
        rows = database.execute(text).fetchall()
    database.close()
    return rows


def made_up_kw(treated):
    """All homes use 3 kW, but those `treated` in the morning's event and in the afternoon's."""
    power_kw = np.full((len(NAMES), 11), 3.0)
    for hour, saved_kw in SAVED_KW.items():
        power_kw[treated[int(hour > 13)], hour - 8] -= saved_kw
    return power_kw


@pytest.fixture(scope="module")
def pilot(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pilot")
    site = small_site(folder, REDRAWN)
    dry_run(site, 10 * 3600)
    roles = np.reshape(query(folder, "SELECT role FROM turns ORDER BY start_ms, device"), (2, -1))
    power_kw = made_up_kw(roles != "control")
    meters = write_meters(folder / "utility.csv", NAMES, START_S, power_kw, 3600)
    return SimpleNamespace(path=site.path, folder=folder, roles=roles, kw=power_kw, meters=meters)


def copied(pilot, folder, *changes):
    shutil.copy(pilot.folder / "pilot.db", folder)
    for change in changes:
        query(folder, change)
    return folder / "pilot.db"


def test_a_planted_effect_is_found_hour_by_hour(pilot):
    result = thermofleet.settle(pilot.path, meters=pilot.meters)
    assert [event["delivered_kwh"] for event in result["events"]] == [18 * 1.75, 18, 18]
    assert [event["baseline_kw"] for event in result["events"]] == [18 * 3] * 3
    assert (result["method"], result["delivered_kwh"]) == ("randomized", 18 * 3.75)
    trial = result["randomized"]
    assert [(h["part"], h["hour"], h["per_home_kw"]) for h in trial["events"][0]["hours"]] == [
        ("pre-cooling", -1, -0.5),
        ("event", 1, 1),
        ("event", 2, 0.75),
        ("recovery", 1, -0.25),
        ("recovery", 2, 0),
    ]
    assert [part["delivered_kwh"] for part in trial["parts"]] == [-9, 67.5, -4.5, 54]
    saved_kwh = [home["delivered_kwh"] or 0 for home in trial["homes"]]
    assert saved_kwh == pytest.approx([1.75, 2] @ (pilot.roles != "control"))
    assert [(e["seed"],) for e in trial["events"]] == query(
        pilot.folder, "SELECT DISTINCT seed FROM turns ORDER BY start_ms"
    )


def test_only_the_lot_counts(pilot, tmp_path):
    """Not who rested, took part or overrode. A home that had no lot is in neither group."""
    rested = "UPDATE turns SET role = 'rested' WHERE role = 'called' AND device % 2"
    overrode = "UPDATE turns SET took_part = 0, overrode = 1 WHERE device % 3"
    log = copied(pilot, tmp_path, rested, overrode)
    assert thermofleet.settle(log, meters=pilot.meters)["delivered_kwh"] == 67.5
    row = np.flatnonzero((pilot.roles != "control").all(axis=0))[0]
    query(tmp_path, f"UPDATE turns SET role = 'out', stratum = NULL WHERE device = {row}")
    assert thermofleet.settle(log, meters=pilot.meters)["delivered_kwh"] == 17 * 3.75


def test_gaps_and_strangers_are_named_and_not_credited(pilot, tmp_path):
    gap, absent = np.flatnonzero((pilot.roles != "control").all(axis=0))[:2]
    power_kw, names = pilot.kw.copy(), list(NAMES)
    power_kw[gap, 2], names[absent] = np.nan, "stranger"
    meters = write_meters(tmp_path / "utility.csv", names, START_S, power_kw, 3600)
    trial = thermofleet.settle(pilot.path, meters=meters)["randomized"]
    assert trial["delivered_kwh"] == 17 * 3.75 - 1
    assert trial["homes_without_meter"] == [NAMES[absent]]
    assert trial["meters_without_home"] == ["stranger"]
    assert trial["events"][0]["homes_with_gaps"] == [NAMES[gap], NAMES[absent]]
    assert "2 of the treated homes are not credited" in trial["events"][0]["note"]


def test_an_event_after_the_file_has_no_figure(pilot, tmp_path):
    meters = write_meters(tmp_path / "utility.csv", NAMES, START_S, pilot.kw[:, :6], 3600)
    result = thermofleet.settle(pilot.path, meters=meters)
    assert [event["delivered_kwh"] for event in result["events"]] == [31.5, None, None]
    assert "needs readings" in result["events"][1]["note"]
    write_meters(meters, NAMES, START_S - 86400, pilot.kw, 3600)
    with pytest.raises(InputError, match="Give the readings of those days"):
        thermofleet.settle(pilot.path, meters=meters)


def test_an_old_log_with_a_fixed_group(tmp_path):
    site = small_site(tmp_path, {"control_group": "25%"}, events=EVENTS[:1])
    dry_run(site, 5 * 3600, twin=False)
    query(tmp_path, "DELETE FROM turns")
    treated = np.ravel(query(tmp_path, "SELECT control_group FROM devices ORDER BY device")) == 0
    meters = write_meters(tmp_path / "u.csv", NAMES, START_S, made_up_kw([treated] * 2), 3600)
    (event,) = thermofleet.settle(site.path, meters=meters)["events"]
    assert event["delivered_kwh"] == 18 * 1.75
    assert event["by_control_group_kwh"] is not None
    homes = cli_json("report", site.path, cwd=tmp_path)["homes"]
    assert {(home["events"], home["degree_hours"]) for home in homes} == {(0, 0), (1, None)}


def test_the_log_alone_says_what_it_cannot_tell(pilot):
    events = thermofleet.settle(pilot.path, method="caiso-control-group")["events"]
    assert [(event["asked_kw"], event["request"]) for event in events] == [
        (4, "4 kW"),
        (None, "the most that can be held"),
        (None, "an offset of 1 °C"),
    ]
    for event in events:
        assert (event["delivered_kwh"], event["by_control_group_kwh"]) == (None, None)
        assert "drawn anew" in event["note"]
        assert "drawn anew" in event["by_control_group_note"]


def test_an_overlap_with_no_power_named_is_shared_equally(tmp_path):
    events = [EVENTS[0], EVENTS[0] | {"shed_kw": "most"}]
    site = small_site(tmp_path, {}, events=events)
    dry_run(site, 4 * 3600)
    first, second = thermofleet.settle(site.path)["events"]
    assert first["delivered_kwh"] == second["delivered_kwh"] > 0


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_the_command_leads_with_the_answer_and_writes_its_files(pilot, tmp_path):
    numbers = [f"{7000 + row}" for row in range(len(NAMES))]
    write_meters(tmp_path / "u.csv", numbers, START_S, pilot.kw, 3600)
    listed = "".join(f"{name},{number}\n" for name, number in zip(NAMES, numbers, strict=True))
    (tmp_path / "ids.csv").write_text(f"name,meter\n{listed}")
    given = ["--meters", "u.csv", "--meter-ids", "ids.csv", "--tables", "out"]
    given += ["--csv", "e.csv", "--report", "r.html"]
    output = cli("settle", pilot.path, *given, cwd=tmp_path).stdout
    assert output.startswith("The events delivered 67.5 ± 0.0 kWh, or 1.25 ± 0.00 kW")
    assert "asked for the most that can be held, delivered" in output
    assert [row["delivered_kwh"] for row in rows_of(tmp_path / "e.csv")] == ["31.5", "18.0", "18.0"]
    first = rows_of(tmp_path / "out/hours.csv")[0]
    assert (first["event"], first["hour"], first["delivered_kwh"]) == ("season", "-1", "-9.0")
    assert rows_of(tmp_path / "out/homes.csv")[-2]["name"] == "'=2+2"
    page = (tmp_path / "r.html").read_text()
    assert "68 ± 0 kWh" in page
    assert "<i>" not in page


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "randomized"}, "Give meters"),
        ({"tables": "out"}, "--tables needs"),
        ({"meters": "u.csv", "csv": "u.csv"}, "would overwrite"),
        ({"meters": "homes.csv", "tables": "."}, "would overwrite"),
        ({"meters": "u.csv", "events": "e.csv"}, "--events is for a meter's file"),
    ],
)
def test_options_that_do_not_fit(pilot, options, message):
    with pytest.raises(InputError, match=message):
        thermofleet.settle(pilot.path, **options)


def test_reports_and_the_export_have_each_homes_turns(pilot, tmp_path):
    log = copied(pilot, tmp_path, "UPDATE turns SET overrode = took_part WHERE device < 9")
    sums = "SUM(took_part), SUM(role = 'control'), SUM(overrode), SUM(degree_hours)"
    expected = np.array(query(tmp_path, f"SELECT {sums} FROM turns GROUP BY device"))
    assert expected.sum(axis=0).all()
    given = ("--homes", "homes", "--homes-csv", "h.csv", "--meters", pilot.meters)
    homes = cli_json("report", log, *given, cwd=tmp_path)["homes"]
    keys = ("events", "control_events", "event_overrides", "degree_hours")
    for rows in (homes, rows_of(tmp_path / "h.csv")):
        found = [[float(home[key]) for key in keys] for home in rows]
        np.testing.assert_allclose(found, expected, atol=0.006)
    page = (tmp_path / "homes/flat-a.html").read_text()
    assert "There were 2 events" in page
    assert page.count("<h3>Wed 15 Jul 2026") == homes[0]["events"]
    cli_json("export", log, "--table", "turns", cwd=tmp_path)
    turns = rows_of(tmp_path / "export/turns.csv")
    assert len(turns) == 48
    assert turns[0]["start"] == "2026-07-15T10:00:00.000+00:00"


def test_a_runs_page_has_events_that_name_no_power(pilot, tmp_path):
    output = cli("report", pilot.path, cwd=tmp_path).stdout
    assert "asked for an offset of 1 °C, delivered" in output
    assert "<td>the most that can be held</td>" in (tmp_path / "report.html").read_text()


def test_pages_and_text_are_in_the_sites_unit_and_json_is_not(pilot, tmp_path):
    """The unit was chosen after the run."""
    ((name,),) = query(copied(pilot, tmp_path).parent, "SELECT DISTINCT site FROM runs")
    site = small_site(tmp_path, REDRAWN, site={"name": name, "unit": "F"})
    given = "report", site.path, "--from", "2026-07-15", "--homes", "homes"
    result, output = cli_json(*given, cwd=tmp_path), cli(*given, cwd=tmp_path).stdout
    assert (result["events"][2]["offset_c"], result["shown_unit"]) == (1, "F")
    assert "asked for an offset of 1.8 °F" in output
    detail = cli("report", site.path, "-v", "-o", "run.html", cwd=tmp_path).stdout
    assert "worst_excursion_f" in detail
    home = max(result["homes"][:22], key=lambda home: home["degree_hours"])
    for name in ("report.html", "run.html", f"homes/{home['name']}.html"):
        page = (tmp_path / name).read_text()
        assert ("°F" if "homes/" in name else f"<td>{1.8 * home['degree_hours']:.1f}</td>") in page
        assert "°C" not in page.partition("<h2>Alarms")[0]


def test_the_days_summary_has_events_that_name_no_power(tmp_path):
    site = small_site(tmp_path, {}, NAMES[:4], EVENTS[1:], simulation={"start": "2026-07-15T14:30"})
    lines = []

    def summarize(service, now_s):
        if now_s == 6600:
            lines.extend(day_in_words(service.context))

    dry_run(site, 7200, summarize, twin=False)
    assert "asked for the most that can be held, and delivered" in " ".join(lines)


@pytest.mark.parametrize("straggler", [False, True])
def test_all_idle_hours_are_quiet(tmp_path, straggler):
    """Also while one home, which went offline in the first event, waits for its put-back."""

    def cut_off(service, now_s):
        if straggler and now_s == 3 * 3600:
            plant = service.fleet.plant
            plant.offline_until_s[np.flatnonzero(plant.shifted)[0]] = 1e9

    events = [EVENTS[0], EVENTS[0] | {"start": "2026-07-16T00:00"}]
    site = small_site(tmp_path, {}, events=events)
    dry_run(site, 18 * 3600, cut_off, twin=False)
    second = thermofleet.settle(site.path)["events"][1]
    # 08:00 to 09:00, and from an hour after the recovery, 14:00, to the pre-cooling at 23:00.
    assert second["baselines"]["thermofleet"]["history_s"] / 3600 == pytest.approx(10, abs=0.6)
    assert "quiet minutes" not in second["note"]


@pytest.mark.slow
def test_a_street_from_its_draws_to_its_ratings(tmp_path, data):
    requests, street = [30, {"shed_kw": "most"}, {"offset": "3F"}], STREET | {"devices": 80}
    street |= {"two_stage": 0}
    site, duration_s = afternoons(tmp_path, data, "2026-08-05", requests, street, control=REDRAWN)
    lived, service = live(site, duration_s, seed=21)
    power_kw = lived.unit_kw + households(*lived.unit_kw.shape, 21)
    meters = write_meters(tmp_path / "utility.csv", lived.names, lived.start_s, power_kw)
    result = thermofleet.settle(site, meters=meters, tables=tmp_path)
    spans_s = [(event["start_ms"] / 1000, event["end_ms"] / 1000) for event in result["events"]]
    truth_kwh = sum(lived.saved_kwh(*span_s).sum() for span_s in spans_s)
    print("FIGURE", result["delivered_kwh"], "±", result["uncertainty_kwh"], "twin", truth_kwh)
    assert abs(result["delivered_kwh"] - truth_kwh) <= result["uncertainty_kwh"] < truth_kwh

    rated_kw, uncertainty_kw = (
        np.array([row[key] for row in result["randomized"]["ratings"]], dtype=float)
        for key in ("rated_kw", "uncertainty_kw")
    )
    known, inverter = ~np.isnan(rated_kw), service.fleet.plant.equipment.inverter
    errors_kw = np.abs(rated_kw - lived.rated_kw)[known]
    held, typical = (
        np.mean(errors_kw <= uncertainty_kw[known]),
        np.median(errors_kw / rated_kw[known]),
    )
    print(f"FIGURE {known.sum()} of {(~inverter).sum()} rated, {held:.2f} held, {typical:.3f} off")
    assert not (known & inverter).any()
    assert known.sum() >= 0.8 * (~inverter).sum()
    assert held >= 0.9
    devices = [d | {"name": name} for d, name in zip(thermostats(80), lived.names, strict=True)]
    links, file = {"broker": {"url": "mqtt://127.0.0.1:1"}}, {"ratings_file": "ratings.csv"}
    devices = make_site(tmp_path, site=file, links=links, devices=devices).config.devices
    assert [device.rated_kw for device in devices] == np.where(known, rated_kw, 2.6).tolist()


@pytest.mark.slow
def test_the_interval_holds_the_twins_truth(tmp_path, data):
    """Every home is called, so that any of them can be given its twin's power instead."""
    requests = [50, {"shed_kw": "most"}, None, {"offset": "3F"}, 70]
    site, duration_s = afternoons(tmp_path, data, "2026-08-11", requests, STREET | {"devices": 100})
    lived, _ = live(site, duration_s, seed=22)
    spans_s = [
        (lived.start_s + 86400 * day + 16 * 3600, lived.start_s + 86400 * day + 19 * 3600)
        for day in (2, 3, 5, 6)
    ]
    shape, shares = lived.unit_kw.shape, []
    for name, household_kw, share, fixed in (
        ("made-up households", lambda seed: households(*shape, seed), 0.25, False),
        ("made-up households", lambda seed: households(*shape, seed), 0.1, False),
        ("made-up households", lambda seed: households(*shape, seed), 0.5, False),
        ("made-up households", lambda seed: households(*shape, seed), 0.25, True),
        ("a real household", lambda seed: real_households(data, *shape, seed), 0.25, False),
    ):
        repeats = (
            redrawn_errors(lived, spans_s, site.zone, household_kw(seed), share, seed, fixed)
            for seed in range(1000, 1300)
        )
        events, seasons, widths_kw = map(np.array, zip(*repeats, strict=True))
        shares += [np.mean(events <= 1), np.mean(seasons <= 1)]
        print(
            f"FIGURE {name}, {share:.0%} {'fixed' if fixed else 'redrawn'}: "
            f"events {shares[-2]:.3f}, seasons {shares[-1]:.3f}, ± {widths_kw.mean():.2f} kW a home"
        )
    assert 0.9 <= min(shares) <= max(shares) <= 0.99
