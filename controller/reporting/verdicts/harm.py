"""Did control harm a home? Each finding says whether control caused it."""

from collections.abc import Iterator
from dataclasses import dataclass

from controller.config.keys.degrees import shown_difference
from controller.reporting.harm.assessment import Harm
from controller.reporting.harm.rooms import SLIGHT_C, Cause
from controller.reporting.harm.short_cycles import ShortCycles
from controller.reporting.verdicts.answer import Answer, Tone
from controller.reporting.wording import counted, listed, percent
from device_drivers.endpoint import Unit

_NOTHING_C = 0.05
_WELL_HEARD = 0.9
_BAND = "comfort band (the agreed distance from the occupant's set-point)"
_TWINS_REACH = "A room is compared until a person or programme changes its setting."
_OTHER_CAUSES = "as happens when someone picks a new set-point or a unit cannot keep up"


@dataclass(frozen=True)
class _Finding:
    """The worst finding's `headline` becomes the answer's."""

    tone: Tone
    sentence: str
    headline: str = "No. Nothing shows that control harmed a home."


def harm_answer(harm: Harm, unit: Unit) -> Answer:
    if not harm.was_controlled and not harm.not_restored:
        headline = "No. Control changed no thermostat."
        return Answer(Tone.GOOD, headline, list(_while_left_alone(harm, unit)))
    if harm.pushed_out_c is None:
        rooms = _rooms_by_log(harm, unit)
    else:
        rooms = _rooms_by_twin(harm, harm.pushed_out_c, unit)
    findings = [*rooms, *_short_cycles(harm.short_cycles), *_leftovers(harm)]
    findings.sort(key=lambda finding: finding.tone, reverse=True)
    worst = findings[0]
    return Answer(worst.tone, worst.headline, [finding.sentence for finding in findings])


def _while_left_alone(harm: Harm, unit: Unit) -> Iterator[str]:
    if harm.rooms:
        furthest_c = max(excursion.beyond_c for excursion in harm.rooms.values())
        yield (
            f"Not caused by control: {counted(len(harm.rooms), 'room')} left the {_BAND}, "
            f"by up to {_degrees(furthest_c, unit)}."
        )
    if total := harm.short_cycles.total:
        yield f"Not caused by control: {_named_short_cycles(total)}."


def _rooms_by_twin(harm: Harm, pushed_out_c: float, unit: Unit) -> Iterator[_Finding]:
    opening, by = "Compared with the same homes left alone, control", _degrees(pushed_out_c, unit)
    if pushed_out_c < _NOTHING_C:
        sentence = f"{opening} took no room out of its {_BAND}. {_TWINS_REACH}"
        yield _Finding(Tone.GOOD, sentence)
    else:
        sentence = f"{opening} took no room over {by} further out of its {_BAND}. {_TWINS_REACH}"
        if pushed_out_c > SLIGHT_C:
            headline = f"Yes. Control took a room {by} out of its comfort band."
            yield _Finding(Tone.HARM, sentence, headline)
        else:
            headline = f"Barely. Control took a room {by} out of its comfort band."
            yield _Finding(Tone.CAUTION, sentence, headline)
    # The log may show control's hand in a room that the comparison no longer follows.
    if names := _rooms_with(harm, Cause.CONTROL):
        yield _held_out(harm, names, unit)
    if names := _rooms_with(harm, Cause.PERHAPS_CONTROL):
        yield _Finding(Tone.GOOD, _around_a_change(harm, names, unit))
    yield from _not_by_control(harm, unit)


def _rooms_by_log(harm: Harm, unit: Unit) -> Iterator[_Finding]:
    if not harm.heard_share:
        headline = "Not known. The log has no record of each room."
        yield _Finding(Tone.NEUTRAL, "No room can be checked against its comfort band.", headline)
        return
    if caused := _rooms_with(harm, Cause.CONTROL):
        yield _held_out(harm, caused, unit)
    if names := _rooms_with(harm, Cause.PERHAPS_CONTROL):
        rooms = counted(len(names), "room")
        headline = f"Perhaps. {rooms} left the comfort band around a change of ours."
        yield _Finding(Tone.CAUTION, _around_a_change(harm, names, unit), headline)
    if not caused and not names:
        yield _Finding(Tone.GOOD, f"Control took no room out of its {_BAND}.")
    yield from _not_by_control(harm, unit)
    if harm.heard_share < _WELL_HEARD:
        yield _Finding(
            Tone.NEUTRAL,
            f"The rooms are known for only {percent(harm.heard_share)} of the time. For the rest, "
            "their thermostats were silent or switched off.",
            "Not as far as the log shows, but it has gaps.",
        )


