"""All that is known of one device's settings, and what follows from it. `Clerk` changes it."""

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
    anchor: float
    ended_s: float


class Stray(NamedTuple):
    """A write of ours that crossed a change of mode, and may have set the other mode."""

    mode: str
    value_c: float
    was_c: float | None


@dataclass
class Account:
    traits: Traits
    mode: str
    relay: bool
    leased: bool  # It undoes a write by itself, at `lease_ends_s`.
    outbox: Outbox
    state: State = State.THEIRS
    report: Report | None = None  # The latest, and its sign.
    sign: Sign = Sign.SILENCE
    is_new: bool = True  # This run has yet to hear the device's own word.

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
    cover_ends_s: float = math.inf  # A usual set-point that has stood until then is a choice.

    shift: float = math.nan  # Our value that is in force, or hidden.
    may_return: dict[float, float] = field(default_factory=dict)  # Other debts, with their ends.
    came_back: bool = False  # One of them did, so the next put-back is our last.
    restored_s: float = math.inf
    lease_ends_s: float = -math.inf
    past: dict[float, PastShift] = field(default_factory=dict)  # No debts; they hold the anchor.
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
        """A device that has once shown its put-back is restored, even if it then falls silent."""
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
        return self.traits.remembers and not self.relay and OWN_SLOT.name not in self.others.shown

    @property
    def known_from_s(self) -> float:
        """What a bridge says first may be its cache; what has stood for a while is not."""
        is_heard = self.report is not None and self.report.enabled
        return self.changed_s + _FIRST_WORD_S if self.is_new and is_heard else math.inf

    @property
    def closes_s(self) -> float:
        """When a restored device has no way left to bring a value of ours back."""
        if self.state is not State.RESTORED:
            return math.inf
        return max([self.restored_s + FLASH_S, *self.may_return.values()])

    @property
    def left_alone_until_s(self) -> float:
        """For good, after a side effect that stays, or on a programme that we could not resume."""
        schedule = self.others.schedule
        is_trapped = schedule is not None and not self.others.shown[schedule.name].writable
        if is_trapped or self.stray or not self.others.can_undo_all:
            return math.inf
        return max(self.hold_until_s, self.outbox.rest_until_s)

    @property
    def due_back_s(self) -> float:
        """From when it takes no write but its restoration."""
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
        """Those of the last 30 minutes, as debts that end with the device's next fresh report."""
        recent = [value for value, past in self.past.items() if now_s < past.ended_s + FLASH_S]
        return {value: now_s for value in recent if self.past[value].anchor == self.anchor}

    def forget_replaced(self) -> None:
        self.may_return = {}
        for write in self.outbox.writes:
            write.replaces = math.nan

    def came_with_preset(self, report: Report) -> bool:
        return self.others.preset_chosen_s > self.changed_s - report.window_s

    def shows_write(self, report: Report) -> bool:
        return bool(self.outbox.shown_by(report, self.shown) or self.altered_write(report))

    def is_written_just_now(self, report: Report) -> bool:
        """The set-point has changed to that of a write, in whichever mode the device is."""
        recent = (w for w in self.outbox.writes if report.now_s <= w.sent_s + report.late_s)
        is_written = any(write.may_show_as(report.value) for write in recent)
        return is_written and not same(report.value, self.reported)

    def may_have_started(self, report: Report) -> bool:
        """To switch off what an occupant has switched on is a grave mistake, so the unit must have
        been seen to come on together with our write."""
        is_written = any(same(report.value, write.setting) for write in self.outbox.writes)
        is_prompt = report.heard_s <= self.outbox.sent_s + LANDED_S
        is_news = is_prompt or (self.report is not None and not same(report.value, self.reported))
        return self.traits.write_starts and is_news and (is_written or self.shows_write(report))

    def suspects(self, report: Report) -> list[float]:
        """The set-points whose writes may have changed another setting just now. One that changes
        after the device has answered them is the occupant's."""
        outbox = self.outbox
        since_s = -math.inf if self.shows_write(report) else report.now_s - report.window_s
        settings = [write.setting for write in outbox.writes if write.sent_s >= since_s]
        if not outbox.is_answered or report.now_s <= outbox.shown_s + _SIDE_EFFECT_S:
            settings = [write.setting for write in outbox.writes]
            settings.append(outbox.last.setting if outbox.last else self.occupant)
        may_be_ours = settings and (self.is_owed or not report.opted_out)
        return [report.value, *reversed(settings)] if may_be_ours else []

    def next_undo(self) -> Setting | None:
        """The other setting to write next; None for the set-point, or for nothing."""
        others, schedule = self.others, self.others.schedule
        if not self.is_shifted:
            return next(filter(others.can_undo, others.changed), None)
        is_off = not (self.report and self.report.enabled)
        if schedule is None or is_off or self.has_resumed or not others.can_undo(schedule):
            return None
        # Where writes only override a programme, a resume would also end an occupant's override.
        may_end_override = others.follows_schedule and self.findings.scheduled is False
        return None if may_end_override else schedule

    def shows_resumed_programme(self, report: Report) -> bool:
        if not (self.is_resuming and self.others.follows_schedule):
            return False
        unshown = [write for write in self.outbox.against(self.occupant) if not write.is_shown]
        may_be_late_write = any(write.may_show_as(report.value) for write in unshown)
        return not (same(report.value, self.shown) or may_be_late_write)

    def trusts_programme(self, value: float) -> bool:
        """False if our resume may have ended an override that the occupant made before we came."""
        findings = self.findings
        return findings.ends_programme or bool(findings.scheduled) or same(value, self.occupant)

    def altered_write(self, report: Report) -> tuple[Write, Alteration] | None:
        """The write that the device may have rounded or clamped to this value."""
        outbox, value = self.outbox, report.value
        writes = [write for write in outbox.writes if write.shifts]
        if not outbox.is_answered:
            if outbox.last and outbox.last.sent_s == outbox.sent_s:
                writes.append(outbox.last)
        elif self.state is not State.COVERED:  # What its answer showed exactly, it did not alter.
            writes = [w for w in writes if not (w.is_shown and same(w.setting, self.shown))]
        for write in reversed(writes):
            replaced = write.replaces if write.is_shown else math.nan
            is_old = any(same(value, old) for old in (self.shown, self.occupant, replaced))
            how = self.findings.alteration(value, write.setting, write.occupant, self.traits)
            if how and not (is_old or self.relay):
                return write, how
        return None
