"""A site's real links, open, without the rest of the service."""

import contextlib
import time
from types import SimpleNamespace

import numpy as np

from controller.service.links import close_links, make_links, open_links
from device_drivers.board import Board
from device_drivers.types import Commands
from tests.support.sites import make_site
from tests.support.waiting import wait_for


@contextlib.contextmanager
def connected(folder, link, clock=time.monotonic, **tables):
    """`link` is the link's table; every device and meter is put on it."""
    for kind in ("devices", "meters"):
        items = enumerate(tables.get(kind, ()))
        tables[kind] = [{"name": f"{kind}{i}", "link": "link"} | item for i, item in items]
    site = make_site(folder, links={"link": link}, **tables)
    board, notices = Board(len(site.config.devices), len(site.config.meters), clock), []
    links = make_links(site, board, notices.append)

    def value(field, row=0):
        number = float(getattr(board.snapshot(), field).value[row])
        return None if np.isnan(number) else round(number, 3)

    def expect(field, wanted, row=0):
        wait_for(lambda: value(field, row) == wanted, 15, f"{field} = {wanted}")

    def write(setting, row=0, lease_s=0.0, within_s=10.0, replacing=None):
        old = board.snapshot().setpoint_c.value[row] if replacing is None else replacing
        columns = (np.array([number]) for number in (row, setting, lease_s, old))
        links[0].send(Commands(*columns, clock() + within_s))

    try:
        yield SimpleNamespace(
            failures=open_links(links), board=board, notices=notices, link=links[0],
            value=value, expect=expect, write=write,
        )  # fmt: skip
    finally:
        close_links(links)


@contextlib.contextmanager
def subscribed(folder, broker, **tables):
    """As `connected`, but only once the broker has taken the link's subscriptions."""
    with connected(folder, {"url": broker.url}, **tables) as connection:
        marks = []
        connection.link.listen("test/mark", marks.append)
        connection.peer = broker.client("#")

        def settle():
            """Wait until the link has handled everything published so far."""
            mark = str(time.monotonic_ns())
            wait_for(
                lambda: (
                    connection.peer.publish("test/mark", mark) or (marks and marks[-1].text == mark)
                )
            )

        connection.settle = settle
        connection.tell = lambda *message, **options: (
            connection.peer.publish(*message, **options),
            settle(),
        )
        settle()
        yield connection
