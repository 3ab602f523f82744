"""The real service on a fake clock, over the real MQTT decoding, among odd homes."""

import contextlib
import random
from types import SimpleNamespace
from unittest import mock

import numpy as np
import time_machine

from controller.alarms import Alarms
from controller.clock import SimulatedClock
from controller.config.feeds.series import Feeds
from controller.config.site import database, with_strategy
from controller.fleet.meters import NO_METER, Meters
from controller.fleet.roster import build_roster
from controller.service.assembly import Fleet, assemble
from controller.service.loop import Loop
from controller.service.restarts.recovery import Recovery
from device_drivers.board import Board
from device_drivers.mqtt.link import MqttLink
from estimator.belief.sensors import SensorWatch
from planner.strategy import Offset
from sim_fallback.odd.quirks import LATE_SHARE
from sim_fallback.options import ODD_TRAITS
from tests.support.doubles.zigbee_home import COOL, ZigbeeHome, quirks_of
from tests.support.sites import make_site, thermostats

EPOCH_S, PERIOD_S = 1.8e9, 4
EVENTS = [
    *(("turn_dial", value) for value in np.arange(21.0, 27.5, 0.5).tolist()),
    *(("choose_mode", mode) for mode in ("heat", "off", "cool", "cool", "cool", "cool")),
    *(("choose_programme", follow) for follow in (True, True, False)),
    *(("step_programme", value) for value in (24.0, 25.0, 26.0, 27.0)),
    ("start_feature", 30.0),
    *[("end_feature",)] * 3,
    *[("save_to_flash",)] * 2,
    ("cut_power",),
]
TRAITS = [trait for trait in ODD_TRAITS if trait != "save_restore"]
"""Any device of a street may meet an open window, so that is no trait here."""


def odd_home(seed, traits=None, loss=0.05, late_share=LATE_SHARE):
    """Three in ten have each trait. One in four is odd in the finer points too."""
    rng = random.Random(seed)
    if traits is None:
        traits = {trait for trait in TRAITS if rng.random() < 0.3}
    if "hold" in traits:
        traits = traits - {"override"}
    numbers = {
        "shows_away": rng.random() < 0.3 and bool(traits & {"hold", "override"}),
        "report_every_s": rng.uniform(120, 480),
        "late_share": late_share,
    }
    if rng.random() < 0.25:
        for habit in ("stubborn_feature", "restarts_programme", "reports_writes"):
            numbers[habit] = rng.random() < 0.5
        numbers |= {"reports_changes": rng.random() < 0.5, "flash_every_s": rng.uniform(300, 1800)}
    return ZigbeeHome(quirks_of(*traits, **numbers), seed, loss)


def _ignore(*_):
    """A mock would keep every call."""


