"""What a report's verdict claims, case by case."""

from datetime import UTC, datetime

import numpy as np
import pytest

from controller.reporting.harm.assessment import Harm, simulated_harm
from controller.reporting.harm.rooms import Cause, Excursion, spells_outside
from controller.reporting.harm.short_cycles import ShortCycles
from controller.reporting.harm.states import our_shift_c
from controller.reporting.verdicts.answer import Tone
from controller.reporting.verdicts.delivery import events_answer, regulation_answer
from controller.reporting.verdicts.harm import harm_answer
from controller.reporting.wording import WallClock, number, percent

HOUR_MS = 3_600_000
NAN = float("nan")


@pytest.mark.parametrize(
    ("room_c", "setpoint_c", "occupant_c", "cause"),
    [
        ([24, 25, 26], [24, 26, 26], [24, 24, 24], Cause.CONTROL),
        ([24, 23, 22], [24, 22, 22], [24, 24, 24], Cause.CONTROL),
        ([24, 25, 25.1], [24, 26, 26], [24, 24, 24], Cause.PERHAPS_CONTROL),
        ([24, 25, 26], [24, 24.5, 24.5], [24, 24, 24], Cause.PERHAPS_CONTROL),
        ([24, 25, 26], [25, 25, 24], [24, 24, 24], Cause.PERHAPS_CONTROL),
        ([24, 25, 26], [NAN] * 3, [24, 24, 24], Cause.PERHAPS_CONTROL),
        ([24, 24, 24], [25, 25, 21], [24, 24, 21], Cause.NOT_CONTROL),
        ([24, 25, 26], [23, 23, 23], [24, 24, 24], Cause.NOT_CONTROL),
    ],
    ids=["shed", "pre-cool", "rounding", "past ours", "after", "plug", "dialled", "other way"],
)
def test_why_a_room_left_its_band(room_c, setpoint_c, occupant_c, cause):
    columns = {"temperature_c": room_c, "setpoint_c": setpoint_c, "occupant_c": occupant_c}
    states = {name: np.array(values, dtype=float) for name, values in columns.items()}
    states["time_ms"] = 60_000.0 * np.arange(3)
    states["shift_c"] = np.nan_to_num(states["setpoint_c"] - states["occupant_c"])
    (spell,) = spells_outside(states, 1.0, np.zeros(1))
    assert spell.cause is cause


def test_a_set_point_that_we_did_not_write_is_no_shift_of_ours():
    """We write 26 °C and put 24 °C back. Then the occupant dials 30 °C."""
    states = {
        "time_ms": np.arange(6.0),
        "setpoint_c": np.array([24.0, 26, 26, 24, 30, 30]),
        "occupant_c": np.array([24.0, 24, 24, 24, 24, 30]),
    }
    sent = {"time_ms": [0, 2], "setting": [26, 24], "restores": np.array([0, 1])}
    assert our_shift_c(states, sent).tolist() == [0, 2, 2, 0, 0, 0]
    assert not our_shift_c(states, None).any()


def logged(short_cycles=None, **facts):
    return Harm(short_cycles or ShortCycles(), **{"heard_share": 1.0} | facts)


@pytest.mark.parametrize(
    ("harm", "tone", "words"),
    [
        (logged(), Tone.GOOD, "No."),
        (logged(ShortCycles(2), rooms={"a": Excursion(Cause.NOT_CONTROL, 5)}), Tone.GOOD, "No."),
        (logged(ShortCycles(2, untraced=2), was_controlled=False), Tone.GOOD, "no thermostat"),
        (logged(heard_share=None), Tone.NEUTRAL, "Not known"),
        (logged(heard_share=0.5), Tone.NEUTRAL, "has gaps"),
        (logged(ShortCycles(2, untraced=1)), Tone.NEUTRAL, "Not known for 1 short cycle"),
        (logged(ShortCycles(2, after_command=1)), Tone.CAUTION, "Perhaps"),
        (logged(rooms={"a": Excursion(Cause.PERHAPS_CONTROL, 5)}), Tone.CAUTION, "Perhaps"),
        (logged(pushed_out_c=0.2), Tone.CAUTION, "0.4 °F"),
        (logged(pushed_out_c=1.0), Tone.HARM, "1.8 °F"),
        (logged(ShortCycles(2, caused=1)), Tone.HARM, "caused 1 short cycle"),
        (logged(not_restored=3), Tone.HARM, "3 devices"),
    ],
)
def test_red_is_only_for_what_control_caused(harm, tone, words):
    answer = harm_answer(harm, "F")
    assert answer.tone is tone
    assert words in answer.headline


