"""Compile a loop over homes with numba, which is loaded only when the first one runs."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

Records = Any
"""A numpy array of records, or one of them."""


def records(shape: int | tuple[int, int], numbers: str, flags: str = "") -> Records:
    """Zeros, with these fields."""
    fields = [(name, "f8") for name in numbers.split()] + [(name, "?") for name in flags.split()]
    return np.zeros(shape, np.dtype((np.record, np.dtype(fields, align=True))))


def move_into(table: Records, owner: object) -> None:
    """Each of the owner's arrays that has a field of its name becomes a view of that field."""
    for name in vars(owner).keys() & table.dtype.names:
        table[name] = getattr(owner, name)
        setattr(owner, name, table[name])


def kernel(
    *helpers: Callable[..., Any],
) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """The `helpers` that it calls must be in its own file, as numba's cache watches no other."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        @functools.cache
        def compiled() -> Any:
            import numba.extending

            for helper in helpers:
                numba.extending.register_jitable(error_model="numpy", forceinline=True)(helper)
            try:
                return numba.njit(cache=True, nogil=True, error_model="numpy")(function)
            except RuntimeError:  # No folder can hold the cache.
                return numba.njit(nogil=True, error_model="numpy")(function)

        return lambda *arguments: compiled()(*arguments)

    return decorate
