"""Turn accounts into the journal's entries, and back. See docs/reference/database.md."""

import math
import time
from dataclasses import dataclass
from typing import Any

from controller.journal.advice import advice_for, in_words, waiting_for
from controller.safety.account import Account, PastShift, Stray
from controller.safety.classify import JUMP_C
from controller.safety.findings import Findings
from controller.safety.outbox import Write
from controller.safety.reports import LATE_S
from controller.safety.states import IN_DEBT, State
from db.journal import Entry
from device_drivers.types import Setting
from estimator.programme import Period

_NUMBERS = ("anchor", "undone", "shown", "shift", "cover")
_TIMES = ("restored_s", "resume_at_s", "cover_ends_s", "lease_ends_s", "anchor_held_until_s")


@dataclass(frozen=True)
class Balance:
    """An account as it is stored. Its times are relative to that moment: -30 is 30 s earlier."""

    occupant: float
    written: list[float]
    hold_s: float
    state: dict[str, Any]


def balance_of(account: Account, now_s: float) -> Balance:
    others, outbox = account.others, account.outbox
    shows = {name: in_words(setting) for name, setting in others.shown.items()}
    should_show = {name: in_words(setting) for name, setting in others.home.items()}
    state = {
        "state": account.state,
        "owed": account.is_pending,
        **{name: _finite(getattr(account, name)) for name in _NUMBERS},
        **{name: _finite(getattr(account, name) - now_s) for name in _TIMES},
        "sent_s": _finite(outbox.sent_s - now_s),
        "came_back": account.came_back,
        "answered": outbox.is_answered,
        "writes": [_stored(write, now_s) for write in outbox.writes],
        "may_return": [[value, end_s - now_s] for value, end_s in account.may_return.items()],
        "past": [[value, p.anchor, p.ended_s - now_s] for value, p in account.past.items()],
        "programme": account.programme.stored(),
        "settings": [[vars(home), vars(others.shown[name])] for name, home in others.home.items()],
        "findings": dict(vars(account.findings)),
        "stray": account.stray and account.stray._asdict(),
        "shows": {"setpoint_c": _finite(account.reported), **shows},
        "should_show": {"setpoint_c": account.occupant, **should_show},
        "waiting_for": waiting_for(account) if account.is_pending else None,
        "advice": advice_for(account),
    }
    written = account.debts() if account.is_owed else []
    return Balance(account.occupant, written, max(account.hold_until_s - now_s, 0.0), state)


def restore_account(entry: Entry, then_s: float, now_s: float, account: Account) -> None:
    """Fill in `account` from an entry that was stored at `then_s` on this run's clock.

    A device that was owed a put-back starts as cut off, until it is heard. In format 0001 an entry
    has no `state`, and any value in `written` may be on the device.
    """
    state, outbox = entry.state, account.outbox
    account.occupant = account.anchor = entry.occupant_setting
    account.shown = math.nan if entry.owed else entry.occupant_setting
    account.hold_until_s = then_s + entry.hold_s
    for name in _NUMBERS + _TIMES:
        if state.get(name) is not None:
            setattr(account, name, state[name] + (then_s if name in _TIMES else 0.0))
    outbox.sent_s = then_s + (state.get("sent_s") or 0.0)
    outbox.is_answered = state.get("answered", not entry.owed)
    account.came_back = state.get("came_back", False)
    older = [(setting, 0.0, account.occupant, None, False) for setting in entry.written]
    for setting, sent_s, occupant, replaces, is_shown in state.get("writes", older):
        replaces = math.nan if replaces is None else replaces
        outbox.last = Write(0, setting, then_s + sent_s, occupant, replaces, is_shown)
        outbox.writes.append(outbox.last)
    account.may_return = {value: then_s + end_s for value, end_s in state.get("may_return", ())}
    if outbox.is_answered and state.get("state") == State.SHIFTED:  # It was in sight meanwhile.
        outbox.writes = [write for write in outbox.writes if now_s < write.sent_s + LATE_S]
    account.past = {
        v: PastShift(anchor, then_s + end_s) for v, anchor, end_s in state.get("past", ())
    }
    account.programme.periods = [Period(*period) for period in state.get("programme", ())]
    found = state.get("findings", {})
    names = (name for name in found.keys() - {"spared"} if found[name] is not None)
    account.findings = Findings(**{name: found[name] for name in names})
    if entry.owed:
        for home, shown in state.get("settings", ()):
            account.others.home[home["name"]] = Setting(**home)
            account.others.shown[home["name"]] = Setting(**shown)
    account.stray = Stray(**state["stray"]) if state.get("stray") else None
    if "own_values" in state:
        _upgrade_0004(account, state, then_s)
    if entry.owed or account.is_shifted or state.get("state") in IN_DEBT:
        account.state = State.CUT_OFF
    elif account.restored_s < math.inf:
        account.state = State.RESTORED


def _upgrade_0004(account: Account, state: dict[str, Any], then_s: float) -> None:
    """Read format 0004. That stored a feature's set-point, such as an open window's, as the
    occupant's, with a note of the shift that it had replaced."""
    account.shift = account.shown if state["shifted"] else math.nan
    account.outbox.is_answered = not state.get("unconfirmed") and state.get("unproven") is None
    for old in state["own_values"]:
        stands_for = account.anchor if old["stands_for"] is None else old["stands_for"]
        account.past[old["value_c"]] = PastShift(stands_for, then_s + old["written_s"])
        is_covered = abs(account.occupant - stands_for) >= JUMP_C and not account.is_shifted
        if is_covered and old["replaced_by"] == account.occupant:
            account.cover, account.shift = account.occupant, old["value_c"]
            account.occupant, account.anchor, account.shown = stands_for, stands_for, account.shift


def clock_time_s(wall_ms: float, now_s: float, speed: float) -> float:
    """A stored wall time, on this run's clock. One in the future, after the wall clock was set
    back, counts as now, which errs on the safe side."""
    return now_s - max(time.time() - wall_ms / 1000, 0.0) * speed


def _stored(write: Write, now_s: float) -> list[float | None]:
    sent_s = write.sent_s - now_s
    return [write.setting, sent_s, write.occupant, _finite(write.replaces), write.is_shown]


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
