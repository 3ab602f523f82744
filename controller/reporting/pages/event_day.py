"""The demo's page about an event day, under the plain method and under ours."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from controller.config.keys.degrees import difference_in
from controller.reporting.harm.assessment import simulated_harm
from controller.reporting.pages.plots import Chart
from controller.reporting.pages.rendering import render_page
from controller.reporting.verdicts.comparisons import event_day_answer
from controller.reporting.verdicts.harm import harm_answer

Summary = Mapping[str, Any]


def write_event_day(
    plain: Summary, ours: Summary, table: Sequence[Sequence[str]], chart: Chart, path: Path
) -> None:
    """Each summary is of a dry run with one event, at a site in °F."""
    (plain_event,), (event,) = plain["twin_events"], ours["twin_events"]
    harm = harm_answer(simulated_harm([ours]), "F")
    added = difference_in("F", event["degree_hours"] - event["twin_degree_hours"])
    felt = (
        f"The event added {added:.1f} °F-hours of discomfort to the average home, and "
        f"{event['homes_overriding']} of {len(event['homes'])} took their thermostat back."
    )
    page = render_page(
        "event_day.html",
        "F",
        delivery=event_day_answer(event, plain_event),
        harm=replace(harm, details=[*harm.details, felt]),
        rows=table,
        plot=chart,
    )
    path.write_text(page, encoding="utf-8")
