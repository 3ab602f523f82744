"""What each event asked for and delivered. An event is named by its local date and time."""

from collections.abc import Iterator

from controller.cli.text.display import Display, Result, epoch_ms
from controller.config.keys.degrees import difference_in
from controller.reporting.figures import shown_request
from controller.reporting.wording import counted, number, percent

_NOTES = ("note", "rebound_note")


def settled_lines(event: Result, display: Display) -> Iterator[str]:
    """Of a row of a settlement."""
    name = f"Event of {display.span(event['start_ms'], event['end_ms'])}"
    if event["end_ms"] <= event["start_ms"]:
        yield f"Event of {display.moment(event['start_ms'])}: cancelled before it began."
        return
    if event.get("group"):
        name += f", for {event['group']}"
    if event.get("cancelled"):
        name += " (stopped early)"
    yield f"{name}: {_asked(event, display)}{_delivered(event['delivered_kw'], event['asked_kw'])}."
    if event["delivered_kwh"] is not None:
        energy = number(event["delivered_kwh"], 1)
        if event.get("uncertainty_kwh") is not None:
            energy += f" ± {number(event['uncertainty_kwh'], 1)}"
        twin_kwh = event.get("twin_delivered_kwh")
        twin = "" if twin_kwh is None else f"; {twin_kwh:.1f} kWh below the same homes left alone"
        yield f"  That is {energy} kWh below the baseline{twin}."
    for key in _NOTES if display.verbose else _NOTES[:1]:
        if event.get(key):
            yield f"  {event[key]}"


def _asked(event: Result, display: Display) -> str:
    if event["asked_kw"] is not None:
        return f"asked for {round(event['asked_kw'], 1):g} kW, "
    return f"asked for {shown_request(event, display.unit)}, " if "request" in event else ""


def _delivered(delivered_kw: float | None, asked_kw: float | None) -> str:
    if delivered_kw is None:
        return "delivery unknown"
    share = f" ({percent(delivered_kw / asked_kw)})" if asked_kw else ""
    return f"delivered {number(delivered_kw, 1, 'kW')}{share}"


def twin_lines(event: Result, display: Display) -> Iterator[str]:
    """Of an emulator, which knows only what the same homes would have drawn if left alone."""
    span = display.span(epoch_ms(event["start"]), epoch_ms(event["end"]))
    asked = f"asked for {event['asked_kw']:g} kW, " if event["asked_kw"] else ""
    yield f"Event of {span}: {asked}{_delivered(event['shed_kw'], event['asked_kw'])}."
    yield comfort_line(event, display)


def comfort_line(event: Result, display: Display) -> str:
    """Of an event beside its twin."""
    line = f"  {counted(event['homes_overriding'], 'home')} overrode."
    if (added := event["most_added_degree_hours"]) is not None:
        hours = number(difference_in(display.unit, added), 1, f"°{display.unit}-hours")
        line += f" Control added at most {hours} of discomfort to a home."
    return line


def show_twin_detail(event: Result, display: Display) -> None:
    if display.verbose:
        print(
            f"\nEvent of {display.moment(epoch_ms(event['start']))}, beside the homes left alone:"
        )
    display.show_rows(event["half_hours"], ("start", "part", "fleet_kw", "twin_kw", "shed_kw"))
    display.show_figures(event, without=("start", "end", "half_hours", "homes"))
