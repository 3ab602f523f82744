"""The scheduled refit of each device, and the stored fits that a later run starts from."""

import time

import numpy as np
from sqlalchemy import Engine

from controller.service.cycle import Cycle
from controller.service.roster import Roster
from db.models import load_models, store_models
from device_drivers.types import Floats

EVERY_S = 600.0
_DEVICES_AT_ONCE = 50


def stored_fits(engine: Engine, site: str, roster: Roster) -> dict[int, dict[str, object]]:
    """By row, for real devices only: a simulated house is another one with every seed."""
    stored = load_models(engine, site, simulated=False)
    real = ((row, name) for row, name in enumerate(roster.names) if not roster.simulated[row])
    return {row: stored[name] for row, name in real if name in stored}


def recall_fits(engine: Engine, site: str, cycle: Cycle) -> None:
    records = stored_fits(engine, site, cycle.roster)
    cycle.estimation.learning.knowledge.recall(records)
    for row, record in records.items():
        cycle.estimation.tracker.recall_hysteresis(row, float(str(record["hysteresis_c"])))


def refit(engine: Engine, site: str, cycle: Cycle, most: int = _DEVICES_AT_ONCE) -> None:
    knowledge, scene, roster = cycle.estimation.learning.knowledge, cycle.scene, cycle.roster
    if scene is None:
        return
    rows = knowledge.refit(most, metered=scene.snapshot.meter_kw.value.size > 0)
    latency_s: Floats = cycle.actuator.told.own_latency_s
    records = [
        {
            "device": roster.names[row],
            "simulated": bool(roster.simulated[row]),
            "fitted_ms": round(1000 * time.time()),
            "model": knowledge.models.record(row)
            | {"rated_kw": float(roster.plates.rated_kw[row])},
            "rmse_c": float(knowledge.rmse_c[row]),
            "hysteresis_c": float(scene.devices.hysteresis_c[row]),
            "power_kw": float(scene.devices.power_kw[row]),
            "latency_s": None if np.isnan(latency_s[row]) else float(latency_s[row]),
        }
        for row in rows
    ]
    if records and cycle.dispatcher.may_send():  # A standby keeps its fits to itself.
        store_models(engine, site, records)
