"""100 of GridLAB-D's houses on 20 transformers, by its own power flow: the figures in Results.

Other seeds and days, with 40 houses, were used for tuning.
"""

import functools

import pytest

from tests.support.seasons.transformers import (
    PERIOD_S,
    controlled_kw,
    highest_quarter_hours_kw,
    left_alone_kw,
    town,
)

pytestmark = [pytest.mark.slow, pytest.mark.timeout(1800)]

SEED, HOUSES = 15, 100
EVENT_STEPS = slice(3 * 3600 // PERIOD_S, 6 * 3600 // PERIOD_S)


class Day:
    """Each transformer's limit is the highest quarter hour of its twin."""

    def __init__(self, folders, data, start, hours, **tables):
        self._duration_s = 3600 * hours
        self._town = lambda *arguments: town(
            folders.mktemp("town"), data, start, HOUSES, *arguments, **tables
        )
        self.alone_kw = left_alone_kw(self._town(), self._duration_s, SEED)
        self.limits_kw = highest_quarter_hours_kw(self.alone_kw)
        self.power_kw = functools.cache(self._power_kw)

    def _power_kw(self, case):
        site = self._town(None if case == "free" else self.limits_kw, case == "metered")
        rows_kw, summary = controlled_kw(site, self._duration_s, SEED)
        shares = highest_quarter_hours_kw(rows_kw) / self.limits_kw
        keys = "writes_per_device_hour", "worst_excursion_c", "caused_short_cycles", "cost"
        print("FIGURE", case, sorted(shares.round(3).tolist()), {k: summary.get(k) for k in keys})
        assert (summary["caused_short_cycles"], summary["pending"]) == (0, 0)
        return rows_kw

    def worst_share(self, case):
        return (highest_quarter_hours_kw(self.power_kw(case)) / self.limits_kw).max()

    def shed_kw(self, case):
        return (self.alone_kw[EVENT_STEPS] - self.power_kw(case)[EVENT_STEPS]).sum(axis=1).mean()


@pytest.fixture(scope="module")
def event(tmp_path_factory, data):
    events = [{"start": "2026-08-05T16:00", "duration": "3h", "shed_kw": 50}]
    tables = {"events": events, "schedule": {"recovery": "3h"}}
    return Day(tmp_path_factory, data, "2026-08-05T12:00", 9, **tables)


@pytest.fixture(scope="module")
def prices(tmp_path_factory, data):
    table = {"file": data / "prices/pjm_rt_hourly_lmp_2024.csv"}
    return Day(tmp_path_factory, data, "2024-08-06T05:00", 24, prices=table)


@pytest.mark.parametrize("day", ["event", "prices"])
@pytest.mark.parametrize(("case", "most"), [("metered", 1.05), ("estimated", 1.1)])
def test_no_transformer_is_overloaded(request, day, case, most):
    assert request.getfixturevalue(day).worst_share(case) <= most


@pytest.mark.parametrize("day", ["event", "prices"])
def test_without_limits_some_are(request, day):
    assert request.getfixturevalue(day).worst_share("free") > 1.2


@pytest.mark.parametrize("case", ["metered", "estimated"])
def test_the_event_still_delivers(event, case):
    print("FIGURE", case, event.shed_kw(case), event.shed_kw("free"))
    assert event.shed_kw(case) >= 0.85 * event.shed_kw("free")
