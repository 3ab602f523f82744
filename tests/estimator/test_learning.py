"""Identification, what the service learns, and the baseline."""

import json

import numpy as np
import pytest

from controller.config.site import database
from controller.cycle.requests import Switches
from controller.errors import InputError
from controller.service.restarts import stored_homes
from db.models import load_models
from estimator.identification import RoomLog, UnfittableError, fit_house
from estimator.thermal import ThermalModels
from tests.support.dry import dry_run, status_of, uncontrolled_twin
from tests.support.processes import cli, cli_json
from tests.support.rig import Rig
from tests.support.sites import make_site, thermostats


@pytest.mark.parametrize(
    ("name", "published", "no_change"),
    [
        ("ecobee_home_a_down_2018-07.csv", 0.273, 0.574),
        ("ecobee_home_a_up_2018-07.csv", 0.255, 0.913),
        ("ecobee_home_c_celsius_2022-07.csv", 0.125, 0.189),
    ],
)
def test_real_homes_an_hour_ahead(tmp_path, data, name, published, no_change):
    result = cli_json("identify", data / "thermostat" / name, "--holdout", 0.25, cwd=tmp_path)
    print(result)
    assert result["rmse_1h_c"] <= published
    assert result["persistence_rmse_1h_c"] == pytest.approx(no_change, abs=0.003)
    assert (tmp_path / "identify.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("steps", "swing_c", "run", "words"),
    [(10, 1, 1, "hours of readings"), (500, 0, 1, "never changes"), (500, 1, 0, "hardly ever")],
)
def test_data_that_cannot_support_a_fit_is_refused(steps, swing_c, run, words):
    wave = np.sin(np.arange(steps) / 3)
    log = RoomLog(
        0.0, 300.0, 24 + swing_c * wave, 33 + 0 * wave, run * (wave > 0)[:, None] * 1.0, np.ones(1)
    )
    with pytest.raises(UnfittableError, match=words):
        fit_house(log)


@pytest.mark.long
def test_the_service_learns_its_houses_and_the_simulator_can_rebuild_one(tmp_path):
    site = make_site(
        tmp_path,
        control={"period": "10s"},
        reference={"synthetic": True, "capacity": "20%"},
        weather={"outdoor_c": 33},
        simulation={"devices": 12, "rating_error": 0.3},
    )
    _, service = dry_run(site, 3 * 3600)
    houses, believed = service.fleet.plant.plant.houses, status_of(service).estimate.houses
    assert believed.models.drive == pytest.approx(-houses.heat_kw / houses.air_kwh_per_c, rel=0.2)
    errors = np.abs(believed.power_kw / houses.rated_kw - 1)
    assert np.median(errors) < 0.03
    assert errors.max() < 0.1
    with database(site) as engine:
        stored = load_models(engine, site.name, simulated=True)
        assert stored_homes.stored_fits(engine, site.name, service.fleet.roster) == {}
    errors_c = np.abs([home["hysteresis_c"] - 0.5 for home in stored.values()])
    assert np.median(errors_c) < 0.07
    assert errors_c.max() < 0.12
    # Now and then a unit is just short of its switching point, and takes a second cycle.
    assert sum(home["latency_s"] == 10 for home in stored.values()) >= len(stored) - 1

    assert "--device" in cli("identify", site.path, cwd=tmp_path).stderr
    options = ("--device", "simulated-1", "--holdout", 0, "-o", "house.json")
    fitted = cli_json("identify", site.path, *options, cwd=tmp_path)
    assert fitted["rmse_1h_c"] < 0.1
    twin = uncontrolled_twin(make_site(tmp_path, simulation={"devices": 3, "models": "house.json"}))
    drive = json.loads((tmp_path / "house.json").read_text())["models"][0]["drive"]
    assert -twin.plant.houses.heat_kw == pytest.approx([drive] * 3)


def test_a_stored_power_gives_way_to_a_changed_rating(tmp_path):
    devices = [
        device | {"rated_kw": kw} for device, kw in zip(thermostats(3), (2.6, 4, 2.6), strict=True)
    ]
    rig, model = Rig(tmp_path, devices), ThermalModels.typical(np.ones(1)).record(0)
    models = [model | {"rated_kw": 2.6}, model | {"rated_kw": 2.6}, model]
    records = {r: {"model": m, "power_kw": 3.0, "hysteresis_c": 0.5} for r, m in enumerate(models)}
    fits = stored_homes.fits_of(rig.site, rig.context.roster, records)
    assert fits.power_kw.tolist() == [3.0, 4.0, 3.0]


