"""Rooms written apart from the product's plants, and a shed on them through the command line."""

import signal
import threading
import time

import numpy as np

from tests.support.processes import cli, cli_json, started
from tests.support.waiting import wait_for

SPEED, KW = 30, 2.6


class Rooms:
    """In °F. `exchange` shows the rooms to their thermostats, and returns which units run."""

    def __init__(self, count, exchange):
        random = np.random.default_rng(5)
        self.room_f, self.now_s = 75 + random.uniform(-1.6, 1.6, count), 0.0
        self._hours, self._pull_f = random.uniform(3, 5, count), random.uniform(36, 44, count)
        self._exchange, self._stop, self.trace = exchange, threading.Event(), []
        self._thread = threading.Thread(target=self._live, daemon=True)

    def __enter__(self):
        self._thread.start()
        wait_for(lambda: self.trace, 60)
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()

    def _live(self):
        began = time.monotonic()
        while not self._stop.wait(0.15):
            running = np.array(self._exchange(self.room_f))
            step_s = (time.monotonic() - began) * SPEED - self.now_s
            self.room_f += (95 - self.room_f - self._pull_f * running) * step_s / 3600 / self._hours
            self.now_s += step_s
            self.trace.append((self.now_s, *running))

    def mean_kw(self, from_s, to_s):
        rows = np.array(self.trace)
        return KW * rows[(rows[:, 0] > from_s) & (rows[:, 0] < to_s), 1:].sum(axis=1).mean()

    @property
    def usual_kw(self):
        """By the energy balance."""
        return KW * float((20 / self._pull_f).sum())

    def short_cycles(self, from_s):
        rows = np.array(self.trace)
        switches = [rows[1:, 0][np.diff(running) != 0] for running in rows[:, 1:].T]
        return sum(int((np.diff(times_s[times_s > from_s]) < 170).sum()) for times_s in switches)


def shed_kill_and_release(folder, urls, rooms, shifted):
    """From `discover` on. Returns the share of a shed of a quarter that was delivered. Over a much
    shorter time, the rooms' own cycling would be as large as the shed."""
    minutes, options = 40, ("--wait", "0.5s", "--link")
    found = "".join(cli("discover", url, *options, f"l{n}").stdout for n, url in enumerate(urls))
    shed_kw = round(rooms.usual_kw / 4, 1)
    assert found.count("\n[[devices]]") >= len(rooms.room_f)
    (path := folder / "site.toml").write_text(f"""
        site.name = "{folder.name}"
        web.enabled = false
        weather.outdoor_c = 35
        control = {{ mode = "active", warmup = "{minutes}m", period = "10s" }}
        limits = {{ comfort_band = 2, max_offset = 2 }}
        simulation.start = 2026-07-15T14:00:00
        schedule.precool = 0
        events = [{{ start = 2026-07-15T14:{minutes}:00, duration = "2h", shed_kw = {shed_kw} }}]
        {found}""")
    assert all(device["online"] for device in cli_json("check", path)["devices"])
    with started("run", path, "--speed", SPEED) as run:
        wait_for(lambda: shifted() or run.poll() is not None, 60 + 2 * minutes * 60 / SPEED)
        began_s = rooms.now_s
        wait_for(lambda: rooms.now_s > began_s + 60 * minutes, 600)
        run.send_signal(signal.SIGKILL)
        count, killed_s = shifted(), rooms.now_s
        assert count, run.log_text()
    result = cli_json("release", path)
    assert (result["pending"], shifted()) == (0, 0)
    share = (rooms.usual_kw - rooms.mean_kw(began_s + 180, killed_s)) / shed_kw
    print(
        "FIGURE",
        urls[0],
        share,
        "delivered;",
        count,
        "shifted;",
        rooms.short_cycles(began_s),
        "short",
    )
    assert rooms.short_cycles(began_s) == 0
    return share
