"""One self-contained HTML page about an experiment, and its figures as files."""

import base64
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from controller.reporting.experiments.figures import pictures_of
from controller.reporting.experiments.log import ExperimentLog
from controller.reporting.harm.assessment import harm_in
from controller.reporting.pages.rendering import render_page
from controller.reporting.verdicts.comparisons import experiment_answer
from controller.reporting.verdicts.harm import harm_answer
from controller.reporting.wording import WallClock

_HINDRANCES = {
    "handed back": "the fleet had been handed back",
    "can only shed": "a plug cannot start a unit",
    "not heard": "it was not reporting",
    "left alone": "it had to be left alone, as after an override",
    "on its way": "the command was on its way",
    "write budget": "it had used up its writes",
    "lock": "its compressor's minimum on or off time had not passed",
    "group limit": "its group was at its limit",
    "comfort or max_offset": "the comfort band or max_offset allowed no more",
}


def write_experiment_report(
    log: ExperimentLog, results: dict[str, Any], path: Path
) -> dict[str, Any]:
    """The figures of `report.html` go into the folder `report-figures`. Returns the files."""
    first, pictures = log.experiment.runs[0], pictures_of(log, results)
    unit = first.config["site"].get("unit", "C")
    page = render_page(
        "experiment.html",
        unit,
        delivery=experiment_answer(results),
        harm=harm_answer(harm_in(log.engine, log.experiment.runs), unit),
        hindrances=_HINDRANCES,
        run=first,
        clock=WallClock(ZoneInfo(first.config["site"]["timezone"])),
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
