"""`study`: many dry runs on Dask."""

import contextlib
import itertools
import logging
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from controller.config.feeds.series import Feeds, scenario_epoch_s
from controller.config.site import Site, changed, load_site, with_strategy
from controller.errors import InputError
from controller.service import runner
from controller.studies.survey import scratch
from device_drivers.link import LinkError
from device_drivers.schema import nearest

_log = logging.getLogger(__name__)

NETWORKS: dict[str, dict[str, Any]] = {
    "site": {},
    "ideal": {"latency": [0.0, 0.0], "loss": 0.0},
    "slow": {"latency": [15.0, 21.0], "loss": 0.08},
    "lossy": {"loss": 0.25},
    "periodic": {"report_on_change": False},
    "outages": {"outages_per_day": 24.0},
}
_MEANS = ("score_three_part", "score_precision", "writes_per_device_hour", "starts_per_device_hour")
_CAUSED = ("caused_short_cycles", "twin_short_cycles", "caused_backup_calls", "pushed_out_c")


@dataclass(frozen=True)
class Case:
    strategy: str
    devices: int
    network: str
    seed: int


def run_case(
    site: Site, case: Case, duration_s: float | None, folder: Path = Path()
) -> dict[str, Any]:
    """One dry run, in a database that is thrown away. Timings are left out, so it is repeatable."""
    simulation = {"devices": case.devices} | NETWORKS[case.network]
    logging.disable(logging.WARNING)
    try:
        with (
            scratch(changed(site, simulation=simulation)) as scratch_site,
            contextlib.redirect_stdout(sys.stderr),
        ):
            summary = runner.simulate(
                with_strategy(scratch_site, case.strategy, folder), duration_s, case.seed
            )
    finally:
        logging.disable(logging.NOTSET)
    keys = (*_MEANS, "rmse_kw", "short_cycles", "worst_excursion_c")
    return {key: summary.get(key) for key in (*keys, *_CAUSED)}


def _case_or_mistake(*arguments: Any) -> dict[str, Any] | InputError:
    """Dask would print a traceback for an error that is raised."""
    try:
        return run_case(*arguments)
    except InputError as error:
        return error


def study(
    site: Site,
    strategies: Sequence[str],
    sizes: Sequence[int],
    networks: Sequence[str],
    seeds: int,
    duration_s: float | None,
    scheduler: str | None,
    workers: int | None,
) -> dict[str, Any]:
    """On local processes, or on the cluster at `scheduler`, whose workers need the site's files."""
    try:
        from distributed import Client, LocalCluster, as_completed
    except ImportError:
        raise InputError('study needs an extra: pip install ".[study]" in a clone.') from None
    here = Path.cwd() if strategies else site.path.parent.resolve()
    strategies = strategies or [site.config.control.strategy]
    for name in strategies:
        with_strategy(site, name, here)
    for name in set(networks) - set(NETWORKS):
        raise InputError(f"unknown network {name!r}. {nearest(name, NETWORKS)}")
    if not site.config.devices and min(sizes) < 1:
        raise InputError("a study needs at least one device.")
    site = load_site(site.path.resolve())
    Feeds(site, scenario_epoch_s(site), dry=True)
    cases = [Case(*parts) for parts in itertools.product(strategies, sizes, networks, range(seeds))]
    with contextlib.ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        local = {
            "host": "127.0.0.1",
            "dashboard_address": None,
            # Dask's scheduler serves its health page whatever it is told; this takes no fixed port.
            "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            "silence_logs": logging.ERROR,
            "local_directory": folder,
        }
        logging.getLogger("distributed").setLevel(logging.ERROR)
        cluster = scheduler or stack.enter_context(
            LocalCluster(n_workers=workers, threads_per_worker=1, **local)
        )
        try:
            client = stack.enter_context(Client(cluster, timeout=10))
        except (OSError, ValueError) as error:
            raise LinkError(f"cannot reach the Dask scheduler at {scheduler}: {error}") from None
        futures = [
            client.submit(_case_or_mistake, site, case, duration_s, here, pure=False)
            for case in cases
        ]
        for count, done in enumerate(as_completed(futures), 1):
            if isinstance(result := done.result(), InputError):
                raise result
            _log.info("%d of %d runs done.", count, len(cases))
        listed = len(site.config.devices)
        runs = [
            vars(case) | {"devices": case.devices + listed} | summary
            for case, summary in zip(cases, client.gather(futures), strict=True)
        ]
    return {
        "groups": [_group(runs[first : first + seeds]) for first in range(0, len(runs), seeds)],
        "runs": runs,
    }


def _group(runs: list[dict[str, Any]]) -> dict[str, Any]:
    def column(key: str) -> list[float]:
        return [run[key] for run in runs if run[key] is not None]

    means = {key: round(float(np.mean(column(key))), 4) if column(key) else None for key in _MEANS}
    return (
        {key: runs[0][key] for key in ("strategy", "devices", "network")}
        | means
        | {
            "least_three_part": min(column("score_three_part"), default=None),
            "short_cycles": sum(column("short_cycles")),
            "worst_excursion_c": max(column("worst_excursion_c"), default=None),
        }
    )
