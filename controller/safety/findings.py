"""What a device has been seen to do with our writes: round them, clamp them, and so on."""

from dataclasses import dataclass
from typing import Literal

from controller.safety.reports import SAME_C, same
from device_drivers.profiles.profile import Traits

_ROUNDING_C, _SHORT_OF_C, _WIDEST_DEAD_BAND_C = 0.3, 0.05, 5.0

Alteration = Literal["whole degree", "clamped", "replaced", "rounded"]


@dataclass
class Findings:
    """What has been learned of one device.

    It is written only values from `low_c` to `high_c`. `held_c` is the lowest and highest of our
    values that it has kept. `keeps_programme` means that it still shows its programme after a
    write. `scheduled` says whether the occupant's set-point comes from their programme, and is None
    until that is known.
    """

    low_c: float = -100.0
    high_c: float = 100.0
    held_c: tuple[float, float] = (100.0, -100.0)
    shows_fractions: bool = False
    whole_degrees: bool = False
    clamps: bool = False
    echoes: bool = False
    ends_programme: bool = False
    dead_band_c: float | None = None
    starts: bool = False
    keeps_programme: bool = False
    scheduled: bool | None = None
    on_trial_until_s: float = 0.0  # On the site's clock; 0 until its first write.

    def alteration(
        self, value: float, written: float, occupant: float, traits: Traits
    ) -> Alteration | None:
        """How the device may have turned what was `written` into `value`; None if it cannot have.

        From 24 °C, a write of 24.5 that shows as 25 is "whole degree". One of 26 that shows as 25
        is "clamped", unless the device has kept a higher value before.
        """
        falls_short = value == occupant or (value - occupant) * (written - value) > 0
        is_next_whole = (
            value % 1 == occupant % 1 == 0 and written % 1 != 0 and same(value, written, 0.75)
        )
        if is_next_whole and not self.shows_fractions:
            return "whole degree"
        direction, furthest_c = (1, self.held_c[1]) if written > occupant else (-1, self.held_c[0])
        if falls_short and direction * (value - furthest_c) > -SAME_C:
            return "clamped"
        if value == traits.out_of_range_becomes and direction * (written - furthest_c) > 0:
            return "replaced"
        return "rounded" if same(value, written, _ROUNDING_C) else None

    def learn(self, how: Alteration, value: float, written: float, occupant: float) -> None:
        self.whole_degrees |= how == "whole degree"
        self.clamps |= how in ("clamped", "replaced")
        if how == "clamped":
            self._limit(value, occupant, short_by_c=0.0)
        elif how == "replaced":
            self._limit(written, occupant)

    def note_held(self, value: float, is_choice: bool) -> None:
        """Note a set-point that the device keeps, which may disprove a finding. One that keeps
        24.5 °C does not round to whole degrees, and a choice beyond a learned limit lifts the
        limits."""
        if not is_choice:  # A boost, say, may go further than a write can.
            self.held_c = min(self.held_c[0], value), max(self.held_c[1], value)
        elif not self.low_c <= value <= self.high_c:
            self.low_c, self.high_c = Findings.low_c, Findings.high_c
        if value % 1:
            self.shows_fractions, self.whole_degrees = True, False

    def learn_push(self, old_c: float, new_c: float, written: float, occupant: float) -> bool:
        """Whether our write explains why another set-point moved from `old_c` to `new_c`.

        It may have set both alike, or pushed the other away: cooling to 22 °C moves heating from 21
        to 20. Then the dead band of 2 °C is noted, and later shifts stop short of 22.
        """
        gap_c, moved_alike = abs(new_c - written), (new_c - old_c) * (written - occupant) > 0
        is_push = moved_alike and _ROUNDING_C < gap_c <= _WIDEST_DEAD_BAND_C
        if is_push:
            self.dead_band_c = gap_c
            self._limit(written, occupant)
        return is_push or gap_c <= _ROUNDING_C

    def _limit(self, written: float, occupant: float, short_by_c: float = _SHORT_OF_C) -> None:
        if written < occupant:
            self.low_c = max(self.low_c, written + short_by_c)
        else:
            self.high_c = min(self.high_c, written - short_by_c)
