"""Lists of events, as people type them."""

import math
from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import openpyxl
import pytest

from controller.errors import InputError
from controller.inputs.event_lists import read_events
from controller.inputs.times.timeline import ReadOptions

ZONE = ZoneInfo("America/Los_Angeles")
START_S = datetime.fromisoformat("2026-07-15T23:00Z").timestamp()


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "events.csv").write_text(text)
        return read_events(tmp_path / "events.csv", ReadOptions(**{"usual_zone": ZONE} | options))

    return read


@pytest.mark.parametrize(
    "text",
    [
        "start,end\n2026-07-15 16:00,2026-07-15 17:30",
        "start_utc,end_utc\n2026-07-15 23:00,2026-07-16 00:30",
        "Start,Stop\n2026-07-15T23:00Z,2026-07-15T20:30:00-04:00",
        "Summer events\n\nEvent Date;Start Time;End Time\n7/15/2026;4 PM;5:30 PM",
        "StartDate,StartTime,EndDate,EndTime\n15.07.2026,16:00,15.07.2026,17:30",
        "from,to\n15 Jul 2026 16:00,17:30",
        "start,duration\n2026-07-15 16:00,1h30m",
        "start,duration\n2026-07-15 16:00,1.5 hours",
        "start,duration\n2026-07-15 16:00,90 mins",
        "start,duration\n2026-07-15 16:00,1:30",
        "dtstart,duration\n2026-07-15 16:00,PT1H30M",
        "start,duration_min\n2026-07-15 16:00,90",
        "start;Duration (h)\n2026-07-15 16:00;1,5",
        "start,end,duration\n2026-07-15 16:00,,90m",
    ],
)
def test_a_layout(read, text):
    (event,) = read(text)
    assert (event.id, event.start_s, event.end_s) == ("event-1", START_S, START_S + 5400)
    assert math.isnan(event.shed_kw)


def test_ids_sheds_and_cancellations(read):
    late, early = (
        "Event ID,start,end,Requested (MW),status\n007,2026-07-16 23:00,01:00,0.25,Completed\n",
        "=a,2026-07-15 16:00,18:00,,Cancelled",
    )
    first, second = read(late + early)
    assert (first.id, first.end_s, math.isnan(first.shed_kw)) == ("=a", START_S, True)
    assert (second.id, second.end_s - second.start_s, second.shed_kw) == ("007", 7200, 250)


HALF_HOURS = "id,Delivery Date,From_UTC,To_UTC,From_Local,To_Local,{}\n" + "\n".join(
    [
        "7,2026-07-15,23:30,00:00,16:30,17:00,30",
        "7,2026-07-15,23:00,23:30,16:00,16:30,10",
        "7,2026-07-15,00:00,01:00,17:00,18:00,20",
    ]
)


def test_rows_of_one_id_that_follow_on_are_one_event(read):
    (event,) = read(HALF_HOURS.format("shed_kw"))
    assert (event.start_s, event.end_s, event.shed_kw) == (START_S, START_S + 7200, 20)
    with pytest.raises(InputError, match="lines 3 and 4: both events are named '7'"):
        read(HALF_HOURS.format("shed_kw").replace("17:00,18:00", "17:30,18:00"))


def test_what_the_whole_grid_needs_is_not_asked_of_the_site(read):
    assert math.isnan(read(HALF_HOURS.format("Service Requirement MW"))[0].shed_kw)


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["id", "date", "start", "duration", "shed_kw"])
    book.active.append([3, date(2026, 7, 15), time(16), timedelta(minutes=90), 20.5])
    book.save(tmp_path / "events.xlsx")
    (event,) = read_events(tmp_path / "events.xlsx", ReadOptions(usual_zone=ZONE))
    assert (event.id, event.start_s, event.end_s, event.shed_kw) == (
        "3",
        START_S,
        START_S + 5400,
        20.5,
    )


def test_the_order_of_day_and_month_is_never_guessed(read):
    text = "start,duration\n07/07/2026 16:00,1h\n08/07/2026 16:00,1h"
    with pytest.raises(InputError, match=r"line 3.*--day-first"):
        read(text)
    for day_first, days in ((True, 1), (False, 31)):
        first, second = read(text, day_first=day_first)
        assert second.start_s - first.start_s == 86400 * days


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("when,kw\n2026-07-15 16:00,3", "no header names a start"),
        ("start,end\n", "no events"),
        ("start,end\n2026-07-15,2026-07-16", "line 2: '2026-07-15' is not a date with a time"),
        ("start,end\n16:00,18:00", "line 2: the start needs a date"),
        ("start,end\n2026-07-15 16:00,soon", "line 2: 'soon'"),
        ("start,end\n2026-07-15 16:00,", "neither an end nor a duration"),
        ("start,end\n2026-07-15 16:00,2026-07-15 15:00", "does not end after"),
        ("start,end\n2026-07-15 16:00,2027-07-15 17:00", "over 7 days"),
        ("start,end\n9999-12-31 23:00,24:00", "out of range"),
        ("start,duration\n2026-07-15 16:00,2", "'2' has no unit"),
        ("start,duration\n2026-07-15 16:00,long", "not a duration"),
        ("start,end,duration\n2026-07-15 16:00,18:00,3h", "disagree"),
        ("start,duration\n2026-11-01 01:30,1h", "line 2: 2026-11-01 01:30 occurs twice"),
        ("start,duration\n2026-03-08 02:30,1h", "does not exist"),
        ("start,duration,shed_kw\n2026-07-15 16:00,1h,-5", "without a minus"),
        ("start,duration,shed_kw\n2026-07-15 16:00,1h,2,5", "more cells than the header"),
        ("id,start,duration\na,2026-07-15 16:00,1h\na,2026-07-16 16:00,1h", "lines 2 and 3"),
    ],
    ids=lambda value: value if "\n" not in value else "",
)
def test_a_list_that_is_refused(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_local_times_need_a_zone(read):
    with pytest.raises(InputError, match="--timezone"):
        read("start,duration\n2026-07-15 16:00,1h", usual_zone=None)
