"""Meter files in the layouts of utilities, each with the kW that it must give."""

from datetime import UTC, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest

from controller.errors import InputError
from controller.inputs.meters import read_meter
from controller.inputs.power_units import unit_in
from controller.inputs.times.timeline import ReadOptions

ZONE = ZoneInfo("America/Los_Angeles")
QUARTER = timedelta(minutes=15)
STARTS = [datetime(2026, 7, 14) + n * QUARTER for n in range(192)]
KW = [4.0 * (1 + n * 7 % 11) for n in range(192)]
GREEN_BUTTON = 'Name,A PERSON\nAddress,"1 W MAIN ST, TOWN"\nAccount Number,123\nService,1\n\n'


@pytest.fixture
def read(tmp_path):
    def read(text, control=None, **options):
        (tmp_path / "meter.csv").write_text(text)
        options = ReadOptions(**{"usual_zone": ZONE} | options)
        return read_meter(tmp_path / "meter.csv", options, control)

    return read


def long(header, line, starts=STARTS):
    rows = [
        line.format(s=s, e=s + QUARTER, m=s + 0.999 * QUARTER, kw=kw, kwh=kw / 4, wh=250 * kw)
        for s, kw in zip(starts, KW, strict=False)
    ]
    return "\n".join([header, *rows])


def wide(header, labels, before="", days=("2026-07-14", "2026-07-15")):
    cells = [",".join(f"{kw / 4:g}" for kw in KW[n : n + 96]) for n in (0, 96)]
    rows = [f"{before}{day},{cell}" for day, cell in zip(days, cells, strict=True)]
    return "\n".join([f"{header},{','.join(labels)}", *rows])


def is_the_load(series, kw=KW):
    assert series.times_s.tolist() == [start.replace(tzinfo=ZONE).timestamp() for start in STARTS]
    np.testing.assert_allclose(series.values, kw)


