"""The first screen, in words: whether all is well, what is going on, and what needs a person."""

from typing import Any

from controller.alarms import SELF_MENDING, STOPPING
from controller.cycle.decide.supervisor import State
from controller.cycle.reasons import Reason, fleet_reason
from controller.cycle.status import Context, Status
from controller.reporting.scoring.scores import PASS_MARK
from controller.web.views.devices import changed, out_of_reach, unheard
from device_drivers.link import Notice

_HEARD_BY_S = 330.0
"""A fleet that is polled every five minutes has been heard by then."""
RECENT_S, _ENOUGH = 900.0, 0.8
_SCORED_S = 1800.0
_MOST_OF_A_KIND = 3
_DOING = {
    Reason.EVENT: "An event is under way.",
    Reason.PRE_COOLING: "The homes are being prepared for an event.",
    Reason.RECOVERY: "The homes are going back to their own settings, a few at a time.",
    Reason.SIGNAL: "The fleet is following the grid's signal.",
    Reason.SCHEDULE: "The fleet is following its plan for prices or the peak limit.",
    Reason.EXPERIMENT: "An experiment is under way.",
}

Need = dict[str, Any]


def condition(
    context: Context, paused: bool, cycling: bool, scores: list[float | None], shed_kw: float
) -> dict[str, Any]:
    """`level` is "fault" while control is impossible, "attention" if anything else needs a person,
    and else "ok". `shed_kw` is the mean of the last `RECENT_S`."""
    status, alarms = context.mailbox.status, context.alarms.active()
    if status is None:
        return {"level": "ok", "headline": "Starting", "doing": "", "needs": []}
    needs = _of_alarms(context, alarms)
    if not cycling:
        text = "The control cycle has stalled, so these figures are old. Restart the service."
        needs.insert(0, {"text": text, "stops_control": True})
    if (silent := int(unheard(status).sum())) and status.time_s > _HEARD_BY_S:
        text = f"{_homes(silent, 'is', 'are')} not heard. Check their power and network."
        needs.append({"text": text, "only": "unheard"})
    config, known = context.site.config, [score for score in scores if score is not None]
    is_scored = status.time_s > config.control.warmup + _SCORED_S
    is_scored &= fleet_reason(status, config) is Reason.SIGNAL
    if is_scored and (score := min(known, default=1.0)) < PASS_MARK:
        text = f"The last half hour scored {score:.2f}, and {PASS_MARK} passes."
        needs.append({"text": f"{text} Offer less: see capacity under [reference]."})
    event = status.target.event
    if event and event.starts_in_s < -RECENT_S and shed_kw < _ENOUGH * event.shed_kw:
        text = f"In the last {RECENT_S / 60:.0f} minutes the event delivered only"
        text += f" {max(shed_kw, 0):.1f} of {event.shed_kw:.1f} kW. The homes' list says why."
        needs.append({"text": text, "kind": "shortfall"})
    if needs and needs[0].get("kind") == "link" and len(needs) > 1:
        others = [*needs[0].get("others", ()), *needs[1:]]
        needs = [needs[0] | {"others": others, "count": len(others) + 1, "follows": True}]
    if any(need.get("stops_control") for need in needs):
        level, headline = "fault", "A fault is stopping control"
    elif needs:
        level = "attention"
        headline = f"{len(needs)} {'thing needs' if len(needs) == 1 else 'things need'} a look"
    else:
        level, headline = "ok", "All is well"
    doing = f"{_doing(context, status, paused)} {_thermostats(status)}"
    return {"level": level, "headline": headline, "doing": doing, "needs": needs}


def _doing(context: Context, status: Status, paused: bool) -> str:
    config = context.site.config
    if status.controls.another_leads:
        return "This service is standing by, while another one leads."
    if paused and changed(status).any():
        return (
            "The fleet is being handed back, a few homes at a time so that no rebound peak forms. "
            f"That takes about {config.control.handback / 60:.0f} minutes at most (see handback)."
        )
    if paused:
        return "The fleet is handed back, and no event runs until you resume."
    if unheard(status).all() and status.time_s > _HEARD_BY_S:
        return "No home can be reached."
    if not context.roster.drivable.any():
        return 'The homes are only observed. To control them, set mode = "active" under [control].'
    if status.decision.state is State.WARMUP:
        minutes = max(round((config.control.warmup - status.time_s) / 60), 1)
        return f"The service is learning the homes for {minutes} min more, before it controls any."
    if reason := fleet_reason(status, config):
        return _DOING[reason]
    if status.target.event:
        return "An event is due now, but the fleet is not being controlled."
    if status.held.any():
        return "Some homes are held back, to keep their group within its limit."
    return "The homes are left alone."


def _thermostats(status: Status) -> str:
    count, lost = int(changed(status).sum()), int(out_of_reach(status).sum())
    if not count:
        return "No thermostat has a setting of ours."
    text = f"{_homes(count, 'has', 'have')} a setting of ours."
    if lost:
        text += f" {lost} of them cannot be reached, and will be put back on answering."
    return text


def _homes(count: int, singular: str, plural: str) -> str:
    return f"1 home {singular}" if count == 1 else f"{count} homes {plural}"


def _of_alarms(context: Context, alarms: list[Notice]) -> list[Need]:
    """Links come first, then all else that stops control. Many of one kind share a line."""
    by_kind: dict[str, list[Notice]] = {}
    for alarm in sorted(
        alarms, key=lambda alarm: (alarm.kind != "link", alarm.kind not in STOPPING)
    ):
        if alarm.kind not in (*SELF_MENDING, "standby"):
            by_kind.setdefault(alarm.kind, []).append(alarm)
    names, needs = set(context.roster.names), []

    def need_of(alarm: Notice) -> Need:
        subject = None if alarm.subject == "site" else alarm.subject
        text = alarm.message if subject else alarm.message[:1].upper() + alarm.message[1:]
        return {"subject": subject, "is_home": subject in names, "text": text, "kind": alarm.kind}

    for kind, alike in by_kind.items():
        stops = {"stops_control": kind in STOPPING}
        if len(alike) <= _MOST_OF_A_KIND:
            needs += [need_of(alarm) | stops for alarm in alike]
        else:
            others = [*map(need_of, alike[1:100])]
            needs.append(need_of(alike[0]) | stops | {"others": others, "count": len(alike)})
    return needs
