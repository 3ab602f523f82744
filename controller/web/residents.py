"""A page for each home, behind its private link. It knows no route but that home's."""

import contextlib
from datetime import datetime
from pathlib import Path
from typing import Any, Literal

import numpy as np
from fastapi import FastAPI, Response
from fastapi.responses import HTMLResponse, RedirectResponse
from jinja2 import Environment, StrictUndefined
from sqlalchemy.exc import SQLAlchemyError

from controller.config.keys.interfaces import Residents
from controller.cycle.status import Context
from controller.scheduling.operator import Operator
from controller.web.home_terms import gentler_offer, terms_of, unit_of
from db.residents import digest
from device_drivers.types import Floats

_PAGE = Path(__file__).parent / "static/home.html"
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; style-src 'unsafe-inline'; img-src data:; form-action 'self'; "
        "frame-ancestors 'none'"
    ),
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "X-Robots-Tag": "noindex",
    "Cache-Control": "no-store",
}
_AHEAD_S = 2 * 86400.0
_BY = "its resident"

Choice = Literal["not-today", "today-after-all", "gentle", "usual", "leave"]


def make_residents_app(context: Context, operator: Operator, section: Residents) -> FastAPI:
    app = FastAPI(openapi_url=None, redirect_slashes=False)
    environment = Environment(autoescape=True, undefined=StrictUndefined)
    template = environment.from_string(_PAGE.read_text(encoding="utf-8"))
    linked = context.homes.linked()

    def name_of(token: str) -> str | None:
        """Asked anew each time, so that a revoked link ends at once. A resident can still say no
        while the database is down."""
        nonlocal linked
        with contextlib.suppress(SQLAlchemyError):
            linked = context.homes.linked()
            operator.has_new_residents()  # Who must not see the choices of those before them.
        name = linked.get(digest(token))
        return name if name in operator.rows else None

    def page(home: dict[str, Any] | None, status: int = 200, note: str = "") -> Response:
        text = template.render(home=home, contact=section.contact, note=note)
        return HTMLResponse(text, status, _HEADERS)

    @app.get("/home/{token}")
    def show(token: str) -> Response:
        if (name := name_of(token)) is None:
            return page(None, 404)
        return page(_home(context, operator, name))

    @app.post("/home/{token}")
    def choose(token: str, choice: Choice) -> Response:
        if (name := name_of(token)) is None:
            return page(None, 404)
        if (status := context.mailbox.status) and status.controls.another_leads:
            note = "That did not reach us. Please try again in a minute."
            return page(_home(context, operator, name), 503, note)
        if choice == "leave":
            stored = operator.opt_out(name, True, _BY)
        elif choice in ("gentle", "usual"):
            stored = operator.choose_level(name, choice == "gentle", _BY)
        else:
            stored = operator.skip_today(name, choice == "not-today", _BY)
        if not stored:
            note = "Done. We could not save it yet, and keep trying. Please look here again later."
            return page(_home(context, operator, name), 200, note)
        return RedirectResponse(token, 303, _HEADERS)

    return app


def _home(context: Context, operator: Operator, name: str) -> dict[str, Any]:
    """Of events, only their times: their size is the operator's business."""
    row, status, now_s = operator.rows[name], context.mailbox.status, context.utc_s()
    unit, gentle = unit_of(context.site.config, row), name in operator.gentle

    def degrees(values: Floats | None) -> str:
        if values is None or np.isnan(value := values[row]):
            return "–"
        return f"{1.8 * value + 32:.0f} °F" if unit == "F" else f"{value:.1f} °C"

    def local(time_s: float, way: str) -> str:
        return datetime.fromtimestamp(time_s, context.site.zone).strftime(way)

    used = context.roster.drivable[row] and not context.roster.control_group[row]
    events = [
        {
            "day": "Now" if own.start_s <= now_s else local(own.start_s, "%A"),
            "start": local(own.start_s, "%H:%M"),
            "end": None if own.is_open else local(own.end_s, "%H:%M"),
        }
        for own in sorted(operator.scheduler.events, key=lambda own: own.start_ms)
        if used and max(now_s, own.start_s) < own.end_s and own.start_s < now_s + _AHEAD_S
    ]
    snapshot = status.fleet.snapshot if status else None
    return {
        "name": name,
        "room": degrees(snapshot.temperature_c.value if snapshot else None),
        "own": degrees(status.estimate.occupant_c if status else None),
        "setting": degrees(snapshot.setpoint_c.value if snapshot else None),
        "shifted": bool(status and status.fleet.setpoints.shifted[row]),
        "left": name in operator.opted_out,
        "skips": operator.skips(name),
        "events": events[:5],
        "terms": terms_of(context, row, gentle),
        "gentle": gentle,
        "gentler_offer": gentler_offer(context, row),
    }
