"""What `report` says of the page that it wrote."""

from pathlib import Path

from controller.cli.output import say
from controller.cli.text.display import Display, Result, epoch_ms, show_files
from controller.cli.text.experiments import show_experiment
from controller.cli.text.harm import harm_in_runs
from controller.cli.text.runs import show_reported_run
from controller.cli.text.scores import score_lines
from controller.cli.text.settlements import display_of, settlement_lines, show_settlement_detail
from controller.reporting.season import site_config
from controller.reporting.wording import counted, percent

_TABLES = ("events", "periods", "homes", "notes", "randomized")


def show_report(source: Path, result: Result, verbose: bool) -> None:
    if "experiment" in result:
        config = site_config(source)
        show_experiment(
            source, result, Display(config.site.unit if config else "C", verbose=verbose)
        )
    elif "name" in result:
        _show_home(result, Display(result["shown_unit"], verbose=verbose))
    elif "run" in result:
        show_reported_run(source, result, verbose)
    else:
        _show_season(source, result, display_of(result, verbose))


def _show_season(source: Path, result: Result, display: Display) -> None:
    span_ms = epoch_ms(result["from"]), epoch_ms(result["to"])
    span = display.span(*span_ms)
    homes = counted(len(result["homes"]), "simulated home" if result["dry"] else "home")
    say(f"{homes}, {span}.", *settlement_lines(result, display))
    if result["score_precision"] is not None:
        say(*score_lines(result))
    if result["runs"]:
        # The span is rounded to seconds, and must not cut off the end of the last run.
        padded_ms = span_ms[0] - 500, span_ms[1] + 500
        say(*harm_in_runs(source, result["runs"], display, padded_ms, result["events"]))
    show_files(result)
    show_settlement_detail(result, display)
    display.show_figures(result, without=_TABLES)


def _show_home(home: Result, display: Display) -> None:
    events = "an unknown number of events"
    if home["events"] is not None:
        events = counted(home["events"], "event")
    say(f"{home['name']} took part in {events}.")
    if home["in_band_share"] is not None:
        say(f"Its room was in its comfort band for {percent(home['in_band_share'])} of the time.")
    show_files(home)
    display.show_figures(home)
