"""`release`: restore what the journal lists, without the service."""

import logging
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from sqlalchemy import Engine
from sqlalchemy.exc import SQLAlchemyError

from controller.alarms import Alarms
from controller.clock import RealClock
from controller.config.feeds.series import Feeds
from controller.config.former import with_former
from controller.config.site import Site, changed, database
from controller.cycle.requests import Stop, Switches, TakeOver
from controller.cycle.status import Context, Status
from controller.errors import InputError, SiteBusyError
from controller.service.assembly import assemble, gather_fleet
from controller.service.links import close_links, open_links
from controller.service.loop import Ending
from controller.service.pending import described, journalled, name_of, told
from controller.service.restarts.renames import follow_renames
from controller.service.runner import Summary, drive, finish
from controller.service.site_lock import lock_site
from controller.service.standby import leading
from controller.service.watchdog import Watchdog
from db.engine import cause_of, sqlite_path
from db.homes import KnownHomes
from db.journal import Entry, Journal
from db.leadership import Leadership
from device_drivers.schema import nearest
from device_drivers.types import Bools

_log = logging.getLogger(__name__)

_WAIT_AT_START_S = 10.0


def release(
    site: Site, wait_s: float, speed: float | None = None, accept: Sequence[str] = ()
) -> Summary:
    """Restore what the journal lists, but for the devices whose present state is to `accept`.

    The clock runs as in the run that wrote it, by default.
    """
    if (path := sqlite_path(site.database)) and not path.exists():
        _log.warning("There is no database at %s, so there is nothing to restore.", path)
        return {"restored": 0} | told(site, [])
    return _release(site, wait_s, speed, accept)[0]


def release_orphans(site: Site) -> bool:
    """Before a run, restore devices that it will not know. False if a stop was asked meanwhile."""
    if (path := sqlite_path(site.database)) and not path.exists():
        return True
    with database(site) as engine:
        orphans = journalled(site, engine)[1]
    if not any(_is_ours(site, entry) for entry in orphans):
        return True
    _log.info("Restoring devices that were changed under an earlier version of the site's file.")
    return _release(site, _WAIT_AT_START_S, None, ())[1] <= Stop.GENTLY


def _release(
    site: Site, wait_s: float, speed: float | None, accept: Sequence[str]
) -> tuple[Summary, Stop]:
    with lock_site(site), database(site) as engine, leading(site, standby=False) as leadership:
        _follow_renames(site, engine)
        _accept(site, engine, accept)
        entries, orphans = journalled(site, engine)
        entries = {row: entry for row, entry in entries.items() if _may_hold_ours(entry)}
        details, restored, stop = [], set(), Stop.NO
        for entry in orphans:
            try:
                if not _is_ours(site, entry):
                    raise InputError("no link of this site leads to it.")
                site = with_former(site, entry.config)
                entries[len(site.config.devices) - 1] = entry
            except InputError as error:
                details.append(described(entry, f"It cannot be reached: {error}"))
        if entries:
            speed = speed or max(entries.values(), key=lambda entry: entry.updated_ms).speed
            ending, written = _restore(site, engine, entries, wait_s, speed, leadership)
            owed = {row: entry for row, entry in entries.items() if entry.owed}
            pending = ending.pending if ending.status.controls.leads else owed
            details += map(described, pending.values())
            restored, stop = {*owed, *written} - set(pending), ending.status.controls.stop
    return {"restored": len(restored)} | told(site, details), stop


def _follow_renames(site: Site, engine: Engine) -> None:
    """Nothing about names may keep a device from being restored."""
    try:
        follow_renames(site, engine)
    except (InputError, SiteBusyError, SQLAlchemyError) as error:
        _log.warning("The homes keep their old names for now: %s", cause_of(error))


def _may_hold_ours(entry: Entry) -> bool:
    """A restored device may yet show a write that came late, or that its put-back was lost."""
    keys = ("writes", "may_return", "own_values")  # The last is of format 0004.
    return entry.owed or any(entry.state.get(key) for key in keys)


def _is_ours(site: Site, entry: Entry) -> bool:
    """Another site's entry is only listed, unless it is on one of our links."""
    urls = map(str, site.urls.values())
    return bool(entry.config) and (entry.site == site.name or entry.config["link"]["url"] in urls)


def _accept(site: Site, engine: Engine, names: Sequence[str]) -> None:
    if names:
        matched, orphans = journalled(site, engine)
        named = [(site.config.devices[row].name, entry) for row, entry in matched.items()]
        named += [(name_of(entry), entry) for entry in orphans]
        owed = [name for name, entry in named if entry.owed]
        for name in set(names) - set(owed):
            raise InputError(
                f"--accept: {name!r} is not waiting to be restored. {nearest(name, owed)}"
            )
        chosen = [entry for name, entry in named if name in names and entry.owed]
        Journal(engine).commit([replace(entry, written=[], state={}) for entry in chosen])


def _opted_out(context: Context) -> Bools:
    """By the stored names, which a device that has left the config has too."""
    homes, now_ms = KnownHomes(context.engine, context.site.name), 1000 * time.time()
    skipping = {name for name, until_ms in homes.skips_until_ms().items() if until_ms > now_ms}
    return np.isin(context.roster.names, list(homes.opted_out() | skipping))


def _restore(
    site: Site,
    engine: Engine,
    entries: dict[int, Entry],
    wait_s: float,
    speed: float,
    leadership: Leadership | None,
) -> tuple[Ending, set[int]]:
    """Also returns the rows that were written."""
    # Neither the reference nor the weather is needed, and a fault in them must not be in the way.
    site = changed(site, reference=None, weather=None, prices=None)
    clock, alarms, written = RealClock(speed), Alarms(worded=site.worded), set[int]()
    feeds = Feeds(site, clock.epoch_s, dry=False)
    fleet = gather_fleet(site, clock, feeds, alarms, 0, restore_rows=entries)

    def note_writes(status: Status) -> None:
        written.update(status.writes.commands.rows.tolist())

    clock.start()
    try:
        for cause in open_links(fleet.links).values():
            _log.warning("%s", cause)
        service = assemble(site, "release", clock, engine, feeds, fleet, alarms, 0, leadership)
        service.context.mailbox.ask(Switches(False, _opted_out(service.context)))
        service.context.mailbox.ask(TakeOver(entries, term=leadership.term if leadership else 0))
        ending = drive(service, 0.0, [note_writes, Watchdog().feed], wait_s)
        finish(service, ending)
    finally:
        close_links(fleet.links)
    return ending, written
