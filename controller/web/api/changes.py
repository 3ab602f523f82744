"""The routes that change something."""

import threading
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from typing import Annotated, Any

from fastapi import APIRouter, Depends, HTTPException, Response
from pydantic import Field, field_validator

from controller.config.keys.events import EventRequest
from controller.fleet.households import link_to, new_token
from controller.inputs.times.stamps import timestamp_in
from controller.scheduling.commitments import configured_events
from controller.web.api.names import known_group, row_of
from controller.web.views.events import event_view
from controller.web.views.site import Views
from db.events import Event
from db.residents import store_tokens
from device_drivers.schema import Duration, Table

_MOST_KW = 10_000_000


class OptOut(Table):
    name: str
    opted_out: bool = True


class NewResident(Table):
    name: str


class NewEvent(EventRequest):
    """A time without a zone is the site's. Without one, the event starts now. One whose start
    has passed starts now too, and keeps its end.

    Give `shed_kw`, as a number or "most", or else `offset`, in °C or as a text such as "4F".
    With a `group`, it is for that group's homes alone.
    """

    start: datetime | None = None
    duration: Annotated[Duration, Field(gt=0, le=86400)]

    @field_validator("shed_kw")
    @classmethod
    def _within_reason(cls, shed_kw: float | str | None) -> float | str | None:
        if isinstance(shed_kw, float) and shed_kw > _MOST_KW:
            raise ValueError(f'it is above {_MOST_KW:,} kW; for all that can be had, give "most"')
        return shed_kw


def changing_routes(
    views: Views, who: Callable[..., str], reload: Callable[[str], None]
) -> APIRouter:
    """`who` names the client that sent the token, and refuses any other."""
    router, context, operator = APIRouter(), views.context, views.operator
    adding = threading.Lock()

    def may_change(client: Annotated[str, Depends(who)]) -> str:
        if (status := context.mailbox.status) and status.controls.another_leads:
            raise HTTPException(409, "This service is standing by. Send changes to the leader.")
        return client

    by = Depends(may_change)

    @router.post("/api/hand-back")
    def hand_back(client: str = by) -> dict[str, bool]:
        """Stop controlling until resumed, also across restarts if `stored`."""
        return {"stored": operator.pause(True, client)}

    @router.post("/api/resume")
    def resume(client: str = by) -> dict[str, bool]:
        return {"stored": operator.pause(False, client)}

    @router.post("/api/reload", status_code=202)
    def reload_site(client: Annotated[str, Depends(who)]) -> dict[str, bool]:
        """Read the site's file again. A bad one is refused with 422, and the old one stays."""
        reload(client)
        return {"accepted": True}

    @router.post("/api/opt-out")
    def opt_out(body: OptOut, client: str = by) -> dict[str, bool]:
        row_of(views, body.name)
        return {"stored": operator.opt_out(body.name, body.opted_out, client)}

    @router.post("/api/new-resident")
    def new_resident(body: NewResident, client: str = by) -> dict[str, str | None]:
        """End a home's link and choices, and set its history aside. The `link` is shown once."""
        row_of(views, body.name)
        former, link = operator.move_in(body.name, client), None
        if section := context.site.config.residents:
            name, token = context.homes.stored_name(context.homes.key(body.name)), new_token()
            store_tokens(context.engine, context.site.name, {name: token})
            link = link_to(section, token)
        return {"link": link, "former": former}

    @router.post("/api/events", status_code=201)
    def add_event(
        body: NewEvent, response: Response, once: bool = False, client: str = by
    ) -> dict[str, Any]:
        """The event is taken whatever the `verdict`; `deliverable_kw` can be counted on.

        With `once`, a request that repeats one which is not over adds nothing, and is `repeated`.
        """
        wanted = _event_for(views, body)
        with adding:
            same = _same_as(views, wanted, starts_now=body.start is None) if once else None
            event = same or operator.add_event(
                wanted.start_s,
                wanted.end_s - wanted.start_s,
                wanted.shed_kw,
                client,
                most=wanted.most,
                offset_c=wanted.offset_c,
                group=wanted.group_name,
            )
        response.status_code = 200 if same else 201
        verdict = views.events.promise(event)
        outcome = {"repeated": same is not None, "feasible": verdict.word == "feasible"}
        return event_view(event) | outcome | verdict.told()

    @router.delete("/api/events/{event_id:path}")
    def cancel_event(event_id: str, client: str = by) -> dict[str, bool]:
        """It ends at once, and also across restarts if `stored`."""
        listed = configured_events(context.site.config.events, context.site.zone)
        by_place = {f"config-{place}": event.id for place, event in enumerate(listed, 1)}
        event_id = by_place.get(event_id, event_id)
        found = [event for event in operator.scheduler.events if event.id == event_id]
        if not found:
            raise HTTPException(404, "No event has this id.")
        if found[0].cancelled_ms is None and found[0].end_s <= context.utc_s():
            raise HTTPException(409, "This event is over, so it cannot be cancelled.")
        return {"stored": operator.cancel_event(found[0], client)}

    return router


def _event_for(views: Views, body: NewEvent) -> Event:
    """Without an id as yet."""
    site, now_s = views.context.site, views.context.utc_s()
    start_s = timestamp_in(body.start, site.zone) if body.start else now_s
    if start_s + body.duration <= now_s:
        raise HTTPException(422, "That event would be over already. Choose a later start.")
    if start_s >= now_s + 366 * 86400:
        raise HTTPException(422, "That start is more than a year away.")
    if site.config.reference and site.config.reference.kind == "power":
        raise HTTPException(409, "This site follows a power reference, which overrides events.")
    times_ms = round(1000 * max(start_s, now_s)), round(1000 * (start_s + body.duration))
    event = Event("", "api", *times_ms, body.shed_kw if isinstance(body.shed_kw, float) else 0.0)
    group = known_group(views, body.group)
    return replace(event, most=body.shed_kw == "most", offset_c=body.offset, group_name=group)


def _same_as(views: Views, wanted: Event, *, starts_now: bool) -> Event | None:
    for event in views.operator.scheduler.events:
        if (event.request, event.group_name) != (wanted.request, wanted.group_name):
            continue
        if event.cancelled_ms is not None or not event.start_ms <= wanted.start_ms < event.end_ms:
            continue
        lengths_differ_ms = (event.end_ms - event.start_ms) - (wanted.end_ms - wanted.start_ms)
        if abs(lengths_differ_ms if starts_now else event.end_ms - wanted.end_ms) <= 1:
            return event
    return None
