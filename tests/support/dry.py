"""Dry runs in which the test can see the plant's truth."""

import shutil
from pathlib import Path

import numpy as np

from controller.config.feeds.series import Feeds, scenario_epoch_s
from controller.config.site import load_site
from controller.service.plants.built_in import build_plant
from controller.service.runner import drive, dry_service, finish

EXAMPLES = Path(__file__).parents[2] / "examples"


def example(folder, name, **changes):
    shutil.copytree(EXAMPLES, folder, dirs_exist_ok=True, ignore=shutil.ignore_patterns("*.db*"))
    return load_site(folder / name, changes)


def dry_run(site, duration_s, watch=None, seed=0, twin=True, **options):
    """`watch(service, now_s)` is called after each cycle."""
    with dry_service(site, seed, **options) as service:
        watchers = [lambda status: watch(service, status.time_s)] if watch else []
        ending = drive(service, site.config.control.warmup + duration_s, watchers)
        return finish(service, ending, twin=twin), service


def status_of(service):
    return service.context.mailbox.status


def uncontrolled_twin(site, seed=0):
    """The same houses, left alone. The warm-up must be at least one lock time."""
    return build_plant(
        site, Feeds(site, scenario_epoch_s(site), dry=True).outdoor_c, seed, twins=True
    )


def errors_kw(site, duration_s, block_s, seed=0):
    """The plant's true power minus the target, as means over blocks; and the summary."""
    rows = []

    def watch(service, now_s):
        if now_s >= site.config.control.warmup:
            rows.append(service.fleet.plant.device_kw().sum() - status_of(service).target.target_kw)

    summary, _ = dry_run(site, duration_s, watch, seed)
    size = round(block_s / site.config.control.period)
    return np.reshape(rows[: size * (duration_s // block_s)], (-1, size)).mean(axis=1), summary
