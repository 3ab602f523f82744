"""The whole loop on simulated fleets."""

import pytest
from sqlalchemy import func, select

from controller.config.site import database
from controller.service.runner import simulate
from db import schema
from tests.support.sites import make_site, thermostats

SYNTHETIC = {"synthetic": True, "capacity": "30%"}


def regd_site(folder, data, reference, weather, **tables):
    return make_site(
        folder,
        site={"timezone": "America/Chicago"},
        reference={"capacity": "30%"}
        | reference
        | {"file": data / "regulation" / reference["file"]},
        weather=weather,
        simulation={"devices": 500, "locks": False, "start": "2026-07-15T12:40"},
        **tables,
    )


def assert_tracks_safely(summary):
    print(summary)
    assert min(summary["score_three_part"], summary["score_precision"]) >= 0.93
    assert summary["short_cycles"] == 0
    assert summary["worst_excursion_c"] <= 1.0
    assert summary["writes_per_device_hour"] <= 12


@pytest.mark.parametrize("warmup", ["0s", pytest.param("20m", marks=pytest.mark.slow)])
def test_the_regd_self_test(tmp_path, data, warmup):
    reference = {"file": "pjm_regd_selftest_40min.csv"}
    site = regd_site(tmp_path, data, reference, {"outdoor_c": 33}, control={"warmup": warmup})
    assert_tracks_safely(simulate(site))


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["priority-stack", "none"])
def test_an_afternoon_of_regd_in_houston(tmp_path, data, strategy):
    reference = {"file": "pjm_regd_2020-07-22_values.csv", "step": "2s", "skip": "13h"}
    weather = {"file": data / "weather/houston_tx.epw"}
    control = {"warmup": "20m", "strategy": strategy}
    summary = simulate(regd_site(tmp_path, data, reference, weather, control=control), 5 * 3600)
    if strategy == "none":
        print(summary)
        assert max(summary["score_three_part"], summary["score_precision"]) < 0.75
    else:
        assert_tracks_safely(summary)


@pytest.mark.long
def test_an_uncontrolled_fleet_fails_both_scores(tmp_path, data):
    reference = {"file": "pjm_regd_selftest_40min.csv"}
    control = {"warmup": "20m", "strategy": "none", "period": "10s"}
    summary = simulate(regd_site(tmp_path, data, reference, {"outdoor_c": 33}, control=control))
    print(summary)
    assert max(summary["score_three_part"], summary["score_precision"]) < 0.75
    assert summary["writes_per_device_hour"] == 0


@pytest.mark.long
@pytest.mark.parametrize(
    "plant",
    [
        {"report_on_change": False, "rating_error": 0.1},
        {"load": "heating"},
        {"sensor_step": 0.5},
        {"setpoint_step": 1.0},
        {"hysteresis": 0.3},
        {"surge": 3, "other_load_kw": 40},
        {"occupant_changes_per_day": 10, "outages_per_day": 10},
    ],
    ids=str,
)
@pytest.mark.parametrize("period", ["4s", pytest.param("2s", marks=pytest.mark.slow)])
def test_awkward_plants_still_pass_without_a_short_cycle(tmp_path, plant, period):
    simulation = {"devices": 150, "locks": False} | plant
    reference = SYNTHETIC | {"capacity": "20%"}
    control = {"warmup": "15m", "period": period}
    site = make_site(tmp_path, control=control, reference=reference, simulation=simulation)
    summary = simulate(site, 1200)
    print(summary)
    assert min(summary["score_three_part"], summary["score_precision"]) >= 0.75
    assert summary["caused_short_cycles"] == 0


def test_one_step_is_safe_on_stock_thermostats(tmp_path):
    simulation = {"devices": 300, "locks": False}
    control = {"strategy": "one-step", "period": "4s"}
    site = make_site(tmp_path, control=control, reference=SYNTHETIC, simulation=simulation)
    summary = simulate(site, 1200)
    assert summary["writes_per_device_hour"] > 0
    assert summary["short_cycles"] == 0
    assert summary["worst_excursion_c"] <= 1.0


def test_a_seed_repeats_a_run(tmp_path):
    site = make_site(
        tmp_path, control={"period": "6s"}, reference=SYNTHETIC, simulation={"devices": 30}
    )
    runs = [simulate(site, 300, seed)["rmse_kw"] for seed in (1, 1, 2)]
    assert runs[0] == runs[1] != runs[2]


def test_a_regulation_signals_future_is_never_used(tmp_path):
    """Two signals that part at 200 s get the same commands until then."""
    commands = []
    for name, later in (("a", 1), ("b", -1)):
        (folder := tmp_path / name).mkdir()
        (folder / "s.csv").write_text("0.2\n" * 100 + f"{later}\n" * 50)
        reference = {"file": "s.csv", "step": "2s", "capacity": "30%"}
        site = make_site(folder, reference=reference, simulation={"devices": 100})
        simulate(site)
        with database(site) as engine, engine.connect() as connection:
            start_ms = connection.scalar(select(schema.runs.c.started_ms))
            early = schema.commands.c.time_ms < start_ms + 200_000
            commands.append(connection.execute(select(schema.commands).where(early)).all())
    assert commands[0] == commands[1] != []


def test_a_dry_run_logs_everything_but_touches_no_link_and_no_journal(tmp_path):
    site = make_site(
        tmp_path,
        control={"mode": "active"},
        links={"broker": {"url": "mqtt://127.0.0.1:1", "password_env": "UNSET"}},
        reference={"link": "broker", "topic": "signal", "capacity": "30%"},
        devices=thermostats(20),
        simulation={"occupant_changes_per_day": 100, "meter": True},
    )
    summary = simulate(site, 600)
    assert (summary["simulated_devices"], summary["synthetic_signal"]) == (20, True)
    with database(site) as engine, engine.connect() as connection:
        empty = [
            name
            for name, table in schema.metadata.tables.items()
            if not connection.scalar(select(func.count()).select_from(table))
        ]
    only_live = {"journal", "switches", "checkpoints", "residents", "homes"}
    only_live |= {"openadr_states", "grid_limits"}
    only_experiments = {"experiments", "trial_marks", "bench_cycles", "unit_readings"}
    assert set(empty) == only_live | only_experiments | {
        "group_loads",
        "events",
        "turns",
        "device_models",
        "device_hours",
    }
