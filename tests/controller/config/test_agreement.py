"""The residents' agreement, in either unit, in a site's file and in a device list."""

import json
import pickle
from datetime import time

import openpyxl
import pytest

from controller.config.agreement import agreement_cautions
from controller.config.cautions import cautions
from controller.config.former import config_of, with_former
from controller.config.keys.schema import Config
from controller.config.site import changed, load_site
from controller.errors import InputError
from device_drivers.board import Board
from device_drivers.reporter import Reporter
from tests.support.manual import ROOT
from tests.support.sites import make_site, thermostats

LINKS = {"broker": {"url": "mqtt://127.0.0.1:1"}}
NIGHT = [time(22), time(7)]
AGREEMENT = {
    "comfort_band": "6F",
    "max_offset": "4F",
    "max_precool": "2F",
    "never_above": "80F",
    "never_below": "68F",
    "max_humidity": "60%",
    "quiet_hours": ["22:00", "07:00"],
    "events_per_week": 2,
    "events_per_month": 6,
}


def site_with(folder, device=None, **tables):
    tables.setdefault("control", {"mode": "active"})
    return make_site(folder, links=LINKS, devices=thermostats(1, **device or {}), **tables)


def event(start="2099-07-15T16:00", duration="3h", **request):
    return {"start": start, "duration": duration} | (request or {"shed_kw": 1})


@pytest.mark.parametrize(
    ("table", "key", "typed", "celsius"),
    [
        ("limits", "max_offset", "4F", 2.2222),
        ("limits", "max_offset", "9 °f", 5),
        ("limits", "max_offset", "1,5\u00a0ºC", 1.5),
        ("limits", "max_offset", "1.5", 1.5),
        ("limits", "comfort_band", "3.6 degrees Fahrenheit", 2),
        ("limits", "backup_gap", "1.8℉", 1),
        ("limits", "never_above", "80 °F", 26.6667),
        ("limits", "never_above", "104F", 40),
        ("limits", "never_below", "41F", 5),
        ("weather", "outdoor_c", "−4F", -20),
        ("simulation", "dew_point_c", "68F", 20),
        ("simulation", "weather_error_c", "-9F", -5),
        ("simulation", "hysteresis", "0.9F", 0.5),
        ("simulation", "setpoint_step", "0.9F", 0.5),
        ("simulation", "sensor_step", "0.9F", 0.5),
        ("model", "noise_c", "0.018F", 0.01),
        ("policy", "setback", "1.8F", 1),
        ("policy", "precool_by", "1.8F", 1),
    ],
)
def test_a_text_with_its_unit(tmp_path, table, key, typed, celsius):
    config = site_with(tmp_path, site={"unit": "F"}, **{table: {key: typed}}).config
    assert getattr(getattr(config, table), key) == pytest.approx(celsius, abs=1e-4)


@pytest.mark.parametrize(
    ("keys", "talks", "step_c"),
    [
        ({"step": 1, "unit": "F"}, "F", 5 / 9),
        ({"step": "1F", "unit": "F"}, "F", 5 / 9),
        ({"step": "1C", "unit": "F"}, "F", 1),
        ({"step": "1F"}, "C", 5 / 9),
        ({"step": "1F"}, "F", 5 / 9),
    ],
)
def test_a_step_with_its_unit_holds_whatever_the_device_talks(tmp_path, keys, talks, step_c):
    keys = keys | {"min_setpoint": "59F", "max_setpoint": 86}
    endpoint = site_with(tmp_path, keys).wiring.devices[0].endpoint
    board = Board(1, 0, lambda: 0.0)
    Reporter(endpoint, board).configure(endpoint.profile.model_copy(update={"unit": talks}), {}, 9)
    grid = board.snapshot().grid
    assert (grid.step_c[0], grid.min_c[0], grid.max_c[0]) == pytest.approx((step_c, 15, 30))


