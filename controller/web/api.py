"""The HTTP API. Changes need the token; away from loopback, so does reading.

The token travels only in a header, which another site's page cannot make a browser send.
"""

import hmac
from collections import Counter
from collections.abc import Awaitable, Callable, Iterator
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

from fastapi import Depends, FastAPI, HTTPException, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, JSONResponse
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector
from pydantic import Field, field_validator
from sqlalchemy.exc import SQLAlchemyError

from controller.alarms import STOPPING
from controller.config.keys.events import EventRequest
from controller.config.keys.groups import check_known
from controller.cycle.status import Context
from controller.errors import InputError
from controller.fleet.households import link_to, new_token
from controller.inputs.times.stamps import timestamp_in
from controller.scheduling.commitments import configured_events
from controller.scheduling.operator import Operator
from controller.web.groups import group_view, group_views
from controller.web.history import fleet_history
from controller.web.views import Sort, Views, event_view
from db.engine import cause_of
from db.residents import store_tokens
from device_drivers.schema import Duration, Table
from device_drivers.urls import is_loopback

_STATIC = Path(__file__).parent / "static"
_PAGES = {
    "/": "index.html",
    "/app.js": "app.js",
    "/charts.js": "charts.js",
    "/style.css": "style.css",
    "/uplot.js": "uplot/uPlot.iife.min.js",
    "/uplot.css": "uplot/uPlot.min.css",
    "/uplot.txt": "uplot/LICENSE",
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_MAX_BODY_BYTES = 4096
_GAUGES = (
    "power_kw target_kw baseline_kw score_three_part score_precision "
    "devices heard running shifted rooms_outside"
)
_GROUP_GAUGES = ("load_kw", "quarter_hour_kw", "limit_kw", "baseline_kw", "held")
_MOST_LABELLED = 1000
_MOST_KW = 10_000_000

Hours = Annotated[float, Query(gt=0, le=24 * 35)]
Bearer = Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))]


class OptOut(Table):
    name: str
    opted_out: bool = True


class NewResident(Table):
    name: str


