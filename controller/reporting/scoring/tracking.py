"""How a fleet followed its signal: ten-second samples, scored pooled and by market period."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from controller.errors import InputError
from controller.reporting.figures import known_mean, plain
from controller.reporting.scoring.scores import PASS_MARK, SAMPLE_S, Scores, score
from db.log.queries import Columns
from device_drivers.types import Floats

MARKET_PERIOD_S = 1800.0
_LEAST_SCORED = 1 / 3
"""Of a period. A shorter part has no score of its own, and neither passes nor fails."""


@dataclass(frozen=True)
class Tracking:
    """Samples from the UTC time `start_s` on, of the cycles at `times_s`; NaN for unknown.

    `signal` and `response` are deviations from the baseline. Without a `capacity`, it is the
    largest deviation asked for.
    """

    start_s: float
    times_s: Floats
    signal: Floats
    response: Floats
    capacity: Floats

    @property
    def mean_capacity(self) -> float:
        capacity = known_mean(self.capacity)
        return self._largest if math.isnan(capacity) else capacity

    @property
    def _largest(self) -> float:
        return float(np.fmax.reduce(np.abs(self.signal), initial=np.nan))

    def scores(self) -> Scores:
        return score(self.signal, self.response, self.mean_capacity)

    def periods(self, period_s: float = MARKET_PERIOD_S) -> list[dict[str, Any]]:
        """Those of the clock that have a score. One passes if both scores do."""
        grid_s = self.start_s + SAMPLE_S * np.arange(self.signal.size)
        numbers, firsts = np.unique((grid_s + 1) // period_s, return_index=True)
        bounds, largest, rows = [*firsts.tolist(), grid_s.size], self._largest, []
        for number, part in zip(numbers.tolist(), map(slice, bounds, bounds[1:]), strict=True):
            signal, response = self.signal[part], self.response[part]
            if (
                share := np.isfinite(signal + response).sum() * SAMPLE_S / period_s
            ) < _LEAST_SCORED:
                continue
            capacity = known_mean(self.capacity[part])
            scores = score(signal, response, largest if math.isnan(capacity) else capacity)
            if not math.isnan(scores.three_part):
                row = {"start_ms": round(1000 * number * period_s), "scored_share": plain(share)}
                passed = min(scores.three_part, scores.precision) >= PASS_MARK
                rows.append(row | _named(scores) | {"passed": passed})
        return rows

    def figures(self, period_s: float = MARKET_PERIOD_S) -> dict[str, Any]:
        passed = np.array([row["passed"] for row in self.periods(period_s)], dtype=float)
        counted = {"scored_periods": passed.size, "periods_passed_share": plain(known_mean(passed))}
        return _named(self.scores()) | counted


def market_period(seconds: float | str) -> float:
    if not 300 <= float(seconds) <= 86400:
        raise InputError("period: a market period lasts from five minutes to a day.")
    return float(seconds)


def _named(scores: Scores) -> dict[str, float | None]:
    return {
        "score_three_part": plain(scores.three_part),
        "score_precision": plain(scores.precision),
        "score_precision_on_time": plain(scores.precision_on_time),
    }


def sampled(pieces: Iterable[Columns], period_s: float) -> Tracking:
    """Of cycles that come in pieces, in order."""
    start_s, taken, parts, last = math.nan, 0, [np.empty((4, 0))], np.empty((4, 0))
    for cycles in (piece for piece in pieces if piece["time_ms"].size):
        signal, response = (
            cycles[key] - cycles["baseline_kw"] for key in ("target_kw", "power_kw")
        )
        rows = np.array([cycles["time_ms"] / 1000, signal, response, cycles["capacity_kw"]])
        rows, start_s = np.hstack([last, rows]), start_s if taken else float(rows[0, 0])
        due = int((rows[0, -1] - start_s + 1e-3) // SAMPLE_S) + 1
        # Cycles on a real clock begin a little late; the sample takes the one that was due.
        grid_s = start_s + SAMPLE_S * np.arange(taken, due) + min(period_s / 2, 1.0)
        samples = rows[:, np.searchsorted(rows[0], grid_s + 1e-6, side="right") - 1]
        parts.append(np.where(grid_s - samples[0] <= max(3 * period_s, SAMPLE_S), samples, np.nan))
        taken, last = due, rows[:, -1:]
    return Tracking(start_s, *np.hstack(parts))


def joined(parts: Sequence[Tracking]) -> Tracking:
    """On one grid. Where two have a signal, the later one's counts."""
    parts = [part for part in parts if part.signal.size]
    start_s = min((part.start_s for part in parts), default=math.nan)
    firsts = [round((part.start_s - start_s) / SAMPLE_S) for part in parts]
    ends = [first + part.signal.size for first, part in zip(firsts, parts, strict=True)]
    rows = np.full((4, max(ends, default=0)), np.nan)
    for first, end, part in zip(firsts, ends, parts, strict=True):
        series = [part.times_s, part.signal, part.response, part.capacity]
        rows[:, first:end] = np.where(np.isnan(part.signal), rows[:, first:end], series)
    return Tracking(start_s, *rows)
