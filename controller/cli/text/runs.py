"""What a run did: what it delivered, whether it harmed a home, and whether all is restored."""

import logging
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from zoneinfo import ZoneInfo

from sqlalchemy import Engine
from sqlalchemy.exc import SQLAlchemyError

from controller.cli.output import say
from controller.cli.text.display import Display, Result, duration, epoch_ms, show_files
from controller.cli.text.events import comfort_line, settled_lines, show_twin_detail, twin_lines
from controller.cli.text.harm import harm_by_event, harm_lines
from controller.cli.text.scores import score_lines
from controller.config.site import Site
from controller.errors import InputError
from controller.reporting.harm.assessment import harm_in
from controller.reporting.pages.run import run_season
from controller.reporting.runs import logged_run
from controller.reporting.wording import counted, listed, number
from controller.scheduling.commitments import configured_events
from db.engine import DatabaseError, cause_of
from db.log.runs import Run

_log = logging.getLogger(__name__)

_TABLES = ("pending_details", "twin_events", "groups", "events", "intervals", "periods", "homes")


def show_run(site: Site, summary: Result, verbose: bool) -> None:
    """Of a run that has just ended. Its end is told even if its log cannot be read."""
    display = Display.of(site, verbose)
    try:
        with logged_run(site, summary["run"]) as (engine, run):
            events = run_season(engine, run).events
            heading, *outcome = _run_lines(engine, run, summary, events, display)
            say(heading, *_events_not_reached(site, run, display), *outcome)
    except (DatabaseError, SQLAlchemyError, InputError) as error:
        _log.warning("The log cannot be read: %s. Try `thermofleet report`.", cause_of(error))
        say(f"Run {summary['run']} has ended.", *_restoration(summary, is_real=True))
    show_files(summary)
    _show_detail(summary, display, _regulates(site.without_secrets()))


def show_reported_run(source: Path, result: Result, verbose: bool) -> None:
    with logged_run(source, result["run"]) as (engine, run):
        zone = ZoneInfo(run.config["site"]["timezone"])
        display = Display(result["shown_unit"], zone, verbose)
        say(*_run_lines(engine, run, result, result["events"], display))
    show_files(result)
    _show_detail(result, display, _regulates(run.config))


def _run_lines(
    engine: Engine, run: Run, summary: Result, events: Sequence[Result], display: Display
) -> Iterator[str]:
    is_real = summary["simulated_devices"] < summary["devices"]
    yield _heading(run, summary, display)
    if run.config["control"]["mode"] != "active" and not summary["simulated_devices"]:
        baseline = number(summary["baseline_kw"], 1, "kW")
        yield f'It only observed, as mode = "observe". The homes\' baseline was {baseline}.'
    else:
        yield from list(_delivery(run, summary, events, display)) or [
            "Nothing was asked in this time."
        ]
    harm = harm_in(engine, [run])
    yield from harm_lines(harm, display)
    yield from harm_by_event(engine, [run], harm, events, display)
    yield from _restoration(summary, is_real)
    if lost := summary.get("log_rows_lost"):
        yield f"Caution: {counted(lost, 'row')} of the log could not be stored."


def _heading(run: Run, summary: Result, display: Display) -> str:
    devices, simulated = summary["devices"], summary["simulated_devices"]
    homes = counted(devices, "simulated home" if simulated == devices else "home")
    if 0 < simulated < devices:
        homes += f" ({simulated:,} simulated)"
    if not run.ended_ms:
        return f"Run {run.id}: {homes}, from {display.moment(run.started_ms)}. It has not ended."
    return f"Run {run.id}: {homes}, {display.span(run.started_ms, run.ended_ms)}."


def _delivery(
    run: Run, summary: Result, events: Sequence[Result], display: Display
) -> Iterator[str]:
    twins = {epoch_ms(twin["start"]): twin for twin in summary.get("twin_events", ())}
    for event in events:
        yield from settled_lines(event, display)
        if twin := twins.get(event["start_ms"]):
            yield comfort_line(twin, display)
    kind = run.config.get("reference", {}).get("kind")
    if kind == "regulation":
        if summary["capacity_kw"] is not None:
            signal = "a synthetic" if summary.get("synthetic_signal") else "the"
            yield f"It offered ±{summary['capacity_kw']:.1f} kW to {signal} regulation signal."
        yield from score_lines(summary)
    elif kind == "power" and summary["rmse_kw"] is None:
        yield "How well it followed its power target is unknown: no time had both it and a reading."
    elif kind == "power":
        yield f"It was typically {summary['rmse_kw']:.1f} kW from its power target (RMS)."
    if summary.get("cost") is not None:
        cost, usual = (
            number(summary[key], 2, summary["currency"] or "") for key in ("cost", "baseline_cost")
        )
        yield f"Its energy cost {cost}, against {usual} at the baseline."
    yield from _limits(run, summary)


