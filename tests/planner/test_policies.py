"""The three randomized strategies, alone and in closed loop."""

from dataclasses import replace

import numpy as np
import pytest

from controller.service.runner import simulate
from estimator.markov.abstraction import LoadModel
from estimator.markov.finite_volume import volume_model
from planner.convex import strategy as convex
from planner.convex.dual import solve_dual
from planner.convex.problem import Problem
from planner.convex.reference import replayed_cost, replayed_share, solve_qp
from planner.strategies.semi_markov import probabilities, split_target
from tests.support.dry import dry_run, errors_kw, example, status_of, uncontrolled_twin
from tests.support.processes import cli_json
from tests.support.sites import make_site


def state_shares(u0, u1, lock_s, tick_s=2.0):
    """The paper's equation 12: the steady shares of on, off, locked on and locked off."""
    stays_s = np.array([tick_s / u0, tick_s / u1, lock_s, lock_s])
    return stays_s / stays_s.sum()


def test_the_probabilities_give_the_duty():
    assert state_shares(0.0075, 0.0012, 180) == pytest.approx(
        [0.1163, 0.7267, 0.0785, 0.0785], abs=5e-5
    )
    duty = np.linspace(0.02, 0.98, 49)
    shares = np.array(
        [state_shares(*u, 180) for u in zip(*probabilities(duty, (180, 180)), strict=True)]
    )
    np.testing.assert_allclose(shares[:, 0] + shares[:, 2], duty)
    stop, start = probabilities(np.array([0.0, 1.0]), (180, 180))
    assert (start[0], stop[1]) == (0, 0)


def test_a_target_is_split_within_each_range():
    least, most = np.array([0.0, 1.0]), np.array([2.0, 1.5])
    assert split_target(2.25, least, most) == pytest.approx([1.0, 1.25])
    assert split_target(9.0, least, most) == pytest.approx(most)


def two_clusters(seed, locks_s=(180.0, 120.0)):
    rng, models, starts = np.random.default_rng(seed), [], []
    for _ in range(2):
        load = LoadModel(rng.uniform(8, 14), 27.5, rng.uniform(2000, 9000), 0.02, 60.0)
        models.append(volume_model(load, 1.0, np.linspace(0, 1, 25), 60.0, locks_s))
        starts.append(np.zeros(models[0].shape))
        starts[-1][..., 1:-1] = rng.random(starts[-1][..., 1:-1].shape)
        starts[-1] /= 2 * starts[-1].sum()
    return Problem(models, starts, 0.4 + 0.5 * np.sin(np.arange(25) / 3 + seed))


@pytest.mark.parametrize(
    ("seed", "locks_s"), list(enumerate([(180, 120), (60, 300), (0, 0), (120, 0), (240, 240)]))
)
def test_the_dual_solver_finds_the_optimum_of_the_qp_and_certifies_it(seed, locks_s):
    problem = two_clusters(seed, locks_s)
    ours, plain = solve_dual(problem), solve_qp(problem)
    assert ours.finished
    assert ours.gap <= 0.005 * plain.cost
    assert replayed_cost(problem, ours.switch) == pytest.approx(ours.cost, rel=1e-4)
    assert ours.cost == pytest.approx(plain.cost, rel=0.005)
    assert ours.cost - ours.gap <= plain.cost * (1 + 1e-5)
    assert 0 <= ours.switch.min() <= ours.switch.max() <= 1


def test_a_solver_that_is_stopped_early_has_a_valid_policy_and_is_not_finished():
    plan = solve_dual(problem := two_clusters(0), out_of_time=lambda: True)
    assert not plan.finished
    assert replayed_cost(problem, plan.switch) == pytest.approx(plan.cost, rel=1e-4)


def test_a_wish_that_the_thermostats_meet_by_themselves_switches_nobody():
    problem = two_clusters(1)
    left_alone = np.zeros((2, 25, 2, 12))
    left_alone[..., 0, -1] = left_alone[..., 1, 0] = 1
    share = replayed_share(problem, left_alone)
    assert solve_dual(replace(problem, wanted=share)).switch == pytest.approx(left_alone, abs=1e-3)


def test_monotone_policies_cost_no_less():
    problem = two_clusters(0)
    assert solve_qp(problem, monotone=True).cost >= solve_qp(problem).cost - 1e-7


