"""Whole-degree homes with a daily pre-cooled event, whose occupants keep turning the dial.

DIALS_SEED, DIALS_HOMES, DIALS_DAYS and DIALS_PER_DAY set the slow run. A failure prints what led
up to it, and DIALS_TRACE=ROW prints all that happened in one home.

The cycle is 10 s, or `DIALS_PERIOD`. Each occupant dials about once a day, half of the time in the
event or the hour after it. Some say "Not today", and a tenth leave. A dial is undone if a write
takes the device off it within `override_hold`, further than `max_offset`, or with no event near, or
if a later shift is not put back to it. The test fails if that happens outside an open debt, or to
over 0.5 % of the dials, or if a home is written to after it has opted out and been restored.
"""

import heapq
import itertools
import os
from collections import Counter
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
import time_machine

from controller.config.site import load_site
from controller.scheduling.operator import Operator
from controller.service import lifetime
from controller.service.plants.built_in import build_plant
from sim_fallback.odd.quirks import DAY_S, draw_habits, draw_quirks
from sim_fallback.options import ODD_TRAITS, Abilities
from tests.soak.dials import WatchedHome
from tests.support.seasons.warp import Warp
from tests.support.sites import make_site, meter, thermostats, write_site
from tests.support.streets import only

FIRST_DAY, HOUR_S, STEP_S = datetime(2026, 7, 6), 3600, 5.0
PERIOD_S = int(os.environ.get("DIALS_PERIOD", 10))
EVENT_HOUR, EVENT_HOURS, HOLD_S, MAX_OFFSET_C = 15, 3, 7200, 2.0
SEED, PER_DAY = int(os.environ.get("DIALS_SEED", 0)), int(os.environ.get("DIALS_PER_DAY", 1))
HOMES, DAYS = int(os.environ.get("DIALS_HOMES", 100)), int(os.environ.get("DIALS_DAYS", 14))


def outdoor_c(time_s):
    return 30 + 4 * np.cos(2 * np.pi * (time_s / DAY_S - 15 / 24))


def is_event_time(time_s):
    """From before the pre-cooling until well after the recovery."""
    return EVENT_HOUR - 2 <= time_s % DAY_S / HOUR_S < EVENT_HOUR + EVENT_HOURS + 4


