"""A device's config as the journal keeps it, so that it can be restored after the site changed."""

from dataclasses import replace
from typing import Any

from pydantic import ValidationError

from controller.config.keys.devices import Device, LinkSection
from controller.config.site import Site
from controller.config.wiring import Wiring, wire
from controller.errors import InputError
from device_drivers.schema import explain
from device_drivers.urls import parse_url

Config = dict[str, Any]


def config_of(site: Site, row: int) -> Config:
    """`reads` says where the set-point is, as a profile may be edited or replaced by its like."""
    device, endpoint = site.config.devices[row], site.wiring.devices[row].endpoint
    url = site.urls[device.link]
    return {
        "device": device.model_dump(mode="json", exclude_defaults=True)
        | {"load": "heating" if endpoint.heating else "cooling"},
        "link": site.config.links[device.link].model_dump(exclude_defaults=True)
        | {"url": str(url)},
        "reads": site.wiring.devices[row].capabilities.reads,
    }


def same_setpoint(stored: Config, config: Config) -> bool:
    """An entry of format 0001 has no `reads`, so its profile must be the same."""
    keys = ("address", "load", *(() if "reads" in stored else ("profile", "variant", "options")))
    same = all((stored["device"].get(k) or None) == (config["device"].get(k) or None) for k in keys)
    return same and stored.get("reads", config["reads"]) == config["reads"]


def with_former(site: Site, config: Config) -> Site:
    """The site with one more device, on its present link if that is still there."""
    try:
        device, section = Device(**config["device"]), LinkSection(**config["link"])
    except ValidationError as error:
        raise InputError(explain(error, "its stored config")) from None
    url, links, urls = parse_url(section.url), dict(site.config.links), dict(site.urls)
    same = [name for name, known in urls.items() if str(known) == str(url)]
    name = device.link if device.link in same or not same else same[0]
    if name in urls and urls[name].protocol != url.protocol:
        name = f"{name} (former)"
    links.setdefault(name, section)
    urls.setdefault(name, url)
    device = device.model_copy(update={"link": name, "group": None})
    alone: dict[str, Any] = {
        "devices": [device],
        "meters": [],
        "reference": None,
        "weather": None,
        "prices": None,
    }
    alone |= {"links": links}
    former = wire(site.path, site.config.model_copy(update=alone), urls, ["its stored config"])
    row, by_link = len(site.config.devices), dict(site.wiring.by_link)
    for link, endpoints in former.by_link.items():
        by_link[link] = [*by_link.get(link, ()), *(replace(one, row=row) for one in endpoints)]
    wiring = Wiring(by_link, [*site.wiring.devices, *former.devices], site.wiring.meters)
    more = {"devices": [*site.config.devices, device], "links": links}
    site = replace(site, config=site.config.model_copy(update=more), urls=urls, wiring=wiring)
    site.credentials(name)
    if not same_setpoint(config, config_of(site, row)):
        raise InputError(f"the profile {device.profile!r} now has another set-point.")
    return site
