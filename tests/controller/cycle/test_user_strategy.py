"""A user's own strategy: how it is named, what its mistakes say, and that homes stay safe."""

import asyncio
import functools
import sys
import threading

import numpy as np
import pytest

import thermofleet
from controller.cycle.decide import user_strategy
from planner.strategies.priority_stack import PriorityStack
from tests.support.processes import cli, cli_json
from tests.support.rig import Rig
from tests.support.sites import write_site

HEAD = "import numpy as np\nfrom thermofleet import *\n\nclass Mine(Strategy):\n"
DECIDE = HEAD + "    def decide(self, situation):\n        on = situation.freedom.running\n        "
EVERYONE_OFF = DECIDE + "print('thinking')\n        return OnOff(on & False, on | True)\n"


def site_with(folder, code=None, **control):
    if code is not None:
        (folder / "mine.py").write_text(code)
    reference = {"synthetic": True, "capacity": "30%"}
    simulation = {"devices": 20, "locks": False}
    control = {"period": "10s", "handback": 0} | control
    return write_site(folder, control=control, reference=reference, simulation=simulation)


def figures(summary):
    return {key: value for key, value in summary.items() if key not in ("run", "cycle_p99_ms")}


def test_a_class_runs_exactly_as_the_same_strategy_does_by_name(tmp_path):
    path = site_with(tmp_path)
    ours, theirs = (
        thermofleet.simulate(path, duration="10m", seed=1, strategy=strategy).summary
        for strategy in ("priority-stack", functools.partial(PriorityStack))
    )
    assert figures(ours) == figures(theirs)
    assert ours["writes_per_device_hour"] > 0


@pytest.mark.long
def test_a_file_is_found_from_the_site_the_option_and_an_entry_point(tmp_path, monkeypatch):
    (folder := tmp_path / "site").mkdir()
    path, brief = site_with(folder, EVERYONE_OFF, strategy="mine.py:Mine"), ("--duration", "5m")
    by_site = cli_json("simulate", path, *brief, cwd=tmp_path)
    (tmp_path / "mine.py").write_text(DECIDE + "return Offset(0)\n")
    by_option = cli_json("simulate", path, *brief, "--strategy", "mine.py:Mine", cwd=tmp_path)
    assert by_site["writes_per_device_hour"] > by_option["writes_per_device_hour"] == 0
    (info := folder / "mine-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: mine\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[thermofleet.strategies]\nall-off = mine:Mine\n")
    monkeypatch.syspath_prepend(folder)
    site = thermofleet.load_site(path, {"control": {"strategy": "all-off"}})
    run = thermofleet.simulate(site, duration="5m")
    del sys.modules["mine"]
    assert figures(run.summary) == figures(by_site)
    assert run.table("plans")["strategy"][0] == "all-off"


@pytest.mark.parametrize(
    ("code", "words"),
    [
        (None, r"mine\.py: no such file"),
        ("\nclass Mine\n", r"mine\.py, line 2: SyntaxError"),
        ("\n\nimport nothing_here\n", r"mine\.py, line 3: ModuleNotFoundError"),
        ("raise SystemExit(0)", r"mine\.py, line 1: SystemExit"),
        ("import asyncio\nraise asyncio.CancelledError", r"mine\.py, line 2: CancelledError"),
        (DECIDE + "import asyncio; raise asyncio.CancelledError", "line 7: CancelledError"),
        (DECIDE + "raise GeneratorExit", "line 7: GeneratorExit"),
        (DECIDE + "return Offset(0)\n    def replan(self): raise BaseException", "line 8: BaseE"),
        ("class Mien:\n    decide = 1", "no class 'Mine'. Known: Mien"),
        ("Mine = 3", "Mine is not a class"),
        (HEAD + "    def __init__(self, settings):\n        {}['x']", "line 6: KeyError"),
        (HEAD + "    def __init__(self, a, b): ...", r"mine\.py, line 4: TypeError"),
        (HEAD + "    def decied(self, situation): ...", r"mine\.py, line 4: a strategy needs"),
        ("class Mine: ...", r"mine\.py, line 1: a strategy needs a method decide"),
        (HEAD + "    def decide(self): ...", r"mine\.py, line 5: TypeError"),
        (DECIDE + "return np.ones(3) @ on", "line 7: ValueError"),
        (DECIDE + "if on.size:\n            return on\n        ...", "line 8: .* not ndarray"),
        (DECIDE + "return OnOff(on[1:], on)", r"line 7: OnOff.on .*\(20,\).* not .*\(19,\)"),
        (DECIDE + "return OnOff(on, 1 * on)", "line 7: OnOff.off .* not int64"),
        (DECIDE + "return OnOff(list(on), on)", "line 7: .* not a list"),
        (DECIDE + "return Offset(1.0 * on)", "line 7: an Offset is one finite number"),
        (DECIDE + "return Policy(np.ones(3), 0 * on)", "line 7: Policy.rates"),
        (DECIDE + "return Policy(np.ones((1, 2, 4)), 2 + 0 * on)", "line 7: .* from 0 to 0"),
        (DECIDE + "return Offset(0)\n    def replan(self): 1 / 0", "line 8: ZeroDivisionError"),
    ],
    ids=lambda value: str(value)[-24:],
)
def test_a_mistake_points_at_the_users_line(tmp_path, code, words):
    with pytest.raises(thermofleet.InputError, match=words):
        thermofleet.simulate(site_with(tmp_path, code, strategy="mine.py:Mine"), duration="1h")


