"""The example plant on EnergyPlus."""

import contextlib
import runpy
import shutil

import numpy as np
import pytest

from tests.support.dry import EXAMPLES


@pytest.mark.long
def test_its_flats_follow_a_set_point_and_tell_their_humidity(tmp_path):
    script = shutil.copy(EXAMPLES / "energyplus/flats.py", tmp_path)
    flats, unwritten = runpy.run_path(script, run_name="__main__")["Flats"], np.full(20, np.nan)
    with contextlib.closing(flats(20, seed=0)) as plant:
        usual = [plant.step(60, unwritten) for _ in range(30)]
        usual_c = usual[-1].setpoint_c.copy()
        assert np.median(np.abs(usual[-1].temperature_c - usual_c)) < 0.6
        plant.step(60, usual_c + 2)
        raised = [plant.step(60, unwritten) for _ in range(30)]
    before_kw, after_kw = (sum(rooms.power_kw.sum() for rooms in part) for part in (usual, raised))
    assert after_kw < 0.3 * before_kw
    assert (raised[-1].temperature_c - usual_c).mean() > 0.5
    assert 30 < raised[-1].humidity_percent.mean() < 80
