import pytest

from controller.safety.findings import Findings
from device_drivers.profiles.profile import Traits


@pytest.mark.parametrize(("stated", "how"), [(23.0, "replaced"), (None, None)])
def test_a_refused_value_may_be_replaced_by_the_one_that_the_profile_states(stated, how):
    assert Findings().alteration(23.0, 31.5, 31.0, Traits(out_of_range_becomes=stated)) == how


def test_later_writes_stop_short_of_a_value_that_was_replaced():
    findings = Findings()
    findings.learn("replaced", 23.0, 31.5, 31.0)
    assert 31.0 < findings.high_c < 31.5


@pytest.mark.parametrize(("held", "how"), [(23.0, "clamped"), (26.0, None)])
def test_a_device_does_not_clamp_a_value_that_it_has_kept(held, how):
    """What falls short of such a write is then an occupant's choice."""
    findings = Findings()
    findings.note_held(held, is_choice=False)
    assert findings.alteration(25.0, 26.0, 24.0, Traits()) == how


def test_a_boost_beyond_the_floor_does_not_disprove_a_clamp():
    findings = Findings()
    findings.note_held(20.0, is_choice=True)
    findings.note_held(24.0, is_choice=False)
    assert findings.alteration(22.5, 22.0, 23.5, Traits()) == "clamped"


def test_a_thermostat_in_fahrenheit_does_not_round_to_whole_celsius():
    """77 °F is 25 °C. The occupant had 79 °F, and we wrote 78."""
    assert Findings(shows_fractions=True).alteration(25.0, 25.5556, 26.1111, Traits()) is None


def test_a_device_that_has_kept_a_higher_write_has_no_ceiling_below_it():
    findings = Findings()
    findings.note_held(25.5, is_choice=False)
    assert findings.alteration(21.5, 22.0, 21.0, Traits()) is None
