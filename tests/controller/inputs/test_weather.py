import math
from datetime import UTC, datetime

import pytest

from controller.inputs.times.timeline import ReadOptions
from controller.inputs.weather import read_weather


def utc(*parts):
    return datetime(*parts, tzinfo=UTC).timestamp()


def test_epw_hours_end_at_their_stamp_in_standard_time(tmp_path):
    rows = [
        (7, 15, 13, 30.0),
        (7, 15, 14, 99.9),
        (7, 15, 15, 34.0),
        (12, 31, 24, 2.0),
        (1, 1, 1, 4.0),
    ]
    lines = [f"1990,{month},{day},{hour},60,?,{value},0" for month, day, hour, value in rows]
    (tmp_path / "w.epw").write_text(
        "\n".join(["LOCATION,X,,,,,30,-95,-6.0,3", "COMMENTS 1,", *lines])
    )
    year = read_weather(tmp_path / "w.epw", ReadOptions())
    assert year.at(utc(2026, 7, 15, 20)) == pytest.approx(32)
    assert year.at(utc(2028, 7, 15, 21)) == pytest.approx(34)
    assert year.at(utc(2027, 1, 1, 6, 30)) == pytest.approx(3)
    assert math.isnan(year.at(utc(2026, 3, 1)))


def test_houston(data):
    year = read_weather(data / "weather/houston_tx.epw", ReadOptions())
    assert (year.outdoor_c.size, year.outdoor_c.max()) == (8760, 36.1)
    assert year.at(utc(2026, 7, 15, 19)) == pytest.approx(33.3)
