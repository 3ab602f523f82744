"""A reload in an event, as a process on real sockets. The broker's traffic is the witness."""

import contextlib
import resource
import signal
import sqlite3

import numpy as np
import pytest

from controller.config.site import load_site
from controller.emulation.bench import make_bench
from tests.soak import jumping_clock
from tests.support.dashboard import Api, served
from tests.support.processes import cli_json, started
from tests.support.servers import free_port, listening
from tests.support.sites import meter, thermostats, write_site
from tests.support.told import STRATEGY, wish
from tests.support.waiting import wait_for

pytestmark = pytest.mark.long

EVENT = {"start": "2026-07-15T14:00", "duration": "8h", "shed_kw": 5}
LIMITS = {"comfort_band": 3, "min_on": 20, "min_off": 20}


def rows(folder, query):
    with contextlib.closing(sqlite3.connect(folder / "pilot.db")) as database:
        return database.execute(query).fetchall()


class Pilot:
    """Its strategy wants every device a degree up, for as long as the event lasts."""

    def __init__(self, folder, broker, count, **tables):
        (folder / "told.py").write_text(STRATEGY)
        wish(folder, 1.0)
        self.folder, self.port = folder, free_port()
        self.control = {
            "mode": "active",
            "strategy": "told.py:Told",
            "handback": 0,
            "warmup": "30s",
        }
        self.tables = {
            "site": {"name": folder.name},
            "control": self.control,
            "limits": LIMITS,
            "links": {"broker": {"url": broker.url}},
            "devices": thermostats(count),
            "weather": {"outdoor_c": 33},
            "simulation": {"locks": False, "loss": 0, "start": "2026-07-15T14:00"},
            "events": [EVENT],
        } | tables
        self.witness = broker.client("zigbee2mqtt/+/set")

    def write(self, **changes):
        self.tables |= changes
        return write_site(self.folder, web={"port": self.port}, **self.tables)

    @contextlib.contextmanager
    def shifted(self, speed=10, emulated=None, prepare=None, share=1.0):
        site = load_site(self.write())
        emulated = load_site(site.path, emulated)
        with (
            make_bench(emulated, speed) as bench,
            started("run", site.path, "--speed", speed, prepare=prepare) as process,
        ):
            wait_for(lambda: listening(self.port), 60)
            self.api, self.fleet = Api(self.folder, self.port, process), bench.fleet
            wait_for(lambda: self.fleet.shifted[: len(site.config.devices)].mean() >= share, 180)
            self.pass_time(6)
            yield self.api

    def pass_time(self, seconds):
        until_s = self.fleet.now_s + seconds
        wait_for(lambda: self.fleet.now_s > until_s, 120)

    def reload(self, **changes):
        """Returns the devices that were written, until the new run has found its feet."""
        run, before = self.api.json()["run"], len(self.witness.heard)
        self.write(**changes)
        self.api.process.send_signal(signal.SIGHUP)
        wait_for(lambda: self.api.json()["run"] > run and "series" in self.api.json(), 120)
        self.pass_time(110)
        return self.written(before)

    def written(self, since):
        return {topic.split("/")[1] for topic, _ in self.witness.heard[since:]}


def test_a_reload_puts_back_no_shift_that_is_still_wanted(tmp_path, broker):
    pilot, devices = Pilot(tmp_path, broker, 4), thermostats(12)
    meters = [meter("broker", "shelly", "feeder")]
    with pilot.shifted(emulated={"devices": devices, "meters": meters}) as api:
        assert pilot.reload() == set()

        before = len(pilot.witness.heard)
        pilot.write(limits={"comfort_bnad": 3})
        assert api.ask("/api/reload", "POST")[0] == 422
        # Another meter, and a fleet thrice the size, would each call for a warm-up.
        control = pilot.control | {"warmup": "1h"}
        pilot.reload(limits=LIMITS, control=control, meters=meters, devices=devices[::-1])
        assert api.json()["state"] == "tracking"
        wait_for(lambda: pilot.fleet.shifted.all(), 90)
        assert pilot.written(before) == {f"d{i}" for i in range(4, 12)}

        narrowed = devices[0] | {"max_offset": 0.4}
        assert pilot.reload(devices=[narrowed, *devices[1:8]]) == {"d0", "d8", "d9", "d10", "d11"}
        assert pilot.fleet.shifted.tolist() == [False] + [True] * 7 + [False] * 4

        pilot.reload(events=[])
        wait_for(lambda: not pilot.fleet.shifted.any(), 60)
        api.process.terminate()
        assert api.process.result()["pending"] == 0


