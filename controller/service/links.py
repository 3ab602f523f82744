"""Make and open a site's real links."""

import functools
from collections.abc import Collection, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from controller.config.capabilities import require_library
from controller.config.site import Site
from device_drivers.board import Board, Field
from device_drivers.endpoint import Endpoint
from device_drivers.link import Link, LinkError, Notice, Notify, RealLink
from device_drivers.modbus.link import ModbusLink
from device_drivers.mqtt.link import MqttLink
from device_drivers.urls import LinkUrl

_BACNET_TIMEOUT_S = 2.0
_SITE_FIELDS = {Field.METER_POWER, Field.REFERENCE, Field.OUTDOOR}


def make_links(
    site: Site,
    board: Board,
    notify: Notify,
    speed: float = 1.0,
    only_rows: Collection[int] | None = None,
    may_write: bool = False,
) -> list[RealLink]:
    """Links that carry something; with `only_rows`, only what concerns those devices."""
    links: list[RealLink] = []
    for name, endpoints in site.wiring.by_link.items():
        if only_rows is not None:
            endpoints = [
                e
                for e in endpoints
                if e.row in only_rows and not _SITE_FIELDS & {*e.fields.values()}
            ]
        if endpoints:
            notify_of_link = (
                notify if _matters(site, name) else functools.partial(_as_minor, notify)
            )
            links.append(
                _link(
                    site,
                    (name, site.urls[name], endpoints, board, notify_of_link),
                    speed,
                    may_write,
                )
            )
    return links


def _matters(site: Site, link: str) -> bool:
    """Control goes on without one home of many."""
    endpoints = site.wiring.by_link[link]
    few = 10 * sum(endpoint.writable for endpoint in endpoints) < len(site.wiring.devices)
    return not few or any(endpoint.role == "meter" for endpoint in endpoints)


def _as_minor(notify: Notify, notice: Notice) -> None:
    notify(replace(notice, kind="silent") if notice.kind == "link" else notice)


def _link(
    site: Site,
    common: tuple[str, LinkUrl, list[Endpoint], Board, Notify],
    speed: float,
    may_write: bool,
) -> RealLink:
    name, url = common[:2]
    require_library(url)
    section = site.config.links[name]
    poll_s = (section.poll or site.config.control.period) / speed
    if url.protocol == "mqtt":
        return MqttLink(*common, site.credentials(name))
    if url.protocol == "modbus":
        return ModbusLink(*common, poll_s=poll_s, timeout_s=section.timeout, gap_s=section.gap)
    if url.protocol == "homeassistant":
        from device_drivers.hass.link import HassLink

        return HassLink(*common, site.credentials(name), speed)
    from device_drivers.bacnet.link import BacnetLink

    timeout_s = section.timeout if "timeout" in section.model_fields_set else _BACNET_TIMEOUT_S
    return BacnetLink(*common, poll_s=max(poll_s, 0.2), timeout_s=timeout_s, may_write=may_write)


def open_links(links: Sequence[Link]) -> dict[str, str]:
    """Start all links at once. Returns why each failed; those keep trying until stopped."""

    def failure(link: Link) -> str:
        try:
            link.start()
        except LinkError as error:
            return str(error)
        return ""

    with ThreadPoolExecutor(16) as pool:
        causes = list(pool.map(failure, links))
    return {link.name: cause for link, cause in zip(links, causes, strict=True) if cause}


def close_links(links: Sequence[Link]) -> None:
    with ThreadPoolExecutor(16) as pool:
        list(pool.map(lambda link: link.stop(), links))
