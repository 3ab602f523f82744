"""What runs beside a live service and faces outward: feeds, pages, messages and the grid."""

import contextlib
import importlib
from collections.abc import Iterator
from functools import partial

from controller.config.cautions import refuse_made_up_signal
from controller.config.site import Site
from controller.cycle.status import Context
from controller.grid.openadr import check_openadr, following_the_grid
from controller.service.alerts.messenger import CHECK_EVERY_S, Messenger
from controller.service.alerts.recipients import Recipients
from controller.service.assembly import Service
from controller.service.restarts.reloading import Reloader
from controller.service.standby import check_standby
from controller.web.listeners import Listeners
from device_drivers.link import Notice
from planner.registry import STRATEGIES
from planner.strategy import Settings

_FEEDS_EVERY_S = 10.0


def check_extras(site: Site) -> None:
    """Check the optional parts, and load them before the clock starts."""
    config = site.config
    refuse_made_up_signal(site)
    check_standby(site)
    if config.openadr:
        check_openadr(site, config.openadr)
    if config.notify:
        Recipients(site)
    if config.prices or config.events or config.openadr or config.schedule.peak_kw:
        importlib.import_module("cvxpy")
    STRATEGIES.get(config.control.strategy, lambda settings: None)(Settings())
    if config.web.enabled:
        importlib.import_module("controller.web.server").web_token(site)


@contextlib.contextmanager
def serving_interfaces(
    service: Service, reloader: Reloader, messenger: Messenger, listeners: Listeners
) -> Iterator[None]:
    context, operator, jobs = service.context, service.operator, service.jobs
    site, config = context.site, context.site.config
    assert operator is not None
    jobs.every(30, "residents' days", operator.tell_cycle)
    for name in context.feeds.sources:
        jobs.every(_FEEDS_EVERY_S, name, partial(_renew, context, name), detached=True)
    if config.notify:
        check = partial(messenger.check, context, config.notify, Recipients(site))
        jobs.every(CHECK_EVERY_S, "messages", check, detached=True)
    with contextlib.ExitStack() as stack:
        if config.web.enabled or config.residents:
            from controller.web.server import serving_pages

            links = [link.name for link in service.fleet.links]
            pages = serving_pages(context, operator, links, reloader.reload, listeners)
            service.watchers.append(stack.enter_context(pages))
        stack.enter_context(following_the_grid(context, operator))
        yield


def _renew(context: Context, name: str) -> None:
    context.feeds.sources[name].refresh(context.clock.now())
    trouble = context.feeds.trouble(name, context.clock.now())
    context.alarms.notify(
        Notice("feed", name, trouble or "covers the coming hours again", bool(trouble))
    )
