"""A feed's file, web address or entity, read again when it has changed."""

import contextlib
import functools
import math
import tempfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Generic, TypeVar

import numpy as np

from controller.config.capabilities import require_library
from controller.config.feeds.download import download
from controller.config.keys.feeds import PricesSection, Weather
from controller.config.site import Site
from controller.errors import InputError
from controller.inputs.prices import Prices
from controller.inputs.times.stamps import iso
from controller.inputs.weather import DatedWeather
from device_drivers.link import LinkError

_Value = TypeVar("_Value")
_RETRY_S = 120.0
_ENTITY_POLL_S = 300.0


class Source(Generic[_Value]):
    """`value` is the last that could be read, and `problem` says why there is no newer one.
    `version` counts its changes.

    What was last fetched is kept beside the site's file, for a start without a network.
    `epoch_s` is the date of second 0 on the service's clock.
    """

    def __init__(
        self,
        site: Site,
        section: Weather | PricesSection,
        read: Callable[[Path], _Value],
        dry: bool,
        epoch_s: float,
    ) -> None:
        self._epoch_s, self.version = epoch_s, 0
        self.value: _Value | None = None
        self.section, self.problem, self._read = section, "", read
        self.name = (section.url or "").partition("?")[0] or str(site.file(section.file or ""))
        self._seen: object = None
        self._due_s = -math.inf
        self._fetch: Callable[[], bytes] | None = None
        self._poll_s = section.poll
        if section.url:
            self._fetch = functools.partial(download, section.url, self.name)
        elif section.link:
            self.name = f"{site.urls[section.link]} {section.topic}"
            self._fetch = functools.partial(
                _fetch_entity, site, section.link, str(section.topic), dry
            )
            self._poll_s = section.poll if "poll" in section.model_fields_set else _ENTITY_POLL_S
        if self._fetch:
            digest = zlib.crc32((section.url or self.name).encode())
            self._path = site.path.with_suffix(f".{digest:08x}.cache")
            with contextlib.suppress(InputError):
                self.value = read(self._path)
        else:
            self._path = site.file(section.file or "")
            self.refresh(0.0)

    def refresh(self, now_s: float) -> None:
        try:
            if self._fetch and now_s >= self._due_s:
                self._due_s = now_s + min(self._poll_s, _RETRY_S)
                self._take(self._fetch(), now_s)
                self._due_s, self.problem = now_s + self._poll_s, ""
            elif not self._fetch and (state := _state_of(self._path)) != self._seen:
                self._seen = state
                self._replace_value(self._read(self._path), now_s)
                self.problem = ""
        except InputError as error:
            self.problem = str(error)

    def _take(self, data: bytes, now_s: float) -> None:
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, "answer")).write_bytes(data)
            try:
                value = self._read(path)
            except InputError as error:
                raise InputError(str(error).replace(str(path), self.name)) from None
        self._replace_value(value, now_s)
        with contextlib.suppress(OSError):
            (part := self._path.with_suffix(".part")).write_bytes(data)
            part.replace(self._path)

    def _replace_value(self, value: _Value, now_s: float) -> None:
        """Raises InputError for an outdated one, as a stale cache or mirror may serve: it ends
        sooner than the one in use, and is already over, or was fetched and also begins sooner."""
        old, new, date_s = _span_of(self.value), _span_of(value), self._epoch_s + now_s
        if old and new:
            (old_start_s, old_end_s), (new_start_s, new_end_s) = old, new
            loses_time = max(new_end_s, date_s) < old_end_s
            is_older_issue = self._fetch is not None and new_start_s < old_start_s
            if loses_time and (new_end_s <= date_s or is_older_issue):
                raise InputError(f"{self.name}: it is outdated, and ends at {iso(new_end_s)}.")
        self.value, self.version = value, self.version + 1


def _span_of(value: object) -> tuple[float, float] | None:
    """From its first known value to the end of its last. A typical year has no dates."""
    if not isinstance(value, DatedWeather | Prices):
        return None
    series = value.series
    known_s = series.times_s[~np.isnan(series.values)]
    if not known_s.size or math.isinf(series.step_s):
        return None
    return float(known_s[0]), float(known_s[-1]) + series.step_s


def _state_of(path: Path) -> tuple[int, ...]:
    try:
        stat = path.stat()
    except (OSError, ValueError):
        return ()
    return stat.st_ino, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns


def _fetch_entity(site: Site, link: str, entity: str, dry: bool) -> bytes:
    if dry:
        raise InputError(f"{entity}: a dry run opens no link, and takes what `check` last fetched.")
    require_library(url := site.urls[link])
    from device_drivers.hass.feeds import fetch_table

    try:
        return fetch_table(url, site.credentials(link), entity)
    except LinkError as error:
        raise InputError(f"{error}.") from None
