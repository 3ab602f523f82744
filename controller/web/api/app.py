"""The HTTP API. Changes need the token; away from loopback, so does reading.

The token travels only in a header, which another site's page cannot make a browser send.
"""

import hmac
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Annotated

from fastapi import Depends, FastAPI, HTTPException, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, JSONResponse
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from sqlalchemy.exc import SQLAlchemyError

from controller.errors import InputError
from controller.web.api.changes import changing_routes
from controller.web.api.reading import reading_routes
from controller.web.views.site import Views
from db.engine import cause_of
from device_drivers.urls import is_loopback

_STATIC = Path(__file__).parents[1] / "static"
_PAGES = {
    **{f"/{path.relative_to(_STATIC).as_posix()}": path for path in _STATIC.rglob("*.*")},
    "/": _STATIC / "index.html",
    "/uplot.js": _STATIC / "vendor/uplot.js",
    "/uplot.css": _STATIC / "vendor/uplot.css",
    "/uplot.txt": _STATIC / "vendor/uplot.txt",
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_MAX_BODY_BYTES = 4096

Bearer = Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))]


def make_app(views: Views, token: str, local: bool, reload: Callable[[str], None]) -> FastAPI:
    # The interactive documentation would load scripts from the internet.
    version = views.context.run.version
    app = FastAPI(title="thermofleet", version=version, docs_url=None, redoc_url=None)

    def who(request: Request, bearer: Bearer) -> str:
        if not (bearer and hmac.compare_digest(bearer.credentials.encode(), token.encode())):
            raise HTTPException(401, "This needs the token.", {"WWW-Authenticate": "Bearer"})
        return request.client.host if request.client else "unknown"

    def may_read(request: Request, bearer: Bearer) -> None:
        # A foreign name that resolves to loopback is another site's page, not the operator.
        if not (local and is_loopback(request.url.hostname or "")):
            who(request, bearer)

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
        return FileResponse(_PAGES[request.url.path])

    for path in _PAGES:
        app.get(path, include_in_schema=False)(page)

    app.include_router(reading_routes(views), dependencies=[Depends(may_read)])
    app.include_router(changing_routes(views, who, reload))
    return app
