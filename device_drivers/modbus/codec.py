"""Registers to values and back, and the grouping of points into block reads."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from pymodbus.client import AsyncModbusTcpClient as _Client

from device_drivers.profiles.modbus_map import Register
from device_drivers.profiles.readings import Reading, decode

_MOST_SKIPPED = 8
_SUNSPEC_EXPONENTS = range(-10, 11)


@dataclass(frozen=True)
class Block:
    """One read request, and the points in it."""

    table: str
    span: range
    points: Mapping[str, Register]


def plan_blocks(
    points: Mapping[str, Register], max_registers: int, most_skipped: int = _MOST_SKIPPED
) -> list[Block]:
    """Few requests that cover all points, reading across at most `most_skipped` unused ones."""
    blocks: list[Block] = []
    for name, point in sorted(points.items(), key=lambda p: (p[1].table, p[1].span.start)):
        last = blocks[-1] if blocks else None
        if (
            last
            and last.table == point.table
            and point.span.start - last.span.stop <= most_skipped
            and point.span.stop - last.span.start <= max_registers
        ):
            span = range(last.span.start, max(last.span.stop, point.span.stop))
            blocks[-1] = Block(last.table, span, {**last.points, name: point})
        else:
            blocks.append(Block(point.table, point.span, {name: point}))
    return blocks


def decode_block(block: Block, words: Sequence[int]) -> dict[str, Reading]:
    """Decode every point from the words that `block` returned."""
    readings = {}
    for name, point in block.points.items():
        first = point.address - block.span.start
        point_words = list(words[first : first + point.width])
        number = _number(point, point_words)
        value = decode(point, number)
        if point.exponent_address is not None and isinstance(value, float):
            word = words[point.exponent_address - block.span.start]
            exponent = word - 0x10000 if word & 0x8000 else word
            value = value * 10.0**exponent if exponent in _SUNSPEC_EXPONENTS else None
            point_words.append(word)
        readings[name] = Reading(value, " ".join(f"0x{word:04X}" for word in point_words), number)
    return readings


def decode_words(point: Register, words: Sequence[int]) -> float | str | None:
    """Decode one value."""
    return decode(point, _number(point, words))


def _number(point: Register, words: Sequence[int]) -> float | None:
    """A sentinel may be given signed or as its unsigned bit pattern."""
    high_first = list(words if point.word_order == "high-first" else reversed(words))
    pattern = int.from_bytes(b"".join(word.to_bytes(2) for word in high_first))
    if pattern in point.missing:
        return None
    number = _Client.convert_from_registers(high_first, _Client.DATATYPE[point.type.upper()])
    assert isinstance(number, int | float)
    return number


def encode_words(point: Register, raw: float) -> list[int]:
    """The registers for a raw number, rounded to the nearest that the type holds.

    Raises ValueError if it does not fit.
    """
    if point.type != "float32":
        raw, bits = round(raw), 16 * point.width
        low = -(2 ** (bits - 1)) if point.type.startswith("int") else 0
        if not low <= raw < low + 2**bits:
            raise ValueError(f"{raw} does not fit a register of type {point.type}")
    words = _Client.convert_to_registers(raw, _Client.DATATYPE[point.type.upper()])
    return words if point.word_order == "high-first" else words[::-1]