def test_a_step_of_the_clock_puts_back_no_shift(tmp_path, broker):
    (tmp_path / "target.csv").write_text("0:00:00,1\n9:00:00,1\n")
    reference, control = {"kind": "power", "file": "target.csv"}, {"period": 0.5, "warmup": 0}
    pilot = Pilot(tmp_path, broker, 8, reference=reference, events=[])
    pilot.control |= control
    pilot.tables["limits"] = LIMITS | {"min_on": 5, "min_off": 5}
    with pilot.shifted(speed=1, prepare=jumping_clock.install, share=0.3) as api:
        before, shifted = len(pilot.witness.heard), np.flatnonzero(pilot.fleet.shifted)
        for run, step in enumerate((signal.SIGUSR1, signal.SIGUSR2), 2):
            api.process.send_signal(step)
            wait_for(lambda run=run: api.run_id() == run)
            pilot.pass_time(12)
        assert pilot.written(before).isdisjoint(f"d{row}" for row in shifted)
        assert api.json()["state"] == "tracking"
        assert pilot.fleet.shifted[shifted].all()


def test_shifts_before_an_event_wait_for_the_new_runs_plan(tmp_path, broker):
    pilot = Pilot(tmp_path, broker, 3, events=[EVENT | {"start": "2026-07-15T14:50"}])
    wish(tmp_path, -0.5)
    with pilot.shifted():
        assert pilot.reload() == set()


def test_simulated_devices_keep_their_shifts_too(tmp_path, broker):
    pilot = Pilot(tmp_path, broker, 0, links={})
    pilot.tables["simulation"] |= {"devices": 6}
    with served(tmp_path, 10, **pilot.tables) as api:
        wait_for(lambda: api.json()["shifted"] == 6, 60)
        api.json("/api/reload", "POST")
        wait_for(lambda: api.run_id() == 2)
        until_ms = api.json()["now_ms"] + 110_000
        wait_for(lambda: api.json()["now_ms"] > until_ms, 60)
        assert api.json()["shifted"] == 6
        assert rows(tmp_path, "SELECT * FROM commands WHERE restores OR run_id = 2") == []


def test_the_baseline_goes_on_behind_a_meter_with_other_loads(tmp_path):
    """The shed that the service sees moves by up to 8 kW in the gap, and by 24 kW if it forgets
    the other loads."""
    tables = {
        "control": {"warmup": "6m", "period": "4s"},
        "simulation": {"devices": 40, "plant": "street", "start": "2026-07-15T14:00"},
        "events": [EVENT | {"shed_kw": 15}],
    }
    with served(tmp_path, 20, **tables) as api:
        until_ms = api.json()["now_ms"] + 1080_000
        wait_for(lambda: api.json()["now_ms"] > until_ms, 120)
        api.json("/api/reload", "POST")
        query = "SELECT baseline_kw - power_kw FROM cycles WHERE run_id = {} ORDER BY time_ms"
        wait_for(lambda: len(rows(tmp_path, query.format(2))) > 5, 60)
    before, after = (np.array(rows(tmp_path, query.format(run)), float) for run in (1, 2))
    assert abs(np.nanmedian(after[:5]) - np.nanmedian(before[-5:])) < 12


