"""How a device differs from its twin.

Beside each odd device runs a copy of its firmware that gets the same people and events, but no
writes. The device is changed while anything differs from that copy: the set-point of any mode, a
saved value, the programme or hold, the mode, on/off, or the second set-point.
"""

from dataclasses import dataclass

from sim_fallback.odd.firmware import Firmware


@dataclass(frozen=True)
class Difference:
    """`visible` is whether the device itself shows it now; a bridge's cache may still hide it."""

    part: str
    device: float | str | None
    twin: float | str | None
    visible: bool = True


def differences(device: Firmware, twin: Firmware) -> list[Difference]:
    """Those that show come first. A set-point that shows is listed under its memory too."""
    views = (
        (device.display().parts(), twin.display().parts(), True),
        (device.memories(), twin.memories(), False),
    )
    return [
        Difference(part, actual[part], twins[part], visible)
        for actual, twins, visible in views
        for part in actual
        if actual[part] != twins[part]
    ]
