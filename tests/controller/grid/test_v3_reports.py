"""The reports that OpenADR 3 events ask for. The fleet was logged from 14:00 to 14:31 UTC."""

import numpy as np
import pytest

from db import schema
from db.log.queries import arrays
from tests.support.doubles.vtn import event

both_versions = pytest.mark.parametrize("vtn", ["3.0", "3.1"], indirect=True)


def asking(*descriptors, count=3, start="2026-07-15T14:15:00Z", **more):
    descriptors = [{"payloadType": d} if isinstance(d, str) else d for d in descriptors]
    levels = [0] * count
    return (
        event("A", "SIMPLE", *levels, start=start, each="PT5M", reportDescriptors=descriptors)
        | more
    )


def values(report, resource=0):
    return [i["payloads"][0]["values"][0] for i in report["resources"][resource]["intervals"]]


def ids(vtn):
    return [[i["id"] for i in report["resources"][0]["intervals"]] for report in vtn.reports]


def logged_kw(street, column):
    """The means of 14:15 to 14:30, in three parts."""
    context = street.context
    cycles = arrays(context.engine, schema.cycles, context.run.id)
    part = (cycles["time_ms"] / 1000 - context.clock.epoch_s) // 300
    return np.array([cycles[column][part == number].mean() for number in (3, 4, 5)])


@pytest.fixture
def early(make_ven):
    return make_ven(at="14:10")


@both_versions
def test_demand_usage_and_baseline_come_from_the_log_once_the_event_is_over(early, vtn, street):
    early.hear(asking("DEMAND", "USAGE", {"payloadType": "BASELINE", "units": "W"}))
    assert early.poll(at="14:29").vtn.reports == []
    early.poll(at="14:31").poll(at="14:50")
    demand, usage, baseline = vtn.reports
    assert values(demand) == pytest.approx(logged_kw(street, "power_kw"), rel=1e-4)
    assert values(usage) == pytest.approx(logged_kw(street, "power_kw") / 12, rel=1e-4)
    assert values(baseline) == pytest.approx(1000 * logged_kw(street, "baseline_kw"), rel=1e-4)
    assert [r["payloadDescriptors"][0]["units"] for r in vtn.reports] == ["KW", "KWH", "W"]
    assert (demand["eventID"], demand["clientName"], ids(vtn)[0]) == ("A", "pilot", [10, 11, 12])
    (total,) = demand["resources"]
    assert total["resourceName"] == "AGGREGATED_REPORT"
    period = {"start": "2026-07-15T14:20:00Z", "duration": "PT300S"}
    assert total["intervals"][1]["intervalPeriod"] == period


def test_groups_are_reported_each_or_in_total(early, vtn):
    total = {"payloadType": "DEMAND", "aggregate": True}
    nested = total | {"targets": ["feeder", "pole"]}
    early.hear(asking("DEMAND", total, nested, targets=["pole", "pad"])).poll(at="14:36")
    each, summed, feeder = vtn.reports
    assert [resource["resourceName"] for resource in each["resources"]] == ["pole", "pad"]
    assert min(values(each, 0)) > 7
    assert values(summed) == pytest.approx(np.add(values(each, 0), values(each, 1)), rel=1e-4)
    assert values(feeder) == pytest.approx(values(summed), rel=1e-4)
    unmetered = each["resources"][0]["intervals"][0]["payloads"][1]
    assert unmetered == {"type": "DATA_QUALITY", "values": ["ESTIMATED"]}


@both_versions
def test_a_time_that_was_not_logged_is_missing_and_not_zero(early, vtn):
    early.hear(asking("USAGE", start="2026-07-15T18:00:00Z")).poll(at="19:00")
    assert values(vtn.reports[0]) == ["MISSING"] * 3


@both_versions
def test_forecasts_are_sent_at_once(ven, vtn):
    baseline = {"payloadType": "BASELINE", "historical": False}
    ven.hear(asking(baseline, "LOAD_SHED_DELTA_AVAILABLE", count=2, start="2026-07-15T16:00:00Z"))
    baseline_kw, available_kw = map(values, ven.poll().vtn.reports)
    start_s = ven.context.utc_s() + 5400
    assert baseline_kw[0] == pytest.approx(ven.scheduler.baseline_kw(start_s, start_s + 300), 1e-4)
    assert 5 < available_kw[0] < baseline_kw[0]


