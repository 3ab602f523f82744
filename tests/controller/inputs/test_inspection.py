"""Publishers' layouts: small made-up samples, and the real files against their source notes."""

from zoneinfo import ZoneInfo

import pytest

from controller.errors import InputError
from controller.inputs.inspection import inspect_file
from controller.inputs.times.timeline import ReadOptions
from tests.support.processes import cli, cli_json

ERCOT = "Delivery Date,Hour Ending,Repeated Hour Flag,Settlement Point,Settlement Point Price\n"
PRICES = {
    "superseded rows, newest first": (
        "datetime_beginning_utc,total_lmp_rt,row_is_current\n"
        "7/1/2024 5:00:00 AM,30,True\n7/1/2024 4:00:00 AM,99,False\n7/1/2024 4:00:00 AM,10,True\n",
        ("2024-07-01T04:00:00Z", "2024-07-01T05:00:00Z", 20),
    ),
    "hour ending 24, thousands": (
        ERCOT + '02/14/2021,24:00,N,HB,"1,010.00"\n02/15/2021,01:00,N,HB,30\n',
        ("2021-02-15T05:00:00Z", "2021-02-15T06:00:00Z", 520),
    ),
    "a repeated hour with a flag": (
        ERCOT + "11/07/2021,02:00,N,HB,1\n11/07/2021,02:00,Y,HB,2\n11/07/2021,03:00,N,HB,3\n",
        ("2021-11-07T06:00:00Z", "2021-11-07T08:00:00Z", 2),
    ),
    "a repeated hour without one, decimal commas": (
        "Datum von;Datum bis;DE [€/MWh]\n27.10.2024 01:00;27.10.2024 02:00;1,5\n"
        "27.10.2024 02:00;27.10.2024 03:00;2,5\n27.10.2024 02:00;27.10.2024 03:00;3,5\n",
        ("2024-10-26T23:00:00Z", "2024-10-27T01:00:00Z", 2.5),
    ),
    "cents per kWh under a title": (
        "Tariff\n\ntime,price (ct/kWh)\n2025-01-01T00:00+01:00,10\n2025-01-01T00:15+01:00,20\n",
        ("2024-12-31T23:00:00Z", "2024-12-31T23:15:00Z", 150),
    ),
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("layout", PRICES)
def test_price_layouts(tmp_path, layout, encoding):
    text, expected = PRICES[layout]
    (path := tmp_path / "p.csv").write_text(text, encoding=encoding)
    found = inspect_file(path, ReadOptions())
    assert (found["kind"], found["start"], found["end"], found["mean"]) == ("price", *expected)


def test_several_zones_are_named_and_one_is_chosen(tmp_path):
    rows = "02/14/2021,01:00,N,NORTH,1\n02/14/2021,01:00,N,WEST,2\n02/14/2021,02:00,N,WEST,4\n"
    (path := tmp_path / "p.csv").write_text(ERCOT + rows)
    asked = cli("inspect", path)
    assert (asked.returncode, "NORTH, WEST" in asked.stderr, "--node" in asked.stderr) == (
        2,
        True,
        True,
    )
    assert cli_json("inspect", path, "--node", "west")["mean"] == 3


def celsius(*fahrenheit):
    return [(value - 32) / 1.8 for value in fahrenheit]


@pytest.mark.parametrize(
    ("name", "options", "extremes"),
    [
        ("regulation/pjm_rega_wide_2017-08-01_02.csv", {}, [-1, 0.92801]),
        ("regulation/pjm_regd_2020-07-22_values.csv", {}, [-1, 1]),
        ("regulation/pjm_regd_selftest_40min.csv", {}, [-1, 0.99846]),
        ("prices/pjm_rt_hourly_lmp_2024.csv", {}, [-40.307, 448.14]),
        ("prices/pjm_regulation_market_results.xlsx", {"column": "reg_ccp"}, [0, 312.52]),
        ("prices/smard_day_ahead_2024.csv", {"column": "3"}, [-135.45, 936.28]),
        ("weather/houston_tx.epw", {}, [-10, 36.1]),
        ("weather/miami_fl_tmy3.csv", {}, [5, 35.6]),
        ("weather/open_meteo_abuja_2024-12.csv", {}, [21.7, 36]),
        ("thermostat/ecobee_home_a_down_2018-07.csv", {}, celsius(72.7, 83.7)),
        ("thermostat/ecobee_home_c_celsius_2022-07.csv", {}, [21, 26.4]),
        ("thermostat/nest_home_e_hvacruntime_2025-04.jsonl", {}, [19.788, 24.23]),
    ],
)
def test_real_files_have_their_published_extremes(data, name, options, extremes):
    found = inspect_file(
        data / name, ReadOptions(usual_zone=ZoneInfo("America/New_York"), **options)
    )
    assert [found["min"], found["max"]] == pytest.approx(extremes, abs=0.006)


@pytest.mark.parametrize(
    "name",
    [
        "ercot_dam_spp_2021-02.csv",
        "nyiso_dam_lbmp_zone_2024-04-13.csv",
        "caiso_oasis_dam_lmp_2019-11.csv",
    ],
)
def test_real_files_with_several_zones_ask_for_one(data, name):
    with pytest.raises(InputError, match="--node"):
        inspect_file(data / "prices" / name, ReadOptions())


def test_a_bad_first_row_is_not_taken_for_the_header(tmp_path):
    rest = "2026-07-15T15:00Z,2\n2026-07-15T16:00Z,4\n"
    (path := tmp_path / "p.csv").write_text("time,$/MWh\n2026-07-15T14:00Z,n/a\n" + rest)
    found = inspect_file(path, ReadOptions())
    assert (found["kind"], found["rows"], found["missing"]) == ("price", 3, 1)
    path.write_text("time,price\n2026-07-15T14:00Z,about 1\n" + rest)
    with pytest.raises(InputError, match=r"line 2.*not a number"):
        inspect_file(path, ReadOptions())
    path.write_text("signal\nNaN\n0.5\n0.25\n")
    assert inspect_file(path, ReadOptions())["missing"] == 1
    path.write_text("time,price\n-,ct/kWh\n" + rest)
    assert inspect_file(path, ReadOptions())["mean"] == 30


@pytest.mark.parametrize(
    "header",
    [
        "DateTime,T_stp_cool,T_ctrl,auxHeat1,compCool1,fan,T_out",
        "time,Indoor_CoolSetpoint,Indoor_AverageTemperature,HeatingEquipmentStage1_RunTime,"
        "CoolingEquipmentStage1_RunTime,Fan_RunTime,Outdoor_Temperature",
    ],
)
def test_ecobees_donated_data_is_a_thermostats_log(tmp_path, header):
    rows = [f"2026-07-01 12:{5 * n:02}:00,72,77,0,{300 * (n % 2)},300,95" for n in range(12)]
    (tmp_path / "log.csv").write_text("\n".join([header, *rows]))
    found = inspect_file(tmp_path / "log.csv", ReadOptions(usual_zone=ZoneInfo("UTC")))
    assert (found["kind"], found["mean"]) == ("thermostat", 25)
    assert (found["cooling_h"], found["heating_h"]) == (0.5, 0)


def test_a_column_that_is_given_twice_adds_both(tmp_path):
    rows = [f"2026-07-{8 + n // 24:02} {n % 24}:00,1,2,4" for n in range(192)]
    (tmp_path / "meter.csv").write_text("\n".join(['start,"a, b kW",c kW,d kW', *rows]))
    (tmp_path / "events.csv").write_text("start,duration\n2026-07-15 16:00,2h")
    files = tmp_path / "meter.csv", "--events", tmp_path / "events.csv", "--timezone", "UTC"
    result = cli_json("settle", *files, "--column", "a, b kW", "--column", "d kW")
    assert result["events"][0]["baseline_kw"] == 5