@pytest.mark.parametrize(
    ("typed", "hours"),
    [
        ('["10pm", "7:00"]', NIGHT),
        ("[22:00:00, 07:00:00]", NIGHT),
        ('"10:00 P.M. to 7 am"', NIGHT),
        ('"22:00 – 07:00"', NIGHT),
        ('["21:30", "24:00"]', [time(21, 30), time(0)]),
        ('["12am", "12pm"]', [time(0), time(12)]),
    ],
)
def test_quiet_hours_as_people_write_them(tmp_path, typed, hours):
    (tmp_path / "s.toml").write_text(f"simulation.devices = 1\nlimits.quiet_hours = {typed}")
    assert load_site(tmp_path / "s.toml").config.limits.quiet_hours == hours


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"limits": {"never_above": 80}}, 'limits.never_above: 80 is taken as °C.*write "80F"'),
        ({"limits": {"never_above": "4F"}}, "41 to 104 °F.*not a difference"),
        ({"limits": {"max_offset": "78F"}}, "0 to 9 °F.*not a temperature"),
        ({"limits": {"max_offset": 6}}, 'write "6F"'),
        ({"limits": {"max_offset": "4°"}}, 'like "2F"'),
        ({"limits": {"max_offset": "nanF"}}, 'like "2F"'),
        ({"limits": {"never_above": True}}, 'like "80F"'),
        ({"limits": {"max_humidity": 60}}, "%"),
        ({"limits": {"never_above": "68F", "never_below": 20}}, r"\(20 °C\) must be under.*68 °F"),
        ({"limits": {"max_precool": "4F"}}, r"\(4 °F\) is above max_offset \(2.7 °F\)"),
        ({"limits": {"quiet_hours": [22, 7]}}, "bare number"),
        ({"limits": {"quiet_hours": "10-7am"}}, "bare number"),
        ({"limits": {"quiet_hours": ["00:00", "24:00"]}}, "never or always"),
        ({"limits": {"quiet_hours": ["22:00-05:00", "07:00"]}}, "names a zone"),
        ({"limits": {"quiet_hours": ["22:00Z", "07:00Z"]}}, "names a zone"),
        ({"limits": {"quiet_hours": ["13pm", "7am"]}}, "no time of day"),
        ({"limits": {"quiet_hours": ["22:00"]}}, "the start and the end"),
        ({"device": {"max_setpoint": "50C"}}, 'write "50F"'),
        ({"device": {"max_precool": 2, "max_offset": 1}}, r"devices\[1\]: max_precool"),
        (
            {"device": {"never_below": "80F"}, "limits": {"never_above": "78F"}},
            r"devices\[1\]: never_below.*from \[limits\]",
        ),
        ({"events": [event(shed_kw="max")]}, r'events\[1\].shed_kw: give a number.*"most"'),
        ({"events": [event(shed_kw=0)]}, "above 0"),
        ({"events": [event(offset="-2F")]}, "greater than 0 and at most 9 °F"),
        ({"events": [event(shed_kw=5, offset=1)]}, "leave one out"),
        ({"events": [{"start": "2099-07-15T16:00", "duration": "1h"}]}, "what it asks for"),
        ({"control": {"redraw_control_group": True}}, "redraw_control_group needs"),
        ({"control": {"control_group_seed": 0}}, "control_group_seed needs"),
    ],
)
def test_a_mistake_is_named_once_in_the_unit_that_was_typed(tmp_path, tables, words):
    with pytest.raises(InputError, match=words) as caught:
        site_with(tmp_path, **tables)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    "rows",
    [
        [
            ["max_offset", "never_above", "max_humidity", "quiet_hours", "events_per_week"],
            ["4,5F", "77 °F", "62,5 %", "22:00-07:00", 2],
        ],
        [
            [
                "Max offset (°F)",
                "Never above °F",
                "Max humidity %",
                "Quiet hours",
                "Events per week",
            ],
            [4.5, "25C", 62.5, "10pm - 7am", 2],
        ],
        [
            ["max_offset", "never_above", "max_humidity (%)", "quiet_hours", "events_per_week"],
            [2.5, 25, 0.625, "22:00–7:00", 2.0],
        ],
    ],
)
@pytest.mark.parametrize("name", ["d.csv", "d.xlsx"])
def test_a_device_list_holds_the_agreement(tmp_path, rows, name):
    table = [
        ["name", "link", "profile", "address", *rows[0]],
        ["a", "broker", "zigbee2mqtt", "a", *rows[1]],
        ["b", "broker", "zigbee2mqtt", "b"],
    ]
    (tmp_path / "d.csv").write_text("\n".join(";".join(map(str, row)) for row in table))
    book = openpyxl.Workbook()
    for row in table:
        book.active.append(row)
    book.save(tmp_path / "d.xlsx")
    a, b = make_site(tmp_path, site={"devices_file": name}, links=LINKS).config.devices
    assert (a.max_offset, a.never_above, a.max_humidity) == pytest.approx((2.5, 25, 0.625))
    assert (a.quiet_hours, a.events_per_week, b.quiet_hours, b.max_offset) == (NIGHT, 2, None, None)


