"""Make a restart a short gap: keep checkpoints, and begin a run from the last one."""

import contextlib
import json
import logging
import math
import time
import zlib
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, Field, ValidationError
from sqlalchemy import Engine
from sqlalchemy.exc import SQLAlchemyError

from controller.config.feeds.series import is_staged, scenario_epoch_s
from controller.config.site import Site, changed
from controller.cycle.decide.supervisor import State
from controller.cycle.memory import Memory, Resume
from controller.cycle.status import Status
from controller.inputs.times.stamps import local_time
from controller.scheduling.switches import Unstored
from controller.service.assembly import Service
from controller.service.plants.built_in import RunningPlant
from controller.service.restarts.recovery import simulated_entries
from db.checkpoints import Arrays, DamagedCheckpointError, load_checkpoint, store_checkpoint
from db.journal import Entry
from db.log.runs import Run
from estimator.belief.records import BELIEF

_log = logging.getLogger(__name__)

_NEWER_PLANT_KEYS = ("sun", "dew_point_c", "programmes", "overrides", "meter", "file", "step")
"""Release e422cfa had none of them, and its checkpoints must still find their devices."""

_FORMAT = f"1 {BELIEF.names}"
_LONGEST_GAP_S = 3600.0
_EVERY_S, _DEVICES_PER_S = 15.0, 50
_OF_FLEET = {"metered_kw", "outdoor_c"}
_WHOLE = "fleet."
"""Begins the name of an array that has no row for each device."""
_Date = Annotated[float, Field(gt=-1e10, lt=1e11)]
"""Seconds since 1970, in a range that a calendar can show."""


class _Facts(BaseModel, extra="allow", allow_inf_nan=False):
    """What a checkpoint holds beside its arrays."""

    format: str
    bench: tuple[float, str]
    meters: list[Any]
    keys: list[str] = Field(min_length=1)
    fleet: dict[str, float]
    wall_s: _Date
    log_s: _Date
    calendar_s: _Date
    in_control: bool = False
    offset_c: float = 0.0


Checkpoint = tuple[dict[str, Any], Arrays]


@dataclass(frozen=True)
class EarlierRun:
    """What a run that ended for a reload leaves to the next, past the database and the wall clock.

    `checkpoint` and `plant` are as of `taken_at` on the monotonic clock. `simulated` stands in for
    the journal, by row in the plant.
    """

    site: Site
    run: Run
    checkpoint: Checkpoint | None
    taken_at: float
    plant: RunningPlant | None
    simulated: dict[int, Entry]
    unstored: Unstored

    def had_link(self, site: Site, link: str) -> bool:
        """Whether it used this link of `site` just as it is, under any name."""
        used = (self.site.config.links[name] for name in self.site.wiring.by_link)
        return site.config.links[link] in used


@dataclass(frozen=True)
class Beginning:
    """`site` is as it is run: without a warm-up that is not needed, and with the `start` that its
    clock has reached. `epoch_s` is its calendar's, and `log_epoch_s` its log's unless that is the
    wall clock. After a reload there is an `earlier` run, whose `plant` may go on."""

    site: Site
    epoch_s: float
    log_epoch_s: float | None = None
    resume: Resume | None = None
    earlier: EarlierRun | None = None
    plant: RunningPlant | None = None


def fresh_beginning(site: Site, speed: float) -> Beginning:
    staged = is_staged(site.config.simulation.start, speed, site.config.devices)
    return Beginning(site, scenario_epoch_s(site) if staged else time.time())


def first_beginning(site: Site, speed: float) -> Beginning:
    """A site's first run is logged on its own calendar, so that `settle` and the dashboard give a
    rehearsed event the same date. Made-up dates must not land among those of earlier runs."""
    begun = fresh_beginning(site, speed)
    staged = is_staged(site.config.simulation.start, speed, site.config.devices)
    return replace(begun, log_epoch_s=begun.epoch_s) if staged else begun


