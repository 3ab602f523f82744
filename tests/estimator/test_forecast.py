"""The heat balances and the forecast: against plain references, and against what plants then do."""

from datetime import datetime

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from scipy.optimize import lsq_linear

from estimator.baseline import Baseline
from estimator.belief import building
from estimator.belief.building import AIR_STORE, LEAK, PRIOR, TERMS, WALLS, HeatBalances, physical
from estimator.belief.minute import Minute
from estimator.programme import Programme, coming_setpoints
from sim_fallback.twin import mean_kw
from tests.support.dry import dry_run, status_of
from tests.support.rig import Rig
from tests.support.sites import make_site, thermostats

DAY_S, HOUR_S = 86400.0, 3600.0
MONDAY_S = 4 * DAY_S


def test_pooling_gives_what_one_filter_over_all_homes_does():
    """Each balance is over so long that the heat stored meanwhile does not count."""
    rng, homes = np.random.default_rng(0), 4
    ours, plain = HeatBalances.of_homes(homes), KalmanFilter(homes * TERMS, 1)
    common = np.diag(building._SHARED_SD[:TERMS] ** 2)
    own_covariance = np.diag(building._OWN_SD[:TERMS] ** 2)
    plain.x = np.tile(PRIOR[:TERMS], homes)
    plain.P = np.kron(np.eye(homes), own_covariance) + np.kron(np.ones((homes, homes)), common)
    for _ in range(6):
        terms, load = rng.normal(size=(homes, TERMS)), rng.random(homes)
        load[-1] = np.nan  # This home has only the others to go by.
        ours.learn(terms, load, hours=1e9, stored_sd=0.0, doubt=0.01)
        for row in range(homes - 1):
            plain.update(load[row], R=0.01, H=np.kron(np.eye(homes)[row], terms[row])[None])
    assert ours.pooled(slice(None))[0].ravel() == pytest.approx(plain.x, abs=1e-6)


def test_a_wall_below_zero_is_mended_at_the_cost_of_its_neighbour():
    """Against a solver's least squares within bounds, in the same metric."""
    random = np.random.default_rng(0)
    root = random.normal(size=(TERMS, TERMS)) + 3 * np.eye(TERMS)
    root[5] -= root[4]
    covariance, fit = root @ root.T / 1000, PRIOR[:TERMS].copy()
    fit[WALLS] = 0.2, 0.36, -0.2
    whiten, least = np.linalg.inv(root), np.full(TERMS, -np.inf)
    least[LEAK], least[AIR_STORE], least[WALLS] = 0.003, 0.2, 0.0
    best = lsq_linear(whiten, whiten @ fit, (least, np.inf), tol=1e-14).x
    (mended,) = physical(fit[None], covariance[None])
    assert mended == pytest.approx(best, abs=1e-6)
    assert mended[4] < 0.3


def test_a_negative_leak_is_mended_without_losing_the_load():
    """In steady weather only base - 3 leak is known, here as 0.3 of the unit."""
    seen = np.zeros(TERMS)
    seen[:2] = 1, -3
    covariance = 0.01 * (np.eye(TERMS) - 0.9999 * np.outer(seen, seen) / (seen @ seen))
    fit = PRIOR[:TERMS].copy()
    fit[:2] = 0.0, -0.1
    (mended,) = physical(fit[None], covariance[None])
    assert (mended[LEAK], mended @ seen) == pytest.approx((0.003, 0.3), abs=0.001)


def test_a_year_of_balances_leaves_the_covariance_sound():
    rng, balances = np.random.default_rng(0), HeatBalances.of_homes(2)
    prior = balances.covariance.copy()
    for step in range(20_000):
        terms = np.ones((2, TERMS))  # The second home never shows anything new.
        terms[0] = rng.normal(size=TERMS)
        balances.age(0.5)
        balances.learn(terms, terms @ PRIOR[:TERMS] + np.sin(step), 0.5, 0.01)
    assert np.array_equal(balances.covariance, balances.covariance.transpose(0, 2, 1))
    assert np.linalg.eigvalsh(balances.covariance).min() > 0
    assert np.linalg.eigvalsh(prior - balances.covariance).min() > -1e-9


def test_a_set_point_stays_until_its_programme_steps():
    programme = Programme()
    for day in range(5):
        for hour, value in ((0, 24), (7.99, 24), (8, 27), (16.99, 27), (17, 24), (23.99, 24)):
            programme.see(value, MONDAY_S + day * DAY_S + hour * HOUR_S)
    now_s = MONDAY_S + 7 * DAY_S + 12 * HOUR_S
    times_s = now_s + HOUR_S * np.array([1, 4.9, 5.1, 19.9, 20.1])
    coming_c = coming_setpoints(np.array([26.0, 22.0]), {0: programme}, now_s, times_s)
    assert coming_c.tolist() == [[26, 26, 24, 24, 27], [22] * 5]


def test_a_home_that_is_briefly_off_still_counts_tomorrow(tmp_path):
    def forecast(service, now_s):
        if now_s == 4 * HOUR_S:
            service.fleet.plant.thermostats.enabled[:10] = False
        if now_s in (4 * HOUR_S, 4 * HOUR_S + 300):
            view, epoch_s = service.scheduler._known()[0], service.context.feeds.epoch_s
            on.append(view.houses.enabled.sum())
            tomorrow_kw.append(view.left_alone(epoch_s + DAY_S, HOUR_S, 1).each_kw.sum())

    on, tomorrow_kw = [], []
    site = make_site(tmp_path, control={"period": "60s"}, simulation={"devices": 20})
    dry_run(site, 4 * HOUR_S + 360, forecast, twin=False)
    assert on == [20, 10]
    assert tomorrow_kw[1] == pytest.approx(tomorrow_kw[0], rel=0.08)


