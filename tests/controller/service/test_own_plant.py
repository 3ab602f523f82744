"""A user's own plant, through the commands and from Python."""

import functools
import runpy
import shutil

import numpy as np
import pytest

import thermofleet
from controller.config.cautions import cautions
from controller.config.site import load_site
from controller.emulation.bench import make_bench
from tests.support.dry import EXAMPLES, dry_run, status_of
from tests.support.processes import cli, cli_json, started
from tests.support.servers import free_port
from tests.support.sites import thermostats, write_site
from tests.support.told import told_site, wish
from tests.support.waiting import wait_for

MINE = (EXAMPLES / "plant/mine.py").read_text()
Houses = runpy.run_path(EXAMPLES / "plant/mine.py")["Houses"]


def site_with(folder, code=MINE, **simulation):
    (folder / "mine.py").write_text(code)
    return write_site(
        folder,
        control={"warmup": "10m", "period": "20s", "handback": 0},
        simulation={"plant": "mine.py:Houses", "devices": 12} | simulation,
        reference={"synthetic": True, "capacity": "30%"},
    )


def line_of(code, text):
    return code[: code.index(text)].count("\n") + 1


@pytest.mark.long
def test_a_run_repeats_and_another_seed_differs(tmp_path):
    path = site_with(tmp_path)
    first, again, other = (
        thermofleet.simulate(path, duration="20m", seed=seed).table("cycles")["power_kw"]
        for seed in (1, 1, 2)
    )
    np.testing.assert_array_equal(first, again)
    assert not np.array_equal(first, other, equal_nan=True)


def test_it_is_built_twice_with_one_seed_and_its_twin_is_never_written(tmp_path):
    plants = []

    class Watched(Houses):
        def __init__(self, devices, seed, label):
            super().__init__(devices, seed)
            self.built_with, self.writes, self.is_closed = (devices, seed, label), 0, False
            plants.append(self)

        def step(self, seconds, setpoint_c):
            self.writes += np.count_nonzero(~np.isnan(setpoint_c))
            return super().step(seconds, setpoint_c)

        def close(self):
            self.is_closed = True

    plant = functools.partial(Watched, label="mine")
    run = thermofleet.simulate(site_with(tmp_path, loss=0), duration="20m", seed=7, plant=plant)
    controlled, twin = plants
    assert controlled.built_with == twin.built_with == (12, 7, "mine")
    assert 0 < controlled.writes <= run.table("commands")["time_s"].size
    assert twin.writes == 0
    np.testing.assert_array_equal(controlled.setpoint_c, twin.setpoint_c)
    assert all(each.is_closed for each in plants)


def test_displays_and_polls_are_laid_over_it(tmp_path):
    path, rooms_c = site_with(tmp_path, whole_celsius=1, polled=1, poll_every=[180, 180]), []
    dry_run(
        load_site(path),
        1200,
        lambda service, _: rooms_c.append(status_of(service).fleet.snapshot.temperature_c),
        twin=False,
    )
    shown_c = np.array([reading.value for reading in rooms_c[10:]])
    np.testing.assert_array_equal(shown_c, shown_c.round())
    assert 150 < max(reading.age_s.max() for reading in rooms_c[10:]) <= 200


def test_a_set_point_between_the_displays_steps_is_put_back_exactly(tmp_path):
    plants = []

    class InFahrenheit(Houses):
        def __init__(self, devices, seed):
            super().__init__(devices, seed)
            self.setpoint_c = np.full(devices, 23.89)
            plants.append(self)

    run = thermofleet.simulate(site_with(tmp_path), duration="20m", plant=InFahrenheit)
    assert run.summary["writes_per_device_hour"] > 0
    np.testing.assert_allclose(plants[0].setpoint_c, 23.89)


def test_a_set_point_that_the_plant_changes_is_its_occupants(tmp_path):
    plants = []

    class Dialled(Houses):
        time_s = 0.0

        def step(self, seconds, setpoint_c):
            self.time_s += seconds
            if self.time_s == 1200:
                self.setpoint_c, setpoint_c = np.full(12, 20.0), np.full(12, np.nan)
                plants.append(self)
            return super().step(seconds, setpoint_c)

    thermofleet.simulate(site_with(tmp_path, latency=[0, 0]), duration="30m", plant=Dialled)
    np.testing.assert_array_equal(plants[0].setpoint_c, 20.0)


