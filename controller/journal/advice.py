"""Say what a pending device waits for, and what a person would have to set."""

import math
from collections.abc import Mapping, Sequence

from controller.safety.account import Account
from controller.safety.outbox import TRIES
from device_drivers.link import Notice, Notify
from device_drivers.types import Setting

_REFUSES = (
    f"it ignored {TRIES} changes in a row, so it is left alone for an hour. "
    "Check its keypad lock, and its step and set-point limits in the site's file"
)
_WAITING = {
    "link": "is out of reach and may still hold our setting. It is restored when it answers",
    "mode": "is off or in another mode and may still hold our setting. It is restored when its "
    "mode is back",
}


def waiting_for(account: Account) -> str:
    """What a pending device waits for: a "person", its "link", its "mode" or an "answer". All but
    the first may come without anyone's help."""
    outbox = account.outbox
    is_undoing = outbox.awaited is not None and outbox.awaited.other is not None
    if account.stray or not (is_undoing or account.others.can_undo_all):
        return "person"
    if account.report is None or math.isnan(account.report.value):
        return "link"
    if not account.takes_writes:
        return "mode"
    refuses_put_backs = account.is_shifted and outbox.failures > TRIES
    return "person" if refuses_put_backs else "answer"


class StandingAlarms:
    """Raises and ends the alarms that last for as long as an account gives cause."""

    def __init__(self, names: Sequence[str], notify: Notify) -> None:
        self._names, self._notify = names, notify
        self._raised: dict[int, dict[str, str]] = {}

    def update(self, accounts: Mapping[int, Account]) -> None:
        for row, account in accounts.items():
            before, self._raised[row] = self._raised.get(row, {}), _alarms_of(account)
            for kind in sorted(before.keys() ^ self._raised[row].keys()):
                message = self._raised[row].get(kind, "no longer needs attention")
                self._notify(Notice(kind, self._names[row], message, active=kind not in before))


def _alarms_of(account: Account) -> dict[str, str]:
    """The messages of the alarms that this account calls for, by kind."""
    alarms = {"refuses": _REFUSES} if account.outbox.failures >= TRIES else {}
    cause = waiting_for(account) if account.is_pending and account.report else "answer"
    if cause == "person":
        alarms["left-changed"] = f"cannot be restored from here. By hand: {advice_for(account)}"
    elif cause != "answer":
        alarms["waiting"] = _WAITING[cause]
    return alarms


def in_words(setting: Setting) -> str:
    meaning = setting.meaning
    return f"{meaning:.4g} °C" if isinstance(meaning, float) else setting.raw.strip('"')


def advice_for(account: Account) -> str:
    """What a person would have to set by hand, such as "set 24 °C for cooling"."""
    steps, wanted, schedule = [], account.others.changed, account.others.schedule
    if account.is_owed and account.debts():
        if account.relay:
            steps.append("switch the relay on")
        elif schedule is None:
            steps.append(f"set {account.occupant:.4g} °C for {account.mode}ing")
        elif schedule not in wanted:
            wanted.append(schedule)
    steps += [f"set {setting.name} to {in_words(setting)}" for setting in wanted]
    if stray := account.stray:
        was = "what the occupant wants" if stray.was_c is None else f"{stray.was_c:.4g} °C"
        steps.append(f"in mode {stray.mode or 'other'}, change {stray.value_c:.4g} °C to {was}")
    return "; ".join(steps)
