"""The test signals of a trial, from -1 to 1 over seconds from its start."""

import math

import numpy as np
from scipy.signal import max_len_seq

from controller.experiments.plan import Trial
from controller.inputs.series import Series


def tones(trial: Trial) -> list[tuple[float, float, float]]:
    """The period, start and end of each sine of a sweep. All get the same number of whole waves."""
    periods_s = trial.sweep.periods if trial.sweep else []
    waves = math.floor(trial.duration / (sum(periods_s) or math.inf) + 1e-9)
    edges_s = (waves * np.cumsum([0.0, *periods_s])).tolist()
    return list(zip(periods_s, edges_s, edges_s[1:], strict=False))


def wave_of(trial: Trial, seed: int, step_s: float) -> Series:
    """For a step or an offset, it stays at 1 or -1. It goes on a little past the trial's end."""
    times_s = np.arange(0.0, trial.duration + 4 * step_s, step_s)
    if trial.sweep:
        values = np.zeros(times_s.size)
        for period_s, start_s, end_s in tones(trial):
            during = (times_s >= start_s) & (times_s < end_s)
            values[during] = np.sin(2 * np.pi * (times_s[during] - start_s) / period_s)
    elif trial.binary:
        holds = (times_s // trial.binary.hold).astype(int)
        bits = max(int(math.log2(trial.duration / trial.binary.hold + 1)), 3)
        state = np.random.default_rng(seed).integers(0, 2, bits)
        state[0] |= not state.any()
        values = 2.0 * max_len_seq(bits, state, length=int(holds[-1]) + 1)[0][holds] - 1
    else:
        values = np.full(times_s.size, np.sign(trial.step_kw or trial.offset or 0.0))
    return Series(times_s, values)
