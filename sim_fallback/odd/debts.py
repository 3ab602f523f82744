"""Which of our values may still return to one device, by the signs that the device has given.

This is the table of "Whose change is it?" in docs/design/safety.md, kept from the device's side.
It shares nothing with the controller's ledger, which it is there to judge.

A write counts as confirmed when the device has answered a question asked after it arrived, and at
least 8 s after it was sent. For 30 s after a debt closes, either reading is accepted. So it is for
ten minutes after a write whose answer showed another write's value, or was followed within 30 s by
a change.
"""

import math
from dataclasses import dataclass

from device_drivers.types import Setting
from sim_fallback.odd.firmware import Display

JUMP_C = 5.0
_UNCONFIRMED_S = 600.0
_AFTER_PUT_BACK_S = 1800.0
_TRIAL_S = 3 * 3600.0
_LANDING_S = 8.0
"""An answer to a question asked sooner than this after a write says nothing about that write."""
GRACE_S = 30.0
"""For this long after a debt has closed, a controller may think it open or closed."""


def is_usual(setpoint_c: float) -> bool:
    return 19.0 < setpoint_c < 28.0


def is_liveable(setpoint_c: float) -> bool:
    return 15.0 <= setpoint_c <= 29.0


def is_jump(shown_c: float, before_c: float, occupant_c: float) -> bool:
    """A feature's set-point may be far from the occupant's, and yet nearer to our shift."""
    is_unusual = shown_c != before_c and not is_usual(shown_c)
    return abs(shown_c - before_c) >= JUMP_C or (is_unusual and abs(shown_c - occupant_c) >= JUMP_C)


@dataclass(eq=False)
class Write:
    """`values_c` has what was written, what the device makes of that, and what it replaces.

    `shifts_c` are those of them that are ours. `occupant_c` is what the occupant had at the time.
    """

    what: float | Setting
    values_c: frozenset[float]
    shifts_c: frozenset[float]
    occupant_c: float
    sent_s: float
    becomes_c: float = math.nan
    is_put_back: bool = False
    changed_nothing: bool = False
    answered_s: float = math.inf
    landed_s: float = math.inf
    crossed_a_change: bool = False


