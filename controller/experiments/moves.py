"""The strategies of trials that follow no target. They only wish; the guard decides."""

from dataclasses import dataclass

from controller.config.feeds.series import Playback
from device_drivers.types import Bools
from planner.strategy import Offset, OnOff, Situation


@dataclass(frozen=True)
class HoldUnits:
    on: Bools
    off: Bools

    def decide(self, situation: Situation) -> OnOff:
        """An inverter is moved once, and then kept there."""
        shift_c, modulates = situation.freedom.shift_c, situation.devices.modulates
        assert shift_c is not None
        run_harder = self.on & modulates & (shift_c == 0)
        slowed = self.off & modulates & (shift_c > 0)
        return OnOff(self.on, self.off & ~slowed, run_harder=run_harder, kept=slowed)


@dataclass(frozen=True)
class PlayOffset:
    """A fixed offset is `rounded` to each device's step. In a wave, whole steps go to the share of
    the fleet that makes the mean right."""

    course: Playback
    size_c: float
    rounded: bool

    def decide(self, situation: Situation) -> Offset:
        return Offset(self.size_c * self.course.at(situation.time_s), rounded=self.rounded)
