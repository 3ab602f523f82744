from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from controller.errors import InputError
from controller.inputs.series import read_series
from controller.inputs.times.timeline import ReadOptions

VALUES = [0.25, -0.5, 1.0, 0.125]


def read(folder, content, **options):
    path = folder / "signal.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_series(path, ReadOptions(**{"step_s": 2.0, "zone": UTC} | options), bounds=1.05)


@pytest.mark.parametrize(
    "content",
    [
        "0.25\n-0.5\n1\n0.125\n",
        "signal\r\n0,25\r\n-0,5\r\n1\r\n0,125\r\n\r\n",
        "0,25\n−0,5\n1\n0,125",
        ",RegDTest\r\n0:00:00,0.25\r\n0:00:02,-0.5\r\n0:00:04,1\r\n0:00:06,0.125\r\n",
        "Export of 2026\n\nZeit;Wert\n23:59:56;0,25\n23:59:58;-0,5\n\n0:00:00;1\n0:00:02;0,125\n",
        "t\tv\n0\t.25\n2\t-.5\n4\t1\n6\t1.25e-1\n".encode("utf-16"),
        "sep=|\nZeit|Größe\n0:00:00|0.25\n0:00:02|-0.5\n0:00:04|1\n0:00:06|0.125\n".encode(
            "cp1252"
        ),
        ",0\n0,0.25\n1,-0.5\n2,1\n3,0.125\n".replace(",0\n", ",signal\n", 1),
        "# note\n0 0.25\n2 -0.5\n4 1\n6 0.125\n",
        "time_ms,v\n6000,0.125\n4000,1\n4000,1\n2000,-0.5\n0,0.25\n",
        "date,time,v\n"
        + "".join(f"15.07.2026,2:00:0{2 * i} PM,{v}\n" for i, v in enumerate(VALUES)),
        "".join(f"{1784124000 + 2 * i},{v}\n" for i, v in enumerate(VALUES)),
    ],
)
def test_every_spelling_gives_the_same_signal(tmp_path, content):
    series = read(tmp_path, content)
    assert series.values.tolist() == VALUES
    assert np.diff(series.times_s).tolist() == [2, 2, 2]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "empty"),
        ("a,b\nc,d\n", "no numbers"),
        ("0.1\n0.2\n0..3\n0.4\n0.5\n0.6\n", "line 3"),
        ("0.1\n0.2\n30\n", "line 3: 30 is outside"),
        ("t,a,b\n0:00,0.1,0.2\n0:01,0.1,0.2\n", "Choose one with column"),
        ("0:00:00,0.1\n0:00:00,0.2\n", "two values for one time"),
        ("0:00:00,0.1\n0:00:02,0.2\nnoon,0.2\n", "line 3"),
        ("01/02/2026 10:00,0.1\n01/02/2026 10:01,0.2\n", "day_first"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "binary"),
    ],
)
def test_a_bad_or_ambiguous_file_names_its_cause(tmp_path, content, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, content)


def test_a_file_without_times_asks_for_a_step(tmp_path):
    with pytest.raises(InputError, match="step"):
        read(tmp_path, "0.1\n0.2\n", step_s=None)


def test_the_repeated_autumn_hour_keeps_its_order(tmp_path):
    walls = ["00:30", "01:00", "01:30", "01:00", "01:30", "02:00"]
    content = "".join(f"2026-11-01 {wall},0.{i}\n" for i, wall in enumerate(walls))
    series = read(tmp_path, content, zone=ZoneInfo("America/Chicago"))
    assert series.times_s[0] == datetime(2026, 11, 1, 5, 30, tzinfo=UTC).timestamp()
    assert set(np.diff(series.times_s)) == {1800}


def test_a_value_is_held_but_never_taken_from_the_future(tmp_path):
    series = read(tmp_path, "0.25\nNaN\n1\n")
    held = series.held(np.array([-1, 0, 1.9, 2, 5.9, 6]))
    np.testing.assert_array_equal(held, [np.nan, 0.25, 0.25, np.nan, 1, np.nan])


@pytest.mark.parametrize(
    ("name", "column", "rows", "mean"),
    [
        ("pjm_regd_selftest_40min.csv", None, 1201, 0.068058),
        ("pjm_regd_2020-07-22_values.csv", None, 43200, -0.015481),
        ("pjm_regd_1h_highreg.txt", None, 1800, -0.0069252),
        ("pjm_regd_1h_midreg1.txt", None, 1800, 0.010377),
    ],
)
def test_real_signals(data, name, column, rows, mean):
    series = read_series(data / "regulation" / name, ReadOptions(column, 2.0), 1.05)
    assert (series.values.size, series.step_s) == (rows, 2)
    assert series.values.mean() == pytest.approx(mean, rel=1e-4)
