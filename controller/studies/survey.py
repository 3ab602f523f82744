"""Know a site's fleet without running it: from stored fits, or by watching a dry run."""

import contextlib
import logging
import math
import tempfile
import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
from sqlalchemy import URL

from controller.config.accounts import accounts_of, unspent_quotas
from controller.config.feeds.series import Feeds, scenario_epoch_s
from controller.config.keys.groups import check_known
from controller.config.site import Site, changed, database
from controller.cycle.estimate.learning import USUAL_OUTDOOR_C, USUAL_SETPOINT_C, stated_house
from controller.errors import InputError
from controller.fleet.agreement import Agreement, chosen_most_c
from controller.fleet.roster import Roster, build_roster
from controller.scheduling.forecast import FleetForecast
from controller.scheduling.limits import Limits
from controller.scheduling.reach import Thermostats
from controller.scheduling.turns.availability import Availability, availability
from controller.scheduling.turns.record import Record
from controller.service import runner
from controller.service.restarts import stored_homes
from db.engine import sqlite_path
from db.events import Event, active_switches, load_events
from db.grid_limits import GridLimit, load_grid_limits
from db.log.group_loads import latest_other_kw
from db.log.queries import latest_states, real_writes_since
from device_drivers.endpoint import Endpoint, grid_of
from device_drivers.types import Bools, Floats
from estimator.baseline import Baseline
from estimator.belief.minute import Minute
from estimator.forecast import Houses
from estimator.programme import Period, Programme, coming_setpoints
from estimator.thermal import ThermalModels
from sim_fallback.options import Reporting

_log = logging.getLogger(__name__)

_WATCH_S = 3 * 3600.0
_PRESENT_S = 3600.0
_PROMPT_S = 35.0


@dataclass(frozen=True)
class Survey:
    """`fitted` counts the devices with a model of their own; the rest have the prior. `written`
    counts each one's writes in the day before the start."""

    view: FleetForecast
    roster: Roster
    feeds: Feeds
    start_s: float
    fitted: int
    latency_s: Floats
    step_c: Floats
    reporting: Reporting
    available: Availability
    written: Floats
    record: Record
    events: Sequence[Event]
    group: str | None = None

    def of_group(self, name: str | None) -> "Survey":
        """As if the group's homes were the whole fleet."""
        if name is None:
            return self
        homes = self.roster.groups.homes_in([name])
        if not homes.any():
            raise InputError(f"the group {name!r} has no devices.")
        view, available = self.view.of_homes(homes), self.available.of_homes(homes)
        fitted = int((view.houses.is_known & homes).sum())
        return replace(self, view=view, available=available, fitted=fitted, group=name)

    @property
    def homes(self) -> Bools:
        return self.roster.groups.homes_in([self.group])


@dataclass(frozen=True)
class _Known:
    houses: Houses
    roster: Roster
    programmes: Mapping[int, Programme]
    latency_s: Floats
    step_c: Floats
    reporting: Mapping[str, Any]
    heard: Bools
    written: Floats
    record: Record
    paused: bool = False
    gentle: frozenset[str] = frozenset()
    events: Sequence[Event] = ()
    grid_limits: Sequence[GridLimit] = ()
    other_kw: Floats | float = math.nan


@contextlib.contextmanager
def scratch(site: Site) -> Iterator[Site]:
    """The site with a database that is thrown away."""
    with tempfile.TemporaryDirectory() as folder:
        yield replace(site, database=URL.create("sqlite", database=str(Path(folder) / "log.db")))


