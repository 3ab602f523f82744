"""What `commission` found of each device."""

from collections.abc import Collection, Iterator, Sequence

from controller.cli.output import say
from controller.cli.text.display import Display, Result, duration
from controller.reporting.wording import counted

_DONE = {"start": "started", "stop": "stopped", "slow": "slowed down"}
_QUIRKS = {
    "write_ends_programme": "A write ends its schedule.",
    "write_moves_other_setpoint": "A write also moves its other set-point.",
    "whole_degrees": "It rounds to whole degrees.",
    "echoes": "It shows a write before it has taken it.",
    "write_starts": "A write can start it.",
}


def show_commission(results: Sequence[Result], relays: Collection[str], display: Display) -> None:
    passed = sum(result["switched"] and result["restored"] for result in results)
    say(f"{passed} of {counted(len(results), 'device')} passed: switched once, and restored.")
    for result in results:
        say(f"{result['device']}: {' '.join(_sentences(result, display))}")
    for result in results:
        figures = {key: value for key, value in result.items() if key != "traits"}
        if result["device"] not in relays:
            figures["written_c"] = figures.pop("written")
        traits = dict(result["traits"])
        assumed = dict(traits.pop("assumed"))
        if assumed["out_of_range_becomes"] is not None:
            assumed["out_of_range_becomes"] = display.temperature(assumed["out_of_range_becomes"])
        display.show_figures(figures | traits | {"assumed": assumed})


def _sentences(result: Result, display: Display) -> Iterator[str]:
    if result["switched"]:
        after = "" if result["latency_s"] is None else f" after {duration(result['latency_s'])}"
        yield f"It {_DONE[result['action']]}{after}."
        if result["step_kw"] is None:
            yield "No meter showed its power."
        else:
            yield f"The meter moved {result['step_kw']:g} kW; rated_kw is {result['rated_kw']:g}."
    else:
        yield "It did NOT switch."
    if not result["restored"]:
        yield "It is NOT restored; run `thermofleet release`."
    if result["problem"]:
        yield f"Problem: {result['problem']}."
    traits = result["traits"]
    yield from (sentence for key, sentence in _QUIRKS.items() if traits[key])
    for key, side in (("min_setpoint_c", "below"), ("max_setpoint_c", "above")):
        if traits[key] is not None:
            yield f"It takes no set-point {side} {display.temperature(traits[key])}."
