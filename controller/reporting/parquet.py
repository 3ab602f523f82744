"""Write a table as Parquet, with each column's unit in its metadata. It needs an extra."""

import importlib.util
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from controller.errors import InputError


def require_parquet() -> None:
    if not importlib.util.find_spec("pyarrow"):
        raise InputError('Parquet needs an extra: pip install ".[parquet]" in a clone.')


class ParquetFile:
    """Each column has its name, its type and its unit. One in "UTC" holds milliseconds."""

    def __init__(self, path: Path, columns: Sequence[tuple[str, type, str]]) -> None:
        import pyarrow as pa
        from pyarrow import parquet

        types = {bool: pa.bool_(), int: pa.int64(), float: pa.float64(), str: pa.string()}
        self._schema = pa.schema(
            pa.field(
                name,
                pa.timestamp("ms", "UTC") if unit == "UTC" else types[kind],
                metadata={"unit": unit},
            )
            for name, kind, unit in columns
        )
        self._writer = parquet.ParquetWriter(path, self._schema)

    def write(self, rows: Sequence[Sequence[Any]]) -> None:
        import pyarrow as pa

        self._writer.write_table(pa.table(list(zip(*rows, strict=True)), schema=self._schema))

    def close(self) -> None:
        self._writer.close()
