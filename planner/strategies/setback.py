"""The plain method: one offset for all during an event, after some pre-cooling.

It heeds neither the target nor the meter. It is what thermostat programmes usually do, and so
what a pilot compares the other strategies with.
"""

from planner.strategy import Offset, Settings, Situation


class Setback:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings

    def decide(self, situation: Situation) -> Offset:
        settings, coming = self._settings, situation.next_event
        if situation.event:
            return Offset(settings.setback_c, rounded=True)
        if coming and coming.starts_in_s <= settings.precool_s:
            return Offset(-settings.precool_c, rounded=True)
        return Offset(0.0, rounded=True)
