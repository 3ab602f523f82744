"""One self-contained HTML page about an experiment, and its figures as files."""

import base64
from pathlib import Path
from typing import Any

from controller.reporting.experiments.figures import pictures_of
from controller.reporting.experiments.log import ExperimentLog
from controller.reporting.pages.run import render_page
from controller.reporting.runs import run_time


def write_experiment_report(
    log: ExperimentLog, results: dict[str, Any], path: Path
) -> dict[str, Any]:
    """The figures of `report.html` go into the folder `report-figures`. Returns the files."""
    first, pictures = log.experiment.runs[0], pictures_of(log, results)
    page = render_page(
        "experiment.html",
        first.config["site"].get("unit", "C"),
        run=first,
        began=run_time(first, first.started_ms),
        record=log.record,
        results=results,
        pictures=pictures,
        as_address=lambda svg: f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}",
    )
    path.write_text(page, encoding="utf-8")
    folder = path.resolve().with_name(f"{path.stem}-figures")
    folder.mkdir(exist_ok=True)
    files = {folder / f"{picture.name}.svg": picture.svg for picture in pictures}
    for file, svg in files.items():
        file.write_bytes(svg)
    return {"report": str(path.resolve()), "figures": [str(file) for file in files]}
