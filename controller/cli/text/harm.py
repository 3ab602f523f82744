"""Whether control harmed a home, in the words that the reports open with."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

from sqlalchemy import Engine

from controller.cli.text.display import Display, Result
from controller.config.site import Site
from controller.reporting.harm.assessment import Harm, harm_in
from controller.reporting.runs import logged_run
from controller.reporting.verdicts.answer import Tone
from controller.reporting.verdicts.harm import harm_answer
from db.log.runs import Run, list_runs


def harm_lines(harm: Harm, display: Display) -> Iterator[str]:
    """The reasons follow with `-v`, and always where control did harm."""
    answer = harm_answer(harm, display.unit)
    headline = f"Was a home harmed? {answer.headline}"
    if display.verbose or answer.tone is Tone.HARM:
        yield headline
        yield from (f"  {detail}" for detail in answer.details)
    elif answer.tone is Tone.GOOD:
        yield headline
    else:
        yield f"{headline} The report has the detail, as has -v."


def harm_in_runs(
    source: Site | Path,
    run_ids: Sequence[int],
    display: Display,
    span_ms: tuple[float, float] = (-math.inf, math.inf),
    events: Sequence[Result] = (),
) -> Iterator[str]:
    with logged_run(source, run_ids[-1]) as (engine, _):
        runs = [run for run in list_runs(engine, None) if run.id in run_ids]
        harm = harm_in(engine, runs, *span_ms)
        yield from harm_lines(harm, display)
        yield from harm_by_event(engine, runs, harm, events, display)


def harm_by_event(
    engine: Engine, runs: Sequence[Run], harm: Harm, events: Sequence[Result], display: Display
) -> Iterator[str]:
    """Where several events share a doubtful `harm`, which of them it belongs to. Each is judged
    from its pre-cooling to the end of its recovery."""
    if len(events) < 2 or harm_answer(harm, display.unit).tone is Tone.GOOD:
        return
    schedule = runs[-1].config["schedule"]
    for event in events:
        from_ms = event["start_ms"] - 1000 * schedule["precool"]
        to_ms = event["end_ms"] + 1000 * schedule["recovery"]
        answer = harm_answer(harm_in(engine, runs, from_ms, to_ms), display.unit)
        yield f"  In the event of {display.moment(event['start_ms'])}? {answer.headline}"
