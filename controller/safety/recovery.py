"""Carry what the safety rules need from one run to the next, through the journal and the log."""

import time
from collections.abc import Iterable

from sqlalchemy import Engine

from controller.safety.budget import WriteBudget
from controller.safety.ledger import Ledger
from controller.service.roster import Roster
from db.journal import Entry
from db.queries import real_writes_since
from estimator.devices import DeviceStates, DeviceTracker

_DAY_MS = 86_400_000
_FOREVER_S = 1e9


def entries_for(
    roster: Roster, ledger: Ledger, devices: DeviceStates, now_s: float, speed: float
) -> dict[str, Entry]:
    """New journal entries for the real, drivable devices that the ledger has changed."""
    rows, ledger.changed = ledger.changed, set()
    wall_ms = round(1000 * time.time())
    return {
        roster.names[row]: Entry(
            device=roster.names[row],
            link=roster.places[row][0],
            address=roster.places[row][1],
            occupant_setting=float(ledger.occupant[row]),
            written=ledger.written(row),
            hold_s=min(max(float(ledger.hold_until_s[row]) - now_s, 0.0), _FOREVER_S),
            running=bool(devices.running[row]) if devices.state_known[row] else None,
            phase_s=float(devices.phase_s[row]),
            speed=speed,
            updated_ms=wall_ms,
        )
        for row in rows
        if roster.journalled[row]
    }


def match_entries(roster: Roster, entries: Iterable[Entry]) -> tuple[dict[int, Entry], list[Entry]]:
    """Entries by row, and those with something to restore whose device is no longer configured.

    A device is recognised by its address with either its name or its link, so that renaming one
    of them loses nothing, and a name moved to another device restores nothing wrongly.
    """
    real = [row for row in range(roster.size) if not roster.simulated[row]]
    by_name = {(roster.names[row], roster.places[row][1]): row for row in real}
    by_place = {roster.places[row]: row for row in real}
    matched: dict[int, Entry] = {}
    orphans = []
    for entry in sorted(entries, key=lambda entry: entry.updated_ms):
        row = by_name.get((entry.device, entry.address), by_place.get((entry.link, entry.address)))
        if row is not None:
            matched[row] = entry
        elif entry.written:
            orphans.append(entry)
    return matched, orphans


def recall(entries: dict[int, Entry], ledger: Ledger, tracker: DeviceTracker, now_s: float) -> None:
    for row, entry in entries.items():
        # A wall clock that was set back makes an entry look new, which errs on the safe side.
        then_s = now_s - max(time.time() - entry.updated_ms / 1000, 0.0) * entry.speed
        ledger.hold_until_s[row] = then_s + entry.hold_s
        if entry.written:
            ledger.recall(row, entry.occupant_setting, entry.written, then_s)
            if entry.running is not None:
                tracker.recall(row, entry.running, then_s - entry.phase_s, then_s)


def recall_writes(
    engine: Engine, site: str, roster: Roster, budget: WriteBudget, now_s: float, speed: float
) -> None:
    """A restart does not renew the write budget."""
    wall_ms = 1000 * time.time()
    rows = {name: row for row, name in enumerate(roster.names) if not roster.simulated[row]}
    writes = real_writes_since(engine, site, round(wall_ms - _DAY_MS / speed))
    budget.clear()
    for name, time_ms in sorted(writes, key=lambda write: write[1]):
        if name in rows:
            budget.spend(rows[name], now_s - max(wall_ms - time_ms, 0.0) / 1000 * speed)
