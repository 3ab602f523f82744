"""What OpenADR 3 events do to the schedule, over HTTP. It is 14:30 UTC."""

import copy
import random

import numpy as np
import pytest

from controller.config.keys.feeds import PricesSection
from tests.support.doubles.vtn import event

LIMIT, RELATIVE = "IMPORT_CAPACITY_LIMIT", "DISPATCH_SETPOINT_RELATIVE"
both_versions = pytest.mark.parametrize("vtn", ["3.0", "3.1"], indirect=True)


def targets(vtn, *names, kind="GROUP"):
    return [{"type": kind, "values": list(names)}] if vtn.version == "3.0" else list(names)


def prices_at(ven, *hours):
    return ven.context.feeds.price(3600 * (np.array(hours) - 14)).tolist()


@both_versions
def test_a_level_is_a_share_of_the_baseline_and_0_is_none(ven):
    ven.hear(event("A", "SIMPLE", 1, 0, 3))
    assert ven.sheds == [("16:00", "16:30", 0.1), ("17:00", "17:30", 0.3)]
    first = ven.live[0]
    assert first.shed_kw == pytest.approx(
        0.1 * ven.scheduler.baseline_kw(first.start_s, first.end_s)
    )
    assert ven.alarms == {}


@both_versions
def test_a_setpoint_is_kept_whatever_the_baseline_turns_out_to_be(ven):
    ven.hear(event("A", "DISPATCH_SETPOINT", 40, 5000))
    assert [(e.down_to_kw, e.shed_kw > 0) for e in ven.live] == [(40, True)]
    now_s, schedule = 2.25 * 3600, ven.scheduler._schedule
    changes_kw = [schedule.change_kw(now_s, np.array([now_s]), kw)[0] for kw in (70, 55, 30)]
    assert changes_kw == [-30, -15, 0]


def test_a_groups_setpoint_is_for_its_meter_with_the_other_loads(ven):
    (shed,) = ven.hear(event("A", "DISPATCH_SETPOINT", 20, targets=["pole"])).live
    fleet_kw = ven.scheduler.baseline_kw(shed.start_s, shed.end_s, "pole")
    assert (shed.group_name, shed.shed_kw) == ("pole", pytest.approx(fleet_kw + 7 - 20))


@pytest.mark.parametrize(
    ("sign", "followed", "refused"), [("positive", 4, "B"), ("negative", 6, "A")]
)
def test_only_one_sign_of_a_relative_dispatch_is_followed(make_ven, sign, followed, refused):
    ven = make_ven(shed_sign=sign).hear(event("A", RELATIVE, 4), event("B", RELATIVE, -6))
    assert ven.sheds == [("16:00", "16:30", followed)]
    assert list(ven.alarms) == [refused]
    assert "shed_sign" in ven.alarms[refused]


def test_a_dispatch_takes_the_place_of_a_level_beside_it(ven):
    both = event("A", "SIMPLE", 3, 3)
    both["intervals"][0]["payloads"].append({"type": RELATIVE, "values": [4]})
    assert ven.hear(both).sheds == [("16:00", "16:30", 4), ("16:30", "17:00", 0.3)]


@pytest.mark.parametrize(
    ("units", "value"),
    [(None, 30), ("KW", 30), ("kW", 30), ("W", 30_000), ("MW", 0.03), ("KWH", 15)],
)
def test_units_come_from_the_payload_descriptors(ven, units, value):
    assert ven.hear(event("A", LIMIT, value, units=units)).limits == [("16:00", "16:30", 30)]


def test_units_may_be_the_programmes(ven, make_ven, vtn):
    vtn.programs["44"] = {"id": "44", "payloadDescriptors": [{"payloadType": LIMIT, "units": "W"}]}
    ven.hear(event("A", LIMIT, 30_000), event("B", LIMIT, 40, units="KW"))
    assert [kw for *_, kw in ven.limits] == [30, 40]
    assert make_ven(ven.name).poll().limits == ven.limits


