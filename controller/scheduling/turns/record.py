"""Each home's past events and discomfort, read from the log."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from functools import cached_property

import numpy as np
from sqlalchemy import Engine

from controller.fleet.roster import Roster
from controller.scheduling.calls import Call
from controller.scheduling.turns.line_up import LineUp
from db.log.turns import Role, StoredTurn, load_turns, season_degree_hours
from device_drivers.types import Bools, Floats

_DAY_S = 86400.0
_SEASON_S = 120 * _DAY_S
_REMEMBERED, _OF_WHAT_IT_BORE, _LEAST_C = 5, 0.7, 0.1
_USUALLY_OVERRIDING, _WEIGHT_OF_USUAL = 0.1, 100
"""The prior for the share that overrides, which weighs as much as 100 turns of our own. About a
tenth of homes overrode in Nest's events in Austin in 2013."""


@dataclass(frozen=True)
class Record:
    """`degree_hours` is each home's total over the last 120 days. `turns` has each turn, with its
    home's row, from 31 days before to 31 days after the time for which it was read."""

    roster: Roster
    zone: tzinfo
    degree_hours: Floats
    turns: Sequence[tuple[int, StoredTurn]]

    @staticmethod
    def blank(roster: Roster, zone: tzinfo) -> "Record":
        return Record(roster, zone, np.zeros(roster.size), ())

    @staticmethod
    def read(
        engine: Engine, site: str, roster: Roster, zone: tzinfo, at_s: float, dry_run: int | None
    ) -> "Record":
        """A dry run sees only its own turns, and a real run sees none of a dry run's."""
        homes = zip(roster.names, roster.simulated.tolist(), strict=True)
        rows = {home: row for row, home in enumerate(homes)}
        run_ids = [dry_run] if dry_run else None
        totals = season_degree_hours(engine, site, 1000 * (at_s - _SEASON_S), run_ids)
        degree_hours = np.array([totals.get(home, 0.0) for home in rows])
        span_ms = 1000 * (at_s - 31 * _DAY_S), 1000 * (at_s + 31 * _DAY_S)
        turns = [
            (rows[turn.name, turn.simulated], turn)
            for turn in load_turns(engine, site, *span_ms, run_ids)
            if (turn.name, turn.simulated) in rows
        ]
        return Record(roster, zone, degree_hours, turns)

    @property
    def overriding(self) -> float:
        """The share of the homes in an event that can be expected to override it."""
        served = [turn.overrode for _, turn in self.turns if turn.took_part]
        usual = _USUALLY_OVERRIDING * _WEIGHT_OF_USUAL
        return (sum(served) + usual) / (len(served) + _WEIGHT_OF_USUAL)

    @cached_property
    def reluctant(self) -> Bools:
        """The homes that have overridden more than one of their last events."""
        return np.array([len(overridden) > 1 for overridden in self._overridden], dtype=bool)

    def bearable_c(self, call: Call) -> Floats:
        """How far each home may be shed, given its overrides in its last five events.

        Without one there is no limit. With one, the limit is half of `max_offset`, or less, so that
        this call brings at most 70 % of the degree-hours of the event that was overridden. After an
        override with 2 degree-hours, a call of two hours gets 0.7 °C. A home that has overridden
        this very call gets 0.
        """
        hours, most_c = (call.end_s - call.start_s) / 3600, np.full(self.roster.size, np.inf)
        for row, overridden in enumerate(self._overridden):
            for turn in overridden:
                borne_c = max(_OF_WHAT_IT_BORE * turn.degree_hours / hours, _LEAST_C)
                if call.overlaps(turn.start_ms / 1000, turn.end_ms / 1000):
                    borne_c = 0.0
                most_c[row] = min(most_c[row], self.roster.limits.max_offset_c[row] / 2, borne_c)
        return most_c

    @cached_property
    def _overridden(self) -> list[list[StoredTurn]]:
        """For each home, those of its last events that it overrode."""
        served: list[list[StoredTurn]] = [[] for _ in range(self.roster.size)]
        for row, turn in self.turns:
            if turn.took_part:
                served[row].append(turn)
        return [[turn for turn in turns[-_REMEMBERED:] if turn.overrode] for turns in served]

    def at_their_limit(self, call: Call, earlier: Iterable[Call] = ()) -> Bools:
        """The homes for which this call would be one too many in 7 days, or in 30, by the site's
        clock. An `earlier` call that has no line-up yet is assumed to use every home that may
        serve."""
        limits, size = self.roster.limits, self.roster.size
        if not limits.has_event_limit.any():
            return np.zeros(size, dtype=bool)
        served: dict[float, Bools] = {}
        for row, turn in self.turns:
            if not call.overlaps(turn.start_ms / 1000, turn.end_ms / 1000):
                homes = served.setdefault(turn.start_ms / 1000, np.zeros(size, dtype=bool))
                homes[row] = turn.took_part
        for other in earlier:
            if other.start_s not in served:
                served[other.start_s] = ~self._full(other.start_s, served)
        return self._full(call.start_s, served)

    def line_ups(self, since_s: float) -> list[LineUp]:
        """The stored line-ups of calls that end after `since_s`. A home that joined the fleet after
        a line-up was stored is out of it."""
        found: dict[int, LineUp] = {}
        for row, turn in self.turns:
            if turn.end_ms / 1000 > since_s:
                if turn.start_ms not in found:
                    span_s, size = (turn.start_ms / 1000, turn.end_ms / 1000), self.roster.size
                    roles, stratum = np.full(size, Role.OUT.value, "U7"), np.full(size, -1)
                    most_c = self.bearable_c(Call((), span_s[0], *span_s, span_s[1]))
                    line_up = LineUp(turn.event, *span_s, roles, most_c, turn.seed, stratum)
                    found[turn.start_ms] = line_up
                found[turn.start_ms].roles[row] = turn.role.value
                found[turn.start_ms].stratum[row] = -1 if turn.stratum is None else turn.stratum
        return list(found.values())

    def _full(self, start_s: float, served: dict[float, Bools]) -> Bools:
        limits = self.roster.limits
        in_week, in_month = np.zeros((2, self.roster.size))
        for other_s, homes in served.items():
            days = abs(self._on_the_clock_s(start_s) - self._on_the_clock_s(other_s)) / _DAY_S
            if days < 7:
                in_week += homes
            if days < 30:
                in_month += homes
        return np.asarray(
            (in_week >= limits.events_per_week) | (in_month >= limits.events_per_month)
        )

    def _on_the_clock_s(self, utc_s: float) -> float:
        return datetime.fromtimestamp(utc_s, self.zone).replace(tzinfo=UTC).timestamp()
