"""What release e422cfa had learned and stored is carried on from."""

import contextlib
import sqlite3
from pathlib import Path

import pytest
import time_machine

from controller.config.site import database
from controller.service.restarts.checkpoints import beginning
from db.models import store_models
from tests.support.rig import Rig
from tests.support.sites import make_site, thermostats

FIT = {
    "device": "d0",
    "simulated": False,
    "fitted_ms": 1798604455786,
    "model": {"air_mass": 4.914, "mass_air": 0.1336, "air_outdoor": 0.8851, "drive": 16.55}
    | {"gain": 1.484, "lag_s": 71.89, "daily": [0.0, 0.0, 0.0, 0.0], "rated_kw": 2.6}
    | {"display_c": 0.1, "silence_s": 0.0, "mute": False},
    "rmse_c": 0.043,
    "hysteresis_c": 0.498,
    "power_kw": 2.44,
    "latency_s": None,
}


def test_its_fit_is_the_first_belief(tmp_path):
    site = make_site(tmp_path, site={"name": "rig"}, simulation={"devices": 1})
    with database(site) as engine:
        store_models(engine, "rig", [FIT])
    rig = Rig(tmp_path)
    rig.report(room=24.1, setpoint=24.0, running=False).run(2)
    houses = rig.status.estimate.houses
    assert houses.duty(33.0, 0.0) == pytest.approx((0.8851 * 9 + 1.484) / 16.55, abs=0.02)
    assert houses.power_kw == pytest.approx(2.44)


def test_its_checkpoint_spares_the_warm_up(tmp_path, caplog):
    with contextlib.closing(sqlite3.connect(tmp_path / "pilot.db")) as log:
        log.executescript((Path(__file__).parent / "e422cfa-killed.sql").read_text())
    links = {"broker": {"url": "mqtt://127.0.0.1:1883"}}
    site = make_site(tmp_path, site={"name": "old"}, links=links, devices=thermostats(6))
    with time_machine.travel(1798147658.0, tick=False), database(site) as engine:
        begun = beginning(site, 20.0, engine)
    assert (begun.resume.rows.size, begun.site.config.control.warmup) == (6, 0)
    (tmp_path / "new").mkdir()
    rig = Rig(tmp_path / "new", thermostats(6), metered=False)
    rig.context.mailbox.ask(begun.resume)
    rig.report(room=24.1, setpoint=24.0, running=True).run(2)
    assert "damaged" not in caplog.text
    assert rig.status.estimate.baseline_kw == pytest.approx(0.129, abs=0.2)
    assert rig.status.fleet.devices.fine_c[0] == pytest.approx(0.1, abs=0.05)