def test_a_programme_that_fails_holds_up_only_the_events_that_need_its_units(ven, vtn):
    vtn.faults["/programs/44"] = lambda request: (500, {})
    ven.hear(event("A", LIMIT, 30), event("B", LIMIT, 40, units="KW"), event("C", "SIMPLE", 1))
    assert (len(ven.limits), len(ven.sheds), list(ven.alarms)) == (1, 1, ["A"])
    vtn.faults.clear()
    assert (len(ven.poll().limits), ven.alarms) == (2, {})


def test_what_began_long_ago_and_has_no_end_is_in_force(ven):
    old = {"start": "2001-01-01T00:00:00Z", "each": "P9999Y"}
    ven.hear(event("A", "SIMPLE", 1, **old), event("B", LIMIT, 50, **old))
    assert ven.sheds == [("14:30", "open", 0.1)]
    assert ven.scheduler._schedule.limits_kw(1800, 60)[-1] == 50


@both_versions
def test_prices_are_planned_for_until_they_are_withdrawn(ven):
    tariff = event("P", "PRICE", 0.1, [0.9, 0.8], 0.1, each="PT2H", start="2026-07-15T14:00:00Z")
    tariff["payloadDescriptors"] = [
        {
            "objectType": "EVENT_PAYLOAD_DESCRIPTOR",
            "payloadType": "PRICE",
            "units": "KWH",
            "currency": "USD",
        }
    ]
    ven.hear(tariff)
    assert prices_at(ven, 15, 16, 17.5, 19.9, 20) == pytest.approx(
        [100, 900, 800, 100, np.nan], nan_ok=True
    )
    assert ven.context.feeds.prices.currency == "USD"
    ven.scheduler.refresh()
    before_s, dear_s = np.arange(1, 2, 0.25) * 3600, np.arange(2, 4, 0.25) * 3600
    assert ven.scheduler._schedule.change_kw(1800, before_s, 70).mean() > 1
    assert ven.scheduler._schedule.change_kw(1800, dear_s, 70).mean() < -1
    ven.hear()
    assert ven.context.feeds.price is None
    assert np.isnan(ven.scheduler._schedule.change_kw(1800, dear_s, 70)).all()


def test_prices_that_cannot_be_used_say_why(make_ven):
    ven = make_ven().hear(
        event("P", "PRICE", 0.1, targets=["pole"]), event("G", "PRICE", 1, units="THERMS")
    )
    assert "all of the site's homes" in ven.alarms["P"]
    assert "THERMS" in ven.alarms["G"]
    with_prices = make_ven(tables={"prices": PricesSection(file="ours.csv")}).hear(
        event("P", "PRICE", 0.1)
    )
    assert "[prices] of its own" in with_prices.alarms["P"]
    assert ven.context.feeds.price is with_prices.context.feeds.price is None


@both_versions
def test_targets_name_groups_or_the_site(make_ven, vtn):
    ven = make_ven(targets=["north"]).hear(
        event("A", LIMIT, 1),
        event("B", LIMIT, 2, targets=targets(vtn, "pole", "pad", "theirs")),
        event("C", LIMIT, 3, targets=targets(vtn, "pilot", kind="VEN_NAME")),
        event("D", LIMIT, 4, targets=targets(vtn, "north")),
        event("E", LIMIT, 5, targets=targets(vtn, "theirs")),
        event("F", LIMIT, 6, targets=targets(vtn, "pilot", kind="VEN_NAME") + targets(vtn, "pad")),
    )
    found = {(limit.limit_kw, limit.group_name) for limit in ven.scheduler.limits}
    assert found == {(1, None), (2, "pole"), (2, "pad"), (3, None), (4, None), (6, "pad")}
    assert ven.alarms == {}


@pytest.mark.parametrize("vtn", ["3.0"], indirect=True)
def test_an_unknown_transformers_limit_is_not_put_on_the_site(ven, vtn):
    ours = targets(vtn, "pilot", kind="VEN_NAME")
    ven.hear(event("A", LIMIT, 25, targets=ours + targets(vtn, "pole-9", kind="RESOURCE_NAME")))
    assert ven.limits == []
    assert "meant for pole-9" in ven.alarms["A"]


