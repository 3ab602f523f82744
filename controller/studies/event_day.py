"""The demo's event day: the same homes under the plain method and under ours."""

from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any

from controller.config.site import load_site, with_strategy
from controller.reporting.pages.event_day import write_event_day
from controller.service import runner
from controller.studies.pictures import methods_plot

_METHODS = {"The plain method": "setback", "thermofleet": "priority-stack"}
_LASTS_S = 35 * 3600.0


def event_day(folder: Path, seed: int | None) -> dict[str, Any]:
    """Writes the site's file and a page. Returns the event beside its twin for each strategy."""
    path, page = folder / "event-day.toml", folder / "event-day.html"
    path.write_bytes(files("controller.config").joinpath(path.name).read_bytes())
    site, events, summaries = load_site(path), {}, {}
    for method, strategy in _METHODS.items():
        summary = runner.simulate(
            with_strategy(site, strategy), _LASTS_S, seed, "demo", silent=True
        )
        (events[method],) = summary["twin_events"]
        summaries[strategy] = summary
    figures = [_figures(event) for event in events.values()]
    table = [["", *events], *([label, *(of[label] for of in figures)] for label in figures[0])]
    plot = methods_plot(events, site.zone)
    write_event_day(summaries["setback"], summaries["priority-stack"], table, plot, page)
    by_strategy = {_METHODS[method]: event for method, event in events.items()}
    return by_strategy | {"table": table, "report": str(page.resolve())}


def _figures(event: Mapping[str, Any]) -> dict[str, str]:
    during = (half for half in event["half_hours"] if half["part"] == "during")
    percents = (f"{100 * half['shed_kw'] / event['asked_kw']:.0f}" for half in during)
    added_f_h = 1.8 * (event["degree_hours"] - event["twin_degree_hours"])
    return {
        f"Half hours, in % of the {event['asked_kw']:g} kW asked": ", ".join(percents),
        "Homes that overrode": str(event["homes_overriding"]),
        "Discomfort added to a home": f"{added_f_h:.1f} °F-hours",
        "Snap-back, over the homes left alone": f"{100 * event['snap_back_share']:.0f} %",
        "Writes to each thermostat": f"{event['writes_per_home']:.1f}",
    }
