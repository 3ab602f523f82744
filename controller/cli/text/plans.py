"""What `capacity` and `plan` foresee."""

import math
from collections.abc import Iterator

from controller.cli.output import say, show_table
from controller.cli.text.display import Display, Result, duration, epoch_ms, rows_of
from controller.reporting.wording import counted, listed, number, percent
from controller.studies.capacity import capacity_rows

_MOST_ROWS = 24
_PROFILE = {
    "feasible": "The fleet can follow the profile",
    "infeasible": "The fleet cannot follow the profile",
    "undecided": "It is not certain that the fleet can follow the profile",
}


def show_capacity(result: Result, display: Display) -> None:
    if judged := result.get("feasibility"):
        say(_profile(judged, display))
    if "event" in result:
        _show_promise(result, display)
    else:
        _show_sheds(result, display)
    say(*_offer(result), *_reservations(result))
    columns = {
        key.removeprefix("sufficient_"): column
        for key, column in capacity_rows(dict(result)).items()
        if not key.startswith("necessary_")
    }
    display.show_rows(list(rows_of(columns)))
    if display.verbose:
        say("The limits are changes from the baseline that the fleet can surely make.")
    shown = ("times", "sufficient", "necessary", "shed", "event", "error_bound", *columns)
    display.show_figures(result, without=shown)
    _show_error_bound(result["error_bound"], display)


def _why(limited: Result) -> str:
    setting = f" (see {limited['setting']})" if limited["setting"] else ""
    return f"{limited['cause']}{setting}"


def _profile(judged: Result, display: Display) -> str:
    sentence = _PROFILE[judged["verdict"]]
    if judged["fails_at"]:
        sentence += f" from {display.moment(epoch_ms(judged['fails_at']))}"
    return f"{sentence}: {_why(judged)}." if judged["cause"] else f"{sentence}."


def _show_promise(result: Result, display: Display) -> None:
    event = result["event"]
    start_ms = epoch_ms(event["start"])
    span = display.span(start_ms, start_ms + 3.6e6 * event["hours"])
    weather = f"{display.temperature(event['outdoor_c'])} outdoors"
    if not event["has_weather"]:
        weather += ", which is a guess: [weather] has no forecast for then"
    say(
        f"{event['kw']:.1f} kW can be promised for {span}, "
        f"with {percent(result['confidence'])} confidence.",
        f"The likely most is {event['likely_kw']:.1f} kW. No more, because {_why(event)}.",
        f"Left alone, the homes would draw {event['baseline_kw']:.1f} kW, at {weather}.",
        f"Pre-cooling adds up to {event['precool_kw']:.1f} kW before the event, and recovery "
        f"about {percent(event['rebound_share'])} after it.",
        f"{event['eligible_homes']} of {counted(result['devices'], 'home')} may take part, and "
        f"{percent(event['overriding_share'])} are expected to override.",
    )


def _show_sheds(result: Result, display: Display) -> None:
    homes = counted(result["devices"], "home")
    if result["group"]:
        homes += f" of {result['group']}"
    say(
        f"On {display.moment(epoch_ms(result['times'][0]))}, at "
        f"{display.temperature(result['outdoor_c'][0])} outdoors, the {homes} would draw "
        f"{result['baseline_kw'][0]:.1f} kW if left alone."
    )
    if sheds := result["shed"]:
        say(f"With {percent(result['confidence'])} confidence and no pre-cooling, they can shed:")
        show_table(
            ("", f"{shed['kw']:.1f} kW", f"for {duration(3600 * shed['hours'])}", _limit(shed))
            for shed in sheds
        )


def _limit(shed: Result) -> str:
    return f"no more, as {_why(shed)}"


def _offer(result: Result) -> Iterator[str]:
    if offers_kw := result["offer_kw"]:
        first, least = f"{offers_kw[0]:.1f} kW", f"{min(offers_kw):.1f} kW"
        later = "" if first == least else f" at first, and at least {least} later"
        yield f"For regulation, the fleet can offer {first}{later}."
        if (hours := result.get("offer_hours_per_day", 24)) < 24:
            yield f"writes_per_day allows that for {hours:g} hours a day."


def _reservations(result: Result) -> Iterator[str]:
    if cause := result["not_in_control"]:
        yield f"Nothing would be delivered yet, because {cause}."
    if not result["fitted_devices"]:
        yield "No house has been fitted yet, so all of this is for typical ones."
    yield from _set_aside(result)


def _set_aside(result: Result) -> Iterator[str]:
    if names := result.get("set_aside"):
        yield f"Left out, as they cannot hold their comfort band in this weather: {listed(names)}."


def show_plan(result: Result, display: Display) -> None:
    rows = list(rows_of(result["table"]))
    first_ms, last_ms = epoch_ms(rows[0]["time"]), epoch_ms(rows[-1]["time"])
    step_ms = (last_ms - first_ms) / max(len(rows) - 1, 1)
    span = display.span(first_ms, last_ms + step_ms)
    if result["kind"] == "reference":
        say(
            f"The fleet can follow the reference to within {result['largest_change_kw']:.2f} kW, "
            f"and typically to within {result['rms_change_kw']:.2f} kW.",
            f"The plan is for {span}.",
        )
    else:
        say(*_schedule(result), f"The plan is for {span}.", *_set_aside(result))
    if not display.verbose:
        say("-v lists its steps, and --csv or --plot writes them to a file.")
    display.show_rows(rows[:: math.ceil(len(rows) / _MOST_ROWS)])
    display.show_figures(result, without=("table", "error_bound"))
    _show_error_bound(result["error_bound"], display)


def _schedule(result: Result) -> Iterator[str]:
    if shortfall_kw := round(result["shortfall_kw"], 1):
        yield f"The best plan falls short of what is asked, by up to {shortfall_kw} kW."
    else:
        yield "The best plan meets all that is asked."
    yield (
        f"It peaks at {result['peak_kw']:.1f} kW, against {result['baseline_peak_kw']:.1f} kW if "
        "the homes are left alone."
    )
    if "cost" in result:
        cost, usual = (
            number(result[key], 2, result["currency"] or "") for key in ("cost", "baseline_cost")
        )
        yield f"Its energy costs {cost}, against {usual}."


def _show_error_bound(bound: Result, display: Display) -> None:
    """Only where it is less than the fleet's full power."""
    if not display.verbose or bound["one_step_share"] >= 1:
        return
    print()
    for key, ahead in (
        ("one_step", f"{bound['step_s']:g} s ahead"),
        ("two_steps", f"{2 * bound['step_s']:g} s ahead"),
        ("horizon", "at the horizon"),
    ):
        share, kw = bound[f"{key}_share"], bound[f"{key}_kw"]
        if share < 1:
            say(f"Error bound {ahead}: {kw:,.1f} kW, {share:.1%} of full power")
    say(bound["note"])