LAYOUTS = {
    "kW": long("time,power_kw", "{s},{kw}"),
    "Wh": long("timestamp,Energy (Wh)", "{s},{wh}"),
    "offsets": long("start,kWh", "{s:%FT%T}-07:00,{kwh}"),
    "ends": long("Interval End,kWh", "{e},{kwh}"),
    "ends that say nothing": long("time,kWh", "{e},{kwh}"),
    "ends a second early": long("period ending,kWh", "{m:%F %T},{kwh}"),
    "ends a minute early": long("Date,End Time,kWh", "{s:%F},{m:%H:%M},{kwh}"),
    "midnight under its day": long("Date,End Time,kWh", "{s:%F},{e:%H:%M},{kwh}"),
    "quarters as hour ending": long("Date,Hour Ending,kWh", "{s:%F},{e:%H:%M},{kwh}"),
    "end before start": long("Date,End Time,Start Time,kWh", "{s:%F},{m:%R},{s:%R},{kwh}"),
    "range": long("Date,Period,kWh", "{s:%F},{s:%R}-{e:%R},{kwh}"),
    "range with dates": long("Time period,Usage (kilowatt-hours)", "{s} to {e},{kwh}"),
    "unit in a title": "Unit:,kWh\n" + long("Date,Time,Usage", "{s:%m/%d/%Y},{s:%I:%M %p},{kwh}"),
    "green button": GREEN_BUTTON
    + long(
        "TYPE,DATE,START TIME,END TIME,USAGE (kWh),COST,NOTES",
        "Electric usage,{s:%F},{s:%R},{m:%R},{kwh},$0.03,",
    ),
    "column of units": GREEN_BUTTON
    + long(
        "TYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST,NOTES",
        "Electric usage,{s:%F},{s:%R},{m:%R},{kwh},kWh,$0.03,",
    ),
    "a total": long("time,kWh", "{s},{kwh}") + "\nTotal,1150",
    "days by start": wide("Date (kWh)", [f"{s:%R}" for s in STARTS[:96]]),
    "days by end": "kWh\n" + wide("Date", [f"{s:%I:%M %p}" for s in STARTS[1:97]]),
    "days by range": "# kWh\n" + wide("Date", [f"{s:%R}-{s + QUARTER:%R}" for s in STARTS[:96]]),
    "days by number": wide("Meter,UOM,Date", map(str, range(1, 97)), "77,KWH,"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_layout(read, layout):
    is_the_load(read(LAYOUTS[layout]).power)


def test_a_workbook_with_dates_and_times_apart(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Date", "Time", "kW"])
    for start, kw in zip(STARTS, KW, strict=True):
        book.active.append([datetime.combine(start, time()), start.time(), kw])
    book.save(tmp_path / "meter.xlsx")
    is_the_load(read_meter(tmp_path / "meter.xlsx", ReadOptions(usual_zone=ZONE)).power)


HOURS = range(1, 25)


@pytest.mark.parametrize(
    "text",
    [
        "Date,Hour Ending,MWh\n" + "".join(f"2026-07-14,{h},{h / 1000}\n" for h in HOURS),
        "Date,HE,kWh\n" + "".join(f"2026-07-14,{h}:00,{h}\n" for h in HOURS),
        "Date,Time,kWh\n" + "".join(f"2026-07-14,{h}:00,{h}\n" for h in HOURS),
        f"Date,{','.join(f'HE{h}' for h in HOURS)},HE25,Total kWh\n"
        f"2026-07-14,{','.join(map(str, HOURS))},,300\n",
    ],
)
def test_hour_ending_one_starts_at_midnight(read, text):
    power = read(text).power
    assert power.times_s[0] == datetime(2026, 7, 14, tzinfo=ZONE).timestamp()
    np.testing.assert_allclose(power.values, HOURS)


@pytest.mark.parametrize("name", ["kWh", "K Wh", "usage_kwh", "Kilowatt hours", "(kWhs)", "kWhr"])
def test_the_spellings_of_a_unit(name):
    assert unit_in(name) == "kWh"


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        ("Mains (kWatts)", "kW"),
        ("kilowatts", "kW"),
        ("Watts", "W"),
        ("watt-hours", "Wh"),
        ("Megawatt Hours", "MWh"),
        ("$/kWh", None),
        ("kWs", None),
        ("Wattle Street", None),
    ],
)
def test_units_in_words(name, unit):
    assert unit_in(name) == unit


def test_a_customers_name_is_no_unit(read):
    with pytest.raises(InputError, match="power or energy"):
        read("Name,A WATTS\n" + long("time,usage", "{s},{kwh}"))


MONITOR = "Time (America/Los_Angeles),Flat-Mains_A (kWatts),Flat-Mains_B (kWatts),Flat-AC (kWatts)"


@pytest.mark.parametrize("column", [None, "all", "mains", "mains_a+Mains_B", "Flat-Mains_A, 3"])
def test_an_energy_monitor_is_read_by_its_mains(read, column):
    meter = read(long(MONITOR, "{s},{kw},1,0.5"), column=column, usual_zone=UTC)
    is_the_load(meter.power, np.add(KW, 1))


def test_a_circuit_can_be_chosen_and_two_panels_are_not_added_unasked(read):
    is_the_load(read(long(MONITOR, "{s},9,9,{kw}"), column="AC").power)
    with pytest.raises(InputError, match="several meters"):
        read(long("time,House Mains (kW),Shed Mains (kW)", "{s},{kw},1"))


def test_a_total_is_not_added_to_its_parts(read):
    text = long("time,a kW,b kW,Total kW", "{s},0,{kw},{kw}")
    is_the_load(read(text, column="all").power)
    with pytest.raises(InputError, match="may hold the control group's load"):
        read(text, column="all", control="a")


def test_meters_that_are_read_alike_share_a_note(read):
    text = long("start," + ",".join(f"home {n} kW" for n in range(20)), "{s}" + ",{kw}" * 20)
    assert read(text, column="all").notes == [
        "Each of 20 meters is read as kW in intervals of 15 min.",
        "The load is the sum of 20 meters, and unknown where one is.",
    ]


def test_a_revision_date_is_not_the_readings_time(read):
    header = "ESIID,USAGE_DATE,REVISION_DATE,USAGE_START_TIME,USAGE_END_TIME,USAGE_KWH\n"
    rows = (f"1,07/15/2026,07/16/2026 07:31:02,0{h}:00,0{h + 1}:00,{h}\n" for h in (1, 2, 3))
    assert read(header + "".join(rows)).power.values.tolist() == [1, 2, 3]


def test_the_unit_is_asked_for_and_can_be_overruled(read):
    text = GREEN_BUTTON + long("time,usage", "{s},{kwh}")
    with pytest.raises(InputError, match=r"power or energy.*--unit"):
        read(text)
    is_the_load(read(text, unit="kwh").power)
    overruled = read(long("time,kW", "{s},{wh}"), unit="Wh")
    is_the_load(overruled.power)
    assert "The file says kW, but is read in Wh as asked." in overruled.notes
    with pytest.raises(InputError, match="'therms' is not one of"):
        read(text, unit="therms")


def test_gaps_stay_gaps_and_do_not_stretch_the_energy(read):
    lines = long("start,kWh", "{s},{kwh}").split("\n")
    lines[21], lines[31] = f"{STARTS[20]},", f"{STARTS[30]},-9999"
    meter = read("\n".join(lines[:5] + lines[9:]))
    is_the_load(meter.power, np.where(np.isin(range(192), [4, 5, 6, 7, 20, 30]), np.nan, KW))
    assert "6 of 192 intervals have no reading" in meter.notes[-1]


def test_a_register_is_differenced(read):
    totals = 5000 + np.cumsum([0, *KW[:-1]]) / 4
    meter = read("time,kWh\n" + "".join(f"{s},{t}\n" for s, t in zip(STARTS, totals, strict=True)))
    is_the_load(meter.power, [*KW[:-1], np.nan])
    assert "register" in meter.notes[0]


@pytest.mark.parametrize(
    ("text", "first", "second"),
    [
        (long("time,north kW,south kW", "{s},{kw},1"), "north", "south kW"),
        (long("Meter ID,time,kW", "101,{s},{kw}\n2,{s},1"), "101", "2"),
        (long("time,Channel,kW", "{s},In,{kw}\n{s},Out,1"), "in", "out"),
        (
            wide("Meter,Date", [f"kWh{n}" for n in range(1, 97)], "A,")
            + "".join(f"\nB,2026-07-{day}{',0.25' * 96}" for day in (14, 15)),
            "A",
            "B",
        ),
    ],
    ids=["columns", "rows", "channels", "days"],
)
def test_several_meters(read, text, first, second):
    with pytest.raises(InputError, match=r"several meters.*--column"):
        read(text)
    with pytest.raises(InputError, match="no meter or column 'west'"):
        read(text, column="west")
    is_the_load(read(text, column=first).power)
    is_the_load(read(text, column="all").power, np.add(KW, 1))
    both = read(text, control=second)
    is_the_load(both.power)
    is_the_load(both.control, 1)


def test_a_sum_is_unknown_where_one_meter_is(read):
    text = long("time,a kW,b kW", "{s},{kw},1").replace(",1\n", ",\n", 1)
    is_the_load(read(text, column="all").power, [np.nan, *np.add(KW[1:], 1)])


def across(day, step=QUARTER):
    first = datetime(2026, *day, tzinfo=ZONE).astimezone(UTC)
    return [first + n * step for n in range(20)]


@pytest.mark.parametrize("day", [(3, 8), (11, 1)], ids=["spring", "autumn"])
@pytest.mark.parametrize("step", [QUARTER, 4 * QUARTER], ids=["quarters", "hours"])
@pytest.mark.parametrize(
    "stamp", ["start", "end", "end by the old clock", "start by the old clock"]
)
def test_clock_changes(read, day, step, stamp):
    def written(start):
        if stamp == "start by the old clock":
            return (start - step).astimezone(ZONE) + step
        if stamp == "end":
            return (start + step).astimezone(ZONE)
        return start.astimezone(ZONE) + step * (stamp != "start")

    starts = across(day, step)
    lines = [f"{written(s):%F %R},{kw}" for s, kw in zip(starts, KW, strict=False)]
    power = read("\n".join([f"{stamp.split()[0]},kW", *lines])).power
    assert power.times_s.tolist() == [start.timestamp() for start in starts]
    assert power.values.tolist() == KW[:20]


def test_a_file_that_ignores_summer_time(read, caplog):
    starts = [datetime(2026, 3, 8) + n * QUARTER for n in range(96)]
    with pytest.raises(InputError, match="Check the timezone"):
        read(long("start,kW", "{s},{kw}", starts))
    assert "Etc/GMT+8" in caplog.text
    days = wide("Date kWh", [f"{s:%R}" for s in starts], days=("2026-03-07", "2026-03-08"))
    with pytest.raises(InputError, match=r"line 3: 2026-03-08 has 23 hours.*Etc/GMT\+8"):
        read(days)
    assert read(days, usual_zone=ZoneInfo("Etc/GMT+8")).power.values.tolist() == KW


def test_a_days_row_at_a_clock_change_is_left_out_aloud(read):
    meter = read(wide("Date kWh", map(str, range(1, 97)), days=("2026-10-31", "2026-11-01")))
    assert meter.power.values.tolist() == KW[:96]
    assert "2026-11-01 is left out" in meter.notes[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("date,kWh\n2026-07-14,30\n2026-07-15,31\n2026-07-16,28", "1 day, 0:00:00 apart"),
        ("kW\n1\n2\n3", "no column of dates"),
        ("time,kW\n0:00,1\n0:15,2\n0:30,1", "need dates"),
        ("time,kW\n2026-07-14 00:00,1", "one time only"),
        (long("time,kW", "{s},{kw}") + "\n2026-07-16 00:07,1", "line 194: its time lies between"),
        (long("time,kW", "{s},{kw}") + "\n2026-07-14 00:00,9", "lines 2 and 194: two values"),
        (long("time,kW", "{s},{kw}") + "\n9026-07-14 00:00,9", "Check the dates"),
        (long("time,kW", "{s},{kw}") + "\n2026-07-16 00:00,oops", "line 194: 'oops'"),
        (long("time,From grid (kWh),To grid (kWh)", "{s},{kwh},0"), "several meters or columns"),
        (
            long("time,kWh", "{s},{kwh}") + "".join(f"\n2026-07-16 {h}:00,{h % 3}" for h in HOURS),
            "the intervals last 60 min from here, and 15 min elsewhere",
        ),
    ],
    ids=lambda value: value if "\n" not in value else "",
)
def test_a_file_that_is_refused(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_local_times_need_a_zone(read):
    with pytest.raises(InputError, match="--timezone"):
        read(LAYOUTS["kW"], usual_zone=None)


def test_a_real_house(data):
    path = data / "power/uci_household_1min_2010-07.txt"
    options = ReadOptions("Global_active_power", usual_zone=ZoneInfo("Europe/Paris"), unit="kW")
    power = read_meter(path, options).power
    assert (power.step_s, power.values.size, np.isnan(power.values).sum()) == (60, 3286, 1)
    assert np.nanmean(power.values) == pytest.approx(0.7422, abs=1e-4)
