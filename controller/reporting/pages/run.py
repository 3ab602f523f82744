"""One self-contained HTML page about a run."""

import base64
import math
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from sqlalchemy import Engine

from controller.config.keys.degrees import difference_in
from controller.config.keys.schema import Config
from controller.config.site import Site, database
from controller.reporting.figures import known_most, plain, shown_request
from controller.reporting.joined import JoinedLog
from controller.reporting.markets.baselines import NOT_CERTIFIED
from controller.reporting.pages.plots import RunPlots, beside_twin_plot
from controller.reporting.runs import choose_run, run_time
from controller.reporting.scoring.scores import PASS_MARK
from controller.reporting.scoring.tracking import MARKET_PERIOD_S, sampled
from controller.reporting.season import Season
from controller.reporting.settlement.from_log import OURS
from controller.reporting.summary import run_cycles, run_tracking, summarize
from db.log import queries
from db.log.queries import Columns
from db.log.runs import Run
from device_drivers.endpoint import Unit

_MOST_ALARMS = 200
_INTERVAL_MS = 1_800_000


def render_page(template: str, unit: Unit = "C", **names: Any) -> str:
    """Everything is escaped, so users' text stays text. The filter `degrees` turns a difference of
    temperatures, or degree-hours, from °C into the `unit`."""
    environment = Environment(
        loader=PackageLoader("controller.reporting"), autoescape=True, undefined=StrictUndefined
    )
    environment.filters["png"] = lambda data: (
        f"data:image/png;base64,{base64.b64encode(data).decode()}"
    )
    environment.filters["number"] = lambda value, digits=0, unit="": (
        "–" if value is None else f"{value:,.{digits}f} {unit}".rstrip()
    )
    environment.filters["percent"] = lambda share, digits=0: (
        "–" if share is None else f"{100 * share:.{digits}f} %"
    )
    environment.filters["degrees"] = lambda value_c: (
        None if value_c is None else difference_in(unit, value_c)
    )
    environment.filters["request"] = lambda event: shown_request(event, unit)
    environment.globals["degree"] = f"°{unit}"
    environment.globals |= {"ours": OURS, "not_certified": NOT_CERTIFIED, "pass_mark": PASS_MARK}
    return environment.get_template(template).render(names)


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
    page = render_page(
        "report.html",
        season.unit,
        run=run,
        summary=summary,
        **settlement,
        band_c=band_c,
        regulating=run.config.get("reference", {}).get("kind") == "regulation",
        driven=run.config["control"]["mode"] == "active" or summary["simulated_devices"] > 0,
        stood_by=bool(cycles["standby"].any()),
        limit_kw=run.config["schedule"].get("peak_kw"),
        plots=plots if cycles["time_ms"].size > 1 else None,
        twin_plot=lambda event: beside_twin_plot(event, zone),
        clock=lambda stamp: f"{datetime.fromisoformat(stamp).astimezone(zone):%H:%M}",
        outcomes=queries.outcome_counts(engine, run.id),
        alarms=alarms,
        alarm_count=alarm_count,
        local=lambda time_ms: run_time(run, time_ms),
    )
    path.write_text(page, encoding="utf-8")
    return summary | settlement | {"shown_unit": season.unit}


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
