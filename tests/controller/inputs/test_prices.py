"""Prices: their units, and gaps."""

import pytest

from controller.errors import InputError
from controller.inputs.inspection import inspect_file
from controller.inputs.times.timeline import ReadOptions


def inspected(folder, text, kind="price", **options):
    (path := folder / "p.csv").write_text(text)
    return inspect_file(path, ReadOptions(**options), kind)


def two_hours(header, price):
    return f"time,{header}\n2026-07-15T14:00Z,{price}\n2026-07-15T15:00Z,{price}\n"


@pytest.mark.parametrize(
    ("header", "price"),
    [
        ("c/kWh", 12),
        ("cents_per_kwh", 12),
        ("Price (¢/kWh)", 12),
        ("Tariff in p/kWh", 12),
        ("ct/kWh", 12),
        ("öre/kWh", 12),
        ("price_usd_per_kwh", 0.12),
        ("€ per kilowatt-hour", 0.12),
        ("PriceEURperMWh", 120),
        ("LMP ($/MWHr)", 120),
    ],
)
def test_a_unit_in_any_usual_spelling(tmp_path, caplog, header, price):
    assert inspected(tmp_path, two_hours(header, price))["mean"] == pytest.approx(120)
    assert not caplog.text


@pytest.mark.parametrize("header", ["price", "price per kWh"])
def test_a_unit_in_doubt_is_asked_for(tmp_path, header):
    with pytest.raises(InputError, match=r"several units.*--unit"):
        inspected(tmp_path, two_hours(header, 12))
    assert inspected(tmp_path, two_hours(header, 12), unit="c/kWh")["mean"] == 120


def test_a_likely_unit_is_assumed_aloud(tmp_path, caplog):
    assert inspected(tmp_path, two_hours("price", 0.12))["mean"] == 120
    assert "the unit is not stated" in caplog.text


def miso(blank=None):
    def row(kind, first):
        cells = ("" if hour == blank else f"{first + hour / 10:.1f}" for hour in range(24))
        return f"DEMO.HUB,Hub,{kind},{','.join(cells)}\n"

    return (
        "Day Ahead Market ExPost LMPs\n07/15/2026\n\n"
        ",,,All Hours-Ending are Eastern Standard Time (EST)\n"
        f"Node,Type,Value,{','.join(f'HE {hour}' for hour in range(1, 25))}\n"
        + row("LMP", 31) + row("MCC", 1) + row("MLC", 0.4)
    )  # fmt: skip


def test_misos_day_is_in_standard_time_and_has_its_date_above_the_header(tmp_path):
    found = inspected(tmp_path, miso(), None)
    assert (found["kind"], found["rows"], found["min"], found["max"]) == ("price", 24, 31, 33.3)
    assert (found["start"], found["end"]) == ("2026-07-15T05:00:00Z", "2026-07-16T04:00:00Z")


def test_an_empty_hour_moves_no_other(tmp_path):
    found = inspected(tmp_path, miso(blank=3))
    assert (found["rows"], found["missing"], found["max"]) == (24, 1, 33.3)
    assert found["end"] == "2026-07-16T04:00:00Z"
