"""Make the journal's entries, and match stored ones to devices that may have been renamed."""

import functools
import math
import time
import uuid
from collections.abc import Iterable, Mapping

from controller.config.former import Config, config_of, same_setpoint
from controller.config.site import Site
from controller.fleet.roster import Roster
from controller.journal.balances import balance_of
from controller.safety.account import Account
from db.journal import Entry
from estimator.devices import DeviceStates


def match_entries(site: Site, entries: Iterable[Entry]) -> tuple[dict[int, Entry], list[Entry]]:
    """Entries by row, and the orphans: those with something to restore that fit no device.

    An entry fits a device if it is for the same set-point and its link has the same URL. A broker
    may move, so within one site it is enough that the device or the link has the same name. That
    does not apply while a link still uses the old URL, as the name has then been given to another
    thermostat.
    """
    rows: dict[str, list[int]] = {}
    for row, device in enumerate(site.config.devices):
        rows.setdefault(device.address, []).append(row)
    matched: dict[int, Entry] = {}
    orphans, urls = [], {name: str(url) for name, url in site.urls.items()}
    for entry in sorted(entries, key=lambda entry: (entry.owed, entry.updated_ms), reverse=True):
        near = rows.get(entry.address, [])
        if (url := entry.config.get("link", {}).get("url")) in urls.values():
            near = [row for row in near if urls[site.config.devices[row].link] == url]
        fitting = [(_fit(entry, config_of(site, row), site.name), row) for row in near]
        fit, row = max(fitting, default=(0, 0))
        if fit and row not in matched:
            matched[row] = entry
        elif entry.owed:
            orphans.append(entry)
    return matched, orphans


def _fit(entry: Entry, config: Config, site: str) -> int:
    """How well an entry fits a device: 2 for the same URL, plus 1 for the same name; 0 for no
    fit."""
    device, stored = config["device"], entry.config
    if stored and not same_setpoint(stored, config):
        return 0
    was = stored.get("device", {"name": entry.device, "link": entry.link})
    named = entry.site == site and (was["name"] == device["name"] or was["link"] == device["link"])
    same_url = bool(stored) and stored["link"]["url"] == config["link"]["url"]
    return (2 if same_url else 0) + (1 if named else 0)


class EntryWriter:
    """Turns accounts into entries. One that was `recalled` from an earlier run keeps its key, so
    that a device never has two."""

    def __init__(
        self, site: Site, roster: Roster, speed: float, recalled: Mapping[int, Entry]
    ) -> None:
        self._site, self._speed, self._recalled = site, speed, recalled
        self._journalled = roster.journalled
        # Random, so that a new entry never overwrites an orphan.
        self._target = uuid.uuid4().hex[:12]
        self._config = functools.cache(functools.partial(config_of, site))

    def entries(
        self, accounts: Mapping[int, Account], devices: DeviceStates, now_s: float
    ) -> dict[int, Entry]:
        """Entries for the real devices among these that we have written or someone has changed."""
        entries, wall_ms = {}, round(1000 * time.time())
        for row, account in accounts.items():
            has_history = max(account.outbox.sent_s, account.hold_until_s) > -math.inf
            if not (has_history and self._journalled[row]):
                continue
            balance = balance_of(account, now_s)
            config, device = self._config(row), self._site.config.devices[row]
            own_key = self._site.name, device.name, self._target
            site, name, target = self._recalled[row].key if row in self._recalled else own_key
            entries[row] = Entry(
                device=name,
                link=device.link,
                address=device.address,
                occupant_setting=balance.occupant,
                written=balance.written,
                hold_s=balance.hold_s,
                running=bool(devices.running[row]) if devices.state_known[row] else None,
                phase_s=float(devices.phase_s[row]),
                speed=self._speed,
                updated_ms=wall_ms,
                site=site,
                target=target,
                state=balance.state,
                config=config,
            )
        return entries
