"""Each market's rule, on loads whose baselines can be worked out by hand.

Unless a test says otherwise, the load is 10 kW, and from 14:00 to 18:00 it is 10 kW plus the number
of days before the event. The event is on Wednesday 19 August 2026, so the weekdays before it are
1, 2, 5, 6, 7, 8, 9, 12, 13, 14, 15 and 16 days back.
"""

from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from scipy.stats import t as student

from controller.config.keys.settlement import METHODS, Settlement, load_settlement
from controller.errors import InputError
from controller.inputs.series import Series
from controller.inputs.tables.table import read_table
from controller.reporting.markets.baselines import MarketBaselines, Metered
from controller.reporting.markets.days import nerc_holidays
from controller.reporting.markets.rows import market_rows
from controller.reporting.settlement.overlaps import overlapping, shares
from db.events import Event

ZONE = ZoneInfo("America/New_York")
WEDNESDAY, SATURDAY, SUNDAY = date(2026, 8, 19), date(2026, 8, 22), date(2026, 8, 23)
TEN, FIVE, WEATHER, PJM, GROUP = METHODS


def at_s(day, hour=0.0):
    return (datetime.combine(day, time(), ZONE) + timedelta(hours=hour)).timestamp()


def event_on(day, start=14, end=18, shed_kw=1.0, name=None):
    start_ms, end_ms = (round(1000 * at_s(day, hour)) for hour in (start, end))
    return Event(name or f"{day} {start}", "test", start_ms, end_ms, shed_kw)


class Case:
    """`kw` has a row for each number of days before the event, and a column for each hour."""

    def __init__(self, day=WEDNESDAY, days=60):
        self.day, self.events, self.disturbed = day, [], []
        self.kw = np.full((days + 1, 24), 10.0)
        self.kw[:, 14:18] += np.arange(days + 1)[:, None]
        self.hottest_c = self.control_kw = None

    def back(self, days):
        return self.day - timedelta(days)

    def with_events(self, backs, start=14, end=18):
        self.events += [event_on(self.back(days), start, end) for days in backs]
        return self

    def _place(self, time_s):
        local = datetime.fromtimestamp(time_s, ZONE)
        return (self.day - local.date()).days, local.hour

    def _series(self, kw):
        times_s = np.arange(at_s(self.back(len(kw) - 1)), at_s(self.day, 24), 3600)
        return Series(times_s, np.array([kw[self._place(s)] for s in times_s.tolist()]), True)

    def _outdoor_c(self, time_s):
        back, hour = self._place(time_s)
        return self.hottest_c.get(back, 10.0) if hour == 11 else -back

    def baselines(self, method, settings=None, **rule):
        control = None if self.control_kw is None else self._series(self.control_kw)
        outdoor_c = self._outdoor_c if self.hottest_c else None
        metered = Metered(self._series(self.kw), ZONE, outdoor_c, control, self.disturbed)
        rules = Settlement.model_validate({method: rule} | (settings or {}))
        return MarketBaselines(metered, self.events, rules)

    def estimate(self, method, settings=None, hours=(14, 18), **rule):
        return self.baselines(method, settings, **rule).estimate(method, event_on(self.day, *hours))

    def backs(self, method, settings=None, **rule):
        days = self.estimate(method, settings, **rule).days
        return sorted((self.day - date.fromisoformat(day)).days for day in days)

    def baseline_kw(self, method, **rule):
        return pytest.approx(self.estimate(method, **rule).baseline_kw.mean())


@pytest.mark.parametrize(
    ("method", "day", "backs", "baseline_kw"),
    [
        (TEN, WEDNESDAY, [1, 2, 5, 6, 7, 8, 9, 12, 13, 14], 17.7),
        (TEN, SUNDAY, [1, 7, 8, 14], 17.5),
        (FIVE, WEDNESDAY, [8, 9, 12, 13, 14], 21.2),
        (FIVE, SUNDAY, [8, 14, 15], 0.5 * 18 + 0.3 * 24 + 0.2 * 25),
        (PJM, WEDNESDAY, [2, 5, 6, 7], 15.0),
        (PJM, SATURDAY, [14, 21], 27.5),
        (PJM, SUNDAY, [14, 21], 27.5),
    ],
)
def test_the_days_that_are_chosen(method, day, backs, baseline_kw):
    assert Case(day).backs(method) == backs
    assert Case(day).baseline_kw(method) == baseline_kw


