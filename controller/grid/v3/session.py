"""Poll an OpenADR 3 server: hear its events, follow them, and send the reports that are due."""

import asyncio
import contextlib
import math
import re
from typing import Any

from pydantic import ValidationError
from sqlalchemy.exc import SQLAlchemyError

from controller.config.keys.interfaces import OpenAdr
from controller.cycle.status import Context
from controller.grid.access import client_secret, http_session, tls_context
from controller.grid.bookings import Bookings
from controller.grid.orders import RefusedError, ServerError
from controller.grid.v3.connection import Connection, is_refusal, printable
from controller.grid.v3.follower import Follower, Outcome
from controller.grid.v3.listing import Heard, Listing, source_of
from controller.grid.v3.reports import Reports
from controller.grid.v3.wire import PayloadDescriptor
from db.engine import cause_of
from db.openadr import load_state, store_state
from device_drivers.link import Notice

_OBJECT_ID = re.compile(r"[\w-]{1,128}", re.ASCII)
_LEAST_PAUSE_S = 0.2
_FOLLOW_AGAIN_S = 900.0
"""Though the list is the same, its repetitions come into view and the baseline moves."""
_REPORTS_SHARE_S = 30.0
"""Of real time in one poll, so that reports never keep an event waiting for long."""


class Polling:
    """While the server cannot be reached, its last list stays in force."""

    def __init__(self, section: OpenAdr, context: Context, bookings: Bookings) -> None:
        self._section, self._context = section, context
        self._follower = Follower(section, context, bookings)
        self._reports = Reports(section, context, bookings)
        self._store = context.engine, context.site.name
        self._listing: Listing | None = None
        self._stored: Any = None
        self._outcome, self._followed_s = Outcome(), -math.inf
        self._refused_reports: dict[str, str] = {}
        self._alarmed = set[str]()

    async def run(self) -> None:
        section, site = self._section, self._context.site
        await self.recall()
        async with http_session(section.url, tls_context(site, section)) as http:
            connection = Connection(http, section, client_secret(site, section))
            while True:
                await self.poll(connection)
                pause_s = section.poll / (self._context.clock.speed or 1.0)
                await asyncio.sleep(max(pause_s, _LEAST_PAUSE_S))

    async def recall(self) -> None:
        """Take up the list of the last run, or of the last leader."""
        self._stored = await asyncio.to_thread(load_state, *self._store)
        self._listing, self._followed_s = Listing.stored(self._stored, self._section.url), -math.inf

    async def poll(self, connection: Connection) -> None:
        trouble, now_s = "", self._context.utc_s()
        try:
            await self._hear(connection)
        except ServerError as error:
            trouble = f"{self._section.url}: {error}. Its last events stay in force"
        if self._listing:
            if not self._outcome.is_final or now_s >= self._followed_s + _FOLLOW_AGAIN_S:
                self._outcome = await asyncio.to_thread(self._follower.follow, self._listing)
                self._followed_s = now_s
            await self._keep(self._listing)
            faults = {source: [*found] for source, found in self._outcome.faults.items()}
            if not trouble:
                await self._report(connection, faults)
                await self._keep(self._listing)
            self._alarm(faults, may_end=not trouble)
        self._context.alarms.notify(
            Notice("openadr", "server", trouble or "answers", bool(trouble))
        )

    async def _hear(self, connection: Connection) -> None:
        known = self._listing or Listing(url=self._section.url)
        targets = {*self._section.own_targets, *self._context.roster.groups.names}
        events = await connection.events(targets)
        if known.entries.keys() - set(map(source_of, events)):
            # A deletion between two pages hides the event after it, so a loss is checked.
            both = [*events, *await connection.events(targets)]
            events = list({source_of(event): event for event in both}.values())
        entries = known.entries_for(events, self._context.utc_s())
        if self._listing is None or entries != known.entries or None in known.descriptors.values():
            descriptors: dict[str, list[PayloadDescriptor] | None] = {}
            for program in {event["programID"] for event in events if _names_program(event)}:
                try:
                    descriptors[program] = _descriptors(await connection.program(program))
                except ServerError:
                    descriptors[program] = known.descriptors.get(program)
            self._listing = Listing(url=known.url, entries=entries, descriptors=descriptors)
            self._followed_s = -math.inf

    async def _keep(self, listing: Listing) -> None:
        """It is tried again at the next poll, and the log's alarm tells of the database."""
        if (state := listing.model_dump(by_alias=True)) != self._stored:
            with contextlib.suppress(SQLAlchemyError):
                await asyncio.to_thread(store_state, *self._store, state)
                self._stored = state

    async def _report(self, connection: Connection, faults: dict[str, list[str]]) -> None:
        clock = asyncio.get_running_loop().time
        until = clock() + _REPORTS_SHARE_S
        for source, heard in self._outcome.heard.items():
            for asked in heard.event.report_descriptors:
                try:
                    if clock() < until:
                        await self._send(connection, source, heard, asked)
                except (RefusedError, ServerError, SQLAlchemyError) as error:
                    faults.setdefault(source, []).append(f"a report is not sent: {cause_of(error)}")
            if refusal := self._refused_reports.get(source):
                faults.setdefault(source, []).append(f"a report was refused: {refusal}")
        for source in self._refused_reports.keys() - self._outcome.heard.keys():
            del self._refused_reports[source]

    async def _send(self, connection: Connection, source: str, heard: Heard, asked: Any) -> None:
        """One that the server refuses is given up. Any other failure is tried again."""
        for due in await asyncio.to_thread(self._reports.due, heard, asked):
            try:
                await connection.report(due.report)
                self._refused_reports.pop(source, None)
            except ServerError as error:
                if not is_refusal(error):
                    raise
                self._refused_reports[source] = str(error)
            heard.entry.reports_done[due.key] = due.done

    def _alarm(self, faults: dict[str, list[str]], may_end: bool) -> None:
        """The faults of reports are known only while the server answers."""
        notify = self._context.alarms.notify
        active = {source: "; ".join(found) for source, found in faults.items() if found}
        for source, message in active.items():
            notify(Notice("openadr", source, printable(message)))
        ended = self._alarmed - active.keys() if may_end else set()
        for source in sorted(ended):
            notify(Notice("openadr", source, "is followed now, or was withdrawn", active=False))
        self._alarmed = (self._alarmed | active.keys()) - ended


def _names_program(event: Any) -> bool:
    program = event.get("programID") if isinstance(event, dict) else None
    return isinstance(program, str) and _OBJECT_ID.fullmatch(program) is not None


def _descriptors(program: Any) -> list[PayloadDescriptor]:
    """Those for events. A programme lists those for reports among them."""
    listed = program.get("payloadDescriptors") if isinstance(program, dict) else None
    descriptors = []
    for found in listed if isinstance(listed, list) else []:
        with contextlib.suppress(ValidationError):
            descriptor = PayloadDescriptor.model_validate(found)
            if found.get("objectType") != "REPORT_PAYLOAD_DESCRIPTOR":
                descriptors.append(descriptor)
    return descriptors
