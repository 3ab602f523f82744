"""`report` for a site: of one run or of a season, with its settlement and the households' pages."""

import contextlib
from pathlib import Path
from typing import Any

from controller.config.arguments import writable
from controller.errors import InputError
from controller.reporting.pages.run import run_season, write_report
from controller.reporting.pages.season import home_files, write_home_pages, write_season
from controller.reporting.runs import logged_run
from controller.reporting.scoring.tracking import market_period
from controller.reporting.season import known_method, opened_season, site_rules
from controller.reporting.settlement.as_csv import write_settlement_csv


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
    home: str | None,
    homes: Path | None,
) -> dict[str, Any]:
    """The arguments are the command's options. With `home`, `output` is that household's page."""
    if writable(output) and writable(csv) and csv and csv.resolve() == output.resolve():
        raise InputError(f"{csv}: the page is written there. Give --csv another name.")
    period_s, whole = market_period(period), start or end or ((home or homes) and not run)
    with contextlib.ExitStack() as stack:
        if whole:
            season = stack.enter_context(opened_season(source, start, end, method, run, period_s))
        else:
            engine, chosen = stack.enter_context(logged_run(source, run))
            season = run_season(engine, chosen, known_method(method), site_rules(source), period_s)
        if home:
            write_home_pages(season, {home: output})
            result = dict(season.home_rows[season.homes.names.index(home)])
        else:
            result = write_season(season, output) if whole else write_report(season, output)
        if homes:
            homes.mkdir(parents=True, exist_ok=True)
            write_home_pages(season, home_files(season.homes.names, homes))
        if csv:
            write_settlement_csv(csv, season.events, season.log.zone)
    written = {"report": output, "csv": csv, "home_pages": homes}
    return result | {key: str(path.resolve()) for key, path in written.items() if path}