class Pilot:
    """Half of the homes are in °F, half run a programme, and one in seven is polled."""

    def __init__(self, folder, size, days, dials_per_day, seed):
        self.folder, self.size, self.days, self.operator = folder, size, days, None
        self._rng = np.random.default_rng(seed)
        self._agenda, self._order = [], itertools.count()
        street = only(devices=size, whole_celsius=0.5, whole_fahrenheit=0.5, polled=1 / 7)
        plant = build_plant(make_site(folder, simulation=street), outdoor_c, seed, twins=False)
        plant.options = replace(plant.options, step_s=STEP_S, outages_per_day=0.1)
        self.plant, self._advance, plant.advance = plant, plant.advance, self._live_until
        self.homes = [self._move_in(row) for row in range(size)]
        self._liked_c = [home.device.twin.setpoint_c for home in self.homes]
        for home, day in itertools.product(self.homes, range(days)):
            self._plan_day(home, day * DAY_S, dials_per_day)
        for row in self._rng.choice(size, size // 10, replace=False):
            day = self._rng.integers(max(days - 1, 1))
            self._plan(day * DAY_S + self._in_event_s(), self._leave, self.homes[row])

    def write_site(self):
        hours = range(-2, 24 * (self.days + 3))
        weather = [
            f"{FIRST_DAY + timedelta(hours=h):%FT%TZ},{outdoor_c(HOUR_S * h)}" for h in hours
        ]
        (self.folder / "weather.csv").write_text("\n".join(["time,outdoor_c", *weather]))
        starts = [FIRST_DAY + timedelta(days=day, hours=EVENT_HOUR) for day in range(self.days)]
        event = {"duration": EVENT_HOURS * HOUR_S, "shed_kw": self.size / 5}
        ratings = zip(thermostats(self.size), self.plant.plant.nameplate_kw, strict=True)
        return write_site(
            self.folder,
            site={"timezone": "UTC"},
            control={"mode": "active", "period": PERIOD_S, "warmup": "30m"},
            links={"broker": {"url": "mqtt://127.0.0.1:1"}},
            meters=[meter("broker", "shelly", "feeder")],
            devices=[device | {"rated_kw": round(kw, 2)} for device, kw in ratings],
            limits={"comfort_band": 2.5, "max_offset": MAX_OFFSET_C, "override_hold": HOLD_S},
            weather={"file": "weather.csv"},
            schedule={"precool": "1h"},
            events=[event | {"start": start} for start in starts],
        )

    def _move_in(self, row):
        plant, rng = self.plant, self._rng
        setpoint_c = float(plant.thermostats.occupant_c[row])
        others = [
            trait for trait in ODD_TRAITS if trait not in ("hold", "override", "whole_degrees")
        ]
        traits = {trait for trait in others if rng.random() < 0.25}
        if row % 2:
            traits.add("hold" if rng.random() < 0.5 else "override")
        quirks = draw_quirks(rng, ["hold"], Abilities(), setpoint_c, heating=False)
        device = plant.odd.add(row, draw_habits(rng, replace(quirks, traits=frozenset(traits))))
        device.blind_spots.debts.poll_s = float(np.nan_to_num(plant.equipment.poll_s[row]))
        return WatchedHome(row, device, lambda: plant.now_s, is_event_time, HOLD_S, MAX_OFFSET_C)

    def _plan_day(self, home, midnight_s, dials_per_day):
        """Half of the dials fall in the event or the hour after it, and the rest at any time."""
        rng = self._rng
        for _ in range(rng.poisson(dials_per_day)):
            at_s = self._in_event_s(1) if rng.random() < 0.5 else rng.uniform(0, DAY_S)
            self._plan(midnight_s + at_s, self._dial, home)
        if rng.random() < 0.5:
            self._plan(midnight_s + rng.uniform(6, 9) * HOUR_S, self._resume_programme, home)
        if rng.random() < 0.1:
            off_s = midnight_s + rng.uniform(0, DAY_S)
            mode = "off" if rng.random() < 0.7 else "heat"
            self._plan(off_s, self._choose_mode, home, mode)
            self._plan(off_s + rng.uniform(300, 7200), self._choose_mode, home, "cool")
        if rng.random() < 0.05:
            self._plan(midnight_s + self._in_event_s(), self._say_not_today, home)

    def _in_event_s(self, hours_after=0):
        return HOUR_S * self._rng.uniform(EVENT_HOUR, EVENT_HOUR + EVENT_HOURS + hours_after)

    def _plan(self, at_s, act, *arguments):
        heapq.heappush(self._agenda, (at_s, next(self._order), act, arguments))

    def _live_until(self, to_s):
        """People act between the plant's steps, so also while a write is on its way."""
        plant = self.plant
        while plant.now_s + STEP_S <= to_s + 1e-6:
            while self._agenda and self._agenda[0][0] < plant.now_s + STEP_S:
                _, _, act, arguments = heapq.heappop(self._agenda)
                act(*arguments)
            self._advance(plant.now_s + STEP_S)
        for home in self.homes:
            home.check()

    def _dial(self, home):
        """To a whole degree near what they are used to, and near what the device shows."""
        firmware = home.device.firmware
        if not firmware.is_at_work or firmware.feature_c is not None:
            self._plan(self.plant.now_s + 900, self._dial, home)
            return
        step_c, liked_c = self.plant.step_c[home.row], self._liked_c[home.row]
        values_c = {firmware.accepted(liked_c + step_c * steps) for steps in range(-4, 5)}
        values_c = [c for c in values_c - {firmware.setpoint_c} if abs(c - liked_c) <= 2.01]
        values_c = np.array(sorted(values_c))
        weights = np.exp(-np.abs(values_c - firmware.setpoint_c) - np.abs(values_c - liked_c) / 2)
        home.turn_dial(float(self._rng.choice(values_c, p=weights / weights.sum())))

    def _resume_programme(self, home):
        if home.device.twin.has_programme and not home.device.twin.on_programme:
            home.device.choose_programme(True)
            home.note("resumes the programme")

    def _choose_mode(self, home, mode):
        home.device.choose_mode(mode)
        home.note(f"chooses {mode}")

    def _say_not_today(self, home):
        now_s = self.plant.now_s
        if not home.has_left:
            self.operator.skip_today(f"d{home.row}", True, "its resident")
            home.opt_out(now_s + 2 * PERIOD_S, (now_s // DAY_S + 1) * DAY_S)
            self._plan_dial_tonight(home)

    def _leave(self, home):
        self.operator.opt_out(f"d{home.row}", True, "its resident")
        home.opt_out(self.plant.now_s + 2 * PERIOD_S, np.inf)
        self._plan_dial_tonight(home)

    def _plan_dial_tonight(self, home):
        """Whoever opts out wants another temperature."""
        self._plan(self.plant.now_s + self._rng.uniform(0, 4 * HOUR_S), self._dial, home)


def run_pilot(folder, monkeypatch, size, days, dials_per_day, seed):
    pilot, make_operator = Pilot(folder, size, days, dials_per_day, seed), Operator.__init__

    def make_and_keep_operator(operator, *arguments, **keywords):
        make_operator(operator, *arguments, **keywords)
        pilot.operator = operator

    monkeypatch.setattr(Operator, "__init__", make_and_keep_operator)
    with time_machine.travel(FIRST_DAY.replace(tzinfo=UTC).timestamp(), tick=False) as traveller:
        Warp(monkeypatch, traveller, pilot.plant, lambda warp: None)
        lifetime.run(load_site(pilot.write_site()), days * DAY_S)
    return pilot.homes


def print_what_led_to_faults(homes):
    for home in homes:
        if str(home.row) == os.environ.get("DIALS_TRACE"):
            print(home.device.quirks, *home.trace, sep="\n")
        faults = [i for i, line in enumerate(home.trace) if "UNDONE" in line or "WRITTEN" in line]
        traits, poll_s = sorted(home.device.quirks.traits), home.device.blind_spots.debts.poll_s
        for index in faults[:3]:
            print(f"\nrow {home.row}: {traits}, " + (f"polled {poll_s:.0f} s" if poll_s else ""))
            print(*home.trace[max(index - 10, 0) : index + 1], sep="\n")


@pytest.mark.parametrize(
    ("size", "days", "dials_per_day", "seed"),
    [
        pytest.param(30, 2, 4, 0, marks=pytest.mark.long),
        pytest.param(
            HOMES, DAYS, PER_DAY, SEED, marks=[pytest.mark.slow, pytest.mark.timeout(3600)]
        ),
    ],
)
def test_no_dial_is_undone(tmp_path, monkeypatch, size, days, dials_per_day, seed):
    homes = run_pilot(tmp_path, monkeypatch, size, days, dials_per_day, seed)
    print_what_led_to_faults(homes)
    dials = [dial for home in homes for dial in home.dials]
    undone = [dial for dial in dials if dial.undone]
    figures = {
        "dials": len(dials),
        "to a value that we had written": sum(dial.was_ours for dial in dials),
        "undone": len(undone),
        "undone outside an open debt": sum(dial.excuse is None for dial in undone),
        "opt-outs restored": sum(home.restorations for home in homes),
        "dials after opting out": sum(dial.after_opting_out for dial in dials),
        "undone after opting out": sum(dial.after_opting_out for dial in undone),
        "writes after opting out": sum(len(home.writes_after_opting_out) for home in homes),
        "writes": sum(len(home.device.sent) for home in homes),
    }
    print("\nFIGURE", figures, dict(Counter((dial.undone, dial.excuse) for dial in undone)))
    assert figures["dials"] >= size * days * dials_per_day / 1.4  # 1,000 at the full size.
    assert figures["writes"] > size * days, "a service that shifts nothing undoes nothing"
    assert figures["to a value that we had written"] > len(dials) / (2 if days >= 7 else 5)
    assert figures["dials after opting out"] > 0
    assert figures["undone outside an open debt"] == 0
    assert figures["undone after opting out"] == figures["writes after opting out"] == 0
    assert figures["undone"] <= 0.005 * len(dials)  # One of the 244 in the short run.
