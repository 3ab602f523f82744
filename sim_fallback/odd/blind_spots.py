"""What happened in one home that no controller could have told from something else.

Each such moment explains what follows from it: the parts of the device that it touched, and the
set-points that a controller then had reason to take for the occupant's. Any other difference before
the occupant's next plain choice is counted apart, as a knock-on.

- `crossed`: A write arrived after a change that no report had shown yet, that was made while the
  unit was not at work, or that may be an open window: a feature, or a dial to below 15 or above 29
  °C. Or the controller died while that write was on its way.
- `unseen_choice`: A choice showed nothing: a dial to the value in force, a hold chosen over ours, a
  programme's step behind our hold.
- `open_debt`: The occupant or the programme chose the value of a debt that was unconfirmed, covered
  or cut off, or the old value over our hold while cut off.
- `bridge_on_trial`: They chose our value within ten minutes of a put-back in the device's first
  three hours, when its answer may be a cache's.
- `like_a_write`: While a write was unconfirmed, they chose what a clamp, rounding or a resumed
  programme could have made of it, or moved the second set-point.
- `early_hold`: They chose hold while a write was unconfirmed, before the device had shown that
  writes spare its programme.
- `came_back`: A value of ours returned when no debt was open, after someone had chosen another over
  it, or on a restored device that is still out of reach.
- `like_a_dial`: A power cut, a feature or the second set-point changed the set-point as a person
  would, while something of ours was in force. Or they dialled on a unit that we had started.
- `missed_step`: The device had missed a step of its programme by itself, and took it when we
  resumed the programme.
- `late_write`: A write arrived over 30 s late, and either changed no set-point or was in no report
  before the service stopped.
- `hidden_memory`: The device shows what it should, and no debt is open. The difference is in
  another mode, behind a feature, or in flash.
- `knock_on`: Any other difference after one of these moments, and before the occupant's next plain
  choice.
"""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Literal

from device_drivers.types import Setting
from sim_fallback.odd.debts import GRACE_S, Debts, Write, is_jump, is_liveable, is_usual
from sim_fallback.odd.firmware import Display, Firmware
from sim_fallback.odd.truth import Difference

Blindness = Literal[
    "crossed",
    "unseen_choice",
    "open_debt",
    "bridge_on_trial",
    "like_a_write",
    "early_hold",
    "came_back",
    "like_a_dial",
    "missed_step",
    "late_write",
    "hidden_memory",
    "knock_on",
]

_SETPOINT_PARTS = frozenset({"setpoint", "other_setpoint"})
_LATE_S = 30.0
_SETTLES_S = 10.0
"""A controller may take this long to accept a change."""
_FRESH_S = 120.0
"""Before a first shift, a controller has cause to ask a device that has been quiet for longer."""


@dataclass(frozen=True)
class Moment:
    """A device and its twin, just before something happens to both."""

    device: Display
    twin: Display
    occupant_c: frozenset[float]
    on_programme: bool
    twin_on_programme: bool


@dataclass
class _Change:
    at_s: float
    parts: frozenset[str]
    replaced_c: frozenset[float]
    was_shifted: bool
    was_at_work: bool
    heard_s: float = math.inf
    may_be_written_over: bool = False


