"""The stratified difference in means, and the least effect that it can show."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from scipy import stats

import thermofleet
from controller.errors import InputError
from controller.reporting.randomized.contrast import Assignment, contrast, total
from controller.reporting.randomized.ratings import clock_note, fit_rating
from controller.reporting.randomized.usual import UsualUse
from controller.scheduling.turns.line_up import draw_control_group
from tests.support.processes import cli
from tests.support.seasons.pilots import (
    hourly_effect,
    households,
    loads_of,
    real_households,
    write_meters,
)

JULY_S = datetime(2026, 7, 6, tzinfo=UTC).timestamp()


def plain_contrast(used_kwh, control, stratum=0, lot=0):
    control = np.array(control, dtype=bool)
    assignment = Assignment(~control, control, stratum + np.zeros(control.size, dtype=int), lot)
    return contrast(assignment, np.array(used_kwh, dtype=float), np.empty((control.size, 0)), 1.0)


def test_two_strata_by_hand():
    """3 × (5 − 2) + 2 × (12 − 8), with a variance of 9 (2/2 + 1/3) + 4 (8/2 + 2/2)."""
    control, stratum = [1, 1, 0, 0, 0, 1, 1, 0, 0], np.repeat([0, 1], [5, 4])
    effect = plain_contrast([4, 6, 1, 2, 3, 10, 14, 7, 9], control, stratum)
    assert (effect.kwh, effect.sd_kwh**2) == pytest.approx((17, 32))
    assert effect.saved_kwh == pytest.approx([0, 0, 4, 3, 2, 0, 0, 5, 3])


def test_one_stratum_of_equal_arms_is_students_test():
    used_kwh = np.random.default_rng(0).normal(size=12)
    effect = plain_contrast(used_kwh, np.arange(12) < 6)
    low, high = stats.ttest_ind(used_kwh[:6], used_kwh[6:]).confidence_interval()
    assert (effect.kwh, effect.uncertainty_kwh) == pytest.approx(
        (3 * (high + low), 3 * (high - low))
    )


def test_covariates_give_least_squares_with_hc2():
    random, control = np.random.default_rng(1), np.arange(40) < 10
    covariates = random.normal(size=(40, 2))
    used_kwh = covariates @ [2, -1] + control + random.normal(size=40)
    design = np.column_stack([control, np.ones(40), covariates])
    solver = np.linalg.inv(design.T @ design) @ design.T
    squares = (used_kwh - design @ solver @ used_kwh) ** 2 / (1 - np.diag(design @ solver))
    effect = contrast(Assignment(~control, control, np.zeros(40, int), 0), used_kwh, covariates, 1)
    assert effect.kwh == pytest.approx(30 * solver[0] @ used_kwh)
    assert effect.sd_kwh == pytest.approx(30 * np.sqrt(solver[0] ** 2 @ squares))


def test_a_stratum_that_lost_a_control_joins_its_neighbour():
    used_kwh, control = [4, np.nan, 1, 2, 3, 10, 14, 7, 9], [1, 1, 0, 0, 0, 1, 1, 0, 0]
    effect = plain_contrast(used_kwh, control, np.repeat([0, 1], [5, 4]))
    assert effect.kwh == pytest.approx(5 * 28 / 3 - 22)
    assert plain_contrast(used_kwh[:5], control[:5]) is None


def test_a_fixed_groups_errors_do_not_average_out():
    used_kwh, control = [4, 6, 1, 2, 3], [1, 1, 0, 0, 0]
    one = plain_contrast(used_kwh, control)
    fixed = total([one] * 4)
    redrawn = total(plain_contrast(used_kwh, control, lot=lot) for lot in range(4))
    assert (fixed.sd_kwh, fixed.freedom) == pytest.approx((4 * one.sd_kwh, one.freedom))
    assert (redrawn.sd_kwh, redrawn.freedom) == pytest.approx((2 * one.sd_kwh, 4 * one.freedom))


def test_usual_use_is_of_undisturbed_days_by_the_local_clock():
    """Summer time ends on the fifth day, and the second has an event."""
    zone = ZoneInfo("America/Chicago")
    start_s = datetime(2026, 10, 28, tzinfo=zone).timestamp()
    hours = [datetime.fromtimestamp(start_s + 900 * at, zone).hour for at in range(96 * 8)]
    power_kw = np.array([hours], dtype=float)
    power_kw[0, 96 + 60 : 96 + 80] = 99
    event = start_s + 86400 + 16 * 3600, start_s + 86400 + 17 * 3600
    later = tuple(datetime(2026, 11, 3, hour, tzinfo=zone).timestamp() for hour in (16, 17))
    usual = UsualUse(loads_of(start_s, power_kw), zone, [event, later])
    assert usual.covariates(later, later)[0] == pytest.approx([16, 14, 14])


def cycling(homes, quarters, seed):
    """The share of each quarter hour for which units run, most in the evening."""
    evening = 0.45 + 0.3 * np.sin((np.arange(15 * quarters) / 60 - 13) / 24 * 2 * np.pi)
    cycles = np.random.default_rng(seed).uniform(0, 0.05, (homes, evening.size)).cumsum(axis=1) % 1
    return (cycles < evening).reshape(homes, -1, 15).mean(axis=2)


def test_ratings_hold_the_truth_behind_a_real_household(data):
    running, household_kw = cycling(200, 96 * 5, 2), real_households(data, 200, 96 * 5, 2)
    ratings = list(map(fit_rating, 3 * running + household_kw, running))
    assert np.mean([abs(rating.kw - 3) <= rating.uncertainty_kw for rating in ratings]) >= 0.9
    assert np.median([rating.uncertainty_kw for rating in ratings]) < 0.3


@pytest.mark.parametrize(("quarters", "said"), [(1, "15 min late"), (-20, "300 min early")])
def test_meters_on_another_clock_are_noticed(quarters, said):
    running = cycling(20, 96 * 2, 0)
    meter_kw = 3 * running + households(20, 96 * 2, 0)
    assert said in clock_note(np.roll(meter_kw, quarters, axis=1), running, 900.0)
    assert not clock_note(meter_kw, running, 900.0)
    assert not clock_note(households(20, 96 * 2, 0), running, 900.0)


@pytest.mark.parametrize("running", [0.0, 1.0, np.nan, "another home's"])
def test_no_rating_where_the_meter_cannot_tell(running):
    if isinstance(running, str):
        running = np.random.default_rng(0).random(960)
    rating = fit_rating(households(1, 960, 0)[0], running + np.zeros(960))
    assert np.isnan(rating.kw)
    assert rating.note


def past_use(path, homes, days, seed):
    power_kw = households(homes, 96 * days, seed).reshape(homes, -1, 4).mean(axis=2)
    return write_meters(path, [f"m{row}" for row in range(homes)], JULY_S, power_kw, 3600)


@pytest.mark.slow
@pytest.mark.parametrize(("homes", "events", "share"), [(60, 4, 0.25), (120, 1, 0.5)])
def test_the_least_effect_is_found_four_times_in_five(tmp_path, homes, events, share):
    """The same homes live 40 days. The first 20 are the past, and the events fall on the rest."""
    found, false_alarms, zone = [], [], ZoneInfo("UTC")
    for seed in range(100, 124):
        power_kw, random = households(homes, 96 * 40, seed), np.random.default_rng(seed)
        hourly_kw = power_kw[:, : 96 * 20].reshape(homes, -1, 4).mean(axis=2)
        past = write_meters(tmp_path / "past.csv", range(homes), JULY_S, hourly_kw, 3600)
        least = thermofleet.detectable(past, events=events, control_group=share, timezone="UTC")
        loads, everyone = loads_of(JULY_S, power_kw), np.ones(homes, dtype=bool)
        for _ in range(20):
            starts_s = JULY_S + 16 * 3600 + 86400 * random.choice(range(20, 40), events, False)
            usual = UsualUse(loads, zone, [(s - 3600, s + 5 * 3600) for s in starts_s])
            effects = []
            for lot, start_s in enumerate(starts_s):
                drawn = draw_control_group(everyone, hourly_kw.mean(1), share, random.integers(1e9))
                assignment = Assignment(~drawn[0], *drawn, lot)
                effects.append(hourly_effect(loads, usual, assignment, start_s, start_s + 10800))
            season = total(effects)
            planted_kwh = least["season"]["per_home_kw"] * season.hours.sum()
            found.append(season.kwh + planted_kwh > season.uncertainty_kwh)
            false_alarms.append(abs(season.kwh) > season.uncertainty_kwh)
    print(f"FIGURE {homes} homes, {events} events: found {np.mean(found):.3f} of", len(found))
    print(f"FIGURE false alarms {np.mean(false_alarms):.3f}")
    assert 0.72 <= np.mean(found) <= 0.88
    assert np.mean(false_alarms) <= 0.08


def test_the_least_effect_of_plain_noise_is_the_textbooks(tmp_path):
    """2.80 standard errors, of 1 kW × √(1/100 + 1/300) over √4 events."""
    power_kw = np.random.default_rng(0).normal(5, 1, (100, 24 * 8))
    past = write_meters(tmp_path / "past.csv", range(100), JULY_S, power_kw, 3600)
    least = thermofleet.detectable(past, events=4, homes=400, hours="16-17", timezone="UTC")
    assert least["season"]["per_home_kw"] == pytest.approx(2.8 * 0.1155 / 2, rel=0.1)
    assert least["season"]["fleet_kw"] == pytest.approx(300 * least["season"]["per_home_kw"], 0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"hours": "4pm"}, "Write it as 16:00-19:00"),
        ({"timezone": None}, "Set timezone"),
        ({"control_group": "5%"}, "fewer than 2 in a group"),
        ({"control_group": "100%"}, "fewer than 2 in a group"),
        ({"control_group": "25"}, "is not a share"),
        ({"events": 0}, "events"),
    ],
)
def test_bad_options_are_explained(tmp_path, options, message):
    past = past_use(tmp_path / "past.csv", 12, 3, 0)
    with pytest.raises(InputError, match=message):
        thermofleet.detectable(past, **{"timezone": "UTC"} | options)


@pytest.mark.long
def test_the_command_leads_with_the_answer(tmp_path):
    past = past_use(tmp_path / "past.csv", 20, 3, 0)
    least = thermofleet.detectable(past, events=6, timezone="UTC")["season"]
    output = cli("detectable", past, "--events", 6, "--timezone", "UTC").stdout
    assert output.startswith(f"6 events in 20 homes can show {least['per_home_kw']:.2f} kW")
    assert "only 3 days" in output
