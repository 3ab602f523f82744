"""Find a run in the log, and read it back."""

import contextlib
import logging
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray
from pydantic import Field
from sqlalchemy import URL, Engine

from controller.config.arguments import SiteOrFile, as_site, checked
from controller.config.site import Site, database
from controller.errors import InputError
from controller.reporting.experiments.log import ExperimentLog
from controller.reporting.export import TABLES
from controller.reporting.joined import MAINTENANCE_COMMANDS
from controller.reporting.summary import summarize
from db import schema
from db.engine import sqlite_path
from db.experiments import experiment_of
from db.log import queries, runs

_log = logging.getLogger(__name__)

DATABASE_SUFFIXES = (".db", ".sqlite", ".sqlite3")
_MOST_NAMED = 3


@dataclass(frozen=True)
class Run:
    """A run in the log. `summary` has the keys that the command prints with `--json`."""

    summary: dict[str, Any]
    _database: URL = field(repr=False)

    def table(self, name: str) -> dict[str, NDArray[Any]]:
        """One array for each column of a table of the log, with NaN for unknown.

        `time_s` is added, which counts from the end of the warm-up. An experiment's has the rows of
        all its runs, each with its `run` and its trial.
        """
        if "run" not in self.summary:
            raise InputError("a preview runs nothing, so it has no tables.")
        if name not in TABLES:
            raise InputError(f"a run has no table {name!r}. It has {', '.join(TABLES)}.")
        with _opened(self._database) as engine:
            run = choose_run(engine, None, self.summary["run"])
            if not (experiment := experiment_of(engine, run.id)):
                return _columns(engine, run, name)
            log, parts = ExperimentLog(engine, experiment), []
            for run in experiment.runs:
                part = _columns(engine, run, name)
                part["run"] = np.full(next(iter(part.values())).size, run.id)
                parts.append(
                    part | (log.labels(run.id, part["time_ms"]) if "time_ms" in part else {})
                )
        return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}


def _columns(engine: Engine, run: runs.Run, name: str) -> dict[str, NDArray[Any]]:
    columns = queries.arrays(engine, schema.metadata.tables[name], run.id)
    if "time_ms" in columns:
        columns["time_s"] = (columns["time_ms"] - run.scored_from_ms) / 1000
    return columns


@checked
def load_run(source: SiteOrFile, *, run: Annotated[int, Field(ge=1)] | None = None) -> Run:
    """The latest run of a site or of a `.db` file, dry or real, or the one with this id."""
    with logged_run(source, run) as (engine, chosen):
        return Run(chosen.summary or summarize(engine, chosen), engine.url)


def is_site(source: Path) -> bool:
    """Whether this is a site's file or database, and not a meter's file."""
    return source.suffix.lower() == ".toml" or is_database(source)


def is_database(source: Site | str | Path) -> bool:
    return isinstance(source, str | Path) and Path(source).suffix in DATABASE_SUFFIXES


@contextlib.contextmanager
def logged_run(
    source: Site | str | Path, run_id: int | None, *, rather_real: bool = False
) -> Iterator[tuple[Engine, runs.Run]]:
    """`rather_real` takes the latest on real time, if there is one."""
    if not isinstance(source, Site) and is_database(source):
        url, name = URL.create("sqlite", database=str(Path(source).absolute())), None
    else:
        site = as_site(source)
        url, name = site.database, site.name
    with _opened(url) as engine:
        if rather_real and not run_id:
            listed = [
                run
                for run in runs.list_runs(engine, name)
                if run.command not in MAINTENANCE_COMMANDS
            ]
            run_id = max(((bool(run.speed), run.id) for run in listed), default=(False, None))[1]
        yield engine, choose_run(engine, name, run_id)


def _opened(url: URL) -> contextlib.AbstractContextManager[Engine]:
    if (path := sqlite_path(url)) and not path.is_file():
        raise InputError(f"{path}: no such database. Use `run` or `simulate` first.")
    return database(url)


def choose_run(engine: Engine, site: str | None, run_id: int | None) -> runs.Run:
    """The run with this id, or else the site's latest that is not maintenance or a standby's."""
    listed = runs.list_runs(engine, site)
    chosen = [
        r for r in listed if (r.id == run_id if run_id else r.command not in MAINTENANCE_COMMANDS)
    ]
    if not chosen and run_id:
        raise InputError(
            f"there is no run {run_id}. The latest are {[r.id for r in listed[-10:]]}."
        )
    names = [] if chosen else sorted({r.site for r in runs.list_runs(engine, None)} - {site})
    if site and names:
        raise InputError(
            f"the database holds no run of the site {site!r}, but has runs of {names}. "
            "Give the database's file instead, or that name under [site]."
        )
    if not chosen:
        raise InputError("the database holds no run yet. Use `run` or `simulate` first.")
    idle = queries.standby_runs(engine)
    *earlier, latest = [run for run in chosen if run.id not in idle] or chosen
    if earlier:
        others = "; ".join(map(_described, earlier[: -_MOST_NAMED - 1 : -1]))
        _log.warning("This is run %s. For another use --run: %s.", _described(latest), others)
    return latest


def _described(run: runs.Run) -> str:
    ending = "" if run.ended_ms else ", not ended"
    return f"{run.id} (`{run.command}` from {run_time(run, run.started_ms)}{ending})"


def run_time(run: runs.Run, time_ms: int) -> str:
    zone = ZoneInfo(run.config["site"]["timezone"])
    return datetime.fromtimestamp(time_ms / 1000, zone).strftime("%Y-%m-%d %H:%M:%S %Z")
