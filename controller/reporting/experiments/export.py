"""Export a whole experiment: every row with its trial, each command's times, and the record."""

import hashlib
import json
import logging
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit

from controller.reporting.experiments.commands import Answer, follow_commands
from controller.reporting.experiments.log import ExperimentLog
from controller.reporting.export import Sheet, logged_sheet, write_sheets

_log = logging.getLogger(__name__)

DERIVED_TABLES = ("trials", "command_times")
_LABELS: dict[str, type] = {"trial": str, "repeat": int, "trial_status": str, "trial_s": float}
_ROWS_AT_ONCE = 10_000


def export_experiment(
    log: ExperimentLog, folder: Path, tables: Sequence[str], parquet: bool
) -> dict[str, int]:
    makers = {"trials": _trials, "command_times": _command_times}
    sheets = (makers[name](log) if name in makers else _of_all_runs(log, name) for name in tables)
    counts = write_sheets(folder, sheets, parquet)
    _write_record(log, folder)
    return counts


def _labelled(
    log: ExperimentLog, run: int, rows: list[list[Any]], place: int
) -> Iterator[list[Any]]:
    """Each row has its time at this `place`."""
    labels = log.labels(run, np.array([row[place] for row in rows], dtype=float))
    for row, name, repeat, status, trial_s in zip(
        rows, *(labels[key].tolist() for key in _LABELS), strict=True
    ):
        yield [*row, run, *((name, int(repeat), status, trial_s) if status else [None] * 4)]


def _of_all_runs(log: ExperimentLog, name: str) -> Sheet:
    parts = {run: logged_sheet(log.engine, run, name) for run in log.runs}
    columns = parts[log.experiment.id].columns
    if "time_ms" not in columns:
        rows = ([*row, run] for run, part in parts.items() for row in part.rows)
        return Sheet(name, columns | {"run": int}, rows)
    place = list(columns).index("time_ms")
    labelled = (
        row
        for run, part in parts.items()
        for batch in part.batches(_ROWS_AT_ONCE)
        for row in _labelled(log, run, batch, place)
    )
    return Sheet(name, columns | {"run": int} | _LABELS, labelled)


def _trials(log: ExperimentLog) -> Sheet:
    columns: dict[str, type] = {"number": int, "trial": str, "repeat": int, "trial_status": str}
    columns |= {"run": int, "start_ms": int, "end_ms": int, "kind": str, "asked": str}
    rows = (
        [
            *(trial.attempt.number, trial.name, trial.repeat, trial.attempt.status),
            *(trial.attempt.run, trial.attempt.start_ms, trial.attempt.end_ms),
            *(trial.keys["kind"], trial.keys["asked"]),
        ]
        for trial in log.trials
    )
    return Sheet("trials", columns, rows)


def _command_times(log: ExperimentLog) -> Sheet:
    columns: dict[str, type] = {"command": int, "device": str, "setting": float, "restores": bool}
    columns |= dict.fromkeys(("sent_ms", "confirmed_ms", "on_plug_ms", "on_meter_ms"), int)
    columns |= {"step_kw": float, "run": int}

    def seen_ms(sent_ms: int, answer: Answer | None) -> int | None:
        return sent_ms + round(1000 * answer.step.seen_s) if answer else None

    def rows_of(run: int) -> list[list[Any]]:
        return [
            [
                *(
                    sent.command,
                    sent.unit,
                    sent.setting,
                    sent.restores,
                    sent.sent_ms,
                    sent.confirmed_ms,
                ),
                *(seen_ms(sent.sent_ms, answer) for answer in (sent.on_plug, sent.on_meter)),
                round(sent.answer.step.size_kw, 4) if sent.answer else None,
            ]
            for sent in follow_commands(log, run)
        ]

    place = list(columns).index("sent_ms")
    rows = (row for run in log.runs for row in _labelled(log, run, rows_of(run), place))
    return Sheet("command_times", columns | _LABELS, rows)


def _write_record(log: ExperimentLog, folder: Path) -> None:
    """The folder `repeat` has a site and a plan that run as they are."""
    record, repeat = log.record, folder / "repeat"
    later = [
        {"run": run.id} | record
        for run, record in zip(log.runs.values(), log.experiment.records, strict=True)
    ][1:]
    text = json.dumps(record | {"experiment": log.experiment.id, "carried_on": later}, indent=2)
    (folder / "record.json").write_text(text, encoding="utf-8")
    repeat.mkdir(exist_ok=True)
    for file in record["files"]:
        source, copy = Path(file["path"]), (repeat / file["name"]).resolve()
        if copy == source:
            continue
        if copy.is_relative_to(repeat.resolve()) and _sha256(source) == file["sha256"]:
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, copy)
        else:
            _log.warning(
                "%s is not copied: it has changed, or lies outside the site's folder.", source
            )
    (repeat / "plan.toml").write_text(record["plan_text"], encoding="utf-8")
    (repeat / "site.toml").write_text(tomlkit.dumps(record["config"]), encoding="utf-8")


def _sha256(path: Path) -> str | None:
    if not path.is_file():
        return None
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
