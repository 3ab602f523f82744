"""`report` for a site: of one run or of a season, with its settlement and the households' pages."""

import contextlib
from pathlib import Path
from typing import Any

from controller.config.arguments import writable
from controller.errors import InputError
from controller.reporting.experiments.log import ExperimentLog
from controller.reporting.experiments.results import results_of
from controller.reporting.pages.experiment import write_experiment_report
from controller.reporting.pages.household import home_files, write_home_pages
from controller.reporting.pages.run import run_season, write_report
from controller.reporting.pages.season import write_season
from controller.reporting.randomized.as_csv import table_files, write_tables
from controller.reporting.randomized.matching import MeterFiles
from controller.reporting.runs import logged_run
from controller.reporting.scoring.tracking import market_period
from controller.reporting.season import known_method, opened_season, site_config
from controller.reporting.settlement.as_csv import write_settlement_csv
from controller.reporting.settlement.settle import refuse_overwriting
from db.experiments import experiment_of


def report_site(
    source: Path,
    output: Path,
    *,
    run: int | None,
    start: str | None,
    end: str | None,
    method: str | None,
    period: float,
    csv: Path | None,
    homes_csv: Path | None = None,
    home: str | None,
    homes: Path | None,
    meter_files: MeterFiles | None = None,
    tables: Path | None = None,
) -> dict[str, Any]:
    """The arguments are the command's options. With `home`, `output` is that household's page."""
    if writable(output) and writable(csv) and csv and csv.resolve() == output.resolve():
        raise InputError(f"{csv}: the page is written there. Give --csv another name.")
    inputs = [*meter_files.paths, meter_files.ids] if meter_files else []
    refuse_overwriting([output, csv, writable(homes_csv), *table_files(tables)], inputs)
    period_s = market_period(period)
    whole = start or end or meter_files or ((home or homes) and not run)
    with contextlib.ExitStack() as stack:
        if whole:
            opened = opened_season(source, start, end, method, run, period_s, meter_files)
            season = stack.enter_context(opened)
        else:
            engine, chosen = stack.enter_context(logged_run(source, run))
            if experiment := experiment_of(engine, chosen.id):
                if csv or home or homes or homes_csv:
                    raise InputError(
                        f"run {chosen.id} is an experiment, whose tables `export` writes. For "
                        "events and households, give --from and --to."
                    )
                log = ExperimentLog(engine, experiment)
                results = results_of(log)
                return results | write_experiment_report(log, results, output)
            season = run_season(engine, chosen, known_method(method), site_config(source), period_s)
        if home:
            write_home_pages(season, {home: output})
            row = season.home_rows[season.homes.names.index(home)]
            result = row | {"shown_unit": season.unit}
        else:
            result = write_season(season, output) if whole else write_report(season, output)
        if homes:
            homes.mkdir(parents=True, exist_ok=True)
            write_home_pages(season, home_files(season.homes.names, homes))
        if homes_csv:
            write_settlement_csv(homes_csv, season.home_rows, season.log.zone)
        if csv:
            write_settlement_csv(csv, season.events, season.log.zone)
        if tables and season.randomized:
            write_tables(tables, season.randomized, season.log.zone)
    written = {"report": output, "csv": csv, "home_pages": homes, "tables": tables}
    written |= {"homes_csv": homes_csv}
    return result | {key: str(path.resolve()) for key, path in written.items() if path}
