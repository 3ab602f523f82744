"""Tell a device's own reports from its bridge's, and choose whom to ask (safety rules 2 and 7).

A bridge repeats its cache and echoes what it was sent. So behind one, a report counts only if it
came after we asked, and after the device has had time to answer. Arrays have one row a device.
"""

import numpy as np

from device_drivers.types import Bools, Floats, Ints

_ANSWER_S, _PROMPT_S, _ASK_AGAIN_S = 4.0, 10.0, 15.0
_CACHED_EVERY_S, _QUIET_EVERY_S = 55.0, 600.0
"""How often a device behind a bridge, or a quiet one, is asked for its state. Some do not report a
turn of the dial, and a shift must not count from an old set-point."""


class ReadBack:
    """A device is `confirmed` once it has itself answered since the last `want`.

    It is `fresh` once it has answered since it was last out of reach or changed by someone. One
    that cannot be asked is fresh whenever its set-point is known.
    """

    def __init__(self, echoes: Bools, askable: Bools, period_s: float) -> None:
        self._prompt_s = max(_PROMPT_S, period_s)
        self._echoes, self._cached = echoes, echoes & askable
        self.confirmed, self.fresh = np.zeros((2, echoes.size), dtype=bool)
        self._wanted_s, self._last_asked_s, self.trusted_from_s = np.full((3, echoes.size), -np.inf)
        self._asked_s = np.full(echoes.size, np.inf)
        self._doubt = np.zeros(echoes.size)  # How many more answers it takes.

    def want(self, row: int, from_s: float, *, stale: bool = False) -> None:
        """Require a new answer to a question asked at `from_s` or later. With `stale`, a device
        that can be asked is not fresh until then."""
        if not self._echoes[row]:
            return
        self._wanted_s[row], self._asked_s[row], self.confirmed[row] = from_s, np.inf, False
        self._doubt[row] = 2 if self._cached[row] and not stale else 0
        self.fresh[row] &= not (stale and self._cached[row])

    def note_switched(self, switched: Bools, now_s: float) -> None:
        """Ask these units again before writing to them. A turn of the dial that was not reported
        may be why they switched."""
        rows = switched & self._cached
        self._last_asked_s[rows], self.trusted_from_s[rows] = -np.inf, now_s + _ANSWER_S

    def update(self, now_s: float, known: Bools, heard_s: Floats, silence_s: Floats) -> Bools:
        """Returns the devices that have just been confirmed."""
        self._asked_s[~known] = np.inf
        answered = (heard_s > self._asked_s) & (now_s >= self._asked_s + _ANSWER_S)
        self.fresh |= answered
        # The question may have been lost, and this only the bridge repeating its cache. So a write
        # needs two answers, and one that came late counts as half.
        self._doubt -= answered * np.where(heard_s > self._asked_s + self._prompt_s, 0.5, 1.0)
        ignores_questions = silence_s > _CACHED_EVERY_S  # It is only heard when it is polled.
        again = answered & (self._doubt > 0) & ~ignores_questions
        self._asked_s[again], answered[again] = np.inf, False
        word = known & (answered | ~self._echoes)
        news, self.confirmed = word & ~self.confirmed, word
        self.fresh = known & (self.fresh | word | ~self._cached)
        return np.asarray(news)

    def to_ask(
        self, now_s: float, among: Bools, known: Bools, urgent: Bools, quiet: Bools, most: int
    ) -> Ints:
        """Up to `most` rows to ask now. First come those whose answer is awaited or `urgent`, and
        then the routine questions to those behind a bridge and to `quiet` ones."""
        since_s = now_s - self._last_asked_s
        awaited = self._echoes & ~self.confirmed & (now_s >= self._wanted_s) & known
        awaited &= (self._asked_s == np.inf) | (since_s > 4 * _ASK_AGAIN_S)
        soon = among & (awaited | urgent & (since_s > _ASK_AGAIN_S))
        every_s = np.where(self._cached & known, _CACHED_EVERY_S, _QUIET_EVERY_S)
        later = among & ~soon & (self._cached | quiet) & (since_s > every_s)
        rows = np.concatenate([np.flatnonzero(soon), np.flatnonzero(later)])[:most]
        self._last_asked_s[rows] = now_s
        # What a bridge says first, when a device comes back, may be its cache.
        counted = rows[(now_s >= self._wanted_s[rows]) & known[rows]]
        self._asked_s[counted] = np.minimum(self._asked_s[counted], now_s)
        return rows
