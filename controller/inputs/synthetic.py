"""A made-up regulation signal, for the demo and for dry runs that have no real one."""

import numpy as np

from controller.inputs.series import Series

_STEP_S = 2.0
_DAY_S = 86400.0
_PERIODS_S = (100.0, 1000.0)
_WAVES = 24
_RMS = 0.58


def synthetic_signal(seed: int = 0, *, harsh: bool = False) -> Series:
    """A day of waves with random phases, clipped to ±1. It repeats seamlessly.

    A `harsh` one stays at its limits for minutes on end, as real signals do in their worst hours.
    """
    rng = np.random.default_rng(seed)
    times_s = np.arange(0.0, _DAY_S, _STEP_S)
    cycles = np.round(
        _DAY_S / np.geomspace(_PERIODS_S[0], _PERIODS_S[1] * (1 + 1.5 * harsh), _WAVES)
    )
    phases = 2 * np.pi * (np.outer(times_s / _DAY_S, cycles) + rng.random(_WAVES))
    signal = np.sin(phases) @ cycles**-0.8
    return Series(times_s, np.clip((_RMS + 0.25 * harsh) * signal / signal.std(), -1.0, 1.0))
