"""One self-contained HTML page about a run."""

import math
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from sqlalchemy import Engine

from controller.config.keys.schema import Config
from controller.config.site import Site, database
from controller.reporting.figures import known_most, plain
from controller.reporting.joined import JoinedLog
from controller.reporting.pages.event_rows import event_rows
from controller.reporting.pages.plots import RunPlots, beside_twin_plot
from controller.reporting.pages.rendering import render_page
from controller.reporting.runs import choose_run
from controller.reporting.scoring.tracking import MARKET_PERIOD_S, sampled
from controller.reporting.season import Season
from controller.reporting.settlement.from_log import OURS
from controller.reporting.summary import run_cycles, run_tracking, summarize
from controller.reporting.verdicts import delivery
from controller.reporting.verdicts.answer import Answer, Tone, combined
from controller.reporting.verdicts.harm import harm_answer
from controller.reporting.wording import WallClock
from db.log import queries
from db.log.queries import Columns
from db.log.runs import Run

_MOST_ALARMS = 200
_INTERVAL_MS = 1_800_000


def run_season(
    engine: Engine,
    run: Run,
    method: str = OURS,
    config: Config | None = None,
    period_s: float = MARKET_PERIOD_S,
) -> Season:
    """The time of one run. Its events are settled whole, also if another run had a part of them."""
    log = JoinedLog(engine, run)
    first_ms, last_ms = log.spans_ms.get(run.id, (run.started_ms, run.started_ms + 1))
    return Season(log, first_ms / 1000, last_ms / 1000, method, config, period_s, of_one_run=True)


def write_report(season: Season, path: Path) -> dict[str, Any]:
    """Of a `run_season`. Returns the run's summary and settlement."""
    engine, run, zone = season.log.engine, season.log.chosen, season.log.zone
    summary = run.summary or summarize(engine, run)
    cycles, tracking = run_cycles(engine, run), run_tracking(engine, run)
    summary = tracking.figures(season.period_s) | summary
    if season.period_s != MARKET_PERIOD_S:
        summary |= tracking.figures(season.period_s) | {"twin_periods_passed_share": None}
    settlement = {
        "events": season.events,
        "intervals": _by_half_hour(cycles, run),
        "periods": tracking.periods(season.period_s),
        "homes": season.home_rows,
        "overrides": queries.alarm_count(engine, run.id, "override"),
    }
    alarms, alarm_count = queries.run_alarms(engine, run.id, _MOST_ALARMS)
    band_c = max((d["comfort_band_c"] for d in queries.run_devices(engine, run.id)), default=1.0)
    scored_ms = (run.scored_from_ms, run.scored_to_ms or math.inf)
    plots = RunPlots(cycles, zone, scored_ms, run.period_s, summary["devices"], band_c, season.unit)
    driven = run.config["control"]["mode"] == "active" or summary["simulated_devices"] > 0
    page = render_page(
        "report.html",
        season.unit,
        run=run,
        summary=summary,
        **settlement | {"events": event_rows(season)},
        delivery=_delivery_answer(season, summary, driven),
        harm=harm_answer(season.harm, season.unit),
        regulating=_is_regulating(run),
        driven=driven,
        stood_by=bool(cycles["standby"].any()),
        limit_kw=run.config["schedule"].get("peak_kw"),
        plots=plots if cycles["time_ms"].size > 1 else None,
        twin_plot=lambda event: beside_twin_plot(event, zone),
        clock=WallClock(zone),
        span_ms=[1000 * time_s for time_s in season.logged_s],
        as_ms=lambda stamp: 1000 * datetime.fromisoformat(stamp).timestamp(),
        outcomes=queries.outcome_counts(engine, run.id),
        alarms=alarms,
        alarm_count=alarm_count,
    )
    path.write_text(page, encoding="utf-8")
    return summary | settlement | {"shown_unit": season.unit}


def _is_regulating(run: Run) -> bool:
    return bool(run.config.get("reference", {}).get("kind") == "regulation")


def _delivery_answer(season: Season, summary: dict[str, Any], driven: bool) -> Answer:
    run = season.log.chosen
    if not driven:
        return Answer(Tone.NEUTRAL, "It was not meant to. This run only observed.")
    answers = [delivery.events_answer(season.events)] if season.events else []
    if _is_regulating(run):
        fixed_baseline = bool(run.config["reference"].get("baseline_kw"))
        answers.append(delivery.regulation_answer(summary, fixed_baseline))
    answers += delivery.limit_answers(summary, run.config["schedule"].get("peak_kw"))
    if cost := delivery.cost_in_words(summary):
        answers.append(Answer(Tone.GOOD if answers else Tone.NEUTRAL, cost))
    return combined(answers or [delivery.target_answer(summary)])


def _by_half_hour(cycles: Columns, run: Run) -> list[dict[str, Any]]:
    """Each half hour after the warm-up that had a target, without the time on standby."""
    time_ms, rows = cycles["time_ms"], []
    end_ms = int(min(run.scored_to_ms or math.inf, time_ms.max(initial=0) + 1))
    for start_ms in range(run.scored_from_ms, end_ms, _INTERVAL_MS):
        part = slice(*np.searchsorted(time_ms, [start_ms, min(start_ms + _INTERVAL_MS, end_ms)]))
        led = {name: column[part][cycles["standby"][part] == 0] for name, column in cycles.items()}
        if not np.isnan(led["target_kw"]).all():
            scores = sampled([led], run.period_s).scores()
            worst_c = known_most(np.abs([led["coolest_c"], led["warmest_c"]]))
            rows.append(
                {
                    "start_ms": start_ms,
                    "score_three_part": plain(scores.three_part),
                    "score_precision": plain(scores.precision),
                    "worst_excursion_c": plain(worst_c, 2),
                    **{key: int(led[key].sum()) for key in ("starts", "writes")},
                }
            )
    return rows


def with_report(site: Site, summary: dict[str, Any], path: Path | None) -> dict[str, Any]:
    """Write the report of a run that has just ended, if one is wanted."""
    if path is None:
        return summary
    with database(site) as engine:
        write_report(run_season(engine, choose_run(engine, site.name, summary["run"])), path)
    return summary | {"report": str(path.resolve())}