def test_a_reload_outlasts_a_link_that_is_down(tmp_path, broker):
    pilot = Pilot(tmp_path, broker, 3)
    with pilot.shifted() as api:
        broker.stop()
        api.process.send_signal(signal.SIGHUP)
        wait_for(lambda: api.run_id() == 2, 60)
        broker.start()
        wait_for(lambda: api.json().get("heard") == 3, 90)
        api.process.terminate()
        assert api.process.result()["pending"] == 0
        assert not pilot.fleet.shifted.any()


@contextlib.contextmanager
def full_disk(process):
    """No file of the process can be written beyond its first pages."""
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (2**14, resource.RLIM_INFINITY))
    yield
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)


def test_choices_made_on_a_full_disk_outlast_a_reload_and_are_stored_later(tmp_path, broker):
    port = free_port()
    pilot = Pilot(tmp_path, broker, 4, residents={"port": port})
    with pilot.shifted() as api:
        links = cli_json("residents", tmp_path / "site.toml")["links"]
        door = Api(tmp_path, port, None)
        paths = {name: link.removeprefix(door.url) for name, link in links.items()}
        with full_disk(api.process):
            assert "could not save" in door.ask(f"{paths['d0']}?choice=leave", "POST")[1]
            assert "could not save" in door.ask(f"{paths['d1']}?choice=not-today", "POST")[1]
            assert api.json("/api/opt-out", "POST", {"name": "d2"}) == {"stored": False}
            renamed = [device | {"name": f"d{i + 1}"} for i, device in enumerate(thermostats(4))]
            pilot.write(devices=renamed)
            api.json("/api/reload", "POST")
            wait_for(lambda: "is put off" in api.alarms())
            wait_for(lambda: not pilot.fleet.shifted[:3].any(), 60)
            before = len(pilot.witness.heard)
        wait_for(lambda: api.run_id() == 2, 60)
        pilot.pass_time(60)
        api.process.kill()
    with started("run", pilot.write(), "--speed", 10):
        wait_for(lambda: listening(pilot.port), 60)
        wait_for(lambda: "series" in api.json())
        listed = api.json("/api/devices")["devices"]
    reasons = [device["reason"] for device in listed[:3]]
    assert reasons == ["Opted out", "Left out today, by its resident", "Opted out"]
    assert pilot.written(before) <= {"d3"}


def fill_the_disk_between_runs():
    """In the service's process: the disk is full from when a run has ended for a reload."""
    from controller.service import lifetime

    def cut_short(*arguments, cut_short=lifetime._cut_short):
        resource.setrlimit(resource.RLIMIT_FSIZE, (2**14, resource.RLIM_INFINITY))
        return cut_short(*arguments)

    lifetime._cut_short = cut_short


def test_a_disk_that_fills_up_in_a_reload_does_not_end_the_service(tmp_path, broker):
    pilot = Pilot(tmp_path, broker, 3)
    with pilot.shifted(prepare=fill_the_disk_between_runs) as api:
        pilot.write(limits=LIMITS | {"comfort_band": 2.5})
        api.json("/api/reload", "POST")
        wait_for(lambda: "could not start" in api.alarms(), 60)
        assert api.json("/api/opt-out", "POST", {"name": "d0"}) == {"stored": False}
        wait_for(lambda: not pilot.fleet.shifted[0], 60)
        resource.prlimit(api.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        wait_for(lambda: rows(tmp_path, "SELECT subject FROM switches WHERE active") == [("d0",)])
        api.process.terminate()
        assert api.process.result()["pending"] == 0
        assert not pilot.fleet.shifted.any()


HANGING = """
    def replan(self):
        import threading
        threading.Event().wait()
"""


def test_a_replan_that_hangs_holds_up_neither_a_reload_nor_a_stop(tmp_path, broker):
    pilot = Pilot(tmp_path, broker, 2, policy={"deadline": 0.2})
    (tmp_path / "told.py").write_text(STRATEGY + HANGING)
    with pilot.shifted() as api:
        assert "has hung" in api.alarms()
        assert pilot.reload() == set()
        api.process.terminate()
        assert api.process.result(60)["pending"] == 0
        assert not pilot.fleet.shifted.any()