def survey(site: Site, start_s: float | None, group: str | None = None) -> Survey:
    """Of the real devices if there are any, and else of the simulated ones."""
    try:
        check_known(site.config.groups, group)
    except ValueError as error:
        raise InputError(f"{site.path}: {error}") from None
    simulated = not site.config.devices
    if start_s is None:
        start_s = (
            scenario_epoch_s(site) if simulated or site.config.simulation.start else time.time()
        )
    feeds = Feeds(changed(site, reference=None), start_s, dry=True)
    known = _watched(site, start_s) if simulated else _stored(site, feeds)
    roster, step_c, told = known.roster, known.step_c, known.reporting
    limits, polled = roster.limits, told["silence_s"] > _PROMPT_S
    writes_left = np.minimum(limits.writes_per_hour, limits.writes_per_day - known.written)
    state = known.heard, step_c, writes_left, known.paused, unspent_quotas(accounts_of(site))
    available = availability(site.config, roster, *state)
    view = FleetForecast(
        known.houses,
        roster,
        available.present,
        lambda s: feeds.outdoor_c(s - start_s),
        known.programmes,
        utc_offset_s=_utc_offset_s(site, start_s),
        agreement=Agreement(roster, site.zone),
        thermostats=Thermostats(
            step_c,
            told["display_c"],
            told["silence_s"],
            told["mute"] == 1,
            limits.writes_per_day - known.written,
        ),
        most_c=chosen_most_c(limits, np.isin(roster.names, list(known.gentle))),
        limits=Limits(roster.groups, tuple(known.grid_limits)),
        other_kw=roster.groups.other_kw(known.other_kw + np.zeros(roster.groups.count)),
    )
    reporting = Reporting(
        told["display_c"], np.where(polled, told["silence_s"], np.nan), told["mute"] == 1
    )
    devices = (
        known.latency_s,
        step_c,
        reporting,
        available,
        known.written,
        known.record,
        known.events,
    )
    fitted = int(known.houses.is_known.sum())
    return Survey(view, roster, feeds, start_s, fitted, *devices).of_group(group)


def _watched(site: Site, start_s: float) -> _Known:
    """The controller may not see a plant's parameters, so it fits them as it would in a pilot."""
    _log.info("Watching the simulated fleet for three hours before the start, to fit its houses.")
    began = {"start": datetime.fromtimestamp(start_s - _WATCH_S, UTC)}
    control = {"period": 20.0, "warmup": _WATCH_S, "strategy": "none"}
    quiet = changed(site, reference=None, prices=None, events=[], simulation=began, control=control)
    feeds = Feeds(quiet, start_s - _WATCH_S, dry=True)
    with (
        scratch(quiet) as scratch_site,
        runner.dry_service(scratch_site, feeds=feeds, silent=True) as service,
    ):
        status = runner.drive(service, _WATCH_S).status
    houses, roster = status.estimate.houses, service.context.roster
    return _Known(
        houses=houses,
        roster=roster,
        programmes=status.fleet.setpoints.programmes,
        latency_s=np.zeros(0),
        step_c=status.fleet.leeway.step_c,
        reporting=stored_homes.reporting_of(status),
        heard=houses.enabled & ~status.fleet.setpoints.left_alone,
        written=np.zeros(roster.size),
        record=Record.blank(roster, site.zone),
        other_kw=status.groups.other_kw,
    )


