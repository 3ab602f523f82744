"""A row of the chain, both modes over twelve bins, in three of the processor's vector registers.

numba does not find such vectors by itself, so this spells them out for LLVM, which lowers them for
any machine. Neighbouring bins lie in different registers, and each mode in one half of each, so a
step of drift costs only two shuffles.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from estimator.markov.finite_volume import BINS

WIDTH = 2 * BINS
LANE = np.array([[8 * (b % 3) + 4 * mode + b // 3 for b in range(BINS)] for mode in range(2)])
"""Of each mode and bin."""
STATE = np.argsort(LANE.ravel())
"""In each lane, as a flat index of mode and bin."""

_REGISTER, _INDEX = ir.VectorType(ir.FloatType(), 8), ir.IntType(32)
_REGISTERS = ir.ArrayType(_REGISTER, 3)
_FLAGS = ("contract", "nnan", "ninf", "nsz")


class _Row(types.Type):
    pass


_ROW = _Row("Row")
register_model(_Row)(lambda manager, row_type: models.PrimitiveModel(manager, row_type, _REGISTERS))


def _primitive(signature: Any, build: Callable[..., Any]) -> Any:
    """`build` takes LLVM's builder and the arguments. Rows come and go as lists of registers."""

    def lower(context: Any, builder: Any, called: Any, values: Any) -> Any:
        def plain(kind: Any, value: Any) -> Any:
            if isinstance(kind, types.Array):
                data = context.make_array(kind)(context, builder, value).data
                return builder.bitcast(data, _REGISTER.as_pointer())
            return cgutils.unpack_tuple(builder, value, 3) if kind == _ROW else value

        result = build(builder, *map(plain, called.args, values))
        return cgutils.pack_array(builder, result) if called.return_type == _ROW else result

    def typed(*given: Any) -> Any:
        pairs = zip(signature.args, given, strict=True)
        return signature.return_type(*(b if a is _ARRAY else a for a, b in pairs)), lower

    forms = (
        lambda context, a: typed(a),
        lambda context, a, b: typed(a, b),
        lambda context, a, b, c: typed(a, b, c),
    )
    return intrinsic(forms[len(signature.args) - 1])


def _shuffled(builder: Any, lanes: list[int], first: Any, second: Any = None) -> Any:
    return builder.shuffle_vector(first, second or first, ir.VectorType(_INDEX, 8)(lanes))


def _pairwise(build: Callable[..., Any]) -> Any:
    return _primitive(
        _ROW(_ROW, _ROW), lambda b, x, y: [build(b, *pair) for pair in zip(x, y, strict=True)]
    )


def _arithmetic(operation: Any, name: str) -> None:
    lowered = _pairwise(lambda b, x, y: getattr(b, name)(x, y, flags=_FLAGS))
    overload(operation)(lambda a, b: (lambda a, b: lowered(a, b)) if a == b == _ROW else None)


def _extreme(test: str) -> Any:
    return _pairwise(lambda b, x, y: b.select(b.fcmp_ordered(test, x, y, flags=_FLAGS), x, y))


def _spread(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_REGISTER(ir.Undefined), value, _INDEX(0))
    return 3 * [_shuffled(builder, 8 * [0], first)]


def _total(builder: Any, row: Any) -> Any:
    sums = builder.fadd(builder.fadd(row[0], row[1]), row[2])
    for by in (4, 2, 1):
        sums = builder.fadd(sums, _shuffled(builder, [lane ^ by for lane in range(8)], sums))
    return builder.extract_element(sums, _INDEX(0))


def _places(builder: Any, data: Any, index: Any) -> list[Any]:
    first = builder.gep(data, [builder.mul(index, index.type(3))])
    return [builder.gep(first, [_INDEX(part)]) for part in range(3)]


def _store(builder: Any, data: Any, index: Any, row: Any) -> None:
    for register, place in zip(row, _places(builder, data, index), strict=True):
        builder.store(register, place, align=4)


_ARRAY = types.Any
load = _primitive(
    _ROW(_ARRAY, types.int64),
    lambda b, data, index: [b.load(place, align=4) for place in _places(b, data, index)],
)
"""The row of that number, from a contiguous array of float32. Nothing checks its bounds."""
store = _primitive(types.void(_ARRAY, types.int64, _ROW), _store)
spread, total = _primitive(_ROW(types.float32), _spread), _primitive(types.float32(_ROW), _total)

_arithmetic(operator.add, "fadd")
_arithmetic(operator.sub, "fsub")
_arithmetic(operator.mul, "fmul")
least, most = _extreme("<"), _extreme(">")

# Each bin takes its neighbour's value. The ends wrap round, and nothing flows there.
from_above = _primitive(
    _ROW(_ROW), lambda b, x: [x[1], x[2], _shuffled(b, [1, 2, 3, 0, 5, 6, 7, 4], x[0])]
)
from_below = _primitive(
    _ROW(_ROW), lambda b, x: [_shuffled(b, [3, 0, 1, 2, 7, 4, 5, 6], x[2]), x[0], x[1]]
)
other_mode = _primitive(
    _ROW(_ROW), lambda b, x: [_shuffled(b, [4, 5, 6, 7, 0, 1, 2, 3], register) for register in x]
)
by_mode = _pairwise(lambda b, x, y: _shuffled(b, [0, 1, 2, 3, 12, 13, 14, 15], x, y))
"""The idle lanes of the first row, and the running ones of the second."""
