"""Call the strategy, and survive whatever it does."""

import logging
import math
from collections.abc import Callable
from numbers import Real

import numpy as np

from controller.errors import InputError
from device_drivers.link import Notice, Notify
from planner.strategy import Offset, OnOff, Policy, Replanning, Situation, Strategy, Wish

_log = logging.getLogger(__name__)

_RETRY_S = 300.0


class StrategyRunner:
    """A strategy that fails is made anew, and tried again after a while.

    `mistake` is the first failure of a user's own strategy.
    """

    def __init__(self, make: Callable[[], Strategy], notify: Notify) -> None:
        self._make, self._notify = make, notify
        self._strategy: Strategy | None = make()
        self.replans = isinstance(self._strategy, Replanning)
        self.mistake: InputError | None = None
        self._retry_s = -math.inf

    def decide(self, situation: Situation) -> Wish | None:
        if situation.time_s < self._retry_s:
            return None
        try:
            self._strategy = self._strategy or self._make()
            wish = self._strategy.decide(situation)
            if fault := fault_in(wish, situation.freedom.running.size):
                raise ValueError(fault)
        except Exception as error:  # Whatever went wrong, the homes come first.
            _log.debug("The strategy failed", exc_info=True)
            message = (
                f"the strategy failed with {self._cause(error)}. The fleet is handed back, and "
                f"the strategy starts again in {_RETRY_S / 60:g} minutes"
            )
            self._notify(Notice("strategy", "site", message))
            self._strategy, self._retry_s = None, situation.time_s + _RETRY_S
            return None
        self._notify(Notice("strategy", "site", "the strategy works again", active=False))
        return wish

    def replan(self) -> None:
        """A slow job: give the strategy its turn, if it has slow work."""
        strategy = self._strategy
        try:
            if isinstance(strategy, Replanning) and strategy.replan():
                self._notify(Notice("solver", "site", "the solver works again", active=False))
        except Exception as error:  # The last valid plan stays in force until its lease ends.
            _log.debug("The solver failed", exc_info=True)
            message = (
                f"the solver failed or ran out of time: {self._cause(error)}. Its last plan stays "
                "in force until that expires"
            )
            self._notify(Notice("solver", "site", message))

    def _cause(self, error: Exception) -> str:
        if not isinstance(error, InputError):
            return repr(error)
        self.mistake = self.mistake or error
        return str(error).removesuffix(".")


def fault_in(wish: object, devices: int) -> str:
    """What is wrong with a wish; empty if nothing is."""
    if isinstance(wish, OnOff):
        keys = ["on", "off", *(k for k in ("run_harder", "kept") if getattr(wish, k) is not None)]
        faults = [_unlike(f"OnOff.{key}", getattr(wish, key), "b", devices) for key in keys]
        if wish.nudge is not None:
            faults.append(_unlike("OnOff.nudge", wish.nudge, "i", devices))
        return next(filter(None, faults), "")
    if isinstance(wish, Offset):
        offset_c = np.asarray(wish.offset_c)
        finite = not offset_c.ndim and offset_c.dtype.kind in "fi" and np.isfinite(offset_c)
        shown = _shown(offset_c) if offset_c.ndim else repr(wish.offset_c)
        return "" if finite else f"an Offset is one finite number, not {shown}"
    if not isinstance(wish, Policy):
        return f"decide must return OnOff, Offset or Policy, not {type(wish).__name__}"
    rates, labels = wish.rates, wish.labels
    shape = rates.shape if isinstance(rates, np.ndarray) and rates.dtype.kind in "fi" else ()
    if len(shape) != 3 or shape[1] != 2 or not 0 < shape[2] <= 32:
        return f"Policy.rates must be numbers of shape (tables, 2, up to 32), not {_shown(rates)}"
    if not (np.isfinite(rates).all() and (rates >= 0).all()):
        return "Policy.rates must be finite and not negative"
    if not isinstance(wish.planned_kw, Real):
        return "Policy.planned_kw must be a number"
    if fault := _unlike("Policy.labels", labels, "i", devices):
        return fault
    in_range = ((labels >= 0) & (labels < len(rates))).all()
    return "" if in_range else f"Policy.labels must be from 0 to {len(rates) - 1}"


def _unlike(name: str, values: object, kind: str, devices: int) -> str:
    if type(values) is np.ndarray and values.dtype.kind == kind and values.shape == (devices,):
        return ""
    wanted = f"an array of {'bool' if kind == 'b' else 'int'} with shape ({devices},)"
    return f"{name} must be {wanted}, one for each device, not {_shown(values)}"


def _shown(values: object) -> str:
    if type(values) is np.ndarray:
        return f"{values.dtype} with shape {values.shape}"
    return f"a {type(values).__name__}"
