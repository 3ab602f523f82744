"""One thread for all links that wait on sockets, however many homes have their own."""

import asyncio
import contextlib
import functools
import threading
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

_T = TypeVar("_T")
_MAKING = threading.Lock()


@functools.cache
def _made() -> asyncio.AbstractEventLoop:
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, name="links", daemon=True).start()
    return loop


def _loop() -> asyncio.AbstractEventLoop:
    with _MAKING:
        return _made()


def run_shared(work: Coroutine[Any, Any, _T]) -> _T:
    """Run `work` on the shared loop, and wait for its result. Call it from any other thread."""
    return asyncio.run_coroutine_threadsafe(work, _loop()).result()


def call_shared(work: Callable[[], object]) -> None:
    """Have the shared loop call `work`, without waiting for it."""
    _loop().call_soon_threadsafe(work)


class Tasks:
    """A link's tasks, on the shared loop."""

    def __init__(self) -> None:
        self._tasks: set[asyncio.Task[Any]] = set()

    def add(self, work: Coroutine[Any, Any, Any]) -> None:
        self._tasks.add(task := asyncio.create_task(work))
        task.add_done_callback(self._tasks.discard)

    async def cancel(self) -> None:
        for task in (tasks := [*self._tasks]):
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


async def nap(wake: asyncio.Event, seconds: float) -> None:
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await wake.wait()
    wake.clear()
