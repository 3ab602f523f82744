"""A pilot on real time that asks `capacity` each evening, and sheds that much on the next day."""

import logging
import os
import shutil
from datetime import datetime, timedelta

import numpy as np
import pytest
import time_machine
from sqlalchemy import event as hooks

import thermofleet
from controller.config.site import load_site
from controller.scheduling.operator import Operator
from controller.service import lifetime
from tests.support.dry import uncontrolled_twin
from tests.support.seasons.afternoons import AGREEMENT, DAY_S, afternoons
from tests.support.seasons.warp import Warp
from tests.support.sites import thermostats, write_site

_HALF_HOURS_S = 16 * 3600 + 1800 * np.arange(7)
_ASKS_S, _BOOKS_S, _LOOKS_S = 20 * 3600, 14 * 3600, 23 * 3600
_HALVINGS = 5


class PromisedPilot:
    """The service sees real thermostats and no meter. `days` has a row for each event.

    To `search` for the largest request that is met, each trial lives the afternoon in a copy of
    this process, and so meets the very same rooms, people and controller.
    """

    def __init__(self, folder, data, first_day, events, simulation, seed, search=False, **limits):
        self._folder, self._search, self._watched_days, self.days = folder, search, 3, []
        self._first = datetime.fromisoformat(first_day) - timedelta(days=self._watched_days)
        houses, self._duration_s = afternoons(
            folder, data, first_day, [None] * events, simulation, self._watched_days
        )
        self._epoch_s = self._first.replace(tzinfo=houses.zone).timestamp()
        self._plant, self._twin = uncontrolled_twin(houses, seed), uncontrolled_twin(houses, seed)
        kinds = self._plant.equipment.inverter + 2 * self._plant.equipment.two_stage
        plates = zip(thermostats(kinds.size), self._plant.plant.nameplate_kw, kinds, strict=True)
        self._path = write_site(
            folder,
            site={"timezone": str(houses.zone)},
            control={"mode": "active", "period": "60s"},
            links={"broker": {"url": "mqtt://127.0.0.1:1"}},
            devices=[
                keys
                | {"rated_kw": round(kw, 2), "compressor": ("on-off", "inverter", "two-stage")[k]}
                for keys, kw, k in plates
            ],
            limits=AGREEMENT | limits,
            schedule={"recovery": "3h"},
            weather={"file": data / "weather/houston_tx.epw"},
            log={"device_interval": "15m"},
        )
        self._operator, self._answers_to, self._used_kwh = None, None, []

    def live(self):
        plain_recall = Operator.recall

        def recall(operator):
            self._operator = operator
            plain_recall(operator)

        with (
            pytest.MonkeyPatch.context() as monkeypatch,
            time_machine.travel(self._epoch_s, tick=False) as traveller,
        ):
            for logger in ("thermofleet.alarms", "thermofleet.alarms.homes"):
                monkeypatch.setattr(logging.getLogger(logger), "disabled", True)
            monkeypatch.setattr(Operator, "recall", recall)
            Warp(monkeypatch, traveller, self._plant, self._between)
            try:
                lifetime.run(load_site(self._path), self._duration_s)
            finally:
                if self._answers_to:
                    os._exit(1)
                self._plant.close()
                self._twin.close()
        return self.days

    def _between(self, warp):
        day, clock_s = divmod(round(warp.now_s), DAY_S)
        if day >= self._watched_days:
            if clock_s == _BOOKS_S:
                self._book(day)
            elif clock_s in _HALF_HOURS_S:
                self._used_kwh.append(self._plant.audit.energy_kwh)
            if clock_s == _HALF_HOURS_S[-1]:
                self._settle()
            elif clock_s == _LOOKS_S:
                self.days[-1]["still_changed"] = int(self._plant.shifted.sum())
                print("FIGURE", self.days[-1], flush=True)
        if clock_s == _ASKS_S and day + 1 >= self._watched_days:
            start = self._first + timedelta(days=day + 1, hours=16)
            asked = {"start": start, "event": "3h", "horizon": "1h", "shed": False}
            self._promise = thermofleet.capacity(self._path, **asked)["event"]

    def _book(self, day):
        start_s, twin_kwh = DAY_S * day + _HALF_HOURS_S[0], []
        for time_s in DAY_S * day + _HALF_HOURS_S:
            self._twin.advance(time_s)
            twin_kwh.append(self._twin.audit.energy_kwh)
        self._twin.auditor.forget_trace()
        self._twin_kw, self._used_kwh = 2 * np.diff(twin_kwh), []
        shed_kw = self._promise["kw"]
        today = {key: self._promise[key] for key in ("kw", "likely_kw", "baseline_kw")}
        self.days.append(today | {"twin_kw": round(float(self._twin_kw.mean()), 1)})
        met_kw, missed_kw = 0.8 * shed_kw, 2.4 * shed_kw
        for _ in range(_HALVINGS if self._search else 0):
            trial_kw = (met_kw * missed_kw) ** 0.5
            if (delivered_kw := self._in_a_copy()) is None:
                shed_kw = trial_kw
                break
            if delivered_kw >= 0.95 * trial_kw:
                met_kw = trial_kw
            else:
                missed_kw = trial_kw
            self.days[-1]["best_kw"] = round(met_kw, 1)
        self._operator.add_event(self._epoch_s + start_s, 3 * 3600, shed_kw, "test")

    def _in_a_copy(self):
        """Returns None in the copy, and here what that delivered."""
        answer, self._answers_to = os.pipe()
        if copy := os.fork():
            os.close(self._answers_to)
            self._answers_to = None
            with os.fdopen(answer) as pipe:
                delivered_kw = float(pipe.read())
            os.waitpid(copy, 0)
            return delivered_kw
        # SQLite cannot share its locks with a copy, so the copy's log is a new file.
        log = self._folder / f"copy-{os.getpid()}"
        log.mkdir()
        for path in self._folder.glob("pilot.db*"):
            shutil.copy(path, log)
        engine = self._operator._context.engine
        engine.dispose(close=False)

        @hooks.listens_for(engine, "do_connect")
        def to_the_new_file(dialect, record, arguments, options):
            arguments[0] = str(log / "pilot.db")

        return None

    def _settle(self):
        shed_kw = self._twin_kw - 2 * np.diff(self._used_kwh)
        if self._answers_to:
            shutil.rmtree(self._folder / f"copy-{os.getpid()}")
            os.write(self._answers_to, str(shed_kw.mean()).encode())
            os._exit(0)
        self.days[-1]["halves"] = (shed_kw / self.days[-1]["kw"]).round(2)
        self.days[-1]["delivered"] = round(float(shed_kw.mean()) / self.days[-1]["kw"], 3)
