"""A commit that hangs, and a standby's take-over, on a fake clock."""

import threading

import pytest
from sqlalchemy import text

from controller.journal import dispatcher
from controller.reporting.summary import summarize
from controller.service.restarts.recovery import Recovery
from controller.service.standby import Standby
from db import schema
from db.journal import Journal
from db.log.queries import numbers
from tests.support.rig import Rig
from tests.support.waiting import wait_for


class Leadership:
    """One that the test grants."""

    term, reachable, contested, leads = 0, True, True, False

    def is_leading(self):
        return self.leads

    def lead(self):
        self.leads, self.contested, self.term = True, False, self.term + 1


def on_standby(folder, **tables):
    rig = Rig(folder, leadership=(leadership := Leadership()), **tables)
    recovery = Recovery(rig.context, active=True)
    rig.watchers = [recovery.watch, Standby(leadership, rig.context, recovery.begin).watch]
    return rig.report(room=24.3, setpoint=24.0, running=False), leadership


def willing(rig):
    rig.report(room=24.3, setpoint=24.0, running=False).run(310)
    rig.wish = "on"
    return rig


def test_a_commit_that_hangs_is_an_alarm_and_no_fault_of_the_device(tmp_path, monkeypatch):
    rig, entered, answer = willing(Rig(tmp_path)), threading.Event(), threading.Event()

    def hang(*arguments, commit=Journal.commit):
        entered.set()
        answer.wait(60)
        return commit(*arguments)

    monkeypatch.setattr(Journal, "commit", hang)
    monkeypatch.setattr(dispatcher, "_STALL_S", 0.0)
    rig.service.dispatcher.start()
    for _ in range(200):
        rig.service.cycle.step()
        assert entered.wait(30)
        rig.clock.wait_until(rig.clock.now() + 2)
    assert rig.alarms("journal")
    assert not rig.alarms("refuses")
    answer.set()
    wait_for(lambda: rig.service.dispatcher.healthy)
    assert rig.writes == []
    assert rig.run(60)[0] == 23.5
    rig.service.cycle.close(rig.status)
    rig.service.writer.flush()
    with rig.engine.connect() as connection:
        assert connection.scalar(text("SELECT outcome FROM command_outcomes")) == "not-sent"


def test_a_take_over_waits_until_the_journal_can_be_read(tmp_path):
    rig, standby = on_standby(tmp_path)
    willing(rig)
    with rig.engine.begin() as connection:
        connection.execute(text("ALTER TABLE journal RENAME TO away"))
    standby.lead()
    assert rig.run(20) == []
    assert len(rig.alarms("take-over")) == 1
    with rig.engine.begin() as connection:
        connection.execute(text("ALTER TABLE away RENAME TO journal"))
    assert rig.run(40)[0] == 23.5
    assert rig.context.alarms.active() == []


def test_a_leader_that_returns_restores_its_shifts_under_new_numbers(tmp_path):
    rig, standby = on_standby(tmp_path)
    willing(rig)
    standby.lead()
    assert rig.run(12) == [23.5]
    standby.leads, rig.wish = False, None
    rig.report(setpoint=23.5, running=True)
    assert rig.run(200) == []
    standby.lead()
    assert rig.run(20) == [24.0]
    assert rig.alarms("recovery")
    rig.report(setpoint=24.0)
    rig.run(20)
    assert rig.context.alarms.active() == []
    rig.service.writer.flush()
    logged = numbers(rig.engine, schema.commands, rig.context.run.id, ["command"])
    assert logged["command"].tolist() == [1, 2]


def test_time_on_standby_is_not_scored(tmp_path):
    rig, standby = on_standby(tmp_path)
    rig.signal = 1.0
    rig.run(100)
    rig.signal = 0.25
    standby.lead()
    rig.run(60)
    rig.service.writer.flush()
    summary = summarize(rig.engine, rig.context.run)
    assert (summary["cycles"], summary["duration_s"]) == (80, 60)
    assert summary["rmse_kw"] == 0.25


MISSED = pytest.mark.xfail(strict=True, reason="4.81 kW, after 200 s of watching")


@pytest.mark.parametrize(
    ("leader_tracks", "expected_kw"), [(True, 3.0), pytest.param(False, 5.0, marks=MISSED)]
)
def test_a_successor_keeps_the_baseline_of_a_leader_in_control(
    tmp_path, leader_tracks, expected_kw
):
    reference = {"link": "broker", "topic": "signal", "capacity_kw": 1}
    leader = Rig(tmp_path, reference=reference).report(room=24.3, setpoint=24.0, running=False)
    successor, standby = on_standby(tmp_path, reference=reference)
    leader.meter_kw, leader.wish = 3.0, "on"
    leader.signal = 0.0 if leader_tracks else None
    successor.meter_kw = 5.0  # It warms up on a fleet that is being driven.
    leader.run(80)
    leader.service.writer.flush()
    with leader.engine.begin() as connection:
        connection.execute(text("UPDATE runs SET speed = 1"))  # As on real time.
    successor.run(80)
    standby.lead()
    successor.run(120)
    assert successor.status.target.baseline_kw == pytest.approx(expected_kw, rel=0.01)
