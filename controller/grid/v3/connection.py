"""A server's HTTP interface: the log-in, its lists in pages, and our reports."""

import json
import time
from collections.abc import Collection
from http import HTTPStatus
from typing import Any
from urllib.parse import quote, urljoin

import aiohttp
from oauthlib.oauth2 import BackendApplicationClient, OAuth2Error

from controller.config.keys.interfaces import OpenAdr
from controller.grid import access
from controller.grid.orders import ServerError

Json = dict[str, Any]
_Query = list[tuple[str, str | int]]
_PAGE, _MOST_PAGES, _TARGETS_AT_ONCE = 50, 200, 25
_MOST_BYTES = 16 * 2**20
_RENEW_EARLY_S = 10.0
_DENIED = (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN)


class Connection:
    """Every method raises ServerError, whose text holds neither the secret nor a token."""

    def __init__(self, http: aiohttp.ClientSession, section: OpenAdr, secret: str) -> None:
        self._http, self._section, self._secret = http, section, secret
        self._base = section.url.rstrip("/")
        self._token, self._renew_at = "", -float("inf")
        self._is_3_1 = False

    async def events(self, targets: Collection[str]) -> list[Any]:
        """A 3.1 server shows an event that has targets only to a request that names them, and
        then only with those. So its events are asked for by ours too, and put together."""
        if time.time() >= self._renew_at:
            await self._log_in()
        program = self._section.program_id
        query: _Query = [("programID", program)] if program else []
        events = await self._whole_list("/events", query)
        names = sorted(targets) if self._is_3_1 else []
        for first in range(0, len(names), _TARGETS_AT_ONCE):
            some = [("targets", name) for name in names[first : first + _TARGETS_AT_ONCE]]
            for key, event in (await self._whole_list("/events", [*query, *some])).items():
                if shown := _targets_of(events.get(key)):
                    more = [target for target in _targets_of(event) if target not in shown]
                    event = event | {"targets": [*shown, *more]}
                events[key] = event
        return list(events.values())

    async def program(self, program_id: str) -> Any:
        """None if the server does not show it."""
        try:
            return await self._ask("GET", f"/programs/{quote(program_id, safe='')}")
        except ServerError as error:
            if is_refusal(error):
                return None
            raise

    async def report(self, report: Json) -> None:
        try:
            await self._ask("POST", "/reports", json=report)
        except ServerError as error:
            if error.status != HTTPStatus.CONFLICT:  # That is: it has this one already.
                raise

    async def _whole_list(self, path: str, query: _Query) -> dict[str, Any]:
        """By id. A server may send less than a full page, so it ends with one that adds nothing."""
        found: dict[str, Any] = {}
        skip = 0
        for _ in range(_MOST_PAGES):
            page = await self._ask("GET", path, params=[*query, ("skip", skip), ("limit", _PAGE)])
            if not isinstance(page, list):
                raise ServerError(f"its answer to GET {path} is no list. Check openadr.url")
            keyed = {id_of(item): item for item in page}
            if keyed.keys() <= found.keys():
                return found
            found, skip = found | keyed, skip + len(page)
        raise ServerError(f"{path} has more than {_MOST_PAGES} pages. Set program_id")

    async def _ask(self, method: str, path: str, **options: Any) -> Any:
        """A token may end at any time, so a denial is tried once more with a new one."""
        try:
            return await self._send(method, self._base + path, self._bearer(), **options)
        except ServerError as error:
            if error.status not in _DENIED or not self._secret:
                raise
        await self._log_in()
        return await self._send(method, self._base + path, self._bearer(), **options)

    def _bearer(self) -> dict[str, str]:
        return {"Authorization": f"Bearer {self._token}"} if self._token else {}

    async def _log_in(self) -> None:
        """Also finds out the server's version."""
        token_url, expires_at = await self._token_url(), None
        if self._secret:
            client = BackendApplicationClient(self._section.client_id)
            form = client.prepare_request_body(include_client_id=True, client_secret=self._secret)
            headers = {"Content-Type": "application/x-www-form-urlencoded"}
            try:
                answer = await self._send("POST", token_url, headers, data=form)
                token = client.parse_request_body_response(json.dumps(answer))
            except ServerError as error:
                hint = ". Check client_id and the secret" if is_refusal(error) else ""
                raise ServerError(f"cannot log in: {error}{hint}") from None
            except (OAuth2Error, ValueError, TypeError, AttributeError):
                raise ServerError(f"cannot log in: {token_url} gives no token") from None
            self._token, expires_at = str(token["access_token"]), token.get("expires_at")
        is_dated = isinstance(expires_at, int | float)
        self._renew_at = float(expires_at or 0) - _RENEW_EARLY_S if is_dated else float("inf")

    async def _token_url(self) -> str:
        """Only 3.1 has /auth/server."""
        named = None
        try:
            answer = await self._send("GET", f"{self._base}/auth/server", {})
            named, self._is_3_1 = isinstance(answer, dict) and answer.get("tokenURL"), True
        except ServerError as error:
            self._is_3_1 = error.status == HTTPStatus.NOT_IMPLEMENTED
            if not (self._is_3_1 or is_refusal(error)):
                raise
        if self._section.token_url:
            return self._section.token_url
        url = urljoin(f"{self._base}/", str(named or "auth/token"))
        if self._secret and self._base.startswith("https:") and not url.startswith("https:"):
            raise ServerError(f"it wants the secret sent unencrypted, to {url:.200}. Set token_url")
        return url

    async def _send(self, method: str, url: str, headers: dict[str, str], **options: Any) -> Any:
        """The JSON of the answer, or None if it is none."""
        asked, body = f"{method} {url.removeprefix(self._base):.200}", bytearray()
        try:
            async with self._http.request(
                method, url, headers=headers, allow_redirects=False, **options
            ) as answer:
                async for chunk in answer.content.iter_any():
                    body += chunk
                    if len(body) > _MOST_BYTES:
                        raise ServerError(f"its answer to {asked} is over {_MOST_BYTES >> 20} MB")
        except TimeoutError:
            raise ServerError(f"no answer to {asked} in {access.LONGEST_REQUEST_S:g} s") from None
        except (aiohttp.ClientError, ValueError) as error:
            raise ServerError(f"no answer to {asked}: {self._printable(error)}") from None
        try:
            content = json.loads(body, parse_constant=str)
        except (ValueError, RecursionError):
            content = None
        if answer.status >= HTTPStatus.MULTIPLE_CHOICES:
            problem = content if isinstance(content, dict) else {}
            reasons = (
                problem.get(key) for key in ("detail", "error_description", "error", "title")
            )
            reason = self._printable(next(filter(None, reasons), answer.reason))
            raise ServerError(f"it answers {asked} with {answer.status}: {reason}", answer.status)
        return content

    def _printable(self, said: object) -> str:
        text = str(said)
        for secret in filter(None, (self._secret, self._token)):
            text = text.replace(secret, "***")
        return printable(text[:200]).rstrip(". ")


def printable(text: str) -> str:
    """A server's words reach the log and people's phones."""
    return "".join(char if char.isprintable() else " " for char in text)


def is_refusal(error: ServerError) -> bool:
    """Whether asking the same again would not help."""
    is_passing = error.status in (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)
    return 400 <= (error.status or 0) < 500 and not is_passing


def id_of(item: Any) -> str:
    """Whatever lacks one is known by its beginning."""
    given = item.get("id") if isinstance(item, dict) else None
    return f"{item if given is None else given!r:.128}".strip("'")


def _targets_of(event: Any) -> list[Any]:
    targets = event.get("targets") if isinstance(event, dict) else None
    return targets if isinstance(targets, list) else []
