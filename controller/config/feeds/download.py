"""Fetch a web address, within a limit on time and on size."""

import gzip
import http.client
import io
import json
import os
import re
import time
import urllib.error
import urllib.parse
import urllib.request
import zlib
from typing import Any

from controller.errors import InputError
from controller.inputs.tables.limits import MAX_TABLE_BYTES
from device_drivers.urls import is_loopback

_SILENCE_S, _LONGEST_S = 15.0, 60.0
_VARIABLE = re.compile(r"\$\{?([A-Z_]\w*)")
_BROKEN_ANSWER = (ValueError, EOFError, zlib.error, http.client.HTTPException)
_MOST_REASON_BYTES, _MOST_REASON_CHARS = 2**16, 200


def download(address: str, shown: str) -> bytes:
    """`$NAME` stands for a variable, such as a key. Raises InputError, which names `shown`."""
    variables = _VARIABLE.findall(address)
    for name in variables:
        if name not in os.environ:
            raise InputError(f"{shown}: the variable {name} is not set.")
    try:
        parts = urllib.parse.urlsplit(url := os.path.expandvars(address))
        if parts.scheme not in ("http", "https"):
            raise InputError(f"{shown}: the address must begin with http:// or https://.")
        proxies = urllib.request.ProxyHandler({} if is_loopback(parts.hostname or "") else None)
        opener = urllib.request.build_opener(proxies, _TimedHandler(time.monotonic() + _LONGEST_S))
        # The National Weather Service refuses a request that names no agent.
        request = urllib.request.Request(url, headers={"User-Agent": "thermofleet"})
        with opener.open(request, timeout=_SILENCE_S) as answer:
            return _body(answer, MAX_TABLE_BYTES)
    except InputError:
        raise
    except urllib.error.HTTPError as error:
        with error:
            reason = _reason_in(error, variables)
        status = f"{error.code} {error.reason}"
        said = f"{status}: {reason}" if reason else status
        raise InputError(f"{shown}: the server answers {said}.") from None
    except OSError as error:
        raise InputError(f"{shown}: no answer: {getattr(error, 'reason', error)}.") from None
    except _BROKEN_ANSWER as error:
        raise InputError(f"{shown}: cannot be fetched: {type(error).__name__}.") from None


def _body(answer: Any, most_bytes: int) -> bytes:
    """Just past the limit at most, which the reader then refuses."""
    data = bytearray()
    while len(data) <= most_bytes and (part := answer.read1(2**20)):
        data += part
    if answer.length and len(data) <= most_bytes:
        raise ConnectionError("it broke off")
    if data.startswith(b"\x1f\x8b"):
        return gzip.GzipFile(fileobj=io.BytesIO(data)).read(most_bytes + 1)
    return bytes(data)


def _reason_in(refusal: urllib.error.HTTPError, variables: list[str]) -> str:
    """Open-Meteo explains a refusal in `reason`, and the National Weather Service in `detail`.
    A key that the server quotes is shown by its variable's name."""
    try:
        content = json.loads(_body(refusal, _MOST_REASON_BYTES))
        reason = str(content.get("reason") or content.get("detail") or content.get("message") or "")
    except (OSError, AttributeError, RecursionError, *_BROKEN_ANSWER):
        return ""
    for name in variables:
        if value := os.environ[name]:
            reason = reason.replace(value, f"${name}")
    printable = "".join(char if char.isprintable() else " " for char in reason)
    return printable[:_MOST_REASON_CHARS].strip().removesuffix(".")


class _TimedStream(io.RawIOBase):
    """A socket's time-out begins anew with each byte, so it never ends an answer that drips."""

    def __init__(self, stream: Any, deadline: float) -> None:
        self._stream, self._deadline = stream, deadline

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> Any:
        if time.monotonic() > self._deadline:
            raise TimeoutError(f"it took over {_LONGEST_S:g} seconds")
        return self._stream.readinto(buffer)

    def close(self) -> None:
        self._stream.close()
        super().close()


class _TimedHandler(urllib.request.HTTPHandler, urllib.request.HTTPSHandler):
    """One deadline for the headers and the body, of a proxy's answer and each redirection too."""

    def __init__(self, deadline: float) -> None:
        super().__init__()
        self._deadline = deadline

    def do_open(self, http_class: Any, req: Any, **options: Any) -> http.client.HTTPResponse:
        def timed_response(*arguments: Any, **keywords: Any) -> http.client.HTTPResponse:
            response = http.client.HTTPResponse(*arguments, **keywords)
            response.fp = io.BufferedReader(_TimedStream(response.fp.detach(), self._deadline))
            return response

        def timed_connection(*arguments: Any, **keywords: Any) -> Any:
            connection = http_class(*arguments, **keywords)
            connection.response_class = timed_response
            return connection

        return super().do_open(timed_connection, req, **options)
