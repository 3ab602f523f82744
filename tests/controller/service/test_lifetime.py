"""A service that is restarted, reloaded and backed up, as a process on real sockets."""

import contextlib
import signal
import sqlite3
import time

import numpy as np
import pytest
import time_machine

from controller.config.site import load_site
from controller.emulation.bench import make_bench
from controller.service import lifetime
from controller.service.restarts import reloading
from sim_fallback.twin import mean_kw
from tests.support.dashboard import served
from tests.support.processes import cli, cli_json
from tests.support.servers import free_port
from tests.support.sites import make_site, thermostats, write_site
from tests.support.streets import only
from tests.support.waiting import wait_for


def rows(path, query):
    with contextlib.closing(sqlite3.connect(path)) as database:
        return database.execute(query).fetchall()


def pilot(folder, broker, devices, **tables):
    return {
        "site": {"name": folder.name},
        "links": {"broker": {"url": broker.url}},
        "devices": devices,
        "weather": {"outdoor_c": 33},
        "simulation": {"locks": False, "start": "2026-07-15T14:00"},
    } | tables


def killed_in_a_shed(folder, broker, speed, before_min, after_min, device, **tables):
    """The share of the request that was delivered before, and from five minutes after."""
    tables = pilot(
        folder,
        broker,
        thermostats(100, **device),
        control={"mode": "active", "warmup": f"{before_min}m", "period": "4s"},
        limits={"comfort_band": 2, "max_offset": 2},
        schedule={"precool": 0},
        events=[{"start": f"2026-07-15T14:{before_min}", "duration": "90m", "shed_kw": 25}],
        **tables,
    )
    with make_bench(load_site(write_site(folder, **tables)), speed) as bench:
        fleet = bench.fleet
        with served(folder, speed, **tables) as api:
            wait_for(lambda: api.json()["state"] == "tracking", 600)
            began_s = fleet.now_s
            wait_for(lambda: fleet.now_s > began_s + 60 * before_min, 600)
            killed_s = fleet.now_s
        with served(folder, speed, **tables) as api:
            back_s = fleet.now_s
            wait_for(lambda: fleet.now_s > back_s + 60 * after_min, 600)
            assert "Carrying on" in api.process.log_text()
    (twin := fleet.left_alone()).advance(end_s := fleet.now_s)
    usual_kw, spans_s = mean_kw(twin, 0, end_s), ((began_s + 120, killed_s), (back_s + 300, end_s))
    before, after = ((usual_kw - mean_kw(fleet, *span_s)) / 25 for span_s in spans_s)
    peak_kw = max(mean_kw(fleet, s, s + 60) for s in np.arange(killed_s, end_s - 60, 30))
    print("FIGURE", before, after, back_s - killed_s, peak_kw / usual_kw, fleet.audit)
    assert fleet.audit.caused_short_cycles == 0
    return before, after


@pytest.mark.long
def test_a_crash_does_not_drop_an_event(tmp_path, broker):
    before, after = killed_in_a_shed(tmp_path, broker, 40, 10, 10, {})
    assert after > before - 0.3 > 0.3


@pytest.mark.slow
@pytest.mark.parametrize("whole", [False, True])
def test_killed_twenty_minutes_into_a_shed(tmp_path, broker, whole):
    plant = {"simulation": only(whole_celsius=1, devices=0, start="2026-07-15T14:00")}
    before, after = killed_in_a_shed(
        tmp_path, broker, 20, 20, 35, {"step": 1} if whole else {}, **plant if whole else {}
    )
    assert abs(after - before) <= 0.15