def beginning(
    site: Site, speed: float, engine: Engine, earlier: EarlierRun | None = None
) -> Beginning:
    """A bench's clock goes on as if it had run meanwhile, or else where it stopped: after a long
    gap, or at another speed."""
    begun = replace(fresh_beginning(site, speed), earlier=earlier)
    if earlier and earlier.checkpoint:
        # The wall clock may have been set since.
        wall_s = time.time() - (time.monotonic() - earlier.taken_at)
        facts, arrays = earlier.checkpoint
        found: Checkpoint | None = facts | {"wall_s": wall_s}, arrays
    else:
        found = _sound_checkpoint(site, engine)
    if not found:
        return begun
    (facts, arrays), now_s = found, time.time()
    start, devices = site.config.simulation.start, site.config.devices
    last_speed, last_start = facts["bench"]
    same_start, staged = last_start == str(start), is_staged(start, speed, devices)
    same_bench = same_start and last_speed == speed
    gap_s = (now_s - facts["wall_s"]) * speed
    short = same_bench and 0 <= gap_s <= _LONGEST_GAP_S and facts["format"] == _FORMAT
    log_s, calendar_s = (facts[key] + gap_s * short for key in ("log_s", "calendar_s"))
    if same_start and staged == is_staged(start, last_speed, devices):
        if speed != 1 and log_s > now_s:
            begun = replace(begun, epoch_s=log_s, log_epoch_s=log_s)
        if staged:
            reached = {"start": datetime.fromtimestamp(calendar_s, UTC)}
            begun = replace(begun, site=changed(site, simulation=reached), epoch_s=calendar_s)
            if facts["log_s"] == facts["calendar_s"]:
                begun = replace(begun, log_epoch_s=calendar_s)
    shown = local_time(begun.epoch_s, site.zone)
    if begun.epoch_s == calendar_s and abs(calendar_s - now_s) > 60:
        _log.warning("The clock carries on from the last run, at %s. --fresh begins anew.", shown)
    elif begun.epoch_s < calendar_s - 60:
        if not same_start:
            cause = "it had another start"
        elif not same_bench:
            cause = f"it had --speed {last_speed:g}"
        else:
            cause = "the wall clock was ahead"
        was = local_time(calendar_s, site.zone)
        _log.warning("The clock goes back to %s. The last run reached %s: %s.", shown, was, cause)
    if not short:
        return begun
    resume = _resume(site, facts, arrays, gap_s)
    if earlier and earlier.plant and earlier.site.config.simulation == site.config.simulation:
        begun = replace(begun, plant=replace(earlier.plant, ahead_s=earlier.plant.ahead_s + gap_s))
        resume = replace(resume, same_plant=True)
    _log.info("Carrying on from %.0f s ago, with %d known devices.", gap_s, resume.rows.size)
    warmup = {"warmup": 0.0} if resume.memory.fleet else {}
    return replace(begun, site=changed(begun.site, control=warmup), resume=resume)


def _sound_checkpoint(site: Site, engine: Engine) -> Checkpoint | None:
    """One that is damaged is as none, since a service can always learn afresh."""
    with contextlib.suppress(DamagedCheckpointError, ValidationError):
        if (found := load_checkpoint(engine, site.name)) is None:
            return None
        facts, arrays = _Facts.model_validate(found[0]), found[1]
        has_a_row_for_each = all(
            np.shape(rows)[:1] == (len(facts.keys),) or name.startswith(_WHOLE)
            for name, rows in arrays.items()
        )
        if has_a_row_for_each and (not facts.fleet or facts.fleet.keys() >= _OF_FLEET):
            return facts.model_dump(), arrays
    _log.warning("The last run's checkpoint is damaged, so the service warms up anew.")
    return None


def device_keys(site: Site) -> list[str]:
    """What makes a device the same one to the estimator, whatever its name."""
    config, section = site.config, site.config.simulation
    unset = {key for key in _NEWER_PLANT_KEYS if getattr(section, key) is None}
    plant = section.model_dump_json(exclude={"start", "devices", *unset})
    real = [
        json.dumps([*place_of(site, row), device.profile, device.variant, wired.compressor])
        for row, (device, wired) in enumerate(zip(config.devices, site.wiring.devices, strict=True))
    ]
    return real + [f"{zlib.crc32(plant.encode())} {n}" for n in range(config.simulation.devices)]


def place_of(site: Site, row: int) -> tuple[str, str, str, str]:
    device, heats = site.config.devices[row], site.wiring.devices[row].endpoint.heating
    options = json.dumps(device.options, sort_keys=True)
    return str(site.urls[device.link]), device.address, options, "heating" if heats else "cooling"


def _bench(site: Site, speed: float) -> list[Any]:
    return [speed, str(site.config.simulation.start)]


