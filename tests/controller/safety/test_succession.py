"""A commit that hangs, and a standby's take-over, on a fake clock."""

import threading
from types import SimpleNamespace

import pytest
from sqlalchemy import text

from controller.reporting.summary import summarize
from controller.safety import dispatcher
from controller.safety.succession import Succession
from controller.service.resumption import Resumption
from db import schema
from db.journal import Journal
from db.queries import numbers
from tests.support.rig import Rig
from tests.support.waiting import wait_for


def willing(folder):
    rig = Rig(folder).report(room=24.4, setpoint=24.0, running=False)
    rig.run(310)
    rig.wish = "on"
    return rig


class Standby:
    """The rig's service under a leadership that the test grants."""

    def __init__(self, rig):
        self.rig, self.leads = rig, False
        self.leadership = SimpleNamespace(
            term=0, reachable=True, contested=True, is_leading=lambda: self.leads
        )
        resumption = Resumption(rig.service, active=True)
        succession = Succession(self.leadership, rig.service, resumption.begin)
        self.watchers = (succession.watch, resumption.watch)

    def lead(self):
        self.leads, self.leadership.contested = True, False
        self.leadership.term += 1

    def run(self, seconds):
        written = []
        for _ in range(seconds // 2):
            written += self.rig.run(2)
            for watch in self.watchers:
                watch(self.rig.clock.now())
        return written


def test_a_commit_that_hangs_is_an_alarm_and_no_fault_of_the_device(tmp_path, monkeypatch):
    rig, entered, answer = willing(tmp_path), threading.Event(), threading.Event()

    def hang(*arguments, commit=Journal.commit):
        entered.set()
        answer.wait(60)
        return commit(*arguments)

    monkeypatch.setattr(Journal, "commit", hang)
    monkeypatch.setattr(dispatcher, "_STALL_S", 0.0)
    rig.cycle.dispatcher.start()
    for _ in range(200):
        rig.cycle.step()
        assert entered.wait(30)
        rig.clock.wait_until(rig.clock.now() + 2)
    assert rig.alarms("journal")
    assert not rig.alarms("refuses")
    answer.set()
    wait_for(lambda: rig.cycle.dispatcher.healthy)
    assert rig.writes == []
    assert rig.run(60)[0] == 23.5
    rig.cycle.commit_journal()
    rig.service.writer.flush()
    with rig.engine.connect() as connection:
        assert connection.scalar(text("SELECT outcome FROM command_outcomes")) == "not-sent"


def test_a_take_over_waits_until_the_journal_can_be_read(tmp_path):
    standby = Standby(rig := willing(tmp_path))
    with rig.engine.begin() as connection:
        connection.execute(text("ALTER TABLE journal RENAME TO away"))
    standby.lead()
    assert standby.run(20) == []
    assert len(rig.alarms("take-over")) == 1
    with rig.engine.begin() as connection:
        connection.execute(text("ALTER TABLE away RENAME TO journal"))
    assert standby.run(40)[0] == 23.5
    assert rig.service.alarms.active() == []


def test_a_leader_that_returns_restores_its_shifts_under_new_numbers(tmp_path):
    standby = Standby(rig := willing(tmp_path))
    standby.lead()
    assert standby.run(36) == [23.5]
    standby.leads, rig.wish = False, None
    rig.report(setpoint=23.5, running=True)
    assert standby.run(200) == []
    standby.lead()
    assert standby.run(20) == [24.0]
    assert [notice.kind for notice in rig.service.alarms.active()] == ["recovery"]
    rig.report(setpoint=24.0)
    standby.run(4)
    assert rig.service.alarms.active() == []
    rig.service.writer.flush()
    logged = numbers(rig.engine, schema.commands, rig.service.run.id, ["command"])
    assert logged["command"].tolist() == [1, 2]


def test_time_on_standby_is_not_scored(tmp_path):
    standby = Standby(rig := Rig(tmp_path).report(room=24.4, setpoint=24.0, running=False))
    rig.signal = 1.0
    standby.run(100)
    rig.signal = 0.25
    standby.lead()
    standby.run(60)
    rig.service.writer.flush()
    summary = summarize(rig.engine, rig.service.run)
    assert (summary["cycles"], summary["duration_s"]) == (80, 60)
    assert summary["rmse_kw"] == 0.25


@pytest.mark.parametrize(("leader_tracks", "expected_kw"), [(True, 3.0), (False, 5.0)])
def test_a_successor_keeps_the_baseline_of_a_leader_in_control(
    tmp_path, leader_tracks, expected_kw
):
    reference = {"link": "broker", "topic": "signal", "capacity_kw": 1}
    leader, successor = (
        Rig(tmp_path, reference=reference).report(room=24.4, setpoint=24.0, running=False)
        for _ in range(2)
    )
    standby = Standby(successor)
    leader.meter_kw, leader.wish = 3.0, "on"
    leader.signal = 0.0 if leader_tracks else None
    successor.meter_kw = 5.0  # It warms up on a fleet that is being driven.
    leader.run(80)
    leader.service.writer.flush()
    with leader.engine.begin() as connection:
        connection.execute(text("UPDATE runs SET speed = 1"))  # As on real time.
    standby.run(80)
    standby.lead()
    standby.run(120)
    assert successor.cycle.goal.baseline_kw == pytest.approx(expected_kw, rel=0.01)