class Debts:
    """A debt is open while it is in force, unconfirmed, covered or cut off."""

    def __init__(self, display: Display) -> None:
        self.poll_s = 0.0
        self.in_force_c: set[float] = set()
        self.covered_c: set[float] = set()
        self._cut_off_c: set[float] = set()
        self._unconfirmed: list[Write] = []
        self._left_force_s: dict[float, float] = {}
        self._closed_s: dict[float, float] = {}
        self._overtaken_c: set[float] = set()
        self._unproven: list[Write] = []
        self._out_of_sight: list[Write] = []
        self._unproven_s: dict[float, float] = {}
        self._on_trial_s: dict[float, float] = {}
        self._out_of_sight_c: set[float] = set()
        self._trial_ends_s, self._last_occupant_c = math.inf, math.nan
        self._answered: list[Write] = []
        self._reported, self._at_work_c, self._covered_by_jump = display, display.setpoint_c, False

    def unconfirmed(self, now_s: float) -> list[Write]:
        lasts_s = self._lasts_s
        for write in self._unconfirmed:
            if now_s >= write.sent_s + lasts_s:
                self._close(write.values_c, write.sent_s + lasts_s)
        self._unconfirmed = [w for w in self._unconfirmed if now_s < w.sent_s + lasts_s]
        return self._unconfirmed

    def may_be_unconfirmed(self, now_s: float) -> list[Write]:
        since_s = now_s - self._lasts_s - GRACE_S
        self._unproven = [write for write in self._unproven if write.sent_s > since_s]
        unproven = self._unproven + self._out_of_sight
        return self.unconfirmed(now_s) + self._just_answered(now_s) + unproven

    def has_writes_in_doubt(self, now_s: float) -> bool:
        return bool(self.unconfirmed(now_s) or self._just_answered(now_s))

    def may_be_open(self, value_c: float, now_s: float) -> bool:
        """If so, an occupant who chooses this value cannot be told from its return."""
        if any(value_c in write.values_c for write in self.unconfirmed(now_s)):
            return True
        just_closed = now_s < self._closed_s.get(value_c, -math.inf) + GRACE_S
        is_unproven = (
            value_c in self._out_of_sight_c
            or now_s < self._unproven_s.get(value_c, -math.inf) + GRACE_S
        )
        return (
            just_closed
            or is_unproven
            or value_c in self.in_force_c | self.covered_c | self._cut_off_c
        )

    def is_on_trial(self, value_c: float, now_s: float) -> bool:
        """Whether a bridge that answers from its cache could bring this value back now.

        A controller allows for such a bridge for three hours from its first write.
        """
        return now_s < self._on_trial_s.get(value_c, -math.inf) + GRACE_S

    def is_open(self, value_c: float, now_s: float) -> bool:
        """If so, a controller must put this value back when it returns."""
        open_c = self._shifts_c(now_s) | self.covered_c | self._cut_off_c
        return value_c in open_c - self._overtaken_c

    def is_settled(self, now_s: float) -> bool:
        return not (self.unconfirmed(now_s) or self.in_force_c or self.covered_c or self._cut_off_c)

    def note_write(self, write: Write) -> None:
        self._interrupt_answer(write.sent_s)
        self._unconfirmed.append(write)
        self._last_occupant_c = write.occupant_c
        self._trial_ends_s = min(self._trial_ends_s, write.sent_s + _TRIAL_S)
        self._overtaken_c -= write.shifts_c

    def note_choice(self) -> None:
        """Someone chose a set-point over ours. It is no longer clear what a put-back would be."""
        self._overtaken_c |= self.in_force_c | self.covered_c | self._left_force_s.keys()

    def note_silence(self, now_s: float, of_controller: bool) -> None:
        self._interrupt_answer(now_s)
        since_s = now_s - _AFTER_PUT_BACK_S
        recent_c = {value_c for value_c, at_s in self._left_force_s.items() if at_s > since_s}
        if of_controller:
            self._cut_off_c |= self.in_force_c
            self._out_of_sight_c |= self._shifts_c(now_s)
        else:
            self._cut_off_c |= self._shifts_c(now_s) | recent_c
        self._prolong_unproven(now_s)

    def note_answer(self, asked_s: float, now_s: float) -> list[Write]:
        """The device itself has answered a question. Returns the writes that this confirms."""
        confirmed = [
            write
            for write in self.unconfirmed(now_s)
            if asked_s >= max(write.landed_s, write.sent_s + _LANDING_S)
        ]
        for write in confirmed:
            self._unconfirmed.remove(write)
            self._close(write.values_c, now_s)
            write.answered_s = now_s
            self._answered.append(write)
            if not isinstance(write.what, Setting):
                self._note_answered(write, now_s)
        if confirmed:
            for lost in self._unconfirmed:
                lost.shifts_c &= {lost.becomes_c}  # What it would have replaced is gone by now.
        return confirmed

    def note_report(self, display: Display, at_work: bool, now_s: float) -> None:
        """A true report. A device is `at_work` if it is on, in its own mode, and not away."""
        shown_c, before_c = display.setpoint_c, self._reported.setpoint_c
        if display != self._reported:
            self._interrupt_answer(now_s)
        self._reported = display
        writes = self.unconfirmed(now_s)
        moved = shown_c != before_c and not any(shown_c in write.values_c for write in writes)
        has_returned = shown_c in self.covered_c | self._cut_off_c
        if has_returned:
            self.in_force_c.add(shown_c)
        from_c = self._at_work_c if at_work else before_c
        self._at_work_c = shown_c if at_work else self._at_work_c
        jumped = is_jump(shown_c, from_c, self._last_occupant_c) and not has_returned
        if not at_work or (jumped and not self._covered_by_jump):
            self.covered_c |= self._shifts_c(now_s) | self._cut_off_c
            self._covered_by_jump = at_work or (self._covered_by_jump and not moved)
            self._prolong_unproven(now_s)
        elif moved or has_returned or not self._covered_by_jump:
            self._close(self.covered_c, now_s)
            self.covered_c, self._covered_by_jump = set(), False
            self._close(self._out_of_sight_c, now_s)
            self._out_of_sight_c, self._out_of_sight = set(), []
        self._close(self._cut_off_c, now_s)
        self._cut_off_c = set()
        for value_c in self.in_force_c - {shown_c}:
            self.in_force_c.remove(value_c)
            self._left_force_s[value_c] = now_s
            self._close({value_c}, now_s)
            if moved and shown_c == self._last_occupant_c:
                # A cloud may replay the old value, while the unit keeps ours.
                self._unproven_s[value_c] = now_s + self._lasts_s
            was_replaced_by_us = any(value_c in write.shifts_c for write in writes) and not moved
            if not was_replaced_by_us and value_c not in self.covered_c:
                self._overtaken_c.add(value_c)

    def _note_answered(self, write: Write, now_s: float) -> None:
        shows_another_write = self._reported.setpoint_c != write.becomes_c or write.changed_nothing
        seems_refused = write.what != write.becomes_c == write.occupant_c
        if shows_another_write or seems_refused:
            self._note_unproven(write)
        if write.is_put_back and now_s < self._trial_ends_s + GRACE_S:
            replaced_c = write.values_c - {write.becomes_c}
            self._on_trial_s |= dict.fromkeys(replaced_c, write.sent_s + self._lasts_s)

    def _note_unproven(self, write: Write) -> None:
        """It has landed, but for all that a controller has seen it may still be on its way."""
        self._unproven.append(write)
        self._unproven_s |= dict.fromkeys(write.values_c, write.sent_s + self._lasts_s)

    def _interrupt_answer(self, now_s: float) -> None:
        """One answer may be a bridge's repetition, so a controller needs a moment to ask again."""
        for write in self._just_answered(now_s):
            self._note_unproven(write)

    def _just_answered(self, now_s: float) -> list[Write]:
        self._answered = [write for write in self._answered if now_s < write.answered_s + GRACE_S]
        return self._answered

    @property
    def _lasts_s(self) -> float:
        return max(_UNCONFIRMED_S, 2 * self.poll_s)

    def _prolong_unproven(self, now_s: float) -> None:
        """Until the device is back in sight."""
        self._out_of_sight = list(dict.fromkeys(self.may_be_unconfirmed(now_s)))
        for ends_s in (self._unproven_s, self._on_trial_s):
            self._out_of_sight_c |= {value_c for value_c in ends_s if now_s < ends_s[value_c]}

    def _shifts_c(self, now_s: float) -> set[float]:
        return self.in_force_c.union(*(write.shifts_c for write in self.unconfirmed(now_s)))

    def _close(self, values_c: set[float] | frozenset[float], at_s: float) -> None:
        for value_c in values_c:
            self._closed_s[value_c] = max(at_s, self._closed_s.get(value_c, -math.inf))
