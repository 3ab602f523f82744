"""Schedules in closed loop."""

import numpy as np
import pytest

from controller.service.runner import simulate
from db.events import Event
from sim_fallback.twin import mean_kw
from tests.support.dry import dry_run, uncontrolled_twin
from tests.support.processes import cli_json
from tests.support.sites import make_site, write_site

START = "2026-07-15T14:00"


def test_an_alarm_comes_before_a_commitment_fails(tmp_path):
    events = [{"start": "2026-07-15T16:00", "duration": "3h", "shed_kw": 20}]
    _, service = dry_run(
        make_site(tmp_path, events=events, simulation={"devices": 20, "start": START}), 120
    )
    assert [notice.kind for notice in service.context.alarms.active()] == ["commitment"]
    assert 0 < service.scheduler.capacity.state_of_charge < 1


@pytest.fixture(scope="module")
def judge(tmp_path_factory):
    """For 70 homes that draw about 80 kW, with no forecast beyond the steady 33 °C."""
    services = {}

    def judge(hours_ahead, shed_kw, strategy="priority-stack"):
        if strategy not in services:
            site = make_site(
                tmp_path_factory.mktemp("site"),
                control={"period": "20s", "strategy": strategy},
                weather={"outdoor_c": 33},
                simulation={"devices": 70, "start": START},
            )
            services[strategy] = dry_run(site, 600, twin=False)[1]
        start_ms = round(1000 * (services[strategy].context.utc_s() + 3600 * hours_ahead))
        event = Event("e", "api", start_ms, start_ms + 3_600_000, shed_kw)
        return services[strategy].scheduler.judge(event).told()

    return judge


@pytest.mark.parametrize(
    ("hours_ahead", "shed_kw", "verdict"),
    [
        (2, 10, "feasible"),
        (49, 10, "undecided"),
        (47, 5000, "infeasible"),
        (49, 5000, "infeasible"),
    ],
)
def test_an_event_is_judged_by_its_own_hours(judge, hours_ahead, shed_kw, verdict):
    said = judge(hours_ahead, shed_kw)
    assert said["verdict"] == verdict
    assert 10 <= said["deliverable_kw"] < 60


def test_a_shortfall_names_the_setting_that_would_help(judge):
    assert judge(2, 60)["setting"] == "comfort_band"
    said = judge(2, 10, "none")
    assert (said["verdict"], said["deliverable_kw"], said["setting"]) == (
        "infeasible",
        0,
        "strategy",
    )


def test_a_held_power_reference_has_no_bias(tmp_path):
    (tmp_path / "p.csv").write_text("seconds,kw\n0,90\n1800,90\n")
    site = make_site(
        tmp_path,
        control={"warmup": "10m", "period": "10s", "handback": 0},
        reference={"kind": "power", "file": "p.csv"},
        simulation={"devices": 100},
    )
    plant = dry_run(site, 1800, twin=False)[1].fleet.plant
    assert mean_kw(plant, 1200, 2400) == pytest.approx(90, abs=0.5)


def beside_a_twin(site, duration_s):
    """For each cycle: the time, and the true power of the fleet and of its uncontrolled twin."""
    twin, rows = uncontrolled_twin(site), []

    def watch(service, now_s):
        twin.advance(now_s)
        rows.append((now_s, service.fleet.plant.device_kw().sum(), twin.device_kw().sum()))

    summary, service = dry_run(site, duration_s, watch)
    return *np.transpose(rows), summary, service, twin


@pytest.mark.long
def test_the_reports_delivered_energy_is_near_the_truth(tmp_path):
    site = make_site(
        tmp_path,
        control={"warmup": "30m", "period": "10s", "control_group": "10%"},
        schedule={"precool": "15m"},
        events=[{"start": "2026-07-15T14:45", "duration": "30m", "shed_kw": 120}],
        simulation={"devices": 500, "start": START},
    )
    time_s, ours_kw, twin_kw, summary, *_ = beside_a_twin(site, 3600)
    true_kwh = (twin_kw - ours_kw)[(time_s >= 2700) & (time_s < 4500)].mean() / 2
    (event,) = cli_json("report", site.path, "-o", tmp_path / "report.html")["events"]
    print(true_kwh, event)
    assert event["delivered_kwh"] == pytest.approx(true_kwh, rel=0.1)
    assert event["delivered_kw"] == pytest.approx(120, rel=0.05)
    assert summary["short_cycles"] == 0


def test_a_peak_limit_holds_for_every_quarter_hour(tmp_path):
    """The baseline is about 55 kW."""
    site = make_site(
        tmp_path,
        control={"warmup": "15m", "period": "10s", "handback": 0},
        schedule={"peak_kw": 52, "horizon": "1h"},
        simulation={"devices": 50, "start": START},
    )
    summary = simulate(site, 2700)
    assert summary["baseline_kw"] > 52 > summary["peak_quarter_hour_kw"] > 47


def test_the_bill_is_the_metered_energy_at_its_price(tmp_path):
    hours = "".join(f"2026-07-15T{hour}:00Z,{80 + hour}\n" for hour in range(10, 20))
    (tmp_path / "prices.csv").write_text(f"time,price_usd_per_mwh\n{hours}")
    site = make_site(
        tmp_path,
        control={"warmup": "10m", "period": "10s", "handback": 0},
        prices={"file": "prices.csv"},
        schedule={"horizon": "2h"},
        simulation={"devices": 100, "start": START},
    )
    time_s, ours_kw, _, summary, *_ = beside_a_twin(site, 1200)
    assert summary["cost"] == pytest.approx(94 * ours_kw[time_s > 600].sum() / 360e3, abs=0.02)


@pytest.mark.slow
def test_a_price_schedule_costs_less_than_an_uncontrolled_twin(tmp_path, data):
    tables = {
        "site": {"timezone": "America/New_York"},
        "control": {"warmup": "3h", "period": "10s", "handback": 0},
        "prices": {"file": data / "prices/pjm_rt_hourly_lmp_2024.csv"},
        "weather": {"file": data / "weather/houston_tx.epw"},
    }
    path = write_site(tmp_path, simulation={"devices": 200, "start": "2024-07-16T06:00"}, **tables)
    planned = {key: value for key, value in cli_json("plan", path).items() if key != "table"}
    site = make_site(tmp_path, simulation={"devices": 200, "start": "2024-07-16T03:00"}, **tables)
    time_s, ours_kw, twin_kw, summary, service, twin = beside_a_twin(site, 86400)
    per_kw = service.context.feeds.price(time_s) * (time_s >= 3 * 3600) * 10 / 3.6e6
    houses = service.fleet.plant.plant.houses
    warmer_c = [
        float(np.mean(getattr(houses, k) - getattr(twin.plant.houses, k)))
        for k in ("air_c", "mass_c")
    ]
    print(per_kw @ ours_kw, per_kw @ twin_kw, warmer_c, twin.audit, planned, summary)
    assert per_kw @ ours_kw < per_kw @ twin_kw
    assert max(warmer_c) < 0.05
    assert 24 * summary["writes_per_device_hour"] < 75
    assert summary["worst_excursion_c"] <= max(1.0, twin.audit.worst_excursion_c) + 0.02
    assert summary["short_cycles"] == 0
