"""`settle`: what each event delivered, from a site's log or from an interval meter's file."""

from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import Annotated, Any
from zoneinfo import ZoneInfo

from pydantic import PlainValidator

from controller.config.arguments import File, checked, writable, zone_named
from controller.errors import InputError
from controller.inputs.times.timeline import ReadOptions
from controller.reporting.pages.meter import write_meter_report
from controller.reporting.pages.season import write_season
from controller.reporting.randomized.as_csv import table_files, write_tables
from controller.reporting.randomized.matching import MeterFiles, as_paths
from controller.reporting.runs import is_site
from controller.reporting.season import opened_season
from controller.reporting.settlement.as_csv import write_settlement_csv
from controller.reporting.settlement.from_meter import settle_meter

_WITH_METERS = ("meters", "meter_ids", "tables", "timezone", "column", "unit", "day_first")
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
    meters: File | list[File] | None = None,
    meter_ids: File | None = None,
    tables: File | None = None,
) -> dict[str, Any]:
    """What each event delivered. `source` is a site, its database, or a meter's file.

    The arguments are the options of `thermofleet settle`, and the result is its JSON. `start` and
    `end` are its `--from` and `--to`. With `meters`, the utility's file of all homes, a site is
    settled against its control group.
    """
    of_both: dict[str, Any] = {"start": start, "end": end, "method": method}
    of_a_meter: dict[str, Any] = {"events": events, "rules": rules, "weather": weather}
    source, csv, report = Path(source), writable(csv), writable(report)
    tables = Path(tables) if tables else None
    inputs = [
        source,
        *of_a_meter.values(),
        *([] if meters is None else as_paths(meters)),
        meter_ids,
    ]
    refuse_overwriting([csv, report, *table_files(tables)], inputs)
    of_a_meter |= {"timezone": timezone, "column": column, "control_column": control_column}
    of_a_meter |= {"unit": unit, "day_first": day_first}
    if is_site(source):
        files = utility_files(meters=meters, meter_ids=meter_ids, tables=tables, **of_a_meter)
        with opened_season(source, **of_both, meter_files=files) as season:
            result = season.settlement()
            if report:
                write_season(season, report)
            if tables and season.randomized:
                write_tables(tables, season.randomized, season.log.zone)
    elif meters or meter_ids or tables:
        raise InputError(
            f"{source}: --meters, --meter-ids and --tables are for a site. Name its file or its "
            "database first: settle site.toml --meters utility.csv."
        )
    elif events is None:
        raise InputError(f"{source}: a meter's file needs a list of events (--events).")
    else:
        settled = settle_meter(meter=source, **of_both, **of_a_meter)
        result = settled.result
        if report:
            write_meter_report(settled, source, report)
    if csv:
        write_settlement_csv(csv, result["events"], ZoneInfo(result["timezone"]))
    written = {"csv": csv, "report": report, "tables": tables}
    return result | {key: str(path.resolve()) for key, path in written.items() if path}


def utility_files(**options: Any) -> MeterFiles | None:
    """From the options for meters that were given with a site, of which only some fit one."""
    given = {name: value for name, value in options.items() if value is not None}
    for name in given:
        option = f"--{name.replace('_', '-')}"
        if name in ("meter_ids", "tables") and "meters" not in given:
            raise InputError(f"{option} needs the utility's file of all homes (--meters).")
        if name not in _WITH_METERS or "meters" not in given:
            raise InputError(f"{option} is for a meter's file, not for a site.")
    if not given:
        return None
    reading = ReadOptions(
        usual_zone=zone_named(given.get("timezone")),
        column=_joined(given["column"]) if "column" in given else None,
        unit=given.get("unit"),
        day_first=given.get("day_first"),
    )
    ids = Path(given["meter_ids"]) if "meter_ids" in given else None
    return MeterFiles(as_paths(given["meters"]), ids, reading)


def refuse_overwriting(outputs: Sequence[Path | None], inputs: Sequence[str | Path | None]) -> None:
    taken = {Path(path).resolve() for path in inputs if path}
    for path in filter(None, outputs):
        if path.resolve() in taken:
            raise InputError(f"{path}: this would overwrite another of the files given. Rename it.")
        taken.add(path.resolve())
