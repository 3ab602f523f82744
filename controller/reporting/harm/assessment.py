"""All that is known of harm to homes in some runs: from the simulator's truth where a dry run has
it, and otherwise from the log."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from sqlalchemy import Engine

from controller.reporting.harm.rooms import Excursion, excursions
from controller.reporting.harm.short_cycles import ShortCycles, short_cycles_in
from db.log.bins import cycle_bins, logged_span_ms
from db.log.runs import Run
from db.log.tallies import tallied


@dataclass(frozen=True)
class Harm:
    """`rooms` has the worst excursion of each room that left its band. `heard_share` is of the
    rooms' time, and None if the log has no record by home. `pushed_out_c` is known only where
    every run has a twin. `not_restored` is of the last run's end."""

    short_cycles: ShortCycles
    was_controlled: bool = True
    rooms: Mapping[str, Excursion] = field(default_factory=dict)
    heard_share: float | None = None
    pushed_out_c: float | None = None
    backup_calls: int = 0
    not_restored: int = 0
    not_restored_names: Sequence[str] = ()


def harm_in(
    engine: Engine, runs: Sequence[Run], from_ms: float = -math.inf, to_ms: float = math.inf
) -> Harm:
    rooms: dict[str, Excursion] = {}
    short_cycles, truths = ShortCycles(), []
    heard_s = watched_s = 0.0
    at_end: Mapping[str, Any] = {}
    was_controlled = False
    for run in runs:
        first_ms, last_ms = logged_span_ms(engine, run.id) or (0, 0)
        span_ms = int(max(first_ms, from_ms)), int(min(last_ms, to_ms))
        if span_ms[0] >= span_ms[1]:
            continue
        summary = run.summary or {}
        truth = summary if span_ms == (first_ms, last_ms) else {}
        truths.append(truth)
        if "caused_short_cycles" in truth:
            short_cycles += _audited(truth)
        else:
            short_cycles += short_cycles_in(engine, run, span_ms)
        for name, excursion in excursions(engine, run.id, span_ms):
            rooms[name] = max(excursion, rooms.get(name, excursion))
        totals, fleet = tallied(engine, run.id, span_ms), cycle_bins(engine, run.id, *span_ms, 1)
        heard_s += totals["heard_s"].sum()
        watched_s += totals["span_s"].sum()
        was_controlled |= bool(fleet["writes"].any() or totals["shifted_s"].any())
        at_end = summary if span_ms[1] == last_ms else {}
    return Harm(
        short_cycles,
        was_controlled=was_controlled,
        rooms=rooms,
        heard_share=heard_s / watched_s if watched_s else None,
        pushed_out_c=_pushed_out_c(truths),
        backup_calls=sum(truth.get("caused_backup_calls", 0) for truth in truths),
        not_restored=at_end.get("pending", 0),
        not_restored_names=at_end.get("pending_devices") or (),
    )


def simulated_harm(summaries: Sequence[Mapping[str, Any]]) -> Harm:
    """Of dry runs of which only the summaries are at hand."""
    return Harm(
        sum(map(_audited, summaries), ShortCycles()),
        pushed_out_c=_pushed_out_c(summaries),
        backup_calls=sum(summary.get("caused_backup_calls") or 0 for summary in summaries),
    )


def _audited(summary: Mapping[str, Any]) -> ShortCycles:
    total, caused = summary["short_cycles"], summary.get("caused_short_cycles")
    if caused is None:
        return ShortCycles(total, untraced=total)
    if total <= (summary.get("twin_short_cycles") or 0):
        return ShortCycles(total, matched_by_twin=caused)
    return ShortCycles(total, caused)


def _pushed_out_c(summaries: Sequence[Mapping[str, Any]]) -> float | None:
    known = [summary["pushed_out_c"] for summary in summaries if _has_twin(summary)]
    return max(known) if known and len(known) == len(summaries) else None


def _has_twin(summary: Mapping[str, Any]) -> bool:
    return summary.get("pushed_out_c") is not None