@both_versions
def test_intervals_inherit_the_period_and_follow_one_another(ven):
    limit = event("A", LIMIT, 1, 2, 3, 4, [5, 6, 7])
    limit["intervals"][1]["intervalPeriod"] = {"start": "0001-01-01", "duration": "PT1H"}
    limit["intervals"][3]["intervalPeriod"] = {"start": "2026-07-15T15:00:00-05:00"}
    assert ven.hear(limit).limits == [
        ("16:00", "16:30", 1),
        ("16:30", "17:30", 2),
        ("17:30", "18:00", 3),
        ("20:00", "20:30", 4),
        ("20:30", "20:40", 5),
        ("20:40", "20:50", 6),
        ("20:50", "21:00", 7),
    ]


@pytest.mark.parametrize(
    ("duration", "ends"),
    [("PT45M", ["16:30", "16:45"]), ("PT1H40M", ["16:30", "17:00", "17:30", "17:40"])],
)
def test_the_events_duration_cuts_or_repeats_them(ven, duration, ends):
    ven.hear(event("A", LIMIT, 1, 2, duration=duration))
    assert [(end, kw) for _, end, kw in ven.limits] == list(zip(ends, [1, 2, 1, 2], strict=False))


def test_a_daily_call_from_years_ago_is_booked_as_its_days_come_into_view(ven):
    daily = event("A", "SIMPLE", 1, 0, start="2020-01-01T16:00:00Z", each="PT2H", duration="P9999Y")
    daily["intervals"][1]["intervalPeriod"] = {"duration": "PT22H"}
    booked = ven.hear(daily).live
    assert [start for start, *_ in ven.sheds] == ["16:00", "40:00"]
    assert ven.poll(at="17:00").live[:2] == booked
    assert [start for start, *_ in ven.sheds] == ["16:00", "40:00", "64:00"]


@pytest.mark.parametrize("start", ["0001-01-01", "0001-01-01T00:00:00", "0001-01-01T00:00:00.000Z"])
def test_now_is_when_it_was_first_heard(ven, make_ven, vtn, start):
    vtn.events = [event("A", RELATIVE, 4, start=start)]
    ven.poll()
    vtn.events[0]["eventName"] = "renamed"
    assert ven.poll(at="14:40").sheds == [("14:30", "15:00", 4)]
    assert make_ven(ven.name, at="14:50").poll().sheds == [("14:30", "15:00", 4)]


@both_versions
def test_for_ever_lasts_until_it_is_deleted(ven):
    for_ever = {"start": "0001-01-01", "each": "P9999Y"}
    ven.hear(event("A", "SIMPLE", 2, **for_ever), event("B", LIMIT, 50, **for_ever))
    assert (ven.sheds, ven.limits) == ([("14:30", "open", 0.2)], [("14:30", "open", 50)])
    assert ven.live[0].is_open
    ven.hear(at="15:00")
    assert (ven.sheds, ven.limits) == ([], [])


def test_a_random_start_shifts_either_way_and_stays_through_a_restart(make_ven):
    events = [event(f"E{n}", RELATIVE, 1, 2) for n in range(12)]
    for one in events:
        one["intervalPeriod"]["randomizeStart"] = "PT10M"
    ven = make_ven("drawn").hear(*events)
    four_s = ven.context.utc_s() + 5400
    firsts, seconds = ([e for e in ven.live if e.shed_kw == kw] for kw in (1, 2))
    shifts_s = [e.start_s - four_s for e in firsts]
    assert -600 <= min(shifts_s) < 0 < max(shifts_s) <= 600
    assert [e.start_s - four_s - 1800 for e in seconds] == shifts_s
    assert set(make_ven("drawn").poll().live) == set(ven.live)


