"""Keep one device's account: classify each report, act on its sign, and move to the next state."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from controller.safety.account import DAY_S, Account, PastShift, Stray
from controller.safety.classify import JUMP_C, MODE_LAG_S, classify, is_cover_overwritten
from controller.safety.outbox import LANDED_S, TRIES, Write
from controller.safety.reports import Report, same
from controller.safety.side_effects import differ, hindrances, is_merely_off
from controller.safety.states import Sign, State, next_state
from device_drivers.link import Notice, Notify
from device_drivers.types import Setting

_CONTESTED_WITHIN_S, _HOLD_AFTER_STEP_S = 60.0, 300.0
_TRIAL_S = 3 * 3600.0
"""For this long after our first write to a device, we allow that its bridge answers from a cache.
The shift that a put-back replaced then stays a debt for ten minutes, even if the device answers."""


@dataclass
class Clerk:
    """Updates one account. `ask(from_s)` requests a report from the device itself, and not from its
    bridge's cache, at that time or later."""

    name: str
    account: Account
    override_hold_s: float
    notify: Notify
    ask: Callable[..., None]
    _before_write: tuple[int, State, float] | None = None

    def hear(self, report: Report) -> None:
        account, before = self.account, self.account.report
        is_replaced = report.enabled and not same(report.value, account.reported)
        if before and account.sign is Sign.TOO_EARLY and is_replaced:
            # No change of mode came after that set-point, so there is nothing more to wait for.
            self._judge(before._replace(now_s=account.changed_s + MODE_LAG_S))
        self._note(report)
        self._judge(report)
        self._follow_up(report)
        account.report = report

    def _judge(self, report: Report) -> None:
        self.account.sign = classify(self.account, report)
        self._act(self.account.sign, report)
        if self.account.sign is Sign.TIME_UP:
            self._judge(report)

    def hear_interim(self, report: Report, value: float, settings: tuple[Setting, ...]) -> None:
        """Judge a value that came and went between two cycles. An occupant may have dialled 22 °C
        just before our write replaced it, and that choice must not be lost."""
        account, before = self.account, self.account.report
        self._expire_debts(report)
        if math.isnan(value) or any(same(value, w.setting) for w in account.outbox.writes):
            value = account.reported
        if before and before.enabled and (settings or value != account.reported):
            enabled = not hindrances(settings, account.mode) if settings else report.enabled
            report = report._replace(settings=settings or report.settings, enabled=enabled)
            self.hear(report._replace(value=value, confirmed=False))

    def record(self, command_id: int, setting: float, lease_s: float, now_s: float) -> Write:
        """Note a write that the guard has admitted.

        A write without a lease is a put-back. If another setting must be undone next, such as a
        held programme, the returned write is for that setting instead.
        """
        account, others = self.account, self.account.others
        has_stood = now_s > account.outbox.sent_s + _CONTESTED_WITHIN_S
        if has_stood and same(account.shown, account.shift):
            account.contests = 0
            if account.outbox.is_answered:  # Otherwise it may be an echo.
                account.findings.note_held(account.shown, is_choice=False)
        if account.report and not account.findings.on_trial_until_s:
            account.findings.on_trial_until_s = account.report.local_s + _TRIAL_S
        other = None if lease_s else account.next_undo()
        write = Write(command_id, setting, now_s, account.occupant, account.shift, other=other)
        account.outbox.add(write)
        self._before_write = (command_id, account.state, account.restored_s)
        account.state = next_state(account.state, Sign.WRITE)
        account.is_new, account.restored_s = False, math.inf
        account.lease_ends_s = now_s + lease_s - 1
        if other:
            others.undone.setdefault(other.name, []).append(others.shown[other.name])
            account.is_resuming = other.meaning == "schedule"
            account.has_resumed |= account.is_resuming
            if account.is_resuming and not others.follows_schedule:
                account.findings.scheduled = True  # A dial would have shown as a hold, as ours did.
        elif lease_s:
            account.has_resumed = account.came_back = False
            others.undone.clear()
            self._remember(setting, now_s)
        elif account.has_resumed and same(account.shown, account.shift):
            # The resume changed nothing, so our shift may have been lost and this be a step.
            account.findings.keeps_programme = False
        self.ask(now_s + LANDED_S)
        return write

    def cancel(self, command_id: int) -> None:
        """Undo `record` for a write that was never sent."""
        account, awaited = self.account, self.account.outbox.awaited
        if awaited and awaited.id == command_id and awaited.other:
            del account.others.undone.get(awaited.other.name, [])[-1:]
            if account.is_resuming:
                account.is_resuming = account.has_resumed = False
        account.outbox.cancel(command_id)
        if self._before_write and self._before_write[0] == command_id:
            _, account.state, account.restored_s = self._before_write

    def _expire_debts(self, report: Report) -> None:
        """Drop the debts whose time is up. None is dropped while the device is covered or cut off,
        or while its latest change may have come from a bridge's cache."""
        account, outbox = self.account, self.account.outbox
        may_be_cache = not report.confirmed and report.now_s < account.changed_s + report.window_s
        if account.state not in (State.COVERED, State.CUT_OFF) and not may_be_cache:
            outbox.writes = [w for w in outbox.writes if report.now_s <= w.sent_s + report.late_s]
            account.may_return = {v: s for v, s in account.may_return.items() if report.now_s <= s}

    def _note(self, report: Report) -> None:
        """Bring up to date what `classify` reads."""
        account, outbox, before = self.account, self.account.outbox, self.account.report
        self._expire_debts(report)
        if before is None or before.settings != report.settings:
            account.others.see(report, lambda old, new: self._caused(old, new, report))
        if math.isnan(report.value):
            return
        if is_cover_overwritten(account, report):
            self._act(Sign.CHOICE, report._replace(value=account.cover))  # So it is put back.
        elif report.enabled and (crossing := outbox.landed_on_dial(report, account.shown)):
            outbox.writes.append(crossing)
            self._act(Sign.CHOICE, report._replace(value=account.shown))
        if not (before and before.enabled == report.enabled and same(before.value, report.value)):
            account.changed_s = report.now_s
            self._watch_other_mode(report)
        is_hidden_change = not report.enabled and abs(report.value - account.reported) > 0
        if is_hidden_change and account.findings.scheduled and not account.findings.ends_programme:
            account.findings.scheduled = None  # It may be a dial that overrides the programme.
        if is_hidden_change and before and not before.enabled:
            self._note_hidden_dial(report.value)
        account.reported = report.value
        if account.is_new and outbox.sent_s == -math.inf:
            account.occupant = account.anchor = account.shown = report.value
            account.findings.shows_fractions |= report.enabled and report.value % 1 != 0

    def _note_hidden_dial(self, value: float) -> None:
        """The set-point changed while the unit was off or in another mode. If all modes share one
        set-point, that dial has replaced our shift."""
        account, dead_band_c = self.account, self.account.findings.dead_band_c or 0.0
        may_be_dial = not account.others.should_have_pushed(value, dead_band_c)
        if may_be_dial and same(account.reported, account.shift):
            account.others.leave_room_for(value, dead_band_c)

    def _act(self, sign: Sign, report: Report) -> None:
        account = self.account
        match sign:
            case Sign.OURS:
                self._take_ours(report)
            case Sign.PUT_BACK:
                self._take_put_back(report)
            case Sign.REPLAY:
                self._take_replay(report)
            case Sign.CHOICE:
                self._take_choice(report)
            case Sign.COVER if report.enabled and not same(report.value, account.cover):
                self._leave_alone(report)
                lasts_s = math.inf if account.came_with_preset(report) else self.override_hold_s
                account.cover, account.cover_ends_s = report.value, report.now_s + lasts_s
            case Sign.SILENCE if account.state not in (State.THEIRS, State.CUT_OFF):
                account.may_return = account.recent_shifts(report.now_s) | account.may_return
                account.is_resuming = False  # What it shows next may be hours newer.
                # A last report that came well after our write counts as the answer to it.
                spoke_later = report.heard_s > account.outbox.sent_s + report.patience_s
                account.outbox.is_answered |= spoke_later
            case Sign.TOO_EARLY if same(report.value, account.occupant):
                account.outbox.doubt_echoes()
            case Sign.ANSWER:
                account.restored_s = min(account.restored_s, report.now_s)
            case Sign.TIME_UP:
                account.restored_s, account.may_return, account.outbox.writes = math.inf, {}, []
        if sign not in (Sign.COVER, Sign.SILENCE, Sign.TOO_EARLY, Sign.TIME_UP):
            account.cover, account.cover_ends_s = math.nan, math.inf
        if next_state(account.state, sign) is not account.state:
            self._before_write = None  # The report stands, even if the write is cancelled later.
        account.state = next_state(account.state, sign)
        if sign is Sign.CHOICE and account.outbox.against(account.occupant):
            account.state = next_state(account.state, Sign.WRITE)  # It may yet land on the choice.

    def _take_ours(self, report: Report) -> None:
        account, outbox, findings = self.account, self.account.outbox, self.account.findings
        if account.shows_resumed_programme(report):
            findings.scheduled = account.is_resuming = False
        elif write := outbox.shown_by(report, account.shown):
            outbox.confirm(write, report, account.shown)
        elif altered := account.altered_write(report):
            write, how = altered
            findings.learn(how, report.value, write.setting, write.occupant)
            outbox.altered = write, report.value
            outbox.confirm(write, report, account.shown)
        elif not same(report.value, account.shown):
            findings.echoes |= account.state is not State.CUT_OFF
            account.has_resumed, account.undone = False, report.value
            account.forget_replaced()
            outbox.doubt_echoes()
            message = (
                f"shows {report.value:.4g} °C again, which we wrote earlier. Either the "
                "thermostat recalled it or the resident chose it"
            )
            self.notify(Notice("unclear", self.name, message))
            if outbox.is_answered:
                account.came_back, account.hold_until_s = True, report.now_s + self.override_hold_s
        if not account.is_shifted:
            hold_s = account.programme.longest_hold_s(account.occupant, report.local_s)
            account.resume_at_s, account.restored_s = report.now_s + hold_s, math.inf
        self._show(report, shift=report.value)

    def _take_put_back(self, report: Report) -> None:
        account = self.account
        if account.shows_resumed_programme(report):
            account.is_resuming, account.findings.scheduled = False, True
            self._adopt(report)
        elif write := account.outbox.shown_by(report, account.shown):
            account.outbox.confirm(write, report, account.shown)
        if same(report.value, account.shown):
            account.forget_replaced()  # After a replay.
        self._show(report, shift=math.nan)

    def _take_replay(self, report: Report) -> None:
        """The occupant's old set-point shows in place of our shift. Either they dialled it, or a
        cloud is showing stale data. Writing that value is right in both cases."""
        account = self.account
        may_have_restarted = account.state is State.CUT_OFF and not account.is_new
        if not same(report.value, account.shown):
            self._leave_alone(report)
            if account.outbox.is_answered and not may_have_restarted:
                account.others.yield_to(report.value, account.findings.dead_band_c or 0.0)
                account.findings.scheduled = account.findings.ends_programme
        account.outbox.doubt_echoes()
        account.shown = report.value

    def _take_choice(self, report: Report) -> None:
        account, findings, programme = self.account, self.account.findings, self.account.programme
        if account.others.follows_schedule:
            # Some still show their programme after a turn of the dial, which looks like a step.
            is_known_step = programme.is_usual_step(report.value, report.local_s, report.patience_s)
            findings.scheduled = findings.ends_programme or is_known_step
            longest_s = _HOLD_AFTER_STEP_S if findings.scheduled else math.inf
            hold_s = min(self.override_hold_s, longest_s)
            account.hold_until_s = max(account.hold_until_s, report.now_s + hold_s)
        elif not same(report.value, account.cover) and (account.is_owed or not account.is_new):
            self._leave_alone(report)  # What a run finds at its start may be days old.
        account.others.yield_to(report.value, findings.dead_band_c or 0.0)
        findings.note_held(report.value, is_choice=True)
        last = None if account.outbox.is_answered else account.outbox.last
        if last and last.may_show_as(report.value) and not same(last.setting, report.value):
            # The device may round after all: hold the anchor, and allow for rounding next time.
            findings.shows_fractions = False
            self._remember(report.value, report.now_s)
        self._show(report, shift=math.nan)
        self._adopt(report)
        account.forget_replaced()
        account.outbox.doubt_echoes()
        account.restored_s, account.is_resuming = math.inf, False
        account.outbox.is_answered, account.outbox.shown_s = True, -math.inf
        self.ask(report.now_s, stale=True)

    def _adopt(self, report: Report) -> None:
        """Make the reported value the occupant's set-point, and usually the anchor too.

        If we wrote the same value in the last day, it may really be ours. The anchor then stays
        where it was for a day, so that mistakes cannot walk 24 °C to 25 and on to 26 (safety rule
        3).
        """
        account, value = self.account, report.value
        if same(value, account.occupant):
            return
        account.occupant, account.anchor, account.undone = value, value, math.nan
        for shift, past in account.past.items():
            if same(shift, value, report.tolerance) and report.now_s < past.ended_s + DAY_S:
                account.anchor, account.anchor_held_until_s = past.anchor, report.now_s + DAY_S

    def _leave_alone(self, report: Report) -> None:
        """Someone else changed the device, so do not shift it for `override_hold`. If that happens
        within a minute of our write three times running, another controller is at work, and the
        device is not used again."""
        account = self.account
        account.hold_until_s = max(account.hold_until_s, report.now_s + self.override_hold_s)
        what = "switched" if account.relay else f"set to {report.value:.4g} °C"
        self.notify(Notice("override", self.name, f"{what} by someone else; it is left alone"))
        is_prompt = account.changed_s < account.outbox.sent_s + _CONTESTED_WITHIN_S
        account.contests = account.contests + 1 if is_prompt else 0
        if account.contests >= TRIES:
            account.outbox.rest_until_s = math.inf
            message = (
                "something else controls it and undoes our changes, so it is no longer used. "
                "Look for an automation or a second controller"
            )
            self.notify(Notice("contested", self.name, message))

    def _show(self, report: Report, shift: float) -> None:
        if self.account.is_shifted:
            self._remember(self.account.shift, report.now_s)
        self.account.shown, self.account.shift = report.value, shift

    def _remember(self, shift: float, now_s: float) -> None:
        account = self.account
        if account.remembers:
            account.past = {v: p for v, p in account.past.items() if now_s < p.ended_s + DAY_S}
            account.past[shift] = PastShift(account.anchor, now_s)

    def _follow_up(self, report: Report) -> None:
        """Handle what needs no change of set-point: writes of other settings, writes that have
        timed out, the device's answers, and the end of a held anchor."""
        account, outbox, awaited = self.account, self.account.outbox, self.account.outbox.awaited
        if awaited and awaited.other and account.others.shows(awaited.other):
            account.outbox.confirm(awaited, report, account.shown)
        elif awaited and outbox.is_overdue(report):
            outbox.give_up(awaited, report, is_failure=account.sign is not Sign.COVER)
            if account.is_resuming:
                account.is_resuming = account.has_resumed = False
        elif account.sign in (Sign.NOTHING, Sign.ANSWER) and same(report.value, account.shown):
            if not awaited and (report.confirmed or report.now_s > outbox.sent_s + report.late_s):
                self._take_answer(report)
            if report.enabled and (report.confirmed or report.now_s >= account.known_from_s):
                account.is_new = False
        elif account.sign is Sign.COVER and report.confirmed and not awaited:
            outbox.is_answered = True
        if report.now_s >= account.anchor_held_until_s:
            account.anchor, account.anchor_held_until_s = account.occupant, math.inf
        in_view = report.enabled and account.others.follows_schedule and not account.is_shifted
        account.programme.see(account.occupant if in_view else math.nan, report.local_s)

    def _take_answer(self, report: Report) -> None:
        """The set-point is now known to be the device's own, and not a bridge's echo."""
        account, outbox, findings = self.account, self.account.outbox, self.account.findings
        if report.now_s > outbox.sent_s + max(report.patience_s, LANDED_S):
            account.is_resuming = False  # The set-point is the same as before.
        last, was_answered = outbox.last, outbox.is_answered
        outbox.take_answer(report.value)
        if was_answered or last is None or not last.is_shown:
            return
        shows_shift = same(report.value, account.shift)
        if shows_shift and account.others.follows_schedule and not account.has_resumed:
            findings.keeps_programme, findings.ends_programme = not findings.ends_programme, False
        replaced, last.replaces = last.replaces, math.nan
        account.forget_replaced()
        is_on_trial = outbox.may_be_echoed and report.local_s < findings.on_trial_until_s
        if is_on_trial and not (last.shifts or math.isnan(replaced) or account.came_back):
            account.may_return[replaced] = last.sent_s + report.late_s

    def _caused(self, old: Setting, new: Setting, report: Report) -> bool:
        """Whether a write of ours changed another setting from `old` to `new`. If so, the trait is
        noted in the account's findings."""
        account, findings = self.account, self.account.findings
        suspects, undone = account.suspects(report), account.others.undone.get(new.name, ())
        is_back = any(not differ(each, new) for each in undone)
        if not suspects or (is_back and not account.outbox.is_answered):
            return bool(suspects)  # Our undo was only echoed, or the next write did it again.
        if not (report.enabled or new.kind in ("programme", "setpoint")):
            return False
        # Our undo may have come and gone between two reports.
        before = account.others.home[new.name] if undone else old
        if isinstance(before.meaning, float) and isinstance(new.meaning, float):
            moved = before.meaning, new.meaning
            pushes = (findings.learn_push(*moved, value, account.occupant) for value in suspects)
            return not abs(report.value - account.shown) >= JUMP_C and any(pushes)
        if new.kind == "programme":
            was_ended = old.meaning == "schedule" and not findings.keeps_programme
            findings.ends_programme |= was_ended
            return was_ended or old.meaning == new.meaning == "hold"
        was_started = old.meaning == "off" and account.may_have_started(report)
        findings.starts |= was_started
        is_same_mode = old.meaning == new.meaning  # From "auto" to "cool", say.
        return was_started or is_same_mode or new.kind == "other"

    def _watch_other_mode(self, report: Report) -> None:
        """Note a write of ours that shows up in another mode, and forget it once it is put
        right."""
        account, stray = self.account, self.account.stray
        mode = next((each.raw.strip('"') for each in report.settings if each.kind == "mode"), "")
        in_other_mode = not (report.enabled or is_merely_off(report.settings, account.mode))
        if stray:
            is_one_for_all_modes = report.enabled and same(report.value, stray.value_c)
            is_put_right = mode == stray.mode and not same(report.value, stray.value_c)
            account.stray = None if is_one_for_all_modes or is_put_right else stray
        elif in_other_mode and account.is_written_just_now(report):
            was_c = account.reported if abs(account.reported - account.shown) > 0 else None
            account.stray = Stray(mode, report.value, was_c)
