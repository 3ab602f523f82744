"""Leave alone the devices whose links could not undo a shift."""

from dataclasses import replace

from controller.safety.ledger import Setpoints
from device_drivers.types import Snapshot


def leave_spared_alone(setpoints: Setpoints, snapshot: Snapshot) -> Setpoints:
    """Mark as left alone the devices that their link reports as `spared`. One that is already
    shifted stays in use until it has been put back."""
    if snapshot.spared is None:
        return setpoints
    spared = snapshot.spared & ~setpoints.shifted
    return replace(setpoints, left_alone=setpoints.left_alone | spared)
