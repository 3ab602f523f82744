import numpy as np
import pytest

from controller.cycle.bias import BiasCorrection
from controller.cycle.outlook import Target
from tests.support.rig import Rig

RATINGS_KW = np.full(100, 2.5)


def settled_kw(target_kw, free_kw, ceiling_kw=np.inf):
    """A fleet with a baseline of 100, which draws `free_kw` as far as the tolerance allows."""
    target = Target(target_kw, target_kw, 100.0, np.nan, None)
    bias, power_kw = BiasCorrection(10.0), free_kw
    for _ in range(360):
        corrected = bias.corrected(target, 0.0, ceiling_kw, power_kw, RATINGS_KW)
        power_kw = np.clip(
            free_kw,
            corrected.aim_kw - corrected.tolerance_kw,
            corrected.aim_kw + corrected.tolerance_kw,
        )
    return power_kw


@pytest.mark.parametrize("target_kw", [80, 120])
def test_a_tolerance_leaves_no_lasting_error(target_kw):
    assert settled_kw(target_kw, 100) == pytest.approx(target_kw, abs=0.1)


def test_chance_swings_around_the_baseline_are_left_alone():
    assert settled_kw(100, 107) == 107


def test_the_ceiling_cuts_the_tolerance():
    assert settled_kw(100, 107, ceiling_kw=104) <= 104 - 2.5


def test_a_reference_is_passed_on_untouched(tmp_path):
    rig = Rig(tmp_path).report(room=24, setpoint=24, running=False)
    rig.meter_kw = 5.0
    rig.run(200)
    assert (rig.status.target.aim_kw, rig.status.target.tolerance_kw) == pytest.approx(
        (1, 0), abs=1e-4
    )
