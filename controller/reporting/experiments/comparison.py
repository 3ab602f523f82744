"""Set trials side by side, with intervals over their repeats.

Two are called different by Tukey's test on the logarithms of their RMS errors, as an error's spread
grows with its size. The level is 1 %, not 5 %, since repeats in the same rooms are not quite
independent.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import stats

from controller.reporting.figures import plain

LEVEL = 0.01
_LEAST_ERROR_KW = 1e-6


def interval(values: Sequence[float | None]) -> dict[str, float | None]:
    """The mean, with Student's 95 % interval if there are two values or more."""
    known = np.array([value for value in values if value is not None], dtype=float)
    mean, half = float(known.mean()) if known.size else math.nan, math.nan
    if known.size > 1:
        half = float(stats.t.ppf(0.975, known.size - 1) * known.std(ddof=1) / math.sqrt(known.size))
    return {"mean": plain(mean), "low": plain(mean - half), "high": plain(mean + half)}


def differences(errors_kw: Mapping[str, Sequence[float]]) -> list[dict[str, Any]]:
    """For each pair, the first's error as a multiple of the second's, with its 99 % interval.
    Without two repeats of each, `different` is None."""
    logs = {
        name: np.log(np.fmax(errors, _LEAST_ERROR_KW))
        for name, errors in errors_kw.items()
        if errors
    }
    repeated = [name for name, values in logs.items() if values.size > 1]
    test: Any = None
    if len(repeated) > 1 and any(np.ptp(logs[name]) > 0 for name in repeated):
        test = stats.tukey_hsd(*(logs[name] for name in repeated))
        bounds = test.confidence_interval(1 - LEVEL)
    rows = []
    for first, second in itertools.combinations(logs, 2):
        ratio = math.exp(logs[first].mean() - logs[second].mean())
        row: dict[str, Any] = {"first": first, "second": second, "error_ratio": plain(ratio)}
        row |= dict.fromkeys(("low", "high", "p_value", "different"))
        if test is not None and first in repeated and second in repeated:
            pair = repeated.index(first), repeated.index(second)
            low, high = np.exp(np.clip([bounds.low[pair], bounds.high[pair]], -30, 30))
            row |= {"low": plain(low), "high": plain(high), "p_value": plain(test.pvalue[pair], 6)}
            row["different"] = bool(test.pvalue[pair] < LEVEL)
        rows.append(row)
    return rows