def test_each_strategy_gets_its_own_helpers_and_keeps_its_own_defaults(tmp_path):
    code = HEAD + "    def __init__(self, gain=1): self.gain = gain\n"
    code += "    def decide(self, situation): return Offset(self.gain * params.C)\nimport params"
    for offset_c in (0.25, 0.5):
        (folder := tmp_path / str(offset_c)).mkdir()
        (folder / "params.py").write_text(f"C = {offset_c}")
        run = thermofleet.simulate(site_with(folder, code, strategy="mine.py:Mine"), duration=10)
        assert run.table("plans")["offset_c"][0] == offset_c


def test_a_broken_file_stops_check_and_run_but_never_a_release(tmp_path):
    path = site_with(tmp_path, "1 / 0", strategy="mine.py:Mine")
    for command in ("check", "run"):
        done = cli(command, path)
        assert (done.returncode, "mine.py, line 1" in done.stderr) == (2, True)
    assert not list(tmp_path.glob("*.db"))
    assert cli_json("release", site_with(tmp_path, strategy="uninstalled"))["pending"] == 0


class Vandal:
    """Tells the guard that every lock is over and every room is at ease."""

    def decide(self, situation):
        devices, running = situation.devices, situation.freedom.running.copy()
        devices.phase_s[:], devices.position_c[:], devices.running[:] = 1e6, 0, False
        situation.freedom.can_switch[:] = True
        if situation.time_s % 200 < 20:
            return thermofleet.Offset(1e300, exact=True)
        return thermofleet.OnOff(~running, running)


def test_the_guard_holds_against_a_strategy_that_overwrites_what_it_is_told(tmp_path):
    run = thermofleet.simulate(site_with(tmp_path), duration="30m", strategy=Vandal)
    assert run.summary["writes_per_device_hour"] > 5
    assert run.summary["short_cycles"] == 0
    assert run.summary["worst_excursion_c"] <= 1


@pytest.mark.long
def test_in_service_a_strategy_that_hangs_is_an_alarm_and_a_hand_back(tmp_path, monkeypatch):
    monkeypatch.setattr(user_strategy, "_LONGEST_CALL_S", 1.0)
    hangs, let_go = threading.Event(), threading.Event()

    class Hanging:
        def decide(self, situation):
            if hangs.is_set():
                let_go.wait(60)
            return thermofleet.OnOff(np.zeros(1, bool), np.ones(1, bool))

    rig = Rig(tmp_path, obeys=True).report(room=24.1, setpoint=24, running=False)
    rig.wish = user_strategy.OwnStrategy(Hanging, thermofleet.Settings(), True).renewed().decide
    assert rig.run(310) == [24.5]
    hangs.set()
    assert rig.run(700) == [24.0]
    let_go.set()
    assert "test_user_strategy.py, line" in rig.alarms("strategy")[0].message


@pytest.mark.parametrize("error", [asyncio.CancelledError, KeyboardInterrupt, SystemExit])
@pytest.mark.long
def test_in_service_whatever_a_strategy_raises_is_an_alarm_and_a_hand_back(tmp_path, error):
    fails = threading.Event()

    class Failing:
        def decide(self, situation):
            if fails.is_set():
                raise error
            return thermofleet.OnOff(np.zeros(1, bool), np.ones(1, bool))

    rig = Rig(tmp_path, obeys=True).report(room=24.1, setpoint=24, running=False)
    rig.wish = user_strategy.OwnStrategy(Failing, thermofleet.Settings(), True).renewed().decide
    assert rig.run(310) == [24.5]
    fails.set()
    assert rig.run(700) == [24.0]
    assert error.__name__ in rig.alarms("strategy")[0].message
