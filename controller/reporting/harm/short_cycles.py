"""Which short cycles followed a command. The log counts them by the cycle and names no device, so
each is looked up among the devices that switched then."""

from dataclasses import dataclass

import numpy as np
from sqlalchemy import Engine

from controller.reporting.harm.states import LEAST_SHIFT_C, split_by_device, states_by_device
from db import schema
from db.log.queries import Columns, numbers
from db.log.runs import Run
from db.log.tallies import Span

_MOST_LOOKED_UP = 300
_COMMAND_LATENCY_MS = 60_000


@dataclass(frozen=True)
class ShortCycles:
    """The simulator says which were `caused`, unless the twin had as many: then they are
    `matched_by_twin`. A real log shows only which came `after_command`, and after pruning not even
    that: those are `untraced`."""

    total: int = 0
    caused: int = 0
    after_command: int = 0
    untraced: int = 0
    matched_by_twin: int = 0

    @property
    def followed_a_command(self) -> int:
        return self.caused + self.matched_by_twin + self.after_command

    def __add__(self, other: "ShortCycles") -> "ShortCycles":
        return ShortCycles(*(count + vars(other)[name] for name, count in vars(self).items()))


def short_cycles_in(engine: Engine, run: Run, span_ms: Span) -> ShortCycles:
    c = schema.cycles.c
    within = c.time_ms.between(span_ms[0], span_ms[1] - 1)
    cycles = numbers(engine, schema.cycles, run.id, ["short_cycles"], within, c.short_cycles > 0)
    times_ms, counts = (cycles[name].astype(int).tolist() for name in ("time_ms", "short_cycles"))
    rest = sum(counts[_MOST_LOOKED_UP:])
    traced = (
        _traced(engine, run, time_ms, count)
        for time_ms, count in zip(times_ms[:_MOST_LOOKED_UP], counts, strict=False)
    )
    return sum(traced, ShortCycles(rest, untraced=rest))


def _traced(engine: Engine, run: Run, time_ms: int, count: int) -> ShortCycles:
    """The `count` briefest of the phases that ended in this cycle are taken for the short ones."""
    limits = [run.config["limits"], *run.config["devices"]]
    lock_s = max(keys.get(lock) or 0 for keys in limits for lock in ("min_on", "min_off"))
    interval_s = max(run.config["log"]["device_interval"], run.period_s)
    since_ms = time_ms - round(1000 * (lock_s + 2 * interval_s)) - _COMMAND_LATENCY_MS
    logged = states_by_device(engine, run.id, (time_ms, time_ms + 1)).keys()
    states = states_by_device(engine, run.id, (since_ms, time_ms + 1), logged)
    phases = [
        (began_ms, device)
        for device in logged
        if (began_ms := _phase_began_ms(states[device])) is not None
    ]
    briefest = sorted(phases, reverse=True)[:count]
    lately = schema.commands.c.time_ms.between(since_ms, time_ms - 1)
    commands = split_by_device(numbers(engine, schema.commands, run.id, ["device"], lately))
    after_command = sum(
        commands[device]["time_ms"][-1] >= began_ms - _COMMAND_LATENCY_MS
        and not _was_redialled(states[device], began_ms)
        for began_ms, device in briefest
        if device in commands
    )
    return ShortCycles(count, after_command=int(after_command), untraced=count - len(briefest))


def _phase_began_ms(states: Columns) -> float | None:
    """Of the phase that the last state ended. None if it ended none, or began before the first."""
    known = ~np.isnan(states["running"])
    switches_ms = states["time_ms"][known][1:][np.diff(states["running"][known]) != 0]
    if switches_ms.size < 2 or switches_ms[-1] != states["time_ms"][-1]:
        return None
    return float(switches_ms[-2])


def _was_redialled(states: Columns, since_ms: float) -> bool:
    changed = np.abs(np.diff(states["occupant_c"])) > LEAST_SHIFT_C
    return bool((changed & (states["time_ms"][1:] >= since_ms)).any())
