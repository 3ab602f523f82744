"""Decide who made the change that a report shows (safety rule 5).

A change is the occupant's, unless it shows a debt: a value of ours that the device may still have.
Each report gets the first of these signs that fits, and `Clerk` acts on it.

- time up: Comes half an hour after it was restored, or after it was restored and opted out. Nothing
  of ours can come back. The report is classified again.
- silence: Has no set-point. Our values of the last half hour count as ours until its first fresh
  report.
- cover: Shows it off, in another mode or away. Nothing is written, unless it is merely off and its
  profile says that a write does not start it.
- put-back: Shows the occupant's value after our put-back or lease, or the programme's after our
  resume. The device is asked to confirm it.
- ours: Shows a write of ours, a clamped or rounded form of it, or the shift in force. It is put
  back when it is no longer wanted.
- answer: Is the device's own word that it shows the occupant's value. It is no longer pending.
- nothing: Shows no change.
- too early: Shows a change that has not stood for 2 s, or for 45 s if it may be an old message.
  There is no wait while a write may land on it. Nothing is written yet.
- replay: Shows the occupant's old value in place of our shift, behind a bridge or after a cover or
  a silence. That value is written, which is right whether a person or a stale cloud showed it. The
  device is left alone for `override_hold`.
- ours: Shows the value of an open debt again. It is put back, with the alarm `unclear`.
- cover: Shows a jump of 5 °C, a preset's own set-point, or one that a dial could not reach without
  pushing the other set-point, while a debt is open. The device is left alone, and stays pending.
- choice: Shows any other change, also one that the next report replaces. It becomes the set-point.
  The device is left alone for `override_hold`.

The finer points:

- If a write is still on its way at a choice, the device is unconfirmed again, and the choice is put
  back should the write land on it. So is a jump to between 15 and 29 °C that a write lands on at
  once; 12 or 30 °C may be an open window. So is what looked like a rounded or clamped write, if the
  written value then shows exactly.
- Another setting is ours if it changes before the device has answered our write, or within 30 s of
  showing it. Later it is the occupant's.
- A jump to above 19 and below 28 °C is a choice once it has stood for `override_hold`. Any other
  cover lasts until the set-point changes again.
- A device that has held a half degree does not round, so the whole degree next to a write is then a
  choice.
- Such a choice, or one of a value that we wrote in the last day, holds the anchor where it was, for
  a day. Shifts then stay within `max_offset` of both.
- A bridge may answer from its cache. So for three hours from our first write to a device, each
  put-back stays a debt for the whole ten minutes, even if the device answers. `echoes = false` in
  its profile skips this trial.
- With `remembers = false`, no jump or preset is a cover, no restart reopens a debt, and the anchor
  follows every choice.
- After three writes in a row that change nothing, a device is rested for an hour. One that is
  changed within a minute of our write three times running has another controller, and is not used
  again in that run.
"""

import math

from controller.safety.account import Account
from controller.safety.reports import Report, same
from controller.safety.side_effects import is_merely_off
from controller.safety.states import Sign, State

JUMP_C = 5.0
"""A change this large may come from a feature such as "open window", and not from the dial."""
_OLD_MESSAGE_S = 45.0
"""If an old message arrives out of order, the true value follows within this time."""
MODE_LAG_S = 2.0
"""A mode may be reported this much later than the set-point that came with it."""


def classify(account: Account, report: Report) -> Sign:
    """The first sign that fits the report. It does not change the account."""
    was_restored = account.restored_s < math.inf
    if report.now_s >= account.closes_s or (was_restored and report.opted_out):
        return Sign.TIME_UP
    if math.isnan(report.value):
        could_return = not account.is_new and account.recent_shifts(report.now_s)
        return Sign.SILENCE if could_return or not was_restored else Sign.NOTHING
    if not report.enabled and not _shows_through_off(account, report):
        return Sign.COVER
    if account.shows_resumed_programme(report):
        if account.trusts_programme(report.value):
            return Sign.PUT_BACK
        return Sign.COVER if _is_cover(account, report) else Sign.OURS
    if write := account.outbox.shown_by(report, account.shown):
        at_home = same(write.setting, account.occupant) or same(report.value, account.occupant)
        return Sign.PUT_BACK if at_home else Sign.OURS
    if same(report.value, account.shown):
        return _without_change(account, report)
    return _change(account, report)


