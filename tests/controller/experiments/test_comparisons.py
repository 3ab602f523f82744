"""Whether experiments call the right strategies different."""

import numpy as np
import pytest

import thermofleet
from controller.reporting.experiments.comparison import differences, interval
from tests.support.lab import write_plan
from tests.support.sites import write_site


def test_an_interval_is_students():
    """The mean is 3, its standard error 0.7071, and t for four degrees of freedom 2.776."""
    expected = {"mean": 3, "low": 1.0368, "high": 4.9632}
    assert interval([1, 2, 3, 4, 5, None]) == pytest.approx(expected, abs=1e-3)
    assert interval([2.0]) == {"mean": 2.0, "low": None, "high": None}


def test_twice_the_error_is_different_and_the_same_error_is_not():
    errors_kw = np.exp(np.random.default_rng(0).normal(0, 0.1, (3, 5))) * [[1], [1], [2]]
    pairs = differences(dict(zip("abc", errors_kw.tolist(), strict=True)))
    assert [pair["different"] for pair in pairs] == [False, True, True]
    assert pairs[1]["low"] < 0.5 < pairs[1]["high"] < 1


def test_one_repeat_or_no_spread_gives_no_verdict():
    assert differences({"a": [1.0], "b": [9.0, 9.1]})[0]["different"] is None
    assert differences({"a": [1.0, 1.0], "b": [1.0, 1.0]})[0]["different"] is None


@pytest.mark.slow
@pytest.mark.timeout(3600)
@pytest.mark.parametrize(("other", "calls"), [("priority-stack", {0, 1}), ("semi-markov", {10})])
def test_how_many_of_ten_experiments_call_two_strategies_different(tmp_path, data, other, calls):
    regd = {"file": str(data / "regulation/pjm_regd_selftest_40min.csv"), "capacity": "20%"}
    trial, pairs = {"duration": "10m", "signal": regd}, []
    for seed in range(101, 111):
        (folder := tmp_path / str(seed)).mkdir()
        site = write_site(
            folder, control={"warmup": "20m", "period": 4}, simulation={"devices": 100}
        )
        sides = (
            trial | {"name": "a", "strategy": "priority-stack"},
            trial | {"name": "b", "strategy": other},
        )
        plan = write_plan(folder, *sides, repeats=4, rest="10m", shuffle=True, seed=seed)
        summary = thermofleet.experiment(site, plan, dry_run=True, seed=seed).summary
        pairs += summary["comparisons"][0]["pairs"]
        print(pairs[-1])
    assert sum(pair["different"] for pair in pairs) in calls
