"""Serve the API on a thread of its own. Nothing that goes wrong here stops control."""

import contextlib
import logging
import os
import secrets
import socket
import threading
from collections.abc import Callable, Iterator

import uvicorn
from fastapi import FastAPI

from controller.config.keys.interfaces import Residents, Web
from controller.config.site import Site
from controller.cycle.status import Context, Watcher
from controller.errors import InputError
from controller.inputs.text_files import read_text
from controller.scheduling.operator import Operator
from controller.web.api.app import make_app
from controller.web.connections import MOST_CONNECTIONS, limited_protocol
from controller.web.listeners import Listeners
from controller.web.resident.app import make_residents_app
from controller.web.views.site import Views
from device_drivers.link import Notice
from device_drivers.urls import is_loopback

_log = logging.getLogger(__name__)

_LEAST_TOKEN_CHARS = 16
_RETRY_S = 5.0


def web_token(site: Site) -> str:
    """From the configured variable or file; else from a private file that is made on first use."""
    web = site.config.web
    if web.token_env:
        token = os.environ.get(web.token_env, "")
    else:
        path = site.file(web.token_file) if web.token_file else site.path.with_suffix(".token")
        if not web.token_file and not path.exists():
            try:
                with open(
                    path, "x", opener=lambda name, flags: os.open(name, flags, 0o600)
                ) as file:
                    file.write(secrets.token_urlsafe(24) + "\n")
            except OSError as error:
                _log.warning(
                    "Cannot keep a token in %s (%s), so nothing can be changed by HTTP.",
                    path,
                    error.strerror,
                )
                return secrets.token_urlsafe(24)
        token = read_text(path, 2**20).strip()
    if len(token) < _LEAST_TOKEN_CHARS:
        raise InputError(
            f"{site.path}: web: the token must have {_LEAST_TOKEN_CHARS} characters or more."
        )
    return token


@contextlib.contextmanager
def serving_pages(
    context: Context,
    operator: Operator,
    links: list[str],
    reload: Callable[[str], None],
    listeners: Listeners,
) -> Iterator[Watcher]:
    """The residents' pages have a port of their own, on which there is nothing else."""
    site, web, residents = context.site, context.site.config.web, context.site.config.residents
    views = Views(context, operator, links)
    with contextlib.ExitStack() as stack:
        if web.enabled:
            app = make_app(views, web_token(site), is_loopback(web.host), reload)
            where = f"${web.token_env}" if web.token_env else web.token_file
            note = f" (changes need the token in {where or site.path.with_suffix('.token')})"
            stack.enter_context(_serving("dashboard", app, web, note, context, listeners))
        else:
            listeners.drop("dashboard")
        if residents:
            app = make_residents_app(context, operator, residents)
            stack.enter_context(_serving("residents", app, residents, "", context, listeners))
        else:
            listeners.drop("residents")
        yield views.fleet.watch


@contextlib.contextmanager
def _serving(
    name: str, app: FastAPI, at: Web | Residents, note: str, context: Context, listeners: Listeners
) -> Iterator[None]:
    options = uvicorn.Config(
        app,
        log_config=None,
        log_level="error",
        lifespan="off",
        ws="none",
        http=limited_protocol(name, context.alarms.notify),
        backlog=MOST_CONNECTIONS,
        limit_concurrency=2 * MOST_CONNECTIONS,
    )
    server, stopping = uvicorn.Server(options), threading.Event()
    host = f"[{at.host}]" if ":" in at.host else at.host

    def listen() -> socket.socket | None:
        try:
            listener = listeners.of(name, at.host, at.port)
        except OSError as error:
            message = f"cannot listen on {host}:{at.port}: {error.strerror}"
            context.alarms.notify(Notice("web", name, f"{message}. Control goes on without it"))
            return None
        context.alarms.notify(Notice("web", name, "listens", active=False))
        _log.info("%s: http://%s:%d/%s", name.capitalize(), host, listener.getsockname()[1], note)
        return listener

    def serve(listener: socket.socket | None) -> None:
        while listener is None and not stopping.wait(_RETRY_S):
            listener = listen()
        if listener:
            with listener:
                server.run([listener])

    thread = threading.Thread(target=serve, args=(listen(),), name=name, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stopping.set()
        server.should_exit = True
        thread.join(2)
        server.force_exit = True
        thread.join(1)
