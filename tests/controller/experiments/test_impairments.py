"""Links that a trial has made worse."""

from dataclasses import replace

import numpy as np
import pytest

from controller.clock import SimulatedClock
from controller.experiments.impairments import CoarseReports, ImpairedLink
from device_drivers.board import Board, Field
from device_drivers.types import Commands, Quality


class Spy:
    name, now_s = "spy", 0.0

    def __init__(self):
        self.got = []

    def tick(self, now_s):
        self.now_s = now_s

    def send(self, commands):
        self.got.append((self.now_s, commands))


def commands_for(count):
    return Commands(np.arange(count), *np.ones((3, count)), deadline_s=5.0)


def test_a_command_leaves_after_its_delay_and_is_not_overtaken_when_that_ends():
    link = ImpairedLink(spy := Spy(), clock := SimulatedClock(0.0), threaded=False)
    link.impair(7.0, 0.0, 0)
    link.send(commands_for(1))
    clock.wait_until(10.0)
    link.tick(10.0)
    link.send(commands_for(2))
    link.impair(0.0, 0.0, 0)
    link.send(commands_for(3))
    got = [(time_s, commands.rows.size, commands.deadline_s) for time_s, commands in spy.got]
    assert got == [(7.0, 1, 12.0), (10.0, 2, 12.0), (10.0, 3, 5.0)]


def test_the_asked_share_is_lost():
    link = ImpairedLink(spy := Spy(), SimulatedClock(0.0), threaded=False)
    link.impair(0.0, 0.3, 1)
    link.send(commands_for(5000))
    assert spy.got[0][1].rows.size == pytest.approx(3500, abs=100)


def test_rooms_are_reported_seldom_and_rounded_but_a_lost_one_at_once():
    coarse, clock, shown = CoarseReports(0.5, 60.0), SimulatedClock(0.0), []
    board = Board(1, 0, clock.now)
    for time_s, room_c in ((0, 24.1), (30, 24.9), (60, 25.4)):
        clock.wait_until(time_s)
        board.post(Field.TEMPERATURE, 0, room_c)
        rooms = coarse(board.snapshot()).temperature_c
        shown.append((rooms.value[0], rooms.age_s[0]))
    assert shown == [(24.0, 0), (24.0, 30), (25.5, 0)]
    assert coarse.measured.temperature_c.value[0] == 25.4
    board.withdraw(Field.TEMPERATURE, 0, Quality.OFFLINE)
    assert not coarse(replace(board.snapshot(), time_s=70.0)).temperature_c.known[0]