def test_a_load_that_comes_at_the_same_hour_every_day_is_foreseen(tmp_path):
    """An oven from 17:00 to 18:00, which waves of a day and of half a day would smear out."""
    rig = Rig(tmp_path).report(room=24.0, setpoint=24.0, running=False)
    baseline, one, minutes = Baseline(rig.context.roster.plates), np.ones(1), np.arange(0, 7200, 5)
    steady = dict.fromkeys(("air_c", "air_sd_c", "shift_c"), 0 * one) | {"setpoint_c": 24 * one}
    steady |= {"drive": 10 * one, "lag_s": 60 * one, "hysteresis_c": one / 2, "power_kw": one}
    steady |= {"enabled": one > 0, "counted": one > 0, "outdoor_c": 33.0, "measured_kw": np.nan}
    for end in minutes.tolist():
        load = one * (0.7 if 17 * 60 < end % 1440 <= 18 * 60 else 0.4)
        houses = baseline.add(Minute(60.0 * end, (end > 0) / 12, load=load, **steady))
    ahead = 5 * DAY_S, HOUR_S, np.full(24, 33.0), np.full((1, 24), 24.0)
    need = houses.course(houses.alone_c, *ahead).need[0]
    assert need[[14, 20]] == pytest.approx(0.4, abs=0.02)
    assert 0.6 < need[17] <= 0.7


def test_the_baseline_does_not_jump_as_metered_devices_are_first_heard(tmp_path):
    rig = Rig(tmp_path, thermostats(10))
    rig.meter_kw = 12.0
    rig.report(room=24.0, setpoint=24.0, running=False).run(10)
    rig.states = [dict(rig.states[0]) for _ in range(10)]
    rig.run(130)
    assert rig.status.estimate.baseline_kw == pytest.approx(12, rel=0.1)


def forecast_errors(folder, data, plant, homes, watched_days, days, seed):
    """At 20:00 on each day, of the mean power from 16:00 to 19:00 on the next."""
    exact_ratings = {"rating_error": 0} if plant == "street" else {}
    simulation = {"plant": plant, "devices": homes, "meter": False, "start": datetime(2026, 7, 27)}
    site = make_site(
        folder,
        site={"timezone": "America/Chicago"},
        control={"period": "60s", "strategy": "none"},
        log={"device_interval": "1h"},
        weather={"file": data / "weather/houston_tx.epw"},
        simulation=simulation | exact_ratings,
    )
    forecasts_kw, last = {}, watched_days + days

    def forecast(service, now_s):
        start_s = now_s + 20 * HOUR_S
        if now_s % DAY_S == 20 * HOUR_S and watched_days <= start_s // DAY_S < last:
            view, epoch_s = service.scheduler._known()[0], service.context.feeds.epoch_s
            forecasts_kw[start_s] = view.left_alone(epoch_s + start_s, HOUR_S, 3).each_kw.sum() / 3

    _, service = dry_run(site, last * DAY_S - 4 * HOUR_S, forecast, seed, twin=False)
    true_kw = [mean_kw(service.fleet.plant, at_s, at_s + 3 * HOUR_S) for at_s in forecasts_kw]
    return np.array([*forecasts_kw.values()]) / true_kw - 1


@pytest.mark.long
def test_tomorrow_afternoon_after_three_days(tmp_path, data):
    (error,) = forecast_errors(tmp_path, data, "street", 100, watched_days=3, days=1, seed=14)
    assert abs(error) < 0.12


@pytest.mark.slow
@pytest.mark.timeout(3600)
@pytest.mark.xfail(strict=True, reason="7 days of 10 on the street, and 6 on GridLAB-D")
@pytest.mark.parametrize("plant", ["street", "gridlabd"])
def test_tomorrow_afternoon_after_a_week(tmp_path, data, plant):
    errors = forecast_errors(tmp_path, data, plant, 150, watched_days=8, days=10, seed=14)
    print("FIGURE", plant, (100 * errors).round(1))
    assert (np.abs(errors) <= 0.06).sum() >= 9


@pytest.mark.long
def test_the_baseline_stays_above_zero_in_mild_weather(tmp_path, data):
    site = make_site(
        tmp_path,
        site={"timezone": "America/Chicago"},
        control={"period": "60s"},
        weather={"file": data / "weather/houston_tx.epw"},
        simulation={"plant": "street", "devices": 30, "load": "heating"}
        | {"household_loads": 0, "solar": 0, "start": datetime(2026, 11, 17)},
    )
    rows_kw = []

    def watch(service, _):
        estimate = status_of(service).estimate
        rows_kw.append([estimate.baseline_kw, estimate.measured_kw])

    dry_run(site, 2 * DAY_S, watch, twin=False)
    baseline_kw, measured_kw = np.transpose(rows_kw)
    assert measured_kw.min() < 1
    assert baseline_kw.min() >= 0
    assert baseline_kw.mean() == pytest.approx(measured_kw.mean(), abs=0.5)