@both_versions
def test_the_lower_priority_wins_for_as_long_as_it_lasts(ven):
    long, short = {"each": "PT3H"}, {"start": "2026-07-15T17:00:00Z", "priority": 0}
    usual = [event("A", "SIMPLE", 3, priority=5, **long), event("L", LIMIT, 40, **long)]
    usual.append(event("P", "PRICE", 0.1, **long))
    urgent = [event("B", RELATIVE, 2, 0, **short), event("M", LIMIT, 60, **short)]
    ven.hear(*usual, *urgent, event("Q", "PRICE", 0.5, **short))
    assert ven.sheds == [("16:00", "17:00", 0.3), ("17:00", "17:30", 2), ("18:00", "19:00", 0.3)]
    assert ven.limits == [("16:00", "17:00", 40), ("17:00", "17:30", 60), ("17:30", "19:00", 40)]
    assert prices_at(ven, 16.5, 17.2, 18) == [100, 500, 100]
    booked = ven.live
    assert ven.poll(at="18:20").live == booked


def test_what_a_withdrawn_priority_had_displaced_comes_back(ven):
    usual, urgent = event("A", "SIMPLE", 3), event("B", "SIMPLE", 0, priority=0)
    assert ven.hear(usual).hear(usual, urgent).sheds == []
    assert ven.hear(usual).sheds == [("16:00", "16:30", 0.3)]


def test_priority_does_not_reach_across_groups(ven):
    ven.hear(event("A", LIMIT, 20, targets=["pole"]), event("B", LIMIT, 90, priority=0))
    assert [kw for *_, kw in ven.limits] == [20, 90]


@pytest.mark.parametrize(
    "change",
    [
        {"duration": "PT0S"},
        {"intervalPeriod": {"start": "0001-01-01", "duration": "PT0S"}},
        {"intervalPeriod": {"start": "2026-07-15T16:00:00Z", "duration": "PT0S"}},
    ],
)
def test_a_duration_of_zero_cancels(ven, change):
    events = event("A", "SIMPLE", 1), event("B", LIMIT, 50)
    assert len(ven.hear(*events).sheds) == len(ven.limits) == 1
    ven.hear(*(one | change for one in events), at="16:10")
    assert (ven.sheds, ven.limits, ven.alarms) == ([], [], {})


def test_an_edit_under_way_leaves_the_past_and_the_other_intervals_alone(ven):
    last = ven.hear(event("A", RELATIVE, 4, 5)).live[1]
    ven.hear(event("A", RELATIVE, 8, 5), at="16:10")
    assert ven.sheds == [("16:10", "16:30", 8), ("16:30", "17:00", 5)]
    assert ven.live[1] == last
    (past,) = (e for e in ven.scheduler.events if e.cancelled_ms)
    assert (past.shed_kw, past.end_s - past.start_s) == (4, 600)


def test_what_the_operator_cancelled_stays_so_through_edits_and_restarts(ven, make_ven):
    ven.operator.cancel_event(ven.hear(event("A", RELATIVE, 4, 5)).live[0], "the dashboard")
    assert ven.hear(event("A", RELATIVE, 6, 5)).sheds == [("16:30", "17:00", 5)]
    assert make_ven(ven.name).poll().sheds == [("16:30", "17:00", 5)]


def test_too_large_a_shed_is_followed_as_far_as_it_can_be_with_an_alarm(ven):
    ven.hear(event("A", RELATIVE, 5000)).scheduler.refresh()
    assert ven.sheds == [("16:00", "16:30", 5000)]
    assert "commitment" in [notice.kind for notice in ven.context.alarms.active()]