def test_days_are_averaged_hour_by_hour_and_ranked_over_the_events_hours():
    case = Case()
    case.kw[1, 14:18], case.kw[2, :8] = [40, 12, 12, 12], 500
    assert case.backs(PJM) == [1, 5, 6, 7]
    assert case.estimate(PJM).baseline_kw.tolist() == [22, 15, 15, 15]


@pytest.mark.parametrize("method", [TEN, FIVE, PJM])
def test_the_look_back_is_45_days(method):
    case, rule = Case(date(2026, 9, 4)), {"weekday_min_days": 1, "add_event_days": False}
    assert case.with_events(range(1, 44)).backs(method, **rule) == [44, 45]


def test_five_weekdays_are_enough_and_four_are_not():
    assert Case(days=7).backs(TEN) == [1, 2, 5, 6, 7]
    short = Case(days=6).estimate(TEN)
    assert np.isnan(short.baseline_kw).all()
    assert "needs 5 metered weekdays in the 45 days before, and has 4" in short.note


def test_days_with_events_control_outages_or_gaps_are_skipped():
    case = Case().with_events([1], 5, 6)
    case.disturbed = [(at_s(case.back(2), 20), at_s(case.back(2), 21))]
    case.kw[6, 15] = case.kw[7, 11] = case.kw[8, 3] = np.nan
    backs = case.backs(TEN, {"excluded_days": [case.back(5)]})
    assert backs == [8, 9, 12, 13, 14, 15, 16, 19, 20, 21]


def test_short_of_days_the_highest_event_days_are_added():
    case = Case(days=9).with_events([1, 2, 5, 6])
    case.kw[2, 14:18] = 50
    assert (case.backs(TEN), case.backs(PJM)) == ([2, 6, 7, 8, 9], [2, 7, 8, 9])
    assert "it uses 2 with events" in case.estimate(TEN).note
    assert case.backs(FIVE) == []


def test_holidays_are_like_sundays():
    after, labor_day = Case(date(2026, 9, 8)), Case(date(2026, 9, 7))
    assert after.backs(TEN)[0] == 4
    assert after.backs(TEN, {"holidays": ["2026-09-04"]})[:2] == [1, 5]
    assert (labor_day.backs(TEN), labor_day.backs(PJM)) == ([1, 2, 8, 9], [8, 15])


def test_nercs_holidays():
    """In 2027 the Fourth of July is a Sunday, and Christmas a Saturday."""
    days = " ".join(f"{day:%m-%d}" for day in sorted(nerc_holidays(2027)))
    assert days == "01-01 05-31 07-05 09-06 11-25 12-25"


@pytest.mark.parametrize(
    ("method", "window"),
    [
        (TEN, [10, 11, 12]),
        (PJM, [10, 11, 12]),
        (FIVE, [10, 11, 20, 21]),
        (WEATHER, [10, 11, 20, 21]),
    ],
)
def test_the_hours_of_the_adjustment(method, window):
    """Each hour has its own power of two, so the sum names the hours."""
    case = Case(days=16)
    case.hottest_c, case.kw[0] = {0: 30.0}, 10 + 2.0 ** np.arange(24) / 2**22
    more_kw = sum(2.0**hour / 2**22 for hour in window) / len(window)
    expected = more_kw if method == PJM else 1 + more_kw / 10
    assert case.estimate(method).adjustment == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    ("method", "window_kw", "baseline_kw"),
    [
        (TEN, 11, 17.7 * 1.1),
        (TEN, 30, 17.7 * 1.2),
        (TEN, 1, 17.7 * 0.8),
        (FIVE, 30, 21.2 * 1.4),
        (FIVE, 1, 21.2 * 0.71),
        (PJM, 30, 15 + 20),
        (PJM, 1, 15 - 9),
    ],
)
def test_the_adjustment_and_its_caps(method, window_kw, baseline_kw):
    case = Case(days=16)
    case.kw[0] = window_kw
    assert case.baseline_kw(method) == baseline_kw
    assert ("capped" in case.estimate(method).note) == (method != PJM and window_kw != 11)


def test_the_window_gives_way_to_an_earlier_event():
    case = Case(days=16).with_events([0], 11, 12)
    case.kw[0, 7:10], case.kw[0, 11] = 11, 0
    assert case.estimate(TEN).adjustment == pytest.approx(1.1)


def test_no_adjustment_without_a_window_or_near_zero():
    unmetered, idle = Case(days=16), Case(days=16)
    unmetered.kw[0, :14], idle.kw[1:, :14] = np.nan, 0.1
    for case, note in ((unmetered, "is not metered"), (idle, "near or below zero")):
        assert case.baseline_kw(TEN) == 17.7
        assert note in case.estimate(TEN).note


