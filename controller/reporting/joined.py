"""Several runs of a site as one log, so that a restart is only a gap in it."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from zoneinfo import ZoneInfo

import numpy as np
from sqlalchemy import Engine

from controller.config.feeds.series import is_staged
from controller.config.keys.events import EventSection
from controller.inputs.times.stamps import timestamp_as_stored
from controller.reporting.figures import ratio
from controller.scheduling.commitments import configured_events, named_by_content
from db.events import Event, load_events
from db.log.bins import cycle_bins, logged_span_ms
from db.log.group_loads import LONGEST_ROW_MS, group_rows
from db.log.runs import Run, list_runs
from db.log.turns import StoredTurn, load_turns
from device_drivers.types import Floats

MAINTENANCE_COMMANDS = ("release", "commission")
_TIMED = {"cycles": "seconds", "metered": "metered_s", "controlled": "controlled_s"}
_TIMED |= {"capped": "tracking_s"}
_POWERS = ("power_kw", "baseline_kw", "control_group_kw")
_COUNTS = ("writes", "starts", "short_cycles")
_LATEST = ("outdoor_c", "mean_c", "target_kw", "most_extra_kw", "coolest_c", "warmest_c")


@dataclass(frozen=True)
class Bins:
    """n + 1 UTC edges, and n of each figure. The powers are means over the `metered_s` seconds.
    `control_group_kw` is of a fixed group, and NaN where each event drew its own."""

    edges_s: Floats
    seconds: Floats
    metered_s: Floats
    controlled_s: Floats
    tracking_s: Floats
    power_kw: Floats
    baseline_kw: Floats
    control_group_kw: Floats
    writes: Floats
    starts: Floats
    short_cycles: Floats
    outdoor_c: Floats
    mean_c: Floats
    target_kw: Floats
    most_extra_kw: Floats
    coolest_c: Floats
    warmest_c: Floats

    @property
    def step_s(self) -> float:
        return float(self.edges_s[1] - self.edges_s[0])

    @property
    def controlled_spans(self) -> list[tuple[float, float]]:
        edges = np.flatnonzero(np.diff(self.controlled_s > 0, prepend=0, append=0))
        return [(start_s, end_s) for start_s, end_s in self.edges_s[edges].reshape(-1, 2).tolist()]

    def kwh(self, power_kw: Floats) -> float:
        return float(np.nansum(power_kw * self.metered_s)) / 3600


class JoinedLog:
    """The runs of the same site and kind as `chosen`: all on real time, or all dry. Dry runs of the
    same hours are different experiments, of which the chosen or else the later one counts."""

    def __init__(self, engine: Engine, chosen: Run) -> None:
        self.engine, self.chosen = engine, chosen
        self.group: str | None = None
        self.zone = ZoneInfo(chosen.config["site"]["timezone"])
        listed = [
            run for run in list_runs(engine, chosen.site) if run.command not in MAINTENANCE_COMMANDS
        ]
        alike = [run for run in listed if bool(run.speed) == bool(chosen.speed)]
        self.spans_ms: dict[int, tuple[int, int]] = {}
        kept: list[Run] = []
        for run in [chosen, *(run for run in reversed(alike) if run.id != chosen.id)]:
            if span_ms := logged_span_ms(engine, run.id):
                self.spans_ms[run.id] = span_ms
                kept += (
                    [run] if run.speed or not any(self._meet(run, other) for other in kept) else []
                )
        self.runs = sorted(kept, key=lambda run: run.id)
        self.spans_ms = {run.id: self.spans_ms[run.id] for run in self.runs}
        self.step_s = 60.0 * math.ceil(max(run.period_s for run in (chosen, *kept)) / 60)

    def extend_chosen(self, now_s: float) -> None:
        """The chosen run is still going."""
        if span_ms := self.spans_ms.get(self.chosen.id):
            self.spans_ms[self.chosen.id] = span_ms[0], max(span_ms[1], round(1000 * now_s))

    def of_group(self, name: str | None) -> "JoinedLog":
        """The same, with bins whose powers are that group's."""
        log = copy.copy(self)
        log.group = name
        return log

    @property
    def is_of_a_bench(self) -> bool:
        """Whether every run had a `--speed`, which only emulated devices can follow."""
        return bool(self.runs) and all(run.speed not in (None, 1) for run in self.runs)

    @property
    def span_s(self) -> tuple[float, float]:
        ends_ms = [end for span in self.spans_ms.values() for end in span]
        ends_ms = ends_ms or [self.chosen.started_ms]
        return min(ends_ms) / 1000, max(ends_ms) / 1000

    def within(self, start_s: float, end_s: float) -> list[Run]:
        return [
            run
            for run in self.runs
            if self.spans_ms[run.id][0] < 1000 * end_s and 1000 * start_s < self.spans_ms[run.id][1]
        ]

    def run_at(self, time_s: float) -> Run:
        """The last that had begun by then, or else the first."""
        runs = sorted(self.runs or [self.chosen], key=lambda run: run.started_ms)
        return next((run for run in reversed(runs) if run.started_ms <= 1000 * time_s), runs[0])

    def redraws_at(self, time_s: float) -> bool:
        return _redraws(self.run_at(time_s))

    def turns_in(self, start_s: float, end_s: float) -> list[StoredTurn]:
        """Of the events that overlap this span, in the log's time."""
        found = []
        for by_ms in {_staged_by_ms(run) for run in self.runs}:
            run_ids = [run.id for run in self.runs if _staged_by_ms(run) == by_ms]
            span_ms = round(1000 * start_s) - by_ms, round(1000 * end_s) - by_ms
            found += [
                replace(turn, start_ms=turn.start_ms + by_ms, end_ms=turn.end_ms + by_ms)
                for turn in load_turns(self.engine, self.chosen.site, *span_ms, run_ids)
                if turn.end_ms > turn.start_ms
            ]
        return found

    def bins(self, start_s: float, end_s: float, step_s: float | None = None) -> Bins:
        """Equal, and at most `step_s` long. Time that two runs logged is the later one's."""
        count = max(math.ceil((end_s - start_s) / (step_s or self.step_s) - 1e-9), 1)
        sums = {name: np.zeros(count) for name in (*_TIMED.values(), *_POWERS, *_COUNTS)}
        latest = {name: np.full(count, np.nan) for name in _LATEST}
        span_ms = round(1000 * start_s), round(1000 * end_s)
        for run in reversed(self.within(start_s, end_s) if span_ms[0] < span_ms[1] else []):
            logged = cycle_bins(self.engine, run.id, *span_ms, count)
            rows = logged["bin"].astype(int)
            taken_s, logged_s = sums["seconds"][rows], logged["cycles"] * run.period_s
            free_s = ((end_s - start_s) / count - taken_s).clip(0, logged_s)
            part = np.where(taken_s > 0, free_s / logged_s, 1.0)
            for key, name in (_TIMED | {name: name for name in _POWERS}).items():
                sums[name][rows] += part * run.period_s * logged[key]
            if _redraws(run):
                sums["control_group_kw"][rows] = np.nan
            for name in _COUNTS:
                sums[name][rows] += logged[name]
            for name, values in latest.items():
                values[rows] = np.where(np.isnan(values[rows]), logged[name], values[rows])
        powers = {name: ratio(sums[name], sums["metered_s"]) for name in _POWERS}
        bins = Bins(np.linspace(start_s, end_s, count + 1), **(sums | powers | latest))
        return self._with_powers_of(self.group, bins) if self.group else bins

    def _with_powers_of(self, group: str, bins: Bins) -> Bins:
        """Each of the group's rows is spread evenly over its time."""
        edges_s, sums = bins.edges_s, np.zeros((4, bins.seconds.size))
        span_ms = round(1000 * edges_s[0]) - LONGEST_ROW_MS, round(1000 * edges_s[-1])
        for run in self.within(edges_s[0], edges_s[-1]):
            rows = group_rows(self.engine, run.id, group, *span_ms)
            baseline_kw = rows["load_kw"] - rows["fleet_kw"] + rows["baseline_kw"]
            known = ~np.isnan(baseline_kw)
            figures = [known, rows["shifted"], rows["load_kw"] * known, baseline_kw]
            for total, figure in zip(sums, np.nan_to_num(figures), strict=True):
                total += _spread(rows["time_ms"] / 1000, rows["span_s"], figure, edges_s)
        metered_s, controlled_s, power_kws, baseline_kws = sums
        return replace(
            bins,
            metered_s=np.minimum(metered_s, bins.seconds),
            controlled_s=controlled_s,
            power_kw=ratio(power_kws, metered_s),
            baseline_kw=ratio(baseline_kws, metered_s),
            control_group_kw=np.nan * metered_s,
            most_extra_kw=ratio(power_kws - baseline_kws, metered_s),
        )

    @cached_property
    def events(self) -> list[Event]:
        """In the log's time. An event of a config counts from that run's start until the next's."""
        stored = load_events(self.engine, self.chosen.site) if self.chosen.speed else []
        starts_ms = sorted(run.started_ms for run in self.runs)
        found: dict[object, Event] = {}
        for run in self.runs:
            later_ms = [start_ms for start_ms in starts_ms if start_ms > run.started_ms]
            until_ms = max(self.spans_ms[run.id][1], later_ms[0] if later_ms else 0)
            for event in _events_of(run, stored):
                if run.started_ms < event.end_ms and event.start_ms < min(
                    until_ms, event.end_s * 1e3
                ):
                    name = "" if event.source == "config" else event.id
                    same_id = [e for e in found.values() if e.id == event.id]
                    key = (name, event.start_ms, event.end_ms, event.request, event.group_name)
                    unique = replace(event, id=f"{event.id}@{run.id}") if same_id else event
                    found.setdefault(key, unique)
        last_ms = round(1000 * self.span_s[1])
        ended = (replace(e, end_ms=last_ms) if e.is_open else e for e in found.values())
        return sorted(ended, key=lambda event: event.start_ms)

    def _meet(self, one: Run, other: Run) -> bool:
        ends_ms = (run.scored_to_ms or self.spans_ms[run.id][1] for run in (one, other))
        return max(one.started_ms, other.started_ms) < min(ends_ms)


