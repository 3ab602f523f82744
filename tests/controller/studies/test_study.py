import shutil

import numpy as np
import pytest
from distributed import LocalCluster

from controller.studies.study import Case, run_case
from tests.support.dry import uncontrolled_twin
from tests.support.manual import ROOT, blocks, commands_in
from tests.support.processes import cli, cli_json
from tests.support.sites import make_site


@pytest.mark.long
def test_a_study_gives_the_same_results_locally_on_a_cluster_and_by_hand(tmp_path):
    site = make_site(
        tmp_path,
        reference={"synthetic": True, "capacity": "30%"},
        simulation={"devices": 30},
        control={"period": "10s"},
    )
    options = ("study", site.path, "--networks", "site,slow", "--seeds", 1, "--duration", "5m")
    options += ("--strategies", "priority-stack,mine.py:Mine")
    mine = "from planner.strategies.priority_stack import PriorityStack as Mine"
    (tmp_path / "mine.py").write_text(mine)
    local = cli_json(*options, "--workers", 1, cwd=tmp_path)
    with LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        remote = cli_json(*options, "--scheduler", cluster.scheduler_address, cwd=tmp_path)
    assert local == remote
    assert local["runs"][1] | {"strategy": "mine.py:Mine"} == local["runs"][3]
    assert (
        run_case(site, Case("priority-stack", 30, "slow", 0), 300).items()
        <= local["runs"][1].items()
    )
    assert "slow" in (tmp_path / "study.html").read_text()
    assert "unknown network" in cli("study", site.path, "--networks", "slwo", cwd=tmp_path).stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("devices", "capacity", "network", "least"),
    [
        (500, "35%", "site", 0.97),
        (50, "35%", "site", 0.95),
        (20, "35%", "site", 0.9),
        (500, "20%", "slow", 0.9),
    ],
)
def test_small_fleets_and_slow_networks_over_ten_seeds(
    tmp_path, data, devices, capacity, network, least
):
    site = make_site(
        tmp_path,
        control={"warmup": "20m", "handback": 0},
        reference={"file": data / "regulation/pjm_regd_selftest_40min.csv", "capacity": capacity},
        simulation={"devices": devices, "locks": False},
    )
    runs = [
        run_case(site, Case("priority-stack", devices, network, seed), None) for seed in range(10)
    ]
    means = {key: round(float(np.mean([run[key] for run in runs])), 4) for key in runs[0]}
    alone = uncontrolled_starts(site)
    print(means, alone, max(run["worst_excursion_c"] for run in runs))
    assert means["score_three_part"] >= least
    assert means["writes_per_device_hour"] <= 12
    assert means["starts_per_device_hour"] <= 1.4 * alone
    assert means["short_cycles"] == 0


@pytest.mark.slow
def test_each_strategy_on_stock_thermostats(tmp_path, data):
    """The command that the results give."""
    folder = tmp_path / "examples"
    folder.mkdir()
    shutil.copy(ROOT / "examples/study.toml", folder)
    shutil.copy(data / "regulation/pjm_regd_selftest_40min.csv", folder / "regd.csv")
    (study,) = commands_in(*blocks("results"))
    result = cli_json(*study, "--workers", 1, cwd=tmp_path, timeout=3500)
    print("FIGURE", *result["groups"], sep="\n")
    assert not any(run["short_cycles"] for run in result["runs"])
    stack = [run for run in result["runs"] if run["strategy"] == "priority-stack"]
    assert min(run["score_precision"] for run in stack) >= 0.75


def uncontrolled_starts(site):
    """For each device and hour of the same ten plants, over the same 40 minutes."""
    starts = []
    for twin in (uncontrolled_twin(site, seed) for seed in range(10)):
        twin.advance(1200)
        before = twin.audit.starts
        twin.advance(3600)
        starts.append(1.5 * (twin.audit.starts - before) / twin.size)
    return np.mean(starts)