@pytest.mark.long
def test_a_site_is_changed_while_it_runs(tmp_path, broker):
    devices, port, database = thermostats(20), free_port(), tmp_path / "pilot.db"
    events = [
        {"start": "2026-07-15T14:00", "duration": "3h", "shed_kw": 8},
        {"start": "2026-07-15T18:00", "duration": "1h", "shed_kw": 1},
        {"start": "2026-07-15T20:00", "duration": "1h", "shed_kw": 2},
    ]
    control, limits = {"mode": "active", "handback": 0}, {"min_on": "1m", "min_off": "1m"}
    tables = pilot(tmp_path, broker, devices, control=control, limits=limits, events=events)

    def edit(**changes):
        write_site(tmp_path, web={"port": port}, **tables | changes)

    with (
        make_bench(load_site(write_site(tmp_path, **tables)), 20) as bench,
        served(tmp_path, 20, port, **tables) as api,
    ):
        api.json("/api/opt-out", "POST", {"name": "d0"})
        api.json("/api/events/config-2", "DELETE")
        wait_for(lambda: bench.fleet.shifted[1:].sum() > 1, 60)
        edit(limits={"comfort_bnad": 2})
        status, text = api.ask("/api/reload", "POST")
        assert (status, "comfort_bnad" in text) == (422, True)
        assert 'thermofleet_active_alarms{kind="config"} 1' in api.ask("/metrics")[1]

        links = tables["links"] | {"new": {"url": "mqtt://127.0.0.1:1"}}
        edit(links=links, devices=devices + thermostats(1, link="new", first=20))
        api.json("/api/reload", "POST")
        wait_for(lambda: "could not start" in api.alarms(), 60)
        assert api.json()["devices"] == 20

        wait_for(lambda: api.json()["state"] == "tracking" and bench.fleet.shifted[1:].any(), 60)
        gone, before_ms = 1 + int(bench.fleet.shifted[1:].argmax()), api.json()["now_ms"]
        kept = [devices[0] | {"name": "flat-0"}, *devices[1:gone], *devices[gone + 1 :]]
        edit(devices=kept, events=[events[0], events[2]])
        api.process.send_signal(signal.SIGHUP)
        wait_for(lambda: api.json()["devices"] == 19 and "series" in api.json(), 90)
        assert not bench.fleet.shifted[gone]
        assert api.json()["now_ms"] > before_ms
        assert {event["shed_kw"] for event in api.json()["events"] if not event["cancelled"]} == {
            8,
            2,
        }
        renamed = api.json("/api/device?name=flat-0")
        assert renamed["opted_out"]
        assert renamed["history"]["time_ms"][0] < before_ms - 60_000
        wait_for(lambda: api.json()["state"] == "tracking", 30)

        copy = cli_json("backup", tmp_path / "site.toml", tmp_path / "copy.db")["backup"]
        assert rows(copy, "PRAGMA integrity_check") == [("ok",)]
        assert rows(copy, "SELECT id FROM runs") == rows(database, "SELECT id FROM runs")
        assert cli("backup", tmp_path / "site.toml", copy).returncode == 2
        api.process.terminate()
        assert api.process.result()["pending"] == 0
        assert not bench.fleet.shifted.any()


@pytest.mark.long
def test_a_benchs_clock_carries_on_and_feeds_that_have_run_out_stop_nothing(tmp_path):
    (tmp_path / "w.csv").write_text("time,outdoor_c\n2026-07-15T14:00Z,33\n2026-07-15T14:01Z,33\n")
    simulation = {"devices": 5, "start": "2026-07-15T14:00"}
    path = write_site(tmp_path, simulation=simulation, weather={"file": "w.csv"})
    logs = [
        cli("run", path, "--speed", 60, "--duration", "3m", *more) for more in ([], [], ["--fresh"])
    ]
    assert [done.returncode for done in logs] == [0, 0, 0]
    assert ["The clock carries on" in done.stderr for done in logs] == [False, True, False]
    assert ["runs out by" in done.stderr for done in logs] == [True, False, True]
    assert "has run out" in logs[1].stderr


def test_dates_follow_a_wall_clock_that_is_set(tmp_path, monkeypatch):
    site = make_site(tmp_path, control={"period": 0.2}, simulation={"devices": 2})
    watch, jumps_s = reloading.Reloader.watch, [3600]
    with time_machine.travel(time.time()) as clock:

        def set_once(*arguments):
            clock.shift(jumps_s.pop() if jumps_s else 0)
            watch(*arguments)

        monkeypatch.setattr(reloading.Reloader, "watch", set_once)
        lifetime.run(site, 3.0)
    (first_ms,), (second_ms,) = rows(tmp_path / "pilot.db", "SELECT started_ms FROM runs")
    assert second_ms - first_ms >= 3_600_000
    assert rows(tmp_path / "pilot.db", "SELECT run_id FROM alarms WHERE kind = 'clock'") == [(2,)]


@pytest.mark.long
def test_health_fails_while_the_database_is_locked(tmp_path):
    with served(tmp_path, 10, simulation={"devices": 2}) as api:
        wait_for(lambda: api.ask("/healthz")[0] == 200)
        with contextlib.closing(sqlite3.connect(tmp_path / "pilot.db")) as database:
            database.execute("BEGIN EXCLUSIVE")
            wait_for(lambda: '"log"' in api.ask("/healthz")[1])
            assert api.ask("/healthz")[0] == 503
        wait_for(lambda: api.ask("/healthz")[0] == 200)
