"""Regulation scores, each time with their pass mark."""

from collections.abc import Iterator

from controller.cli.text.display import Result
from controller.reporting.scoring.scores import PASS_MARK
from controller.reporting.wording import counted, number


def score_lines(figures: Result) -> Iterator[str]:
    three_part, precision = figures["score_three_part"], figures["score_precision"]
    if three_part is None or precision is None:
        yield "Regulation cannot be scored: that needs some minutes of both signal and power."
        return
    verdict = "passes" if min(three_part, precision) >= PASS_MARK else "FAILS"
    yield f"Regulation {verdict}: {_both(three_part, precision)}. The pass mark is {PASS_MARK}."
    if periods := figures.get("scored_periods"):
        passed = round(periods * figures["periods_passed_share"])
        yield f"  {passed:,} of {counted(periods, 'market period')} passed."
    if figures.get("twin_score_precision") is not None:
        twin = _both(figures["twin_score_three_part"], figures["twin_score_precision"])
        yield f"  Against the same homes left alone, a stricter test: {twin}."


def _both(three_part: float | None, precision: float | None) -> str:
    return f"three-part score {number(three_part, 3)}, precision {number(precision, 3)}"
