"""Simulated days of the whole service on the street, beside GridLAB-D's houses left alone.

Ours has the controller, its plans and its log, and the street's people and odd thermostats.
`error` is how far our baseline is from the twin over the events, on average.
"""

import contextlib
import logging
import math
import tempfile
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
from harness import main, timed

from controller.config.site import Site, load_site
from controller.cycle.status import Status
from controller.service.plants.built_in import build_plant
from controller.service.runner import drive, dry_service
from sim_fallback.twin import mean_kw

HOMES, FIRST, DAY_S = 200, datetime(2026, 7, 13), 86400.0
EVENT_S = (16 * 3600.0, 19 * 3600.0)


def outdoor_c(time_s: float) -> float:
    return 29 + 5 * math.cos(2 * math.pi * (time_s / DAY_S - 15 / 24))


def site_of(folder: Path, days: int, **simulation: Any) -> Site:
    """A shed of about a third every afternoon, on a cycle of a minute."""
    hours = range(-3, 24 * (days + 2))
    rows = [f"{FIRST + timedelta(hours=h):%FT%TZ},{outdoor_c(3600 * h):.1f}\n" for h in hours]
    (folder / "weather.csv").write_text("time,outdoor_c\n" + "".join(rows))
    (path := folder / "site.toml").write_text(f"[simulation]\ndevices = {HOMES}\n")
    starts = [FIRST + timedelta(days=day, seconds=EVENT_S[0]) for day in range(days)]
    changes = {
        "control": {"period": 60},
        "limits": {"comfort_band": 2, "max_offset": 2},
        "weather": {"file": "weather.csv"},
        "simulation": {"start": FIRST} | simulation,
        "events": [{"start": start, "duration": "3h", "shed_kw": 0.4 * HOMES} for start in starts],
    }
    return load_site(path, changes)


def ours(folder: Path, days: int) -> tuple[float, float]:
    """The processor time, and the baseline's error."""
    site = site_of(folder, days, plant="street", household_loads=0, solar=0)
    baselines_kw: list[float] = []

    def watch(status: Status) -> None:
        if EVENT_S[0] <= status.time_s % DAY_S < EVENT_S[1]:
            baselines_kw.append(status.estimate.baseline_kw)

    with dry_service(site) as service:
        seconds, _ = timed(lambda: drive(service, days * DAY_S, [watch]))
    assert service.fleet.plant
    (twin := service.fleet.plant.left_alone()).advance(days * DAY_S)
    true_kw = [
        mean_kw(twin, *(day * DAY_S + of_day_s for of_day_s in EVENT_S)) for day in range(days)
    ]
    errors = np.reshape(baselines_kw, (days, -1)).mean(axis=1) / true_kw - 1
    return seconds, float(np.abs(errors).mean())


def gridlabd(folder: Path, days: float) -> float:
    """The processor time, in steps of a minute. It runs in this process."""
    site = site_of(folder, 1, plant="gridlabd", step=60)
    with contextlib.closing(build_plant(site, outdoor_c, 0, twins=True)) as plant:
        return timed(lambda: plant.advance(days * DAY_S))[0]


def benchmark(quick: bool) -> dict[str, Any]:
    """Home-days in each second of processor time."""
    days, plain_days = (1, 0.1) if quick else (7, 1.0)
    logging.disable()
    with tempfile.TemporaryDirectory() as folder:
        ours_s, error = ours(Path(folder), days)
        plain_s = gridlabd(Path(folder), plain_days)
    rate, plain_rate = HOMES * days / ours_s, HOMES * plain_days / plain_s
    return {
        "home_days_per_s": rate,
        "gridlabd_home_days_per_s": plain_rate,
        "speedup": rate / plain_rate,
        "error": error,
    }


if __name__ == "__main__":
    main(benchmark)
