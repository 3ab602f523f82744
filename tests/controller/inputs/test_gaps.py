"""Missing values, Home Assistant's history, and the hours at which clocks change."""

from zoneinfo import ZoneInfo

import numpy as np
import pytest

from controller.errors import InputError
from controller.inputs.inspection import inspect_file
from controller.inputs.series import read_power, read_series
from controller.inputs.times.timeline import ReadOptions
from tests.support.sites import make_site

NEW_YORK = ZoneInfo("America/New_York")
HISTORY = (
    "entity_id,state,last_changed\nsensor.yard,31.5,2026-07-15T14:00:00.000Z\n"
    "{},2026-07-15T14:20:00.000Z\nsensor.yard,32.1,2026-07-15T14:45:00.000Z\n"
)


def saved(folder, text):
    (path := folder / "f.csv").write_text(text)
    return path


@pytest.mark.parametrize("state", ["unavailable", "unknown"])
def test_an_unavailable_entity_is_missing(tmp_path, state):
    path = saved(tmp_path, HISTORY.format(f"sensor.yard,{state}"))
    found = inspect_file(path, ReadOptions(), "weather")
    assert (found["rows"], found["missing"], found["mean"]) == (3, 1, 31.8)


def test_entities_are_never_merged(tmp_path):
    path = saved(tmp_path, HISTORY.format("sensor.hall,23"))
    with pytest.raises(InputError, match=r"several entities: sensor\.yard, sensor\.hall"):
        inspect_file(path, ReadOptions(), "weather")
    assert inspect_file(path, ReadOptions("sensor.yard"), "weather")["min"] == 31.5


def test_a_thermostats_history_gives_its_run_time(tmp_path):
    """It cools for the first half of each of four hours."""
    rows = [
        f"climate.hall,cool,2026-07-15T{hour}:{minute}:00.000Z,{room},{action},24\n"
        for hour in range(10, 14)
        for minute, room, action in (("00", 24.5, "cooling"), ("30", 23.5, "idle"))
    ]
    rows += [f"sensor.outdoor_temperature,33,2026-07-15T{h}:00:00.000Z,,,\n" for h in range(10, 15)]
    header = "entity_id,state,last_changed,current_temperature,hvac_action,temperature\n"
    found = inspect_file(saved(tmp_path, header + "".join(rows)), ReadOptions())
    assert (found["kind"], found["heating_h"]) == ("thermostat", 0)
    assert found["cooling_h"] == pytest.approx(2, abs=0.1)


def test_blank_weather_is_counted(tmp_path):
    text = "time,outdoor_c\n2026-07-15T14:00Z,30\n2026-07-15T15:00Z,\n2026-07-15T16:00Z,34\n"
    found = inspect_file(saved(tmp_path, text), ReadOptions())
    assert (found["rows"], found["missing"], found["step_s"]) == (3, 1, 3600)


@pytest.mark.parametrize("gap", ["", '""', "NaN", "N/A"])
def test_an_empty_row_in_a_signal_without_times_moves_no_later_value(tmp_path, gap):
    series = read_series(saved(tmp_path, f"0.1\n{gap}\n0.3\n0.4\n"), ReadOptions(step_s=2))
    np.testing.assert_array_equal(series.held(np.arange(0, 8, 2.0)), [0.1, np.nan, 0.3, 0.4])


def test_a_power_file_is_read_in_the_unit_that_it_names(tmp_path):
    path = saved(tmp_path, "seconds,MW\n0,0.056\n60,0.05\n")
    assert read_power(path, ReadOptions()).values == pytest.approx([56, 50])
    with pytest.raises(InputError, match="energy"):
        read_power(saved(tmp_path, "seconds,kWh\n0,1\n60,1\n"), ReadOptions())


def test_an_empty_repeat_of_a_time_erases_nothing(tmp_path):
    series = read_series(saved(tmp_path, "seconds,kw\n0,10\n60,20\n60,\n120,30\n"), ReadOptions())
    assert series.held(np.array([60.0])).tolist() == [20]


@pytest.mark.parametrize(
    ("times", "said"),
    [
        (["03-08 01:30", "03-08 02:30", "03-08 04:30"], "line 3: 2026-03-08 02:30 does not exist"),
        (["11-01 00:30", "11-01 01:30", "11-01 02:30"], "line 3: 2026-11-01 01:30 occurs twice"),
        (["11-01 00:30", "11-01 01:30", "11-01 01:30", "11-01 02:30"], ""),
    ],
)
def test_a_time_in_doubt_in_a_file_is_resolved_aloud(tmp_path, caplog, times, said):
    text = "time,kw\n" + "".join(f"2026-{time},{n}\n" for n, time in enumerate(times))
    series = read_series(saved(tmp_path, text), ReadOptions(usual_zone=NEW_YORK))
    assert series.values.tolist() == list(range(len(times)))
    assert said in caplog.text if said else not caplog.text


@pytest.mark.parametrize(
    ("time", "fault"), [("2026-03-08T02:30", "does not exist"), ("2026-11-01T01:30", "twice")]
)
@pytest.mark.parametrize("table", ["events", "simulation"])
def test_a_time_in_doubt_in_a_key_is_refused(tmp_path, time, fault, table):
    def site(start):
        tables = {"simulation": {"devices": 5}, "site": {"timezone": NEW_YORK.key}}
        usual = {"events": [{"start": start, "duration": "1h", "shed_kw": 1}]}
        usual["simulation"] = {"devices": 5, "start": start}
        return make_site(tmp_path, **tables | {table: usual[table]})

    with pytest.raises(InputError, match=f"{fault}.*Add the UTC offset"):
        site(time)
    assert site(f"{time}-05:00").zone == NEW_YORK
