"""What `inspect`, `identify`, `score` and `export` say of files."""

from controller.cli.output import say
from controller.cli.text.display import Display, Result, duration, epoch_ms, show_files
from controller.cli.text.scores import score_lines
from controller.config.keys.degrees import difference_in
from controller.reporting.wording import counted, number


def show_inspection(result: Result, display: Display) -> None:
    sentence = f"This is a {result['kind']} file with {counted(result['rows'], 'row')}"
    say(f"{sentence}, {duration(result['step_s'])} apart." if result["step_s"] else f"{sentence}.")
    if result.get("typical_year"):
        say("It holds a typical year, which is used for any year.")
    elif result["start"]:
        say(f"It covers {display.span(epoch_ms(result['start']), epoch_ms(result['end']))}.")
    elif not result["step_s"]:
        say("It has no times, so give its spacing as `step` wherever it is used.")
    least, mean, most = (_value(result, key, display) for key in ("min", "mean", "max"))
    say(f"Its values go from {least} to {most}, with a mean of {mean}.")
    if result["missing"]:
        say(f"A value is missing in {counted(result['missing'], 'row')}.")
    if "cooling_h" in result:
        say(f"The unit cooled for {result['cooling_h']:g} h and heated {result['heating_h']:g} h.")
    display.show_figures(result)


def _value(result: Result, key: str, display: Display) -> str:
    if result["unit"] == "°C":
        return display.temperature(result[key])
    unit = "" if result["kind"] == "signal" else result["unit"]
    return f"{result[key]:z.4g} {unit}".rstrip()


def show_fit(result: Result, display: Display) -> None:
    error, unchanged = (
        number(difference_in(display.unit, result[key]), 2, f"°{display.unit}")
        for key in ("rmse_1h_c", "persistence_rmse_1h_c")
    )
    say(
        f"The model predicts the room an hour ahead with a typical (RMS) error of {error}.",
        f"Assuming no change gives {unchanged}. Both were tested on {result['tested_on']}.",
    )
    if result["warning"]:
        say(f"Caution: {result['warning']}.")
    show_files(result)
    if display.verbose:
        say("", "The model's parameters, in °C as they are saved:")
        Display(verbose=True).show_figures(result["model"])


def show_score(result: Result, display: Display) -> None:
    say(*score_lines(result), f"The two files share {duration(result['duration_s'])}.")
    display.show_figures(result, without=("periods",))


def show_export(result: Result, display: Display) -> None:
    rows = result["rows"]
    say(
        f"Wrote {counted(len(rows), 'table')} of run {result['run']}, with "
        f"{counted(sum(rows.values()), 'row')}, to {result['folder']}"
    )
    display.show_rows([{"table": name, "rows": count} for name, count in rows.items()])
