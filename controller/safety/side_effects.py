"""What a write may change on one device besides the set-point (safety rules 2 and 7)."""

import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

from controller.safety.outbox import TRIES
from controller.safety.reports import Report, same
from device_drivers.types import Setting

_SAME_C = 0.06
_UNDO_ORDER = ("setpoint", "other", "programme", "mode", "switch")
"""Any write may end a programme or start a unit again, so those two are undone last."""
_PLAIN_HOLDS = re.compile("manual|hold|temp|permanent", re.IGNORECASE)
"""Unlike a preset such as "eco", these bring no set-point of their own."""


def differ(one: Setting, other: Setting) -> bool:
    if isinstance(one.meaning, float) and isinstance(other.meaning, float):
        return not same(one.meaning, other.meaning, _SAME_C)
    return one.raw != other.raw


def hindrances(settings: Iterable[Setting], mode: str) -> set[str | float]:
    """What keeps a device from working in the controlled `mode`."""
    meanings = {each.meaning for each in settings if each.kind in ("mode", "switch", "programme")}
    return meanings & ({"off", "cool", "heat", "other", "away"} - {mode})


def is_merely_off(settings: Iterable[Setting], mode: str) -> bool:
    """Off, and not known to be in any `mode` but the controlled one."""
    return hindrances(settings, mode) == {"off"}


@dataclass
class OtherSettings:
    """A device's settings besides the controlled set-point, by name: its mode, fan, programme and
    so on.

    `home` is how the occupant left each, and `shown` is how the device last showed it. An away mode
    only hides the programme for a while, so it is recorded in neither.
    """

    home: dict[str, Setting] = field(default_factory=dict)
    shown: dict[str, Setting] = field(default_factory=dict)
    undone: dict[str, list[Setting]] = field(default_factory=dict)  # What each try has replaced.
    preset_chosen_s: float = -math.inf

    def see(self, report: Report, is_ours: Callable[[Setting, Setting], bool]) -> None:
        """Note a report's settings. A change becomes the occupant's wish, unless `is_ours(old,
        new)` says that a write of ours caused it."""
        for new in (each for each in report.settings if each.meaning != "away"):
            home = self.home.setdefault(new.name, new)
            old, self.shown[new.name] = self.shown.get(new.name, new), new
            if differ(old, new) and differ(home, new) and not is_ours(old, new):
                self.home[new.name] = new
                self.undone.pop(new.name, None)
                if new.meaning == "hold" and not _PLAIN_HOLDS.search(new.raw):
                    self.preset_chosen_s = report.now_s

    def shows(self, setting: Setting) -> bool:
        return not differ(setting, self.shown[setting.name])

    @property
    def changed(self) -> list[Setting]:
        """The settings that we have changed, with the occupant's values, in the order to undo
        them."""
        changed = [home for home in self.home.values() if not self.shows(home)]
        return sorted(changed, key=lambda setting: _UNDO_ORDER.index(setting.kind))

    def can_undo(self, setting: Setting) -> bool:
        return self.shown[setting.name].writable and len(self.undone.get(setting.name, ())) < TRIES

    @property
    def can_undo_all(self) -> bool:
        return all(map(self.can_undo, self.changed))

    @property
    def schedule(self) -> Setting | None:
        """The setting that shows that the occupant left the device on its programme, if any. Of
        several, one that we have changed is preferred, and then a writable one."""
        found = [setting for setting in self.home.values() if setting.meaning == "schedule"]
        found.sort(key=lambda setting: (self.shows(setting), not self.shown[setting.name].writable))
        return found[0] if found else None

    @property
    def follows_schedule(self) -> bool:
        schedule = self.schedule
        return schedule is not None and self.shows(schedule)

    @property
    def holds_schedule(self) -> bool:
        """Whether we hold its programme until we resume it. A timed hold, which ends by itself at
        the next step, does not count."""
        schedule = self.schedule
        return schedule is not None and self.shown[schedule.name].meaning != "schedule"

    def should_have_pushed(self, setpoint_c: float, dead_band_c: float) -> bool:
        """Whether a dial to this value would have pushed the other set-point further than we did.

        With a dead band of 2 °C, cooling to 21 °C pushes heating down to 19. If heating still shows
        the 20 to which we pushed it, the 21 did not come from the dial.
        """
        pushed = (self.shown[home.name].meaning for home in self.changed)
        gaps_c = (abs(each - setpoint_c) for each in pushed if isinstance(each, float))
        return any(gap_c < dead_band_c - _SAME_C for gap_c in gaps_c)

    def yield_to(self, chosen_c: float, dead_band_c: float) -> None:
        """Accept a set-point that someone chose in place of ours. Our hold of the programme now
        counts as theirs, since resuming it would undo their choice."""
        self.leave_room_for(chosen_c, dead_band_c)
        for home in self.changed:
            if not isinstance(home.meaning, float):
                self.home[home.name] = self.shown[home.name]

    def leave_room_for(self, chosen_c: float, dead_band_c: float) -> None:
        """Restore a set-point that we pushed only as far as the occupant's new choice allows.

        Say that we pushed heating from 21 °C to 19, and they then choose to cool to 22. With a dead
        band of 2 °C, heating goes back to 20, as 21 would push their 22 up.
        """
        for home in self.changed:
            shown = self.shown[home.name]
            if isinstance(home.meaning, float) and isinstance(shown.meaning, float):
                low_c, high_c = sorted((home.meaning, shown.meaning))
                room_c = chosen_c + math.copysign(dead_band_c, shown.meaning - home.meaning)
                self.home[home.name] = replace(home, meaning=min(max(room_c, low_c), high_c))
