import sqlite3
import sys

import numpy as np
import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from sqlalchemy import make_url, select, text

from db import schema
from db.engine import DatabaseError, MissingDriverError, open_database, resolve_url
from db.events import Event, load_events, store_event
from db.journal import Entry, Journal
from db.log import writer
from db.log.queries import numbers, real_writes_since
from db.log.retention import prune
from db.log.runs import Run, begin_run


@pytest.fixture(params=["sqlite", "postgresql"])
def engine(request, tmp_path):
    sqlite = request.param == "sqlite"
    url = "sqlite:///log.db" if sqlite else request.getfixturevalue("postgresql").new_database()
    engine = open_database(resolve_url(url, tmp_path))
    yield engine
    engine.dispose()


def new_run(engine, speed=1.0, simulated=False):
    run = Run("site", "run", "0", {}, None, speed, 2.0, 1000, 1000)
    return begin_run(
        engine,
        run,
        [{"name": "'; drop table runs; --", "simulated": simulated, "control_group": False}],
    )


def test_the_migrations_build_exactly_the_schema(engine):
    with engine.connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), schema.metadata) == []


@pytest.mark.parametrize(
    ("statement", "words"),
    [
        ("CREATE TABLE alembic_version AS SELECT '9999' AS version_num", "newer thermofleet"),
        ("CREATE TABLE runs (x)", "another program"),
    ],
)
def test_a_database_that_is_not_ours_is_left_alone(tmp_path, statement, words):
    with sqlite3.connect(tmp_path / "log.db") as connection:
        connection.execute(statement)
    with pytest.raises(DatabaseError, match=words):
        open_database(resolve_url("sqlite:///log.db", tmp_path))


def test_numpy_values_are_stored_as_numbers_and_nan_as_null(engine):
    log = writer.LogWriter(engine, new_run(engine))
    columns = {"temperature_c": np.array([np.nan, 24.5]), "running": np.array([np.nan, 1.0])}
    log.add(schema.device_states, 5, device=np.arange(2), quality=np.int8(0), **columns)
    log.close()
    states = schema.device_states.c
    with engine.connect() as connection:
        rows = connection.execute(select(states.device, states.temperature_c, states.running)).all()
    assert rows == [(0, None, None), (1, 24.5, True)]


def test_rows_wait_out_a_failure_and_the_spool_is_bounded(engine, monkeypatch):
    monkeypatch.setattr(writer, "MAX_SPOOLED_ROWS", 10)
    health, run_id = [], new_run(engine)
    log = writer.LogWriter(engine, run_id, health.append)
    with engine.begin() as connection:
        connection.execute(text("ALTER TABLE estimates RENAME TO away"))
    for time_ms in range(8):
        log.add(schema.estimates, time_ms, on_share=0.5)
        log.add(schema.device_states, time_ms, device=0, quality=0)
        assert not log.flush()
    with engine.begin() as connection:
        connection.execute(text("ALTER TABLE away RENAME TO estimates"))
    log.close()
    assert numbers(engine, schema.estimates, run_id, [])["time_ms"].tolist() == list(range(8))
    assert numbers(engine, schema.device_states, run_id, [])["time_ms"].tolist() == [6, 7]
    assert (log.rows_lost, len(health), health[-1]) == (6, 2, None)


def test_the_journal_keeps_one_entry_for_each_device_of_each_site(engine):
    def entry(site, written):
        return Entry("a", "link", "1", 24.0, written, 0.0, None, 0.0, 1.0, 0, site)

    for site, written in (("one", [23.5]), ("two", [25.0]), ("one", [])):
        Journal(engine).commit([entry(site, written)])
    stored = sorted(Journal(engine).entries(), key=lambda entry: entry.site)
    assert stored == [entry("one", []), entry("two", [25.0])]


def test_only_real_writes_count_toward_a_later_runs_budget(engine):
    for speed, simulated in ((10.0, False), (1.0, True), (None, True)):
        log = writer.LogWriter(engine, new_run(engine, speed, simulated))
        log.add(schema.commands, 11_000, command=1, device=0, restores=False)
        log.close()
    assert real_writes_since(engine, "site", 0) == [("'; drop table runs; --", 2000.0)]


def test_a_rehearsal_of_a_past_date_counts_its_writes_by_the_wall_clock(engine):
    run = Run("site", "run", "0", {}, 0, 10.0, 2.0, 1000, 1000, wall_ms=9_000_000)
    home = {"name": "a", "simulated": False, "control_group": False}
    log = writer.LogWriter(engine, begin_run(engine, run, [home]))
    for time_ms in (11_000, 31_000):
        log.add(schema.commands, time_ms, command=time_ms, device=0, restores=False)
    log.close()
    assert real_writes_since(engine, "site", 9_002_000) == [("a", 9_003_000.0)]


def test_retention_rolls_up_old_states_and_spares_the_journal_and_events(engine):
    hour_ms, run_id = 3_600_000, new_run(engine)
    log = writer.LogWriter(engine, run_id)
    for step, room_c in enumerate((20.0, 21.0, 22.0, 24.0, 25.0, 26.0)):
        log.add(
            schema.device_states, step * hour_ms // 2, device=0, temperature_c=room_c, quality=0
        )
    log.close()
    entry, event = (
        Entry("a", "link", "1", 24.0, [23.0], 0.0, None, 0.0, 1.0, 0, "site"),
        Event("e", "api", 0, 1, 5.0),
    )
    Journal(engine).commit([entry])
    store_event(engine, "site", event)
    prune(engine, "site", 2 * hour_ms, hour_ms)
    assert numbers(engine, schema.device_states, run_id, [])["time_ms"].size == 2
    with engine.connect() as connection:
        rolled = connection.execute(select(schema.device_hours)).all()
    assert rolled == [(run_id, hour_ms, 0, 22.0, 23.0, 24.0, None, 2)]
    assert (Journal(engine).entries(), load_events(engine, "site")) == ([entry], [event])


def test_a_missing_driver_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "psycopg", None)
    with pytest.raises(MissingDriverError, match=r"\[postgresql\]"):
        open_database(make_url("postgresql://127.0.0.1:1/none"))
