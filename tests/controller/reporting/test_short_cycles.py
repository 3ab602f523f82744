"""Tracing a short cycle in a log, which counts them and names no device."""

from types import SimpleNamespace

import pytest
from sqlalchemy import create_engine

from controller.reporting.harm.short_cycles import ShortCycles, short_cycles_in
from db import schema

CONFIG = {"limits": {"min_on": 180, "min_off": 300}, "devices": [], "log": {"device_interval": 60}}
RUN = SimpleNamespace(id=1, period_s=10, config=CONFIG)
COUNTS = dict.fromkeys(("known", "running", "shifted", "writes", "starts", "overrun"), 0)
BRIEF_RUN = [(880, False, 24), (940, True, 24), (1000, False, 24)]
"""Seconds, whether device 0 ran, and its occupant's set-point."""


@pytest.mark.parametrize(
    ("states", "commands", "expected"),
    [
        (BRIEF_RUN, [], ShortCycles(1)),
        (BRIEF_RUN, [(990, 0)], ShortCycles(1, after_command=1)),
        (BRIEF_RUN, [(990, 1), (700, 0)], ShortCycles(1)),
        ([*BRIEF_RUN[:2], (1000, False, 27)], [(930, 0)], ShortCycles(1)),
        ([], [], ShortCycles(1, untraced=1)),
    ],
    ids=["no command", "command", "another's or an old one", "dialled", "pruned"],
)
def test_whether_a_short_cycle_followed_a_command(states, commands, expected):
    engine = create_engine("sqlite://")
    schema.metadata.create_all(engine)
    with engine.begin() as connection:

        def add(table, time_s, **row):
            connection.execute(table.insert().values(run_id=1, time_ms=1000 * time_s, **row))

        add(schema.cycles, 1000, state="tracking", short_cycles=1, **COUNTS)
        for time_s, running, occupant_c in states:
            state = {"running": running, "occupant_c": occupant_c, "quality": 0}
            add(schema.device_states, time_s, device=0, **state)
        for time_s, device in commands:
            add(schema.commands, time_s, command=1, device=device, restores=False)
    assert short_cycles_in(engine, RUN, (0, 2_000_000)) == expected
    engine.dispose()