class NewEvent(EventRequest):
    """A time without a zone is the site's. Without one, the event starts now.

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


class _Metrics(Collector):
    def __init__(self, views: Views, context: Context) -> None:
        self._views, self._context, self._alarms = views, context, context.alarms

    def collect(self) -> Iterator[GaugeMetricFamily]:
        status = self._views.status()
        values = {name: status.get(name) for name in _GAUGES.split()}
        values |= {
            "alarms": len(active := self._alarms.active()),
            "healthy": self._views.health()["healthy"],
        }
        for name, value in values.items():
            if value is not None:
                yield GaugeMetricFamily(f"thermofleet_{name}", name.replace("_", " "), value)
        kinds = GaugeMetricFamily("thermofleet_active_alarms", "active alarms", labels=["kind"])
        counts = dict.fromkeys(STOPPING, 0) | Counter(notice.kind for notice in active)
        for kind, count in counts.items():
            kinds.add_metric([kind], count)
        yield kinds
        rooms = GaugeMetricFamily("thermofleet_room_celsius", "room temperature", labels=["device"])
        for device in self._views.devices("", _MOST_LABELLED)["devices"]:
            if device.get("temperature_c") is not None:
                rooms.add_metric([device["name"]], device["temperature_c"])
        yield rooms
        groups = group_views(self._context)
        for name in _GROUP_GAUGES if groups else ():
            about = name.replace("_", " ")
            gauge = GaugeMetricFamily(f"thermofleet_group_{name}", about, labels=["group"])
            for group in groups:
                if group.get(name) is not None:
                    gauge.add_metric([group["name"]], group[name])
            yield gauge


def make_app(
    context: Context,
    operator: Operator,
    views: Views,
    token: str,
    local: bool,
    reload: Callable[[str], None],
) -> FastAPI:
    # The interactive documentation would load scripts from the internet.
    app = FastAPI(title="thermofleet", version=context.run.version, docs_url=None, redoc_url=None)
    registry = CollectorRegistry()
    registry.register(_Metrics(views, context))

    def who(request: Request, bearer: Bearer) -> str:
        if not (bearer and hmac.compare_digest(bearer.credentials.encode(), token.encode())):
            raise HTTPException(401, "This needs the token.", {"WWW-Authenticate": "Bearer"})
        return request.client.host if request.client else "unknown"

    def may_read(request: Request, bearer: Bearer) -> None:
        # A foreign name that resolves to loopback is another site's page, not the operator.
        if not (local and is_loopback(request.url.hostname or "")):
            who(request, bearer)

    def row_of(name: str) -> int:
        if name not in operator.rows:
            raise HTTPException(404, "No device has this name.")
        return operator.rows[name]

    def known_group(name: str | None) -> str | None:
        try:
            check_known(context.roster.groups.names, name)
        except ValueError as error:
            raise InputError(f"group: {error}") from None
        return name

    def may_change(request: Request, bearer: Bearer) -> str:
        client = who(request, bearer)
        if (status := context.mailbox.status) and status.controls.another_leads:
            raise HTTPException(409, "This service is standing by. Send changes to the leader.")
        return client

    reading, by = [Depends(may_read)], Depends(may_change)

    @app.middleware("http")
    async def harden(
        request: Request, answer: Callable[[Request], Awaitable[Response]]
    ) -> Response:
        length = request.headers.get("content-length", "0")
        if (
            "transfer-encoding" in request.headers
            or not length.isdecimal()
            or int(length) > _MAX_BODY_BYTES
        ):
            return JSONResponse({"detail": f"Bodies are limited to {_MAX_BODY_BYTES} bytes."}, 413)
        response = await answer(request)
        response.headers.update(_HEADERS)
        return response

    @app.exception_handler(SQLAlchemyError)
    def database_failed(request: Request, error: Exception) -> Response:
        return JSONResponse({"detail": f"The database failed: {cause_of(error)}."}, 503)

    @app.exception_handler(InputError)
    def refused(request: Request, error: InputError) -> Response:
        return JSONResponse({"detail": str(error)}, 422)

    @app.exception_handler(RequestValidationError)
    def malformed(request: Request, error: RequestValidationError) -> Response:
        if "json" not in request.headers.get("content-type", "json"):
            return JSONResponse({"detail": "Send JSON, as Content-Type: application/json."}, 422)
        faults = (
            f"{fault['loc'][-1]}: {fault['msg'].removeprefix('Value error, ')}"
            for fault in error.errors()
        )
        return JSONResponse({"detail": "; ".join(faults)}, 422)

    def page(request: Request) -> Response:
        return FileResponse(_STATIC / _PAGES[request.url.path])

    for path in _PAGES:
        app.get(path, include_in_schema=False)(page)

    @app.get("/healthz", dependencies=reading)
    def healthz() -> Response:
        """200 while the cycle runs and no alarm stops control; else 503."""
        health = views.health()
        return JSONResponse(health, 200 if health["healthy"] else 503)

    @app.get("/metrics", dependencies=reading)
    def metrics() -> Response:
        return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)

    @app.get("/api/status", dependencies=reading)
    def status() -> Response:
        """The fleet now, with the last half hour's series and scores."""
        return JSONResponse(views.status())

    @app.get("/api/devices", dependencies=reading)
    def devices(
        search: str = "",
        limit: Annotated[int, Query(ge=1, le=1000)] = 100,
        offset: Annotated[int, Query(ge=0)] = 0,
        sort: Sort | None = None,
        descending: bool = False,
    ) -> Response:
        return JSONResponse(views.devices(search, limit, offset, sort, descending))

    @app.get("/api/groups", dependencies=reading)
    def groups() -> Response:
        """Each group's load and limit now."""
        return JSONResponse({"groups": group_views(context)})

    @app.get("/api/group", dependencies=reading)
    def group(name: str, hours: Hours = 24) -> Response:
        """One group, with what it could shed and its history."""
        if name not in context.roster.groups.names:
            raise HTTPException(404, "No group has this name.")
        return JSONResponse(group_view(context, operator.scheduler, name, hours))

    @app.get("/api/history", dependencies=reading)
    def history(hours: Hours = 24) -> Response:
        """Mean power, target and baseline, across restarts."""
        return JSONResponse(fleet_history(context, hours))

    @app.get("/api/device", dependencies=reading)
    def device(name: str, hours: Hours = 2) -> Response:
        """One device with its history."""
        return JSONResponse(views.device(row_of(name), hours))

    @app.post("/api/hand-back")
    def hand_back(client: str = by) -> dict[str, bool]:
        """Stop controlling until resumed, also across restarts if `stored`."""
        return {"stored": operator.pause(True, client)}

    @app.post("/api/resume")
    def resume(client: str = by) -> dict[str, bool]:
        return {"stored": operator.pause(False, client)}

    @app.post("/api/reload", status_code=202)
    def reload_site(client: Annotated[str, Depends(who)]) -> dict[str, bool]:
        """Read the site's file again. A bad one is refused with 422, and the old one stays."""
        reload(client)
        return {"accepted": True}

    @app.post("/api/opt-out")
    def opt_out(body: OptOut, client: str = by) -> dict[str, bool]:
        row_of(body.name)
        return {"stored": operator.opt_out(body.name, body.opted_out, client)}

    @app.post("/api/new-resident")
    def new_resident(body: NewResident, client: str = by) -> dict[str, str | None]:
        """End a home's link and choices, and set its history aside. The `link` is shown once."""
        row_of(body.name)
        former, link = operator.move_in(body.name, client), None
        if section := context.site.config.residents:
            name, token = context.homes.stored_name(context.homes.key(body.name)), new_token()
            store_tokens(context.engine, context.site.name, {name: token})
            link = link_to(section, token)
        return {"link": link, "former": former}

    @app.post("/api/events", status_code=201)
    def add_event(body: NewEvent, client: str = by) -> dict[str, Any]:
        """The event is taken whatever the `verdict`; `deliverable_kw` can be counted on."""
        now_s, start = context.utc_s(), body.start
        start_s = timestamp_in(start, context.site.zone) if start else now_s
        if not now_s - body.duration < start_s < now_s + 366 * 86400:
            raise HTTPException(422, "The event is over, or more than a year away.")
        if context.site.config.reference and context.site.config.reference.kind == "power":
            raise HTTPException(409, "This site follows a power reference, which overrides events.")
        shed_kw = body.shed_kw if isinstance(body.shed_kw, float) else 0.0
        event = operator.add_event(
            start_s,
            body.duration,
            shed_kw,
            client,
            most=body.shed_kw == "most",
            offset_c=body.offset,
            group=known_group(body.group),
        )
        verdict = operator.scheduler.judge(event)
        return event_view(event) | {"feasible": verdict.word == "feasible"} | verdict.told()

    @app.delete("/api/events/{event_id:path}")
    def cancel_event(event_id: str, client: str = by) -> dict[str, bool]:
        listed = configured_events(context.site.config.events, context.site.zone)
        event_id = {f"config-{n}": own.id for n, own in enumerate(listed, 1)}.get(
            event_id, event_id
        )
        found = [event for event in operator.scheduler.events if event.id == event_id]
        if not found:
            raise HTTPException(404, "No event has this id.")
        operator.cancel_event(found[0], client)
        return {"stored": True}

    return app
