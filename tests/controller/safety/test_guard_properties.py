"""Whatever a strategy wishes, the rules hold. The judge is the plant's own truth."""

import os
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from controller.config.site import with_strategy
from controller.service.runner import drive, dry_service
from tests.support.erratic import MOVES, Erratic
from tests.support.sites import make_site, thermostats

RELAY = {"setpoint_c": 24, "sensor_profile": "tasmota", "sensor_address": "probe"}


@pytest.mark.long
@settings(max_examples=int(os.environ.get("GUARD_EXAMPLES", 3)), phases=[Phase.generate])
@given(
    moves=st.lists(MOVES, min_size=1, max_size=5),
    hold_s=st.sampled_from([4, 40, 400]),
    seed=st.integers(0, 1000),
    heating=st.booleans(),
    max_offset=st.sampled_from([1.5, 0.5, 1.0]),
    budget=st.sampled_from([20, 5, 200]),
)
def test_the_rules_hold_for_any_wishes(moves, hold_s, seed, heating, max_offset, budget):
    load = {"load": "heating" if heating else "cooling"}
    devices = thermostats(5, "tasmota", **RELAY, **load) + thermostats(5, first=5, unit="F", **load)
    with tempfile.TemporaryDirectory() as folder:
        site = make_site(
            Path(folder),
            control={"period": "4s", "handback": "5m"},
            limits={"max_offset": max_offset, "writes_per_hour": budget},
            reference={"synthetic": True, "capacity": 0.3},
            links={"broker": {"url": "mqtt://127.0.0.1:1"}},
            devices=devices,
            simulation={"devices": 50, "locks": False} | load,
        )
        site = with_strategy(site, lambda: Erratic(moves, hold_s, seed))
        with dry_service(site, seed) as service:
            plant, writes = service.fleet.plant, Counter()
            send = plant.command

            def checked(rows, settings_c, leases_s):
                stock = ~plant.hardware.relay[rows]
                moved_c = settings_c - plant.thermostats.occupant_c[rows]
                assert np.abs(moved_c[stock]).max(initial=0) <= max_offset + 1e-6
                assert all(writes[row] < budget for row in rows[leases_s > 0])
                writes.update(rows.tolist())
                send(rows, settings_c, leases_s)

            plant.command = checked
            drive(service, 1500)
    assert plant.audit.caused_short_cycles == 0
    assert plant.audit.worst_excursion_c <= 1.0
    assert not plant.shifted.any()
