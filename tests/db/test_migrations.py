"""Rows of a released format come through, on both databases."""

import contextlib
import sqlite3
from pathlib import Path

import pytest
import sqlalchemy as sa
from alembic import command

from db import schema
from db.engine import alembic_config, open_database, resolve_url
from db.journal import Journal

RELEASED = Path(__file__).parents[1] / "released"


def released_url(folder, request, kind, release, revision):
    """A database of that kind, with every row that the release left when it was killed."""
    with contextlib.closing(sqlite3.connect(folder / "released.db")) as released:
        released.executescript((RELEASED / f"{release}-killed.sql").read_text())
    source = resolve_url("sqlite:///released.db", folder)
    if kind == "sqlite":
        return source
    url = resolve_url(request.getfixturevalue("postgresql").new_database(), folder)
    with plain_engine(url).begin() as new:
        command.upgrade(alembic_config(new), revision)
        for name, rows in contents(source).items():
            if rows:
                new.execute(sa.Table(name, sa.MetaData(), autoload_with=new).insert(), rows)
    return url


def plain_engine(url):
    if url.get_backend_name() == "postgresql":
        url = url.set(drivername="postgresql+psycopg")
    return sa.create_engine(url, poolclass=sa.NullPool)


def contents(url):
    with plain_engine(url).connect() as connection:
        (tables := sa.MetaData()).reflect(connection)
        return {
            table.name: [*map(dict, connection.execute(table.select()).mappings())]
            for table in tables.sorted_tables
            if table.name != "alembic_version"
        }


@pytest.mark.parametrize("kind", ["sqlite", "postgresql"])
@pytest.mark.parametrize(("release", "revision"), [("24c2366", "0001"), ("e422cfa", "0004")])
def test_every_released_row_comes_through(tmp_path, request, kind, release, revision):
    url = released_url(tmp_path, request, kind, release, revision)
    before = contents(url)
    open_database(url).dispose()
    after = contents(url)
    assert before["journal"]
    assert after.keys() == schema.metadata.tables.keys()
    for name, rows in before.items():
        columns = list(rows[0]) if rows else []
        old, new = (
            [repr([row[c] for c in columns]) for row in version] for version in (rows, after[name])
        )
        assert sorted(new) == sorted(old), name


@pytest.mark.parametrize("kind", ["sqlite", "postgresql"])
def test_a_released_journal_keeps_its_rows_and_gains_their_config(tmp_path, request, kind):
    engine = open_database(released_url(tmp_path, request, kind, "24c2366", "0001"))
    entries = sorted(Journal(engine).entries(), key=lambda entry: entry.device)
    engine.dispose()
    assert [(e.device, e.occupant_setting, e.written, e.owed) for e in entries] == [
        ("d0", 24.0, [25.0], True),
        ("d1", 24.0, [25.0], True),
    ]
    assert {entry.config["link"]["url"] for entry in entries} == {"mqtt://127.0.0.1:1883"}
