"""`settle`: what each event delivered, from a site's log or from an interval meter's file."""

from datetime import date
from pathlib import Path
from typing import Annotated, Any
from zoneinfo import ZoneInfo

from pydantic import PlainValidator

from controller.config.arguments import File, checked, writable
from controller.errors import InputError
from controller.reporting.pages.meter import write_meter_report
from controller.reporting.pages.season import write_season
from controller.reporting.runs import is_site
from controller.reporting.season import opened_season
from controller.reporting.settlement.as_csv import write_settlement_csv
from controller.reporting.settlement.from_meter import settle_meter

_When = Annotated[str | date, PlainValidator(str)]


def _joined(names: object) -> str:
    return "+".join(map(str, names)) if isinstance(names, list | tuple) else str(names)


_Column = Annotated[str | int | list[str], PlainValidator(_joined)]


@checked
def settle(
    source: File,
    events: File | None = None,
    *,
    start: _When | None = None,
    end: _When | None = None,
    method: str | None = None,
    csv: File | None = None,
    report: File | None = None,
    timezone: str | None = None,
    rules: File | None = None,
    weather: File | None = None,
    column: _Column | None = None,
    control_column: _Column | None = None,
    unit: str | None = None,
    day_first: bool | None = None,
) -> dict[str, Any]:
    """What each event delivered. `source` is a site, its database, or a meter's file.

    The arguments are the options of `thermofleet settle`, and the result is its JSON. `start` and
    `end` are its `--from` and `--to`.
    """
    of_both: dict[str, Any] = {"start": start, "end": end, "method": method}
    of_a_meter: dict[str, Any] = {"events": events, "rules": rules, "weather": weather}
    source, csv, report = Path(source), writable(csv), writable(report)
    _refuse_overwriting(csv, report, source, *of_a_meter.values())
    of_a_meter |= {"timezone": timezone, "column": column, "control_column": control_column}
    of_a_meter |= {"unit": unit, "day_first": day_first}
    if is_site(source):
        refuse_meter_options(of_a_meter)
        with opened_season(source, **of_both) as season:
            result = season.settlement()
            if report:
                write_season(season, report)
    elif events is None:
        raise InputError(f"{source}: a meter's file needs a list of events (--events).")
    else:
        settled = settle_meter(meter=source, **of_both, **of_a_meter)
        result = settled.result
        if report:
            write_meter_report(settled, source, report)
    if csv:
        write_settlement_csv(csv, result["events"], ZoneInfo(result["timezone"]))
    written = {"csv": csv, "report": report}
    return result | {key: str(path.resolve()) for key, path in written.items() if path}


def refuse_meter_options(given: dict[str, Any]) -> None:
    for name in (name for name, value in given.items() if value is not None):
        raise InputError(f"--{name.replace('_', '-')} is for a meter's file, not for a site.")


def _refuse_overwriting(csv: Path | None, report: Path | None, *inputs: Path | None) -> None:
    taken = {path.resolve() for path in inputs if path}
    for path in filter(None, (csv, report)):
        if path.resolve() in taken:
            raise InputError(f"{path}: this would overwrite another of the files given. Rename it.")
        taken.add(path.resolve())
