"""Did the fleet deliver what events, a regulation signal or a schedule asked of it?"""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from controller.reporting.scoring.scores import PASS_MARK
from controller.reporting.verdicts.answer import Answer, Tone
from controller.reporting.wording import counted, number, percent

Row = Mapping[str, Any]

ENOUGH = 0.9
"""An event counts as delivered from this share of the energy asked. A programme may differ."""
_NEXT_TO_NOTHING = 0.1
_HOUR_MS = 3.6e6
_BASELINES = {
    "thermofleet": "our own estimate of what the homes would have used",
    "randomized": "a control group of homes that were left alone",
}


@dataclass(frozen=True)
class _Period:
    """Settled events that overlap, which share one delivery."""

    events: Sequence[Row]

    @property
    def delivered_kwh(self) -> float:
        return float(sum(event["delivered_kwh"] for event in self.events))

    @property
    def asked_kwh(self) -> float | None:
        """The largest request counts at each moment, and only for the share that was metered."""
        if not all(event["asked_kw"] for event in self.events):
            return None
        edges_ms = sorted({event[edge] for event in self.events for edge in ("start_ms", "end_ms")})
        kwh = sum(
            self._asked_kw(start_ms) * (end_ms - start_ms) / _HOUR_MS
            for start_ms, end_ms in itertools.pairwise(edges_ms)
        )
        return float(kwh * max(event["covered_share"] or 1.0 for event in self.events))

    def _asked_kw(self, time_ms: int) -> float:
        under_way = (e for e in self.events if e["start_ms"] <= time_ms < e["end_ms"])
        return float(max((event["asked_kw"] for event in under_way), default=0.0))


def is_enough(share: float) -> bool:
    """Judged as it is shown, in whole percent."""
    return round(share, 2) >= ENOUGH


def events_answer(events: Sequence[Row], uncertainty_kwh: float | None = None) -> Answer:
    """Of settled events. Their total's uncertainty is the sum of theirs, unless it is given."""
    held = [event for event in events if event["end_ms"] > event["start_ms"]]
    settled = [event for event in held if event["delivered_kwh"] is not None]
    if not held:
        return Answer(Tone.NEUTRAL, "Nothing was asked: no event took place in this time.")
    if not settled:
        reasons = list(dict.fromkeys(event["note"] for event in held if event["note"]))
        return Answer(Tone.NEUTRAL, "Not known. No event's delivery can be computed.", reasons[:3])
    uncertainties_kwh = [event["uncertainty_kwh"] for event in settled]
    if uncertainty_kwh is None and None not in uncertainties_kwh:
        uncertainty_kwh = sum(uncertainties_kwh)
    total_kwh = sum(event["delivered_kwh"] for event in settled)
    method, digits = settled[0]["method"], 0 if abs(total_kwh) >= 100 else 1
    amount = number(abs(total_kwh), digits)
    if uncertainty_kwh is not None:
        amount += f" ± {number(uncertainty_kwh, digits)}"
    details = [
        f"In {counted(len(settled), 'event')} the homes used {amount} kWh "
        f"{'less' if total_kwh >= 0 else 'more'} than their baseline, which is "
        f"{_BASELINES.get(method, f'what the method {method} says they would have used')}.",
        *_reservations(held, settled, uncertainty_kwh),
    ]
    if not any(event.get("controlled_share", 1.0) for event in settled):
        return Answer(Tone.NEUTRAL, "No. The fleet was not being controlled.", details)
    answer = _against_request(_periods(settled), total_kwh)
    answer = _beside_twin(answer, settled, digits)
    tone, headline = answer.tone, answer.headline
    if uncertainty_kwh and abs(total_kwh) <= uncertainty_kwh:
        tone = max(tone, Tone.NEUTRAL)
        headline = "Not shown. Any saving is too small to tell from chance."
    elif tone is Tone.GOOD and not all(map(_is_wholly_settled, held)):
        tone, headline = Tone.NEUTRAL, headline.replace("Yes.", "Yes, as far as it was measured.")
    return Answer(tone, headline, [details[0], *answer.details, *details[1:]])


def _beside_twin(answer: Answer, events: Sequence[Row], digits: int) -> Answer:
    """A dry run knows the truth, which outranks our own baseline."""
    known_kwh = [e["twin_delivered_kwh"] for e in events if e["method"] == "thermofleet"]
    if not known_kwh or None in known_kwh:
        return answer
    twin_kwh = sum(known_kwh)
    asked_kwh = sum(period.asked_kwh or 0.0 for period in _periods(events))
    truth = f"Against the same homes left alone it was {number(twin_kwh, digits)} kWh."
    if answer.tone is Tone.GOOD and asked_kwh and not is_enough(twin_kwh / asked_kwh):
        headline = "By the baseline yes, but only in part against the same homes left alone."
        return Answer(Tone.CAUTION, headline, [*answer.details, truth])
    return Answer(answer.tone, answer.headline, [*answer.details, truth])


def _periods(events: Sequence[Row]) -> list[_Period]:
    groups: list[list[Row]] = []
    for event in sorted(events, key=lambda event: event["start_ms"]):
        shared = [g for g in groups if any(other["id"] in event["overlaps"] for other in g)]
        if shared:
            shared[0].append(event)
        else:
            groups.append([event])
    return [_Period(group) for group in groups]


