"""What was done and why, newest first: to one home, or in a span of time."""

import re
from typing import Any

from controller.alarms import SELF_MENDING
from controller.config.keys.degrees import shown_temperature
from controller.cycle.reasons import Reason
from controller.cycle.status import Context
from controller.web.views.history import History
from db.log.actions import Rows, device_number, latest_alarms, latest_writes

_MOST = 50
_BY_ADDRESS = re.compile(r"by ([\da-f]*[.:][\da-f.:]+)$")
_WHY = {
    Reason.EVENT: "for an event",
    Reason.PRE_COOLING: "ahead of an event",
    Reason.RECOVERY: "so that the homes do not all start at once",
    Reason.SIGNAL: "to follow the grid's signal",
    Reason.SCHEDULE: "for prices or the peak limit",
    Reason.GROUP_LIMIT: "to keep its group within its limit",
    Reason.EXPERIMENT: "for an experiment",
    Reason.OPTED_OUT: "as the home was taken out",
    Reason.HANDED_BACK: "as the fleet was handed back",
    Reason.STOPPED: "as the service was stopping",
    Reason.RESTING: "as its quiet hours began, or its turn was over",
    Reason.PROTECTION: "to keep to its agreement, or to protect its room or compressor",
    Reason.NOT_NEEDED: "as the shift was no longer needed",
}
_OUTCOMES = {
    "unconfirmed": " The thermostat did not confirm it.",
    "not-sent": " It was not sent.",
}


def reason_in_words(reason: str | None) -> str:
    """As ", to shed for an event". Older logs have no reasons."""
    return f", {_WHY[Reason(reason)]}" if reason else ""


def home_actions(
    context: Context, history: History, row: int, before_ms: int | None
) -> dict[str, Any]:
    """Our writes, changes at the thermostat, choices of the resident or operator, and alarms."""
    name, log = history.stored_name(context.roster.names[row]), history.log()
    _, end_ms = history.span_ms(0, before_ms)
    runs, writes = log.within(0, end_ms / 1000), Rows()
    for run in reversed(runs):
        number = device_number(context.engine, run.id, name) if len(writes) <= _MOST else None
        if number is not None:
            writes += latest_writes(context.engine, run.id, number, end_ms, _MOST + 1)
    alarms = latest_alarms(context.engine, [run.id for run in runs], (0, end_ms), _MOST + 1, [name])
    actions = [_write(context, row, write) for write in writes] + [*map(_alarm, alarms)]
    return _newest(actions, history)


def site_actions(
    context: Context, history: History, hours: float, end_ms: int | None
) -> dict[str, Any]:
    """Alarms, and changes by people and by the grid. Writes are listed for each home."""
    span_ms = history.span_ms(hours, end_ms)
    run_ids = [run.id for run in history.log().within(span_ms[0] / 1000, span_ms[1] / 1000)]
    alarms = latest_alarms(context.engine, run_ids, span_ms, _MOST + 1)
    names = set(context.roster.names)
    actions = []
    for alarm in alarms:
        is_home = alarm["subject"] in names
        # The message of a change names its event better than the event's id does.
        is_named = is_home or (alarm["kind"] != "operator" and alarm["subject"] != "site")
        subject = alarm["subject"] if is_named else None
        actions.append(_alarm(alarm) | {"subject": subject, "is_home": is_home})
    return _newest(actions, history)


def choices_in(context: Context, history: History, span_s: tuple[float, float]) -> Rows:
    """What residents and the operator chose for single homes, in this span of the log's time."""
    run_ids = [run.id for run in history.log().within(*span_s)]
    span_ms, names = (round(1000 * span_s[0]), round(1000 * span_s[1])), context.roster.names
    changes = latest_alarms(context.engine, run_ids, span_ms, 10 * _MOST, kind="operator")
    choices = [
        _alarm(change) | {"subject": change["subject"], "is_home": True}
        for change in changes
        if change["subject"] in names
    ]
    return list(_newest(choices, history)["actions"])


def _newest(actions: Rows, history: History) -> dict[str, Any]:
    actions = sorted(actions, key=lambda action: -action["time_ms"])
    shown = [action | {"time_ms": action["time_ms"] + history.ahead_ms} for action in actions]
    return {"actions": shown[:_MOST], "more": len(shown) > _MOST}


def _write(context: Context, row: int, write: dict[str, Any]) -> dict[str, Any]:
    def degrees(value_c: float) -> str:
        return shown_temperature(value_c, context.site.config.site.unit)

    if context.roster.plates.relay[row]:
        what = "We let the unit run again" if write["restores"] else "We paused the unit"
    elif write["setting"] is None:
        what = "We put its settings back"
    elif write["restores"]:
        what = f"We put it back to {degrees(write['setting'])}"
    else:
        what = f"We set it to {degrees(write['setting'])}"
        if write["occupant_c"] is not None:
            what += f" in place of the resident's {degrees(write['occupant_c'])}"
    why = reason_in_words(write["reason"])
    if _goes_against_its_reason(context, row, write):
        why += ", to keep the fleet's total on its target"
    text = f"{what}{why}.{_OUTCOMES.get(write['outcome'], '')}"
    return {"time_ms": write["time_ms"], "kind": "write", "text": text}


def _goes_against_its_reason(context: Context, row: int, write: dict[str, Any]) -> bool:
    """Around an event, a single home may be shifted either way."""
    if context.roster.plates.relay[row] or None in (write["setting"], write["occupant_c"]):
        return False
    sheds = context.roster.plates.sign[row] * (write["setting"] - write["occupant_c"]) > 0
    return bool(write["reason"] == (Reason.PRE_COOLING if sheds else Reason.EVENT))


def _alarm(alarm: dict[str, Any]) -> dict[str, Any]:
    kind, text = alarm["kind"], alarm["message"].rstrip(".")
    if kind in ("operator", "override"):
        text = _BY_ADDRESS.sub(r"by the operator, from \1", text[:1].upper() + text[1:])
    elif kind in SELF_MENDING:
        text = f"Note: {text}"
    else:
        text = f"Alarm ({kind}): {text}" if alarm["active"] else f"End of the {kind} alarm"
    return {"time_ms": alarm["time_ms"], "kind": kind, "text": f"{text}."}
