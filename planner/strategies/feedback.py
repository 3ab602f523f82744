"""Correct a randomized policy, so that the fleet's expected power meets an aim."""

from dataclasses import replace

import numpy as np

from device_drivers.types import Bools, Floats
from estimator.markov.finite_volume import band_bins
from planner.strategy import Policy, Settings, Situation

_BROADCAST_RESPONSE_S = 10.0
_DEAD_BAND = 0.002
_MOST_RATE = 0.5
_FLOW_WINDOW_S = 10.0


def response_s(situation: Situation, settings: Settings) -> float:
    """How quickly an error may be closed. A draw made by the service counts as done at once; one
    that is left to agents shows only later."""
    slow = situation.freedom.draws_itself.any()
    return max(1.5 * settings.period_s, _BROADCAST_RESPONSE_S) if slow else settings.period_s


def _unlocks(situation: Situation, settings: Settings, within_s: float) -> Bools:
    """By a device's own clock, which ends its lock sooner than the guard's cautious one."""
    devices = situation.devices
    locks_s = np.array(settings.locks_s)[devices.running.astype(int)]
    return np.asarray(devices.known & (devices.phase_s + within_s >= locks_s))


def switchable_kw(
    situation: Situation, settings: Settings, labels: np.ndarray, shape: tuple[int, ...]
) -> Floats:
    """The power that could be switched, for each cluster, mode and bin of a policy."""
    devices, freedom = situation.devices, situation.freedom
    bins = band_bins(devices.fine_c / devices.hysteresis_c, shape[2])
    rows = np.where(
        freedom.draws_itself, _unlocks(situation, settings, settings.period_s), freedom.can_switch
    )
    rows &= (bins >= 0) & (bins < shape[2])
    flat = np.ravel_multi_index(
        (labels[rows], freedom.running[rows].astype(int), bins[rows]), shape
    )
    return (
        np.bincount(flat, devices.power_kw[rows], int(np.prod(shape))).reshape(shape).astype(float)
    )


def thermostat_flow_kw(situation: Situation, settings: Settings) -> float:
    """Per second: the power that the thermostats themselves switch on, less that going off.

    A thermostat switches once its room has reached the edge and its lock has ended.
    """
    devices, population = situation.devices, situation.population
    if population is None:
        return 0.0
    speeds = []
    for cluster in population.clusters:
        ambient_c, reach_c, decay = cluster.chain.model.columns()
        leak = -np.log(decay) / cluster.chain.model.step_s
        hysteresis_c = population.grid.hysteresis_c
        ends_c = (ambient_c - hysteresis_c, reach_c - ambient_c - hysteresis_c)
        speeds.append([float((leak * end_c).mean()) for end_c in ends_c])
    mode, heading = devices.running.astype(int), np.where(devices.running, -1.0, 1.0)
    window_s = max(settings.period_s, _FLOW_WINDOW_S)
    reach_c = heading * devices.fine_c + np.array(speeds)[population.labels, mode] * window_s
    switching = _unlocks(situation, settings, window_s) & (reach_c > devices.hysteresis_c)
    # One that is due already has been counted, however late its thermostat is.
    switching &= ~(
        _unlocks(situation, settings, 0.0) & (heading * devices.fine_c > devices.hysteresis_c)
    )
    return float((heading * devices.power_kw)[switching].sum()) / window_s


def corrected(policy: Policy, situation: Situation, aim_kw: float, settings: Settings) -> Policy:
    """First hold back the planned switches that go the wrong way, then add more near the edge."""
    within_s, period_s = response_s(situation, settings), settings.period_s
    error_kw = aim_kw - situation.power_kw
    if abs(error_kw) < _DEAD_BAND * float(situation.devices.power_kw.sum()):
        error_kw = 0.0
    available_kw = switchable_kw(situation, settings, policy.labels, policy.rates.shape)
    chances = -np.expm1(-policy.rates * period_s)
    needed_kw = error_kw * period_s / within_s
    if situation.freedom.draws_itself.any():
        needed_kw -= thermostat_flow_kw(situation, settings) * period_s
    starting_kw, stopping_kw = (chances * available_kw).sum(axis=(0, 2))
    lack_kw = needed_kw - (starting_kw - stopping_kw)
    mode, opposed_kw = (0, stopping_kw) if lack_kw > 0 else (1, starting_kw)
    chances[:, 1 - mode] *= max(1 - abs(lack_kw) / max(opposed_kw, 1e-9), 0.0)
    rest_kw = abs(lack_kw) - opposed_kw
    # Idle devices are taken from the warm end, and running ones from the cool end.
    order = np.arange(chances.shape[2])[:: -1 if mode == 0 else 1]
    spare = -np.expm1(-_MOST_RATE * period_s) * (1 - chances[:, mode, order])
    spare_kw = (spare * available_kw[:, mode, order]).sum(axis=0)
    taken = ((rest_kw - (spare_kw.cumsum() - spare_kw)) / spare_kw.clip(min=1e-9)).clip(0, 1)
    chances[:, mode, order] += spare * taken
    return replace(policy, rates=-np.log1p(-chances.clip(max=0.999)) / period_s)
