"""The shifts that keep each room within its comfort band (safety rule 4).

They are given as delays, as in the guard: a positive one puts off the unit's next switch.
"""

import numpy as np

from device_drivers.types import Bools, Floats
from estimator.devices import DeviceStates, Prospects

COMFORT_SD = 2.0
MODEL_ERROR_C = 0.07  # Mostly of the sensor's lag, which is slow to show.
UNSEEN_ERROR_C = 0.1
"""A further margin for units whose switches are reported late, and for inverters, whose control law
is only guessed."""
INVERTER_OVERSHOOT_C = 0.5
_ROOM_TO_MOVE_C = 0.2
"""An inverter is not moved toward an end of the band that its room is this near."""


def comfortable_delays(
    band_c: Floats, inverter: Bools, devices: DeviceStates, prospects: Prospects
) -> tuple[tuple[Floats, Floats], tuple[Floats, Floats]]:
    """Two ranges of delay, each (least, greatest), that keep the air within its band.

    The first is for keeping the shift in force. The second is for a new shift, and is stricter, as
    a new one cannot be taken back until the device has reported it.
    """
    band_c = band_c - MODEL_ERROR_C - UNSEEN_ERROR_C * (prospects.late | inverter)
    no_switch_c = np.minimum(prospects.edge.at(COMFORT_SD), 0.0)
    # An inverter that is slowed seldom stops, so a smaller margin leaves the same risk.
    rebound_c = prospects.rebound.at(COMFORT_SD) - prospects.rebound.sd * devices.modulates
    new_early_c = np.where(rebound_c <= band_c, -np.inf, no_switch_c)
    own_stop_c = np.maximum(band_c - prospects.swing.at(COMFORT_SD), 0.0)
    soon_c, later_c = (room.at(COMFORT_SD) for room in (prospects.soon, prospects.later))
    late_c = np.where(soon_c <= band_c, np.inf, own_stop_c)
    # Once a switch is under way, taking its shift back would only end the next phase early.
    early_c = np.where(devices.switched > 0.5, -np.inf, new_early_c)
    if (modulates := devices.modulates).any():
        # A slower inverter lets the room drift the other way.
        settles_c = -np.maximum(band_c - INVERTER_OVERSHOOT_C, 0.0)
        soon_c, far_c = (-room.at(-COMFORT_SD) for room in (prospects.soon, prospects.later))
        early_c = np.where(modulates, np.where(soon_c <= band_c, -np.inf, settles_c), early_c)
        near = modulates & (far_c > band_c - _ROOM_TO_MOVE_C)
        new_early_c = np.where(near, np.maximum(new_early_c, settles_c), new_early_c)
        later_c = later_c + _ROOM_TO_MOVE_C * modulates
    return (early_c, late_c), (new_early_c, np.where(later_c <= band_c, np.inf, own_stop_c))
