"""What `settle` and `detectable` found."""

from collections.abc import Iterator
from zoneinfo import ZoneInfo

from controller.cli.output import say, show_table
from controller.cli.text.display import Display, Result, show_files
from controller.cli.text.events import settled_lines
from controller.inputs.times.stamps import iso
from controller.reporting.markets.baselines import NOT_CERTIFIED
from controller.reporting.settlement.from_log import OURS
from controller.reporting.wording import counted, listed, number

_COLUMNS = ("asked_kw", "baseline_kw", "delivered_kw", "delivered_kwh", "uncertainty_kwh")


def display_of(settlement: Result, verbose: bool) -> Display:
    return Display(settlement.get("shown_unit", "C"), ZoneInfo(settlement["timezone"]), verbose)


def show_settlement(result: Result, verbose: bool) -> None:
    display = display_of(result, verbose)
    say(*settlement_lines(result, display))
    show_files(result)
    show_settlement_detail(result, display)


def settlement_lines(result: Result, display: Display) -> Iterator[str]:
    if "randomized" in result:
        yield from _randomized(result["randomized"])
    else:
        yield _total(result)
    for event in result["events"]:
        yield from settled_lines(event, display)
    uses_a_market_rule = result["events"] and result["method"] not in (OURS, "randomized")
    yield from (note for note in result["notes"] if note != NOT_CERTIFIED or uses_a_market_rule)


def _total(result: Result) -> str:
    events = result["events"]
    if not events:
        return "No event took place in this time, so there is nothing to settle."
    if result["delivered_kwh"] is None:
        return "What the events delivered is unknown."
    settled = sum(event["delivered_kwh"] is not None for event in events)
    which = counted(len(events), "event")
    if settled < len(events):
        which = f"{settled} of {which}"
    energy = number(result["delivered_kwh"], 1)
    if result.get("uncertainty_kwh") is not None:
        energy += f" ± {number(result['uncertainty_kwh'], 1)}"
    method = "our own baseline" if result["method"] == OURS else f"the method {result['method']}"
    return f"{which} delivered {energy} kWh, by {method}."


def _randomized(trial: Result) -> Iterator[str]:
    if trial["delivered_kwh"] is None:
        yield "No event could be compared with a control group."
    else:
        kwh, _, each_kw = _with_intervals(trial)
        yield (
            f"The events delivered {kwh} kWh, or {each_kw} kW for each treated home "
            "(against the control group, at 95 %)."
        )
    if trial["clock_note"]:
        yield f"Caution: {trial['clock_note']}"
    if names := trial["homes_without_meter"]:
        yield f"Homes without readings, which are not credited: {listed(names)}."
    if names := trial["meters_without_home"]:
        yield f"Meters of no home in the log, which are left out: {listed(names)}."
    yield from trial["notes"]


def _with_intervals(row: Result) -> list[str]:
    if row["delivered_kwh"] is None:
        return ["-"] * 3
    return [
        f"{row['delivered_kwh']:.1f} ± {row['uncertainty_kwh']:.1f}",
        f"{row['delivered_kw']:.1f} ± {row['uncertainty_kw']:.1f}",
        f"{row['per_home_kw']:.2f} ± {row['per_home_uncertainty_kw']:.2f}",
    ]


def show_settlement_detail(result: Result, display: Display) -> None:
    events = [event | {"start": iso(event["start_ms"] / 1000)} for event in result["events"]]
    display.show_rows(events, ("start", "method", *_COLUMNS, "id"))
    if display.verbose and (trial := result.get("randomized")):
        rows = [
            (row["part"], row.get("hour", "all"), *_with_intervals(row))
            for row in (*trial["hours"], *trial["parts"])
        ]
        print()
        show_table([("part", "hour", "delivered_kwh", "delivered_kw", "per_home_kw"), *rows])
        rated = sum(row["rated_kw"] is not None for row in trial["ratings"])
        say(f"{rated} of {len(trial['ratings'])} units have a rating; --tables writes each home's.")


def show_detectable(result: Result, verbose: bool) -> None:
    season, single = result["season"], result["one_event"]
    say(
        f"{result['events']} events in {result['homes']} homes can show "
        f"{season['per_home_kw']:.2f} kW for each treated home, or {season['fleet_kw']:.1f} kW in "
        "all.",
        f"One event can show {single['per_home_kw']:.2f} kW, or {single['fleet_kw']:.1f} kW "
        "in all.",
        "Such an effect is found four times in five, at the 5 % level. A home used "
        f"{result['usual_kw']:.2f} kW in those hours of the {len(result['days'])} busiest days.",
        *result["notes"],
    )
    Display(verbose=verbose).show_figures(result, without=("notes",))
