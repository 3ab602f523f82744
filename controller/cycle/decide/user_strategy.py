"""Run a user's strategy so that its mistakes cannot harm the fleet.

It gets copies of the arrays that the guard relies on, and cannot hold up the cycle for long. Each
failure names the line of the user's file that caused it.
"""

import copy
import functools
import inspect
import re
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from dataclasses import replace
from typing import Any, TypeVar

from controller.config.strategies import StrategyClass
from controller.config.user_code import ReturningLine, blamed_on, place_of
from controller.cycle.decide.strategy import fault_in
from controller.errors import InputError
from planner.strategy import Settings, Situation, Strategy, Wish

_LONGEST_CALL_S = 5.0
_LONGEST_START_S = 30.0
_Result = TypeVar("_Result")


def in_time(call: Callable[[], _Result], what: str) -> _Result:
    """Load or make a user's strategy. After 30 s, abandon its thread and raise InputError."""
    result = _begun(call)[1]
    if not wait([result], _LONGEST_START_S).done:
        raise InputError(f"{what} took over {_LONGEST_START_S:g} seconds.")
    return result.result()


def _begun(call: Callable[[], _Result]) -> tuple[threading.Thread, Future[_Result]]:
    result: Future[_Result] = Future()

    def work() -> None:
        try:
            result.set_result(call())
        except BaseException as error:
            result.set_exception(error)

    thread = threading.Thread(target=work, name="strategy", daemon=True)
    thread.start()
    return thread, result


class OwnStrategy:
    """Wraps a user's strategy. On simulated time it has no time limit and runs on the caller's
    thread, so that it can be debugged."""

    def __init__(self, make: StrategyClass, settings: Settings, real_time: bool) -> None:
        self._make, self._settings, self._real_time = make, settings, real_time
        self._file, self._where = place_of(getattr(make, "func", make))
        self._thread: threading.Thread | None = None

    def renewed(self) -> Strategy:
        """Make the user's object, with the settings if it takes any."""

        def make() -> Any:
            with blamed_on(self._file, self._where):
                return _made(self._make, self._settings)

        strategy = (
            in_time(make, f"{self._where}: making the strategy") if self._real_time else make()
        )
        decide = getattr(strategy, "decide", None)
        if not callable(decide) or getattr(decide, "__func__", None) is Strategy.decide:
            raise InputError(f"{self._where}: a strategy needs a method decide(self, situation).")
        self._decide = strategy.decide
        if replan := getattr(strategy, "replan", None):
            self.replan = blamed_on(*place_of(replan))(replan)
        self._decides_in = place_of(strategy.decide)
        return self

    def decide(self, situation: Situation) -> Wish:
        devices, freedom = copy.deepcopy((situation.devices, situation.freedom))
        call = functools.partial(self._call, replace(situation, devices=devices, freedom=freedom))
        return self._in_time(call) if self._real_time else call()

    def _call(self, situation: Situation) -> Wish:
        with blamed_on(*self._decides_in), ReturningLine(*self._decides_in) as line:
            wish: Wish = self._decide(situation)
        with blamed_on(*self._decides_in):
            fault = fault_in(wish, situation.freedom.running.size)
        if fault:
            raise InputError(f"{line.where}: {fault}.")
        return wish

    def _in_time(self, call: Callable[[], Wish]) -> Wish:
        """A thread cannot be killed, so a call that hangs is abandoned, and every later call fails
        until it has ended."""
        if not (self._thread and self._thread.is_alive()):
            self._thread, result = _begun(call)
            if wait([result], _LONGEST_CALL_S).done:
                self._thread = None
                return result.result()
        raise InputError(f"{self._decides_in[1]}: decide took over {_LONGEST_CALL_S:g} seconds.")


def _made(make: StrategyClass, settings: Settings) -> Any:
    """The settings go to a parameter of that name or type, or to a first one with no default."""
    parameters = list(inspect.signature(make).parameters.values())
    for parameter in parameters:
        named = parameter.name == "settings" or re.search(
            r"\bSettings\b", str(parameter.annotation)
        )
        if named and parameter.kind is not parameter.POSITIONAL_ONLY:
            return make(**{parameter.name: settings})
    first = [
        parameter
        for parameter in parameters[:1]
        if parameter.kind <= parameter.POSITIONAL_OR_KEYWORD
    ]
    return make(settings) if first and first[0].default is first[0].empty else make()