def test_weather_matching_takes_the_four_nearest_maxima_of_90_days():
    case = Case(days=95)
    assert "temperature" in case.estimate(WEATHER).note
    # 3 days back is a Sunday, and 91 is too long ago.
    case.hottest_c = {0: 30, 1: 34, 2: 31, 3: 30, 20: 28, 50: 33, 90: 29.5, 91: 30}
    assert case.backs(WEATHER) == [2, 20, 50, 90]
    assert case.baseline_kw(WEATHER) == 50.5


def test_pjm_replaces_a_day_under_a_quarter_of_the_mean():
    """With the other four at 15 kW on average, the limit is 60 / 19 = 3.16 kW."""
    case = Case(days=16)
    case.kw[1, 14:18] = 3.2
    assert case.backs(PJM) == [2, 5, 6, 7]
    case.kw[1, 14:18] = 3.1
    assert case.backs(PJM) == [5, 6, 7, 8]


@pytest.mark.parametrize("day", [date(2026, 3, 15), date(2026, 11, 8)])
def test_pjm_skips_a_clock_change_and_others_match_by_the_clock(day):
    case = Case(day, days=30)
    assert case.backs(PJM) == [21, 28]
    assert case.estimate(TEN).baseline_kw.tolist() == [17.5] * 4


def group(days=30):
    case = Case(days=days)
    case.kw[:] = 10
    case.control_kw = 2 * case.kw
    return case


SIZES = {"participants": 75, "homes": 150}


def test_a_control_group_is_scaled_by_the_counts():
    case = group()
    case.control_kw[0, 14:18] = [30, 32, 34, 36]
    estimate = case.estimate(GROUP, **SIZES)
    assert (estimate.baseline_kw.tolist(), estimate.note) == ([15, 16, 17, 18], "")
    assert "Set participants and homes" in case.estimate(GROUP).note
    assert "149 homes, and needs 150" in case.estimate(GROUP, participants=75, homes=149).note


@pytest.mark.parametrize(
    ("bias", "scatter", "fault"),
    [(0.049, 0, ""), (-0.051, 0, "bias is -5.1 %"), (0, 0.06, ""), (0, 0.062, "is 10.2 %")],
)
def test_a_control_groups_bias_and_precision(bias, scatter, fault):
    """At 90 % confidence the error is 1.645 times its root mean square."""
    case = group()
    case.control_kw *= 1 + bias + scatter * (-1) ** np.arange(31)[:, None]
    note = case.estimate(GROUP, **SIZES).note
    assert fault in note if fault else not note


def test_a_control_group_is_validated_on_20_days_without_events():
    assert group(20).estimate(GROUP, **SIZES).note == ""
    assert "on 19 days" in group(20).with_events([3]).estimate(GROUP, **SIZES).note
    old = group(80)
    old.control_kw[76:] = 500
    assert old.estimate(GROUP, **SIZES).note == ""


def test_the_interval_comes_from_the_errors_on_the_latest_20_like_days():
    case = group(40)
    case.control_kw[:, 14:18] += 2 * np.arange(41)[:, None]
    backs = [days for days in range(1, 41) if case.back(days).weekday() < 5][:20]
    expected_kw = student.ppf(0.975, 20) * np.sqrt(np.mean(np.square(backs)))
    assert case.estimate(GROUP, **SIZES).uncertainty_kw == pytest.approx(expected_kw)
    short = Case(days=13).estimate(TEN)
    assert short.uncertainty_kw is None
    assert "tried on 4 like days" in short.note


def test_shares_of_partial_intervals():
    a, b = event_on(WEDNESDAY, 14, 16.5, 10, "a"), event_on(WEDNESDAY, 15.5, 18, 30, "b")
    unknown = event_on(WEDNESDAY, 15.5, 18, np.nan, "c")
    after = event_on(WEDNESDAY, 16.5, 17, 5, "d")
    cancelled = Event("e", "test", a.start_ms, a.end_ms, 5, a.start_ms - 1)
    edges_s = np.array([at_s(WEDNESDAY, hour) for hour in range(14, 19)])
    assert shares(a, [a, b, cancelled], edges_s).tolist() == [1, 0.625, 0.125, 0]
    assert shares(b, [a, b], edges_s).tolist() == [0, 0.375, 0.875, 1]
    assert shares(a, [a, unknown], edges_s).tolist() == [1, 0.75, 0.25, 0]
    assert shares(cancelled, [a, cancelled], edges_s).tolist() == [0, 0, 0, 0]
    assert overlapping(a, [a, b, after, cancelled]) == ["b"]


