"""One unit on a bench, and units that are quicker than our locks."""

import pytest

from planner.strategies.priority_stack import PriorityStack
from tests.support.dry import dry_run
from tests.support.rig import Rig
from tests.support.sites import make_site


@pytest.mark.parametrize(
    ("room_c", "falls_c_per_h", "rises_c_per_h"),
    [(24.3, 0.5, 3), (24.0, 0, 2), (24.4, 2, 2), (24.2, 6, 6)],
)
@pytest.mark.long
def test_one_fine_thermostat_is_used_within_a_quarter_of_an_hour(
    tmp_path, room_c, falls_c_per_h, rises_c_per_h
):
    """It is running, and the target is zero."""
    reference = {"link": "broker", "topic": "target", "kind": "power"}
    rig, running, rooms_c = Rig(tmp_path, obeys=True, reference=reference), True, []
    rig.wish = PriorityStack().decide
    rig.report(room=room_c, setpoint=24.0, running=True)
    for _ in range(900):
        running = room_c - rig.states[0]["setpoint"] > (-0.5 if running else 0.5)
        rooms_c.append(room_c := room_c + 2 / 3600 * (-falls_c_per_h if running else rises_c_per_h))
        rig.meter_kw = 2.6 * running
        rig.report(room=round(room_c, 1), running=running).run(2)
    assert rig.writes[0][0] <= 900
    assert max(rooms_c) <= 25


def test_the_warm_up_names_units_that_are_quicker_than_the_locks(tmp_path):
    def note(service, now_s):
        told.extend(
            (now_s, n.message) for n in service.context.alarms.active() if n.kind == "locks"
        )

    told = []
    site = make_site(
        tmp_path,
        control={"period": "10s", "warmup": "1h"},
        limits={"min_on": "15m", "min_off": "20m"},
        simulation={"devices": 8, "locks": False},
    )
    dry_run(site, 0, note, twin=False)
    assert told[0][0] < 3600
    for words in ("min_on", "min_off", "simulated-1", "[limits]"):
        assert words in told[-1][1]
