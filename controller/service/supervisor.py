"""Who decides in this cycle: nobody, the strategy, or the hand-back (safety rule 7)."""

import logging
import math
from collections.abc import Callable
from enum import StrEnum

import numpy as np

from controller.safety.hand_back import HandBack
from controller.service.estimation import Estimate
from device_drivers.link import Notice, Notify
from planner.strategy import Offset, OnOff, Policy, Replanning, Situation, Strategy, Wish

_log = logging.getLogger(__name__)

_RESUME_AFTER_S = 30.0
_RETRY_STRATEGY_S = 300.0


class State(StrEnum):
    WARMUP = "warm-up"
    OBSERVING = "observing"
    TRACKING = "tracking"
    HANDING_BACK = "handing-back"
    STANDBY = "standby"
    """In the log only: observing while another service leads."""


class Supervisor:
    """`make_strategy` is None when nothing is to be driven."""

    def __init__(
        self,
        make_strategy: Callable[[], Strategy] | None,
        warmup_s: float,
        handback_s: float,
        notify: Notify,
    ) -> None:
        self.state = State.WARMUP
        self.hand_back: HandBack | None = None
        self.stop_requests, self.paused, self.leads = 0, False, True
        self._make_strategy, self._notify = make_strategy, notify
        self._strategy = make_strategy() if make_strategy else None
        self._warmup_s, self._handback_s = warmup_s, handback_s
        self._resume_s = -math.inf

    def decide(
        self, situation: Situation, estimate: Estimate, faults: dict[str, str]
    ) -> Wish | None:
        """`faults` says, by kind, what would make control unsafe; an empty text is no fault."""
        now_s = situation.time_s
        if self.state is State.WARMUP and now_s >= self._warmup_s:
            self.state = State.OBSERVING
        blocked = any(faults.values()) or self.stop_requests > 0 or self.paused
        blocked |= math.isnan(situation.target_kw) or not self.leads
        if self.state is State.WARMUP:
            return None
        for kind, message in () if self.stop_requests else faults.items():
            self._notify(Notice(kind, "site", message or "is back", active=bool(message)))
        if blocked and self.state is not State.OBSERVING:
            self._resume_s = max(self._resume_s, now_s + _RESUME_AFTER_S)
        if not blocked and now_s >= self._resume_s and (wish := self._ask_strategy(situation)):
            self.state, self.hand_back = State.TRACKING, None
            return wish
        if self.state is State.TRACKING:
            self.state = State.HANDING_BACK
            self.hand_back = HandBack(estimate, now_s + self._handback_s)
        return self._hand_back(situation, may_shift=self.leads and not faults.get("journal"))

    def replan(self) -> None:
        """A slow job: give the strategy its turn, if it has slow work."""
        strategy = self._strategy
        try:
            if isinstance(strategy, Replanning) and strategy.replan():
                self._notify(Notice("solver", "site", "works again", active=False))
        except Exception as error:  # The last valid plan stays in force until its lease ends.
            _log.debug("The solver failed", exc_info=True)
            self._notify(Notice("solver", "site", f"failed or overran: {error!r}"))

    @property
    def replans(self) -> bool:
        return isinstance(self._strategy, Replanning)

    def _hand_back(self, situation: Situation, may_shift: bool) -> Wish | None:
        if self.hand_back is None:
            return None
        if self.stop_requests > 1:
            self.hand_back.hurry()
        wish = self.hand_back.decide(situation, may_shift)
        if self.hand_back.finished:
            self.state, self.hand_back = State.OBSERVING, None
        return wish

    def _ask_strategy(self, situation: Situation) -> Wish | None:
        if self._strategy is None:
            return None
        try:
            wish = self._strategy.decide(situation)
            _check(wish, situation.freedom.running.shape)
        except Exception as error:  # Whatever went wrong, the homes come first.
            _log.debug("The strategy failed", exc_info=True)
            self._notify(Notice("strategy", "site", f"failed with {error!r}; handing back"))
            self._resume_s = situation.time_s + _RETRY_STRATEGY_S
            self._strategy = self._make_strategy() if self._make_strategy else None
            return None
        self._notify(Notice("strategy", "site", "works again", active=False))
        return wish


def _check(wish: object, shape: tuple[int, ...]) -> None:
    if isinstance(wish, OnOff):
        valid = all(m.shape == shape and m.dtype == np.bool_ for m in (wish.on, wish.off))
    elif isinstance(wish, Policy):
        rates, labels = wish.rates, wish.labels
        valid = rates.ndim == 3 and rates.shape[1] == 2 and 0 < rates.shape[2] <= 32
        valid &= bool(np.isfinite(rates).all() and (rates >= 0).all()) and labels.shape == shape
        valid &= labels.dtype.kind == "i" and bool(((labels >= 0) & (labels < len(rates))).all())
    else:
        valid = isinstance(wish, Offset) and math.isfinite(wish.offset_c)
    if not valid:
        raise ValueError("the strategy's wish is malformed")
