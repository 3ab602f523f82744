"""How long a row of a table lasts, where some rows may be missing."""

import numpy as np

from device_drivers.types import Floats

LONGEST_INTERVAL_S = 3600.0
"""No market or meter has longer intervals."""

_MOST_FILLED = 1_000_000


def usual_step(times_s: Floats) -> float:
    """Of increasing times. Gaps only lengthen a spacing, so one of the shorter is taken."""
    return float(np.quantile(np.diff(times_s), 0.25, method="lower"))


def interval_lengths(times_s: Floats) -> Floats:
    """For each spacing of increasing times: itself, or the file's step there if it is a gap.

    Three like spacings in a row set the step, as a market may go from hours to quarters.
    """
    spans_s = np.diff(times_s)
    alike = (spans_s[:-2] == spans_s[1:-1]) & (spans_s[1:-1] == spans_s[2:])
    starts = np.flatnonzero(alike & (spans_s[2:] <= LONGEST_INTERVAL_S))
    steps_s = np.concatenate([[usual_step(times_s)], spans_s[starts]])
    step_s = steps_s[np.searchsorted(starts, np.arange(spans_s.size), side="right")]
    return np.where(spans_s > 1.5 * step_s, step_s, spans_s)


def missing_times(times_s: Floats, lengths_s: Floats) -> Floats:
    """When the rows would begin that the gaps lack; of vast gaps, only the first of each."""
    counts = np.round(np.diff(times_s) / lengths_s).astype(int) - 1
    counts = counts.clip(0, 1 if counts.sum() > _MOST_FILLED else None)
    nth = np.arange(1, counts.sum() + 1) - np.repeat(np.cumsum(counts) - counts, counts)
    return np.asarray(np.repeat(times_s[:-1], counts) + nth * np.repeat(lengths_s, counts))
