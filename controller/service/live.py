"""A service on real time, with its locks, links and journal."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace

from controller.alarms import Alarms
from controller.clock import RealClock
from controller.config.feeds.series import Feeds
from controller.config.site import Site, database
from controller.cycle.requests import Stop
from controller.cycle.status import Mailbox, Status, Watcher
from controller.errors import SiteBusyError
from controller.scheduling.operator import Operator
from controller.service.assembly import Fleet, Relink, Service, assemble, gather_fleet
from controller.service.links import close_links, open_links
from controller.service.restarts.checkpoints import Beginning, EarlierRun, fresh_beginning
from controller.service.restarts.recovery import Recovery
from controller.service.restarts.renames import follow_renames
from controller.service.site_lock import Presence, lock_site
from controller.service.standby import Standby, leading
from controller.service.watchdog import Watchdog
from db.log.runs import Run
from device_drivers.link import LinkError
from device_drivers.mqtt.link import MqttLink
from estimator.belief.kernel import make_ready


@contextlib.contextmanager
def live_service(
    site: Site,
    speed: float = 1.0,
    command: str = "run",
    begun: Beginning | None = None,
    feeds: Feeds | None = None,
    same_run: Run | None = None,
    relink: Relink | None = None,
) -> Iterator[Service]:
    """A service on real time, with the site locked, its links open and its journal recalled.

    Its log goes on under `same_run` if a new run cannot be stored.
    """
    config, seed = site.config, site.config.simulation.seed
    active = config.control.mode == "active" and bool(config.devices)
    begun = begun or fresh_beginning(site, speed)
    feeds, alarms = feeds or Feeds(site, begun.epoch_s, dry=False), Alarms(worded=site.worded)
    standby, earlier = config.control.standby, begun.earlier
    with contextlib.ExitStack() as stack:
        if active and not standby:
            stack.enter_context(lock_site(site))
        engine = stack.enter_context(database(site))
        homes = follow_renames(site, engine)
        site = replace(site, lots=homes.lots)
        clock = RealClock(speed, begun.log_epoch_s)
        fleet = gather_fleet(site, clock, feeds, alarms, seed, running_plant=begun.plant)
        fleet = relink(fleet, clock) if relink else fleet
        brokers = [link for link in fleet.real_links if isinstance(link, MqttLink)]
        presence = Presence(site.name, brokers if active and not standby else [])
        leadership = stack.enter_context(leading(site, standby)) if active else None
        make_ready()  # Or loading the kernels would take from the run's own time.
        clock.start()
        stack.callback(close_links, fleet.links)
        _open_or_fail(site, fleet, earlier)
        service = assemble(
            site, command, clock, engine, feeds, fleet, alarms, seed, leadership, same_run, homes
        )
        context, watchers = service.context, service.watchers
        operator = Operator(context, service.scheduler, earlier.unstored if earlier else None)
        service.jobs.every(context.run.period_s, "opt-outs", operator.store_unstored)
        recovery = Recovery(context, active, earlier.simulated if earlier and begun.plant else None)
        service = replace(service, orphans=lambda: recovery.orphans, operator=operator)
        if begun.resume:
            context.mailbox.ask(begun.resume)
        watchers += [recovery.watch, Watchdog().feed, _giving_way(presence, context.mailbox)]

        def take_over(term: int, baseline_kw: float | None) -> None:
            operator.recall()  # First, as the cycle may write once it has the journal.
            recovery.begin(term, baseline_kw)

        if leadership:
            watchers.append(Standby(leadership, context, take_over).watch)
        else:
            recovery.begin()
        yield service
    if presence.rival:
        raise SiteBusyError(
            f"another thermofleet is driving {site.name!r}; this one gave way. Run only one."
        )


def _open_or_fail(site: Site, fleet: Fleet, earlier: EarlierRun | None) -> None:
    """One dead gateway among several does not keep the rest of a site from starting.

    Nor does a link that was in use before a reload: it is down, not wrong, and keeps trying.
    """
    failures = open_links(fleet.links)
    if earlier:
        failures = {name: why for name, why in failures.items() if not earlier.had_link(site, name)}
    lost_broker = any(isinstance(k, MqttLink) and k.name in failures for k in fleet.real_links)
    if failures and (lost_broker or len(failures) == len(fleet.real_links)):
        raise LinkError("\n".join(failures.values()))


def _giving_way(presence: Presence, mailbox: Mailbox) -> Watcher:
    def watch(status: Status) -> None:
        presence.beat()
        if presence.rival:
            mailbox.ask(Stop.AT_ONCE)

    return watch
