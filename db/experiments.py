"""Experiments, each of which is one run, or several if it was cut and carried on."""

from dataclasses import dataclass
from typing import Any

from sqlalchemy import Engine, func, select

from db.log.runs import Run
from db.schema import cycles, experiments, runs, trial_marks

BEGUN, DONE, CUT = "begun", "done", "cut"


@dataclass(frozen=True)
class Attempt:
    """One go at the trial with this `number` in the experiment's order, from 1.

    Its `status` is DONE or CUT. `end_ms` is just after its last cycle.
    """

    run: int
    number: int
    start_ms: int
    end_ms: int
    status: str


@dataclass(frozen=True)
class Experiment:
    """`records` has what each of its `runs` was begun with."""

    runs: list[Run]
    records: list[dict[str, Any]]
    attempts: list[Attempt]

    @property
    def id(self) -> int:
        return self.runs[0].id

    @property
    def record(self) -> dict[str, Any]:
        return self.records[0]

    @property
    def numbers_left(self) -> list[int]:
        done = {attempt.number for attempt in self.attempts if attempt.status == DONE}
        return [n for n in range(1, len(self.record["order"]) + 1) if n not in done]


def join_experiment(engine: Engine, run: int, first_run: int, record: dict[str, Any]) -> None:
    with engine.begin() as connection:
        connection.execute(experiments.insert().values(run=run, first_run=first_run, record=record))


def experiment_of(engine: Engine, run: int) -> Experiment | None:
    """The one that this run is a part of."""
    first_run = select(experiments.c.first_run).where(experiments.c.run == run).scalar_subquery()
    query = select(runs, experiments.c.record).join_from(runs, experiments)
    with engine.connect() as connection:
        result = connection.execute(query.where(experiments.c.first_run == first_run))
        rows = sorted(map(dict, result.mappings()), key=lambda row: row["id"])
    records = [row.pop("record") for row in rows]
    attempts = [attempt for row in rows for attempt in _attempts(engine, row["id"])]
    return Experiment([Run(**row) for row in rows], records, attempts) if rows else None


def latest_experiment(engine: Engine, site: str, fingerprint: str) -> Experiment | None:
    query = select(experiments.c.run, experiments.c.record).join_from(experiments, runs)
    with engine.connect() as connection:
        rows = connection.execute(query.where(runs.c.site == site).order_by(-runs.c.id)).all()
    same = (run for run, record in rows if record["fingerprint"] == fingerprint)
    return experiment_of(engine, run) if (run := next(same, None)) else None


def last_cycle_ms(engine: Engine, run: int) -> int:
    with engine.connect() as connection:
        query = select(func.max(cycles.c.time_ms)).where(cycles.c.run_id == run)
        return connection.scalar(query) or 0


def _attempts(engine: Engine, run: int) -> list[Attempt]:
    """A trial that has no mark at its end was cut by a crash."""
    marks = trial_marks.c
    query = select(marks.number, marks.mark, marks.time_ms).where(marks.run_id == run)
    with engine.connect() as connection:
        rows = connection.execute(query.order_by(marks.time_ms)).all()
    ends = {number: (time_ms, mark) for number, mark, time_ms in rows if mark != BEGUN}
    crashed = (last_cycle_ms(engine, run) + 1, CUT)
    return [
        Attempt(run, number, time_ms, *ends.get(number, crashed))
        for number, mark, time_ms in rows
        if mark == BEGUN
    ]