def _limits(run: Run, summary: Result) -> Iterator[str]:
    if limit_kw := run.config["schedule"].get("peak_kw"):
        peak_kw = summary.get("peak_quarter_hour_kw")
        peak = "unknown" if peak_kw is None else f"{peak_kw:.1f} kW"
        yield f"Its highest quarter hour was {peak}, and its limit is {limit_kw:g} kW."
    judged = [
        group
        for group in summary.get("groups", ())
        if group["limit_kw"] and group["peak_quarter_hour_kw"] is not None
    ]
    over = [
        f"{group['name']} ({group['peak_quarter_hour_kw']:.1f} of {group['limit_kw']:g} kW)"
        for group in judged
        if group["peak_quarter_hour_kw"] > group["limit_kw"]
    ]
    if judged:
        kept = f"{len(judged) - len(over)} of {counted(len(judged), 'group')} kept within the limit"
        yield f"{kept}. Over it: {listed(over)}." if over else f"{kept}."


def _events_not_reached(site: Site, run: Run, display: Display) -> Iterator[str]:
    if run.command != "simulate":
        return
    events = configured_events(site.config.events, site.zone)
    if later := [event for event in events if event.end_ms > (run.scored_to_ms or math.inf)]:
        end_ms = max(event.end_ms for event in later) + 1000 * site.config.schedule.recovery
        hours = math.ceil((end_ms - run.scored_from_ms) / 3.6e6)
        first = display.moment(min(event.start_ms for event in later))
        yield (
            f"The event of {first} was not over when the simulation stopped. "
            f"For all events and their recovery, give --duration {hours}h."
        )


def _restoration(result: Result, is_real: bool) -> Iterator[str]:
    if result.get("pending"):
        names = result["pending_devices"]
        yield f"NOT restored: {counted(len(names), 'device')}, {listed(names)}."
        if by_hand := result.get("needs_person"):
            yield f"  A person must set {listed(by_hand)} by hand."
        if is_real and len(by_hand or ()) < len(names):
            yield "  `thermofleet release` tries again for those that are waiting."
    elif is_real and "pending" in result:
        yield "No device is left changed."


def _regulates(config: Result) -> bool:
    return bool(config.get("reference", {}).get("kind") == "regulation")


def _show_detail(summary: Result, display: Display, regulates: bool) -> None:
    """Scores mean nothing without a regulation signal."""
    scores = [] if regulates else [key for key in summary if "score" in key or "periods" in key]
    display.show_figures(summary, without=(*_TABLES, *scores))
    for event in summary.get("twin_events", ()):
        show_twin_detail(event, display)
    display.show_rows(summary.get("groups", ()))


def show_release(result: Result, display: Display) -> None:
    say(f"Restored {counted(result['restored'], 'device')}.", *_restoration(result, is_real=True))
    display.show_rows(result["pending_details"], ("device", "link", "address", "advice"))


def show_emulation(result: Result, display: Display) -> None:
    if "devices" in result:
        say(*_emulation_lines(result, display))
    if counts := [key for key in result if key.startswith("openadr_")]:
        held = [f"{result[key]} {key.removeprefix('openadr_')}" for key in counts]
        say(f"The OpenADR server ended with {', '.join(held)}.")
    _show_detail(result, display, regulates=False)


def _emulation_lines(result: Result, display: Display) -> Iterator[str]:
    devices = counted(result["devices"], "simulated device")
    yield f"Served {devices} for {duration(result['duration_s'])}."
    for event in result.get("twin_events", ()):
        yield from twin_lines(event, display)
    yield (
        f"The controller caused {counted(result['caused_short_cycles'], 'short cycle')}, and moved "
        f"a set-point by {display.difference(result['worst_offset_c'])} at most."
    )
    if names := result["left_shifted_devices"]:
        yield f"NOT restored: {listed(names)}."
    else:
        yield "No device is left changed."
