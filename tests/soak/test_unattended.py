"""A season with no keeper: daily events and prices, a clock change, lapses, restarts and edits."""

import collections
import contextlib
import logging
import os
import resource
import signal
import sqlite3
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest
import time_machine

import thermofleet
from controller.config.site import load_site
from controller.service import lifetime
from controller.service.plants.built_in import build_plant
from tests.support.seasons.inspector import Agreed, Inspector
from tests.support.seasons.warp import Killed, Warp
from tests.support.sites import make_site, meter, thermostats, write_site
from tests.support.streets import FLEET_METER

ZONE, CLOCK_CHANGE, DAY_S = "America/Chicago", datetime(2026, 11, 1), 86400
HOUR = timedelta(hours=1)
AGREED = Agreed(max_offset=2, max_precool=1, never_above=26.5, quiet_hours=("22:00", "07:00"))
FEW_EVENTS = {"events_per_week": 2, "events_per_month": 6}


def held_mb():
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


class LastDials:
    """Notes the dials of plain thermostats that no report could show before a write replaced them:
    those to the value on display, and those that a write followed before the next poll came."""

    def __init__(self, plant):
        self.plant, self.blindness, self.heard_by_s = plant, {}, {}
        self.turn_dial, plant.turn_dial = plant.turn_dial, self.dial
        self.receive, plant._receive = plant._receive, self.write

    def dial(self, row, setpoint_c):
        shown_c = self.plant.thermostats.setpoint_c[row]
        self.turn_dial(row, setpoint_c)
        same = shown_c == self.plant.thermostats.setpoint_c[row]
        self.blindness[row] = "unseen_choice" if same else None
        poll_s = np.nan_to_num(self.plant.equipment.poll_s[row])
        self.heard_by_s[row] = self.plant.now_s + poll_s + 45

    def write(self, row, *command):
        if self.plant.now_s <= self.heard_by_s.get(row, -1):
            self.blindness[row] = self.blindness[row] or "crossed"
        self.receive(row, *command)


