"""The street plant, with some of its traits only."""

_TRAITS = (
    "whole_celsius whole_fahrenheit half_degrees polled mute inverters two_stage holidays "
    "household_loads solar odd_devices occupant_changes_per_day"
)
STEADY = {"plant": "street", "sun": 0, "programmes": 0, "overrides": 0}
"""The street without its day."""
FLEET_METER = STEADY | {"household_loads": 0, "solar": 0}


def only(**traits):
    """A [simulation] table."""
    return STEADY | {"devices": 100} | dict.fromkeys(_TRAITS.split(), 0) | traits
