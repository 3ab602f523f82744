"""`export`: the log of a run, or of the whole experiment that it is a part of."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from controller.config.arguments import File, SiteOrFile, checked
from controller.errors import InputError
from controller.reporting.experiments.export import DERIVED_TABLES, export_experiment
from controller.reporting.experiments.log import ExperimentLog
from controller.reporting.export import EXPERIMENT_TABLES, TABLES, export_run
from controller.reporting.runs import logged_run
from db.experiments import experiment_of
from device_drivers.schema import nearest


@checked
def export(
    source: SiteOrFile,
    *,
    output: File = "export",
    table: Sequence[str] | None = None,
    run: Annotated[int, Field(ge=1)] | None = None,
    parquet: bool = False,
) -> dict[str, Any]:
    """Write the latest run of a site or a `.db` file as CSV, and on request as Parquet too.

    The arguments are the options of `thermofleet export`.
    """
    folder, known = Path(output), [*TABLES, *DERIVED_TABLES]
    for name in set(table or ()) - set(known):
        raise InputError(f"unknown table {name!r}. {nearest(name, known)}")
    with logged_run(source, run) as (engine, chosen):
        if whole := experiment_of(engine, chosen.id):
            rows = export_experiment(ExperimentLog(engine, whole), folder, table or known, parquet)
        else:
            for name in set(table or ()) & set(DERIVED_TABLES):
                raise InputError(f"run {chosen.id} was no experiment, so it has no {name!r}.")
            usual = [name for name in TABLES if name not in EXPERIMENT_TABLES]
            rows = export_run(engine, chosen, folder, table or usual, parquet)
    return {"run": chosen.id, "folder": str(folder.resolve()), "rows": rows}
