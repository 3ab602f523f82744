"""Learn how each device reports: the step of its temperature, and whether it is polled."""

import numpy as np

from device_drivers.types import Bools, Floats

_STEPS_C = np.array([[1.0], [5 / 9], [0.5], [5 / 18], [0.25], [0.2], [0.1], [0.02]])
_ORIGINS_C = np.array([[0.0], [-160 / 9], [0.0], [np.nan], [np.nan], [np.nan], [0.0], [0.0]])
"""Where each step's grid begins. NaN for a step that cannot be inferred from a single reading."""
_NO_OFFSET = slice(1, 3)
_SLACK_C = np.array([[0.02], [0.095], [0.02], [0.03], [0.01], [0.01], [0.004], [np.inf]])
_JITTER_S, _JITTER = 2.5, 0.03
_IF_REGULAR, _IF_NOT = 0.15, 0.35
"""How far one change moves the belief that a device is polled. A change that comes with a regular
report is weaker evidence than one in between, as it may be a coincidence."""


class Resolution:
    """The coarsest step that fits all of a device's readings so far.

    After 24 and 25 °C it is 1; a reading of 24.5 makes it 0.5. Most steps may have an offset, so
    24.3 and 25.3 also give 1.
    """

    def __init__(self, size: int) -> None:
        self.step_c = np.ones(size)
        self._first_c, self._last_c = np.full((2, size), np.nan)
        self._fits = np.ones((_STEPS_C.size, size), dtype=bool)

    @property
    def learned(self) -> dict[str, np.ndarray]:
        """Views, with a row for each device."""
        arrays = self.step_c, self._first_c, self._last_c, self._fits.T
        return dict(zip(("step_c", "first_c", "last_c", "fits"), arrays, strict=True))

    def note(self, reading_c: Floats) -> None:
        rows = np.flatnonzero((reading_c != self._last_c) & ~np.isnan(reading_c))
        if not rows.size:
            return
        new = np.isnan(self._first_c[rows])
        self._first_c[rows[new]], self._last_c[rows] = reading_c[rows[new]], reading_c[rows]
        away_c = reading_c[rows] - np.where(new, _ORIGINS_C, self._first_c[rows])
        fits = np.abs(away_c - np.round(away_c / _STEPS_C) * _STEPS_C) <= _SLACK_C
        # Steps of 1 °F or 0.5 °C take no offset: 24.3 and then 24.8 is more likely a fine sensor
        # that reports every half degree of change.
        away_c, steps_c = reading_c[rows] - _ORIGINS_C[_NO_OFFSET], _STEPS_C[_NO_OFFSET]
        fits[_NO_OFFSET] &= np.abs(away_c - np.round(away_c / steps_c) * steps_c) < 0.051
        fits &= self._fits[:, rows]
        self._fits[:, rows[~new]] = fits[:, ~new]
        self.step_c[rows] = _STEPS_C[fits.argmax(axis=0), 0]


class Cadence:
    """Finds the devices that are polled: those whose changes come only with their regular reports.

    A device counts as polled until a change has come between two such reports. `window_s` is the
    time between reports for a polled device, and 0 for one that reports at once.
    """

    def __init__(self, size: int) -> None:
        self.window_s = np.zeros(size)
        self._stamp_s, self._gap_s = np.full((2, size), np.nan)
        self._polled = np.full(size, 0.5)

    @property
    def learned(self) -> dict[str, np.ndarray]:
        """Views, with a row for each device."""
        return {"window_s": self.window_s, "gap_s": self._gap_s, "polled": self._polled}

    def note(self, stamp_s: Floats, changed: Bools, answered: Bools) -> None:
        """`stamp_s` is the time of each device's latest report, or NaN. A report that `answered` a
        write is weak evidence, as some polled devices report a write at once."""
        stamp_s = np.where(np.isinf(stamp_s), np.nan, stamp_s)
        gap_s = stamp_s - self._stamp_s
        # The parts of one report may come in messages of their own.
        rows = np.flatnonzero(gap_s > 1.0)
        self._stamp_s = np.where(gap_s <= 1.0, self._stamp_s, stamp_s)
        gap_s, before_s = gap_s[rows], self._gap_s[rows]
        regular = np.abs(gap_s - before_s) <= _JITTER_S + _JITTER * gap_s
        telling = np.where(answered[rows], 0.2, changed[rows]) * ~np.isnan(before_s)
        # A poll that was lost, or the one after it, says nothing.
        telling *= np.abs(np.fmax(gap_s, before_s) - 2 * np.fmin(gap_s, before_s)) > _JITTER * gap_s
        self._polled[rows] += (
            np.where(regular, _IF_REGULAR, _IF_NOT) * telling * (regular - self._polled[rows])
        )
        self._gap_s[rows] = gap_s
        usual_s = np.where(regular, gap_s, np.fmax(self.window_s[rows], np.fmin(gap_s, 300.0)))
        self.window_s[rows] = usual_s * (self._polled[rows] > 0.45)
