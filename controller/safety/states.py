"""The states of a device's account, and how they change. docs/design/safety.md has the table."""

from enum import StrEnum


class State(StrEnum):
    THEIRS = "theirs"
    UNCONFIRMED = "unconfirmed"
    SHIFTED = "shifted"
    COVERED = "covered"
    CUT_OFF = "cut off"
    RESTORED = "restored"


class Sign(StrEnum):
    """What `classify` makes of a report. WRITE is the exception: it marks a write of ours."""

    WRITE = "write"
    OURS = "ours"
    PUT_BACK = "put-back"
    REPLAY = "replay"
    CHOICE = "choice"
    COVER = "cover"
    SILENCE = "silence"
    ANSWER = "answer"
    TIME_UP = "time up"
    TOO_EARLY = "too early"
    NOTHING = "nothing"


IN_DEBT = (State.UNCONFIRMED, State.SHIFTED, State.COVERED, State.CUT_OFF)

TRANSITIONS: dict[Sign, tuple[tuple[State, ...], State]] = {
    # On this sign, these states become that one. Every other state stays.
    Sign.WRITE: ((State.THEIRS, State.COVERED, State.CUT_OFF, State.RESTORED), State.UNCONFIRMED),
    Sign.OURS: (tuple(State), State.SHIFTED),
    Sign.PUT_BACK: (IN_DEBT, State.UNCONFIRMED),
    Sign.REPLAY: (IN_DEBT, State.SHIFTED),
    Sign.CHOICE: (tuple(State), State.THEIRS),
    Sign.COVER: (IN_DEBT, State.COVERED),
    Sign.SILENCE: ((State.UNCONFIRMED, State.SHIFTED, State.RESTORED), State.CUT_OFF),
    Sign.ANSWER: (IN_DEBT, State.RESTORED),
    Sign.TIME_UP: (tuple(State), State.THEIRS),
}


def next_state(state: State, sign: Sign) -> State:
    before, after = TRANSITIONS.get(sign, ((), state))
    return after if state in before else state
