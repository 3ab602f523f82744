"""`score`: score any response against any signal."""

import contextlib
import logging
import math
import os
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, FiniteFloat, SkipValidation

from controller.config.arguments import Time, checked, zone_named
from controller.config.keys.values import Name
from controller.errors import InputError
from controller.inputs.series import REGULATION_BOUND, Series, read_series
from controller.inputs.times.stamps import iso
from controller.inputs.times.timeline import ReadOptions
from controller.reporting.figures import plain
from controller.reporting.scoring.scores import SAMPLE_S
from controller.reporting.scoring.scores import score as score_samples
from controller.reporting.scoring.tracking import MARKET_PERIOD_S, Tracking, market_period

_log = logging.getLogger(__name__)

_MOST_SAMPLES = 5_000_000


@checked
def score(
    signal: SkipValidation[str | Path | ArrayLike],
    response: SkipValidation[str | Path | ArrayLike],
    *,
    baseline: FiniteFloat = 0.0,
    capacity: Annotated[float, Field(gt=0, lt=1e9)] | None = None,
    step: Time = 2.0,
    period: Time = MARKET_PERIOD_S,
    signal_column: Name | None = None,
    response_column: Name | None = None,
    timezone: str | None = None,
    day_first: bool | None = None,
) -> dict[str, Any]:
    """Both regulation scores of a response to a signal: files, or arrays spaced by `step`.

    The other arguments are the options of `thermofleet score`, and the result is its JSON.
    """
    options = ReadOptions(None, float(step), zone_named(timezone or "UTC"), day_first)
    asked = _series("signal", signal, replace(options, column=signal_column))
    given = _series("response", response, replace(options, column=response_column))
    return _score_series(asked, given, baseline, capacity, market_period(period))


def _series(name: str, source: Any, options: ReadOptions) -> Series:
    try:
        if isinstance(source, str | os.PathLike):
            return read_series(Path(source), options)
    except InputError as error:
        raise InputError(str(error).replace("column (--column)", f"--{name}-column")) from None
    with contextlib.suppress(TypeError, ValueError):
        values = np.asarray(source, dtype=float)
        if values.ndim == 1 and np.isfinite(values).sum() > 1 and not np.isinf(values).any():
            return Series(np.arange(values.size, dtype=np.float64) * (options.step_s or 0), values)
    raise InputError(f"{name}: give a file, or one row of numbers with NaN for unknown.")


def _score_series(
    signal: Series, response: Series, baseline: float, capacity: float | None, period_s: float
) -> dict[str, Any]:
    """Series that both have dates are aligned by them; otherwise they start together.

    A signal within ±1 is multiplied by `capacity`. A larger one is a target in the response's
    unit, from which `baseline` is subtracted as from the response.
    """
    starts_s = [float(series.times_s[0]) for series in (signal, response)]
    if signal.dated and response.dated:
        starts_s = [max(starts_s)] * 2
    span_s = min(signal.end_s - starts_s[0], response.end_s - starts_s[1])
    if not 3 * SAMPLE_S <= span_s <= _MOST_SAMPLES * SAMPLE_S:
        raise InputError(
            f"the signal covers {_span(signal)} and the response {_span(response)}; they must "
            "overlap for between 30 seconds and 18 months. Check --timezone and --step."
        )
    grid_s = np.arange(0.0, span_s, SAMPLE_S)
    asked, given = (
        series.held(start_s + grid_s, max(3 * series.step_s, 3 * SAMPLE_S))
        for series, start_s in zip((signal, response), starts_s, strict=True)
    )
    given = given - baseline
    if np.nanmax(np.abs(signal.values)) <= REGULATION_BOUND:
        if capacity is None and np.nanmedian(np.abs(given)) > 3:
            raise InputError(
                "the signal is within ±1 but the response is not. Give --baseline and --capacity."
            )
        capacity = capacity or 1.0
        asked = asked * capacity
    else:
        asked = asked - baseline
        if not baseline and np.nanmin(asked) > 0.25 * np.nanmax(asked):
            raise InputError(
                "the signal looks like total power, against which even an idle fleet scores well. "
                "Give --baseline."
            )
        capacity = capacity or float(np.nanmax(np.abs(asked)))
    if np.nanmedian(np.abs(given)) > 2 * capacity:
        raise InputError(
            "the response lies far outside the capacity. Check --baseline and --capacity."
        )
    if np.nanmax(np.abs(asked)) > 2.5 * capacity:
        raise InputError(
            "the signal lies far outside the capacity. Is it in percent, or the response?"
        )
    scored_share = np.isfinite(asked + given).sum() * SAMPLE_S / (signal.end_s - signal.times_s[0])
    if scored_share < 0.9:
        _log.warning("Only %.0f %% of the signal has a response to score.", 100 * scored_share)
    scores = score_samples(asked, given, capacity)
    if math.isnan(scores.precision):
        raise InputError("the two series have no known values at the same time.")
    start_s = starts_s[0] * signal.dated
    tracking = Tracking(start_s, start_s + grid_s, asked, given, np.full(asked.size, capacity))
    return {
        **tracking.figures(period_s),
        "correlation_part": plain(scores.correlation_part),
        "delay_part": plain(scores.delay_part),
        "precision_part": plain(scores.precision_part),
        "capacity": capacity,
        "duration_s": span_s,
        "scored_share": plain(min(scored_share, 1.0)),
        "periods": tracking.periods(period_s),
    }


def _span(series: Series) -> str:
    if series.dated:
        return f"{iso(series.times_s[0])} to {iso(series.times_s[-1])}"
    return f"{series.times_s[-1]:.0f} s"