def _meters(site: Site) -> list[Any]:
    """Simulated devices bring a meter of their own."""
    of_site, ignored = site.config.site_meters, {"name", "max_age", "max_kw"}
    meters = [m.model_dump(exclude=ignored) for m in site.config.meters if m.name in of_site]
    return [meters, site.config.simulation.devices]


def _resume(site: Site, facts: dict[str, Any], arrays: Arrays, gap_s: float) -> Resume:
    """A meter goes on seeing a device that has left the fleet. A sum of devices does not.

    The baseline of a site that has changed much is learned anew, unless the fleet is in control:
    a warm-up would then end the shifts, and learn their rebound.
    """
    before = {key: row for row, key in enumerate(facts["keys"])}
    pairs = [(row, before[key]) for row, key in enumerate(device_keys(site)) if key in before]
    rows, old_rows = np.array(pairs, dtype=int).reshape(-1, 2).T
    fleet, size = dict(facts["fleet"]), len(site.config.devices) + site.config.simulation.devices
    in_control = bool(fleet and rows.size and facts["in_control"])
    if facts["meters"] != _meters(site) or rows.size < max(size, len(before)) / 2:
        kept = {name: value for name, value in fleet.items() if name in _OF_FLEET}
        fleet = kept | {"metered_kw": math.nan} if in_control else {}
    elif fleet and not site.config.site_meters:
        fleet["metered_kw"] *= size / len(before)
    devices = {
        name: values[old_rows] for name, values in arrays.items() if not name.startswith(_WHOLE)
    }
    wholes = {name.removeprefix(_WHOLE): arrays[name] for name in arrays.keys() - devices.keys()}
    resume = Resume(Memory(devices, fleet, wholes), rows, -gap_s, in_control, facts["offset_c"])
    return replace(resume, same_devices=rows.size == size == len(before))


class Checkpoints:
    """`site` is as its file has it. A standby keeps none."""

    def __init__(self, service: Service, site: Site) -> None:
        self._service, speed = service, service.context.clock.speed or 1.0
        self._facts = {"format": _FORMAT, "bench": _bench(site, speed), "meters": _meters(site)}
        self._facts["keys"] = device_keys(site)
        self._every_s = max(_EVERY_S, service.context.roster.size / _DEVICES_PER_S, speed / 2)
        self._due_s, self._latest = -math.inf, list[Checkpoint]()
        self._site, self._last = site, list[Checkpoint]()
        service.jobs.every(self._every_s / 3, "checkpoint", self._store)

    def watch(self, status: Status) -> None:
        if status.time_s >= self._due_s and status.controls.leads:
            self._due_s = status.time_s + self._every_s
            context, memory = self._service.context, self._service.cycle.remember(status)
            late_s = (context.clock.now() - status.time_s) / (context.clock.speed or 1.0)
            times_s = {
                "wall_s": time.time() - late_s,
                "log_s": context.clock.epoch_s + status.time_s,
                "calendar_s": context.feeds.epoch_s + status.time_s,
            }
            in_control = status.decision.state in (State.TRACKING, State.HANDING_BACK)
            facts = self._facts | times_s | {"fleet": memory.fleet, "in_control": in_control}
            facts["offset_c"] = status.decision.situation.offset_c
            wholes = {_WHOLE + name: values for name, values in memory.wholes.items()}
            self._latest = self._last = [(facts, memory.devices | wholes)]

    def close(self) -> None:
        if status := self._service.context.mailbox.status:
            self._due_s = -math.inf
            self.watch(status)
            self._store()

    def for_next_run(self, begun: Beginning) -> EarlierRun:
        """After `close`."""
        service, context = self._service, self._service.context
        status, plant = context.mailbox.status, service.fleet.plant
        assert status is not None
        assert service.operator is not None
        late_s = (context.clock.now() - status.time_s) / (context.clock.speed or 1.0)
        ahead_s = status.time_s + (begun.plant.ahead_s if begun.plant else 0.0)
        return EarlierRun(
            site=self._site,
            run=context.run,
            checkpoint=self._last[0] if status.controls.leads else None,
            taken_at=time.monotonic() - late_s,
            plant=RunningPlant(plant, ahead_s) if plant else None,
            simulated=simulated_entries(context, status),
            unstored=service.operator.unstored,
        )

    def _store(self) -> None:
        """The log's alarm tells of a database that fails."""
        context, latest, self._latest = self._service.context, self._latest, []
        with contextlib.suppress(SQLAlchemyError):
            for facts, arrays in latest:
                store_checkpoint(context.engine, context.site.name, facts, arrays)
