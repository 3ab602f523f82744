"""The day's ramp, found on a fleet of two-mass houses that is written out here."""

import numpy as np
import pytest

from estimator.observer import Minute
from estimator.ramp import Ramp


def found_rise_kw(ramp_kw_per_hour, shed_kw=0.0, watched=60):
    """After an hour's watching and 40 minutes of control, of a fleet that needs 100 kW."""
    rng, ramp = np.random.default_rng(0), Ramp(np.ones(50))
    air_c = walls_c = 0.0
    for minute in range(100):
        load_kw = 100 + ramp_kw_per_hour * minute / 60
        power_kw = load_kw + 12 * np.sin(minute / 3) + rng.normal(0, 3)
        power_kw += -shed_kw if minute >= 60 and shed_kw else 60 * air_c
        to_walls_kw = 50 * (air_c - walls_c)
        air_c += (load_kw - power_kw - to_walls_kw - 10 * air_c) / 12 / 60
        walls_c += to_walls_kw / 80 / 60
        room_c = 24 + air_c + rng.normal(0, 0.03, 50)
        ones = np.ones(50)
        seen = Minute(60.0 * minute, 33, room_c, ones, 24 * ones, ones / 2, ones > 0, 5 * ones)
        ramp.add(seen, power_kw, watching=minute < watched)
    return ramp.rise_kw


@pytest.mark.parametrize("ramp_kw_per_hour", [-10, 10])
def test_a_ramp_is_counted_from_the_middle_of_the_warm_up(ramp_kw_per_hour):
    assert found_rise_kw(ramp_kw_per_hour) == pytest.approx(ramp_kw_per_hour * 70 / 60, abs=2.5)


@pytest.mark.parametrize("shed_kw", [0, 20])
def test_a_steady_load_has_none_even_while_it_is_shed(shed_kw):
    assert abs(found_rise_kw(0, shed_kw)) < 1


def test_without_a_warm_up_none_is_believed():
    assert found_rise_kw(10, watched=5) == 0
