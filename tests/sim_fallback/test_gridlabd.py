"""GridLAB-D's houses as a plant: our town, and a user's model."""

import contextlib
from datetime import datetime

import numpy as np
import pytest

import thermofleet
from sim_fallback.options import Hardware, PlantOptions
from sim_fallback.plants import town
from sim_fallback.plants.gridlabd import GridlabdHouses
from tests.support.sites import write_site

MODEL = """\
clock { timezone GMT0; starttime '2025-07-15 14:00:00'; stoptime '2025-07-15 14:05:00'; }
module residential { implicit_enduses NONE; }
object house:..3 {
    floor_area 2000; cooling_system_type ELECTRIC;
    cooling_setpoint 68; heating_setpoint 50; air_temperature 68; mass_temperature 72;
}
object house { name barn; cooling_system_type NONE; }
"""
UNWRITTEN = np.full(10, np.nan)


@contextlib.contextmanager
def ten_houses(outdoor_c, heating=False):
    hardware, options = Hardware.plain(10, heating=heating), PlantOptions.of("gridlabd")

    def write(folder):
        clock = datetime(2026, 7, 15, 14)
        return town.write_town(folder, hardware, options, lambda _: outdoor_c, clock, seed=0)

    houses = GridlabdHouses(write, hardware.heating, 30, 0, town.SPIN_UP_S)
    with contextlib.closing(houses):
        yield houses


def mean_kw(houses, steps=120):
    return np.mean([houses.step(30, UNWRITTEN).power_kw.sum() for _ in range(steps)])


def site_with(folder, model=None, **simulation):
    if model is not None:
        (folder / "feeder.glm").write_text(model)
        simulation["file"] = "feeder.glm"
    return write_site(
        folder,
        control={"warmup": "10m", "period": "20s", "handback": 0},
        limits={"min_on": "2m", "min_off": "2m"},
        simulation={"plant": "gridlabd", "devices": 3} | simulation,
        reference={"synthetic": True, "capacity": "30%"},
    )


def test_a_nameplate_is_what_the_unit_draws_at_35_degrees():
    with ten_houses(24.0) as houses:
        at_night_kw = houses.step(30, UNWRITTEN).rated_kw
    with ten_houses(35.0) as houses:
        drawn_kw = np.max([houses.step(30, UNWRITTEN).power_kw for _ in range(60)], axis=0)
    assert at_night_kw == pytest.approx(drawn_kw, rel=0.02)


def test_the_town_is_varied_obeys_set_points_and_loads_its_transformers():
    with ten_houses(33.0) as houses:
        rooms = houses.step(30, UNWRITTEN)
        assert np.ptp(rooms.rated_kw) > 1
        assert np.abs(rooms.temperature_c - rooms.setpoint_c).max() < 0.7
        houses.step(30, rooms.setpoint_c - 3)
        mean_kw(houses, 6)
        cooling = houses.step(30, UNWRITTEN)
        assert cooling.running.all()
        np.testing.assert_allclose(cooling.setpoint_c, rooms.setpoint_c - 3, atol=0.01)
        transformers_va = houses.numbers_of("transformer", "power_out")
    assert len(transformers_va) == 2
    total_kw = sum(transformers_va.values()).real / 1000
    assert total_kw == pytest.approx(cooling.power_kw.sum(), rel=0.05)


@pytest.mark.long
@pytest.mark.parametrize(("heating", "mild_c", "harsh_c"), [(False, 27, 38), (True, 5, -5)])
def test_the_sites_weather_reaches_the_houses(heating, mild_c, harsh_c):
    with ten_houses(mild_c, heating) as mild, ten_houses(harsh_c, heating) as harsh:
        assert mean_kw(harsh) > 1.3 * mean_kw(mild)


@pytest.mark.long
def test_a_dry_run_on_the_town_repeats(tmp_path):
    path = site_with(tmp_path, devices=20)
    first, again = (thermofleet.simulate(path, duration="15m").summary for _ in range(2))
    assert (first["energy_kwh"], first["rmse_kw"]) == (again["energy_kwh"], again["rmse_kw"])
    assert first["writes_per_device_hour"] > 0
    assert (first["caused_short_cycles"], first["pending"]) == (0, 0)


@pytest.mark.long
def test_a_users_model_runs_past_its_own_stop_time(tmp_path):
    run = thermofleet.simulate(site_with(tmp_path, MODEL), duration="30m")
    assert run.summary["twin_energy_kwh"] > 0
    assert run.summary["worst_excursion_c"] < 1.5
    assert {path.suffix for path in tmp_path.iterdir()}.isdisjoint({".csv", ".xml"})


@pytest.mark.long
def test_a_users_model_gets_the_sites_seed_and_prints_nothing(tmp_path, capfd):
    path = site_with(tmp_path, MODEL.replace("2000", "random.uniform(1000,3000)"))
    first, other = (
        thermofleet.simulate(path, duration="30m", strategy="none", seed=seed).summary
        for seed in (1, 2)
    )
    assert first["energy_kwh"] == first["twin_energy_kwh"] != other["energy_kwh"]
    assert "Worker" not in capfd.readouterr().err


@pytest.mark.parametrize(
    ("model", "devices", "cause"),
    [
        (MODEL, 4, "it has 3 houses with cooling, and the site has 4"),
        (MODEL.replace("floor_area", "floor_aera"), 3, "line 4 of feeder.glm: property floor_aera"),
        (MODEL.replace("2000;", "2000"), 3, "could not be correctly identified"),
        (MODEL.partition("object")[0], 3, "no object of the class house"),
        (MODEL + "module climate;\nobject climate { name sky; }\n", 3, "tmyfile"),
    ],
    ids=["too few", "misspelt", "crash", "no houses", "no weather"],
)
@pytest.mark.long
def test_a_model_that_cannot_serve_is_named_with_the_cause(tmp_path, model, devices, cause):
    with pytest.raises(thermofleet.InputError, match=r"feeder\.glm") as raised:
        thermofleet.simulate(site_with(tmp_path, model, devices=devices), duration="1m")
    assert cause in str(raised.value)
