"""The promise, on streets of a hundred odd homes. `make soak` runs 10,000 homes.

A home that ends changed must be listed as pending, and no write may be further than `max_offset`
from the occupant's set-point, except after a moment of `sim_fallback.odd.blind_spots`. At most 3 %
of the homes that end unchanged, on and in their mode may be pending. ODD_STREETS and ODD_FIRST_SEED
choose the streets.
"""

import logging
import multiprocessing
import os
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import pytest

from tests.soak.streets import HOMES, trial

STREETS = int(os.environ.get("ODD_STREETS", 10))
FIRST = int(os.environ.get("ODD_FIRST_SEED", 0))
PROCESSES = int(os.environ.get("ODD_PROCESSES", 2))


def judge(seed):
    """The verdicts on a street, by row, and the number of writes to it."""
    street, pending = trial(seed)
    return street.verdicts(pending), sum(len(home.device.sent) for home in street.homes)


@pytest.mark.slow
@pytest.mark.timeout(600 + 60 * STREETS)
def test_no_home_is_changed_unless_it_is_listed(monkeypatch, record_property):
    """The share of pending homes means little on one street, so all are judged together."""
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    seeds, counts, failures, writes = range(FIRST, FIRST + STREETS), Counter(), [], 0
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(PROCESSES, context, logging.disable) as pool:
        for seed, (verdicts, street_writes) in zip(seeds, pool.map(judge, seeds), strict=True):
            writes += street_writes
            for row, home_verdicts in verdicts.items():
                counts.update(home_verdicts)
                for verdict in home_verdicts:
                    if verdict.startswith("FAILED") or verdict == "unchanged, pending":
                        print(f"python -m tests.soak.streets {seed} {row}  # {verdict}")
                    if verdict.startswith("FAILED"):
                        failures.append((seed, row, verdict))
    for verdict, count in sorted(counts.items()):
        print(f"FIGURE {count:6} {verdict}")
    at_work = counts["unchanged"] + counts["unchanged, pending"]
    pending_share = counts["unchanged, pending"] / at_work
    print(f"FIGURE {pending_share:.1%} of {at_work} unchanged, on and in their mode are pending")
    homes = STREETS * HOMES
    record_property("counts", dict(counts) | {"odd homes": homes, "writes to odd homes": writes})
    assert failures == []
    assert pending_share <= 0.03
    assert writes > 3 * homes
    assert at_work > homes / 2, "listing every home as pending keeps no promise"
