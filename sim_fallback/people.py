"""Households' weekly routines, their whims, and how long they bear a room that we have moved.

A household bears so many degree-hours of a room that we have moved by over 0.3 °C, and then
overrides. Patience is log-normal, with a median of 20 degree-hours and a factor of 12 either way.
Pre-cooling annoys half as much, and ten points of humidity feel like 0.3 °C. These are set so that
the plain method is near its published figures.
"""

import numpy as np

from device_drivers.types import Bools, Floats, Ints
from sim_fallback.options import PlantOptions
from sim_fallback.plants.rooms import Rooms
from sim_fallback.thermostats import Thermostats

_DAY_S, _WEEK_S = 86400.0, 7 * 86400.0
_FIRST_MONDAY_S = 4 * _DAY_S
"""Of 1970."""
_NOTICED_C, _COLD_COUNTS, _C_PER_PERCENT = 0.3, 0.5, 0.03
_USUAL_PATIENCE_CH, _PATIENCE_SPREAD = 20.0, 2.5
"""The median in degree-hours, and the deviation of its logarithm."""
_FORGOTTEN_IN_S = 3600.0
_FELT_EVERY_S = 60.0
_OUTAGE_S = (60.0, 900.0)

_ByRow = list[tuple[int, float]]


class Happenings:
    """Turns of the dial, in °C, and outages, in seconds. Each step draws its own."""

    def __init__(self, rng: np.random.Generator, size: int) -> None:
        self._rng, self._size = rng, size
        self._drawn: tuple[_ByRow, _ByRow] | None = None

    def take(self, options: PlantOptions, dt_s: float) -> tuple[_ByRow, _ByRow]:
        """Those of the next step."""
        self.skip_quiet(options, dt_s, 1)
        drawn, self._drawn = self._drawn, None
        return drawn or ([], [])

    def skip_quiet(self, options: PlantOptions, dt_s: float, most: int) -> int:
        """Returns the number of steps, up to `most`, before the next in which anything happens."""
        rng, device_days = self._rng, self._size * dt_s / 86400
        dials_per_step = options.occupant_changes_per_day * device_days
        outages_per_step = options.outages_per_day * device_days
        if self._drawn or not (dials_per_step or outages_per_step):
            return 0 if self._drawn else most
        for step in range(most):
            dials, outages = [], []
            if dials_per_step and (count := rng.poisson(dials_per_step)):
                rows = rng.integers(0, self._size, count).tolist()
                dials = [(row, float(rng.choice([-2.0, -1.0, 1.0, 2.0]))) for row in rows]
            if outages_per_step and (count := rng.poisson(outages_per_step)):
                rows = rng.integers(0, self._size, count).tolist()
                outages = [(row, rng.uniform(*_OUTAGE_S)) for row in rows]
            if dials or outages:
                self._drawn = dials, outages
                return step
        return most


class Routines:
    """On workdays a household leaves in the morning and comes home between 15:30 and 18:30. Only
    those that `have_programme` count as out, and set their thermostat back for that time.

    The site's clock is `clock_s` ahead of the plant's.
    """

    def __init__(self, rng: np.random.Generator, size: int, clock_s: float) -> None:
        def draw_hours(first: float, last: float) -> Floats:
            return rng.integers(round(4 * first), round(4 * last) + 1, size) / 4

        self._wake_h, self._leave_h = draw_hours(5.5, 7.0), draw_hours(7.5, 9.0)
        self._return_h, self._sleep_h = draw_hours(15.5, 18.5), draw_hours(21.5, 23.5)
        self._out_c, self._asleep_c = rng.integers(2, 4, size), rng.integers(0, 2, size)
        self._week_s = (clock_s - _FIRST_MONDAY_S) % _WEEK_S
        self.have_programme = np.zeros(size, dtype=bool)

    def programme(self, row: int, home_c: float, sign: float) -> tuple[tuple[float, float], ...]:
        """Its steps, as seconds into a week that begins at the plant's time 0, and set-points."""
        waking = [(self._wake_h[row], 0), (self._sleep_h[row], self._asleep_c[row])]
        working = [(self._leave_h[row], self._out_c[row]), (self._return_h[row], 0)]
        steps = (
            (float(day * _DAY_S + 3600 * hour - self._week_s) % _WEEK_S, home_c + sign * int(by_c))
            for day in range(7)
            for hour, by_c in (waking + working if day < 5 else waking)
        )
        return tuple(sorted(steps))

    def are_out(self, now_s: float) -> Bools:
        day, second = divmod((self._week_s + now_s) % _WEEK_S, _DAY_S)
        at_work = (self._leave_h <= second / 3600) & (second / 3600 < self._return_h)
        return np.asarray(self.have_programme & at_work & (day < 5))


class Patience:
    """A household at home bears so many degree-hours of a room that we have moved, and then
    overrides. So it acts sooner the warmer the room is, and the longer that lasts.

    Damp air feels warmer. Pre-cooling, or pre-heating, annoys half as much as a shed. At a
    `readiness` of 2, each household has half the patience.
    """

    def __init__(self, rng: np.random.Generator, size: int, readiness: float) -> None:
        self._bearable_ch = rng.lognormal(np.log(_USUAL_PATIENCE_CH), _PATIENCE_SPREAD, size)
        self._readiness, self._borne_ch, self._waited_s = readiness, np.zeros(size), 0.0

    @property
    def due_in_s(self) -> float:
        return _FELT_EVERY_S - self._waited_s if self._readiness else np.inf

    def wait(self, seconds: float) -> None:
        self._waited_s += seconds

    def is_due(self, dt_s: float) -> bool:
        self.wait(dt_s)
        return self._readiness > 0 and self._waited_s >= _FELT_EVERY_S

    def run_out(self, rooms: Rooms, thermostats: Thermostats, are_out: Bools) -> Ints:
        """The households that override now."""
        waited_s, self._waited_s = self._waited_s, 0.0
        felt_c = rooms.temperature_c if rooms.air_c is None else rooms.air_c
        if rooms.humidity_percent is not None:
            felt_c = felt_c + _C_PER_PERCENT * (rooms.humidity_percent - 50)
        shift_c = thermostats.sign * (thermostats.setpoint_c - thermostats.occupant_c)
        off_c = np.sign(shift_c) * thermostats.sign * (felt_c - thermostats.occupant_c)
        annoying_c = np.maximum(off_c - _NOTICED_C, 0.0) * np.where(shift_c > 0, 1, _COLD_COUNTS)
        annoying_c *= (np.abs(shift_c) > 0.01) & thermostats.enabled & ~are_out
        self._borne_ch *= np.where(annoying_c > 0, 1.0, np.exp(-waited_s / _FORGOTTEN_IN_S))
        self._borne_ch += self._readiness * annoying_c * waited_s / 3600
        rows = np.flatnonzero(self._borne_ch > self._bearable_ch)
        self._borne_ch[rows] = 0.0
        return rows