BAD = {
    "no time such as": event("X", LIMIT, 1, start="tomorrow"),
    "too far from now": event("X", LIMIT, 1, start="9999-12-31T23:59:59Z"),
    "no duration such as": event("X", LIMIT, 1, each="30 minutes"),
    "greater than or equal to 0": event("X", LIMIT, 1, each="-PT1H"),
    "has no start": event("X", LIMIT, 1, intervalPeriod=None),
    "has no duration": event("X", LIMIT, 1, each=None),
    "intervals: must be a list": event("X", LIMIT, 1, intervals=7),
    "'high' is no usable number": event("X", LIMIT, "high"),
    "'NaN' is no usable number": event("X", LIMIT, float("nan")),
    "True is no usable number": event("X", "SIMPLE", True),
    "0 is no usable number": event("X", LIMIT, 10**400),
    "7 is no SIMPLE level": event("X", "SIMPLE", 1, 7),
    "below zero": event("X", LIMIT, -5),
    "neither real power": event("X", LIMIT, 5, units="KVA"),
    "energy cannot be spread": event("X", LIMIT, 5, units="KWH", each="P9999Y"),
    "cannot share an interval": event("X", LIMIT, [1, 2], each="P9999Y"),
    "it has only GHG": event("X", "GHG", 0.4),
    "more than 500 intervals": event("X", "SIMPLE", 1, each="PT1S", duration="P9999Y"),
    "id: is required": event(None, LIMIT, 1),
    "must be a JSON object": "an event",
}


@pytest.mark.parametrize("cause", BAD)
def test_a_bad_event_raises_an_alarm_and_hides_no_other(ven, vtn, cause):
    good = [event("A", RELATIVE, 4), event("B", LIMIT, 50)]
    vtn.events = [good[0], BAD[cause], good[1]]
    (message,) = ven.poll().alarms.values()
    assert cause in message
    assert (ven.sheds, ven.limits) == ([("16:00", "16:30", 4)], [("16:00", "16:30", 50)])
    assert ven.hear(*good).alarms == {}


def test_a_bad_price_or_report_leaves_the_same_events_limit(ven, vtn):
    mixed = event("A", LIMIT, 50, reportDescriptors=[{"payLoadType": "USAGE"}])
    mixed["intervals"][0]["payloads"].append({"type": "PRICE", "values": ["dear"]})
    vtn.events = [mixed]
    assert ven.poll().limits == [("16:00", "16:30", 50)]
    assert "its PRICE is not followed" in ven.alarms["A"]
    assert "payloadType: is required" in ven.alarms["A"]


ODD = [None, True, 0, -1, 2**31 - 1, 1e308, 10**30, "", "\ud800\0", "x" * 999, [], [[]], {}, [{}]]
ODD += [
    "PT0.000001S",
    "P99Y",
    "-P99Y",
    "P9999Y",
    "P99999999Y",
    "0001-01-01",
    "1970-01-01",
    "2199-12-31",
]


def places(content):
    keys = content if isinstance(content, dict) else range(len(content))
    for key in keys:
        yield content, key
        if isinstance(content[key], dict | list):
            yield from places(content[key])


@pytest.mark.parametrize("vtn", ["3.0"], indirect=True)
@pytest.mark.parametrize("kind", ["SIMPLE", "DISPATCH_SETPOINT", LIMIT, "PRICE"])
def test_no_odd_value_anywhere_in_an_event_stops_the_client(ven, vtn, kind):
    asked = {"payloadType": "BASELINE", "units": "KWH", "historical": True, "targets": []}
    asked |= dict.fromkeys(("startInterval", "numIntervals", "frequency", "repeat"), 1)
    sound = event(
        "X", kind, 1, 2, units="KWH", duration="PT2H", priority=3, reportDescriptors=[asked]
    )
    sound["targets"] = targets(vtn, "pilot")
    sound["intervalPeriod"] |= {"start": "2026-07-15T13:30:00Z", "randomizeStart": "PT1M"}
    draw = random.Random(kind)
    for _ in range(30):
        odd = copy.deepcopy(sound)
        for _ in range(2):
            within, key = draw.choice(list(places(odd)))
            within[key] = copy.deepcopy(draw.choice(ODD))
        vtn.events = [odd, event("B", LIMIT, 50, targets=targets(vtn, "pole"))]
        assert ("16:00", "16:30", 50) in ven.poll().limits
        assert all(message.isprintable() for message in ven.alarms.values())
        vtn.reports.clear()
