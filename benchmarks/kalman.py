"""The banded filter against dense filterpy, on the paper's chain and the service's."""

from typing import Any

import numpy as np
from captured import situation_of
from filterpy.kalman import KalmanFilter
from harness import main, timed

from estimator.markov.abstraction import Abstraction, Grid, LoadModel, process_noise
from estimator.meter.kalman import ConditionalKalmanFilter

DEVICES, NOISE = 500, 1.0


def compared(chain: Abstraction, steps: int) -> dict[str, Any]:
    """Predict and update, in turns, with the process noise worked out in every step."""
    start = DEVICES * chain.stationary()
    readings = start @ chain.running + np.random.default_rng(0).normal(0, 2, steps)
    transition, runs = chain.transition(), chain.grid.runs_next(0).astype(float)
    plain = KalmanFilter(dim_x=start.size, dim_z=1)
    plain.x, plain.H = start[:, None].copy(), chain.running[None]
    plain.P = np.diag(start) - np.outer(start, start) / DEVICES
    ours = ConditionalKalmanFilter(np.zeros((0, 0)))
    ours.count(start[None])

    def step_plain(reading: float) -> None:
        plain.predict(F=transition.T, Q=process_noise(transition, plain.x[:, 0], 1))
        plain.update(np.array([[reading]]), R=NOISE**2)
        plain.x = plain.x.clip(min=0) * DEVICES / plain.x.clip(min=0).sum()

    def step_ours(reading: float) -> None:
        ours.predict([chain], runs)
        spread = ours.covariance @ chain.running
        ours.update(reading - chain.running @ ours.mean, spread, chain.running @ spread + NOISE**2)

    times_s = [
        [timed(lambda: step(reading))[0] for step in (step_plain, step_ours)]  # noqa: B023
        for reading in readings
    ]
    plain_s, ours_s = np.median(times_s, axis=0).tolist()
    variance = float(chain.running @ plain.P @ chain.running)
    errors = (
        np.linalg.norm(ours.counts[0] - plain.x[:, 0]) / np.linalg.norm(plain.x),
        abs(ours.variance(chain.running) / variance - 1),
    )
    return {
        "states": start.size,
        "baseline_s": plain_s,
        "ours_s": ours_s,
        "speedup": plain_s / ours_s,
        "error": max(errors),
    }


def benchmark(quick: bool) -> dict[str, Any]:
    """`speedup` is on the paper's largest chain, and `service` on that of a dry run."""
    population = situation_of("regulation.toml", 60)[0].population
    assert population
    fine = Abstraction(LoadModel(12.0, 28.0, 72000.0, 0.001 * 10**0.5, 10.0), Grid(0.25, 70, 350))
    service = compared(population.clusters[0].chain, 300 if quick else 2000)
    return {"service": service} | compared(fine, 8 if quick else 20)


if __name__ == "__main__":
    main(benchmark)
