"""Make and open a site's real links."""

from collections.abc import Collection, Sequence
from concurrent.futures import ThreadPoolExecutor

from controller.config.site import Site
from device_drivers.board import Board, Field
from device_drivers.link import Link, LinkError, Notify
from device_drivers.modbus.link import ModbusLink
from device_drivers.mqtt.link import MqttLink

RealLink = MqttLink | ModbusLink
_SITE_FIELDS = {Field.METER_POWER, Field.REFERENCE, Field.OUTDOOR}


def make_links(
    site: Site,
    board: Board,
    notify: Notify,
    speed: float = 1.0,
    only_rows: Collection[int] | None = None,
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
        url, section = site.urls[name], site.config.links[name]
        if endpoints and url.is_mqtt:
            links.append(MqttLink(name, url, endpoints, board, notify, site.credentials(name)))
        elif endpoints:
            links.append(
                ModbusLink(
                    name,
                    url,
                    endpoints,
                    board,
                    notify,
                    poll_s=(section.poll or site.config.control.period) / speed,
                    timeout_s=section.timeout,
                    gap_s=section.gap,
                )
            )
    return links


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
