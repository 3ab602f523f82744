"""An experiment's log as arrays, run by run, and each row's trial."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Engine

from db import schema
from db.experiments import DONE, Attempt, Experiment
from db.log import queries

Arrays = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class LoggedTrial:
    """An attempt, with what its plan says of it: `keys` are as the record has them."""

    attempt: Attempt
    name: str
    repeat: int
    keys: dict[str, Any]

    @property
    def is_done(self) -> bool:
        return self.attempt.status == DONE

    def during(self, time_ms: NDArray[Any]) -> NDArray[np.bool_]:
        return np.asarray((time_ms >= self.attempt.start_ms) & (time_ms < self.attempt.end_ms))


def only(columns: Arrays, rows: NDArray[Any]) -> Arrays:
    return {name: values[rows] for name, values in columns.items()}


class ExperimentLog:
    def __init__(self, engine: Engine, experiment: Experiment) -> None:
        self.engine, self.experiment, self.record = engine, experiment, experiment.record
        self.runs = {run.id: run for run in experiment.runs}
        self.trials = [self._logged(attempt) for attempt in experiment.attempts]
        self.table = functools.cache(self._table)
        self.cycles = functools.cache(self._cycles)
        self.readings = functools.cache(self._readings)

    def units(self, run: int) -> list[dict[str, Any]]:
        """The devices that were logged in every cycle."""
        return list(self.experiment.records[list(self.runs).index(run)]["units"])

    def cycles_of(self, trial: LoggedTrial) -> Arrays:
        """`time_s` counts from the trial's start."""
        cycles = self.cycles(trial.attempt.run)
        cycles = only(cycles, trial.during(cycles["time_ms"]))
        return cycles | {"time_s": (cycles["time_ms"] - trial.attempt.start_ms) / 1000}

    def labels(self, run: int, time_ms: NDArray[Any]) -> Arrays:
        """Outside the trials, `trial` and `trial_status` are empty, and the numbers are NaN."""
        trials = [trial for trial in self.trials if trial.attempt.run == run]
        places = np.searchsorted([trial.attempt.start_ms for trial in trials], time_ms, "right")
        ends_ms = np.array([0, *(trial.attempt.end_ms for trial in trials)])
        places = np.where(time_ms < ends_ms[places], places, 0)
        choices: dict[str, list[Any]] = {
            "trial": ["", *(trial.name for trial in trials)],
            "repeat": [np.nan, *(trial.repeat for trial in trials)],
            "trial_status": ["", *(trial.attempt.status for trial in trials)],
            "trial_s": [np.nan, *(trial.attempt.start_ms for trial in trials)],
        }
        labels = {name: np.array(values)[places] for name, values in choices.items()}
        return labels | {"trial_s": (time_ms - labels["trial_s"]) / 1000}

    def _logged(self, attempt: Attempt) -> LoggedTrial:
        place = self.record["order"][attempt.number - 1]
        keys = self.record["trials"][place["trial"]]
        return LoggedTrial(attempt, place["trial"], place["repeat"], keys)

    def _table(self, name: str, run: int) -> Arrays:
        return queries.arrays(self.engine, schema.metadata.tables[name], run)

    def _cycles(self, run: int) -> Arrays:
        """With the columns of `bench_cycles`. A crash may have kept a cycle in only one of them."""
        cycles, bench = self.table("cycles", run), self.table("bench_cycles", run)
        _, rows, bench_rows = np.intersect1d(cycles["time_ms"], bench["time_ms"], True, True)
        return only(cycles, rows) | only(bench, bench_rows)

    def _readings(self, run: int, device: int) -> Arrays:
        """Of one of the `units`, with a row for each of the `cycles` that it has."""
        readings = self.table("unit_readings", run)
        is_wanted = np.isin(readings["time_ms"], self.cycles(run)["time_ms"])
        return only(readings, is_wanted & (readings["device"] == device))
