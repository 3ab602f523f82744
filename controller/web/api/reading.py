"""The routes that only read."""

from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Response
from fastapi.responses import JSONResponse
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest

from controller.web.api.metrics import Metrics
from controller.web.api.names import known_group, row_of
from controller.web.views.actions import home_actions, site_actions
from controller.web.views.devices import Only, Sort
from controller.web.views.groups import group_views
from controller.web.views.site import Views

Hours = Annotated[float, Query(gt=0, le=24 * 35)]
Moment = Annotated[int | None, Query(ge=0, lt=10**14, description="UTC; by default, now")]
Limit = Annotated[int, Query(ge=1, le=1000)]
Offset = Annotated[int, Query(ge=0)]


def reading_routes(views: Views) -> APIRouter:
    router, context, registry = APIRouter(), views.context, CollectorRegistry()
    registry.register(Metrics(views))

    @router.get("/healthz")
    def healthz() -> Response:
        """200 while the cycle runs and no alarm stops control; else 503."""
        health = views.fleet.health()
        return JSONResponse(health, 200 if health["healthy"] else 503)

    @router.get("/metrics")
    def metrics() -> Response:
        return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)

    @router.get("/api/status")
    def status() -> Response:
        """The fleet now, with the last half hour's series and scores."""
        return JSONResponse(views.fleet.status())

    @router.get("/api/history")
    def history(hours: Hours = 24, end_ms: Moment = None) -> Response:
        """Mean power, target and baseline, across restarts."""
        return JSONResponse(views.history.fleet(hours, end_ms))

    @router.get("/api/actions")
    def actions(name: str | None = None, hours: Hours = 24, end_ms: Moment = None) -> Response:
        """The latest alarms and changes in these hours. With a `name`, the latest of that home,
        however old, with our writes and their reasons."""
        if name is None:
            return JSONResponse(site_actions(context, views.history, hours, end_ms))
        return JSONResponse(home_actions(context, views.history, row_of(views, name), end_ms))

    @router.get("/api/devices")
    def devices(
        search: str = "",
        limit: Limit = 100,
        offset: Offset = 0,
        sort: Sort | None = None,
        descending: bool = False,
        only: Only | None = None,
        group: str | None = None,
    ) -> Response:
        group = known_group(views, group)
        listed = views.devices.listed(search, limit, offset, sort, descending, only, group)
        return JSONResponse(listed)

    @router.get("/api/device")
    def device(name: str, hours: Hours = 2, end_ms: Moment = None) -> Response:
        """One device with its history."""
        (now,) = views.devices.described([row_of(views, name)])
        return JSONResponse(now | {"history": views.history.device(name, hours, end_ms)})

    @router.get("/api/groups")
    def groups() -> Response:
        """Each group's load and limit now."""
        return JSONResponse({"groups": group_views(context)})

    @router.get("/api/group")
    def group(name: str, hours: Hours = 24, end_ms: Moment = None) -> Response:
        """One group, with what it could shed and its history."""
        if name not in context.roster.groups.names:
            raise HTTPException(404, "No group has this name.")
        now = group_views(context)[context.roster.groups.places[name]]
        capacity = views.operator.scheduler.capacity_of(name)
        history = views.history.group(name, hours, end_ms)
        return JSONResponse(now | {"capacity": capacity and vars(capacity), "history": history})

    @router.get("/api/events")
    def events(limit: Limit = 10, offset: Offset = 0) -> Response:
        """The events that are not over, and a page of past ones with what they delivered."""
        return JSONResponse(views.events.listed(limit, offset))

    @router.get("/api/event")
    def event(id: str) -> Response:
        """One event: before it, its `promise`; from its start, its delivery and `comfort`."""
        if (detail := views.events.detail(id)) is None:
            raise HTTPException(404, "No event has this id.")
        return JSONResponse(detail)

    @router.get("/api/event-times")
    def event_times(hours: Hours = 24, end_ms: Moment = None) -> Response:
        """The start and the end of each event in these hours."""
        return JSONResponse({"spans_ms": views.events.spans_ms(hours, end_ms)})

    return router