class Street(contextlib.ExitStack):
    """`offset_c` is what the strategy wishes. Until `start`, no service runs."""

    def __init__(self, folder, homes):
        super().__init__()
        self.homes, self.offset_c, self.service, self.notices = homes, 0.0, None, []
        self.site = make_site(
            folder,
            control={"mode": "active", "period": PERIOD_S, "handback": 0},
            limits={"comfort_band": 3, "min_on": 60, "min_off": 60, "override_hold": "10m"},
            links={"broker": {"url": "mqtt://127.0.0.1:1"}},
            reference={"synthetic": True, "capacity_kw": 1, "baseline_kw": 1},
            meters=[{"name": "m", "link": "broker", "profile": "tasmota", "address": "m"}],
            devices=thermostats(len(homes), writes_per_hour=40),
        )
        self.clock = SimulatedClock(EPOCH_S)
        self._wall = self.enter_context(time_machine.travel(EPOCH_S, tick=False))
        self.engine = self.enter_context(database(self.site, durable=False))
        # These rooms jump with the dial. A home whose sensor is distrusted would get no writes.
        self.enter_context(mock.patch.object(SensorWatch, "note", new=_ignore))

    def start(self):
        roster, alarms = build_roster(self.site, None, drive_real=True), Alarms()
        board, endpoints = Board(roster.size, 1, self.clock.now), self.site.wiring.by_link["broker"]
        self._link = link = MqttLink("broker", self.site.urls["broker"], endpoints, board, print)
        link._connection = SimpleNamespace(publish=self._to_device)
        link.tick = lambda now_s: self._live()
        meters = Meters(["m"], np.arange(1), np.array([NO_METER]), np.ones(roster.size, bool), [])
        fleet = Fleet(roster, board, [link], [], meters, None)
        site = with_strategy(self.site, lambda: self)
        feeds = Feeds(site, EPOCH_S, dry=False)
        self.service = assemble(site, "run", self.clock, self.engine, feeds, fleet, alarms, 0)
        alarms.keep_in(self._keep_notice)
        self._note_watched(True)
        Recovery(self.service.context, active=True).begin()
        return self

    def decide(self, situation):
        return Offset(self.offset_c)

    def run(self, seconds):
        for _ in range(round(seconds / PERIOD_S)):
            self.clock.wait_until(self.clock.now() + PERIOD_S)
            if self.service:
                self.service.cycle.step()
                self.service.dispatcher.flush()
            else:
                self._live()

    def kill(self):
        self._note_watched(False)
        self.service = None

    def stop(self):
        """Returns the rows that are pending, once every late write has arrived."""
        self.clock.wait_until(self.clock.now() + PERIOD_S)
        service = self.service
        for home in self.homes:
            home.note("THE SERVICE IS ASKED TO STOP")
        ending = Loop(service, [lambda status: service.dispatcher.flush()]).run(0, 35)
        self.kill()
        self.run(200)
        return ending.pending

    def set_online(self, row, online):
        self.homes[row].set_online(online)
        if self.service:
            topic = f"zigbee2mqtt/d{row}/availability"
            self._link._hear(topic, b"online" if online else b"offline", False)

    def verdicts(self, pending):
        """For each row, how its home ended, and why a write to it was too far, if one was.

        Those that begin with FAILED are the controller's fault.
        """
        verdicts = {}
        for row, home in enumerate(self.homes):
            if not home.differences():
                verdict = "unchanged, pending" if row in pending else "unchanged"
                if not home.firmware.on or home.firmware.mode != "cool":
                    verdict += ", off or in another mode"
            elif row in pending:
                verdict = "changed, pending"
            elif blindness := home.device.blindness():
                verdict = f"changed: {blindness}"
            else:
                verdict = "FAILED: changed and not listed"
            verdicts[row] = [verdict]
            if None in home.too_far:
                verdicts[row].append("FAILED: a write was too far")
            elif home.too_far:
                verdicts[row].append(f"too far: {home.too_far[0]}")
        return verdicts

    def _keep_notice(self, notice):
        self.notices.append(notice)
        for row, home in enumerate(self.homes):
            if home.trace is not None and notice.subject == f"d{row}":
                home.note(f"alarm {notice.kind}: {notice.message}")

    def _note_watched(self, is_watched):
        for home in self.homes:
            home.device.note_watched(is_watched)
            home.note("THE SERVICE STARTS" if is_watched else "THE SERVICE IS GONE")

    def _to_device(self, topic, text):
        _, name, verb = topic.split("/")
        self.homes[int(name[1:])].receive(verb, text)

    def _live(self):
        now = self.clock.now()
        self._wall.move_to(EPOCH_S + now)
        for row, home in enumerate(self.homes):
            home.advance(now)
            for text in home.outbox if self.service else ():
                self._link._hear(f"zigbee2mqtt/d{row}", text.encode(), False)
            home.outbox.clear()
        if self.service:
            self._link._hear("tele/m/SENSOR", b'{"ENERGY":{"Power":%d}}' % (1000 + now % 7), False)


def ends_as_left(street, home):
    return street.stop() == {} and not home.differences() and not home.too_far


def run_until_written(street, home, key=COOL):
    writes = home.writes(key)
    while home.writes(key) == writes:
        street.run(4)
