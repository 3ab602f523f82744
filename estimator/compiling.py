"""Compile with numba, which is loaded only when a kernel is first needed."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

_F = TypeVar("_F", bound=Callable[..., Any])

FAST: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract", "reassoc", "arcp"}}
"""Infinities and NaN keep their meaning."""
_unregistered: list[Callable[..., Any]] = []


def compiled(function: _F) -> _F:
    """Mark a function for use in kernels. Called from Python, it stays plain Python."""
    _unregistered.append(function)
    return function


def cached_jit(
    signature: str | None = None, **options: Any
) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Compile with numba's disk cache. Where that cannot be written, as in a read-only install with
    no home folder, it compiles at each start."""

    def compile_(function: Callable[..., Any]) -> Callable[..., Any]:
        import numba.extending

        while _unregistered:
            numba.extending.register_jitable(**FAST)(_unregistered.pop())
        kernel: Callable[..., Any]
        try:
            kernel = numba.njit(signature, cache=True, nogil=True, **options)(function)
        except RuntimeError:
            kernel = numba.njit(signature, nogil=True, **options)(function)
        return kernel

    return compile_


class LazyKernel:
    """As `cached_jit`, but compiled at the first call. Call `ready` earlier, so that no cycle
    waits."""

    def __init__(
        self, function: Callable[..., Any], signature: str | None = None, **options: Any
    ) -> None:
        self.ready = functools.cache(lambda: cached_jit(signature, **options)(function))

    def __call__(self, *arguments: Any) -> Any:
        return self.ready()(*arguments)


def lazy_jit(
    signature: str | None = None, **options: Any
) -> Callable[[Callable[..., Any]], LazyKernel]:
    return lambda function: LazyKernel(function, signature, **options)
