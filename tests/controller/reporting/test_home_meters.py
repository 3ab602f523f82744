"""The utility's files of all homes, and each home's meter in them."""

from datetime import UTC, datetime

import numpy as np
import pytest

from controller.errors import InputError
from controller.inputs.times.timeline import ReadOptions
from controller.reporting.randomized.matching import MeterFiles, match_meters

DAY_S = datetime(2026, 7, 6, tzinfo=UTC).timestamp()
HOURS = [f"2026-07-06 {hour:02}:00" for hour in range(24)]
KW = {"007001": 1, "7002": 2, "7003": 3}
IDS = "name,meter,notes\nloft,7001,\nbarn,7002,by the road\n"


def lines(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)])


LONG = lines("meter id,start,kWh", ((m, t, kw) for m, kw in KW.items() for t in HOURS))
LAYOUTS = {
    "a row for each reading": LONG,
    "a column for each meter": lines(
        "start," + ",".join(f"{meter} (kWh)" for meter in KW), ((t, *KW.values()) for t in HOURS)
    ),
    "a row of units": lines(
        "start," + ",".join(f"{meter} K Wh" for meter in KW) + "\n,kWh,kWh,kWh",
        ((t, *KW.values()) for t in HOURS),
    ),
    "with a total": lines(
        "Usage in kWh\nstart,Total," + ",".join(KW), ((t, 6, *KW.values()) for t in HOURS)
    ),
    "numbers as the columns' names": lines(
        "Usage in kWh\nstart," + ",".join(KW), ((t, *KW.values()) for t in HOURS)
    ),
    "a row for each day": lines(
        "meter,date,unit," + ",".join(t[-5:] for t in HOURS),
        ((m, "2026-07-06", "Wh", *[1000 * kw] * 24) for m, kw in KW.items()),
    ),
}


def matched(folder, *texts, ids=IDS, names=("barn", "loft", "shed"), **options):
    paths = [folder / f"{number}.csv" for number in range(len(texts))]
    for path, text in zip([*paths, folder / "ids.csv"], [*texts, ids or ""], strict=True):
        path.write_text(text)
    files = MeterFiles(paths, ids and folder / "ids.csv", ReadOptions(usual_zone=UTC, **options))
    return match_meters(files, list(names))


def kw_at(meters, hour):
    return meters.loads.mean_kw(DAY_S + 3600 * hour, DAY_S + 3600 * (hour + 1))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_each_home_its_load(tmp_path, layout):
    meters = matched(tmp_path, LAYOUTS[layout])
    np.testing.assert_allclose(kw_at(meters, 5), [2, 1, np.nan])
    assert (meters.homes_without_meter, meters.meters_without_home) == (["shed"], ["7003"])


@pytest.mark.parametrize(
    "ids",
    [
        "Account No.;Thermostat\n7001;loft\n7002;barn",
        "home,account,meter\nloft,5,7001\nbarn,6,7002",
    ],
)
def test_the_list_may_name_its_columns_as_the_utility_does(tmp_path, ids):
    assert matched(tmp_path, LONG, ids=ids).ids == ["7002", "007001", None]


def test_many_meters_share_their_notes(tmp_path):
    rows = [(meter, time, 1) for meter in range(7000, 7080) for time in HOURS]
    assert len(matched(tmp_path, lines("meter,time,kWh", rows)).notes) == 2


def test_a_column_with_units_in_its_cells_is_not_passed_over(tmp_path):
    with pytest.raises(InputError, match="line 2: '1 kWh' is not a number"):
        matched(tmp_path, LAYOUTS["a column for each meter"].replace(",1,", ",1 kWh,"))


def test_an_accent_matches_however_it_is_stored(tmp_path):
    ids = "name,meter\ncafe\u0301,7002"
    assert matched(tmp_path, LONG, ids=ids, names=["caf\u00e9"]).ids == ["7002"]


def test_a_gap_is_unknown_until_a_later_file_fills_it(tmp_path):
    first = LONG.replace("7002,2026-07-06 05:00,2", "7002,2026-07-06 05:00,")
    later = lines("meter,start,kW", (("7002", f"2026-07-06 05:{m:02}", m) for m in (0, 15, 30, 45)))
    np.testing.assert_allclose(kw_at(matched(tmp_path, first), 5), [np.nan, 1, np.nan])
    np.testing.assert_allclose(kw_at(matched(tmp_path, first, later), 5), [22.5, 1, np.nan])


def test_a_dead_meter_is_named(tmp_path):
    meters = matched(tmp_path, LONG.replace(":00,2", ":00,-999"))
    assert meters.homes_without_meter == ["barn", "shed"]
    assert "0.csv has no readings of 7002." in meters.notes


def test_a_meter_without_its_first_reading_keeps_the_others_clock(tmp_path):
    ends = list(enumerate([*HOURS[1:], "2026-07-07 00:00"]))
    rows = [(meter, time, hour) for meter in KW for hour, time in ends]
    meters = matched(tmp_path, lines("meter,time,kWh", rows[1:]))
    np.testing.assert_allclose(kw_at(meters, 5), [5, 5, np.nan])


def test_one_of_two_channels_must_be_chosen(tmp_path):
    rows = (
        (m, way, t, kw * (way == "In"))
        for m, kw in KW.items()
        for way in ("In", "Out")
        for t in HOURS
    )
    text = lines("meter,channel,start,kWh", rows)
    with pytest.raises(InputError, match="Choose a column or channel"):
        matched(tmp_path, text)
    np.testing.assert_allclose(kw_at(matched(tmp_path, text, column="in"), 5), [2, 1, np.nan])


@pytest.mark.parametrize(
    ("ids", "message"),
    [
        (None, r"none of its meters \(007001, 7002, 7003\).*--meter-ids"),
        ("a,b\nloft,7001", "needs the columns name and meter"),
        ("name,meter\nloft,7002\nbarn,7002", "barn, loft share the meter '7002'"),
        ("name,meter\nloft,7002\nloft,7003", "line 3: 'loft' already has"),
        ("name,meter\nloft,1.00089E+21", "line 2: a spreadsheet has rounded"),
    ],
)
def test_a_wrong_list_is_explained(tmp_path, ids, message):
    with pytest.raises(InputError, match=message):
        matched(tmp_path, LONG, ids=ids)


def test_a_misspelt_home_is_named(tmp_path):
    assert (
        "No home in the log is called shad." in matched(tmp_path, LONG, ids=IDS + "shad,7003").notes
    )
