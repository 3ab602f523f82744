"""Learn how fast each room moves with its unit running and idle, from reported temperatures.

The figure kept is the steepest slope of a phase, as the guard needs to know how far a room may
get, not how far it usually gets. Temperatures point in the direction of demand.
"""

import numpy as np

from device_drivers.types import Bools, Floats, Ints

PRIOR_RISE_C_PER_S = 0.17 / 60
PRIOR_FALL_C_PER_S = 0.22 / 60
"""Until a room has been watched, it is taken to be as quick as a light, poorly insulated house;
or, once others have been, to rise well quicker than any of them, if that is less. Its fall is never
lowered so, since the units that seldom run, and so are watched last, are the strongest."""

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
_AIR_LEAD = 1.5
"""Just after a switch, the air moves this much faster than a lagging sensor ever shows."""
_PROMPT_S, _TELLING_C = 35.0, 0.49
"""A sensor has no lag to speak of if it moves this far, this little behind its steepest slope."""
_FORGETTING = 0.3


class PaceLearner:
    """`rate_c_per_s` has shape (2, devices): rising while idle, falling while running."""

    def __init__(self, devices: int) -> None:
        self.rate_c_per_s: Floats = np.outer(
            [PRIOR_RISE_C_PER_S, PRIOR_FALL_C_PER_S], np.ones(devices)
        )
        self._learned = np.zeros((2, devices), dtype=bool)
        self._last_c = np.full(devices, np.nan)
        self._anchor_c = np.full(devices, np.nan)
        self._anchor_s = np.zeros(devices)
        self._changed_s, self._came_from = np.zeros((2, devices))
        self._peak = np.zeros(devices)
        self._saw_start = np.zeros(devices, dtype=bool)
        self._start_c, self._start_s = np.zeros((2, devices))
        self._turned_at_once = np.zeros(devices, dtype=bool)
        self._lead = np.full((2, devices), _AIR_LEAD)
        self._quickest, self._quickest_air = np.zeros((2, 2, 1))

    @property
    def sensor_c_per_s(self) -> Floats:
        """As `rate_c_per_s`, but a room not yet watched may be as quick as any that has been."""
        return np.asarray(np.maximum(self.rate_c_per_s, self._quickest * ~self._learned))

    @property
    def air_c_per_s(self) -> Floats:
        """As `sensor_c_per_s`, but of the air in the first minutes of a phase."""
        own = self._lead * self.rate_c_per_s
        return np.asarray(np.maximum(own, self._quickest_air * ~self._learned))

    def lose_track(self, rows: Bools | Ints) -> None:
        """Void what was measured of their phase, as when they may have switched unseen."""
        self._peak[rows], self._anchor_c[rows] = 0.0, np.nan
        self._saw_start[rows] = self._turned_at_once[rows] = False

    def update(
        self, now_s: float, room_c: Floats, running: Bools, switched: Bools, timely: Bools
    ) -> None:
        """`room_c` is NaN wherever the temperature or the state is unknown. Only a switch that was
        reported in a `timely` way can show that a sensor does not lag."""
        self._end_phases(np.flatnonzero(switched), running)
        self._start_c[switched] = np.where(timely[switched], room_c[switched], np.nan)
        self._start_s[switched] = now_s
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
            self._judge_lag(now_s, rows[done], room_c, heading[done])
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
        rises, learned = self.rate_c_per_s[0], self._learned[0]
        if _QUORUM <= learned.sum() < learned.size:
            usual = _FLEET_MARGIN * (rises * learned).max()
            rises[np.flatnonzero(~learned)] = min(PRIOR_RISE_C_PER_S, usual)

    def _judge_lag(self, now_s: float, rows: np.ndarray, room_c: Floats, heading: Floats) -> None:
        step_c = np.abs(room_c[rows] - self._last_c[rows])
        travel_c = heading * (room_c[rows] - self._start_c[rows])
        behind_s = now_s - self._start_s[rows] - (travel_c - step_c) / self._peak[rows]
        telling = self._saw_start[rows] & (travel_c >= _TELLING_C)
        self._turned_at_once[rows] |= telling & (behind_s < _PROMPT_S)

    def _end_phases(self, rows: np.ndarray, running: Bools) -> None:
        if not rows.size:
            return
        measured = rows[self._peak[rows] > 0]
        mode = (~running[measured]).astype(int)
        change = self._peak[measured] - self.rate_c_per_s[mode, measured]
        prompt = self._turned_at_once[measured]
        self.rate_c_per_s[mode, measured] += np.where(prompt, 1.0, _FORGETTING) * change
        self._lead[mode, measured] = lead = np.where(prompt, 1.0, _AIR_LEAD)
        whole = self._saw_start[measured]
        np.maximum.at(self._quickest[:, 0], mode[whole], self._peak[measured][whole])
        np.maximum.at(self._quickest_air[:, 0], mode[whole], (lead * self._peak[measured])[whole])
        self.lose_track(rows)
        self._saw_start[rows] = True
