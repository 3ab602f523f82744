"""A server's list of events as it was last heard. It is stored, so that it outlasts a restart."""

from dataclasses import dataclass
from typing import Any, Self

from pydantic import BaseModel, ValidationError

from controller.grid.orders import SOURCE_PREFIX, RefusedError
from controller.grid.v3.connection import id_of
from controller.grid.v3.payloads import KINDS, payload_types
from controller.grid.v3.timeline import Timeline, timeline_of
from controller.grid.v3.wire import Event, PayloadDescriptor
from device_drivers.schema import explain

_TIMING = ("createdDateTime", "intervalPeriod", "duration")


class Entry(BaseModel):
    """An event as it came. `heard_s` is when its times were first heard, and `reports_done` counts
    the reports of each descriptor that are sent or given up."""

    content: Any
    heard_s: float
    reports_done: dict[str, int] = {}


@dataclass(frozen=True)
class Heard:
    """An event that could be read, with the groups that it is for. None stands for the site."""

    entry: Entry
    event: Event
    timeline: Timeline
    groups: list[str | None]


class Listing(BaseModel):
    """`entries` are by source, and the newest comes first. `descriptors` are by programme, and None
    for one that could not be fetched yet."""

    url: str
    entries: dict[str, Entry] = {}
    descriptors: dict[str, list[PayloadDescriptor] | None] = {}

    @classmethod
    def stored(cls, state: Any, url: str) -> Self | None:
        """None if it is damaged, or another server's."""
        try:
            listing = cls.model_validate(state)
        except ValidationError:
            return None
        return listing if listing.url == url else None

    def entries_for(self, events: list[Any], now_s: float) -> dict[str, Entry]:
        """An edit that leaves the times alone moves neither a start of "now" nor the reports."""
        entries = {}
        for content in reversed(events):
            source = source_of(content)
            known = self.entries.get(source)
            if known and _timing(known.content) == _timing(content):
                entries[source] = known.model_copy(update={"content": content})
            else:
                entries[source] = Entry(content=content, heard_s=round(now_s))
        return dict(sorted(entries.items(), key=lambda item: -item[1].heard_s))

    def read(self, source: str, site: str) -> tuple[Event, Timeline]:
        """With its programme's payload descriptors after its own. Raises RefusedError."""
        entry = self.entries[source]
        try:
            event = Event.model_validate(entry.content)
        except ValidationError as error:
            raise unreadable(error) from None
        usual = self.descriptors.get(event.program_id, [])
        described = {"SIMPLE", *(found.payload_type for found in event.payload_descriptors)}
        if usual is None and (payload_types(event) & KINDS.keys()) - described:
            raise RefusedError("its units may be in its programme, which the server fails to send")
        descriptors = [*event.payload_descriptors, *(usual or [])]
        event = event.model_copy(update={"payload_descriptors": descriptors})
        return event, timeline_of(event, entry.heard_s, f"{site} {source}")


def source_of(content: Any) -> str:
    return SOURCE_PREFIX + id_of(content)


def unreadable(error: ValidationError) -> RefusedError:
    fault = explain(error, "").splitlines()[0]
    return RefusedError(fault.removesuffix("; a list of tables is written [[name]]"))


def _timing(content: Any) -> list[Any]:
    if not isinstance(content, dict):
        return []
    intervals = content.get("intervals")
    periods = [
        interval.get("intervalPeriod")
        for interval in (intervals if isinstance(intervals, list) else [])
        if isinstance(interval, dict)
    ]
    return [*map(content.get, _TIMING), *periods]
