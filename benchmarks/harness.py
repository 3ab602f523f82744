"""What the benchmarks share: one thread, a timer, and the result as the last line."""

import argparse
import json
import time
from collections.abc import Callable
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

_T = TypeVar("_T")


def timed(work: Callable[[], _T], repeats: int = 1) -> tuple[float, _T]:
    """The shortest processor time of `repeats`, and the result."""
    times_s = []
    for _ in range(repeats):
        began = time.process_time()
        result = work()
        times_s.append(time.process_time() - began)
    return min(times_s), result


def interleaved(rounds: int, *sides: Callable[[], float]) -> list[float]:
    """The shortest time of each side. They take turns, so that a busy spell meets them all."""
    turns = [[side() for side in sides] for _ in range(rounds)]
    return [min(times_s) for times_s in zip(*turns, strict=True)]


def main(benchmark: Callable[[bool], dict[str, Any]]) -> None:
    parser = argparse.ArgumentParser(description=benchmark.__doc__)
    parser.add_argument("--quick", action="store_true", help="finish within a minute")
    quick = parser.parse_args().quick
    with threadpool_limits(1):
        print(json.dumps(benchmark(quick)))
