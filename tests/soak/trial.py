"""One trial of the fault campaign: a real service, a real broker, an emulated fleet, and faults."""

import contextlib
import functools
import json
import math
import random
import resource
import signal
import sqlite3
from collections import Counter

from controller.config.site import load_site
from controller.emulation.bench import make_bench
from tests.soak import jumping_clock
from tests.soak.history import History
from tests.soak.occupants import Occupants
from tests.support.processes import Running, cli
from tests.support.servers import free_port
from tests.support.sites import meter, thermostats, write_site
from tests.support.waiting import wait_for

SPEED = 40
FAULTS = (
    "kill", "broker_restart", "dead_meter", "frozen_meter", "dead_unit",
    "locked_database", "full_database", "clock_jump", "vanish",
)  # fmt: skip
TABLES = ("cycles", "commands", "command_outcomes", "device_states", "meter_readings", "alarms")


class Trial:
    def __init__(self, folder, broker, seed, stirs=True):
        """Unless it `stirs`, nothing happens in odd homes but our writes and the faults."""
        self.rng, self.counts, self.committed = random.Random(seed), Counter(), {}
        self.folder, self.broker, self.service = folder, broker, None
        panel = {"url": f"modbus-tcp://127.0.0.1:{free_port()}", "poll": "12s", "timeout": "200ms"}
        wired = [meter("panel", "bac-002", unit, f"unit{unit}") for unit in range(2, 6)]
        probe = {"setpoint_c": 24, "sensor_profile": "tasmota", "sensor_address": "probe"}
        self.path = write_site(
            folder,
            control={"mode": "active", "handback": "2m"},
            reference={"link": "broker", "topic": "grid", "capacity": "100%"},
            links={"broker": {"url": broker.url}, "panel": panel},
            meters=[meter()],
            devices=thermostats(25) + wired + thermostats(1, "shelly", first=25, **probe),
            simulation={"locks": False, "seed": seed, "odd_devices": 1 / 3},
        )
        self.bench = make_bench(load_site(self.path), SPEED, signal=lambda now: math.sin(now / 60))
        self.fleet = self.bench.fleet
        self.devices = [
            puppet for puppet in self.bench.puppets.values() if puppet.endpoint.writable
        ]
        self.occupants = Occupants(self.fleet, self.rng, self.counts)
        self.history = History(self.fleet)
        self.pending, self._stirs = None, stirs
        for household in () if stirs else self.fleet.odd.households.values():
            household.fall_quiet()

    def run(self, faults):
        with self.bench:
            try:
                self.start()
                for fault in faults:
                    self.pass_time(self.rng.uniform(0, 60))
                    self.await_control()
                    self.note_committed()
                    self.history.note(f"FAULT {fault}")
                    getattr(self, fault)()
                    self.history.note("THE FAULT IS OVER")
                    self.counts[fault] += 1
                self.end()
            finally:
                self.service.kill()
                self.service.wait()

    def start(self):
        """Every start adds to the same log."""
        command = ["run", self.path, "--speed", SPEED, "--json"]
        runs = self.count("runs")
        self.service = Running(command, self.folder, prepare=jumping_clock.install)
        return runs

    def end(self):
        """Stop as systemd does: `release` follows every stop, and again once all are back."""
        self.await_control()
        self.note_committed()
        # What a device brings back after the last word is still in its hidden memory at the end.
        for household in self.fleet.odd.households.values():
            self.bench.call(household.fall_quiet)
        killed = self.rng.random() < 0.4
        self.history.note("THE LAST KILL" if killed else "THE STOP")
        self.service.send_signal(signal.SIGKILL if killed else signal.SIGTERM)
        self.counts["kill"] += killed
        clean = self.service.wait(120) == 0
        self.tell_odd_homes(is_watched=False)
        for puppet in self.devices:
            puppet.silent = False
        if clean:
            result = self.service.result()
        else:
            done = cli("release", self.path, "--json")
            result = json.loads(done.stdout)
            assert done.returncode == bool(result["pending"]), done.stderr
            self.counts["restored by release"] += result["restored"]
        self.pending = set(result["pending_devices"])
        self.pass_time(40, occupants=False)

    def judge(self):
        """Count how each home ended, and return those that the promise does not allow."""
        broken = {}
        for puppet in self.devices:
            name, row = puppet.endpoint.name, puppet.endpoint.row
            differences, listed = self.fleet.differences(row), name in self.pending
            if listed and puppet.odd:
                self.counts[f"odd: pending, {'changed' if differences else 'unchanged'}"] += 1
            elif puppet.odd and (blindness := puppet.odd.blindness()):
                self.counts[f"odd: could not be told, {blindness}"] += 1
            elif differences or listed:
                traits = sorted(puppet.odd.quirks.traits) if puppet.odd else "plain"
                broken[name] = (traits, differences or "pending")
                print(name, puppet.odd and puppet.odd.quirks, self.history.of(row), sep="\n")
            elif puppet.odd:
                self.counts["odd: restored"] += 1
        for row in sorted(self.history.short_cycled):
            print(f"row {row}", self.history.of(row), sep="\n")
        return broken

    def tell_odd_homes(self, is_watched):
        """What a home reports while no controller listens closes no debt."""
        self.history.note("THE SERVICE LISTENS" if is_watched else "NOBODY LISTENS")
        for device in self.fleet.odd.devices.values():
            self.bench.call(functools.partial(device.note_watched, is_watched))

    def await_control(self):
        """Faults should strike while devices are shifted; and control must always resume."""
        plain = ~self.fleet.odd.is_odd
        wait_for(lambda: self.fleet.shifted[plain].sum() >= 2, 120, "control")
        assert self.service.poll() is None

    def pass_time(self, seconds, occupants=True):
        until_s = self.fleet.now_s + seconds
        if occupants and self.rng.random() < 0.7:
            wait_for(lambda: self.fleet.now_s >= until_s - seconds / 2)
            self.bench.call(self.disturb)
        wait_for(lambda: self.fleet.now_s >= until_s)

    def disturb(self):
        """A plain home and two odd ones, preferably shifted."""
        plain = [puppet for puppet in self.devices[:-1] if not puppet.odd]
        self.occupants.turn_dial(self.pick(plain).endpoint.row)
        for _ in range(2 * self._stirs):
            self.occupants.stir(
                self.pick([device for device in self.devices if device.odd]).endpoint.row
            )

    def pick(self, puppets):
        shifted = [puppet for puppet in puppets if self.fleet.shifted[puppet.endpoint.row]]
        return self.rng.choice(shifted or puppets)

    def count(self, table):
        path = self.folder / "pilot.db"
        if not path.exists():
            return 0
        with contextlib.closing(sqlite3.connect(path, timeout=30)) as log:
            return log.execute(f"SELECT count(*) FROM {table}").fetchone()[0]

    def note_committed(self):
        for table in TABLES:
            rows = self.count(table)
            assert rows >= self.committed.get(table, 0), f"rows of {table} were lost"
            self.committed[table] = rows

    def outage(self, puppet, flag):
        self.history.note(f"{puppet.endpoint.name} is {flag}")
        setattr(puppet, flag, True)
        self.pass_time(self.rng.uniform(20, 150))
        setattr(puppet, flag, False)

    def kill(self):
        """Sometimes again while it is starting or recovering."""
        for last in (False, True)[self.rng.random() < 0.6 :]:
            self.service.kill()
            self.service.wait()
            self.tell_odd_homes(is_watched=False)
            runs = self.start()
            if last:
                wait_for(lambda runs=runs: self.count("runs") > runs, 60, "the restart")
                self.tell_odd_homes(is_watched=True)
            self.pass_time(self.rng.uniform(20, 200))

    def broker_restart(self):
        self.broker.stop()
        self.tell_odd_homes(is_watched=False)
        self.pass_time(self.rng.uniform(5, 100))
        self.broker.start()
        self.tell_odd_homes(is_watched=True)
        self.pass_time(200)

    def dead_meter(self):
        self.outage(self.bench.puppets["feeder"], "silent")

    def frozen_meter(self):
        self.outage(self.bench.puppets["feeder"], "frozen")

    def dead_unit(self):
        self.outage(self.pick(self.devices[25:29]), "silent")

    def locked_database(self):
        with contextlib.closing(sqlite3.connect(self.folder / "pilot.db", timeout=30)) as lock:
            lock.execute("BEGIN EXCLUSIVE")
            self.pass_time(self.rng.uniform(40, 200))

    def full_database(self):
        """No file of the service's may grow past 64 kB."""
        resource.prlimit(self.service.pid, resource.RLIMIT_FSIZE, (2**16, resource.RLIM_INFINITY))
        self.pass_time(self.rng.uniform(40, 200))
        resource.prlimit(self.service.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)

    def clock_jump(self):
        self.service.send_signal(self.rng.choice([signal.SIGUSR1, signal.SIGUSR2]))
        self.pass_time(60)

    def vanish(self):
        """Half of the time it stays away until the service has stopped."""
        puppet = self.pick(self.devices)
        self.counts["vanished while shifted"] += bool(self.fleet.shifted[puppet.endpoint.row])
        self.outage(puppet, "silent")
        puppet.silent = self.rng.random() < 0.5
