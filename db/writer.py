"""Write the log in batches, on a thread of its own, and keep rows until they are stored."""

import itertools
import json
import math
import threading
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from sqlalchemy import Boolean, Connection, Engine, Table
from sqlalchemy.exc import DBAPIError, SQLAlchemyError

from db.engine import cause_of
from db.schema import device_states

MAX_SPOOLED_ROWS = 1_000_000
_ROWS_PER_COMMIT = 20_000
_INTERVAL_S = 0.5


@dataclass(frozen=True)
class _Batch:
    table: Table
    columns: Mapping[str, Any]
    size: int

    def rows(self) -> Iterator[dict[str, Any]]:
        columns = [self._column(name, values) for name, values in self.columns.items()]
        return (dict(zip(self.columns, row, strict=True)) for row in zip(*columns, strict=True))

    def _column(self, name: str, values: Any) -> list[Any]:
        """Plain Python values: SQLite would store a numpy integer as a blob."""
        plain = values.tolist() if isinstance(values, np.ndarray | np.generic) else values
        plain = plain if isinstance(plain, list) else [plain] * self.size
        plain = [None if isinstance(v, float) and not math.isfinite(v) else v for v in plain]
        if isinstance(self.table.c[name].type, Boolean):
            return [None if value is None else bool(value) for value in plain]
        return plain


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
        ordered = sorted(batches, key=lambda batch: batch.table.name)
        tables = [
            (table, [row for batch in group for row in batch.rows()])
            for table, group in itertools.groupby(ordered, key=lambda batch: batch.table)
        ]
        with self._engine.begin() as connection:
            for table, rows in tables:
                if connection.dialect.driver == "psycopg":
                    _copy(connection, table, rows)
                else:
                    connection.execute(table.insert(), rows)

    def _report(self, cause: str | None) -> None:
        if self._failing != (cause is not None):
            self._failing = cause is not None
            self._on_health(cause)


def _copy(connection: Connection, table: Table, rows: list[dict[str, Any]]) -> None:
    """PostgreSQL loads several times faster by COPY than by INSERT."""
    import psycopg

    names = list(rows[0])
    statement = f"COPY {table.name} ({', '.join(map(json.dumps, names))}) FROM STDIN"
    driver: Any = connection.connection.driver_connection
    try:
        with driver.cursor() as cursor, cursor.copy(statement) as copy:
            for row in rows:
                values = (row[name] for name in names)
                copy.write_row([v.replace("\0", "") if isinstance(v, str) else v for v in values])
    except psycopg.Error as error:
        raise DBAPIError(statement, None, error) from error
