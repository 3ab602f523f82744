"""Regulation scores, each time with their pass mark."""

from collections.abc import Iterator
from typing import Any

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
    twin: tuple[Any, Any] = (
        figures.get("twin_score_three_part"),
        figures.get("twin_score_precision"),
    )
    if None not in twin:
        outcome = "passes" if min(twin) >= PASS_MARK else "does not pass"
        yield f"  The stricter test, against the same homes left alone, {outcome}: {_both(*twin)}."


def _both(three_part: float | None, precision: float | None) -> str:
    return f"three-part score {number(three_part, 3)}, precision {number(precision, 3)}"
