"""Keep two controllers from driving one site (safety rule 10).

On one machine the operating system's file locks do it, and free themselves after a crash. Across
machines, each controller announces itself on the site's brokers and the younger one gives way.
"""

import contextlib
import hashlib
import json
import tempfile
import time
import uuid
from collections.abc import Iterator, Sequence
from pathlib import Path

from filelock import FileLock, Timeout
from sqlalchemy import Engine

from controller.config.site import Site
from controller.errors import SiteBusyError
from db.engine import sqlite_path
from db.leadership import is_led
from device_drivers.mqtt.link import MqttLink
from device_drivers.mqtt.payload import Payload

_BEAT_S = 1.0


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@contextlib.contextmanager
def lock_site(site: Site) -> Iterator[None]:
    """Lock the site's name in its database and on its links, so a copied config is caught too."""
    shared = Path(tempfile.gettempdir())
    links = {str(site.urls[device.link]) for device in site.config.devices}
    paths = [shared / f"thermofleet-{_digest(site.name, url)}.lock" for url in sorted(links)[:20]]
    if (database := sqlite_path(site.database)) and database.parent.is_dir():
        paths.append(_beside(database, site.name))
    with contextlib.ExitStack() as stack:
        for path in paths:
            try:
                stack.enter_context(FileLock(path, timeout=0, mode=0o666))
            except Timeout:
                raise SiteBusyError(
                    f"another thermofleet is already driving site {site.name!r}. Stop it first."
                ) from None
            except OSError as error:
                raise SiteBusyError(
                    f"cannot lock the site with {path}: {error.strerror}."
                ) from None
        yield


def _beside(database: Path, site: str) -> Path:
    return database.with_name(f"{database.name}.{_digest(site)}.lock")


def is_running(site: Site, engine: Engine, name: str) -> bool:
    """Whether the site of that `name`, in this site's database, is being driven."""
    if (database := sqlite_path(site.database)) is None:
        return is_led(engine, name)
    try:
        with FileLock(_beside(database, name), timeout=0, mode=0o666):
            return False
    except OSError:
        return True


class Presence:
    """`rival` becomes true when a controller that started earlier is heard. Needs no clock sync."""

    def __init__(self, site: str, links: Sequence[MqttLink]) -> None:
        self.rival = False
        self._links, self._id = links, uuid.uuid4().hex
        self._topic = f"thermofleet/presence/{_digest(site)}"
        self._started_at, self._beat_at = time.monotonic(), 0.0
        for link in links:
            link.listen(self._topic, self._hear)

    def beat(self) -> None:
        now = time.monotonic()
        if now >= self._beat_at and not self.rival:
            self._beat_at = now + _BEAT_S
            payload = json.dumps({"id": self._id, "uptime_s": round(now - self._started_at, 3)})
            for link in self._links:
                link.say(self._topic, payload)

    def _hear(self, payload: Payload) -> None:
        other = payload.json if isinstance(payload.json, dict) else {}
        uptime_s, our_uptime_s = other.get("uptime_s"), time.monotonic() - self._started_at
        if isinstance(uptime_s, float) and other.get("id") != self._id:
            tied = abs(uptime_s - our_uptime_s) < _BEAT_S
            self.rival |= str(other.get("id")) < self._id if tied else uptime_s > our_uptime_s