@pytest.mark.long
@pytest.mark.parametrize("strategy", ["convex-policy", "switching-rate"])
def test_a_mix_of_agents_and_stock_thermostats_follows_regulation(tmp_path, strategy):
    """By feedback alone; `test_parts.py` shows what a plan adds on a schedule."""
    site = make_site(
        tmp_path,
        control={"strategy": strategy, "warmup": "6m"},
        reference={"synthetic": True, "capacity": "15%"},
        simulation={"devices": 1000, "locks": False, "agents": 0.5},
    )
    summary, service = dry_run(site, 600)
    assert status_of(service).fleet.devices.hysteresis_c[:500].mean() == pytest.approx(
        0.5, abs=0.02
    )
    assert min(summary["score_three_part"], summary["score_precision"]) >= 0.75
    assert summary["short_cycles"] == 0


@pytest.mark.parametrize("failure", [ArithmeticError, TimeoutError])
def test_a_failing_solver_leaves_its_last_policy_until_the_lease_ends(
    tmp_path, monkeypatch, failure
):
    (tmp_path / "flat.txt").write_text("100\n100\n")
    site = make_site(
        tmp_path,
        control={"strategy": "convex-policy", "warmup": "5m"},
        policy={"lease": "2m"},
        reference={"kind": "power", "file": "flat.txt", "step": "1h"},
        simulation={"devices": 100, "agents": 1},
    )
    seen = {}

    def fail(*_):
        raise failure

    def watch(service, now_s):
        if now_s == 400:
            monkeypatch.setattr(convex, "solve_dual", fail)
        seen[now_s] = {notice.kind for notice in service.context.alarms.active()} - {"commitment"}

    dry_run(site, 320, watch)
    assert (seen[398], seen[480], seen[600]) == (set(), {"solver"}, {"solver", "strategy"})


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["convex-policy", "switching-rate"])
def test_stock_thermostats_pass_the_regd_self_test(tmp_path, data, strategy):
    site = make_site(
        tmp_path,
        control={"strategy": strategy, "warmup": "20m"},
        reference={"file": data / "regulation/pjm_regd_selftest_40min.csv", "capacity": "15%"},
        simulation={"devices": 2000, "locks": False},
    )
    print(summary := simulate(site))
    assert min(summary["score_three_part"], summary["score_precision"]) >= 0.75
    assert summary["short_cycles"] == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("closed", "wrong_c"),
    [
        (True, 0),
        (True, 2),
        pytest.param(False, 0, marks=pytest.mark.xfail(strict=True, reason="6.8 %")),
        pytest.param(False, 2, marks=pytest.mark.xfail(strict=True, reason="12.7 %")),
    ],
)
def test_the_convex_policy_on_its_papers_case(tmp_path, closed, wrong_c):
    path = example(tmp_path, "paper-convex.toml").path
    planned = cli_json("plan", path, "--horizon", "6h", "--csv", tmp_path / "planned.csv")
    site = example(
        tmp_path,
        path.name,
        reference={"file": "planned.csv", "column": "planned_kw"},
        policy={} if closed else {"feedback": False, "horizon": "6h", "replan": "6h"},
        simulation={"weather_error_c": wrong_c},
    )
    errors, summary = errors_kw(site, 6 * 3600 - 60, 60)
    share = np.sqrt(np.mean(errors**2)) / planned["rated_kw"]
    print(f"{share:.2%}", planned["rated_kw"], planned["rms_change_kw"], summary)
    assert summary["short_cycles"] == 0
    # 2 °C more needs 7.3 % of rated power more, which no policy can withhold for six hours.
    assert share <= (0.08 if wrong_c else 0.01 if closed else 0.03)


@pytest.mark.slow
@pytest.mark.xfail(strict=True, reason="4.7 % in the worst half hour")
def test_semi_markov_on_its_papers_case(tmp_path):
    shares = np.random.default_rng(0).uniform(-1, 1, 48)
    np.savetxt(tmp_path / "targets.txt", (shares - shares.mean()).clip(-1, 1))
    site = make_site(
        tmp_path,
        control={"strategy": "semi-markov", "warmup": "1h", "period": "20s", "handback": 0},
        limits={"comfort_band": 2.5, "min_on": "3m", "min_off": "3m"},
        reference={"file": "targets.txt", "step": "30m", "capacity": "25%"},
        simulation={"devices": 1000, "plant": "zhao-zhang-cheng", "agents": 1},
    )
    errors, summary = errors_kw(site, 86400, 1800)
    rated_kw = uncontrolled_twin(site).plant.nameplate_kw.sum()
    print(np.abs(errors).max() / rated_kw, np.abs(errors).mean() / rated_kw, summary)
    assert np.abs(errors).max() < 0.02 * rated_kw
    assert summary["short_cycles"] == 0
