"""Raise an alarm for a group that is over its limit."""

import numpy as np

from controller.cycle.status import Context, Status
from controller.groups.loads import QUARTER_S
from device_drivers.link import Notice

_OVER = 1.05


class OverloadWatch:
    """The alarm begins at 5 % over the limit, and ends within it."""

    def __init__(self, context: Context) -> None:
        self._context, groups = context, context.roster.groups
        self._names, self._is_raised = [*groups.names, "site"], np.zeros(groups.count, dtype=bool)
        self._limit_kw, self._since_s = np.full(groups.count, np.inf), np.zeros(groups.count)

    def watch(self, status: Status) -> None:
        loads = status.groups
        # A quarter hour that began before a limit did is not judged by it.
        self._since_s[loads.limit_kw < self._limit_kw] = status.time_s
        self._limit_kw = loads.limit_kw
        is_over = loads.quarter_hour_kw > loads.limit_kw * np.where(self._is_raised, 1.0, _OVER)
        is_over &= self._is_raised | (status.time_s >= self._since_s + QUARTER_S)
        for place in np.flatnonzero(is_over != self._is_raised).tolist():
            message = "is within its limit again"
            if is_over[place]:
                how = "drew" if loads.is_metered[place] else "is estimated to have drawn"
                message = (
                    f"{how} {loads.quarter_hour_kw[place]:.1f} kW in the last quarter hour, and "
                    f"its limit is {loads.limit_kw[place]:g} kW"
                )
            notice = Notice("overload", self._names[place], message, bool(is_over[place]))
            self._context.alarms.notify(notice)
        self._is_raised = is_over
