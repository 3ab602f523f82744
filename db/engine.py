"""Open a database and bring its schema up to date."""

import contextlib
import functools
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import (
    URL,
    Connection,
    Engine,
    Executable,
    Table,
    create_engine,
    event,
    inspect,
    make_url,
)
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.exc import ArgumentError, SQLAlchemyError

from db.schema import metadata

_BUSY_TIMEOUT_S = 2.0


class DatabaseError(Exception):
    """A database cannot be used. The message names the cause and holds no password."""


class MissingDriverError(DatabaseError):
    """The extra for this kind of database is not installed."""


def resolve_url(text: str, folder: Path) -> URL:
    """Parse a database URL, with a SQLite path taken from `folder`. Raises ValueError."""
    try:
        url = make_url(text)
    except (ArgumentError, ValueError):
        raise ValueError('not a database URL; write it like "sqlite:///pilot.db"') from None
    if url.drivername == "postgres":  # As libpq and many hosts write it.
        url = url.set(drivername="postgresql")
    if url.get_backend_name() not in ("sqlite", "postgresql"):
        raise ValueError("the database must be sqlite:/// or postgresql://")
    if url.get_backend_name() != "sqlite":
        return url
    if not url.database or url.database == ":memory:" or url.host:
        raise ValueError('the journal needs a file, as in "sqlite:///pilot.db" (three slashes)')
    return url.set(database=str((folder / url.database).resolve()))


def sqlite_path(url: URL) -> Path | None:
    return Path(url.database) if url.get_backend_name() == "sqlite" and url.database else None


def cause_of(error: Exception) -> str:
    """The driver's own words, without the statement and its parameters."""
    return str(getattr(error, "orig", None) or error).strip().partition("\n")[0]


def open_database(url: URL, *, durable: bool = True) -> Engine:
    """Connect and migrate. `durable` commits survive a power cut; a dry run does without."""
    with _opening(url):
        engine = _sqlite_engine(url, durable) if sqlite_path(url) else _postgresql_engine(url)
        _migrate(engine, shown_url(url))
    return engine


def try_database(url: URL) -> None:
    """Raise DatabaseError if it is out of reach. Nothing is created or migrated."""
    with _opening(url):
        if not sqlite_path(url):
            engine = _postgresql_engine(url)
            engine.connect().close()
            engine.dispose()


def shown_url(url: URL) -> str:
    return str(sqlite_path(url) or url.set(query={}).render_as_string(hide_password=True))


@contextlib.contextmanager
def _opening(url: URL) -> Iterator[None]:
    path, shown = sqlite_path(url), shown_url(url)
    if path and not path.parent.is_dir():
        raise DatabaseError(f"{shown}: its folder does not exist. Create it, or change database.")
    try:
        yield
    except ImportError:
        raise MissingDriverError(
            f'{shown}: needs an extra: pip install ".[postgresql]" in a clone.'
        ) from None
    except SQLAlchemyError as error:
        raise DatabaseError(f"{shown}: cannot be opened: {cause_of(error)}.") from None


def limit_locks(connection: Connection) -> None:
    """In this transaction, neither hold rows for long after being cut off, nor wait long for them.

    PostgreSQL's idle timeout runs only between whole exchanges, not inside a pipeline or among a
    prepared statement's messages. So the engine binds values on the client, which makes each
    statement one message, and the transaction must not use `executemany`'s pipeline.
    """
    if connection.dialect.name != "sqlite":
        connection.exec_driver_sql(
            "SET LOCAL idle_in_transaction_session_timeout = '4s'; SET LOCAL lock_timeout = '6s'"
        )


def upsert(
    engine: Engine,
    table: Table,
    rows: Sequence[Mapping[str, Any]],
    may_commit: Callable[[], bool] = lambda: True,
) -> bool:
    """Insert rows, or set these columns of those with the same primary key, in one transaction.

    `may_commit` is asked while the rows are locked, and its answer is returned.
    """
    statement = _upsert_statement(engine.dialect.name, table, tuple(rows[0]))
    with engine.connect() as connection:
        limit_locks(connection)
        connection.execute(statement, rows)
        if allowed := may_commit():
            connection.commit()
        return allowed


@functools.cache
def _upsert_statement(dialect: str, table: Table, names: tuple[str, ...]) -> Executable:
    insert = (sqlite if dialect == "sqlite" else postgresql).insert(table)
    changes = {name: insert.excluded[name] for name in names if not table.c[name].primary_key}
    keys = [column.name for column in table.primary_key]
    statement = insert.on_conflict_do_update(index_elements=keys, set_=changes)
    # With RETURNING, SQLAlchemy batches PostgreSQL's rows in VALUES instead of in a pipeline.
    executable: Executable = (
        statement if dialect == "sqlite" else statement.returning(table.c[keys[0]])
    )
    return executable


def alembic_config(connection: Connection | None = None) -> Config:
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", "db:migrations")
    return config


def _postgresql_engine(url: URL) -> Engine:
    from psycopg import ClientCursor

    # Without keep-alives, a wait for an answer that was lost would last for hours.
    options = {"connect_timeout": 5, "tcp_user_timeout": 10_000, "cursor_factory": ClientCursor}
    options |= {"keepalives_idle": 5, "keepalives_interval": 2}
    return create_engine(
        url.set(drivername="postgresql+psycopg"),
        pool_pre_ping=True,
        connect_args=options,
        json_serializer=_as_json,
    )


def _as_json(value: object) -> str:
    """One of numpy's scalars in an entry must not make the journal unwritable."""
    return json.dumps(value, default=lambda scalar: scalar.item())


def _sqlite_engine(url: URL, durable: bool) -> Engine:
    engine = create_engine(url, connect_args={"timeout": _BUSY_TIMEOUT_S}, json_serializer=_as_json)

    @event.listens_for(engine, "connect")
    def configure(connection: Any, _: Any) -> None:
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")

    return engine


def _migrate(engine: Engine, shown: str) -> None:
    scripts = ScriptDirectory.from_config(alembic_config())
    with engine.connect() as connection:
        current = MigrationContext.configure(connection).get_current_revision()
        foreign = set(inspect(connection).get_table_names()) & set(metadata.tables)
    if current == scripts.get_current_head():
        return
    if current and current not in {script.revision for script in scripts.walk_revisions()}:
        raise DatabaseError(
            f"{shown}: its format ({current}) is from a newer thermofleet or another program. "
            "Upgrade thermofleet; the database was not changed."
        )
    if foreign and not current:
        raise DatabaseError(f"{shown}: belongs to another program. Name a new file in database.")
    with engine.begin() as connection:
        if engine.dialect.name == "sqlite":
            # Python's driver opens no transaction for DDL, and a crash would leave half a schema.
            connection.exec_driver_sql("BEGIN IMMEDIATE")
        else:
            connection.exec_driver_sql("SELECT pg_advisory_xact_lock(0)")
        command.upgrade(alembic_config(connection), "head")
