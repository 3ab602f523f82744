"""Results in words: the answer first, in the site's unit and local time."""

from zoneinfo import ZoneInfo

import pytest
import typer

from controller.cli import app
from controller.cli.text.commissions import show_commission
from controller.cli.text.display import Display, duration, epoch_ms
from controller.cli.text.events import settled_lines
from controller.cli.text.runs import show_release
from controller.cli.text.scores import score_lines
from controller.cli.text.settlements import show_settlement

CHICAGO = Display("F", ZoneInfo("America/Chicago"))
EVENT = {
    "id": "config-0716-0000Z",
    "start_ms": epoch_ms("2026-07-16T00:00Z"),
    "end_ms": epoch_ms("2026-07-16T02:00Z"),
    "asked_kw": 20.0,
    "delivered_kw": 18.0,
    "delivered_kwh": 36.0,
    "uncertainty_kwh": 4.0,
    "request": "20 kW",
    "offset_c": None,
    "note": "",
}
UNKNOWN = dict.fromkeys(("delivered_kw", "delivered_kwh", "uncertainty_kwh"))
NAME = "Event of Wed 15 Jul 2026, 19:00 to 21:00 CDT"


@pytest.mark.parametrize(
    ("changes", "outcome"),
    [
        ({}, ": asked for 20 kW, delivered 18.0 kW (90 %)."),
        (UNKNOWN, ": asked for 20 kW, delivery unknown."),
        (
            {"asked_kw": None, "offset_c": 2.0},
            ": asked for an offset of 3.6 °F, delivered 18.0 kW.",
        ),
        ({"group": "oak"}, ", for oak: asked for 20 kW, delivered 18.0 kW (90 %)."),
    ],
)
def test_an_event_is_named_by_its_local_date_and_says_what_it_delivered(changes, outcome):
    assert next(settled_lines(EVENT | changes, CHICAGO)) == NAME + outcome


def test_a_span_over_a_change_of_clocks_names_both_zones():
    span = CHICAGO.span(epoch_ms("2026-11-01T06:30Z"), epoch_ms("2026-11-01T07:30Z"))
    assert span == "Sun 1 Nov 2026, 01:30 CDT to Sun 1 Nov 2026, 01:30 CST"


@pytest.mark.parametrize(
    ("seconds", "text"), [(2.5, "2.5 s"), (60, "1 min"), (3599, "1 h"), (12600, "3 h 30 min")]
)
def test_durations(seconds, text):
    assert duration(seconds) == text


def test_an_unknown_delivery_is_never_shown_as_zero(capsys):
    result = {"timezone": "America/Chicago", "method": "thermofleet", "notes": []}
    show_settlement(result | UNKNOWN | {"events": [EVENT | UNKNOWN]}, verbose=False)
    assert capsys.readouterr().out.splitlines() == [
        "What the events delivered is unknown.",
        f"{NAME}: asked for 20 kW, delivery unknown.",
    ]


@pytest.mark.parametrize(("precision", "verdict"), [(0.75, "passes"), (0.74, "FAILS")])
def test_scores_come_with_their_pass_mark(precision, verdict):
    (line,) = score_lines({"score_three_part": 0.9, "score_precision": precision})
    assert line.startswith(f"Regulation {verdict}: three-part score 0.900")
    assert line.endswith("The pass mark is 0.75.")


def test_the_detail_tells_temperatures_from_their_differences(capsys):
    figures = {"outdoor_c": 35, "worst_excursion_c": 1, "pushed_out_c": None}
    figures |= {"start": "2026-07-16T00:00:00Z"}
    CHICAGO.show_figures(figures)
    assert capsys.readouterr().out == ""
    Display("F", CHICAGO.zone, verbose=True).show_figures(figures)
    assert " ".join(capsys.readouterr().out.split()) == (
        "outdoor_f 95 worst_excursion_f 1.8 pushed_out_f - start 2026-07-15 19:00 CDT"
    )


def test_commission_speaks_the_sites_unit(capsys):
    quirks = ("write_moves_other_setpoint", "whole_degrees", "echoes", "write_starts")
    traits = dict.fromkeys(quirks) | {"write_ends_programme": True}
    traits |= {"min_setpoint_c": 20, "max_setpoint_c": None}
    traits |= {"assumed": {"out_of_range_becomes": None}}
    result = {"device": "loft", "switched": True, "action": "stop", "written": 25, "latency_s": 4}
    result |= {"step_kw": 2.4, "rated_kw": 2.6, "restored": True, "problem": None, "traits": traits}
    show_commission([result], [], Display("F", verbose=True))
    text = capsys.readouterr().out
    assert text.splitlines()[1] == (
        "loft: It stopped after 4 s. The meter moved 2.4 kW; rated_kw is 2.6. "
        "A write ends its schedule. It takes no set-point below 68 °F."
    )
    assert "written_f 77" in " ".join(text.split())


def test_release_names_the_devices_that_it_could_not_restore(capsys):
    result = {"restored": 1, "pending": 2, "pending_devices": ["loft", "barn\x1b"]}
    show_release(result | {"needs_person": ["loft"], "pending_details": []}, CHICAGO)
    assert capsys.readouterr().out.splitlines()[:3] == [
        "Restored 1 device.",
        "NOT restored: 2 devices, loft and barn\\x1b.",
        "  A person must set loft by hand.",
    ]


def test_every_option_has_a_help_text():
    commands = typer.main.get_command(app).commands
    bare = [(n, p.name) for n, command in commands.items() for p in command.params if not p.help]
    assert bare == []


def test_the_list_of_commands_cuts_no_summary_short():
    commands = typer.main.get_command(app).commands
    assert [name for name, c in commands.items() if c.get_short_help_str(62).endswith("...")] == []