def _against_request(periods: list[_Period], total_kwh: float) -> Answer:
    asked = [(period, kwh) for period in periods if (kwh := period.asked_kwh)]
    if not asked:
        backing = ["No fixed power was asked, so there is no request to compare that with."]
        if total_kwh > 0:
            return Answer(
                Tone.GOOD, f"Yes. The homes used {number(total_kwh, 1)} kWh less.", backing
            )
        return Answer(Tone.CAUTION, "No. The homes used no less than their baseline.", backing)
    asked_kwh = sum(kwh for _, kwh in asked)
    share = sum(period.delivered_kwh for period, _ in asked) / asked_kwh
    judged = sum(len(period.events) for period, _ in asked)
    met = sum(len(period.events) for period, kwh in asked if is_enough(period.delivered_kwh / kwh))
    of_request = f"{percent(max(share, 0.0))} of what was asked"
    backing = [
        f"The request came to {number(asked_kwh, 1)} kWh. This page counts an event as delivered "
        f"from {percent(ENOUGH)} of its request; a programme may have another rule."
    ]
    if unjudged := sum(len(period.events) for period in periods) - judged:
        backing.append(f"The percentage leaves out {counted(unjudged, 'event')} with no fixed kW.")
    if met == judged:
        return Answer(Tone.GOOD, f"Yes. It delivered {of_request}.", backing)
    if met:
        return Answer(Tone.CAUTION, f"In {met} of {judged} events. In all, {of_request}.", backing)
    opening = "Only in part" if share >= _NEXT_TO_NOTHING else "No"
    return Answer(Tone.CAUTION, f"{opening}. It delivered {of_request}.", backing)


def _reservations(
    held: Sequence[Row], settled: Sequence[Row], uncertainty_kwh: float | None
) -> Iterator[str]:
    if uncertainty_kwh is None:
        yield "There is too little history to say how far off that baseline may be."
    if unknown := len(held) - len(settled):
        yield f"The delivery of {counted(unknown, 'more event')} cannot be computed."
    if partial := sum(not _is_wholly_settled(event) for event in settled):
        yield f"Readings are missing for a part of {counted(partial, 'event')}, which is left out."
    if stopped := sum((event.get("controlled_share") or 1.0) < 0.9 for event in settled):
        yield f"Control was stopped for a part of {counted(stopped, 'event')}."


def _is_wholly_settled(event: Row) -> bool:
    return event["delivered_kwh"] is not None and (event["covered_share"] or 1.0) >= 0.99


def regulation_answer(figures: Row, fixed_baseline: bool) -> Answer:
    """`figures` are a run's summary or a season's."""
    scores = figures["score_three_part"], figures["score_precision"]
    if None in scores:
        reason = "Scoring needs some minutes with both a signal and a reading of the power."
        return Answer(Tone.NEUTRAL, "Not known. The signal could not be scored.", [reason])
    baseline = "the fixed baseline of the site's file" if fixed_baseline else "our own baseline"
    details = [
        "The grid's regulation signal asks every few seconds for a little more or less power. "
        f"Two scores from 0 to 1 say how well the fleet followed it, and {PASS_MARK} passes.",
        f"Against {baseline} (the power of the homes if left alone) they are {_both(scores)}.",
    ]
    tone, headline = Tone.GOOD, "Yes. It followed the grid's signal, and passes both scores."
    if failed := sum(score < PASS_MARK for score in scores):
        which = "one of the two scores" if failed == 1 else "both scores"
        tone, headline = Tone.CAUTION, f"No. It fails {which} for following the grid's signal."
    if periods := figures.get("scored_periods"):
        passed = round(periods * figures["periods_passed_share"])
        details.append(f"{passed:,} of {counted(periods, 'market period')} passed on both.")
    twin = figures.get("twin_score_three_part"), figures.get("twin_score_precision")
    if None not in twin:
        failed = sum((score or 0.0) < PASS_MARK for score in twin)
        outcome = ("both pass", "one fails", "both fail")[failed]
        details.append(
            f"Against a simulation of the same homes left alone, a stricter test that no real "
            f"fleet can take, they are {_both(twin)}: {outcome}."
        )
    return Answer(tone, headline, details)


def _both(scores: tuple[Any, Any]) -> str:
    return f"{number(scores[0], 3)} (three-part) and {number(scores[1], 3)} (precision)"


def limit_answers(summary: Row, limit_kw: float | None) -> Iterator[Answer]:
    """One, if the run had a peak limit and a measured quarter hour."""
    if limit_kw and (peak_kw := summary.get("peak_quarter_hour_kw")) is not None:
        peak = f"The highest quarter hour was {number(peak_kw, 1, 'kW')}"
        if peak_kw <= limit_kw:
            yield Answer(Tone.GOOD, f"Yes. {peak}, within the limit of {limit_kw:g} kW.")
        else:
            yield Answer(Tone.CAUTION, f"No. {peak}, over the limit of {limit_kw:g} kW.")


def cost_in_words(summary: Row) -> str | None:
    if summary.get("cost") is None or summary.get("baseline_cost") is None:
        return None
    cost, usual = (
        number(summary[key], 2, summary.get("currency") or "") for key in ("cost", "baseline_cost")
    )
    return f"The energy cost {cost}, against {usual} at the baseline."


def target_answer(summary: Row) -> Answer:
    """Of a run with no event and no regulation signal, which has no pass mark."""
    if summary["rmse_kw"] is None:
        return Answer(Tone.NEUTRAL, "Nothing was asked: there was no event and no target.")
    error, baseline = (number(summary[key], 1, "kW") for key in ("rmse_kw", "baseline_kw"))
    return Answer(
        Tone.NEUTRAL,
        f"The power was typically {error} from its target.",
        [f"That is the RMS error, on a baseline of {baseline}. Such a target has no pass mark."],
    )
