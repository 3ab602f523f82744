"""Write the log in batches, on a thread of its own, and keep rows until they are stored."""

import functools
import itertools
import json
import math
import threading
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from sqlalchemy import Boolean, Connection, Engine, Table
from sqlalchemy.exc import DBAPIError, SQLAlchemyError

from db.engine import cause_of
from db.schema import device_states

MAX_SPOOLED_ROWS = 1_000_000
_ROWS_PER_COMMIT = 20_000
_ROWS_PER_INSERT = 40
_INTERVAL_S = 0.5


@dataclass(frozen=True)
class _Batch:
    table: Table
    columns: Mapping[str, Any]
    size: int

    def rows(self) -> np.ndarray:
        """Plain Python values: SQLite would store a numpy integer as a blob."""
        flags, rows = _flags(self.table), np.empty((self.size, len(self.columns)), dtype=object)
        for k, (name, values) in enumerate(self.columns.items()):
            rows[:, k] = _plain(values, name in flags)
        return rows

    def layout(self) -> tuple[str, tuple[str, ...]]:
        return self.table.name, tuple(self.columns)


@functools.cache
def _flags(table: Table) -> set[str]:
    return {column.name for column in table.c if isinstance(column.type, Boolean)}


def _plain(values: Any, flag: bool) -> Any:
    """A value or a list of them, with None for what is not finite."""
    if isinstance(values, np.ndarray):
        plain = (values != 0 if flag else values).astype(object)
        if values.dtype.kind == "f":
            plain[~np.isfinite(values)] = None
        return plain
    if isinstance(values, list):
        as_they_are = not flag and set(map(type, values)) <= {int, str}
        return values if as_they_are else [_plain(value, flag) for value in values]
    value = values.item() if isinstance(values, np.generic) else values
    if value is None or (isinstance(value, float) and not math.isfinite(value)):
        return None
    return bool(value) if flag else value


class LogWriter:
    """`on_health` hears the cause when storing begins to fail, and None when it works again.

    During a long failure the spool drops its oldest rows, device states first, and counts them.
    """

    def __init__(
        self, engine: Engine, run_id: int, on_health: Callable[[str | None], None] = lambda _: None
    ) -> None:
        self.rows_lost = 0
        self._engine, self._run_id, self._on_health = engine, run_id, on_health
        self._records: deque[_Batch] = deque()
        self._states: deque[_Batch] = deque()
        self._spooled = 0
        self._failing = False
        self._lock, self._flushing = threading.Lock(), threading.Lock()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="log", daemon=True)

    def start(self) -> None:
        """Flush in the background from now on. A dry run calls `flush` itself instead."""
        self._thread.start()

    def add(self, table: Table, time_ms: int, **columns: Any) -> None:
        """Spool one row, or many if some columns are arrays. The arrays must not change later."""
        sizes = [len(v) for v in columns.values() if isinstance(v, np.ndarray | list)]
        batch = _Batch(
            table, columns | {"run_id": self._run_id, "time_ms": time_ms}, max(sizes, default=1)
        )
        with self._lock:
            if batch.size:
                self._queue(batch).append(batch)
                self._spooled += batch.size
            while self._spooled > MAX_SPOOLED_ROWS:
                dropped = (self._states or self._records).popleft()
                self._spooled -= dropped.size
                self.rows_lost += dropped.size

    def flush(self) -> bool:
        """Store everything spooled. Returns false if the database refused."""
        with self._flushing:
            while batches := self._take():
                try:
                    self._store(batches)
                except SQLAlchemyError as error:
                    self._put_back(batches)
                    self._report(cause_of(error))
                    return False
                self._report(None)
            return True

    def close(self) -> None:
        self._stopping.set()
        if self._thread.is_alive():
            self._thread.join()
        if not any(self.flush() for _ in range(3)):
            self.rows_lost += self._spooled

    def _serve(self) -> None:
        while not self._stopping.wait(_INTERVAL_S):
            self.flush()

    def _queue(self, batch: _Batch) -> deque[_Batch]:
        return self._states if batch.table is device_states else self._records

    def _take(self) -> list[_Batch]:
        batches, rows = [], 0
        with self._lock:
            while rows < _ROWS_PER_COMMIT and (queue := self._records or self._states):
                batches.append(queue.popleft())
                rows += batches[-1].size
            self._spooled -= rows
        return batches

    def _put_back(self, batches: list[_Batch]) -> None:
        with self._lock:
            for batch in reversed(batches):
                self._queue(batch).appendleft(batch)
                self._spooled += batch.size

    def _store(self, batches: list[_Batch]) -> None:
        """Rows go straight to the driver, which is several times quicker than as mappings."""
        loads = [
            (layout, np.concatenate([batch.rows() for batch in group]))
            for layout, group in itertools.groupby(
                sorted(batches, key=_Batch.layout), _Batch.layout
            )
        ]
        with self._engine.begin() as connection:
            for (table, names), rows in loads:
                into = f"{table} ({', '.join(map(json.dumps, names))})"
                load = _copy if connection.dialect.driver == "psycopg" else _insert
                load(connection, into, rows)

    def _report(self, cause: str | None) -> None:
        if self._failing != (cause is not None):
            self._failing = cause is not None
            self._on_health(cause)


def _insert(connection: Connection, into: str, rows: np.ndarray) -> None:
    """SQLite takes a third of the time if each statement has many rows."""
    marks, in_full = f"({', '.join('?' * rows.shape[1])})", len(rows) - len(rows) % _ROWS_PER_INSERT
    for part, at_once in ((rows[:in_full], _ROWS_PER_INSERT), (rows[in_full:], 1)):
        if part.size:
            values = [*map(tuple, part.reshape(-1, at_once * part.shape[1]).tolist())]
            statement = f"INSERT INTO {into} VALUES {', '.join([marks] * at_once)}"
            connection.exec_driver_sql(statement, values)


def _copy(connection: Connection, into: str, rows: np.ndarray) -> None:
    """PostgreSQL loads several times faster by COPY than by INSERT."""
    import psycopg

    statement = f"COPY {into} FROM STDIN"
    driver: Any = connection.connection.driver_connection
    try:
        with driver.cursor() as cursor, cursor.copy(statement) as copy:
            for row in rows:
                copy.write_row([v.replace("\0", "") if isinstance(v, str) else v for v in row])
    except psycopg.Error as error:
        raise DBAPIError(statement, None, error) from error