class BlindSpots:
    """It is told of every write, event and report, and explains the differences that remain."""

    def __init__(self, device: Firmware, twin: Firmware, now: Callable[[], float]) -> None:
        self._device, self._twin, self._now = device, twin, now
        self.debts = Debts(device.display())
        self.last_landed: Write | None = None
        self._parts: dict[str, Blindness] = {}
        self._mistaken_c: dict[float, Blindness] = {}
        self._changes: list[_Change] = []
        self._heard_at_work, self._heard_of_twin_c = device.display(), {twin.stored_c}
        self._heard_s = self._unwatched_s = -math.inf
        self._came_back_unheard = self._chose_plainly = False
        self._is_silent = self._landed_late = self._landed_late_unheard = False
        self._spares_programme_s = math.inf

    def explain(self, found: Collection[Difference]) -> Blindness | None:
        """None unless every difference that shows is explained."""
        visible = [difference for difference in found if difference.visible]
        if visible:
            reasons = [self._explain_part(difference) for difference in visible]
            return self._knock_on() if None in reasons else reasons[0]
        if not found:
            return None
        # A shift that went out of sight under a cover is still owed, and must be listed.
        hidden_c = self._device.own_stored_c
        is_owed = hidden_c in self.debts.covered_c and self.debts.is_open(hidden_c, self._now())
        if is_owed and hidden_c != self._twin.own_stored_c:
            return self._mistaken_c.get(hidden_c) or self._knock_on()
        return "hidden_memory"

    def explain_write(self, value_c: float, max_offset_c: float) -> Blindness | None:
        """Why a set-point that is sent now could be thought to be within `max_offset_c`."""
        anchors_c = dict(self._mistaken_c)
        for change in self._changes:
            if change.heard_s > self._now() and self._had_no_cause_to_ask(change, self._now()):
                anchors_c |= dict.fromkeys(change.replaced_c, "crossed")
        near = (why for at_c, why in anchors_c.items() if abs(value_c - at_c) < max_offset_c + 1e-4)
        return next(near, self._knock_on())

    def _knock_on(self) -> Blindness | None:
        """A controller that has mistaken the occupant's set-point goes on from there."""
        return "knock_on" if self._mistaken_c else None

    def moment(self) -> Moment:
        device, twin = self._device, self._twin
        displays = device.display(), twin.display()
        return Moment(*displays, twin.setpoints_c, device.on_programme, twin.on_programme)

    def note_sent(self, what: float | Setting) -> Write:
        device, twin = self._device, self._twin
        values_c = {device.setpoint_c}
        if not isinstance(what, Setting):
            values_c |= {what, device.accepted(what)}
        shifts_c = values_c - twin.setpoints_c | values_c & self.debts.in_force_c
        write = Write(what, frozenset(values_c), frozenset(shifts_c), twin.stored_c, self._now())
        if not isinstance(what, Setting):
            write.becomes_c = device.accepted(what)
            write.is_put_back = write.becomes_c in twin.setpoints_c | self._mistaken_c.keys()
        self.debts.note_write(write)
        for change in self._changes:
            if change.heard_s > write.sent_s:
                change.may_be_written_over |= self._had_no_cause_to_ask(change, write.sent_s)
        return write

    def note_landed(self, what: float | Setting, is_watched: bool) -> None:
        """Call it before the device obeys the write."""
        now_s = self._now()
        waiting = [w for w in self.debts.unconfirmed(now_s) if w.landed_s == math.inf]
        same = [write for write in waiting if write.what == what]
        write = same[-1] if same else self.note_sent(what)
        write.landed_s, self.last_landed, self._chose_plainly = now_s, write, False
        self._landed_late |= not is_watched and now_s > write.sent_s + _LATE_S
        self._landed_late_unheard = now_s > write.sent_s + _LATE_S
        landed_c = set() if isinstance(what, Setting) else {self._device.accepted(what)}
        write.changed_nothing = landed_c == {self._device.setpoint_c}
        shows_no_setpoint = isinstance(what, Setting) or write.changed_nothing
        if shows_no_setpoint and now_s > write.sent_s + _LATE_S:
            scheduled_c = self._device.accepted(self._device.scheduled_c)
            self._note("late_write", {"programme", "mode"}, {scheduled_c})
        elif self._landed_late:
            self._note("late_write", (), landed_c)
        # A write of the value on display shows nothing, so it seems to have arrived.
        seems_refused = write.what != write.becomes_c == write.occupant_c
        seemed_done = write.values_c == landed_c or seems_refused
        for change in self._changes:
            was_on_its_way = write.sent_s <= change.at_s
            unheard = change.heard_s > now_s
            if was_on_its_way:
                unwatched = self._unwatched_s >= write.sent_s or not change.was_at_work
                crossed = unheard or seemed_done or unwatched
            else:
                crossed = (unheard or write.changed_nothing) and change.may_be_written_over
            if crossed:
                write.crossed_a_change = True
                self._note("crossed", change.parts, change.replaced_c | landed_c)
        shown_c = self._device.setpoint_c
        is_prompt_on_a_dial = self._device.feature_c is None and now_s <= write.sent_s + _LATE_S
        may_be_feature = not (is_prompt_on_a_dial and is_liveable(shown_c))
        is_on_a_jump = any(is_jump(shown_c, c, write.occupant_c) for c in landed_c)
        if may_be_feature and is_on_a_jump and not is_usual(shown_c):
            write.crossed_a_change = True
            self._note("crossed", {"programme"}, landed_c | {write.occupant_c})
        if self._mistaken_c:
            self.debts.in_force_c |= landed_c
        else:
            self.debts.in_force_c |= landed_c - {self._twin.stored_c, self._twin.setpoint_c}

    def note_event(self, before: Moment, is_choice: bool) -> Blindness | None:
        """A choice is a person's or a programme's. Returns why it cannot be made out, if so."""
        device, twin = self._device.display(), self._twin.display()
        parts = frozenset(_changed_parts(before.twin, twin))
        if parts == {"other_setpoint"} and device == twin and not self._mistaken_c:
            self._parts.pop("other_setpoint", None)
        if before.twin_on_programme != self._twin.on_programme:
            parts |= {"programme"}
        if device != before.device:
            was_at_work = self._device.is_at_work or "setpoint" not in parts
            facts = (before.occupant_c, before.device != before.twin, was_at_work)
            self._changes.append(_Change(self._now(), parts, *facts))
        if device.setpoint_c == before.device.setpoint_c:
            return self._judge_other_change(before, parts)
        if is_choice:
            return self._judge_choice(before, parts)
        return self._judge_return(before, parts)

    def note_silence(self, of_controller: bool) -> None:
        """The device has dropped off the network, or the controller has stopped listening."""
        self._is_silent = True
        self.debts.note_silence(self._now(), of_controller)
        for change in self._changes:
            is_too_fresh = self._now() < change.at_s + _SETTLES_S
            if is_too_fresh and (why := self._why_it_looks_ours(self._device.setpoint_c)):
                self._note(why, change.parts, change.replaced_c)
        if of_controller:
            self._unwatched_s = self._now()
            self._landed_late |= self._landed_late_unheard

    @property
    def is_settled(self) -> bool:
        """No change and no write is recent enough for a report to bear on it."""
        return not (self._changes or self.debts.has_writes_in_doubt(self._now()))

    def note_repetition(self) -> None:
        """A report like the last two, when all `is_settled`."""
        self._heard_s = self._now()

    def note_report(self, asked_s: float | None, delay_s: float) -> None:
        """A controller gets the device's true state within `delay_s`; an answer, if it asked."""
        now_s, display = self._now(), self._device.display()
        self._heard_s, self._is_silent, self._landed_late = now_s, False, False
        self._came_back_unheard = self._landed_late_unheard = False
        for change in self._changes:
            change.heard_s = min(change.heard_s, now_s + delay_s)
        self._changes = [change for change in self._changes if change.heard_s > now_s - 600]
        at_work = self._device.is_at_work
        self.debts.note_report(display, at_work, now_s)
        if asked_s is not None:
            confirmed = self.debts.note_answer(asked_s, now_s)
            if any(not isinstance(write.what, Setting) for write in confirmed):
                is_shifted = display.setpoint_c in self.debts.in_force_c
                if is_shifted and "override" in self._device.quirks.traits:
                    self._spares_programme_s = min(self._spares_programme_s, now_s + GRACE_S)
        if not at_work:
            return
        shown_c = display.setpoint_c
        is_news = shown_c != self._heard_at_work.setpoint_c and self._device.feature_c is None
        self._heard_at_work = display
        if "programme" in self._parts and self._device.on_programme > self._twin.on_programme:
            # The occupant's hold could not be seen, so the programme was resumed over it.
            self._mistaken_c.setdefault(shown_c, self._parts["programme"])
        elif self._missed_a_step() and shown_c != self._twin.setpoint_c:
            self._mistaken_c.setdefault(shown_c, "missed_step")
        self._heard_of_twin_c.add(self._twin.setpoint_c)
        if (
            is_news
            and self._chose_plainly
            and shown_c == self._twin.setpoint_c
            and shown_c not in self._mistaken_c
        ):
            self._start_afresh(display)

    def _start_afresh(self, display: Display) -> None:
        """The device has plainly shown the occupant's set-point, which ends the doubts about it."""
        if not self.debts.may_be_open(display.setpoint_c, self._now()):
            # A controller puts the other set-point back only after this.
            differing = _changed_parts(display, self._twin.display()) | {"other_setpoint"}
            self._parts = {part: why for part, why in self._parts.items() if part in differing}
            self._mistaken_c.clear()
            if not self.debts.covered_c:
                self._heard_of_twin_c = {display.setpoint_c}

    def _judge_choice(self, before: Moment, parts: frozenset[str]) -> Blindness | None:
        chosen_c = self._device.setpoint_c
        reason = self._why_it_looks_ours(chosen_c)
        if self._device.mode == self._device.own_mode:
            self.debts.note_choice()
        if reason:
            self._note(reason, parts | {"programme"}, before.occupant_c)
            self.debts.in_force_c.add(chosen_c)
            return reason
        if chosen_c != self._twin.setpoint_c and self._device.other_c != before.device.other_c:
            self._note("like_a_dial", parts, {chosen_c})  # It pushed our shift, but not theirs.
            return "like_a_dial"
        self._mistaken_c.pop(chosen_c, None)
        self._chose_plainly = True
        if self._device.on > self._twin.on:
            self._parts["mode"] = "like_a_dial"  # They chose it on a unit that we had started.
        hold_was_ours = before.twin_on_programme and not before.on_programme
        is_held_unseen = self._is_silent and self._device.display().programme == "hold"
        if is_held_unseen and self.debts.in_force_c and chosen_c in self._heard_of_twin_c:
            self._note("open_debt", {"programme"}, ())  # A restart would look the same.
            return "open_debt"
        if hold_was_ours and not (self._device.is_at_work and self._device.feature_c is None):
            self._parts["programme"] = "unseen_choice"
        if self._device.feature_c is not None and self._device.other_c != self._twin.other_c:
            self._parts["other_setpoint"] = "like_a_dial"
        return None

    def _judge_other_change(self, before: Moment, parts: frozenset[str]) -> Blindness | None:
        """The set-point on display stayed as it was."""
        device = self._device.display()
        shown = _changed_parts(before.device, device)
        if parts - shown or self._twin.setpoints_c != before.occupant_c:
            self._note("unseen_choice", parts, before.occupant_c)
            return "unseen_choice"
        if not self.debts.may_be_unconfirmed(self._now()):
            return None
        is_early = self._now() < self._spares_programme_s
        if "programme" in shown and device.programme == "hold" and is_early:
            self._note("early_hold", parts, before.occupant_c)
            return "early_hold"
        if "other_setpoint" in shown:
            self._parts["other_setpoint"] = "like_a_write"
            return "like_a_write"
        return None

    def _judge_return(self, before: Moment, parts: frozenset[str]) -> Blindness | None:
        """A mode, a feature or a power cut has brought another set-point to the display."""
        device, twin, now_s = self._device, self._twin, self._now()
        shown_c = device.setpoint_c
        if shown_c != twin.setpoint_c:
            if why := self._mistaken_c.get(shown_c):
                self._note(why, (), before.occupant_c)
            if self.debts.is_open(shown_c, now_s):
                self._came_back_unheard = True
                return None
            self._note("came_back", _changed_parts(device.display(), twin.display()), {shown_c})
            return "came_back"
        jumped = is_jump(shown_c, before.device.setpoint_c, before.twin.setpoint_c)
        is_covering = not device.is_at_work or (jumped and device.feature_c is not None)
        if is_covering:
            writes = self.debts.may_be_unconfirmed(now_s)
            if device.is_at_work and any(map(_resumes, writes)):
                self._note("like_a_write", parts, before.occupant_c | {before.device.setpoint_c})
                return "like_a_write"
            return None
        is_known = shown_c in before.occupant_c and bool(self.debts.covered_c)
        if not is_known and (reason := self._why_it_looks_ours(shown_c)):
            self._note(reason, parts, before.occupant_c)
            return reason
        if side_effects := _changed_parts(device.display(), twin.display()):
            self._note("like_a_dial", side_effects, {shown_c})
            return "like_a_dial"
        return None

    def _why_it_looks_ours(self, value_c: float) -> Blindness | None:
        now_s = self._now()
        if self.debts.may_be_open(value_c, now_s):
            return "open_debt"
        if self.debts.is_on_trial(value_c, now_s):
            return "bridge_on_trial"
        writes, device = self.debts.may_be_unconfirmed(now_s), self._device
        for write in writes:
            if _could_become(write, value_c, self._mistaken_c) or _pushes(write, device):
                return "like_a_write"
        return None

    def _explain_part(self, difference: Difference) -> Blindness | None:
        device = self._device
        if self._landed_late:
            return "late_write"
        if self._came_back_unheard and self._is_silent and not self.debts.in_force_c:
            return "came_back"  # It had been restored, and has been out of reach since.
        if difference.part != "setpoint":
            return self._parts.get(difference.part)
        if device.setpoint_c in self._mistaken_c:
            return self._mistaken_c[device.setpoint_c]
        if self._missed_a_step():
            return "missed_step"
        return self._parts.get("setpoint") if self._shows_programme() else None

    def _shows_programme(self) -> bool:
        device = self._device
        return device.on_programme and device.setpoint_c == device.accepted(device.scheduled_c)

    def _missed_a_step(self) -> bool:
        may_have_missed = "hold" in self._device.quirks.traits or self._twin.has_missed_step
        return may_have_missed and self._shows_programme() and self._twin.on_programme

    def _had_no_cause_to_ask(self, change: _Change, sent_s: float) -> bool:
        if self._is_silent:
            return False
        caches = "echo" in self._device.quirks.traits
        return not caches or change.was_shifted or sent_s < self._heard_s + _FRESH_S

    def _note(self, why: Blindness, parts: Collection[str], values_c: Collection[float]) -> None:
        self._chose_plainly = False
        self._parts |= dict.fromkeys(_SETPOINT_PARTS.union(parts), why)
        for value_c in (*values_c, *self._heard_of_twin_c):
            self._mistaken_c.setdefault(value_c, why)


def _changed_parts(one: Display, other: Display) -> set[str]:
    others = other.parts()
    return {part for part, value in one.parts().items() if value != others[part]}


def _could_become(write: Write, value_c: float, mistaken_c: Collection[float]) -> bool:
    """Whether a device that clamps, or rounds to whole degrees, could make this of the write.

    A programme that is resumed may show any value.
    """
    if isinstance(write.what, Setting):
        return _resumes(write)
    ends_c = (write.what, write.occupant_c, *mistaken_c)
    low_c, high_c = min(ends_c), max(ends_c)
    return low_c <= value_c <= high_c or (value_c % 1 == 0 and abs(value_c - write.what) <= 0.5)


def _resumes(write: Write) -> bool:
    return isinstance(write.what, Setting) and write.what.meaning == "schedule"


def _pushes(write: Write, device: Firmware) -> bool:
    """Whether a write of the other set-point, still on its way, will push this one."""
    if not isinstance(write.what, Setting) or isinstance(write.what.meaning, str):
        return False
    is_too_near = abs(device.setpoint_c - write.what.meaning) < device.quirks.dead_band_c
    return is_too_near and write.landed_s == math.inf
