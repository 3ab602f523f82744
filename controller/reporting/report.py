"""One self-contained HTML page about a run."""

import base64
import math
from datetime import datetime
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from jinja2 import Environment, PackageLoader, StrictUndefined
from sqlalchemy import Engine

from controller.reporting.plots import RunPlots
from controller.reporting.scores import PASS_MARK
from controller.reporting.settlement import by_interval, events_of, settle
from controller.reporting.summary import CYCLE_COLUMNS, summarize
from db import queries, schema
from db.events import load_events
from db.runs import Run, list_runs
from device_drivers.text_files import InputError

_MOST_ALARMS = 200
_CHORES = ("release", "commission")


def render_page(template: str, **names: Any) -> str:
    """Everything is escaped, so users' text stays text."""
    environment = Environment(
        loader=PackageLoader("controller.reporting"), autoescape=True, undefined=StrictUndefined
    )
    environment.filters["png"] = lambda data: (
        f"data:image/png;base64,{base64.b64encode(data).decode()}"
    )
    environment.filters["number"] = lambda value, digits=0: (
        "–" if value is None else f"{value:,.{digits}f}"
    )
    return environment.get_template(template).render(names)


def choose_run(engine: Engine, site: str | None, run_id: int | None) -> Run:
    """The run with this id, or else the site's latest that is not a mere chore or a standby's."""
    runs = list_runs(engine, site)
    chosen = [r for r in runs if (r.id == run_id if run_id else r.command not in _CHORES)]
    if not chosen and run_id:
        raise InputError(f"there is no run {run_id}. The latest are {[r.id for r in runs[-10:]]}.")
    if not chosen:
        raise InputError("the database holds no run yet. Use `run` or `simulate` first.")
    idle = queries.standby_runs(engine)
    return ([run for run in chosen if run.id not in idle] or chosen)[-1]


def write_report(engine: Engine, run: Run, path: Path) -> dict[str, Any]:
    """Returns the run's summary and settlement."""
    summary = run.summary or summarize(engine, run)
    zone = ZoneInfo(run.config["site"]["timezone"])
    cycles = queries.numbers(engine, schema.cycles, run.id, CYCLE_COLUMNS)
    settlement = {
        "events": settle(cycles, run, events_of(run, load_events(engine, run.site))),
        "intervals": by_interval(cycles, run),
        "overrides": queries.alarm_count(engine, run.id, "override"),
    }
    alarms, alarm_count = queries.run_alarms(engine, run.id, _MOST_ALARMS)
    band_c = max((d["comfort_band_c"] for d in queries.run_devices(engine, run.id)), default=1.0)
    scored_ms = (run.scored_from_ms, run.scored_to_ms or math.inf)
    plots = RunPlots(cycles, zone, scored_ms, run.period_s, summary["devices"], band_c)
    page = render_page(
        "report.html",
        run=run,
        summary=summary,
        **settlement,
        band_c=band_c,
        regulating=run.config.get("reference", {}).get("kind") == "regulation",
        driven=run.config["control"]["mode"] == "active" or summary["simulated_devices"] > 0,
        limit_kw=run.config["schedule"].get("peak_kw"),
        pass_mark=PASS_MARK,
        plots=plots if cycles["time_ms"].size > 1 else None,
        outcomes=queries.outcome_counts(engine, run.id),
        alarms=alarms,
        alarm_count=alarm_count,
        local=lambda ms: datetime.fromtimestamp(ms / 1000, zone).strftime("%Y-%m-%d %H:%M:%S %Z"),
    )
    path.write_text(page, encoding="utf-8")
    return summary | settlement
