"""Homothets from support values against Theorem 1's LP in HiGHS, per device, at 24 steps."""

from typing import Any

import numpy as np
from harness import main, timed

from estimator.flexibility import Batteries, first_order_batteries
from planner import battery
from planner.battery_reference import homothet_scale


def paper_fleet(devices: int, steps: int, spread: float) -> Batteries:
    """R 2, C 2, 5.6 kW, COP 2.5, 22.5 ± 0.3125 °C, on a day from 26 to 36 °C."""
    rng, ones = np.random.default_rng(0), np.ones(devices)
    resistance, capacity = 2 * rng.uniform(1 - spread, 1 + spread, (2, devices))
    outdoor_c = 31 - 5 * np.cos(2 * np.pi * (np.arange(steps) / steps - 4 / 24))
    baseline_kw = (outdoor_c - 22.5) / (2.5 * resistance[:, None])
    leak, rated_kw = 1 / (resistance * capacity), np.full(baseline_kw.shape, 5.6)
    return first_order_batteries(
        leak, capacity / 2.5, 0.3125 * ones, 0 * ones, baseline_kw, rated_kw, 86400 / steps
    )


def table_1(spread: float) -> list[float]:
    """The paper's measure of improvement over the older batteries, in percent."""
    fleet = paper_fleet(1000, 24, spread)
    older = battery.older_batteries(fleet)
    row = []
    for build, old in zip(
        (battery.sufficient_battery, battery.necessary_battery), older, strict=True
    ):
        for optimal in (True, False):
            new = build(fleet, optimal=optimal).battery
            power = np.mean((new.high_kw - new.low_kw) / (old.high_kw - old.low_kw) - 1)
            energy = np.mean((new.high_kwh - new.low_kwh) / (old.high_kwh - old.low_kwh) - 1)
            row.append(round(50 * float(power + energy), 1))
    return row


def benchmark(quick: bool) -> dict[str, Any]:
    """Ours includes its support values."""
    fleet, sampled = paper_fleet(1000, 24, 0.3), range(0, 1000, 100 if quick else 20)
    prototype = fleet.mean()
    ours_s, (scales, _) = timed(lambda: battery.homothets(fleet, prototype, inner=True), 3)
    plain_s, plain = timed(
        lambda: [
            homothet_scale(fleet.take(slice(i, i + 1)), prototype, inner=True) for i in sampled
        ]
    )
    seconds = {
        f"{devices}x{steps}": timed(
            lambda d=devices, s=steps: battery.sufficient_battery(paper_fleet(d, s, 0.3))
        )[0]
        for devices, steps in ((1000, 24), (10_000, 24), (1000, 96))
    }
    return {
        "table_1": {f"{spread:.0%}": table_1(spread) for spread in (0.1, 0.2, 0.3)},
        "seconds": seconds,
        "speedup": (plain_s / len(sampled)) / (ours_s / 1000),
        "error": float(np.abs(scales[sampled] / plain - 1).max()),
    }


if __name__ == "__main__":
    main(benchmark)