def _stored(site: Site, feeds: Feeds) -> _Known:
    roster = build_roster(site, None, drive_real=site.config.control.mode == "active")
    plates = roster.plates
    records: dict[int, dict[str, Any]] = {}
    states: dict[str, tuple[float, float | None, float | None]] = {}
    writes: list[tuple[str, float]] = []
    opted_out, gentle, paused = set[str](), set[str](), False
    borne, events = Record.blank(roster, site.zone), list[Event]()
    grid_limits, others_kw = list[GridLimit](), dict[str, float]()
    if not (path := sqlite_path(site.database)) or path.exists():
        with database(site) as engine:
            records = stored_homes.stored_fits(engine, site.name, roster)
            states = latest_states(engine, site.name)
            writes = real_writes_since(engine, site.name, round(1000 * (feeds.epoch_s - 86400)))
            opted_out = active_switches(engine, site.name, "opted-out")
            gentle = active_switches(engine, site.name, "gentle")
            borne = Record.read(engine, site.name, roster, site.zone, feeds.epoch_s, None)
            events, grid_limits = (
                load_events(engine, site.name),
                load_grid_limits(engine, site.name),
            )
            others_kw = latest_other_kw(engine, site.name)
            paused = bool(active_switches(engine, site.name, "paused"))
    known = np.array([states.get(name, (None,) * 3) for name in roster.names], dtype=float)
    setpoint_c = np.where(
        np.isnan(known[:, 2]),
        [USUAL_SETPOINT_C[sign > 0] for sign in roster.plates.sign],
        known[:, 2],
    )
    programmes = {
        row: Programme([Period(*period) for period in periods])
        for row, record in records.items()
        if (periods := record["model"].get("programme"))
    }
    if states and (seen_s := max(state[0] for state in states.values()) / 1000) < feeds.epoch_s:
        setpoint_c = _stepped_c(site, setpoint_c, programmes, seen_s, feeds.epoch_s)
    room_c = np.where(np.abs(known[:, 0] / 1000 - feeds.epoch_s) < _PRESENT_S, known[:, 1], np.nan)
    houses = _houses_at_rest(site, roster, feeds, records, setpoint_c, room_c)
    latency_s = np.array([r["latency_s"] for r in records.values() if r["latency_s"] is not None])
    step_c = np.array([_step_c(wired.endpoint) for wired in site.wiring.devices])
    reporting = {
        "display_c": np.where(step_c > 0.51, step_c, 0.1),
        "silence_s": np.zeros(roster.size),
        "mute": 1.0 * ~(plates.tells_state | plates.has_plug),
    }
    for row, account in accounts_of(site).items():
        reporting["silence_s"][row] = account.cloud.updates_s
    for key, values in reporting.items():
        for row, record in records.items():
            values[row] = record["model"].get(key, values[row])
    # One that the last run did not hear, although it heard others, is not counted on.
    heard = ~np.isnan(known[:, 1]) | np.isnan(known[:, 1]).all()
    heard &= [name not in opted_out for name in roster.names]
    counts = Counter(name for name, _ in writes)
    written = np.array([counts[name] for name in roster.names], dtype=float)
    devices = latency_s, step_c, reporting, heard, written
    groups = site.config.groups.items()
    metered_kw = [others_kw.get(name, math.nan) if g.meter else math.nan for name, g in groups]
    asked = paused, frozenset(gentle), events, grid_limits, np.array([*metered_kw, math.nan])
    return _Known(houses, roster, programmes, *devices, borne, *asked)


def _stepped_c(
    site: Site, setpoint_c: Floats, programmes: Mapping[int, Programme], seen_s: float, to_s: float
) -> Floats:
    """The set-points that were seen then, after the steps that their programmes will take."""
    offset_s = _utc_offset_s(site, to_s)
    times_s = np.array([to_s + offset_s])
    return coming_setpoints(setpoint_c, programmes, seen_s + offset_s, times_s)[:, 0]


def _utc_offset_s(site: Site, time_s: float) -> float:
    return datetime.fromtimestamp(time_s, site.zone).replace(tzinfo=UTC).timestamp() - time_s


def _houses_at_rest(
    site: Site,
    roster: Roster,
    feeds: Feeds,
    records: dict[int, dict[str, Any]],
    setpoint_c: Floats,
    room_c: Floats,
) -> Houses:
    """As a run that began now would believe them to be."""
    plates, fits = roster.plates, stored_homes.fits_of(site, roster, records)
    stated, hysteresis_c = stated_house(site.config.model, plates.sign), plates.hysteresis_c.copy()
    fits.seed(baseline := Baseline(plates, stated))
    models = stated or ThermalModels.typical(plates.sign)
    for row, model in () if stated else fits.models.items():
        models.drive[row], models.lag_s[row] = model.drive[0], model.lag_s[0]
    hysteresis_c[list(fits.hysteresis_c)] = list(fits.hysteresis_c.values())
    everyone = np.ones(roster.size, dtype=bool)
    minute = Minute(
        epoch_s=feeds.epoch_s,
        hours=0.0,
        outdoor_c=float(np.nan_to_num(feeds.outdoor_c(0.0), nan=USUAL_OUTDOOR_C[roster.cools])),
        air_c=plates.sign * (room_c - setpoint_c),
        air_sd_c=np.zeros(roster.size),
        load=np.nan * room_c,
        measured_kw=np.nan,
        setpoint_c=setpoint_c,
        shift_c=np.zeros(roster.size),
        enabled=everyone,
        counted=everyone,
        power_kw=fits.power_kw,
        drive=np.abs(models.drive),
        lag_s=models.lag_s,
        hysteresis_c=hysteresis_c,
    )
    return baseline.add(minute)


def _step_c(endpoint: Endpoint) -> float:
    profile = endpoint.profile
    grid = grid_of(profile.setpoint, profile.unit, endpoint.unit or profile.unit, endpoint.step)
    return grid["step_c"]
