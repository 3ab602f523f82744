"""`semi-markov`: Zhao, Zhang and Cheng (2019).

Each device is a machine of four states: on, off, and locked in either. Two probabilities per tick,
u0 to stop and u1 to start, set its duty. For each interval the fleet's target is split among the
devices' power ranges, so a device needs to disclose nothing but its range.
"""

import math

import numpy as np

from device_drivers.types import Floats
from estimator.markov.abstraction import LoadModel
from planner.strategy import Policy, Settings, Situation

TICK_S = 2.0

_LEAST_STAY_S = 60.0
_SLOW = 0.005
_INTERVAL_S = 1800.0
_RESPLIT_S = 120.0
_BAND_USED = 0.8
_TRIM_GAIN = 0.35


def probabilities(duty: Floats, locks_s: tuple[float, float]) -> tuple[Floats, Floats]:
    """u0 and u1 for a duty. Equation 19 fixes one, and the duty gives the other.

    `locks_s` are the least times off and on.
    """
    off_s, on_s = locks_s
    inner = duty.clip(1e-9, 1 - 1e-9)
    odds = inner / (1 - inner)
    high = odds > (on_s + TICK_S) / (off_s + TICK_S)

    def other_stay_s(own_s: float | Floats) -> Floats:
        return np.asarray(
            np.where(high, odds * (own_s + off_s) - on_s, (own_s + on_s) / odds - off_s)
        )

    fixed_s = np.where(other_stay_s(TICK_S) > _LEAST_STAY_S, TICK_S, TICK_S / _SLOW)
    solved_s = other_stay_s(fixed_s).clip(min=TICK_S)
    u0, u1 = TICK_S / np.where(high, solved_s, fixed_s), TICK_S / np.where(high, fixed_s, solved_s)
    return np.where(duty >= 1, 0.0, u0), np.where(duty <= 0, 0.0, u1)


def duty_range(
    load: LoadModel, room_c: Floats, band_c: Floats, interval_s: float
) -> tuple[Floats, Floats]:
    """Equation 26: the duties that end the interval at the top and at the bottom of the band."""
    ambient_c, reach_c, decay = load.columns()
    kept = decay ** (interval_s / load.step_s)
    least, most = (
        (ambient_c - (end_c - kept * room_c) / (1 - kept)) / reach_c for end_c in (band_c, -band_c)
    )
    return least.clip(0, 1), most.clip(0, 1)


def split_target(target_kw: float, least_kw: Floats, most_kw: Floats) -> Floats:
    """Every device goes the same share of the way through its range."""
    share = (target_kw - least_kw.sum()) / max(float((most_kw - least_kw).sum()), 1e-9)
    return least_kw + min(max(share, 0.0), 1.0) * (most_kw - least_kw)


class SemiMarkov:
    """The machines take minutes to settle and thermostats come first, so the split is renewed
    every two minutes, with a trim from the measured error."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._policy: Policy | None = None
        self._split_s = -math.inf
        self._errors_kw: list[float] = []
        self._trim_kw = 0.0

    def decide(self, situation: Situation) -> Policy:
        self._errors_kw.append(situation.target_kw - situation.power_kw)
        if self._policy is None or situation.time_s - self._split_s >= _RESPLIT_S:
            if self._policy and self._settings.feedback:
                limit_kw = 0.15 * float(situation.devices.power_kw.sum())
                trim_kw = self._trim_kw + _TRIM_GAIN * float(np.mean(self._errors_kw))
                self._trim_kw = min(max(trim_kw, -limit_kw), limit_kw)
            self._policy, self._split_s, self._errors_kw = (
                self._split(situation),
                situation.time_s,
                [],
            )
        return self._policy

    def _split(self, situation: Situation) -> Policy:
        devices, population = situation.devices, situation.population
        assert population is not None
        least, most = np.zeros((2, devices.known.size))
        for label, cluster in enumerate(population.clusters):
            rows = population.labels == label
            room_c, band_c = (
                np.nan_to_num(devices.fine_c[rows]),
                _BAND_USED * devices.hysteresis_c[rows],
            )
            least[rows], most[rows] = duty_range(cluster.chain.model, room_c, band_c, _INTERVAL_S)
        power_kw = devices.power_kw * devices.known
        other_kw = situation.power_kw - float(power_kw[situation.freedom.running].sum())
        wanted_kw = situation.target_kw + self._trim_kw - other_kw
        duty = split_target(wanted_kw, least * power_kw, most * power_kw) / devices.power_kw
        u0, u1 = probabilities(duty, self._settings.locks_s)
        rates = np.stack([u1, u0], axis=1)[:, :, None] / TICK_S * devices.known[:, None, None]
        return Policy(rates, np.arange(duty.size))
