"""A season's figures: the events, scores and homes between two times, across runs and restarts."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, cast

from controller.config.arguments import as_site
from controller.config.keys.schema import Config
from controller.config.keys.settlement import METHODS
from controller.config.site import Site
from controller.errors import InputError
from controller.inputs.times.stamps import iso, local_time
from controller.reporting.figures import plain
from controller.reporting.harm.assessment import Harm, harm_in
from controller.reporting.homes import Homes
from controller.reporting.joined import Bins, JoinedLog
from controller.reporting.markets.baselines import NOT_CERTIFIED
from controller.reporting.randomized.matching import MatchedMeters, MeterFiles, match_meters
from controller.reporting.randomized.ratings import rate_units
from controller.reporting.randomized.trial import RANDOMIZED, Trial
from controller.reporting.runs import is_database, logged_run
from controller.reporting.scoring.tracking import MARKET_PERIOD_S, Tracking, joined
from controller.reporting.settlement.from_log import OURS, Settler
from controller.reporting.spans import span_between
from controller.reporting.summary import run_tracking
from db.events import Event
from db.log.queries import Columns
from db.log.turns import StoredTurn
from device_drivers.endpoint import Unit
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
    config: Config | None = None
    """The site's file as it is now. Without it, the rules and units are those in the log."""
    period_s: float = MARKET_PERIOD_S
    of_one_run: bool = False
    meter_files: MeterFiles | None = None

    @cached_property
    def events(self) -> list[dict[str, Any]]:
        rules = self.config.settlement if self.config else None
        return Settler(self.log, self._events, rules).rows(self.method, self._trial)

    @property
    def unit(self) -> Unit:
        return cast(Unit, self._settings["site"].get("unit", "C"))

    def unit_of(self, home: str) -> Unit:
        """As on the residents' own page."""
        units = {device["name"]: device.get("unit") for device in self._settings["devices"]}
        return self.residents.get("unit") or units.get(home) or self.unit

    @property
    def residents(self) -> dict[str, Any]:
        """The site's table of that name. It is empty if the homes have no private links."""
        return self._settings.get("residents") or {}

    @cached_property
    def _settings(self) -> dict[str, Any]:
        if self.config:
            return self.config.model_dump(mode="json", exclude_none=True)
        return self.log.chosen.config

    @cached_property
    def randomized(self) -> dict[str, Any] | None:
        """The estimate on the utility's meters, if they were given."""
        if not (self._trial and self._meters):
            return None
        return self._trial.figures() | rate_units(self.log, self._meters, *self.logged_s)

    @cached_property
    def _meters(self) -> MatchedMeters | None:
        if self.meter_files is None:
            return None
        meters = match_meters(self.meter_files, self.homes.names)
        loads, (first_s, last_s) = meters.loads, self.logged_s
        if loads.end_s <= first_s or last_s <= loads.start_s:
            times_s = loads.start_s, loads.end_s, first_s, last_s
            times = [local_time(time_s, self.log.zone) for time_s in times_s]
            raise InputError(
                f"{self.meter_files.paths[0]}: its readings run from {times[0]} to {times[1]}, "
                f"but the log from {times[2]} to {times[3]}. Give the readings of those days."
            )
        return meters

    @cached_property
    def _trial(self) -> Trial | None:
        return Trial(self.log, self._events, self._meters) if self._meters else None

    @cached_property
    def _events(self) -> list[Event]:
        return [
            event
            for event in self.log.events
            if self.start_s <= (event.end_s - 1e-3 if self.of_one_run else event.start_s)
            and event.start_s < self.end_s
        ]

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
    def homes_turns(self) -> list[list[StoredTurn]]:
        """Those of each event. Events that touch or overlap have the same."""
        return [
            self.log.turns_in(event.start_s, event.end_s) if event.end_s > event.start_s else []
            for event in self._events
        ]

    @cached_property
    def home_rows(self) -> list[dict[str, Any]]:
        return self.homes.rows(self.homes_in_events, self.homes_turns)

    @cached_property
    def harm(self) -> Harm:
        runs = [self.log.chosen] if self.of_one_run else self.log.within(*self.logged_s)
        return harm_in(self.log.engine, runs, *(round(1000 * time_s) for time_s in self.logged_s))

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
        """The errors of a baseline may share a cause, so the total's uncertainty is the plain sum
        of the events'. The randomized estimate has its own."""
        credited = [event for event in self.events if event["delivered_kwh"] is not None]
        uncertainties = [event["uncertainty_kwh"] for event in credited]
        result = {
            "site": self.log.chosen.site,
            "timezone": self.log.zone.key,
            "shown_unit": self.unit,
            "from": iso(self.logged_s[0]),
            "to": iso(self.logged_s[1]),
            "runs": [run.id for run in self.log.within(*self.logged_s)],
            "dry": not self.log.chosen.speed,
            "method": self.method,
            "delivered_kwh": round(sum(e["delivered_kwh"] for e in credited), 2)
            if credited
            else None,
            "uncertainty_kwh": round(sum(uncertainties), 2)
            if uncertainties and None not in uncertainties
            else None,
            "events": self.events,
            "notes": [NOT_CERTIFIED],
        }
        if self.randomized:
            result[RANDOMIZED] = self.randomized
            if self.method == RANDOMIZED:
                result |= {k: self.randomized[k] for k in ("delivered_kwh", "uncertainty_kwh")}
        return result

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


def site_config(source: Site | str | Path) -> Config | None:
    """Those of the site's file as it is today. A database has only each run's."""
    return None if is_database(source) else as_site(source).config


def known_method(method: str | None, has_meters: bool = False) -> str:
    method = (method or (RANDOMIZED if has_meters else OURS)).lower()
    known = (OURS, RANDOMIZED, *METHODS)
    if method == RANDOMIZED and not has_meters:
        raise InputError(f"{method} needs the utility's file of all homes. Give meters (--meters).")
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
    meter_files: MeterFiles | None = None,
) -> Iterator[Season]:
    """Of the runs like `run`, or else those on real time, or else the dry ones."""
    method = known_method(method, meter_files is not None)
    with logged_run(source, run, rather_real=True) as (engine, chosen):
        log = JoinedLog(engine, chosen)
        start_s, end_s = span_between(start and str(start), end and str(end), log.zone)
        if not log.within(start_s, end_s):
            first, last = (local_time(time_s, log.zone) for time_s in log.span_s)
            kind = "runs on real time" if chosen.speed else "dry runs"
            raise InputError(
                f"nothing was logged in that time. The {kind} cover {first} to {last}."
            )
        if meter_files and not meter_files.options.usual_zone:
            options = replace(meter_files.options, usual_zone=log.zone)
            meter_files = replace(meter_files, options=options)
        config = site_config(source)
        yield Season(log, start_s, end_s, method, config, period_s, meter_files=meter_files)