@pytest.mark.parametrize(("left_alone", "tone"), [(39, Tone.HARM), (40, Tone.CAUTION)])
def test_a_short_cycle_after_a_command_is_set_beside_the_twins(left_alone, tone):
    summary = {"short_cycles": 40, "caused_short_cycles": 1, "pushed_out_c": 0.0}
    answer = harm_answer(simulated_harm([summary | {"twin_short_cycles": left_alone}]), "C")
    assert answer.tone is tone
    assert answer.details[-1].startswith("Not caused by control: 39 short cycles")


def event(delivered_kwh, hour=0, **changes):
    """It asks for 10 kW for an hour."""
    return {
        "id": f"at-{hour}",
        "start_ms": hour * HOUR_MS,
        "end_ms": (hour + 1) * HOUR_MS,
        "asked_kw": 10.0,
        "delivered_kwh": delivered_kwh,
        "uncertainty_kwh": 1.0,
        "twin_delivered_kwh": None,
        "covered_share": 1.0,
        "overlaps": [],
        "method": "thermofleet",
        "note": "",
    } | changes


@pytest.mark.parametrize(
    ("events", "headline"),
    [
        ([], "Nothing was asked"),
        ([event(None)], "Not known"),
        ([event(9.5)], "Yes. It delivered 95 %"),
        ([event(5)], "Only in part. It delivered 50 %"),
        ([event(-5)], "No."),
        ([event(9.5, uncertainty_kwh=12)], "Not shown"),
        ([event(10), event(5, hour=5)], "In 1 of 2 events. In all, 75 %"),
        ([event(10), event(None, hour=5)], "Yes, as far as it was measured"),
        ([event(5, covered_share=0.5)], "Yes, as far as it was measured. It delivered 100 %"),
        ([event(5, overlaps=["b"]), event(5, id="b", overlaps=["at-0"])], "Yes. It delivered 100"),
        ([event(5, asked_kw=None)], "Yes. The homes used 5.0 kWh less"),
        ([event(10, twin_delivered_kwh=6)], "By the baseline yes"),
        ([event(10, controlled_share=0)], "No. The fleet was not being controlled"),
    ],
)
def test_whether_events_were_delivered(events, headline):
    assert events_answer(events).headline.startswith(headline)


@pytest.mark.parametrize(
    ("precision", "headline"), [(0.75, "Yes."), (0.74, "No. It fails one"), (None, "Not known")]
)
def test_a_signal_is_followed_if_both_scores_pass(precision, headline):
    figures = {"score_three_part": 0.9, "score_precision": precision}
    assert regulation_answer(figures, fixed_baseline=False).headline.startswith(headline)


def test_zero_has_no_sign_and_unknown_is_no_zero():
    assert [number(-0.004, 2), number(-0.4), percent(-0.001)] == ["0.00", "0", "0 %"]
    assert number(None) == "–"


@pytest.mark.parametrize(
    ("twelve_hour", "hours", "written"),
    [
        (False, (16, 19), "Wed 15 Jul 2026, 16:00 to 19:00"),
        (False, (22, 24), "Wed 15 Jul 2026, 22:00 to midnight"),
        (False, (23, 25), "Wed 15 Jul 2026, 23:00 to Thu 16 Jul 2026, 01:00"),
        (True, (0, 12), "Wed, Jul 15, 2026, 12:00 AM to 12:00 PM"),
    ],
)
def test_a_span_in_each_clock(twelve_hour, hours, written):
    midnight_ms = 1000 * datetime(2026, 7, 15, tzinfo=UTC).timestamp()
    span_ms = (midnight_ms + hour * HOUR_MS for hour in hours)
    assert WallClock(UTC, twelve_hour).span(*span_ms) == written
