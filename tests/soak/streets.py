"""A trial on a street of odd homes. To see all that happened in one home of it:

    python -m tests.soak.streets SEED ROW [ROW ...]

With no row it prints the verdict on each home that did not simply end unchanged.
"""

import logging
import random
import sys
import tempfile
from pathlib import Path

from tests.support.street import EVENTS, Street, odd_home

HOMES = 100
OFFSETS_C = [0, 0, -1.5, -1, -0.7, -0.3, 0.3, 0.7, 1, 1.5, 2.5]


def trial(seed, traced_rows=()):
    """An hour and a half, with about six events in each home, and three kills or stops.

    Returns the street, and the journal's entries that are pending at the end, by row.
    """
    rng = random.Random(seed)
    homes = [odd_home(seed * HOMES + row) for row in range(HOMES)]
    for row in traced_rows:
        homes[row].trace = []
    with tempfile.TemporaryDirectory() as folder, Street(Path(folder), homes) as street:
        street.start()
        for _ in range(675):
            street.run(8)
            disturb(street, rng)
            if rng.random() < 0.03:
                street.offset_c = rng.choice(OFFSETS_C)
            interrupt(street, rng, start_chance=0.05, end_chance=0.005)
        if not street.service:
            street.start()
        return street, street.stop()


def interrupt(street, rng, start_chance, end_chance):
    if not street.service:
        if rng.random() < start_chance:
            street.start()
    elif rng.random() < end_chance:
        street.kill() if rng.random() < 0.7 else street.stop()


def disturb(street, rng):
    if rng.random() < 0.9:
        rng.choice(street.homes).happen(*rng.choice(EVENTS))
    if rng.random() < 0.05:
        rng.choice(street.homes).happen("turn_other_dial", rng.choice([19.0, 20.0, 21.0, 22.0]))
    if rng.random() < 0.05:
        row = rng.randrange(HOMES)
        street.set_online(row, False)
    if rng.random() < 0.01:  # A power cut that is long enough to be noticed.
        row = rng.randrange(HOMES)
        street.set_online(row, False)
        street.homes[row].happen("cut_power")
    for row, home in enumerate(street.homes):
        if not home.online and rng.random() < 0.02:
            street.set_online(row, True)


def _replay(seed, *rows):
    logging.disable()
    street, pending = trial(seed, rows)
    for row, verdicts in street.verdicts(pending).items():
        home = street.homes[row]
        if row in rows:
            print(home.device.quirks, *home.trace, *home.differences(), sep="\n")
            print("pending:", pending.get(row))
        if row in rows or (not rows and verdicts != ["unchanged"]):
            print(f"seed {seed}, row {row}:", sorted(home.device.quirks.traits), verdicts)


if __name__ == "__main__":
    _replay(*map(int, sys.argv[1:]))
