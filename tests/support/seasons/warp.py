"""`run` as it is on real time, but with a wall clock that jumps and a plant in the same process.

The plant outlives each run. What the service does on threads is done between its cycles, and to
save hours feeds are read and checkpoints kept more rarely, and no commit waits for the disk.
"""

import random
import time
from types import SimpleNamespace

import numpy as np
from scipy.sparse import csr_array

from controller.clock import RealClock
from controller.journal.dispatcher import Dispatcher
from controller.scheduling.turns import rota
from controller.service import assembly, interfaces, jobs, live, release
from controller.service.restarts import checkpoints, reloading
from db import engine
from db.log.writer import LogWriter
from sim_fallback.link import SimulatedLink


class Killed(BaseException):
    """No cycle runs after it, and nothing more is sent or journalled."""


class FirstRows:
    """The board of a site that has only the plant's first devices."""

    def __init__(self, board, size):
        self._board, self._size = board, size

    def __getattr__(self, name):
        return getattr(self._board, name)

    def expire_after(self, field, rows, max_age_s):
        self._board.expire_after(field, rows[rows < self._size], max_age_s)

    def withdraw(self, field, rows, quality):
        self._board.withdraw(field, rows[rows < self._size], quality)

    def post_many(self, field, rows, values):
        self._board.post_many(field, rows[rows < self._size], values[rows < self._size])

    def post_settings(self, row, settings):
        if row < self._size:
            self._board.post_settings(row, settings)

    def set_grid(self, rows, **parts):
        cut = {
            name: np.broadcast_to(values, rows.size)[: self._size] for name, values in parts.items()
        }
        self._board.set_grid(rows[: self._size], **cut)


class Warp:
    """`between` is called before each cycle. `now_s` counts from the plant's start."""

    def __init__(self, monkeypatch, traveller, plant, between):
        self.now_s, self.killed = 0.0, False
        self._traveller, self._epoch_s, self._threads = traveller, time.time(), {}
        warp = self

        class Clock(RealClock):
            began_s = None

            def start(self):
                self.epoch_s, self.began_s = time.time(), warp.now_s

            def now(self):
                return 0.0 if self.began_s is None else warp.now_s - self.began_s

            def wait_until(self, time_s):
                if not warp.killed:
                    warp._threads[Dispatcher].flush()
                    if warp.now_s % 300 < 60:
                        warp._threads[LogWriter].flush()
                    between(warp)
                if warp.killed:
                    raise Killed
                warp.wait(max(time_s - self.now(), 0.0))

        class Link(SimulatedLink):
            def tick(self, now_s):
                super().tick(warp.now_s)
                plant.auditor.forget_trace()

        def make_links(site, board, notify, speed, restore_rows, alone):
            plant.advance(warp.now_s)
            meters = int(bool(site.config.meters) and restore_rows is None)  # A release has none.
            rows, behind = FirstRows(board, len(site.config.devices)), np.ones((meters, plant.size))
            return [Link(plant, rows, 0, np.arange(meters), csr_array(behind))]

        monkeypatch.setattr(live, "RealClock", Clock)
        monkeypatch.setattr(release, "RealClock", Clock)
        monkeypatch.setattr(assembly, "make_links", make_links)
        monkeypatch.setattr(jobs, "BackgroundScheduler", lambda **_: None)
        monkeypatch.setattr(reloading, "_ANSWER_S", 0.0)
        monkeypatch.setattr(interfaces, "_FEEDS_EVERY_S", 1800.0)
        monkeypatch.setattr(checkpoints, "_EVERY_S", 300.0)
        # So that a run repeats itself, a reload takes no time and the line-ups are seeded.
        clocks = SimpleNamespace(time=time.time, monotonic=lambda: self.now_s)
        monkeypatch.setattr(checkpoints, "time", clocks)
        monkeypatch.setattr(rota, "secrets", SimpleNamespace(randbits=random.Random(0).getrandbits))
        plain_engine = engine._sqlite_engine
        monkeypatch.setattr(engine, "_sqlite_engine", lambda url, _: plain_engine(url, False))
        for kind in (Dispatcher, LogWriter):
            monkeypatch.setattr(
                kind, "start", lambda part: self._threads.update({type(part): part})
            )

    def wait(self, seconds):
        self.now_s += seconds
        self._traveller.move_to(self._epoch_s + self.now_s)