RETURN = "return thermofleet.Rooms("
MISTAKES = {
    "syntax": ("    def step(self", "    def step self", "def step self", "SyntaxError"),
    "import": ("import numpy as np", "import numpi as np", "import numpi", "numpi"),
    "constructor": ("rng.random(devices)", "rng.randum(devices)", "rng.randum", "AttributeError"),
    "step": ("/ 3600", "/ hour", "/ hour", "NameError"),
    "exit": ("too_warm_c = self", "exit(); too_warm_c = self", "exit()", "SystemExit"),
    "shape": ("=self.room_c,", "=self.room_c[1:],", RETURN, "shape (12,)"),
    "nan": ("3.0 * self", "np.nan * self", RETURN, "power_kw[0] is NaN"),
    "fahrenheit": ("=self.room_c,", "=self.room_c * 1.8 + 32,", RETURN, "-30 to 60 °C"),
    "watts": ("3.0 * self", "3000.0 * self", RETURN, "0 to 500 kW"),
    "type": (RETURN, "return dict(", "return dict(", "not dict"),
    "field": ("running=self.running,", "", RETURN, "running"),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_mistake_points_at_the_users_line(tmp_path, mistake):
    right, wrong, blamed, cause = MISTAKES[mistake]
    code = MINE.replace(right, wrong)
    with pytest.raises(thermofleet.InputError) as raised:
        thermofleet.simulate(site_with(tmp_path, code), duration="1m")
    assert f"mine.py, line {line_of(code, blamed)}: " in str(raised.value)
    assert cause in str(raised.value)


@pytest.mark.long
def test_a_failure_in_mid_run_ends_the_command_with_its_line(tmp_path):
    late = "self.steps = getattr(self, 'steps', 0) + 1\n        assert self.steps < 50, 'too late'"
    code = MINE.replace("heat_kw = ", f"{late}\n        heat_kw = ")
    done = cli("simulate", site_with(tmp_path, code), "--duration", "1h")
    assert done.returncode == 2
    assert f"mine.py, line {line_of(code, 'assert')}: AssertionError: too late" in done.stderr


@pytest.mark.parametrize(
    ("plant", "cause"),
    [("mine.py:House", "Houses"), ("other.py:Houses", "other.py"), ("gridlab", "gridlabd")],
)
@pytest.mark.long
def test_check_finds_a_plant_that_is_not_there(tmp_path, plant, cause):
    done = cli("check", site_with(tmp_path, plant=plant))
    assert done.returncode == 2
    assert cause in done.stderr


def test_check_takes_a_step(tmp_path):
    done = cli("check", site_with(tmp_path, MINE.replace("3.0 * self", "np.nan * self")))
    assert done.returncode == 2
    assert "is NaN" in done.stderr


@pytest.mark.parametrize("is_seeded", [True, False])
@pytest.mark.long
def test_a_twin_that_is_not_the_same_houses_is_named(tmp_path, caplog, is_seeded):
    seeds = iter([1, 1 if is_seeded else 2])
    path = site_with(tmp_path)
    thermofleet.simulate(path, duration="5m", plant=lambda size, _: Houses(size, next(seeds)))
    assert ("differed before the first write" in caplog.text) != is_seeded


def test_a_run_that_is_shorter_than_a_step_has_a_result(tmp_path):
    site = thermofleet.load_site(site_with(tmp_path, step="1m"), {"control": {"warmup": 0}})
    assert thermofleet.simulate(site, duration="20s").summary["pending"] == 0


def test_keys_that_it_cannot_heed_are_named(tmp_path):
    (caution,) = cautions(load_site(site_with(tmp_path, inverters=0.5, polled=0.5)))
    assert caution.endswith("ignores inverters.")


@pytest.mark.long
def test_a_study_runs_it_in_other_processes(tmp_path):
    path = site_with(tmp_path)
    options = ("--duration", "10m", "--seeds", 1, "--networks", "site", "--devices", 12)
    study = cli_json("study", path, *options, "--strategies", "priority-stack", cwd=tmp_path)
    alone = cli_json("simulate", path, "--duration", "10m")
    assert study["groups"][0]["score_precision"] == pytest.approx(
        alone["score_precision"], abs=1e-3
    )


@pytest.mark.long
def test_the_emulator_serves_it_to_the_running_service(tmp_path):
    shutil.copy(EXAMPLES / "plant/mine.py", tmp_path)
    links = {"broker": {"url": f"mqtt://127.0.0.1:{free_port()}"}}
    path = told_site(tmp_path, links, thermostats(4), simulation={"plant": "mine.py:Houses"})
    wish(tmp_path, 1.0)
    with make_bench(load_site(path), 60, seed=3) as bench:
        np.testing.assert_array_equal(bench.fleet.thermostats.occupant_c, Houses(4, 3).setpoint_c)
        with started("run", path, "--speed", 60) as run:
            wait_for(lambda: bench.fleet.shifted.all(), 90)
            run.terminate()
            assert run.result()["pending"] == 0
        assert not bench.fleet.shifted.any()