def test_overlapping_events_are_credited_once_and_gaps_not_at_all():
    case = Case(days=16)
    case.kw[0, 14:18] = [7.7, 7.7, 7.7, np.nan]
    case.events = [event_on(WEDNESDAY, 14, 16.5, 10), event_on(WEDNESDAY, 15.5, 18, 30)]
    a, b = (market_rows(case.baselines(TEN), event, case.events)[TEN] for event in case.events)
    assert (a["baseline_kw"], a["delivered_kw"], a["delivered_kwh"]) == (17.7, 7, 17.5)
    assert (b["baseline_kw"], b["delivered_kw"], b["delivered_kwh"]) == (17.7, 8.333, 12.5)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty|no rules"),
        ("[pjm-cbl]\nweekday_days = 3", r"under \[settlement.pjm-cbl\]"),
        ("[settlement]\nmethod = 'pjm'", "method"),
        ("[settlement]\nholidays = ['4 July']", "like 2026-07-03"),
        ("[settlement.pjm-cbl]\nweekday_days = 6", "more than the 5"),
        ("[settlement.caiso-5-in-10]\nweekend_days = 2", "one weight for each"),
        ("[settlement.caiso-10-in-10]\nmax_ration = 1.4", "Did you mean 'max_ratio'"),
    ],
)
def test_rules_that_are_refused(tmp_path, text, cause):
    (tmp_path / "rules.toml").write_text(text)
    with pytest.raises(InputError, match=cause):
        load_settlement(tmp_path / "rules.toml")


def placebos(metered, days, starts):
    """For each method: whether the interval held zero, at each event that never took place."""
    sizes = {GROUP: {"participants": 1, "homes": 1}}
    baselines = MarketBaselines(metered, [], Settlement.model_validate(sizes))
    held = {method: [] for method in METHODS}
    for event in (event_on(day, start, start + 3) for day in days for start in starts):
        for method, row in market_rows(baselines, event, []).items():
            if row["uncertainty_kwh"] is not None:
                held[method].append(abs(row["delivered_kwh"]) <= row["uncertainty_kwh"])
    return held


def check_coverage(results, least):
    for method in METHODS:
        if held := [placebo for result in results for placebo in result[method]]:
            print(f"{method}: {sum(held)} of {len(held)}, {np.mean(held):.1%}")
            assert least <= np.mean(held) < 1


def synthetic_summer(seed):
    """Cooling that follows spells of weather, for participants and for a control group."""
    random, hours = np.random.default_rng(seed), np.arange(150 * 24)
    spells_c = np.convolve(random.normal(0, 1.5, 160), 0.7 ** np.arange(10), "valid")
    daily_c = (
        25 + 4 * np.sin(np.pi * hours / hours.size) + np.interp(hours / 24, range(151), spells_c)
    )
    outdoor_c = daily_c + 5 * np.cos(2 * np.pi * (hours - 15) / 24)
    times_s = at_s(date(2026, 5, 1)) + 3600.0 * hours
    power, control = (
        Series(times_s, (40 + 8 * np.maximum(outdoor_c - 22, 0)) * noise, True)
        for noise in random.normal(1, 0.05, (2, hours.size))
    )
    return Metered(power, ZONE, lambda s: outdoor_c[int(s - times_s[0]) // 3600], control)


@pytest.mark.long
def test_the_intervals_coverage_in_synthetic_summers():
    days = [date(2026, 6, 15) + timedelta(n) for n in range(0, 100, 3)]
    check_coverage([placebos(synthetic_summer(seed), days, [15]) for seed in range(8)], 0.9)


@pytest.mark.long
def test_the_intervals_coverage_on_real_compressors(data):
    """A month of each thermostat's run time stands in for a meter."""
    results = []
    for path in sorted(data.glob("thermostat/ecobee*.csv")):
        table = read_table(path)
        first = date.fromisoformat(table.column(0)[0])
        times_s = at_s(first) + 300.0 * np.arange(len(table.rows))
        kw = sum(table.numbers(index) for index in table.matching("^cool stage")) / 100
        outdoor = Series(times_s, table.numbers(table.find("Outdoor Temp")))
        metered = Metered(
            Series(times_s, kw, True),
            ZONE,
            lambda s, weather=outdoor: weather.values[int(s - weather.times_s[0]) // 300],
        )
        results.append(placebos(metered, [first + timedelta(n) for n in range(31)], [11, 14, 17]))
    check_coverage(results, 0.85)