def _without_change(account: Account, report: Report) -> Sign:
    """The sign of a report that shows the same set-point as before."""
    if account.state in (State.THEIRS, State.SHIFTED, State.RESTORED):
        return Sign.NOTHING
    if account.is_shifted:
        return Sign.OURS if same(report.value, account.shift) else Sign.REPLAY
    outbox = account.outbox
    lost_s = [write.sent_s for write in outbox.against(account.occupant) if not write.is_shown]
    has_answered = report.confirmed and all(report.heard_s > s + report.window_s for s in lost_s)
    never_will = report.now_s > max(outbox.sent_s, account.changed_s) + report.late_s
    if outbox.awaited or account.is_resuming or not (has_answered or never_will):
        return Sign.NOTHING
    return Sign.ANSWER


def _change(account: Account, report: Report) -> Sign:
    """The sign of a new set-point that matches none of the writes under way."""
    is_old_setting = same(report.value, account.occupant)
    lease_is_over = account.leased and report.now_s >= account.lease_ends_s
    if is_old_setting and (lease_is_over or math.isnan(account.shown)):
        return Sign.PUT_BACK
    if account.altered_write(report):
        return Sign.OURS
    is_debt = any(same(report.value, value, report.tolerance) for value in account.debts())
    was_hidden = account.state in (State.COVERED, State.CUT_OFF)
    is_replay = is_old_setting and account.is_shifted and (account.traits.echoes or was_hidden)
    settles_s = _OLD_MESSAGE_S if is_debt or is_replay else MODE_LAG_S
    is_answer = report.confirmed and is_debt and not account.outbox.is_answered
    cannot_wait = account.outbox.may_land(report.now_s) or is_answer or account.relay
    if report.now_s < account.changed_s + settles_s and not cannot_wait:
        return Sign.TOO_EARLY
    if is_replay:
        return Sign.REPLAY
    if is_debt and not is_old_setting:
        return Sign.OURS
    return Sign.COVER if _is_cover(account, report) else Sign.CHOICE


def _is_cover(account: Account, report: Report) -> bool:
    """Whether a feature or a preset may have set this value, and saved ours to bring back later.

    Say that we shifted 24 °C to 25, and "open window" sets 30. When the window closes, the
    thermostat returns to 25, which we must then still know to be ours.
    """
    if not (account.remembers and (account.is_pending or account.outbox.writes)):
        return False
    jumped = abs(report.value - account.shown) >= JUMP_C
    may_have_had = (account.shown, account.occupant, *account.debts())
    if not is_usual(report.value) and any(abs(report.value - c) >= JUMP_C for c in may_have_had):
        return True
    if account.others.should_have_pushed(report.value, account.findings.dead_band_c or 0.0):
        return True
    if account.state is State.COVERED or not math.isnan(account.cover):
        return same(report.value, account.cover) and report.now_s < account.cover_ends_s
    # A jump from a set-point that nobody would dial is the end of a feature, not its start.
    may_be_feature = jumped and account.is_shifted and _may_be_dialled(account.occupant)
    return may_be_feature or account.came_with_preset(report)


def is_cover_overwritten(account: Account, report: Report) -> bool:
    """Whether our write has overwritten a jump that a person may have dialled.

    If so, the jump counts as their choice, and is put back. But the end of a feature looks the
    same. So a jump to between 19 and 28 °C always counts; one to between 15 and 29 °C only if it
    stood too briefly for a feature; and an open window's 30 or 12 °C never.
    """
    was_brief = report.now_s <= account.changed_s + report.window_s
    may_be_dial = is_usual(account.cover) or (was_brief and _may_be_dialled(account.cover))
    return may_be_dial and report.enabled and account.is_written_just_now(report)


def is_usual(setpoint_c: float) -> bool:
    return 19.0 < setpoint_c < 28.0


def _may_be_dialled(setpoint_c: float) -> bool:
    return 15.0 <= setpoint_c <= 29.0


def _shows_through_off(account: Account, report: Report) -> bool:
    """Whether the set-point of a unit that is off can be judged all the same. If it is off and in
    no other mode, it still shows whether a write has arrived."""
    if not is_merely_off(report.settings, account.mode):
        return False
    if same(report.value, account.shown):
        return not (account.is_shifted and account.traits.write_starts)
    return any(same(report.value, write.setting) for write in account.outbox.writes)
