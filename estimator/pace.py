"""Learn how fast each room moves with its unit running and idle, from reported temperatures.

The figure kept is the steepest slope of a phase, as the guard needs to know how far a room may
get, not how far it usually gets. Temperatures point in the direction of demand.
"""

import numpy as np

from device_drivers.types import Bools, Floats

PRIOR_RISE_C_PER_S = 0.17 / 60
PRIOR_FALL_C_PER_S = 0.22 / 60
"""Until a room has been watched, it is taken to be as quick as a light, poorly insulated house;
or, once others have been, to be well quicker than any of them, if that is less."""
_PRIORS = (PRIOR_RISE_C_PER_S, PRIOR_FALL_C_PER_S)

MEAN_OF_PEAK = 0.65

_SLOWEST_C_PER_S = 0.02 / 60
_FASTEST_C_PER_S = 1.0 / 60
_WINDOW_C = 0.19
_SHORTEST_WINDOW_S = 30.0
_SLOW_WINDOW_C, _SLOW_WINDOW_S = 0.09, 150.0
"""One step of the sensor will do where it takes this long."""
_QUORUM = 6
_FLEET_MARGIN = 1.5
_LATE_PHASE_FACTOR = 1.5
_FORGETTING = 0.3


class PaceLearner:
    """`rate_c_per_s` has shape (2, devices): rising while idle, falling while running."""

    def __init__(self, devices: int) -> None:
        self.rate_c_per_s: Floats = np.outer(_PRIORS, np.ones(devices))
        self._learned = np.zeros((2, devices), dtype=bool)
        self._last_c = np.full(devices, np.nan)
        self._anchor_c = np.full(devices, np.nan)
        self._anchor_s = np.zeros(devices)
        self._changed_s, self._came_from = np.zeros((2, devices))
        self._peak = np.zeros(devices)
        self._saw_start = np.zeros(devices, dtype=bool)

    def update(self, now_s: float, room_c: Floats, running: Bools, switched: Bools) -> None:
        """`room_c` is NaN wherever the temperature or the state is unknown."""
        self._end_phases(np.flatnonzero(switched), running)
        unknown = np.isnan(room_c)
        self._anchor_c[unknown] = np.nan
        rows = np.flatnonzero((room_c != self._last_c) & ~unknown & ~np.isnan(self._last_c))
        heading = np.where(running[rows], -1.0, 1.0)
        onward = heading * (room_c[rows] - self._last_c[rows]) > 0
        travel_c = heading * (room_c[rows] - self._anchor_c[rows])
        elapsed_s = now_s - self._anchor_s[rows]
        done = (travel_c >= _WINDOW_C) & (elapsed_s >= _SHORTEST_WINDOW_S)
        done |= (travel_c >= _SLOW_WINDOW_C) & (elapsed_s >= _SLOW_WINDOW_S)
        if done.any():
            slope = (travel_c[done] / elapsed_s[done]).clip(_SLOWEST_C_PER_S, _FASTEST_C_PER_S)
            self._take(rows[done], running[rows[done]].astype(int), slope)
        anchored = rows[done | (onward & np.isnan(travel_c))]
        self._anchor_c[anchored], self._anchor_s[anchored] = room_c[anchored], now_s
        self._came_from[rows] = np.sign(self._last_c[rows] - room_c[rows])
        self._changed_s[rows], self._last_c = now_s, room_c

    def within_step_c(self, now_s: float, running: Bools, blur_c: Floats) -> Floats:
        """Where in its sensor's step a room is: it entered at one edge, and has moved on since."""
        speed = np.where(running, -self.rate_c_per_s[1], self.rate_c_per_s[0]) * MEAN_OF_PEAK
        moved_c = self._came_from * blur_c + speed * (now_s - self._changed_s)
        return np.asarray(moved_c.clip(-0.95 * blur_c, 0.95 * blur_c) * (self._came_from != 0))

    def _take(self, rows: np.ndarray, mode: np.ndarray, slope: Floats) -> None:
        # A phase joined midway is past its steepest part.
        slope = np.where(self._saw_start[rows], slope, _LATE_PHASE_FACTOR * slope)
        self._peak[rows] = np.maximum(self._peak[rows], slope)
        known = np.maximum(self.rate_c_per_s[mode, rows], slope)
        self.rate_c_per_s[mode, rows] = np.where(self._learned[mode, rows], known, 1.2 * slope)
        self._learned[mode, rows] = True
        for rates, learned, prior in zip(self.rate_c_per_s, self._learned, _PRIORS, strict=True):
            if _QUORUM <= learned.sum() < learned.size:
                rates[~learned] = min(prior, _FLEET_MARGIN * rates[learned].max())

    def _end_phases(self, rows: np.ndarray, running: Bools) -> None:
        measured = rows[self._peak[rows] > 0]
        mode = (~running[measured]).astype(int)
        change = self._peak[measured] - self.rate_c_per_s[mode, measured]
        self.rate_c_per_s[mode, measured] += _FORGETTING * change
        self._peak[rows], self._anchor_c[rows], self._saw_start[rows] = 0.0, np.nan, True
