"""A season's figures: the events, scores and homes between two times, across runs and restarts."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from controller.config.arguments import as_site
from controller.config.settlement import METHODS, Settlement
from controller.config.site import Site
from controller.errors import InputError
from controller.inputs.times.stamps import iso, local_time
from controller.reporting.figures import plain
from controller.reporting.homes import Homes
from controller.reporting.joined import Bins, JoinedLog
from controller.reporting.markets.baselines import NOT_CERTIFIED
from controller.reporting.runs import is_database, logged_run
from controller.reporting.scoring.tracking import MARKET_PERIOD_S, Tracking, joined
from controller.reporting.settlement.from_log import OURS, Settler
from controller.reporting.spans import span_between
from controller.reporting.summary import run_tracking
from db.queries import Columns
from device_drivers.schema import nearest

_MOST_BINS = 2400


@dataclass(frozen=True)
class Season:
    """An event belongs to it if it begins in it, and is then settled whole. A single run also has
    the event that it began in."""

    log: JoinedLog
    start_s: float
    end_s: float
    method: str = OURS
    rules: Settlement | None = None
    period_s: float = MARKET_PERIOD_S
    of_one_run: bool = False

    @cached_property
    def events(self) -> list[dict[str, Any]]:
        own = [
            event
            for event in self.log.events
            if self.start_s <= (event.end_s - 1e-3 if self.of_one_run else event.start_s)
            and event.start_s < self.end_s
        ]
        return Settler(self.log, own, self.rules).rows(self.method)

    @cached_property
    def logged_s(self) -> tuple[float, float]:
        first_s, last_s = self.log.span_s
        return max(first_s, self.start_s), min(last_s, self.end_s)

    @cached_property
    def bins(self) -> Bins:
        (first_s, last_s), step_s = self.logged_s, self.log.step_s
        step_s *= math.ceil((last_s - first_s) / step_s / _MOST_BINS)
        return self.log.bins(first_s, last_s, step_s)

    @cached_property
    def homes(self) -> Homes:
        return Homes(self.log, *self.logged_s)

    @cached_property
    def homes_in_events(self) -> list[Columns]:
        return [self.homes.in_event(event) for event in self.events]

    @cached_property
    def home_rows(self) -> list[dict[str, Any]]:
        return self.homes.rows(self.homes_in_events)

    @cached_property
    def tracking(self) -> Tracking:
        """Of the runs that followed a regulation signal."""
        runs, (first_s, last_s) = self.log.within(*self.logged_s), self.logged_s
        return joined(
            [
                run_tracking(self.log.engine, run, 1000 * first_s, 1000 * last_s)
                for run in runs
                if run.config.get("reference", {}).get("kind") == "regulation"
            ]
        )

    def settlement(self) -> dict[str, Any]:
        """The events' errors may share a cause, so the total's uncertainty is their plain sum."""
        credited = [event for event in self.events if event["delivered_kwh"] is not None]
        doubts = [event["uncertainty_kwh"] for event in credited]
        return {
            "site": self.log.chosen.site,
            "timezone": self.log.zone.key,
            "from": iso(self.logged_s[0]),
            "to": iso(self.logged_s[1]),
            "runs": [run.id for run in self.log.within(*self.logged_s)],
            "dry": not self.log.chosen.speed,
            "method": self.method,
            "delivered_kwh": round(sum(e["delivered_kwh"] for e in credited), 2)
            if credited
            else None,
            "uncertainty_kwh": round(sum(doubts), 2) if doubts and None not in doubts else None,
            "events": self.events,
            "notes": [NOT_CERTIFIED],
        }

    def figures(self) -> dict[str, Any]:
        bins, (first_s, last_s) = self.bins, self.logged_s
        counts = {
            key: int(getattr(bins, key).sum()) for key in ("writes", "starts", "short_cycles")
        }
        return self.settlement() | {
            "covered_share": plain(min(bins.metered_s.sum() / (last_s - first_s), 1.0), 3),
            "metered_kwh": plain(bins.kwh(bins.power_kw), 1),
            **counts,
            "overrides": sum(home["overrides"] for home in self.home_rows),
            **self.tracking.figures(self.period_s),
            "periods": self.tracking.periods(self.period_s),
            "homes": self.home_rows,
        }


def site_rules(source: Site | str | Path) -> Settlement | None:
    """Those of the site's file as it is today. A database has only each run's."""
    return None if is_database(source) else as_site(source).config.settlement


def known_method(method: str | None) -> str:
    method, known = (method or OURS).lower(), (OURS, *METHODS)
    if method not in known:
        raise InputError(f"unknown method {method!r}. {nearest(method, known)}")
    return method


@contextlib.contextmanager
def opened_season(
    source: Site | str | Path,
    start: Any = None,
    end: Any = None,
    method: str | None = None,
    run: int | None = None,
    period_s: float = MARKET_PERIOD_S,
) -> Iterator[Season]:
    """Of the runs like `run`, or else those on real time, or else the dry ones."""
    method = known_method(method)
    with logged_run(source, run, rather_real=True) as (engine, chosen):
        log = JoinedLog(engine, chosen)
        start_s, end_s = span_between(start and str(start), end and str(end), log.zone)
        if not log.within(start_s, end_s):
            first, last = (local_time(own, log.zone) for own in log.span_s)
            kind = "runs on real time" if chosen.speed else "dry runs"
            raise InputError(
                f"nothing was logged in that time. The {kind} cover {first} to {last}."
            )
        yield Season(log, start_s, end_s, method, site_rules(source), period_s)