@pytest.mark.parametrize("drive", [5.0, -5.0])
def test_a_fit_of_identify_seeds_a_belief(tmp_path, drive):
    """This house needs a quarter of its unit at 33 °C; a typical one needs over 0.4."""
    model = ThermalModels.typical(np.ones(1)).record(0)
    model |= {"drive": drive, "air_outdoor": 0.1, "gain": 0.35}
    (tmp_path / "house.json").write_text(json.dumps({"models": [model]}))
    if drive < 0:
        with pytest.raises(InputError, match="json: this fit is of heating, but d0 cools"):
            Rig(tmp_path, thermostats(1, fit="house.json"))
        return
    rig = Rig(tmp_path, thermostats(1, fit="house.json"))
    rig.report(room=24.1, setpoint=24.0, running=False).run(2)
    assert rig.status.estimate.houses.duty(33.0, 0.0) == pytest.approx(0.25, abs=0.03)


def baseline_errors(site, hours):
    """Hourly means of the baseline, relative to those of an uncontrolled twin, and the twin's."""
    twin, rows = uncontrolled_twin(site), []

    def watch(service, now_s):
        twin.advance(now_s)
        if now_s >= site.config.control.warmup:
            rows.append((status_of(service).target.baseline_kw, twin.device_kw().sum()))

    dry_run(site, 3600 * hours, watch)
    per_hour = round(3600 / site.config.control.period)
    ours_kw, true_kw = np.reshape(rows[: hours * per_hour], (hours, per_hour, 2)).mean(axis=1).T
    return ours_kw / true_kw - 1, true_kw


@pytest.mark.long
def test_a_small_fleets_first_baseline_beats_its_mean_power(tmp_path):
    """Forty fleets of ten are watched for 20 minutes. The truth is their houses' heat balance."""
    site = make_site(tmp_path, control={"period": "20s"}, simulation={"devices": 10})
    misses_kw = []
    for seed in range(40):
        _, service = dry_run(site, 1200, seed=seed, twin=False)
        plant = service.fleet.plant
        houses = plant.plant.houses
        load_kw = houses.outdoor_kw_per_c * (33 - plant.thermostats.setpoint_c) + houses.gain_kw
        true_kw = -load_kw / houses.heat_kw @ houses.electric_kw(33)
        ours_kw, mean_kw = status_of(service).estimate.baseline_kw, plant.auditor.trace()[1].mean()
        misses_kw.append([ours_kw - true_kw, mean_kw - true_kw])
    miss_kw, plain_miss_kw = np.linalg.norm(misses_kw, axis=0)
    assert miss_kw < 0.6 * plain_miss_kw


@pytest.mark.slow
def test_the_baseline_is_not_dragged_along_by_hours_of_shedding(tmp_path):
    (tmp_path / "shed.csv").write_text("-1\n" * 3)
    site = make_site(
        tmp_path,
        control={"warmup": "20m", "period": "20s", "handback": "0s"},
        reference={"file": "shed.csv", "step": "1h", "capacity": "15%"},
        simulation={"devices": 300},
    )
    assert np.abs(baseline_errors(site, 2)[0]).max() < 0.05


def test_without_a_warm_up_the_baseline_learns_for_as_long_as_nothing_is_controlled(tmp_path):
    rig = Rig(
        tmp_path,
        mode="observe",
        reference={"synthetic": True, "capacity_kw": 1},
        model={"other_load_kw": 0},
    )
    rig.report(room=24.1, setpoint=24.0, running=False)
    rig.request(Switches(paused=True, opted_out=np.zeros(1, bool)))
    for rig.meter_kw, seconds in ((1.0, 100), (5.0, 3600)):
        rig.run(seconds)
    assert rig.status.target.baseline_kw == pytest.approx(5.0, rel=0.05)


@pytest.mark.slow
@pytest.mark.xfail(strict=True, reason="51 kW too low in the hour after sunrise")
def test_the_baseline_over_a_day_of_regd_in_houston(tmp_path, data):
    regd = data / "regulation/pjm_regd_2020-07-22_values.csv"
    site = make_site(
        tmp_path,
        site={"timezone": "America/Chicago"},
        control={"warmup": "6h", "period": "10s"},
        reference={"file": regd, "step": "2s", "capacity": "20%"},
        weather={"file": data / "weather/houston_tx.epw"},
        simulation={"devices": 500, "start": "2026-07-14T18:00"},
    )
    errors, true_kw = baseline_errors(site, 24)
    print((100 * errors).round(1), true_kw.round())
    assert np.abs(errors * true_kw).max() < 0.05 * true_kw.mean()
    # At night so few units run that the twin's own hourly mean is noisy by some percent.
    assert np.abs(errors[true_kw > 0.5 * true_kw.mean()]).max() < 0.05
