"""A strategy that wishes anything at all."""

import numpy as np
from hypothesis import strategies as st

from planner.strategy import Offset, OnOff

MOVES = st.one_of(
    st.tuples(st.just("switch"), st.floats(0, 1), st.floats(0, 1)),
    st.tuples(st.just("toggle"), st.just(0.0), st.just(0.0)),
    st.tuples(st.just("nudge"), st.integers(-3, 1), st.integers(2, 4)),
    st.tuples(st.just("offset"), st.floats(-2, 2) | st.floats(), st.floats(0, 2)),
)


class Erratic:
    def __init__(self, moves, hold_s, seed):
        self._moves, self._hold_s, self._rng = moves, hold_s, np.random.default_rng(seed)

    def decide(self, situation):
        kind, first, second = self._moves[int(situation.time_s // self._hold_s) % len(self._moves)]
        running = situation.freedom.running
        if kind == "offset":
            return Offset(first + second * self._rng.normal())
        if kind == "nudge":
            nobody, steps = running & False, self._rng.integers(first, second, running.size)
            return OnOff(nobody, nobody, kept=~nobody, nudge=steps)
        if kind == "toggle":
            return OnOff(~running, running)
        return OnOff(
            self._rng.random(running.size) < first, self._rng.random(running.size) < second
        )