class Season:
    """Each morning the feeds are renewed for two days, except for a lapse in every month.
    Every other pair of edits leaves the prices out, and a fifth of the homes take few events."""

    def __init__(self, folder, days, size, restarts, edits, seed):
        self.folder, self.days, self.size, self.held_mb = folder, days, size, []
        self.least_baselines_kw = []
        self.first = CLOCK_CHANGE - timedelta(days=int(0.8 * days))
        self.epoch_s = self.first.replace(tzinfo=ZoneInfo(ZONE)).timestamp()
        self.random = random = np.random.default_rng(seed)
        street = FLEET_METER | {"devices": size}
        self.plant = build_plant(
            make_site(folder, simulation=street), self.outdoor_c, seed, twins=False
        )
        self.plant.options = replace(self.plant.options, step_s=15.0)
        self.dials = LastDials(self.plant)
        kinds = self.plant.equipment.inverter + 2 * self.plant.equipment.two_stage
        self.devices = [
            device
            | {"rated_kw": round(kw, 2), "compressor": ("on-off", "inverter", "two-stage")[k]}
            for device, kw, k in zip(
                thermostats(size), self.plant.plant.nameplate_kw, kinds, strict=True
            )
        ]
        (folder / "plain.toml").write_text('extends = "zigbee2mqtt"\ntraits.remembers = false\n')
        # Of the plain thermostats, three in four are known to keep no old set-points.
        self.kinds = np.where(np.arange(size) % 4, "told", "untold")
        self.kinds[self.plant.odd.is_odd] = "odd"
        for row in np.flatnonzero(self.kinds == "told"):
            self.devices[row]["profile"] = "plain.toml"
        for device in self.devices[::5]:
            device |= FEW_EVENTS
        self.starts = [self.first + timedelta(days=day, hours=16) for day in range(days)]
        self.inspector = Inspector(
            self.plant,
            [AGREED if row % 5 else replace(AGREED, **FEW_EVENTS) for row in range(size)],
            self.first.replace(tzinfo=ZoneInfo(ZONE)),
            [(start, start + HOUR) for start in self.starts],
            precool=HOUR,
            recovery=HOUR,
            unseen_dials=self.dials.blindness,
        )
        # Half of the restarts and edits fall into an event.
        acts = ["kill", "stop"] * (restarts // 2) + ["edit"] * edits
        hours = np.where(np.arange(len(acts)) % 4 < 2, 16.3, random.uniform(0, 23, len(acts)))
        times_s = (
            DAY_S * random.permutation(np.linspace(0, days - 1, len(acts)).round()) + 3600 * hours
        )
        times_s += 3600 * (times_s + self.epoch_s > CLOCK_CHANGE.timestamp() + 8 * 3600)
        self.acts, self.done = sorted(zip(times_s, acts, strict=True)), collections.Counter()
        self.write_site()
        self.write_feeds(0)

    def outdoor_c(self, time_s):
        days = time_s / DAY_S
        return 29 + 2 * np.sin(days) + 4 * np.cos(2 * np.pi * (days - 15 / 24))

    def write_site(self):
        edits, devices = self.done["edit"], [dict(device) for device in self.devices]
        devices[0]["name"] = f"flat-{edits}"
        has_prices = edits % 4 < 2
        if has_prices:
            self.inspector.only_events_from_s = np.inf
        elif edits % 4 == 2:  # The homes that followed the prices are handed back first.
            self.inspector.only_events_from_s = self.plant.now_s + 3600
        return write_site(
            self.folder,
            site={"name": self.folder.name, "timezone": ZONE},
            control={"mode": "active", "period": "60s", "warmup": "30m"},
            links={"broker": {"url": "mqtt://127.0.0.1:1"}},
            meters=[meter("broker", "shelly", "feeder")],
            devices=devices[: self.size - edits % 2],
            limits={"comfort_band": 1.5 + 0.5 * (edits // 2 % 2)} | AGREED.keys(),
            weather={"file": "weather.csv"},
            events=[
                {"start": start, "duration": "1h", "shed_kw": self.size / 5}
                for start in self.starts
            ],
            **({"prices": {"file": "prices.csv"}} if has_prices else {}),
        )

    def write_feeds(self, day):
        weather, prices = ["time,outdoor_c"], ["time,price ($/MWh)"]
        for hour in range(24 * day - 2, 24 * day + 44):
            at = datetime.fromtimestamp(self.epoch_s + 3600 * hour, UTC).isoformat()
            weather += [f"{at},{self.outdoor_c(3600 * hour):.1f}"]
            prices += [f"{at},{40 + 60 * (18 <= hour % 24 < 21) + hour % 5}"]
        for name, lines in (("weather", weather), ("prices", prices)):
            (self.folder / f"{name}.csv").write_text("\n".join(lines))

    def between(self, warp):
        self.inspector.look()
        if (day := int(warp.now_s // DAY_S)) == len(self.held_mb):
            self.held_mb.append(held_mb())
            print(f"day {day}: {self.held_mb[-1]:.0f} MB", os.times().user, flush=True)
            self.least_baselines_kw += (
                self.count("SELECT min(baseline_kw) FROM cycles") if day else []
            )
            if day % 30 not in (1, 2):
                self.write_feeds(day)
        if self.acts and warp.now_s >= self.acts[0][0]:
            self.done[act := self.acts.pop(0)[1]] += 1
            warp.killed = act == "kill"
            if act != "kill":
                self.write_site()
                signal.raise_signal(signal.SIGHUP if act == "edit" else signal.SIGTERM)

    def blindness(self, row):
        """Some differences no report could have shown."""
        odd = self.plant.odd.devices.get(row)
        return odd.blindness() if odd else self.dials.blindness.get(row)

    def ends(self, pending):
        ends, plant = collections.Counter(), self.plant
        for row, (kind, differs) in enumerate(zip(self.kinds.tolist(), plant.shifted, strict=True)):
            end = "as left"
            if differs:
                end = "pending" if f"d{row}" in pending else self.blindness(row) or "changed"
                print(row, kind, end, plant.differences(row))
            ends[kind, end] += 1
        return ends

    def count(self, query):
        with contextlib.closing(sqlite3.connect(self.folder / "pilot.db")) as database:
            return database.execute(query).fetchall()


def live_through(folder, days, size, restarts, edits):
    """Returns the season, with its `events` as settled, its `alarms` and how its homes `ended`."""
    season, path = Season(folder, days, size, restarts, edits, seed=days), folder / "site.toml"
    with (
        pytest.MonkeyPatch.context() as monkeypatch,
        time_machine.travel(season.epoch_s, tick=False) as traveller,
    ):
        # What pytest keeps of the alarms would count as memory.
        for logger in ("thermofleet.alarms", "thermofleet.alarms.homes"):
            monkeypatch.setattr(logging.getLogger(logger), "disabled", True)
        warp = Warp(monkeypatch, traveller, season.plant, season.between)
        while warp.now_s < days * DAY_S:
            with contextlib.suppress(Killed):
                peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
                summary = lifetime.run(load_site(path), days * DAY_S - warp.now_s)
            warp.killed = False
            warp.wait(float(season.random.choice([10, 60, 300])))
        season.ended = season.ends(summary["pending_devices"])
        print("FIGURE", season.ended, summary["pending"], season.plant.audit)
        stop_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
        season.events = thermofleet.settle(path)["events"]
    disk = (folder / "pilot.db").stat().st_size / size / days / 1e3
    season.alarms = dict(season.count("SELECT kind, count(*) FROM alarms WHERE active GROUP BY 1"))
    print("FIGURE", np.round(season.held_mb), peak_mb, stop_mb, "MB;", disk, "kB;", season.alarms)
    assert season.done == {"kill": restarts / 2, "stop": restarts / 2, "edit": edits}
    return season


def assert_it_lasted(season):
    events, alarms = season.events, season.alarms
    shares = np.array([event["delivered_kw"] for event in events], float) / (season.size / 5)
    print("FIGURE delivered", np.sort(shares).round(2), [e["uncertainty_kwh"] for e in events])
    assert len(events) == season.days
    assert np.isfinite(shares).all()
    assert min(event["covered_share"] for event in events) > 0.8
    assert alarms["feed"] >= 2
    assert not alarms.keys() & {"job", "defect", "config", "strategy", "journal", "belief"}
    assert np.min(season.least_baselines_kw) >= 0
    assert 0.5 < shares.min() < shares.max() < 1.5
    assert max(season.held_mb) < 1.15 * season.held_mb[2]


def assert_the_agreement_held(season):
    inspector = season.inspector
    served = [len(events) for events in inspector.served]
    print("FIGURE", inspector.shifts, "shifts; events with a limit", served[::5])
    print(
        "FIGURE days with a mistaken set-point", {k: len(v) for k, v in inspector.mistaken.items()}
    )
    print(*inspector.found().items(), sep="\n")
    assert max(served) > max(served[::5]) >= 2
    assert inspector.found() == {}


@pytest.mark.long
def test_four_days(tmp_path):
    season = live_through(tmp_path, days=4, size=20, restarts=2, edits=2)
    assert_it_lasted(season)
    assert_the_agreement_held(season)
    assert ("told", "changed") not in season.ended


@pytest.fixture(scope="module")
def ninety_days(tmp_path_factory):
    return live_through(tmp_path_factory.mktemp("season"), days=90, size=200, restarts=20, edits=10)


@pytest.mark.slow
@pytest.mark.timeout(4500)
def test_the_service_lasts_ninety_days(ninety_days):
    assert_it_lasted(ninety_days)


@pytest.mark.slow
@pytest.mark.timeout(4500)
@pytest.mark.xfail(strict=True, reason="7 homes of 200")
def test_the_agreement_holds_for_ninety_days(ninety_days):
    assert_the_agreement_held(ninety_days)


@pytest.mark.slow
@pytest.mark.timeout(4500)
def test_no_plain_home_is_changed_after_ninety_days(ninety_days):
    assert ("told", "changed") not in ninety_days.ended
