"""Make the links worse for a trial: commands late or lost, and rooms reported more coarsely."""

import threading
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from controller.clock import Clock
from controller.service.assembly import Fleet
from device_drivers.link import Link
from device_drivers.types import Channel, Commands, Ints, PolicyUpdate, Snapshot


class ImpairedLink:
    """It stands behind the guard and the journal, as a bad network would. Messages keep their
    order. A `threaded` one sends between cycles; a simulated link must be called by the cycle."""

    def __init__(self, link: Link, clock: Clock, threaded: bool) -> None:
        self.name = link.name
        self._link, self._clock, self._threaded = link, clock, threaded
        self._delay_s, self._loss, self._rng = 0.0, 0.0, np.random.default_rng(0)
        self._held: deque[tuple[float, Callable[[], None]]] = deque()
        self._changed, self._stopping = threading.Condition(), False
        self._thread = threading.Thread(target=self._serve, name="delay", daemon=True)

    def impair(self, delay_s: float, loss: float, seed: int) -> None:
        """What is still held goes out first, so that nothing overtakes it."""
        with self._changed:
            while self._held:
                self._held.popleft()[1]()
            self._delay_s, self._loss, self._rng = delay_s, loss, np.random.default_rng(seed)

    def start(self) -> None:
        if self._threaded:
            self._thread.start()
        self._link.start()

    def stop(self) -> None:
        with self._changed:
            self._stopping = True
            self._changed.notify()
        self._link.stop()

    def tick(self, now_s: float) -> None:
        while not self._threaded and self._held and self._held[0][0] <= now_s:
            due_s, deliver = self._held.popleft()
            self._link.tick(due_s)
            deliver()
        self._link.tick(now_s)

    def send(self, commands: Commands) -> None:
        with self._changed:
            if self._loss:
                commands = commands.only(self._rng.random(commands.rows.size) >= self._loss)
            late = replace(commands, deadline_s=commands.deadline_s + self._delay_s)
            if late.rows.size:
                self._pass_on(partial(self._link.send, late))

    def broadcast(self, update: PolicyUpdate) -> None:
        with self._changed:
            if self._rng.random() >= self._loss:
                late = replace(update, deadline_s=update.deadline_s + self._delay_s)
                self._pass_on(partial(self._link.broadcast, late))

    def ask(self, rows: Ints) -> None:
        self._link.ask(rows)

    def _pass_on(self, deliver: Callable[[], None]) -> None:
        if self._delay_s:
            self._held.append((self._clock.now() + self._delay_s, deliver))
            self._changed.notify()
        else:
            deliver()

    def _serve(self) -> None:
        with self._changed:
            while not self._stopping:
                if not self._held:
                    self._changed.wait()
                elif (wait_s := self._held[0][0] - self._clock.now()) > 0:
                    self._changed.wait(wait_s / (self._clock.speed or 1.0))
                else:
                    self._held.popleft()[1]()


def impairable(fleet: Fleet, clock: Clock) -> Fleet:
    links: list[Link] = [
        ImpairedLink(link, clock, link in fleet.real_links) for link in fleet.links
    ]
    return replace(fleet, links=links)


class CoarseReports:
    """Rooms in steps of `step_c`, each once in `every_s`. Settings and switches stay prompt, as
    occupants and compressors depend on them. `measured` is the last snapshot as it came."""

    def __init__(self, step_c: float | None, every_s: float | None) -> None:
        self.measured: Snapshot | None = None
        self._step_c, self._every_s = step_c, every_s
        self._shown_c = self._stamp_s = self._due_s = np.zeros(0)

    def __call__(self, snapshot: Snapshot) -> Snapshot:
        self.measured, rooms = snapshot, snapshot.temperature_c
        if self._step_c:
            rooms = replace(rooms, value=np.round(rooms.value / self._step_c) * self._step_c)
        if self._every_s:
            rooms = self._seldom(rooms, snapshot.time_s, self._every_s)
        return replace(snapshot, temperature_c=rooms)

    def _seldom(self, rooms: Channel, now_s: float, every_s: float) -> Channel:
        """The devices take turns. A reading that has become unknown is unknown at once."""
        if not self._due_s.size:
            self._shown_c, self._stamp_s = rooms.value, now_s - rooms.age_s
            self._due_s = now_s + every_s * np.linspace(0, 1, rooms.value.size, endpoint=False)
        is_due = self._due_s <= now_s
        passes = is_due | ~rooms.known | np.isnan(self._shown_c)
        self._due_s = self._due_s + every_s * is_due
        self._shown_c = np.where(passes, rooms.value, self._shown_c)
        self._stamp_s = np.where(passes, now_s - rooms.age_s, self._stamp_s)
        return replace(rooms, value=self._shown_c, age_s=now_s - self._stamp_s)
