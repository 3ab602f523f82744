"""The residents' server. It knows no route but each home's private link."""

import base64
import contextlib
import hashlib
from pathlib import Path
from typing import Literal

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse, RedirectResponse
from jinja2 import Environment, StrictUndefined
from sqlalchemy.exc import SQLAlchemyError
from starlette.exceptions import HTTPException

from controller.config.keys.interfaces import Residents
from controller.cycle.status import Context
from controller.scheduling.operator import Operator
from controller.web.resident.page import HomePage
from db.residents import digest

_PAGE = Path(__file__).with_name("home.html")
_SCRIPT = Path(__file__).with_name("refresh.js").read_text(encoding="utf-8")
_SCRIPT_HASH = base64.b64encode(hashlib.sha256(_SCRIPT.encode()).digest()).decode()
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; style-src 'unsafe-inline'; img-src data:; form-action 'self'; "
        f"script-src 'sha256-{_SCRIPT_HASH}'; connect-src 'self'; frame-ancestors 'none'"
    ),
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "X-Robots-Tag": "noindex",
    "Cache-Control": "no-store",
}
_BY = "its resident"

Choice = Literal["not-today", "today-after-all", "gentle", "usual", "leave"]
_DONE = {
    "today-after-all": "Done. Your home takes part today.",
    "gentle": "Done. Our changes are now smaller.",
    "usual": "Done. Your home is at the usual level again.",
    "leave": "Done. You have left the pilot.",
}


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

    def page(name: str | None, status: int = 200, note: str = "") -> Response:
        home = None if name is None else HomePage(context, operator, name).values()
        text = template.render(home=home, contact=section.contact, note=note, script=_SCRIPT)
        return HTMLResponse(text, status, _HEADERS)

    @app.exception_handler(HTTPException)
    @app.exception_handler(RequestValidationError)
    def no_such_page(request: Request, error: Exception) -> Response:
        return page(None, error.status_code if isinstance(error, HTTPException) else 422)

    @app.get("/home/{token}")
    def show(token: str, done: str = "") -> Response:
        if (name := name_of(token)) is None:
            return page(None, 404)
        return page(name, note=_DONE.get(done, ""))

    @app.get("/home/{token}/")
    def show_without_slash(token: str) -> Response:
        if name_of(token) is None:
            return page(None, 404)
        return RedirectResponse(f"../{token}", 303, _HEADERS)

    @app.post("/home/{token}")
    def choose(token: str, choice: Choice) -> Response:
        if (name := name_of(token)) is None:
            return page(None, 404)
        if (status := context.mailbox.status) and status.controls.another_leads:
            note = "That did not reach us. Please try again in a minute."
            return page(name, 503, note)
        if choice == "leave":
            stored = operator.opt_out(name, True, _BY)
        elif choice in ("gentle", "usual"):
            stored = operator.choose_level(name, choice == "gentle", _BY)
        else:
            stored = operator.skip_today(name, choice == "not-today", _BY)
        if not stored:
            note = "Done. We could not save it yet, and keep trying. Please look here again later."
            return page(name, 200, note)
        return RedirectResponse(f"{token}?done={choice}", 303, _HEADERS)

    return app
