"""Follow each command: when it was sent, confirmed, and seen on the plug and on the meter."""

from dataclasses import dataclass

import numpy as np

from controller.reporting.experiments.log import Arrays, ExperimentLog, only
from controller.reporting.experiments.steps import BEFORE_S, Step, measure_step
from db.log.queries import run_devices
from device_drivers.types import Floats

WATCHED_S = 120.0
_LEAST_SHARE = 0.1
"""Of a unit's rating, for a change to count as a step."""
_APART_S = 10.0
"""A switch may be reported this long after it shows on the meter."""


@dataclass(frozen=True)
class Answer:
    """`times_s` and `power_kw` are the readings in which the `step` was found."""

    step: Step
    times_s: Floats
    power_kw: Floats


@dataclass(frozen=True)
class Followed:
    """`direction` is 1 toward more power and -1 toward less; it is 0 for a device that was not
    logged in every cycle, whose answer is not known."""

    run: int
    command: int
    unit: str
    sent_ms: int
    setting: float
    restores: bool
    confirmed_ms: int | None
    direction: float = 0.0
    on_plug: Answer | None = None
    on_meter: Answer | None = None

    @property
    def answer(self) -> Answer | None:
        return self.on_plug or self.on_meter


def follow_commands(log: ExperimentLog, run: int) -> list[Followed]:
    commands, confirmed_ms = _first_sendings(log, run)
    devices, bench = run_devices(log.engine, run), _Bench(log, run, commands)
    keys = ("command", "device", "time_ms", "setting", "restores")
    followed = []
    for command, device, sent_ms, setting, restores in zip(
        *(commands[key].tolist() for key in keys), strict=True
    ):
        facts = devices[device]["name"], sent_ms, setting, restores, confirmed_ms.get(command)
        least_kw = _LEAST_SHARE * devices[device]["rated_kw"]
        answers = bench.answers(device, sent_ms, setting, least_kw)
        followed.append(Followed(run, command, *facts, *answers))
    return followed


def _first_sendings(log: ExperimentLog, run: int) -> tuple[Arrays, dict[int, int]]:
    """The commands, and when each was confirmed. One that was repeated for want of an answer counts
    from its first sending, as a slow answer would seem to come at once after the repeat."""
    commands, outcomes = log.table("commands", run), log.table("command_outcomes", run)
    outcomes = only(outcomes, outcomes["outcome"] == "confirmed")
    confirmed_ms = dict(
        zip(outcomes["command"].tolist(), outcomes["time_ms"].tolist(), strict=True)
    )
    is_first, last_rows = np.ones(commands["command"].size, dtype=bool), dict[int, int]()
    numbers, times_ms, settings = (commands[k].tolist() for k in ("command", "time_ms", "setting"))
    for row, device in enumerate(commands["device"].tolist()):
        last = last_rows.get(device)
        if (
            last is not None
            and settings[last] == settings[row]
            and numbers[last] not in confirmed_ms
            and times_ms[row] - times_ms[last] < 1000 * WATCHED_S
        ):
            is_first[row] = False
            if numbers[row] in confirmed_ms:
                confirmed_ms[numbers[last]] = confirmed_ms[numbers[row]]
        else:
            last_rows[device] = row
    return only(commands, is_first), confirmed_ms


class _Bench:
    def __init__(self, log: ExperimentLog, run: int, commands: Arrays) -> None:
        self._signs = {unit["device"]: unit["sign"] for unit in log.units(run)}
        self._readings = {device: log.readings(run, device) for device in self._signs}
        self._commands, self._cycles = commands, log.cycles(run)
        self._before_s = max(BEFORE_S, 3 * log.runs[run].period_s)
        self._watched_s = max(WATCHED_S, 10 * log.runs[run].period_s)

    def answers(
        self, device: int, sent_ms: int, setting: float, least_kw: float
    ) -> tuple[float, Answer | None, Answer | None]:
        """The command's direction, and its answers on the plug and on the meter."""
        if device not in self._signs:
            return 0.0, None, None
        commands = self._commands
        later_ms = commands["time_ms"][
            (commands["device"] == device) & (commands["time_ms"] > sent_ms)
        ]
        until_ms = later_ms.min(initial=sent_ms + round(1000 * self._watched_s))
        span_ms = sent_ms - 1000 * self._before_s, until_ms
        readings = _between(self._readings[device], span_ms)
        times_s = (readings["time_ms"] - sent_ms) / 1000
        settings = readings["setting"][times_s <= 0]
        if not settings.size or not abs(setting - settings[-1]) > 1e-3:
            return 0.0, None, None
        direction = -float(np.sign(self._signs[device] * (setting - settings[-1])))
        on_plug = _answer(
            times_s, readings["power_kw"], readings["power_age_s"], direction, least_kw
        )
        cycles = _between(self._cycles, span_ms)
        if cycles["time_ms"].size != times_s.size or np.isnan(cycles["meter_kw"]).all():
            return direction, on_plug, None
        meter_kw = self._meter_without_others(device, cycles, times_s, span_ms)
        on_meter = _answer(times_s, meter_kw, cycles["meter_age_s"], direction, least_kw)
        return direction, on_plug, on_meter

    def _meter_without_others(
        self, device: int, cycles: Arrays, times_s: Floats, span_ms: tuple[float, float]
    ) -> Floats:
        """Less the other units' plugs. It is unknown beyond a switch of a unit that has none."""
        meter_kw = cycles["meter_kw"].copy()
        for other in self._readings.keys() - {device}:
            readings = _between(self._readings[other], span_ms)
            if readings["time_ms"].size != times_s.size:
                return meter_kw * np.nan
            if not np.isnan(readings["power_kw"]).all():
                meter_kw -= readings["power_kw"]
                continue
            switched = np.diff(np.nan_to_num(readings["running"], nan=-1.0)) != 0
            for time_s in times_s[1:][switched].tolist():
                is_beyond = times_s > time_s - _APART_S if time_s > 0 else times_s < time_s
                meter_kw[is_beyond] = np.nan
        return meter_kw


def _between(columns: Arrays, span_ms: tuple[float, float]) -> Arrays:
    first, end = np.searchsorted(columns["time_ms"], span_ms, side="right")
    return {name: values[first:end] for name, values in columns.items()}


def _answer(
    times_s: Floats, power_kw: Floats, age_s: Floats, direction: float, least_kw: float
) -> Answer | None:
    step = measure_step(times_s, power_kw, times_s - age_s, direction, least_kw)
    return Answer(step, times_s, power_kw) if step else None
