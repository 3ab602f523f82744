"""Streets that find faults sooner: worse radios, and people who act just after a write.

    python -m tests.soak.harsh_streets FIRST_SEED COUNT

It prints all that happened in each home that fails. It is for finding faults, not for figures.
"""

import logging
import random
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

from tests.soak.streets import HOMES, OFFSETS_C, disturb, interrupt
from tests.support.street import EVENTS, PERIOD_S, TRAITS, Street, odd_home

_CYCLES = 560
_COVERS = {
    ("start_feature", 30.0): ("end_feature",),
    ("choose_mode", "off"): ("choose_mode", "cool"),
    ("choose_mode", "heat"): ("choose_mode", "cool"),
}
_EVENTS = [*EVENTS, *_COVERS, *_COVERS, *(("turn_other_dial", c) for c in (19.0, 21.0, 22.0))]


def harsh_home(seed, rng):
    traits = {trait for trait in TRAITS if rng.random() < 0.4}
    loss, late_share = rng.choice([0.05, 0.05, 0.25]), rng.choice([0.02, 0.02, 0.15])
    home = odd_home(seed, traits, loss, late_share)
    home.trace = []
    return home


def trial(seed):
    rng, agenda = random.Random(seed), defaultdict(list)
    homes = [harsh_home(seed * HOMES + row, rng) for row in range(HOMES)]
    with tempfile.TemporaryDirectory() as folder, Street(Path(folder), homes) as street:
        street.start()
        for cycle in range(_CYCLES):
            writes = [len(home.device.sent) for home in homes]
            street.run(PERIOD_S)
            for home, before in zip(homes, writes, strict=True):
                if len(home.device.sent) > before and rng.random() < 0.25:
                    _plan_event(agenda, cycle, home, rng)
            for home, event in agenda.pop(cycle, ()):
                home.happen(*event)
            _disturb_street(street, rng)
        if not street.service:
            street.start()
        return street, street.stop()


def _plan_event(agenda, cycle, home, rng):
    event, cycle = rng.choice(_EVENTS), cycle + rng.choice([0, 1, 2, 3, 4, 6, 8, 12, 20, 40, 80])
    agenda[cycle].append((home, event))
    if event in _COVERS:
        agenda[cycle + rng.choice([2, 5, 10, 30, 100, 200])].append((home, _COVERS[event]))


def _disturb_street(street, rng):
    if rng.random() < 0.25:
        disturb(street, rng)
    if rng.random() < 0.025:
        street.offset_c = rng.choice(OFFSETS_C)
    interrupt(street, rng, start_chance=0.06, end_chance=0.004)


def _print_failures(first_seed, count):
    logging.disable()
    for seed in range(first_seed, first_seed + count):
        street, pending = trial(seed)
        for row, verdicts in street.verdicts(pending).items():
            if any(verdict.startswith("FAILED") for verdict in verdicts):
                home = street.homes[row]
                print(home.device.quirks, *home.trace, *home.differences(), sep="\n")
                print(f"seed {seed}, row {row}:", verdicts)


if __name__ == "__main__":
    _print_failures(*map(int, sys.argv[1:]))
