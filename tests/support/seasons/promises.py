"""Promises, tried on the plant itself."""

import tempfile
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from controller.service.runner import drive, dry_service
from sim_fallback.twin import mean_kw
from tests.support.sites import make_site

START = datetime(2026, 7, 15, 14)


def site_of(folder, simulation, before_s=0, **tables):
    start = {"start": START - timedelta(seconds=before_s)}
    return make_site(folder, simulation=simulation | start, **tables)


def run_from_start(simulation, seed, duration_s, period, warmup_s=3600, **tables):
    """The plant, after a warm-up that ends at START and `duration_s` more. Nothing is planned."""
    control = {"warmup": warmup_s, "period": period, "handback": 0}
    with tempfile.TemporaryDirectory() as folder:
        site = site_of(Path(folder), simulation, warmup_s, control=control, **tables)
        with dry_service(site, seed) as service:
            service.jobs.drop("capacity and schedule", "population model")
            drive(service, warmup_s + duration_s)
    return service.fleet.plant


def shed_delivered_kw(simulation, seed, hours, shed_kw):
    """Against the uncontrolled twin, with no pre-cooling."""
    events = [{"start": START, "duration": 3600 * hours, "shed_kw": shed_kw}]
    plant = run_from_start(simulation, seed, 3600 * hours, "10s", events=events)
    (twin := plant.left_alone()).advance(end_s := 3600 * (1 + hours))
    return mean_kw(twin, 3600, end_s) - mean_kw(plant, 3600, end_s)


def random_profile(seed, baseline_kw):
    """Ten minutes to an hour of steps, a ramp, a wave or a spike, of 5 to 100 % of the baseline."""
    random = np.random.default_rng(seed)
    times_s = np.arange(0, 60 * round(10 * 6 ** random.random()), 10.0)
    part, steps = times_s / times_s[-1], (times_s // random.choice([60, 300, 900])).astype(int)
    shape = [
        random.uniform(-1, 1, 60)[steps],
        part,
        np.sin(2 * np.pi * times_s / random.uniform(120, 1800)),
        1.0 * (np.abs(part - 0.5) < random.uniform(0.03, 0.5)),
    ][seed % 4]
    size = random.choice([-1, 1]) * 0.05 * 20 ** random.random()
    return times_s, baseline_kw * (1 + size * shape)


def profile_error(simulation, seed, path, times_s, profile_kw, warmup_s):
    """The RMS of the plant's true power, less the profile in the file."""
    reference = {"kind": "power", "file": path}
    plant = run_from_start(simulation, seed, times_s[-1] + 10, "4s", warmup_s, reference=reference)
    true_kw = np.interp(warmup_s + times_s + 5, *plant.auditor.trace())
    return float(np.sqrt(np.mean((true_kw - profile_kw) ** 2)))
