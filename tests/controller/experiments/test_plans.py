"""Reading a plan, and what is said before it runs."""

import pytest

import thermofleet
from controller.experiments.plan import Plan, Trial
from controller.experiments.plan_file import read_plan
from tests.support.lab import write_lab, write_plan
from tests.support.manual import text_of
from tests.support.processes import cli
from tests.support.sites import thermostats

START = """# Mine
repeats = 2

[[trials]]
name = "a"
duration = "5m"
off = [
  "ac-1",
]

[[trials]]
"""
BROKEN = """class Broken:
    def __init__(self): raise ValueError("no gain")
    def decide(self, situation): ...
"""
B = 'name = "b"\nduration = "5m"\n'


@pytest.mark.parametrize(
    ("second", "line", "said"),
    [
        (B + "ofset = 1", 14, "Did you mean 'offset'?"),
        (B + 'off = [\n"ac-9"]', 14, "no device named 'ac-9'"),
        (B + 'on = "ac-1"\noff = "all"', 15, "also under on"),
        (B + "offset = 1\nstep_kw = 2", 11, "asks for 2 things"),
        (B + "offset = true", 14, "offset"),
        (B, 11, "asks for nothing"),
        (B + 'strategy = "smcp"', 14, "Did you mean 'smpc'?"),
        (B + 'strategy = "smpc"', 11, "nothing to follow"),
        (B + 'step_kw = 1\nstrategy = "gone.py:Mine"', 15, "gone.py"),
        (B + 'step_kw = 1\nstrategy = "own.py:Broken"', 15, "no gain"),
        (B + 'signal = { file = "gone.csv", capacity = "9%" }', 14, "no such file"),
        (B + 'signal = { file = "s.csv", step = "2s", capacity = "9%" }', 13, "lasts only 6 s"),
        (B + 'sweep = { periods = ["9m"], kw = 1 }', 11, "lengthen duration"),
        (B + "[trials.sweep]\nkw = 1\nperiods = [5]", 14, "too short for the site's period"),
        (B + 'offset = 1\nrest = "long"', 15, '"settled"'),
        (B + "offset = 1\nloss = 10", 15, "not a share"),
        ('name = "b"\noffset = 1\nduration = "soon"', 14, "not a duration"),
        ('name = "b"\noffset = 1', 11, "duration: is required"),
        ('name = "a"\noffset = 1\nduration = "5m"', 12, "another trial is named"),
    ],
)
def test_a_bad_plan_is_refused_with_its_line_and_nothing_is_written(tmp_path, second, line, said):
    site, plan = write_lab(tmp_path), tmp_path / "plan.toml"
    plan.write_text(START + second)
    (tmp_path / "s.csv").write_text("0.1\n0.2\n0.3\n")
    (tmp_path / "own.py").write_text(BROKEN)
    with pytest.raises(thermofleet.InputError) as refusal:
        thermofleet.experiment(site, plan)
    assert f"plan.toml, line {line}: trials[2]" in str(refusal.value)
    assert said in str(refusal.value)
    assert not list(tmp_path.glob("*.db"))


def test_a_site_that_only_observes_is_not_experimented_on(tmp_path):
    site = write_lab(tmp_path, control={"mode": "observe"})
    done = cli(
        "experiment", site, write_plan(tmp_path, {"name": "a", "duration": 60, "off": "all"})
    )
    assert done.returncode == 2
    assert 'mode = "active"' in done.stderr
    assert not list(tmp_path.glob("*.db"))


def test_a_seed_shuffles_each_repeat_within_itself(tmp_path):
    def order(seed):
        trials = ({"name": name, "duration": 60, "offset": 1} for name in "abcde")
        return read_plan(
            write_plan(tmp_path, *trials, repeats=2, shuffle=True, seed=seed)
        ).plan.order()

    assert order(1) == order(1) != order(2)
    assert sorted(order(1)[:5]) == [(index, 1) for index in range(5)]
    assert sorted(order(1)[5:]) == [(index, 2) for index in range(5)]


def preview(site, *trials, **keys):
    plan = write_plan(site.parent, *({"name": "t", "duration": "10m"} | t for t in trials), **keys)
    return thermofleet.experiment(site, plan, preview=True).summary


def test_a_preview_gives_the_time_with_the_first_lock_and_the_rests(tmp_path):
    fixed = preview(write_lab(tmp_path), {"off": "all"}, repeats=3, rest="20m")
    assert fixed["planned_s"] == fixed["planned_most_s"] == 300 + 3 * 600 + 2 * 1200
    settled = preview(write_lab(tmp_path), {"off": "all"}, repeats=2, rest="settled")
    assert (settled["planned_s"], settled["planned_most_s"]) == (1800, 5100)
    assert not list(tmp_path.glob("*.db"))


@pytest.mark.parametrize(
    ("on_plugs", "trial", "keys", "said"),
    [
        (True, {"on": "ac-2"}, {}, "ac-2 can only shed"),
        (True, {"step_kw": 1}, {}, "no part in a step up"),
        (True, {"step_kw": -9}, {}, "more than all units' ratings together, 7.2 kW"),
        (True, {"off": "ac-2", "duration": "2m"}, {}, "the lock outlasts the trial for ac-2"),
        (True, {"off": "ac-2", "duration": "2m"}, {"repeats": 11}, "22 writes or more"),
        (True, {"off": "ac-2"}, {"repeats": 2, "rest": "1m"}, "shorter than the compressors' lock"),
        (False, {"offset": 2}, {}, "beyond max_offset for d0, d1"),
        (False, {"offset": 0.2}, {}, "under half of a set-point's step"),
        (False, {"sweep": {"periods": "4m", "offset": 0.5}}, {}, "quicker than the locks"),
    ],
)
def test_it_says_what_will_not_be_allowed(tmp_path, on_plugs, trial, keys, said):
    site = write_lab(tmp_path) if on_plugs else write_lab(tmp_path, devices=thermostats(2))
    assert said in " ".join(preview(site, trial, **keys)["cautions"])


def test_a_plan_within_the_limits_gets_no_caution(tmp_path):
    site = write_lab(tmp_path, devices=thermostats(2))
    assert preview(site, {"offset": 1}, repeats=2, rest="20m")["cautions"] == []


def test_every_key_is_in_the_manual():
    keys = {*Plan.model_fields, *Trial.model_fields} - {"trials"}
    assert {key for key in keys if f"`{key}" not in text_of("experiments")} == set()