def test_a_stored_config_reads_back_the_same(tmp_path):
    device = AGREEMENT | {"unit": "F", "step": "1F", "load": "cooling", "max_setpoint": "86F"}
    events = [event(), event(shed_kw="Most"), event(offset="3F")]
    site = site_with(tmp_path, device, limits=AGREEMENT, events=events)
    stored = json.loads(json.dumps(changed(site, limits={"min_on": 200.0}).without_secrets()))
    assert stored["limits"]["never_below"] == 20
    again = Config.model_validate(stored)
    assert (again.devices, again.events) == (site.config.devices, site.config.events)
    assert again.limits == site.config.limits.model_copy(update={"min_on": 200})
    assert pickle.loads(pickle.dumps(site.config)) == site.config
    journalled = json.loads(json.dumps(config_of(site, 0)))
    later = site_with(tmp_path, {"address": "other"}, limits={"never_above": "60F"})
    restored = with_former(later, journalled)
    assert restored.config.devices[1] == site.config.devices[0]
    assert restored.wiring.devices[1].endpoint.step == 1


DAYS = [event(f"2099-07-{day}T16:00") for day in (10, 12, 16)]


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"limits": {"max_offset": 4}}, 'taken as °C and is 7.2 °F. Write "4F"'),
        ({"limits": {"max_offset": 2}, "site": {"unit": "F"}}, 'Write "2F"'),
        ({"limits": {"max_offset": 2}, "device": {"unit": "F"}}, "limits.max_offset is 2"),
        ({"device": {"max_precool": 2, "unit": "F"}}, "max_precool of 'd0' is 2"),
        ({"limits": AGREEMENT, "events": [event(offset=2)], "site": {"unit": "F"}}, "offset is 2"),
        ({"limits": AGREEMENT, "device": {"max_offset": 2}}, "max_offset of 'd0' is 2"),
        ({"limits": {"max_offset": "4F"}, "site": {"unit": "F"}}, 'comfort_band = "5.8F"'),
        ({"events": [event(offset=1.5)]}, "never reach an event's offset of 1.5 °C"),
        ({"limits": AGREEMENT, "events": [event(offset="5F")]}, "cut to 2.2 °C"),
        ({"limits": AGREEMENT, "events": [event("2099-07-15T06:00")]}, "shed nothing"),
        ({"device": AGREEMENT, "events": [event("2099-07-15T18:30")]}, "the recovery after"),
        (
            {
                "limits": AGREEMENT,
                "events": [event("2099-07-15T03:00Z")],
                "site": {"timezone": "America/Chicago"},
            },
            "the event of 2099-07-14 22:00 overlaps",
        ),
        ({"limits": {"comfort_band": 5}, "site": {"unit": "F"}}, 'Write "5F"'),
        ({"limits": {"quiet_hours": ["10:00", "7:00"]}}, "last about 21 hours"),
        ({"events": [event() | {"duration": 3}]}, "only 3 seconds"),
        ({"schedule": {"recovery": "5m"}, "events": DAYS}, "begins before each event ends"),
        ({"limits": AGREEMENT, "events": DAYS}, "07-16 16:00 is number 3 in 7 days"),
        ({"limits": {"events_per_month": 1}, "events": DAYS}, "number 2 in 30 days"),
        (
            {
                "schedule": {"peak_kw": 9},
                "reference": {"link": "broker", "topic": "t", "kind": "power"},
            },
            "power reference, which is cut",
        ),
    ],
)
def test_a_likely_slip_gets_one_caution(tmp_path, tables, words):
    (caution,) = cautions(site_with(tmp_path, **tables))
    assert words in caution


@pytest.mark.parametrize(
    "tables",
    [
        {"limits": {"max_offset": 2}},
        {"limits": {"max_offset": 2.25}, "site": {"unit": "F"}},
        {"limits": {"max_offset": "3C", "comfort_band": "4C"}, "site": {"unit": "F"}},
        {"limits": AGREEMENT, "events": [event("2099-07-15T18:00", offset="4F")]},
        {"limits": AGREEMENT, "events": [event("2099-07-15T07:00", shed_kw="most")]},
        {"limits": AGREEMENT, "events": [*DAYS[:2], event("2099-07-17T16:00")]},
        {"limits": AGREEMENT, "events": DAYS, "device": {"events_per_week": 3}},
    ],
)
def test_what_is_plainly_meant_gets_none(tmp_path, tables):
    assert cautions(site_with(tmp_path, **tables)) == []


def test_no_example_gets_a_caution_about_the_agreement():
    paths = [*ROOT.glob("examples/**/*.toml"), *ROOT.glob("controller/config/*.toml")]
    paths.remove(ROOT / "examples/lab-plan.toml")  # An experiment's plan is not a site.
    assert paths
    assert [text for path in paths for text in agreement_cautions(load_site(path))] == []
