"""Home Assistant's history export: one row for each change, entity after entity."""

from collections import defaultdict
from dataclasses import replace

from controller.errors import InputError
from controller.inputs.tables.rows import Row, Rows
from controller.inputs.tables.table import Table
from controller.inputs.times.timeline import ReadOptions
from device_drivers.schema import nearest

_ENTITY, _STATE, _TIME = "^entity id$", "^state$", "^last changed$"


def is_history(table: Table) -> bool:
    return all(map(table.matching, (_ENTITY, _STATE, _TIME)))


def entities(table: Table) -> dict[str, Table]:
    """Each entity's own rows."""
    rows: dict[str, Rows] = defaultdict(Rows)
    for row, name in zip(table.rows, table.column(table.matching(_ENTITY)[0]), strict=True):
        rows[name.lower()].add(row.line, row.cells)
    return {name: replace(table, rows=entity_rows) for name, entity_rows in rows.items()}


def choose(table: Table, names: list[str], wanted: str | None, what: str, option: str) -> str:
    """The entity that is wanted, with or without its domain, or else the only one."""
    found = [n for n in names if not wanted or wanted.lower() in (n, n.partition(".")[2])]
    if wanted and not found:
        raise InputError(
            f"{table.path}: none of its {what} is {wanted!r}. {nearest(wanted, names)}"
        )
    if len(found) > 1:
        raise InputError(
            f"{table.path}: it has several {what}: {', '.join(found[:30])}. "
            f"Choose one with {option} (--{option})."
        )
    return found[0]


def one_entity(table: Table, options: ReadOptions) -> tuple[Table, ReadOptions]:
    """Of a history, one entity's times and values, named after it. Other tables pass unchanged.

    `column` names the entity; or, as in any table, a column, and then `node` names the entity.
    """
    if not is_history(table):
        return table, options
    by_entity, column = entities(table), options.column
    try:
        index, wanted = table.find(column or "state"), options.node
    except InputError:
        index, wanted = table.find("state"), column
    name = choose(table, list(by_entity), wanted, "entities", "column")
    table = by_entity[name]
    cells = zip(
        table.lines, table.column(table.matching(_TIME)[0]), table.column(index), strict=True
    )
    label = name.split(".")[-1] if table.named(index, _STATE) else table.names[index]
    rows = Rows(Row(line, [time, value]) for line, time, value in cells)
    return (
        replace(table, names=["last_changed", label], rows=rows),
        replace(options, column="2", node=None),
    )