@pytest.mark.parametrize(
    ("keys", "covered"),
    [
        (
            {"startInterval": 1, "numIntervals": 2, "frequency": 2, "repeat": 3},
            [[0, 1], [2, 3], [4, 5]],
        ),
        ({"numIntervals": 2}, [[4, 5]]),
        ({"frequency": 4, "repeat": -1}, [[0, 1, 2, 3], [4, 5]]),
        ({"numIntervals": 1, "frequency": 1, "repeat": 2}, [[0], [1]]),
        (
            {
                "payloadType": "BASELINE",
                "historical": False,
                "numIntervals": 3,
                "frequency": 1,
                "repeat": 3,
            },
            [[0, 1, 2], [1, 2, 3], [2, 3, 4]],
        ),
    ],
)
def test_the_descriptor_says_which_intervals_and_how_often(early, vtn, keys, covered):
    early.hear(asking({"payloadType": "DEMAND"} | keys, count=6))
    for minute in range(16, 60, 5):
        early.poll(at=f"14:{minute}")
    assert ids(vtn) == [[10 + index for index in report] for report in covered]


@pytest.mark.parametrize(
    ("shape", "expected"),
    [
        ({"intervals": []}, [[n] for n in range(5)]),
        ({"intervals": [], "intervalPeriod": {}}, [[0], [1]]),
        ({"intervalPeriod": {"start": "0001-01-01", "duration": "P9999Y"}}, [[0], [1]]),
        ({"duration": "P9999Y"}, [[10, 11, 12]]),
    ],
)
def test_reports_go_on_where_intervals_are_implied_endless_or_repeated(early, vtn, shape, expected):
    early.hear(asking({"payloadType": "DEMAND", "repeat": -1}, **shape)).poll(at="14:41")
    assert ids(vtn) == expected


def test_of_reports_due_before_we_heard_only_the_last_is_sent(ven, vtn):
    each = {"payloadType": "DEMAND", "frequency": 1, "repeat": -1}
    over = asking("DEMAND", id="over", start="2026-07-15T14:00:00Z")
    ven.hear(asking(each, count=9, start="2026-07-15T14:02:00Z"), over)
    assert ids(vtn) == [[14]]


def test_a_restart_neither_repeats_a_report_nor_loses_one(early, make_ven, vtn, street):
    early.hear(asking({"payloadType": "DEMAND", "frequency": 1, "repeat": -1})).poll(at="14:21")
    make_ven(early.name, at="15:00").poll()
    assert ids(vtn) == [[10], [11], [12]]
    assert [values(r)[0] for r in vtn.reports] == pytest.approx(logged_kw(street, "power_kw"), 1e-4)


@pytest.mark.parametrize(
    ("status", "alarmed", "sent"), [(503, True, 1), (400, True, 0), (409, False, 0)]
)
def test_a_report_is_tried_again_unless_the_server_refuses_it(early, vtn, status, alarmed, sent):
    vtn.faults["/reports"] = lambda request: (status, {"title": "No"})
    early.hear(asking("DEMAND")).poll(at="14:31")
    assert (str(status) in early.alarms.get("A", "")) == alarmed
    vtn.faults.clear()
    assert len(early.poll().vtn.reports) == sent


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"payloadType": "STORAGE_CHARGE_LEVEL"}, "is none of DEMAND"),
        ({"units": "KVARH"}, "neither real power"),
        ({"historical": False}, "only for the past"),
        ({"readingType": "PEAK"}, "not as a PEAK"),
        ({"numIntervals": 10**6}, "more than 3000 intervals"),
    ],
)
def test_a_report_that_cannot_be_given_raises_an_alarm_and_hides_no_other(early, vtn, keys, cause):
    early.hear(asking({"payloadType": "DEMAND"} | keys, "USAGE"))
    assert cause in early.alarms["A"]
    assert len(early.poll(at="14:31").vtn.reports) == 1