def _spread(starts_s: Floats, spans_s: Floats, values: Floats, edges_s: Floats) -> Floats:
    """The integral in each bin, of values that each hold for their span."""
    if not starts_s.size:
        return np.zeros(edges_s.size - 1)
    ends_s = np.minimum(starts_s + spans_s, np.append(starts_s[1:], np.inf))
    so_far = np.cumsum([0.0, *(values * (ends_s - starts_s))]).repeat(2)[1:-1]
    times_s = np.column_stack([starts_s, ends_s]).ravel()
    return np.asarray(np.diff(np.interp(edges_s, times_s, so_far)))


def _events_of(run: Run, stored: Sequence[Event]) -> list[Event]:
    """A stored event replaces the config's of its id, which is how those are cancelled."""
    zone = ZoneInfo(run.config["site"]["timezone"])
    sections = [EventSection(**keys) for keys in run.config["events"]]
    events = (*configured_events(sections, zone), *map(named_by_content, stored))
    events = tuple({event.id: event for event in events}.values())
    return [event.moved(_staged_by_ms(run)) for event in events]


def _staged_by_ms(run: Run) -> int:
    """A bench that stages `[simulation] start` on real time still logs by the wall clock."""
    zone, start = ZoneInfo(run.config["site"]["timezone"]), run.config["simulation"].get("start")
    if not (run.speed and is_staged(start, run.speed, run.config["devices"])):
        return 0
    return run.started_ms - round(1000 * timestamp_as_stored(datetime.fromisoformat(start), zone))


def _redraws(run: Run) -> bool:
    control = run.config["control"]
    return bool(control.get("redraw_control_group") and control.get("control_group"))
