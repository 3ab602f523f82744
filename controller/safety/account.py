"""All that is known of one device's settings, and what follows from it. `Clerk` changes it.

A debt is a value of ours that the device has, or may still bring back. A cover is something that
hides our value for a while: another mode, a preset, or a feature such as "open window".
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from controller.safety.findings import Alteration, Findings
from controller.safety.outbox import LANDED_S, Outbox, Write
from controller.safety.reports import Report, same
from controller.safety.side_effects import OtherSettings
from controller.safety.states import IN_DEBT, Sign, State
from device_drivers.profiles.profile import Traits
from device_drivers.types import OWN_SLOT, Setting
from estimator.programme import Programme

DAY_S, _FIRST_WORD_S, _SIDE_EFFECT_S = 86400.0, 30.0, 30.0
FLASH_S = 1800.0
"""A device that restarts may bring back a value that it had this long ago."""


class PastShift(NamedTuple):
    """When a value of ours was last written or in force, and the anchor at that time."""

    anchor: float
    ended_s: float


class Stray(NamedTuple):
    """A write of ours that arrived just after a change of mode, and so may have changed the other
    mode's set-point from `was_c` to `value_c`. Only a person can put that right."""

    mode: str
    value_c: float
    was_c: float | None


@dataclass
class Account:
    traits: Traits
    mode: str
    relay: bool
    leased: bool  # The device undoes a write by itself, at `lease_ends_s`.
    outbox: Outbox
    state: State = State.THEIRS
    report: Report | None = None  # The latest report. `sign` is what `classify` made of it.
    sign: Sign = Sign.SILENCE
    is_new: bool = True  # So far, this run may have heard only a bridge's cache.

    occupant: float = math.nan  # What a put-back writes.
    anchor: float = math.nan  # What `max_offset` counts from.
    anchor_held_until_s: float = math.inf
    undone: float = math.nan  # A value that we took for ours, though it may have been a choice.
    hold_until_s: float = -math.inf
    contests: int = 0  # How many of our writes in a row were changed at once.

    reported: float = math.nan  # The latest value, in any mode. It came at `changed_s`.
    changed_s: float = -math.inf
    shown: float = math.nan  # The latest value whose author is known.
    cover: float = math.nan  # The value of a feature or preset that may hide ours.
    cover_ends_s: float = math.inf  # A cover of 19 to 28 °C that lasts until then is a choice.

    shift: float = math.nan  # Our value that is in force, or hidden.
    # Debts besides the shift and the outbox's writes, each with the time at which it expires.
    may_return: dict[float, float] = field(default_factory=dict)
    # An old value of ours has come back, so the next put-back is not kept on trial.
    came_back: bool = False
    restored_s: float = math.inf
    lease_ends_s: float = -math.inf
    # Our values of the last day. They are not debts, but choosing one does not move the anchor.
    past: dict[float, PastShift] = field(default_factory=dict)
    stray: Stray | None = None

    is_resuming: bool = False  # We have resumed its programme, and wait for the set-point.
    has_resumed: bool = False
    resume_at_s: float = math.inf

    others: OtherSettings = field(default_factory=OtherSettings)
    findings: Findings = field(default_factory=Findings)
    programme: Programme = field(default_factory=Programme)

    @property
    def is_shifted(self) -> bool:
        return not math.isnan(self.shift)

    @property
    def is_owed(self) -> bool:
        """Whether a put-back is still to be written or confirmed. Once the device has itself shown
        the put-back this stays false, even if it then falls silent."""
        return self.state in IN_DEBT and self.restored_s == math.inf

    @property
    def is_pending(self) -> bool:
        return self.is_owed or bool(self.others.changed) or self.stray is not None

    @property
    def is_in_view(self) -> bool:
        return bool(self.report and not math.isnan(self.report.value)) and self.sign != Sign.COVER

    @property
    def takes_writes(self) -> bool:
        is_on = self.report is not None and self.report.enabled
        return self.is_in_view and (is_on or not self.traits.write_starts)

    @property
    def remembers(self) -> bool:
        """Whether the device may store a value of ours out of sight, and bring it back later."""
        return self.traits.remembers and not self.relay and OWN_SLOT.name not in self.others.shown

    @property
    def known_from_s(self) -> float:
        """When the first set-point that this run heard can be trusted. It may be a bridge's cache,
        so it must stand for 30 s."""
        is_heard = self.report is not None and self.report.enabled
        return self.changed_s + _FIRST_WORD_S if self.is_new and is_heard else math.inf

    @property
    def closes_s(self) -> float:
        """When a restored device can no longer bring a value of ours back: half an hour after it
        was restored, or when its last debt expires."""
        if self.state is not State.RESTORED:
            return math.inf
        return max([self.restored_s + FLASH_S, *self.may_return.values()])

    @property
    def left_alone_until_s(self) -> float:
        """Until when the device gets no new shift. That is forever if a write had a side effect
        that we cannot undo, or if it follows a programme that we could not resume."""
        schedule = self.others.schedule
        is_trapped = schedule is not None and not self.others.shown[schedule.name].writable
        if is_trapped or self.stray or not self.others.can_undo_all:
            return math.inf
        return max(self.hold_until_s, self.outbox.rest_until_s)

    @property
    def due_back_s(self) -> float:
        """From when the device must be restored, and gets no other write.

        That is at once if, say, our write switched the unit on. If our shift holds its programme,
        it is when the programme must be resumed.
        """
        if not self.is_shifted:
            return -math.inf if self.others.changed else math.inf
        was_started = any(home.meaning == "off" for home in self.others.changed)
        if was_started or self.has_resumed or not same(self.shown, self.shift):
            return -math.inf
        return self.resume_at_s if self.others.holds_schedule else math.inf

    def debts(self) -> list[float]:
        """Every value of ours that the device has, may have, or may yet get."""
        values = {self.shift, *self.may_return}
        for write in self.outbox.writes:
            values |= {write.setting, write.replaces if write.is_shown else math.nan}
        return sorted(v for v in values if not (math.isnan(v) or same(v, self.occupant)))

    def recent_shifts(self, now_s: float) -> dict[float, float]:
        """Our values of the last 30 minutes, which a device that has lost power may bring back.
        They are returned as debts that expire with its next fresh report."""
        recent = [value for value, past in self.past.items() if now_s < past.ended_s + FLASH_S]
        return {value: now_s for value in recent if self.past[value].anchor == self.anchor}

    def forget_replaced(self) -> None:
        """Stop counting as debts the older values of ours that later writes replaced."""
        self.may_return = {}
        for write in self.outbox.writes:
            write.replaces = math.nan

    def came_with_preset(self, report: Report) -> bool:
        return self.others.preset_chosen_s > self.changed_s - report.window_s

    def shows_write(self, report: Report) -> bool:
        return bool(self.outbox.shown_by(report, self.shown) or self.altered_write(report))

    def is_written_just_now(self, report: Report) -> bool:
        """Whether the set-point has just changed to the value of a recent write, in any mode."""
        recent = (w for w in self.outbox.writes if report.now_s <= w.sent_s + report.late_s)
        is_written = any(write.may_show_as(report.value) for write in recent)
        return is_written and not same(report.value, self.reported)

    def may_have_started(self, report: Report) -> bool:
        """Whether our write may have switched the unit on, in which case we switch it off again.

        Switching off what an occupant switched on would be a grave mistake. So the unit must have
        been seen to come on together with our write.
        """
        is_written = any(same(report.value, write.setting) for write in self.outbox.writes)
        is_prompt = report.heard_s <= self.outbox.sent_s + LANDED_S
        is_news = is_prompt or (self.report is not None and not same(report.value, self.reported))
        return self.traits.write_starts and is_news and (is_written or self.shows_write(report))

    def suspects(self, report: Report) -> list[float]:
        """The set-points whose writes may have just changed another setting, such as the fan.

        It is empty if the change must be the occupant's: the device has answered our write, and
        showed it more than 30 s ago.
        """
        outbox = self.outbox
        since_s = -math.inf if self.shows_write(report) else report.now_s - report.window_s
        settings = [write.setting for write in outbox.writes if write.sent_s >= since_s]
        if not outbox.is_answered or report.now_s <= outbox.shown_s + _SIDE_EFFECT_S:
            settings = [write.setting for write in outbox.writes]
            settings.append(outbox.last.setting if outbox.last else self.occupant)
        may_be_ours = settings and (self.is_owed or not report.opted_out)
        return [report.value, *reversed(settings)] if may_be_ours else []

    def next_undo(self) -> Setting | None:
        """The other setting that the next restoring write puts back. None if the set-point is next,
        or nothing is left."""
        others, schedule = self.others, self.others.schedule
        if not self.is_shifted:
            return next(filter(others.can_undo, others.changed), None)
        is_off = not (self.report and self.report.enabled)
        if schedule is None or is_off or self.has_resumed or not others.can_undo(schedule):
            return None
        # On some thermostats, a write or a dial overrides the programme without ending it. A resume
        # would then also end an override that the occupant had made.
        may_end_override = others.follows_schedule and self.findings.scheduled is False
        return None if may_end_override else schedule

    def shows_resumed_programme(self, report: Report) -> bool:
        """Whether this new set-point comes from the programme that we have just resumed."""
        if not (self.is_resuming and self.others.follows_schedule):
            return False
        unshown = [write for write in self.outbox.against(self.occupant) if not write.is_shown]
        may_be_late_write = any(write.may_show_as(report.value) for write in unshown)
        return not (same(report.value, self.shown) or may_be_late_write)

    def trusts_programme(self, value: float) -> bool:
        """Whether the `value` that our resume brought is what the occupant wants. It may not be: if
        they had overridden 24 °C with 22 before our shift, the resume brings 24."""
        findings = self.findings
        return findings.ends_programme or bool(findings.scheduled) or same(value, self.occupant)

    def altered_write(self, report: Report) -> tuple[Write, Alteration] | None:
        """The write that the device may have rounded or clamped to this value."""
        outbox, value = self.outbox, report.value
        writes = [write for write in outbox.writes if write.shifts]
        if not outbox.is_answered:
            if outbox.last and outbox.last.sent_s == outbox.sent_s:
                writes.append(outbox.last)
        # A write that the device has confirmed exactly was not rounded or clamped.
        elif self.state is not State.COVERED:
            writes = [w for w in writes if not (w.is_shown and same(w.setting, self.shown))]
        for write in reversed(writes):
            replaced = write.replaces if write.is_shown else math.nan
            is_old = any(same(value, old) for old in (self.shown, self.occupant, replaced))
            how = self.findings.alteration(value, write.setting, write.occupant, self.traits)
            if how and not (is_old or self.relay):
                return write, how
        return None
