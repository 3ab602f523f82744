"""A utility's OpenADR 3.1 server (a VTN) for a bench. It keeps events and reports in memory."""

import asyncio
import contextlib
import itertools
import logging
import secrets
import threading
import time
from collections.abc import Awaitable, Callable, Iterator
from datetime import UTC, datetime
from typing import Any
from urllib.parse import urlsplit

from aiohttp import web

from device_drivers.link import LinkError
from device_drivers.urls import is_loopback

_log = logging.getLogger(__name__)

Json = dict[str, Any]
_Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]
_PAGE, _TOKEN_LASTS_S = 50, 3600
_REQUIRED = {"events": ("programID",), "reports": ("eventID", "clientName", "resources")}


class OpenAdrServer:
    """One client may log in, and plays the utility too: it may add, change and delete events.
    Without a `client_id`, nobody needs to log in."""

    def __init__(self, url: str, client_id: str | None, secret: str) -> None:
        self.url, self._client_id, self._secret = url.rstrip("/"), client_id, secret
        self.objects: dict[str, dict[str, Json]] = {kind: {} for kind in _REQUIRED}
        self._numbers, self._tokens_end = itertools.count(1), dict[str, float]()
        self._base = urlsplit(self.url).path

    def add(self, kind: str, content: Json, object_id: str | None = None) -> Json:
        """To the "events" or the "reports", in place of one with this id."""
        object_id = object_id or f"{kind.removesuffix('s')}-{next(self._numbers)}"
        now = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%S.%fZ}"
        metadata = {
            "id": object_id,
            "objectType": kind.removesuffix("s").upper(),
            "createdDateTime": self.objects[kind].get(object_id, {}).get("createdDateTime", now),
            "modificationDateTime": now,
        }
        if kind == "reports":
            metadata["clientID"] = self._client_id or "anonymous"
        self.objects[kind][object_id] = content | metadata
        return self.objects[kind][object_id]

    @contextlib.contextmanager
    def serving(self) -> Iterator[None]:
        """On a thread of its own. Raises LinkError."""
        address = urlsplit(self.url)
        if address.scheme != "http" or not is_loopback(address.hostname or ""):
            raise LinkError(f"{self.url}: OpenADR is served only at http://127.0.0.1.")
        runner = web.AppRunner(self._app(), access_log=None, shutdown_timeout=1.0)
        with asyncio.Runner(loop_factory=asyncio.new_event_loop) as main:
            main.run(runner.setup())
            try:
                main.run(web.TCPSite(runner, address.hostname, address.port or 80).start())
            except OSError as error:
                main.run(runner.cleanup())
                raise LinkError(f"cannot serve {self.url}: {error.strerror}.") from None
            loop = main.get_loop()
            thread = threading.Thread(target=loop.run_forever, name="vtn", daemon=True)
            thread.start()
            try:
                yield
            finally:
                loop.call_soon_threadsafe(loop.stop)
                thread.join()
                main.run(runner.cleanup())

    def _app(self) -> web.Application:
        app, kind = web.Application(middlewares=[self._guarded]), "{kind:events|reports}"
        app.router.add_get(f"{self._base}/auth/server", self._auth_server)
        app.router.add_post(f"{self._base}/auth/token", self._token)
        app.router.add_get(f"{self._base}/{kind}", self._list)
        app.router.add_post(f"{self._base}/{kind}", self._write)
        app.router.add_get(f"{self._base}/{kind}/{{id}}", self._one)
        app.router.add_put(f"{self._base}/{kind}/{{id}}", self._write)
        app.router.add_delete(f"{self._base}/{kind}/{{id}}", self._delete)
        return app

    @web.middleware
    async def _guarded(self, request: web.Request, handler: _Handler) -> web.StreamResponse:
        """Also words each error as the specification's `problem`."""
        token = request.headers.get("Authorization", "").removeprefix("Bearer ")
        is_open = self._client_id is None or request.path.startswith(f"{self._base}/auth/")
        try:
            if not is_open and self._tokens_end.get(token, 0.0) < time.time():
                raise web.HTTPUnauthorized(text=f"Get a token from {self.url}/auth/token.")
            return await handler(request)
        except web.HTTPClientError as error:
            problem = {"title": error.reason, "status": error.status, "detail": error.text}
            return web.json_response(problem, status=error.status)

    async def _auth_server(self, request: web.Request) -> web.Response:
        return web.json_response({"tokenURL": f"{self.url}/auth/token"})

    async def _token(self, request: web.Request) -> web.Response:
        form = await request.post()
        if form.get("grant_type") != "client_credentials":
            return web.json_response({"error": "unsupported_grant_type"}, status=400)
        if (form.get("client_id"), form.get("client_secret")) != (self._client_id, self._secret):
            return web.json_response({"error": "invalid_client"}, status=400)
        token = secrets.token_urlsafe(24)
        self._tokens_end[token] = time.time() + _TOKEN_LASTS_S
        answer = {"access_token": token, "token_type": "Bearer", "expires_in": _TOKEN_LASTS_S}
        return web.json_response(answer)

    async def _list(self, request: web.Request) -> web.Response:
        query, found = request.query, list(self.objects[request.match_info["kind"]].values())
        skip, limit = query.get("skip", "0"), query.get("limit", str(_PAGE))
        if not (skip.isdecimal() and limit.isdecimal() and int(limit) <= _PAGE):
            raise web.HTTPBadRequest(
                text=f"skip and limit are counts, and limit is {_PAGE} at most."
            )
        for key in query.keys() & {"programID", "eventID", "clientName"}:
            found = [item for item in found if item.get(key) == query[key]]
        if targets := query.getall("targets", []):
            found = [item for item in found if any(t in targets for t in item.get("targets") or [])]
        return web.json_response(found[int(skip) : int(skip) + int(limit)])

    async def _one(self, request: web.Request) -> web.Response:
        return web.json_response(self._named(request))

    async def _write(self, request: web.Request) -> web.Response:
        kind = request.match_info["kind"]
        object_id = self._named(request)["id"] if request.method == "PUT" else None
        try:
            content = await request.json()
            check_object(kind, content)
        except ValueError as error:
            raise web.HTTPBadRequest(
                text=f"This is no {kind.removesuffix('s')}: {error}."
            ) from None
        stored = self.add(kind, content, object_id)
        _log.info("OpenADR: %s has come.", stored["id"])
        return web.json_response(stored, status=200 if object_id else 201)

    async def _delete(self, request: web.Request) -> web.Response:
        object_id = self._named(request)["id"]
        return web.json_response(self.objects[request.match_info["kind"]].pop(object_id))

    def _named(self, request: web.Request) -> Json:
        try:
            return self.objects[request.match_info["kind"]][request.match_info["id"]]
        except KeyError:
            raise web.HTTPNotFound(text="Nothing has this id.") from None


def check_object(kind: str, content: Any) -> None:
    """Only as far as the server needs, so that a bench can also rehearse a bad event."""
    if not isinstance(content, dict):
        raise ValueError("it must be a JSON object")
    if missing := [key for key in _REQUIRED[kind] if key not in content]:
        raise ValueError(f"it lacks {missing[0]}")
    if not isinstance(content.get("targets") or [], list):
        raise ValueError("its targets must be a list")
