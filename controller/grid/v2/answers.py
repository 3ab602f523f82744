"""Answer a server's list of events, and keep the schedule true to it."""

from typing import Any

from sqlalchemy.exc import SQLAlchemyError

from controller.config.keys.interfaces import OpenAdr
from controller.cycle.status import Context
from controller.grid.bookings import Bookings
from controller.grid.orders import OK, OUT_OF_SEQUENCE, SOURCE_PREFIX, RefusedError
from controller.grid.v2.signals import check_addressed, orders_of
from db.engine import cause_of
from device_drivers.link import Notice

Answer = tuple[str, int]
_IN, _OUT = ("optIn", OK), ("optOut", OK)


class Answers:
    """It opts in only to what it will follow, and stores only that."""

    def __init__(self, section: OpenAdr, context: Context, bookings: Bookings) -> None:
        self._section, self._context, self._bookings = section, context, bookings
        self._given: dict[str, tuple[int, Answer]] = {}
        self.opt_outs_owed: dict[str, int] = {}
        """By id, the version of each event that the operator has cancelled after we opted in."""

    def to(self, events: list[dict[str, Any]], ven_id: str) -> list[Answer]:
        sources = [SOURCE_PREFIX + str(event["event_descriptor"]["event_id"]) for event in events]
        self._bookings.withdraw_all_but(sources)
        self._given = {
            source: self._given.get(source) or self._stored_answer(source) for source in sources
        }
        for event_id in [*self.opt_outs_owed]:
            if SOURCE_PREFIX + event_id not in sources:
                self.note_opt_out(event_id, settled=True)
        self.heed_operator()
        # Cancellations first, as they make room for the rest.
        order = sorted(range(len(events)), key=lambda at: not _is_cancelled(events[at]))
        answers = {at: self._answer(events[at], sources[at], ven_id) for at in order}
        return [answers[at] for at in range(len(events))]

    def heed_operator(self) -> None:
        """A server knows only whole events, so cancelling one interval opts out of them all."""
        for source, (version, answer) in self._given.items():
            declined = (_version_of(part.id) for part in self._bookings.declined(source))
            if answer == _IN and version in declined:
                self._bookings.withdraw(source)
                self._given[source] = version, _OUT
                self.opt_outs_owed[source.removeprefix(SOURCE_PREFIX)] = version

    def note_opt_out(self, event_id: str, *, settled: bool) -> None:
        """It is settled once the server has confirmed it, or no longer has the event."""
        if settled:
            self.opt_outs_owed.pop(event_id, None)
        message = "is settled" if settled else "the server has not confirmed that we opted out"
        notice = Notice("openadr", SOURCE_PREFIX + event_id, message, active=not settled)
        self._context.alarms.notify(notice)

    def _answer(self, event: dict[str, Any], source: str, ven_id: str) -> Answer:
        version = int(event["event_descriptor"]["modification_number"])
        latest, answer = self._given[source]
        if version < latest:
            return "optOut", OUT_OF_SEQUENCE
        try:
            if _is_cancelled(event):
                self._bookings.withdraw(source)
                answer = _IN
            elif version > latest:
                check_addressed(event, self._section, ven_id)
                orders = orders_of(event, self._section, f"{self._context.site.name} {source}")
                keyed = {f"{version}:{number}": order for number, order in enumerate(orders)}
                self._bookings.set_sheds(source, keyed, promised=True)
                answer = _IN
        except (RefusedError, SQLAlchemyError, LookupError, TypeError, ValueError) as error:
            self._bookings.withdraw(source)
            is_worded = isinstance(error, RefusedError | SQLAlchemyError)
            why = cause_of(error) if is_worded else repr(error)
            self._context.alarms.notify(Notice("operator", source, f"opted out: {why}"))
            answer = "optOut", error.code if isinstance(error, RefusedError) else OK
        self._given[source] = version, answer
        return answer

    def _stored_answer(self, source: str) -> tuple[int, Answer]:
        """From before a restart. The server may not have heard of the operator's cancellation, so
        that counts as opted in until it is heeded again."""
        parts, declined = self._bookings.parts(source), self._bookings.declined(source)
        latest = max((_version_of(part.id) for part in parts), default=-1)
        accepted = [part for part in parts if part.cancelled_ms is None or part in declined]
        return latest, _IN if any(_version_of(part.id) == latest for part in accepted) else _OUT


def _version_of(part_id: str) -> int:
    """It ends in `:version:interval`."""
    return int(part_id.rsplit(":", 2)[1])


def _is_cancelled(event: dict[str, Any]) -> bool:
    return bool(event["event_descriptor"]["event_status"] == "cancelled")
