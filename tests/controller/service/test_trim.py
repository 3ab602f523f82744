import numpy as np
import pytest

from controller.service.targets import Goal
from controller.service.trim import Trim

RATINGS_KW = np.full(100, 2.5)


def settled_kw(target_kw, free_kw, **more):
    """A fleet with a baseline of 100, which draws `free_kw` as far as the tolerance allows."""
    goal = Goal(
        target_kw, target_kw, 100.0, np.nan, None, **{"scheduled": True, "firm": False} | more
    )
    trim, power_kw = Trim(10.0), free_kw
    for _ in range(360):
        aim_kw, tolerance_kw = trim.aim(goal, power_kw, RATINGS_KW, tracking=True)
        power_kw = np.clip(free_kw, aim_kw - tolerance_kw, aim_kw + tolerance_kw)
    return power_kw


@pytest.mark.parametrize("target_kw", [80, 120])
def test_a_tolerance_leaves_no_lasting_error(target_kw):
    assert settled_kw(target_kw, 100) == pytest.approx(target_kw, abs=0.1)


def test_chance_swings_around_the_baseline_are_left_alone():
    assert settled_kw(100, 107) == 107


def test_the_ceiling_cuts_the_tolerance():
    assert settled_kw(100, 107, ceiling_kw=104) <= 104 - 2.5


def test_a_reference_is_passed_on_untouched():
    goal = Goal(80.0, 81.0, 100.0, 30.0, None)
    assert Trim(2.0).aim(goal, 95.0, RATINGS_KW, tracking=True) == (81, 0)
