"""What the journal still owes to homes, and how that is told."""

import logging
from collections.abc import Iterable
from typing import Any

from sqlalchemy import Engine

from controller.config.site import Site
from controller.journal.entries import match_entries
from controller.service.site_lock import is_running
from db.journal import Entry, Journal

_log = logging.getLogger(__name__)

_MOST_LOGGED = 20
_WAITS = {
    "link": "It is out of reach.",
    "mode": "It is off, in another mode, or under a preset or a feature such as an open window.",
    "answer": "It has not yet confirmed the restored setting.",
}


def journalled(site: Site, engine: Engine) -> tuple[dict[int, Entry], list[Entry]]:
    """Entries by row, and the orphans. Another site's count too, unless it is running."""
    entries = Journal(engine).entries()
    others = {entry.site for entry in entries} - {site.name}
    running = {name for name in others if is_running(site, engine, name)}
    return match_entries(site, [entry for entry in entries if entry.site not in running])


def name_of(entry: Entry) -> str:
    """Its latest; the key keeps the first."""
    return str(entry.config.get("device", {}).get("name", entry.device))


def described(entry: Entry, obstacle: str = "") -> dict[str, Any]:
    """`shows` is what was last heard. An `obstacle` is one that only a person can clear."""
    state, occupant = entry.state, entry.occupant_setting
    waiting_for = "person" if obstacle else state.get("waiting_for") or "link"
    by_hand = state.get("advice") or f"see that it is at {occupant:.4g}"
    if waiting_for == "person":
        advice = f"{obstacle} By hand: {by_hand}.".strip()
    else:
        advice = f"{_WAITS[waiting_for]} `run` or `release` restores it later. By hand: {by_hand}."
    return {
        "device": name_of(entry),
        "site": entry.site,
        "link": entry.link,
        "address": entry.address,
        "needs_person": waiting_for == "person",
        "waiting_for": waiting_for,
        "shows": state.get("shows", {"setpoint_c": None}),
        "should_show": state.get("should_show", {"setpoint_c": occupant}),
        "written": entry.written,
        "advice": advice,
    }


def told(site: Site, details: Iterable[dict[str, Any]]) -> dict[str, Any]:
    """The keys of a result. Each device is logged too, first those that need a person."""
    details = [detail | {"advice": site.worded(detail["advice"])} for detail in details]
    details.sort(key=lambda detail: not detail["needs_person"])
    for detail in details[:_MOST_LOGGED]:
        _log_detail(site, detail)
    needing_person = [detail["device"] for detail in details if detail["needs_person"]]
    if len(needing_person) < len(details):
        _log.warning("`thermofleet release` tries again for those that are waiting.")
    return {
        "pending": len(details),
        "pending_devices": [detail["device"] for detail in details],
        "needs_person": needing_person,
        "pending_details": details,
    }


def _log_detail(site: Site, detail: dict[str, Any]) -> None:
    shows, should_show = detail["shows"], detail["should_show"]
    keys = [key for key, shown in shows.items() if shown != should_show.get(key)]
    _log.warning(
        "Not restored, %s: %r of site %r shows %s, and should show %s. %s",
        "needs a person" if detail["needs_person"] else f"waiting for its {detail['waiting_for']}",
        detail["device"],
        detail["site"],
        site.worded(_listed(shows, keys)),
        site.worded(_listed(should_show, keys)),
        detail["advice"],
    )


def _listed(values: dict[str, Any], keys: list[str]) -> str:
    return ", ".join(_in_words(key, values.get(key)) for key in keys or ["setpoint_c"])


def _in_words(key: str, value: Any) -> str:
    if key == "setpoint_c":
        return "an unknown set-point" if value is None else f"a set-point of {value:.4g} °C"
    return f"{key} {'unknown' if value is None else repr(value)}"