def _around_a_change(harm: Harm, names: list[str], unit: Unit) -> str:
    rooms, by = counted(len(names), "room"), _degrees(harm.rooms[names[0]].beyond_c, unit)
    return (
        f"{rooms} left the comfort band during or just after a change of ours, by up to {by}: "
        f"{listed(names)}. The log cannot tell whether that would have happened anyway."
    )


def _held_out(harm: Harm, names: list[str], unit: Unit) -> _Finding:
    rooms, by = counted(len(names), "room"), _degrees(harm.rooms[names[0]].beyond_c, unit)
    return _Finding(
        Tone.HARM,
        f"Our set-point let {rooms} drift out of the comfort band, by up to {by}: {listed(names)}.",
        f"Yes. Control took {rooms} out of the comfort band.",
    )


def _not_by_control(harm: Harm, unit: Unit) -> Iterator[_Finding]:
    if names := _rooms_with(harm, Cause.NOT_CONTROL):
        by = _degrees(harm.rooms[names[0]].beyond_c, unit)
        yield _Finding(
            Tone.GOOD,
            f"Not caused by control: {counted(len(names), 'room')} left the band, by up to {by}, "
            f"with no change of ours in that direction, {_OTHER_CAUSES}.",
        )


def _rooms_with(harm: Harm, cause: Cause) -> list[str]:
    """The furthest out first."""
    names = [name for name, excursion in harm.rooms.items() if excursion.cause is cause]
    return sorted(names, key=harm.rooms.__getitem__, reverse=True)


def _short_cycles(short: ShortCycles) -> Iterator[_Finding]:
    if not short.total:
        yield _Finding(Tone.GOOD, "No compressor was seen to start or stop too soon.")
    if short.caused:
        headline = f"Yes. Control caused {counted(short.caused, 'short cycle')}."
        yield _Finding(Tone.HARM, f"Control caused {_named_short_cycles(short.caused)}.", headline)
    if short.after_command:
        yield _Finding(
            Tone.CAUTION,
            f"{_named_short_cycles(short.after_command)} followed a command of ours. A late report "
            "from a thermostat can also make a cycle look short.",
            f"Perhaps. {counted(short.after_command, 'short cycle')} followed a command of ours.",
        )
    if short.matched_by_twin:
        cycles = counted(short.matched_by_twin, "short cycle")
        yield _Finding(
            Tone.CAUTION,
            f"{_named_short_cycles(short.matched_by_twin)} followed a command of ours. The same "
            "homes left alone had at least as many in all, so it may have happened anyway.",
            f"Perhaps. {cycles} followed a command of ours.",
        )
    if short.untraced:
        yield _Finding(
            Tone.NEUTRAL,
            f"The log cannot tell the cause of {_named_short_cycles(short.untraced)}.",
            f"Not known for {counted(short.untraced, 'short cycle')}. Nothing else shows harm.",
        )
    if others := short.total - short.followed_a_command - short.untraced:
        yield _Finding(
            Tone.GOOD,
            f"Not caused by control: {_named_short_cycles(others)} came with no command of ours, "
            "or after the occupant's own change.",
        )


def _leftovers(harm: Harm) -> Iterator[_Finding]:
    if harm.backup_calls:
        calls = counted(harm.backup_calls, "call")
        sentence = f"{calls} for backup heat came within a minute of a command."
        yield _Finding(Tone.HARM, sentence, f"Yes. Control caused {calls} for backup heat.")
    if harm.not_restored:
        devices = counted(harm.not_restored, "device")
        yield _Finding(
            Tone.HARM,
            f"The run ended with {devices} not restored. If that is still so, run "
            "“thermofleet release”.",
            f"Control left {devices} changed when the run ended.",
        )


def _named_short_cycles(count: int) -> str:
    return f"{counted(count, 'short cycle')} (a compressor starting or stopping too soon)"


def _degrees(difference_c: float, unit: Unit) -> str:
    """Never "0 °C" for a room that did leave its band."""
    return shown_difference(max(difference_c, 0.06), unit)
