"""One question's answer, as a report opens with it."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum


class Tone(IntEnum):
    """From the best to the worst. Only `HARM` is red, and it is only for what control caused."""

    GOOD = 0
    NEUTRAL = 1
    CAUTION = 2
    HARM = 3


@dataclass(frozen=True)
class Answer:
    """The `headline` stands alone, and the `details` are whole sentences that back it."""

    tone: Tone
    headline: str
    details: Sequence[str] = ()


def combined(answers: Sequence[Answer]) -> Answer:
    """The worst leads, as for a run that both followed a signal and served events."""
    worst, *others = sorted(answers, key=lambda answer: answer.tone, reverse=True)
    rest = [text for other in others for text in (other.headline, *other.details)]
    return Answer(worst.tone, worst.headline, [*worst.details, *rest])
