"""The real cycle on a fake clock, with devices that the test speaks for."""

import numpy as np

from controller.alarms import Alarms
from controller.clock import SimulatedClock
from controller.config.feeds.series import Feeds
from controller.config.site import with_strategy
from controller.fleet.meters import NO_METER, Meters
from controller.fleet.roster import build_roster
from controller.service.assembly import Fleet, assemble
from controller.service.restarts.recovery import Recovery
from db.engine import open_database
from db.journal import Journal
from device_drivers.board import Board, Field
from device_drivers.mqtt.link import MqttLink
from device_drivers.types import Quality
from planner.strategy import OnOff
from tests.support.sites import make_site, thermostats

FIELDS = {
    "room": Field.TEMPERATURE,
    "setpoint": Field.SETPOINT,
    "running": Field.RUNNING,
    "enabled": Field.ENABLED,
    "relay": Field.RELAY,
    "power": Field.DEVICE_POWER,
}
SIGNAL = {"link": "broker", "topic": "signal", "capacity_kw": 1, "baseline_kw": 1}


class Rig:
    """One device unless `devices` are given. It repeats its last report in every cycle.

    `wish` is "on", "off", None, or a function of the situation. With `obeys`, a write is
    reported back in the next cycle, and the thermostat switches by it.
    """

    def __init__(
        self,
        folder,
        devices=None,
        mode="active",
        obeys=False,
        leadership=None,
        metered=True,
        **tables,
    ):
        self.site = make_site(
            folder,
            site={"name": "rig"},
            control={"mode": mode} | tables.pop("control", {}),
            links={"broker": {"url": "mqtt://127.0.0.1:1"}},
            reference=tables.pop("reference", SIGNAL),
            devices=devices or thermostats(1),
            **tables,
        )
        self.wish, self.obeys, self.signal, self.meter_kw = (
            None,
            obeys,
            0.0,
            1.0 if metered else None,
        )
        self._metered = metered
        self.writes, self.notices, self.journal_at_write = [], [], []
        self.broadcasts = []
        self.clock = SimulatedClock(1.8e9)
        self.engine = open_database(self.site.database, durable=False)
        self.journal = Journal(self.engine)
        roster = build_roster(self.site, None, drive_real=mode == "active")
        self.states = [{} for _ in range(roster.size)]
        self.board = Board(roster.size, int(metered), self.clock.now)
        # Never started: it only tells the board each device's grid and how long values last.
        MqttLink(
            "broker",
            self.site.urls["broker"],
            self.site.wiring.by_link["broker"],
            self.board,
            print,
        )
        rows, behind = np.arange(int(metered)), np.full(roster.size, metered)
        meters = Meters(
            ["meter"] * metered, rows, np.full(roster.groups.count, NO_METER), behind, []
        )
        fleet = Fleet(roster, self.board, [self], [], meters, None)
        feeds, alarms = Feeds(self.site, 1.8e9, dry=False), Alarms()
        self.service = assemble(
            with_strategy(self.site, lambda: self),
            "run",
            self.clock,
            self.engine,
            feeds,
            fleet,
            alarms,
            0,
            leadership,
        )
        alarms.keep_in(self.notices.append)
        self.context, self.watchers = self.service.context, []
        self.request = self.context.mailbox.ask
        if not leadership:
            Recovery(self.context, mode == "active").begin()

    @property
    def status(self):
        return self.context.mailbox.status

    def report(self, row=0, **values):
        self.states[row] = {"enabled": 1} | self.states[row] | values
        return self

    def vanish(self, row=0):
        state, self.states[row] = self.states[row], {}
        for field in FIELDS.values():
            self.board.withdraw(field, row, Quality.OFFLINE)
        return state

    def run(self, seconds):
        """Returns the settings written meanwhile. A long wait skips cycles, as overruns do."""
        step_s = 20 if seconds >= 900 else self.site.config.control.period
        before, until_s = len(self.writes), self.clock.now() + seconds
        while self.clock.now() < until_s:
            status = self.service.cycle.step()
            self.service.dispatcher.flush()
            for watch in self.watchers:
                watch(status)
            self.clock.wait_until(self.clock.now() + step_s)
        return [setting for _, _, setting, _ in self.writes[before:]]

    def alarms(self, kind):
        return [notice for notice in self.notices if notice.kind == kind and notice.active]

    @property
    def occupant(self):
        return self.status.fleet.setpoints.occupant[0]

    def decide(self, situation):
        if callable(self.wish):
            return self.wish(situation)
        everyone = np.ones(len(self.states), dtype=bool)
        return OnOff(everyone & (self.wish == "on"), everyone & (self.wish == "off"))

    def tick(self, now_s):
        for row, state in enumerate(self.states):
            for name, value in state.items():
                self.board.post(FIELDS[name], row, float(value))
        for field, value in ((Field.REFERENCE, self.signal), (Field.METER_POWER, self.meter_kw)):
            if value is not None:
                self.board.post(field, 0, value + 1e-6 * np.sin(now_s))
        if self._metered:
            self.board.expire_after(Field.METER_POWER, 0, 30)

    def send(self, commands):
        for row, setting, lease_s in zip(
            commands.rows, commands.setting, commands.lease_s, strict=True
        ):
            self.writes.append((self.clock.now(), int(row), round(float(setting), 3), lease_s))
            self.journal_at_write.append(self.journal.entries() if lease_s else None)
            state = self.states[row]
            if self.obeys and "setpoint" in state:
                state["setpoint"] = setting
                if abs(state["room"] - setting) > 0.5 and state["enabled"]:
                    heating = self.context.roster.plates.sign[row] < 0
                    state["running"] = (state["room"] > setting) != heating

    def ask(self, rows):
        pass

    def broadcast(self, update):
        self.broadcasts.append(update)
