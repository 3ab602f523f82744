"""Turn wishes that stock thermostats cannot take into wishes for on and off."""

import numpy as np

from estimator.devices import DeviceStates
from estimator.markov.finite_volume import band_bins
from planner.strategy import Freedom, OnOff, Policy

_SMALLEST_OFFSET_C = 0.02
_HOLD_AHEAD_C = 0.12


def draw_for_devices(
    policy: Policy,
    devices: DeviceStates,
    freedom: Freedom,
    period_s: float,
    rng: np.random.Generator,
) -> OnOff:
    """Draw which stock thermostats switch under a policy, as they cannot draw for themselves.

    It is systematic sampling, once among the idle units and once among the running ones. Each
    device keeps its own probability, and if the probabilities sum to 3.4, then 3 or 4 switch.
    """
    running, count = freedom.running, policy.rates.shape[2]
    bins = band_bins(devices.fine_c / devices.hysteresis_c, count)
    drawn = (
        freedom.can_switch
        & ~(freedom.draws_itself | devices.modulates)
        & (bins >= 0)
        & (bins < count)
    )
    switch = np.zeros(running.size, dtype=bool)
    for mode in (0, 1):
        rows = np.flatnonzero(drawn & (running == mode))
        chances = -np.expm1(-policy.rates[policy.labels[rows], mode, bins[rows]] * period_s)
        marks = np.floor(np.concatenate([[0.0], chances.cumsum()]) + rng.random())
        switch[rows] = np.diff(marks) > 0
    return OnOff(on=switch & ~running, off=switch & running)


def switch_at_offset(offset_c: float, devices: DeviceStates, freedom: Freedom) -> OnOff:
    """Switch and hold each device at the points that it would have with this offset."""
    running = freedom.running
    heading = np.where(running, -1.0, 1.0)
    past_c = heading * devices.fine_c - devices.hysteresis_c
    delay_c = heading * (0.0 if abs(offset_c) < _SMALLEST_OFFSET_C else offset_c)
    switch = (past_c > delay_c) & freedom.can_switch & ((delay_c < 0) | freedom.held)
    hold = (delay_c > 0) & (past_c > -_HOLD_AHEAD_C) & (past_c <= delay_c) & freedom.can_hold
    return OnOff(on=np.where(running, hold, switch), off=np.where(running, switch, hold))
