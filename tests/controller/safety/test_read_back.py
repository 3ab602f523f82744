"""When a report behind a bridge counts as the device's own word."""

import numpy as np
import pytest

from controller.safety.read_back import ReadBack

YES, NO = np.array([True]), np.array([False])


def is_asked(read_back, now_s):
    return read_back.to_ask(now_s, YES, YES, NO, NO, 1).size == 1


@pytest.mark.parametrize(
    ("delay_s", "silence_s", "answers"), [(4, 0, 2), (20, 0, 4), (4, 30, 2), (180, 180, 1)]
)
def test_an_answer_may_be_a_repetition_unless_the_device_is_only_heard_at_its_polls(
    delay_s, silence_s, answers
):
    read_back, now_s, count = ReadBack(YES, YES, 2.0), 0.0, 0
    read_back.want(0, now_s)
    while not read_back.confirmed[0]:
        assert is_asked(read_back, now_s)
        now_s, count = now_s + delay_s, count + 1
        read_back.update(now_s, YES, np.array([now_s]), np.array([silence_s]))
    assert count == answers


def test_a_unit_that_switches_is_asked_before_it_is_written():
    read_back = ReadBack(YES, YES, 2.0)
    assert is_asked(read_back, 0.0)
    assert not is_asked(read_back, 10.0)
    read_back.note_switched(YES, 10.0)
    assert is_asked(read_back, 10.0)
    assert read_back.trusted_from_s[0] > 10


def test_what_a_bridge_says_first_after_an_outage_is_no_answer():
    read_back = ReadBack(YES, YES, 2.0)
    assert read_back.to_ask(0.0, YES, NO, YES, NO, 1).size == 1
    read_back.update(4.0, YES, np.array([4.0]), np.zeros(1))
    assert not read_back.fresh[0]
    assert is_asked(read_back, 4.0)
    read_back.update(8.0, YES, np.array([8.0]), np.zeros(1))
    assert read_back.fresh[0]
